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


def test_the_tutorial_prints_what_it_shows_and_ends_near_the_truth(tmp_path):
    folder = shutil.copytree(ROOT / "examples" / "tutorial", tmp_path / "copy")
    manual.follow(ROOT / "docs" / "tutorial.md", folder)
    assert "Turnover adds up" in (folder / "report.html").read_text(encoding="utf-8")
    edited = pd.read_csv(folder / "edited.csv", sep=";", decimal=",", thousands=".")
    true = pd.read_csv(folder / "checked.csv")
    for item in ("Food", "Other goods", "Turnover", "Wages"):
        assert edited[item].sum() == pytest.approx(true[item].sum(), rel=0.02)


@pytest.mark.parametrize(("shown", "wrong"), [("0.12345679", []), ("0.2", ["cat note.txt"])])
def test_a_page_that_shows_another_output_is_found_out(tmp_path, shown, wrong):
    page = PAGE.replace("0.12345679", shown)
    assert [step.command for step, _ in manual.outdated(page, tmp_path, ["pip "])] == wrong
