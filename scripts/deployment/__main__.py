"""python -m scripts.deployment [STEP ...]

build      build the image, with buildah on a base from debootstrap
run        run the demo and the server in the image that was built last
manifests  apply k8s/ to an API server on loopback

The default is all three. The first two need root on Debian. Images stay in .tools/deployment.
"""

import importlib
import os
import subprocess
import sys

from . import image, manifests
from .steps import ROOT, WORK

# By name, because mypy knows that file as `programs`, which is how the other scripts import it.
programs = importlib.import_module("scripts.programs")
Need = programs.Need
_NEEDS = {
    "buildah": Need("buildah --version", "buildah"),
    "debootstrap": Need("debootstrap --version", "debootstrap"),
    "ip": Need("ip -V", "iproute2"),
    "openssl": Need("openssl version", "openssl", "openssl"),
    "compose": Need("docker-compose version", conda="docker-compose"),
    "kubectl": Need("kubectl version --client", conda="kubernetes-client"),
    "etcd": Need("etcd --version", conda="etcd"),
    "kube-apiserver": Need("kube-apiserver --version", conda="kubernetes-server"),
}


def _run() -> None:
    trial = (sys.executable, "-m", "scripts.deployment.trial")
    alone = ("unshare", "--mount", "--net", "--pid", "--fork", "--kill-child", "--mount-proc")
    if status := subprocess.run([*alone, *trial], cwd=ROOT).returncode:
        sys.exit(status)


_STEPS = {
    "build": (image.build, ("buildah", "debootstrap")),
    "run": (_run, ("buildah", "ip", "openssl", "curl", "redis-server", "compose", "kubectl")),
    "manifests": (manifests.check, ("openssl", "kubectl", "etcd", "kube-apiserver")),
}


def main(steps: list[str]) -> None:
    if not set(steps) <= _STEPS.keys():
        sys.exit(__doc__)
    if steps != ["manifests"] and (sys.platform != "linux" or os.geteuid() != 0):
        sys.exit("Building and running the image needs root on Debian. `manifests` does not.")
    programs.NEEDS.update(_NEEDS)
    os.environ.update(programs.tool_environment([]))
    WORK.mkdir(parents=True, exist_ok=True)
    for step in steps:
        work, needs = _STEPS[step]
        programs.require(*needs)
        work()


main(sys.argv[1:] or list(_STEPS))
