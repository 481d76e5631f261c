"""Expressions and records, for which reference/verdicts.json has each system's own verdicts."""

import random

from tests.authoring.forms.building import row

XPATH = [
    *("${a} > 1", "not(${a} > 1)", "${a} != 2", "${a} = ${b}", "${a} != ${b}", "${a} <= ${x}"),
    *("${a} = ''", "${a} != ''", "${a}", "not(${x})", "${a} = '2'", "-${a} < -1", "${a} = true()"),
    *("${a} + ${b} > 2", "not(${a} + ${b} <= 2)", "${a} - (${b} - ${x}) >= 1", "${a} * ${x} != 3"),
    *("${a} div ${b} > 1", "not(${a} div ${b} <= 1)", "${a} mod 2 = 1", "${a} mod ${b} = -1"),
    *("coalesce(${a}, 0) + coalesce(${b}, 0) > 2", "coalesce(${a}, ${b}) = 2", "1 < ${a} < 3"),
    *("if(${yn} = 'yes', ${a}, ${b}) > 1", "if(${a} > 1, ${yn} = 'no', ${b} = 2)"),
    *("if(${a} > 1, 'big', 'small') = 'small'", "if(${yn} = 'no', '', ${x}) = ''"),
    *("int(${x}) = -2", "round(${x}) = -2", "round(${x} div 4, 1) = 0.4", "abs(${x}) > 2"),
    *("pow(${a}, 2) > 3", "sqrt(${a}) < 2", "min(${a}, ${b}) < 2", "max(${a}, 2) = 2"),
    *("${yn} = 'yes'", "${yn} != 'yes'", "not(selected(${yn}, 'no'))", "${yn} = ${yn2}"),
    *("${yn} != ${yn2}", "${yn} = 'maybe'", "${yn}", "string-length(${yn}) > 2"),
    *("${scale} > 1", "not(${scale} >= 2)", "${scale} = 2", "selected(${scale}, '2')"),
    *("${scale} + ${a} > 3", "${scale} * 2 = 4", "${scale} = ${a}", "${scale} < ${b}"),
    *("selected(${many}, 'well')", "not(selected(${many}, 'well'))", "count-selected(${many}) < 2"),
    *("${many} = 'none'", "${many} != 'piped well'", "${many} = ''", "contains(${many}, 'ell')"),
    *("selected(${many}, if(${yn} = 'yes', 'well', 'piped'))", "number(${yn} = 'yes') + ${a} = 3"),
    *("regex(${text}, '0[0-9]{2}')", "not(regex(${text}, '[a-z]+'))", "regex(${text}, '.*')"),
    *("string-length(${text}) < 3", "substr(${text}, 0, 1) = '0'", "starts-with(${text}, 'a')"),
    *("${text} = 'ab'", "${text} != 'ab'", "substr(${text}, 1) != 'b'", "regex(${a}, '[0-9]{1}')"),
    *("${day} > date('2020-06-01')", "not(${day} <= ${day2})", "${day} = ${day2}"),
    *("${day2} - ${day} > 365", "int((${day2} - ${day}) div 365.25) = 1", "${day} = '2020-02-29'"),
    *("format-date(${day}, '%Y') = 2020", "int(format-date(${day}, '%Y%m%d')) > 20200229"),
    *("decimal-date-time(${day}) > 18400", "date(${day} + 1) = '2020-03-01'"),
    *("${total} > 2", "${total} = ''", "${flag}", "${word} = 'low'", "${later} != 2"),
    *("count(${member}) > 1", "sum(${age}) >= 30", "not(max(${age}) > 20)", "min(${age}) = 5"),
    *("count(${member}[age > 10]) = 1", "sum(${adult}) = 1", "count(${age}[. = 30]) > 0"),
    *(
        "indexed-repeat(${age}, ${member}, 2) = 30",
        "indexed-repeat(${lives}, ${member}, 1) != 'no'",
    ),
]
SURVEYJS = [
    *("{a} > 1", "!({a} > 1)", "{a} <> 2", "{a} = {b}", "{a} <= {x}", "{a} >= 0", "{a} = 0"),
    *(
        "{a} empty",
        "{A} notempty",
        "{many} = 'well'",
        "{a} + {b} > 2",
        "{a} - {b} * 2 < 1",
        "{a} / {b} > 1",
    ),
    *("{a} % 2 = 1", "{a} ^ 2 greater 3", "sum({a}, {b}, {x}) = 3", "iif({a} > 1, {b}, 5) = 5"),
    *("{yn} = 'YES'", "{yn} != yes", "{yn} = {yn2}", "{yn} anyof ['no', 'maybe']", "{yn} = ['no']"),
    *(
        "{yn} contains 'e'",
        "{yn} notcontains 'e'",
        "{scale} > 1",
        "{scale} = '2'",
        "{scale} + 1 = 1",
    ),
    *("{scale} anyof [1, 3]", "{many} contains 'well'", "{many} notcontains 'well'"),
    *(
        "{many} anyof ['well', 'none']",
        "{many} allof ['well', 'piped']",
        "{many} = ['well', 'piped']",
    ),
    *("{many} empty or {a} = 2 and {b} = 2", "{many.length} < 2", "{many.length} = 0"),
    *(
        "{text} = 'AB'",
        "{text} contains 'b'",
        "{text} notempty && !({a} = 2)",
        "{a} = 2 || {b} <> 2",
    ),
    *("{day} > '2020-06-01'", "{day} <= {day2}", "{total} > 2", "{a} < {b} = true"),
    *("sumInArray({member}, 'age') >= 30", "countInArray({member}, 'age') = 1"),
    "maxInArray({member}, 'age') > 20",
]
_ANSWERS = {
    **dict.fromkeys(("a", "b"), ("-3", "0", "1", "2", "3")),
    **dict.fromkeys(("yn", "yn2"), ("yes", "no")),
    **dict.fromkeys(("day", "day2"), ("2019-01-31", "2020-02-29", "2021-03-01")),
    "x": ("-2.5", "0", "1.5", "3"),
    "scale": ("1", "2", "3", "-9"),
    "many": ("piped well", "well", "none", "piped truck"),
    "text": ("ab", "012", "0123", "abc"),
}


def records():
    """A third of the answers are blank. A record's `member` is a list of entries."""
    draw, found = random.Random(1), []
    for _ in range(60):
        record = {
            name: draw.choice(codes) for name, codes in _ANSWERS.items() if draw.random() < 0.7
        }
        record["member"] = [
            {"age": draw.choice(["5", "30", "30", ""]), "lives": draw.choice(["yes", "no", ""])}
            for _ in range(draw.randrange(4))
        ]
        found.append(record)
    return found


def xlsform_rows(required="no"):
    kinds = {"a": "integer", "b": "integer", "x": "decimal", "text": "text"}
    kinds |= {"yn": "select_one yn", "yn2": "select_one yn", "scale": "select_one scale"}
    kinds |= {"many": "select_multiple source", "day": "date", "day2": "date"}
    return [
        *(row(kind, name, required=required) for name, kind in kinds.items()),
        row("calculate", "total", calculation="${a} + ${b}"),
        row("calculate", "flag", calculation="${a} > 1 or ${yn} = 'no'"),
        row("calculate", "word", calculation="if(${x} > 1, 'high', 'low')"),
        row("calculate", "later", calculation="${a} * 2", relevant="${yn} != 'no'"),
        row("begin repeat", "member"),
        row("integer", "age", required=required),
        row("select_one yn", "lives", required=required),
        row("calculate", "adult", calculation="if(${age} >= 18, 1, 0)"),
        row("end repeat"),
    ]


def surveyjs_elements():
    inputs = {"a": "number", "b": "number", "x": "number", "day": "date", "day2": "date"}
    lists = {"yn": ["yes", "no"], "yn2": ["yes", "no"], "scale": [1, 2, 3, -9]}
    age = {"type": "text", "name": "age", "inputType": "number"}
    return [
        *({"type": "text", "name": name, "inputType": kind} for name, kind in inputs.items()),
        *({"type": "radiogroup", "name": name, "choices": codes} for name, codes in lists.items()),
        {"type": "checkbox", "name": "many", "choices": ["piped", "well", "truck", "none"]},
        {"type": "text", "name": "text"},
        {"type": "expression", "name": "total", "expression": "{a} + {b}"},
        {"type": "paneldynamic", "name": "member", "templateElements": [age]},
    ]
