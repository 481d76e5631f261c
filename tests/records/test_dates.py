from datetime import date

import pandas as pd
import pytest

from emendo_client.errors import InvalidSpec, InvalidValue
from emendo_client.specs import load_spec
from emendo_client.v1.spec_pb2 import Spec
from tests import support
from tests.interviews import edit


def model_with(**options):
    return support.fit({"name": "m", "variables": {"born": {"type": "date", **options}}})


@pytest.mark.parametrize(
    ("date_format", "cell"),
    [
        (None, "2020-03-04"),
        (None, " 2020-03-04T23:30:00.000-05:00"),
        (None, "2020-03-04 0:00:00"),
        ("DD/MM/YYYY", "4/3/2020"),
        ("DD/MM/YYYY", "2020-03-04"),
        ("MM/DD/YYYY", "03/04/2020 10:15"),
        ("DDMMMYYYY", "04mar2020"),
        ("YYYYMMDD", 20200304.0),
        ("DDMMYYYY", 4032020.0),
    ],
)
def test_a_date_is_read_as_it_is_written(date_format, cell):
    (kind,) = model_with(date_format=date_format).schema.types
    assert kind.read(cell) == (date(2020, 3, 4).toordinal(), 0)


@pytest.mark.parametrize(
    ("cell", "said"),
    [
        ("2021-02-29", "is a date that does not exist"),
        ("03/04/2020", 'could be 03 Apr 2020 or 04 Mar 2020. Set date_format to "DD/MM/YYYY" or'),
        ("31.12.2020", 'Set date_format to "DD.MM.YYYY".'),
        ("31/12/20", "is not a date written as YYYY-MM-DD"),
        ("2020-03-04 25:00", "does not exist"),
        ("44196", "is not a date"),
    ],
)
def test_a_file_with_an_unreadable_date_is_refused_at_its_row(cell, said):
    with pytest.raises(InvalidValue, match=r"^row 2, born: ") as refusal:
        support.impute(model_with(), pd.DataFrame({"born": ["2020-01-01", cell]}))
    assert said in refusal.value.message


def test_a_missing_code_may_be_a_number_or_a_date_in_any_form():
    model = model_with(date_format="DD/MM/YYYY", missing_codes=["-9", "01/01/1900"])
    cells = ["-9.0", "1900-01-01", "1/1/1900", "02/01/1900"]
    edited = support.impute(model, pd.DataFrame({"born": cells}))
    assert list(edited.born_status) == ["unresolved"] * 3 + ["reported"]


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"earliest": "2020-02-30"}, "earliest"),
        ({"earliest": "2021-01-01", "latest": "2020-01-01"}, "after the latest"),
        ({"minimum": 1900}, "earliest and latest"),
        ({"date_format": "DD/MM/YY"}, "YYYY, MM or MMM, and DD"),
        ({"levels": ["a"]}, "no effect"),
    ],
)
def test_impossible_options_are_refused(options, said):
    with pytest.raises(InvalidSpec, match=said):
        model_with(**options)


def test_a_date_given_as_a_minimum_is_pointed_to_earliest():
    with pytest.raises(InvalidSpec, match="earliest and latest"):
        load_spec({"variables": {"born": {"type": "date", "minimum": date(1900, 1, 1)}}}, Spec)


def test_an_interview_gets_a_hint_and_sees_dates_in_the_specs_format():
    model = model_with(date_format="DD/MM/YYYY", latest="2020-12-31")

    def field(answer):
        return edit(model, {"born": answer})["fields"]["born"]

    assert (field("31/12/2020")["flagged"], field("31/12/2020")["suggested"]) == (
        False,
        "2020-12-31",
    )
    assert field("30/02/2020")["message"] == (
        '"30/02/2020" is not a valid answer for born. Type a date that exists, like 31/12/1999.'
    )
    assert field("2021-01-01")["message"].startswith('"01/01/2021" is not a valid answer')
    assert field("25.12.2020")["meant"] == "2020-12-25"
    assert field("25.12.2020")["message"].endswith("Did you mean 25/12/2020?")
    assert "meant" not in field("03.04.2020")
    assert field(["2020-01-01"])["reason"] == field(5)["reason"] == "invalid"
