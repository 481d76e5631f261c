"""Use the image as the manifests and the compose file would, and watch for compilation.

It runs in mount and network namespaces of its own. So it has the real port numbers, and a server
that listens on every address reaches no further than its own loopback. Redis is this machine's
`redis-server`, with the arguments that those files give it.
"""

import hashlib
import json
import os
import re
import secrets
import shutil
import subprocess
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from . import image, manifests
from .container import Container, mounted
from .steps import ROOT, attempt, expect, output, running, wait_until

_EXAMPLES = (
    "cp -r /examples /tmp && for e in census monthly; do cd /tmp/examples/$e; sh run.sh; done"
)
_ON_DASK = """cd /tmp
emendo fit /examples/census/census.toml /examples/census/persons.csv
emendo impute census /examples/census/persons.csv -o persons.parquet
emendo detect census persons.parquet -o flags --cluster tcp://127.0.0.1:8786"""


class Trial:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._password, self._token = secrets.token_hex(16), secrets.token_hex(16)
        self._image = Container(*image.unpacked(), {"PYTHONPATH": "/witness"})
        witness = shutil.copytree(Path(__file__).with_name("witness"), folder / "witness")
        self._notes = witness / "notes"
        self._notes.touch()
        self._notes.chmod(0o666)
        (folder / "hosts").write_text("127.0.0.1 localhost emendo emendo-redis redis\n")
        self._binds = {
            "/witness": witness,
            "/etc/hosts": folder / "hosts",
            "/examples": ROOT / "examples",
        }
        self._secrets = self._make_secrets()

    def alone(self) -> None:
        inside = self._image
        with mounted(inside.root, self._binds):
            refusal = attempt(*inside.command("sh", "-c", "id -u; touch /data/x"))
            expect(
                refusal.stdout.split() == ["10001"] and "Read-only" in refusal.stderr,
                "the container runs as user 10001 on a read-only root",
                refusal,
            )
            code = "from emendo.records.ids import hash_id; hash_id('a')"
            output(*inside.command("python", "-c", code, EMENDO_CACHE="/tmp/empty"))
            expect(
                self._noted("compiled"), "the witness sees a compilation when the cache is empty"
            )
            self._notes.write_text("")
            said = attempt(*inside.entered()).stderr
            expect("--insecure" in said, "the server does not start unprotected", said)
            expect(output(*inside.entered(["demo"])), "the demo runs")

    def on_dask(self) -> None:
        inside, logs = self._image, self._folder
        with (
            mounted(inside.root, self._binds),
            running(logs / "scheduler", *inside.command("dask", "scheduler", "--host=127.0.0.1")),
            running(
                logs / "worker", *inside.command("dask", "worker", "127.0.0.1:8786", "--no-nanny")
            ),
        ):
            said = output(
                *inside.command("sh", "-ec", _ON_DASK, EMENDO_STORE="sqlite:////tmp/db"),
                timeout=600,
            )
            expect("Checked" in said, "the image serves as Dask's scheduler and worker", said)

    def as_in_kubernetes(self) -> None:
        objects = manifests.rendered()
        pod = objects["Deployment", "emendo"]["spec"]["template"]["spec"]
        redis_pod = objects["StatefulSet", "emendo-redis"]["spec"]["template"]["spec"]
        (server,), (redis,) = pod["containers"], redis_pod["containers"]
        ports = {port["name"]: port["containerPort"] for port in server["ports"]}
        probes = [
            server[f"{kind}Probe"]["httpGet"] for kind in ("startup", "liveness", "readiness")
        ]
        urls = [f"http://127.0.0.1:{ports[probe['port']]}{probe['path']}" for probe in probes]
        binds = {**self._binds, **self._volumes(pod)}
        variables, authority = self._variables(redis), "/etc/emendo/tls/tls.crt"
        arguments = [_expanded(word, variables) for word in (*redis["command"], *redis["args"])]
        ping = redis["readinessProbe"]["exec"]["command"]
        with (
            self._redis(arguments, ping, variables, self._volumes(redis_pod)),
            mounted(self._image.root, binds),
            self._server(
                server["args"], self._variables(server), ["curl", "-f", "--fail-early", *urls]
            ),
        ):
            caller = {"SERVER": f"emendo:{ports['grpc']}", "TOKEN": self._token, "CA": authority}
            settings = {f"EMENDO_{name}": value for name, value in caller.items()}
            said = output(*self._image.command("sh", "-ec", _EXAMPLES, **settings))
            expect("Edited" in said, "both examples run against the pod, over gRPC with TLS", said)
            trust = f"--cacert={self._secrets / 'emendo-tls' / 'tls.crt'}".split("=", 1)
            reply = self._call(
                f"https://localhost:{ports['http']}", "Editing", "EditRecord", *trust
            )
            expect(reply["fields"]["age"]["flagged"], "an age of 200 is flagged over HTTPS", reply)

    def as_in_compose(self) -> None:
        configure = ("docker-compose", "--file", ROOT / "compose.yaml", "config", "--format=json")
        described = output(*configure, env={**os.environ, "REDIS_PASSWORD": self._password})
        server, redis = (json.loads(described)["services"][name] for name in ("emendo", "redis"))
        (secret,) = server["secrets"]
        binds = {**self._binds, secret["target"]: self._secrets / "emendo-tokens" / "tokens.toml"}
        healthy = self._image.command(*server["healthcheck"]["test"][1:])
        with (
            self._redis(
                redis["command"], redis["healthcheck"]["test"][1:], redis["environment"], {}
            ),
            mounted(self._image.root, binds),
            self._server(server["command"], server["environment"], healthy),
        ):
            reply = self._call("http://localhost:8080", "Store", "ListArtefacts")
            expect(reply == {"histories": []}, "compose's server answers from its Redis", reply)

    def require_nothing_compiled(self) -> None:
        claim = f"none of {len(self._noted('process'))} Python processes compiled anything"
        expect(not self._noted("compiled"), claim, "\n".join(self._noted("compiled")))

    def _noted(self, kind: str) -> list[str]:
        return [line for line in self._notes.read_text().splitlines() if line.startswith(kind)]

    def _call(self, url: str, service: str, method: str, *options: str) -> Any:
        body = {"model": "census", "record": {"age": 200}} if service == "Editing" else {}
        request = ("--json", json.dumps(body), "--oauth2-bearer", self._token)
        address = f"{url}/emendo.v1.{service}Service/{method}"
        return json.loads(output("curl", "--fail-with-body", "-s", *options, *request, address))

    def _make_secrets(self) -> Path:
        """Make the secrets that docs/deployment.md lists, each as a folder of its keys."""
        folder = self._folder / "secrets"
        for name in ("emendo-tls", "emendo-tokens", "emendo-redis", "emendo-redis-tls"):
            (folder / name).mkdir(parents=True)
        for host in ("emendo", "emendo-redis"):
            own = folder / f"{host}-tls"
            output(
                *("openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-days", "1"),
                *("-subj", f"/CN={host}", "-addext", f"subjectAltName=DNS:{host},DNS:localhost"),
                *("-keyout", own / "tls.key", "-out", own / "tls.crt"),
            )
            shutil.copy(own / "tls.crt", own / "ca.crt")
        digest = hashlib.sha256(self._token.encode()).hexdigest()
        (folder / "emendo-tokens" / "tokens.toml").write_text(
            f'[[tokens]]\nname = "all"\nsha256 = "{digest}"\nscopes = ["edit", "files", "admin"]\n'
        )
        (folder / "emendo-redis" / "password").write_text(self._password)
        return folder

    def _variables(self, container: Any) -> dict[str, str]:
        variables: dict[str, str] = {}
        for entry in container["env"]:
            if secret := entry.get("valueFrom", {}).get("secretKeyRef"):
                variables[entry["name"]] = (
                    self._secrets / secret["name"] / secret["key"]
                ).read_text()
            else:
                variables[entry["name"]] = _expanded(entry["value"], variables)
        return variables

    def _volumes(self, pod: Any) -> dict[str, Path]:
        """Lay out a pod's secrets with the owner and mode that the kubelet gives them."""
        paths = {each["name"]: each["mountPath"] for each in pod["containers"][0]["volumeMounts"]}
        folders = {}
        for volume in (each for each in pod["volumes"] if "secret" in each):
            secret = volume["secret"]
            source = self._secrets / secret["secretName"]
            folder = folders[paths[volume["name"]]] = Path(tempfile.mkdtemp(dir=self._folder))
            folder.chmod(0o755)
            for item in secret.get("items") or (
                {"key": p.name, "path": p.name} for p in source.iterdir()
            ):
                file = Path(shutil.copy(source / item["key"], folder / item["path"]))
                os.chown(file, 0, pod["securityContext"]["fsGroup"])
                file.chmod(secret.get("defaultMode", 0o644))
        return folders

    @contextmanager
    def _redis(
        self,
        command: Sequence[str],
        probe: Sequence[str],
        variables: Mapping[str, str],
        volumes: Mapping[str, Path],
    ) -> Iterator[None]:
        places = {**volumes, "/data": Path(tempfile.mkdtemp(dir=self._folder))}

        def placed(words: Sequence[str]) -> list[str]:
            return [re.sub(f"^({'|'.join(places)})", lambda m: str(places[m[1]]), w) for w in words]

        log, environment = self._folder / "redis.log", {**os.environ, **variables}
        with running(log, *placed(command)):
            wait_until(
                lambda: not attempt(*placed(probe), env=environment).returncode,
                "Redis passes its probe",
                log,
            )
            yield

    @contextmanager
    def _server(
        self, arguments: Sequence[str], variables: Mapping[str, str], probe: Sequence[str]
    ) -> Iterator[None]:
        log = self._folder / "server.log"
        with running(log, *self._image.entered(arguments, **variables)) as process:
            wait_until(lambda: not attempt(*probe).returncode, "the server passes its probes", log)
            yield
            process.terminate()
            status, lines = process.wait(60), map(json.loads, log.read_text().splitlines())
            complaints = [line for line in lines if line["level"] != "info"]
            expect(
                not status and not complaints, "it stops on SIGTERM with a clean log", complaints
            )


def _expanded(text: str, variables: Mapping[str, str]) -> str:
    return re.sub(r"\$\((\w+)\)", lambda found: variables[found[1]], text)


if __name__ == "__main__":
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
    with tempfile.TemporaryDirectory() as name:
        trial = Trial(Path(name))
        trial.alone()
        trial.on_dask()
        trial.as_in_kubernetes()
        trial.as_in_compose()
        trial.require_nothing_compiled()
