"""Keep Arrow from importing pandas, which takes a quarter of a short command's time.

Arrow looks for pandas once, when it makes its first array. It needs it only for pandas' own
objects and for times in nanoseconds, and a command meets neither in a delimited file.
"""

import sys

import pyarrow as pa


class _NoPandas:
    def find_spec(self, name: str, path: object = None, target: object = None) -> None:
        if name == "pandas":
            raise ModuleNotFoundError(name=name)


def do_without() -> None:
    """Let Arrow find no pandas. Call this before the process starts any thread."""
    if "pandas" not in sys.modules:
        sys.meta_path.insert(0, finder := _NoPandas())
        try:
            pa.array([0])
        finally:
            sys.meta_path.remove(finder)


def restore() -> None:
    """Make Arrow work as usual, whether or not it has done without pandas."""
    pa.array([0]).to_pandas()
