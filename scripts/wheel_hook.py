"""Put every kernel's machine code in the wheel. `make wheel` turns this hook of hatchling's on."""

import os
import subprocess
import sys
import tempfile
from importlib.metadata import version
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

from emendo.methods.compiling import shipped

# Code that other versions of these compiled would not be used.
_COMPILERS = ("numba", "llvmlite", "numpy")


class CompileKernels(BuildHookInterface[Any]):
    def initialize(self, _: str, build_data: dict[str, Any]) -> None:
        self._folder = tempfile.TemporaryDirectory()
        service = Path(self.root, "service")
        settings = {k: v for k, v in os.environ.items() if not k.startswith(("EMENDO_", "NUMBA_"))}
        settings |= {
            "EMENDO_CACHE": self._folder.name,
            "NUMBA_CPU_NAME": shipped.PROCESSOR,
            "NUMBA_CPU_FEATURES": "",
        }
        command = [sys.executable, "-m", "emendo.server.precompile"]
        subprocess.run(command, cwd=service, env=settings, check=True)
        place = Path(*shipped.__name__.split(".")).with_name(shipped.FOLDER.name)
        build_data["force_include"][self._folder.name] = place.as_posix()
        build_data["dependencies"] += [f"{name}=={version(name)}" for name in _COMPILERS]
        build_data.update(pure_python=False, infer_tag=True)

    def finalize(self, *_: Any) -> None:
        self._folder.cleanup()
