"""Apply the manifests to a real API server, which listens on loopback and has no nodes."""

import json
import secrets
import socket
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import yaml  # type: ignore[import-untyped, unused-ignore]

from .steps import ROOT, attempt, expect, output, running, wait_until

FOLDERS = (ROOT / "k8s", ROOT / "k8s" / "refit")


def rendered() -> dict[tuple[str, str], Any]:
    """Return the objects that kustomize makes of k8s/, by kind and name."""
    objects = yaml.safe_load_all("---\n".join(output("kubectl", "kustomize", f) for f in FOLDERS))
    return {(each["kind"], each["metadata"]["name"]): each for each in objects}


def check() -> None:
    objects = rendered()
    with tempfile.TemporaryDirectory() as folder, _api_server(Path(folder)) as kubectl:
        apply = (*kubectl, "apply", "--validate=strict", "--warnings-as-errors", "-k")
        created = sum(output(*apply, folder).count(" created\n") for folder in FOLDERS)
        expect(created == len(objects), f"{created} objects are created, with no warning")

        # No controller runs here, so the pods that one would make are offered directly.
        output(*kubectl, "create", "serviceaccount", "default")
        create = (*kubectl, "create", "--dry-run=server", "-f", "-")
        for (kind, name), each in objects.items():
            if kind in ("Deployment", "StatefulSet", "CronJob"):
                pod = _pod(each["spec"].get("jobTemplate", each))
                output(*create, input=json.dumps(pod))
                del pod["spec"]["containers"][0]["securityContext"]
                refusal = attempt(*create, input=json.dumps(pod)).stderr
                expect(
                    'violates PodSecurity "restricted' in refusal and "Forbidden" in refusal,
                    f"Pod Security admits a pod of {name}, but not without its security context",
                    refusal,
                )


def _pod(workload: Any) -> Any:
    spec = workload["spec"]["template"]["spec"]
    for claim in workload["spec"].get("volumeClaimTemplates", ()):
        name = claim["metadata"]["name"]
        spec["volumes"].append({"name": name, "persistentVolumeClaim": {"claimName": name}})
    return {"apiVersion": "v1", "kind": "Pod", "metadata": {"name": "trial"}, "spec": spec}


@contextmanager
def _api_server(folder: Path) -> Iterator[tuple[str, ...]]:
    """Yield the start of a kubectl command that can reach this server and no other."""
    with ExitStack() as stack:
        probes = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(3)]
        store, peer, port = (probe.getsockname()[1] for probe in probes)
    token, key, log = secrets.token_hex(16), folder / "accounts.key", folder / "log"
    (folder / "tokens").write_text(f"{token},check,check,system:masters\n")
    (folder / "kubeconfig").touch()
    output("openssl", "genrsa", "-out", key, "2048")
    etcd = (
        *("etcd", f"--data-dir={folder / 'etcd'}", f"--listen-peer-urls=http://127.0.0.1:{peer}"),
        *(f"--{role}-client-urls=http://127.0.0.1:{store}" for role in ("listen", "advertise")),
    )
    server = (
        *("kube-apiserver", f"--etcd-servers=http://127.0.0.1:{store}", f"--cert-dir={folder}"),
        *("--bind-address=127.0.0.1", "--advertise-address=127.0.0.1", f"--secure-port={port}"),
        *("--endpoint-reconciler-type=none", "--service-cluster-ip-range=10.0.0.0/24"),
        *(f"--service-account-key-file={key}", f"--service-account-signing-key-file={key}"),
        *("--service-account-issuer=check", f"--token-auth-file={folder / 'tokens'}"),
    )
    kubectl = (
        *("kubectl", f"--kubeconfig={folder / 'kubeconfig'}", f"--cache-dir={folder / 'cache'}"),
        *(f"--server=https://127.0.0.1:{port}", f"--token={token}", "--namespace=emendo"),
        f"--certificate-authority={folder / 'apiserver.crt'}",
    )
    with running(folder / "etcd.log", *etcd), running(log, *server):
        wait_until(
            lambda: attempt(*kubectl, "get", "--raw=/readyz").stdout == "ok",
            f"the API server of {output('kube-apiserver', '--version').strip()} is ready",
            log,
        )
        yield kubectl
