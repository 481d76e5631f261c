"""Generate the Python stubs from the protos. With --check, fail if the committed ones are stale."""

import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
STUBS = ROOT / "client" / "emendo_client" / "v1"
# Python imports of `emendo.v1` must find the client's package; proto names stay as they are.
IMPORTS = re.compile(r"(?<=from )emendo\.v1\b|emendo\.v1(?=\.\w+_pb2\b)")


def generate() -> dict[str, str]:
    protos = sorted(str(path) for path in (ROOT / "protos").rglob("*.proto"))
    search = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    with tempfile.TemporaryDirectory() as folder:
        outputs = [f"--{kind}_out={folder}" for kind in ("python", "mypy")]
        protoc = [sys.executable, "-m", "grpc_tools.protoc", f"-I{ROOT / 'protos'}"]
        subprocess.run(
            [*protoc, *outputs, "--mypy_opt=quiet", *protos],
            check=True,
            env={**os.environ, "PATH": search},
        )
        files = Path(folder).rglob("*_pb2.py*")
        return {path.name: IMPORTS.sub("emendo_client.v1", path.read_text()) for path in files}


def main() -> int:
    fresh = generate()
    present = {path.name: path.read_text() for path in STUBS.glob("*_pb2.py*")}
    stale = sorted(name for name in {*fresh, *present} if fresh.get(name) != present.get(name))
    if "--check" in sys.argv:
        if stale:
            print(f"Stale stubs: {', '.join(stale)}. Run `make stubs`.", file=sys.stderr)
        return int(bool(stale))
    for name in stale:
        if name in fresh:
            (STUBS / name).write_text(fresh[name])
        else:
            (STUBS / name).unlink()
    return 0


if __name__ == "__main__":
    sys.exit(main())
