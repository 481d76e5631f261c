"""The Dockerfile, the compose file and k8s/ agree with the server, and with each other."""

import dataclasses
import json
import re
import shlex
import tomllib
from pathlib import Path
from urllib.parse import urlsplit

import pytest
import yaml

from emendo.cli.serve import serve
from emendo.server.settings import Settings
from emendo.store.redis_url import RedisTarget
from tests.server.transports import Http

ROOT = Path(__file__).parents[2]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
COMPOSE = yaml.safe_load((ROOT / "compose.yaml").read_text())["services"]
LISTED = yaml.safe_load((ROOT / "k8s" / "kustomization.yaml").read_text())["resources"]
OBJECTS = {
    (each["kind"], each["metadata"]["name"]): each
    for name in LISTED
    for each in yaml.safe_load_all((ROOT / "k8s" / name).read_text())
}
TEMPLATES = {
    name: o["spec"]["template"]
    for (_, name), o in OBJECTS.items()
    if "template" in o.get("spec", ())
}
POD = TEMPLATES["emendo"]["spec"]
(SERVER,), (REDIS,) = POD["containers"], TEMPLATES["emendo-redis"]["spec"]["containers"]
POD_VARIABLES = {entry["name"]: entry.get("value", "secret") for entry in SERVER["env"]}
NOT_FLAGS = {"EMENDO_CACHE", "EMENDO_THREADS"}  # methods/ reads these


def instructions(word):
    text = (ROOT / "Dockerfile").read_text().replace("\\\n", " ")
    return re.findall(rf"^{word} (.*)", text, re.MULTILINE)


def settings_of(arguments, variables):
    """Read a container's arguments and variables, over those of the image, as the server does."""
    image = dict(pair.split("=", 1) for line in instructions("ENV") for pair in shlex.split(line))
    own = {k: v for k, v in (image | variables).items() if k.startswith("EMENDO_")}
    flags = {f"EMENDO_{field.name.upper()}" for field in dataclasses.fields(Settings)}
    assert own.keys() <= flags | NOT_FLAGS and arguments[0] == serve.name
    with pytest.MonkeyPatch.context() as patch:
        for name in flags & own.keys():
            patch.setenv(name, own[name])
        return Settings(**serve.make_context("serve", arguments[1:]).params)


@pytest.fixture(scope="module")
def pod():
    return settings_of(SERVER["args"], POD_VARIABLES)


def ports_of(settings):
    return {"grpc": settings.port, "http": settings.http_port, "monitor": settings.monitor_port}


def named_ports(template):
    return {p["name"]: p["containerPort"] for p in template["spec"]["containers"][0]["ports"]}


def selected(labels):
    (name,) = (n for n, t in TEMPLATES.items() if labels.items() <= t["metadata"]["labels"].items())
    return name


def option(arguments, name):
    return arguments[arguments.index(name) + 1]


def mebibytes(quantity):
    return int(quantity[:-2]) * {"Mi": 1, "Gi": 1024}[quantity[-2:]]


def test_the_image_exposes_the_ports_of_its_server_and_has_the_project_s_version():
    settings = settings_of(json.loads(instructions("CMD")[0]), {})
    assert json.loads(instructions("ENTRYPOINT")[0]) == list(PROJECT["scripts"])
    assert set(map(int, instructions("EXPOSE")[0].split())) == set(ports_of(settings).values())
    assert not settings.on_loopback() and not settings.insecure
    assert SERVER["image"] == COMPOSE["emendo"]["image"] == f"emendo:{PROJECT['version']}"
    assert instructions("USER") == ["{runAsUser}:{runAsGroup}".format(**POD["securityContext"])]


def test_the_build_gets_every_file_that_it_copies_and_installs_real_extras():
    admitted = re.findall(r"^!(.*)", (ROOT / ".dockerignore").read_text(), re.MULTILINE)
    copied = [p for line in instructions("COPY") if "--from" not in line for p in line.split()[:-1]]
    assert sorted(copied) == sorted(admitted) and all((ROOT / path).exists() for path in copied)
    extras = dict(line.split("=") for line in instructions("ARG"))["EXTRAS"].split(",")
    assert set(extras) == PROJECT["optional-dependencies"].keys() - {"dev"}


def test_the_pod_is_protected_by_secrets_that_are_mounted_where_it_looks(pod):
    pod.check()
    assert not pod.insecure and not POD["enableServiceLinks"]
    secret = {volume["name"] for volume in POD["volumes"] if "secret" in volume}
    mounts = {m["mountPath"] for m in SERVER["volumeMounts"] if m["name"] in secret}
    authority = RedisTarget.parse(pod.store).client.get_connection_kwargs()["ssl_ca_certs"]
    files = (pod.tls_certificate, pod.tls_key, pod.tokens, Path(authority))
    assert {str(file.parent) for file in files} == mounts
    assert not any("subPath" in mount for mount in SERVER["volumeMounts"])
    assert {kind for kind, _ in OBJECTS}.isdisjoint({"Secret", "ConfigMap"})


def test_the_docs_create_every_secret_that_the_manifests_name():
    manifests = "".join((ROOT / "k8s" / name).read_text() for name in LISTED)
    named = re.findall(r"(?:secretName: |secretKeyRef: \{name: )([\w-]+)", manifests)
    created = re.findall(r"create secret \w+ (\S+)", (ROOT / "docs/deployment.md").read_text())
    assert set(named) == set(created)
    assert {path.name for path in (ROOT / "k8s").glob("*.*")} == {*LISTED, "kustomization.yaml"}


def test_every_probe_reaches_the_monitor_port_at_a_path_that_it_serves(pod, guarded_server):
    assert named_ports(TEMPLATES["emendo"]) == ports_of(pod)
    probes = [SERVER[f"{kind}Probe"]["httpGet"] for kind in ("startup", "liveness", "readiness")]
    assert [probe["path"] for probe in probes] == ["/livez", "/livez", "/readyz"]
    monitor = Http(guarded_server, url=guarded_server.monitor_url)
    for probe in probes:
        assert probe["port"] == "monitor" and monitor.send("GET", probe["path"]).status == 200


def test_services_the_autoscaler_and_the_budget_find_their_pods():
    services = {name: o["spec"] for (kind, name), o in OBJECTS.items() if kind == "Service"}
    for name, service in services.items():
        owner = selected(service["selector"])
        assert owner == name.removesuffix("-grpc")
        for port in service["ports"]:
            assert named_ports(TEMPLATES[owner])[port["targetPort"]] == port["port"]
    assert services["emendo-grpc"]["clusterIP"] == "None"
    scaler = OBJECTS["HorizontalPodAutoscaler", "emendo"]["spec"]
    assert (scaler["scaleTargetRef"]["kind"], scaler["scaleTargetRef"]["name"]) in OBJECTS
    assert "cpu" in SERVER["resources"]["requests"]
    budget = OBJECTS["PodDisruptionBudget", "emendo"]["spec"]
    assert selected(budget["selector"]["matchLabels"]) == "emendo"
    assert budget["maxUnavailable"] < scaler["minReplicas"]


def test_the_network_policies_open_each_pod_s_ports_and_the_way_to_redis(pod):
    policies = {name: OBJECTS["NetworkPolicy", name]["spec"] for name in TEMPLATES}
    for name, policy in policies.items():
        assert selected(policy["podSelector"]["matchLabels"]) == name
        opened = {port["port"] for rule in policy["ingress"] for port in rule["ports"]}
        assert opened == set(named_ports(TEMPLATES[name]).values())
    store, outward = urlsplit(pod.store), policies["emendo"]["egress"][0]
    assert selected(outward["to"][0]["podSelector"]["matchLabels"]) == store.hostname
    assert outward["ports"] == [{"port": store.port}] and ("Service", store.hostname) in OBJECTS
    assert (
        store.port == int(option(REDIS["args"], "--tls-port")) == REDIS["ports"][0]["containerPort"]
    )
    inward = policies[store.hostname]["ingress"][0]["from"][0]
    assert selected(inward["podSelector"]["matchLabels"]) == "emendo"


def test_the_pod_has_the_time_and_the_memory_that_its_settings_need(pod):
    assert POD["terminationGracePeriodSeconds"] > pod.drain_seconds + pod.grace_seconds
    (tmp,) = (mebibytes(v["emptyDir"]["sizeLimit"]) for v in POD["volumes"] if "emptyDir" in v)
    needed = pod.workers * (pod.max_jobs * pod.max_job_mb + pod.cache_mb + 512) + tmp
    assert needed <= mebibytes(SERVER["resources"]["limits"]["memory"])
    assert spool_room(pod) <= tmp


def spool_room(settings):
    """A job reports its spool once it has written a chunk, so each may be that far over."""
    return settings.workers * (settings.max_spool_mb + settings.max_jobs * settings.max_message_mb)


def test_compose_publishes_the_server_s_ports_on_loopback_alone():
    service = COMPOSE["emendo"]
    variables = {k: re.sub(r"\$\{.*?\}", "secret", v) for k, v in service["environment"].items()}
    settings = settings_of(service["command"], variables)
    settings.check()
    assert service["ports"] == [f"127.0.0.1:{n}:{n}" for n in (settings.port, settings.http_port)]
    assert f":{settings.monitor_port}/readyz" in service["healthcheck"]["test"][-1]
    assert settings.tokens == Path("/run/secrets", *service["secrets"])
    assert int(service["stop_grace_period"].removesuffix("s")) > settings.grace_seconds
    (gigabytes,) = re.findall(r"/tmp:size=(\d+)g", " ".join(service["tmpfs"]))
    assert spool_room(settings) <= 1024 * int(gigabytes)
    store = COMPOSE[urlsplit(settings.store).hostname]
    assert "ports" not in store and set(store["networks"]) <= set(service["networks"])


def test_both_redis_servers_keep_what_they_are_given():
    volumes = [m["mountPath"] for m in REDIS["volumeMounts"] if m["name"] == "data"]
    volumes += [volume.partition(":")[2] for volume in COMPOSE["redis"]["volumes"]]
    for arguments, volume in zip(
        (REDIS["args"], COMPOSE["redis"]["command"]), volumes, strict=True
    ):
        assert option(arguments, "--appendonly") == "yes" and option(arguments, "--dir") == volume
        assert option(arguments, "--maxmemory-policy") == "noeviction"
