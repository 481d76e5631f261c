"""Build the Dockerfile with buildah, on a base that is made from this machine's Debian mirror."""

import ast
import json
import platform
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any

from .steps import ROOT, WORK, attempt, expect, output

BUILDAH = (
    *("buildah", "--storage-driver=vfs"),
    *(f"--root={WORK / 'images'}", f"--runroot={WORK / 'run'}"),
)
_BASE, _IMAGE, _CONTAINER = "localhost/emendo-base", "localhost/emendo", "emendo-check"
_PIP_SETTINGS = ("index-url", "proxy", "trusted-host", "default-timeout")


def build() -> None:
    if attempt(*BUILDAH, "inspect", "--type=image", _BASE).returncode:
        _make_base()
    attempt(*BUILDAH, "rm", _CONTAINER)
    # Without --layers, because the vfs driver keeps a whole copy of the image for each layer.
    options = ("--isolation=chroot", "--pull-never", f"--build-arg=BASE={_BASE}")
    built = subprocess.run([*BUILDAH, "build", *options, *_pip_secrets(), f"--tag={_IMAGE}", ROOT])
    expect(built.returncode == 0, "the image builds")
    output(*BUILDAH, "rmi", "--prune")
    output(*BUILDAH, "from", "--pull-never", f"--name={_CONTAINER}", _IMAGE)


def unpacked() -> tuple[Path, dict[str, Any]]:
    """Return the root folder of the image that was built last, and its OCI configuration."""
    described = json.loads(output(*BUILDAH, "inspect", "--type=image", _IMAGE))
    return Path(output(*BUILDAH, "mount", _CONTAINER).strip()), described["OCIv1"]["config"]


def _make_base() -> None:
    release = platform.freedesktop_os_release().get("VERSION_CODENAME", "")
    output("apt-get", "update", "-qq")
    fields = ("--format", "$(REPO_URI)", f"Codename: {release}", "Origin: Debian")
    mirrors = output("apt-get", "indextargets", *fields).split()
    expect(mirrors, f"apt knows a Debian mirror for {release}")
    folder = WORK / "base"
    shutil.rmtree(folder, ignore_errors=True)
    output(
        "debootstrap", "--variant=minbase", "--include=python3-venv", release, folder, mirrors[0]
    )
    shutil.rmtree(folder / "var" / "cache" / "apt")
    container = output(*BUILDAH, "from", "scratch").strip()
    output(*BUILDAH, "add", container, folder, "/")
    output(*BUILDAH, "config", "--env=PATH=/usr/sbin:/usr/bin:/sbin:/bin", container)
    output(*BUILDAH, "commit", "--rm", container, _BASE)
    shutil.rmtree(folder)


def _pip_secrets() -> list[str]:
    """Let the build reach the index as this machine's pip does. No layer keeps a secret."""
    settings = {}
    listed = output(sys.executable, "-m", "pip", "config", "list").splitlines()
    for line in sorted(listed, key=lambda line: line.startswith(":env:")):  # Those prevail.
        key, _, value = line.partition("=")
        settings[key.rpartition(".")[2]] = ast.literal_eval(value)
    lines = [f"{name} = {settings[name]}" for name in _PIP_SETTINGS if name in settings]
    secrets = [f"--secret=id=pip,src={WORK / 'pip.conf'}"]
    if "cert" in settings:
        lines.append("cert = /run/secrets/ca")
        secrets.append(f"--secret=id=ca,src={settings['cert']}")
    (WORK / "pip.conf").touch(0o600)
    (WORK / "pip.conf").write_text("\n".join(["[global]", *lines, ""]))
    return secrets
