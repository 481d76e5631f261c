import math
import sys
import types

import pytest

from emendo.methods.compiling import sources


@pytest.fixture
def package(tmp_path, monkeypatch):
    """Write files of the package `lab`, and hash `lab.inner.kernels` as a new process would."""
    (tmp_path / "inner").mkdir()
    for name in ("__init__", "inner/__init__", "inner/limits", "unused"):
        (tmp_path / f"{name}.py").write_text("")
    top = types.ModuleType("lab")
    top.__file__ = str(tmp_path / "__init__.py")
    monkeypatch.setitem(sys.modules, "lab", top)
    monkeypatch.setattr(sources, "_STARTED", math.inf)

    def digest(**files):
        for name, text in files.items():
            folder = tmp_path if name == "unused" else tmp_path / "inner"
            (folder / f"{name}.py").write_text(text)
        sources.digest.cache_clear()
        sources._read.cache_clear()
        return sources.digest("lab.inner.kernels")

    return digest


@pytest.mark.parametrize(
    "statement",
    [
        "import lab.inner.limits",
        "import math, lab.inner.limits as limits",
        "from lab.inner import limits as bounds",
        "from lab.inner.limits import *",
        "from lab.inner import (\n    other,  # (not this)\n\n    limits,\n)",
        "from lab.inner \\\n    import limits",
        "from . import limits",
        "from ..inner.limits import MOST",
        "import math\n\nx = 1; from .limits import MOST",
        "import math\n\ntry:\n    from .limits import MOST\n\nexcept ImportError:\n    MOST = 0",
        "import math\n\n\ndef most():\n    from .limits import(MOST)\n\n    return MOST",
        "import math\n\nfrom .limits import*",
        "from .other import MOST",
    ],
)
def test_an_edit_to_an_imported_module_changes_the_hash(package, statement):
    before = package(kernels=f"{statement}\n\nLAST = 0\n", other="from .limits import MOST")
    assert package(unused="MOST = 1") == before
    assert package(limits="MOST = 2") not in (before, None)


def test_a_file_edited_under_a_running_process_has_no_hash(package, monkeypatch):
    assert package(kernels="from . import limits") is not None
    monkeypatch.setattr(sources, "_STARTED", 0.0)
    assert package() is None


def test_a_module_without_a_source_file_has_no_hash(package):
    assert package() is None
