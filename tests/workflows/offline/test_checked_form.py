"""Soft checks in an XLSForm, compiled by pyxform and evaluated by libxml2's XPath."""

import csv
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from lxml import etree
from pyxform.xls2xform import convert

import emendo
from tests.workflows.offline.test_ranges import firms, fit

SURVEY = [
    ["type", "name", "label::English (en)", "label::Français (fr)", "Relevance"],
    ["select_one kinds", "kind", "Kind", "Genre"],
    ["begin group", "g", "Figures", "Chiffres"],
    ["integer", "size", "Staff", "Effectif"],
    ["decimal", "y", "Sales", "Ventes", "${kind} != ''"],
    ["end group"],
]
FRENCH = {"fr": {"unusual": "{label} : {value} est rare.", "please_check": "Vérifiez."}}
VARIABLES = {
    "y": {"missing_codes": ["-99"], "label": "=Sales", "translations": {"fr": "Ventes"}},
    "size": {"missing_codes": ["-99"]},
}


def write_form(name, survey=SURVEY):
    book = openpyxl.Workbook()
    book.active.title = "survey"
    for row in survey:
        book.active.append(row)
    choices = book.create_sheet("choices")
    for row in (["list_name", "name", "label"], ["kinds", 7, "Shop"], ["kinds", 12, "Works"]):
        choices.append(row)
    book.save(name)


def warns(form, answers):
    """Fill in the compiled form, and say whether it then asks to confirm `y`."""
    page = etree.fromstring(convert(form).xform.encode())
    data = page.find(".//{*}instance/{*}data")
    assert page.find(".//{*}instance[@src='jr://file-csv/ranges.csv']") is not None
    data = etree.fromstring(etree.tostring(data))
    for node in data.iter():
        node.tag = etree.QName(node).localname
        node.text = str(answers.get(node.tag, ""))
    with Path("ranges.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))

    def pulldata(_, table, column, key, nodes):
        return next((row[column] for row in rows if row[key] == nodes[0].text), "")

    def choose(_, test, yes, no):
        return yes if test else no

    def evaluate(name, attribute):
        (bind,) = (b for b in page.iter("{*}bind") if b.get("nodeset").endswith(name))
        functions = {(None, "pulldata"): pulldata, (None, "if"): choose}
        return data.xpath(bind.get(attribute), extensions=functions)

    data.find(".//emendo_class_y").text = evaluate("emendo_class_y", "calculate")
    return evaluate("emendo_confirm_y", "relevant")


@pytest.fixture
def fitted(workspace):
    step = {"targets": ["y"], "covariates": ["size", "kind"], "robust_regression": {}}
    frame = firms().assign(size=lambda f: f["size"] * np.tile([1, 1, 1, 2, 2, 2], 40))
    fit(workspace, frame, step, variables=VARIABLES, messages=FRENCH)
    write_form("form.xlsx")
    return workspace


def test_the_form_warns_where_capture_does(fitted):
    said = fitted.run("ranges m in.csv --form form.xlsx -o checked.xlsx").stdout
    assert "checked.xlsx has 1 soft check" in said
    with emendo.local() as client:
        for known in ({"size": 1, "kind": "7"}, {"size": 200, "kind": "12"}, {"size": 1}, {}):
            field = client.edit("m", known, ranges=True).fields["y"]
            answers = (field.low / 2, field.low, field.high, field.high * 2, 0, -99, "")
            written = (np.format_float_positional(y) if y != "" else y for y in answers)
            found = [warns("checked.xlsx", known | {"y": y}) for y in written]
            assert found == [True, False, False, True, False, False, False]
    assert warns("checked.xlsx", {"size": -99, "y": int(field.high * 2)})


def test_the_form_keeps_its_rows_and_a_second_run_replaces_the_checks(fitted):
    fitted.run("ranges m in.csv --form form.xlsx -o once.xlsx")
    fitted.run("ranges m in.csv --form once.xlsx -o twice.xlsx")
    once, twice = (openpyxl.load_workbook(f"{n}.xlsx")["survey"] for n in ("once", "twice"))
    rows = [[cell for cell in row if cell] for row in twice.values]
    assert list(once.values) == list(twice.values)
    assert rows[1:5] + rows[7:] == SURVEY[1:]
    assert rows[6][2:4] == [
        "=Sales ${y} is unusual beside the other answers. Please check it.",
        "Ventes : ${y} est rare. Vérifiez.",
    ]
    assert twice["C7"].data_type == "s"


REPEAT = [SURVEY[0], ["begin repeat", "r", "R", "R"], SURVEY[1], ["end repeat"], *SURVEY[2:]]


@pytest.mark.parametrize(
    ("survey", "options", "cause"),
    [
        (SURVEY[:3] + SURVEY[4:], "", '"size", which is not in the form'),
        (REPEAT, "", '"kind", which is in a repeat'),
        (SURVEY[:4] + SURVEY[5:], "", "a range for none of the form's questions"),
        (SURVEY[:5], "", "not a valid XLSForm"),
        (SURVEY, "--form in.csv", "saved as .xlsx"),
        (SURVEY, "-o form.xlsx", "this is an input"),
        (SURVEY, "-o form.tab", "must name an .xlsx file"),
    ],
    ids=["no class", "repeat", "no item", "open group", "no form", "same file", "extension"],
)
def test_a_form_that_cannot_take_the_checks_is_refused(fitted, survey, options, cause):
    write_form("form.xlsx", survey)
    assert cause in fitted.refusal(f"ranges m in.csv --form form.xlsx -o new.xlsx {options}")
