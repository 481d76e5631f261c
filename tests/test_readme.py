"""The README's commands work as written, and the manual's links lead somewhere."""

import json
import re
import shutil
import subprocess
from pathlib import Path

import pytest

from tests import manual
from tests.processes import emendo_server

ROOT = Path(__file__).parent.parent
PAGES = [*ROOT.glob("*.md"), *(ROOT / "docs").rglob("*.md")]


@pytest.mark.full
def test_its_commands_edit_a_file_and_then_a_record(tmp_path):
    folder = shutil.copytree(ROOT / "examples" / "tutorial", tmp_path / "examples" / "tutorial")
    manual.follow(ROOT / "README.md", tmp_path, skipped=("pip ", "emendo serve", "curl "))
    assert "Turnover_status" in (folder / "edited.csv").read_text()
    assert "What editing did to shops.csv" in (folder / "report.html").read_text()

    *_, serve, curl = (step.command for step in manual.steps((ROOT / "README.md").read_text()))
    flags = serve.replace("8080", "0").split()[2:]
    with emendo_server(f"sqlite:///{folder / 'store.db'}", *flags) as server:
        call = curl.replace("http://localhost:8080", server.url)
        reply = json.loads(subprocess.run(call, shell=True, capture_output=True).stdout)
    assert reply["fields"]["Turnover"]["meant"] == 4512


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_to_a_file_and_a_heading(page):
    for path, anchor in re.findall(r"\]\((?!\w+:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            slugs = [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]
            assert anchor in slugs, f"{path}#{anchor}"
