"""Users' text stays text, and the page needs nothing but itself."""

import pandas as pd
import pytest

from tests.browser import chromium, tab
from tests.report.pages import Page, report
from tests.support import spec_for

CODES = ["<b>", "=1+1", "$x$", r"$\frac{$", "</svg><script>", "{{ 7*7 }}", "_東京 & \x07"]
NAME = '"><u>y'


@pytest.fixture
def awkward(workspace):
    rows = range(210)
    frame = pd.DataFrame(
        {
            "id": [f"<a>{k}" for k in rows],
            "$g$": [CODES[k % 7] for k in rows],
            "<c>": [CODES[k % 7] if k % 10 else None for k in rows],
            NAME: [1e6 if k == 3 else 10.0 * (k % 7 + 1) + k % 3 for k in rows],
        }
    )
    frame.to_csv("<s>.csv", index=False)
    steps = (
        {"targets": ["<c>"], "covariates": ["$g$"]},
        {"targets": [NAME], "covariates": ["$g$"], "robust_tree": {"threshold": 0.1}},
    )
    rules = [{"name": "<em>", "check": f"`{NAME}` < 1000"}]
    workspace.fit(
        spec_for(frame, *steps, variables={NAME: {"label": "<q>"}}, rules=rules), "<s>.csv"
    )
    return report(workspace, "m <s>.csv --replace-flagged")


def test_names_and_codes_are_text_in_the_page_and_in_its_charts(awkward):
    tags = {tag for tag, _ in awkward.elements}
    assert not tags & {"script", "svg", "u", "c", "q", "em", "s", "link", "iframe"}
    assert set(awkward.table("<c>")) == set(CODES)
    assert {code.replace("\x07", " ") for code in CODES} <= set(dict(awkward.charts)["<c>"])
    assert "$g$" in dict(awkward.charts)["What the tree relies on"]
    assert "<a>3" in awkward.table("review-list") and "<em>" in awkward.table("rules-failures")
    assert "What editing did to <s>.csv" in awkward.text
    links = [a[key] for _, a in awkward.elements for key in ("src", "href") if key in a]
    assert links and all(link.startswith(("data:", "#")) for link in links)


@pytest.mark.full
def test_a_browser_shows_every_chart_offline_and_prints_no_table_cut_off(awkward):
    with chromium() as browser, tab(browser) as page:
        page.set_content(awkward.html)
        assert Page(page.content()).tables == awkward.tables
        widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
        assert len(widths) == len(awkward.charts) and all(widths)
        page.emulate_media(media="print")
        page.set_viewport_size({"width": 688, "height": 1000})  # A4, less the margins
        assert page.evaluate("document.documentElement.scrollWidth") <= 688
