"""The kernels that `make wheel` puts in the package, and the processors that can run them."""

import platform
from pathlib import Path

FOLDER = Path(__file__).with_name("machine_code")

# AVX2 has been usual since about 2015. An older processor compiles its own code.
_X86_64_V3 = ("avx2", "bmi", "bmi2", "cx16", "f16c", "fma", "lzcnt", "movbe", "popcnt", "sse4.2")
_IS_X86 = platform.machine().lower() in ("x86_64", "amd64")
PROCESSOR, _NEEDED = ("x86-64-v3", _X86_64_V3) if _IS_X86 else ("generic", ())


def runs_on(features: str) -> bool:
    """`features` is LLVM's list for a processor, such as `+avx2,-avx512f`."""
    return {f"+{name}" for name in _NEEDED} <= set(features.split(","))
