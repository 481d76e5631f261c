import pytest

from tests.report.pages import number, report

SPEC = {
    "name": "water",
    "variables": {
        "sources": {"type": "multiple", "levels": ["piped", "well"]},
        "start": {"type": "date"},
        "end": {"type": "date"},
    },
    "rules": [{"check": "end == start + 2"}],
}


@pytest.mark.full
def test_choices_are_counted_one_by_one_and_dates_by_year(workspace):
    rows = ["piped well,2019-06-01,2019-06-03", "well;piped,2019-12-31,", "piped,,", "[],,", ",,"]
    workspace.write("in.csv", "\n".join(["sources,start,end", *rows]) + "\n")
    workspace.fit(SPEC)
    page = report(workspace, "water in.csv")

    def column(item, name):
        return {code: number(row[name]) for code, row in page.table(item).items()}

    assert column("sources", "Share after") == {"piped": 75, "well": 50}
    assert column("end", "Count before") == {"2019": 1, "2020": 0}
    assert column("end", "Count after") == {"2019": 1, "2020": 1}
    assert page.table("items-counts")["end"]["Gaps filled"] == "1"
