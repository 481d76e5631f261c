import io
import json
import random
import re

import openpyxl
import pandas as pd
import pytest

import emendo
from emendo_client.errors import EmendoError, InvalidFile, InvalidRule
from tests.authoring.forms import cases
from tests.authoring.forms.building import CHOICES, drafted, row, workbook, xlsform


def ask(kind, name, **columns):
    return row(kind, name, required="yes", **columns)


def checks(draft):
    return {rule["name"]: rule["check"] for rule in draft.get("rules", [])}


def edited(workspace, rows, data, options=""):
    workspace.write("form.xlsx", xlsform(*rows))
    pd.DataFrame(data).rename_axis("id").to_csv("data.csv")
    workspace.run("init data.csv --form form.xlsx -o spec.toml")
    workspace.run("fit spec.toml data.csv")
    workspace.run(f"impute data data.csv -o out.csv {options}")
    return pd.read_csv("out.csv", dtype=str, keep_default_na=False)


def test_only_a_required_question_that_was_asked_is_filled(workspace):
    rows = [
        ask("select_one yn", "pays"),
        row("begin group", "bills", relevant="${pays} = 'yes'"),
        ask("integer", "bill"),
        row("integer", "tip"),
        row("end group"),
    ]
    data = {"pays": ["no", *["yes"] * 21], "bill": ["", "", *range(20, 40)]}
    out = edited(workspace, rows, data | {"tip": ["", "", *range(1, 21)]})
    assert list(out.bill_status[:3]) == ["not_applicable", "imputed", "reported"]
    assert list(out.tip_status[:3]) == ["not_applicable", "not_applicable", "reported"]


def test_an_optional_answer_to_a_skipped_question_is_still_flagged(workspace):
    rows = [ask("select_one yn", "pays"), row("integer", "tip", relevant="${pays} = 'yes'")]
    data = {"pays": ["no", *["yes"] * 20, *["no"] * 9], "tip": [5, *range(1, 21), *[""] * 9]}
    out = edited(workspace, rows, data, "--replace-flagged")
    assert (out.tip[0], out.tip_reported[0]) == ("", "5")


def test_blanks_stay_where_a_skip_is_not_translated(workspace):
    rows = [ask("integer", "a"), ask("integer", "b", relevant="random() < 0.5")]
    out = edited(workspace, rows, {"a": range(21), "b": ["", *range(20)]})
    assert out.b[0] == ""


def test_a_constraint_on_a_missing_answer_blames_no_true_one(workspace):
    rows = [ask("integer", "spent"), ask("integer", "food", constraint=". <= ${spent}")]
    data = {"spent": ["", *range(100, 130)], "food": [60, *range(50, 80)]}
    out = edited(workspace, rows, data, "--replace-flagged")
    assert out.food[0] == "60" and int(out.spent[0]) >= 60 and not out.failed_rules[0]


def test_a_code_for_dont_know_is_a_gap_unless_another_question_depends_on_it():
    age = ask("integer", "age", constraint="(. >= 0 and . < 120) or . = -99")
    draft = drafted(xlsform(age, ask("select_one yn", "works", relevant="${age} > 14")))
    assert draft["variables"]["age"]["missing_codes"] == ["-99"]
    assert checks(draft) == {"age constraint": "age >= 0 and age < 120"}
    draft = drafted(xlsform(age, ask("select_one yn", "adult", relevant="${age} = -99")))
    assert "missing_codes" not in draft["variables"]["age"]
    assert draft["steps"][0]["targets"] == ["adult"]


def test_a_code_that_recurs_is_taken_for_a_choice_of_an_earlier_version(workspace):
    answers = ["ye", *["maybe"] * 3, *["yes", "no"] * 10]
    out = edited(workspace, [ask("select_one yn", "q")], {"q": answers}, "--replace-flagged")
    assert out.q[0] in ("yes", "no", "maybe") and list(out.q[1:]) == answers[1:]


def test_labels_and_messages_come_in_every_language():
    question = {"type": "select_one yn", "name": "q", "constraint": ". != 'no'"}
    for column, texts in {
        "label": ("Well?", "Puits ?"),
        "constraint_message": ("No", "Non"),
    }.items():
        question |= {f"{column}::English (en)": texts[0], f"{column}::French (fr)": texts[1]}
    choices = [
        {"list_name": "yn", "name": en, "label::English (en)": en, "label::French (fr)": fr}
        for en, fr in (("yes", "oui"), ("no", "non"))
    ]
    settings = [{"default_language": "French (fr)"}]
    spec = drafted(xlsform(question, choices=choices, settings=settings)).spec
    assert (spec.variables["q"].label, spec.variables["q"].translations["en"]) == (
        "Puits ?",
        "Well?",
    )
    assert dict(spec.variables["q"].level_labels["no"].translations) == {"en": "no", "fr": "non"}
    assert (spec.rules[0].message, spec.rules[0].translations["en"]) == ("Non", "No")


def test_a_form_alone_gives_a_model_for_interviews(workspace):
    towns = [
        {"list_name": "town", "name": town, "label": town, "piped": piped}
        for town, piped in (("a", "yes"), ("b", "no"))
    ]
    rows = [
        ask("select_one yn", "piped"),
        ask("select_one town", "town", choice_filter="piped = ${piped}"),
        ask("range", "stars", parameters="start=1 end=5"),
        ask("text", "phone", constraint="regex(., '0[0-9]{3}')"),
        row("note", "stop", required="yes", relevant="${piped} = 'no' and ${stars} = 5"),
    ]
    workspace.write("form.xlsx", xlsform(*rows, choices=CHOICES + towns))
    workspace.run("init --form form.xlsx -o spec.toml")
    workspace.run("fit spec.toml")
    sound = {"piped": "yes", "town": "a", "stars": 5, "phone": "0123"}
    changes = [{}, {"town": "b"}, {"stars": 6}, {"phone": "01234"}, {"piped": "no", "town": "b"}]
    found = emendo.local().detect("form", pd.DataFrame([sound | each for each in changes]))
    expected = ["", "town choice filter", "stars range", "phone constraint", "stop"]
    assert list(found.table.failed_rules.fillna("")) == expected


def test_surveyctos_spellings_are_read():
    rows = [
        {"type": "text audit", "name": "audit"},
        {"type": "begin repeat", "name": "people", "label": "People"},
        {
            "type": "integer",
            "name": "age",
            "label:Hindi": "उम्र",
            "constraint": "index() > 1 or . > 17",
        },
        {"type": "end repeat", "name": "people"},
        {
            "type": "select_one yn",
            "name": "q",
            "label": "q",
            "relevance": "count-if(${people}, ${age} < 5) > 0",
        },
    ]
    choices = [{"list_name": "yn", "value": code, "label": code} for code in (1, 0)]
    draft = drafted(xlsform(*rows, choices=choices))
    assert not draft.untranslated
    assert checks(draft)["age constraint"] == "if present(age) then _member > 1 or age > 17"
    assert draft["variables"]["q"]["applicable_if"].endswith("age < 5) > 0")
    assert draft["variables"]["q"]["levels"] == ["1", "0"]


def test_what_is_not_translated_is_listed_and_kept_as_a_comment():
    lookup = "pulldata('hh', 'size',\n'id', ${a})"
    rows = [
        ask("integer", "a", relevant="${b} > 1"),
        row("calculate", "size", calculation=lookup),
        ask("integer", "b", relevant="${a} > 1", constraint=". <= ${size}"),
        ask("intger", "c", constraint=". > > 1"),
    ]
    draft = drafted(xlsform(*rows))
    unknown = "This type of question is not known, so its column is only copied."
    assert {part.place: part.reason for part in draft.untranslated} == {
        "form.xlsx, row 3 (size), calculation": "It looks up a value in another table.",
        "form.xlsx, row 4 (b), relevant": "It makes b depend on itself.",
        "form.xlsx, row 5 (c), type": unknown,
        "form.xlsx, row 5 (c), constraint": 'It has a syntax error at "> 1".',
    }
    assert "#   pulldata('hh', 'size',\n#   'id', ${a})" in draft.text
    assert sum("not translated" in notice for notice in draft.notices) == 4
    assert draft["variables"]["size"]["fixed"] and "b <= size" in checks(draft)["b constraint"]


def test_a_second_repeat_is_listed_or_chosen():
    rows = [
        *(
            row("begin repeat", "people"),
            ask("integer", "age"),
            ask("date", "born"),
            row("end repeat"),
        ),
        *(
            row("begin repeat", "plots"),
            ask("decimal", "area", constraint=". > 0"),
            row("end repeat"),
        ),
    ]
    assert "--repeat" in drafted(xlsform(*rows)).untranslated[0].reason
    assert checks(drafted(xlsform(*rows), repeat="plots")) == {"area constraint": "area > 0"}
    with pytest.raises(EmendoError, match=r'no repeat "plot".*Did you mean "plots"'):
        drafted(xlsform(*rows), repeat="plot")


@pytest.mark.parametrize(
    ("content", "problem"),
    [
        (b"id,age\n1,2\n", "neither a workbook with an XLSForm, nor JSON"),
        (b'{"name": "spec"}', "not a SurveyJS definition"),
        (b"PK\x03\x04 cut short", "cannot be read as a workbook"),
        (workbook({"data": [{"id": 1}]}), 'no sheet "survey"'),
        (xlsform(ask("integer", "a"), ask("integer", "b", relevant="${c} > 1")), "row 3.*'c'"),
        (xlsform(ask("select_one colours", "a")), "row 2.*colours"),
        (
            xlsform(ask("integer", "a", constraint="(" * 41 + "." + ")" * 41)),
            r"row 2 \(a\), constraint.*40 deep",
        ),
        (xlsform(ask("integer", "a", constraint=". > 1 or " * 3000)), r"row 2 \(a\).*20,000"),
        (
            b'{"elements": [{"type": "rating", "name": "q1", "visibleIf": "{q2} = 1"}]}',
            'q1, visibleIf: "q2" is not',
        ),
    ],
)
def test_a_fault_is_named_with_its_place(content, problem):
    with pytest.raises((InvalidFile, InvalidRule), match=problem):
        drafted(content)


@pytest.mark.parametrize("content", [xlsform(ask("integer", "a")), b'{"pages": []}'])
def test_a_form_given_as_data_is_called_a_form(workspace, content):
    workspace.write("form", content)
    assert "it is a form" in workspace.refusal("init form")


def test_a_surveyjs_definition_has_its_validators_and_tables():
    elements = [
        {
            "type": "boolean",
            "name": "adult",
            "isRequired": True,
            "title": {"default": "Adult?", "de": "Erwachsen?"},
        },
        {
            "type": "text",
            "name": "pay",
            "inputType": "number",
            "min": 0,
            "visibleIf": "{adult} = true",
        },
        {
            "type": "checkbox",
            "name": "kit",
            "choices": ["a", "b"],
            "showNoneItem": True,
            "maxSelectedChoices": 1,
        },
        {
            "type": "matrix",
            "name": "likes",
            "rows": ["tea"],
            "columns": [1, 2],
            "eachRowRequired": True,
        },
    ]
    ending = {"type": "complete", "expression": "{adult} = false"}
    pages = [{"elements": elements}, {"elements": [{"type": "rating", "name": "stars"}]}]
    draft = drafted(json.dumps({"pages": pages, "triggers": [ending]}).encode(), "form.json")
    variables = draft["variables"]
    assert checks(draft) == {
        "pay min": "pay >= 0",
        "kit maxSelectedChoices": "count_selected(kit) <= 1",
    }
    assert variables["adult"]["translations"] == {"de": "Erwachsen?"}
    assert (
        variables["pay"]["applicable_if"]
        == variables["stars"]["applicable_if"]
        == 'adult == "true"'
    )
    assert variables["kit"]["levels"] == ["a", "b", "none"] and variables["kit"]["optional"]
    assert (
        variables["likes.tea"]["levels"] == ["1", "2"] and "optional" not in variables["likes.tea"]
    )


def test_a_form_with_a_repeat_is_fitted_with_no_data():
    rows = [ask("integer", "rooms"), row("begin repeat", "people"), ask("integer", "age")]
    model = emendo.local().fit(drafted(xlsform(*rows, row("end repeat"))))
    assert model.spec.group == "_household" and model.spec.variables["rooms"].per == "group"


def test_a_sheet_with_a_far_cell_is_refused_before_it_is_read():
    book = openpyxl.load_workbook(io.BytesIO(xlsform(ask("integer", "a"))))
    book["survey"]["XFD1000000"] = "x"
    book.save(content := io.BytesIO())
    with pytest.raises(InvalidFile, match="column XFD and row 1,000,000"):
        drafted(content.getvalue())


def test_a_member_is_compared_with_another_and_the_entries_are_counted():
    older = "indexed-repeat(${age}, ${people}, .) >= ${age} + 15"
    rows = [ask("integer", "size"), row("begin repeat", "people", repeat_count="${size}")]
    rows += [ask("integer", "age"), row("integer", "mother", constraint=older), row("end repeat")]
    people = [("a", 1, 2, 40, None), ("a", 2, 2, 20, 1), ("b", 1, 2, 30, None), ("b", 2, 2, 20, 1)]
    people += [("c", 1, 1, 30, 2), ("d", 1, 2, 30, None)]
    table = pd.DataFrame(people, columns=["_household", "_member", "size", "age", "mother"])
    (client := emendo.local()).fit(drafted(xlsform(*rows)))
    failed = client.detect("survey", table).table.failed_rules.fillna("")
    assert list(failed) == ["", "", "", *["mother constraint"] * 2, "number of entries in people"]


def test_a_form_and_a_file_of_rules_make_one_draft(workspace):
    workspace.write(
        "form.xlsx", xlsform(ask("integer", "a"), ask("integer", "b", constraint=". > 0"))
    )
    workspace.write("rules.R", "a <= b\n")
    draft = emendo.local().draft(form="form.xlsx", rules="rules.R")
    assert [rule["check"] for rule in draft["rules"]] == ["b > 0", "a <= b"]


def test_surveyctos_dates_are_read(workspace):
    rows = [row("start", "starttime"), ask("date", "born", constraint=". <= today()")]
    data = {"starttime": ["Jan 5, 2021 3:22:10 PM"] * 2, "born": ["Jan 5, 2021", "Jan 6, 2021"]}
    assert list(edited(workspace, rows, data).failed_rules) == ["", "born constraint"]


def mutated(expressions, count, seed):
    """Replace questions, numbers and codes by others or by expressions. Cut a few short."""
    draw, operand = random.Random(seed), re.compile(r"\$?\{[^}]*\}|'[^']*'|\b[0-9.]+")
    others = [*operand.findall(" ".join(expressions)), "1e999", "0", "''", "-1", '"\'"']
    others += [f"({text})" for text in expressions]
    for _ in range(count):
        text = draw.choice(expressions)
        text = operand.sub(lambda old: draw.choice([old[0], draw.choice(others)]), text)
        yield text[: draw.randrange(1, 9)].replace("{", "") if draw.random() < 0.05 else text


def assert_fits(draft):
    assert draft.untranslated and len(draft["rules"]) > 20
    for rule in draft["rules"]:
        rule["severity"] = "soft"  # random rules may contradict each other
    emendo.local().fit(draft | {"steps": []})


@pytest.mark.full
def test_any_xpath_is_translated_or_listed(seed=1):
    texts = list(mutated(cases.XPATH, 150, seed))
    columns = ("constraint", "relevant", "calculation")
    rows = [row("decimal", f"p{k}", **{columns[k % 3]: text}) for k, text in enumerate(texts)]
    assert_fits(drafted(xlsform(*cases.xlsform_rows(), *rows)))


@pytest.mark.full
def test_any_surveyjs_expression_is_translated_or_listed(seed=1):
    probes = [
        {"type": "rating", "name": f"p{k}", "requiredIf" if k % 2 else "visibleIf": text}
        for k, text in enumerate(mutated(cases.SURVEYJS, 100, seed))
    ]
    assert_fits(drafted(json.dumps({"elements": cases.surveyjs_elements() + probes}).encode()))


@pytest.mark.full
def test_a_definition_with_wrong_values_is_read_or_refused(seed=1):
    draw = random.Random(seed)
    keys = ["type", "name", "choices", "rows", "columns", "items", "validators", "title", "min"]
    keys += ["elements", "rateMax", "cellType", "visibleIf", "expression", "valueName", "inputType"]
    values = [None, 0, -1.5, True, "", "x`", "\ud800", [], [None, [1], {}], {"a": 1}, [{"type": 1}]]
    values += [
        "matrix",
        "matrixdropdown",
        "paneldynamic",
        "rating",
        "checkbox",
        "expression",
        10**400,
    ]
    read = 0
    for _ in range(150):
        elements = cases.surveyjs_elements()[4:10]
        draw.choice(elements).update({draw.choice(keys): draw.choice(values) for _ in range(2)})
        try:
            read += bool(drafted(json.dumps({"elements": elements}).encode()).spec.variables)
        except EmendoError as error:
            assert error.message.startswith("form.xlsx")
    assert 20 < read < 150


@pytest.mark.parametrize("path", ["/data/left/score", "../../left/score"])
def test_a_path_tells_questions_of_one_name_apart(path):
    left = [row("begin group", "left"), ask("text", "score"), row("end group")]
    right = [row("begin group", "right"), ask("text", "score")]
    right += [ask("integer", "lens", relevant=f"{path} > 3"), row("end group")]
    variables = drafted(xlsform(*left, *right))["variables"]
    assert "`left/score` > 3" in variables["lens"]["applicable_if"]
    assert variables["left/score"]["type"] == "number" and "right/score" not in variables
