import shutil

import pandas as pd
import pytest

from tests import manual
from tests.examples.scripts import ROOT

PAGE = """```sh
mkdir inner
cd inner
pip install nothing
cat > note.txt <<'END'
first

0.12345678
END
```

```console
$ cat note.txt
first
...
0.12345679
$ emendo \\
    list
...
```
"""


def followed(page, folder):
    """Check that a tutorial prints what it shows, and return the folder in which it worked."""
    manual.follow(ROOT / "docs" / page, shutil.copytree(ROOT / "examples" / "tutorial", folder))
    return folder


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return followed("tutorial.md", tmp_path_factory.mktemp("commands") / "copy")


@pytest.mark.full
def test_the_tutorial_in_python_writes_the_same_bytes_as_the_commands(folder, tmp_path):
    def files(place):
        return {p.name: p.read_bytes() for p in place.iterdir() if "store.db" not in p.name}

    in_python = files(followed("tutorial-python.md", tmp_path / "copy"))
    assert {"shops.toml", "review.csv", "audit.csv", "report.html"} < in_python.keys()
    assert in_python == files(folder)


def test_the_tutorial_ends_near_the_truth(folder):
    assert "Turnover adds up" in (folder / "report.html").read_text(encoding="utf-8")
    edited = pd.read_csv(folder / "edited.csv", sep=";", decimal=",", thousands=".")
    true = pd.read_csv(folder / "checked.csv")
    for item in ("Food", "Other goods", "Turnover", "Wages"):
        assert edited[item].sum() == pytest.approx(true[item].sum(), rel=0.02)


@pytest.mark.parametrize(("shown", "wrong"), [("0.12345679", []), ("0.2", ["cat note.txt"])])
def test_a_page_that_shows_another_output_is_found_out(tmp_path, shown, wrong):
    page = PAGE.replace("0.12345679", shown)
    assert [step.command for step, _ in manual.outdated(page, tmp_path, ["pip "])] == wrong


def test_a_page_of_python_that_shows_another_output_is_found_out(tmp_path):
    page = "```python\nx = 2\n```\n\n```python\nprint(x)\n```\n\n```text\n3\n```\n"
    assert [printed for _, printed in manual.outdated(page, tmp_path)] == ["2\n"]
