import numpy as np
import pytest

from emendo.records.codes import in_natural_order
from emendo.records.ids import hash_id, hash_ids, id_texts, refuse_repeated_ids
from emendo.records.numbers import design_weights
from emendo.records.states import State
from emendo.records.table import Table, Texts
from emendo.records.variables import UNSEEN, Kind, Variable
from emendo_client.errors import InvalidTable, InvalidValue

INCOME = Variable("x", Kind.NUMBER, missing_codes=("-9", "n/a"), not_applicable_codes=("-8",))


def texts(*cells):
    return Table({"x": Texts.of(cells)})


def test_codes_match_as_text_and_as_numbers():
    values, states = INCOME.type.read_column(texts("12.5", " +1e3 ", "-9.0", "n/a", "", "-8", "0"))
    np.testing.assert_array_equal(values, [12.5, 1000, *[np.nan] * 4, 0])
    assert [State(s).name for s in states[2:]] == [*["MISSING"] * 3, "NOT_APPLICABLE", "REPORTED"]


@pytest.mark.parametrize(
    "cell", ["twelve", "inf", "nan", "1,234", "1_0", "0x10", "1e999", "\u0661"]
)
def test_a_cell_that_is_no_plain_number_is_refused_with_its_place(cell):
    with pytest.raises(InvalidValue, match="row 2, x: "):
        INCOME.type.read_column(texts("1", cell))


def test_an_integer_variable_refuses_a_fraction():
    with pytest.raises(InvalidValue, match=r"row 102, x: -2\.5 is not a whole number"):
        Variable("x", Kind.INTEGER).type.read_column(Table({"x": np.array([1, -2.5])}, 100))


@pytest.mark.parametrize(("weight", "problem"), [(np.nan, "empty"), (-1, "negative")])
def test_a_bad_design_weight_is_refused_by_row(weight, problem):
    with pytest.raises(InvalidValue, match=f"row 2, x: .*{problem}"):
        design_weights(Table({"x": np.array([1.0, weight])}), "x")


def test_look_alike_codes_stay_apart():
    levels = ("01", "1", "NA", "None", "1E3")
    book = Variable("x", Kind.CATEGORY, levels).type
    values, _ = book.read_column(texts(*levels, "1000"), "x")
    assert values.tolist() == [0, 1, 2, 3, 4, UNSEEN]


def test_a_number_finds_its_code_only_if_one_code_has_that_value():
    book = Variable("x", Kind.CATEGORY, ("01", "02", "002")).type
    assert book.read_column(Table({"x": np.array([1.0, 2.0])}), "x")[0].tolist() == [0, UNSEEN]


def test_codes_in_digits_sort_by_value():
    assert in_natural_order(["10", "9", "2"]) == ("2", "9", "10")


def test_an_id_hashes_by_splitmix_over_its_bytes_alone_and_in_a_column():
    def expected(text, key=0):
        for byte in text.encode():
            key = ((key ^ byte) + 0x9E3779B97F4A7C15) % 2**64
            key = (key ^ key >> 30) * 0xBF58476D1CE4E5B9 % 2**64
            key = (key ^ key >> 27) * 0x94D049BB133111EB % 2**64
            key ^= key >> 31
        return key

    ids = ["1", "01", "é", "12345678901234567890"]
    assert hash_ids(ids).tolist() == [hash_id(i) for i in ids] == [expected(i) for i in ids]


def test_an_id_that_a_double_has_rounded_is_refused():
    with pytest.raises(InvalidValue, match="Send it as text"):
        id_texts(Table({"x": np.array([1e19])}), ["x"])


def test_equal_hashes_are_refused_only_if_the_ids_are_equal():
    keys = np.zeros(3, np.uint64)
    refuse_repeated_ids(keys, ["x"], lambda: [texts("a", "b"), texts("c")])
    with pytest.raises(InvalidTable, match='row 3, x: the id "a" is also that of row 1'):
        refuse_repeated_ids(keys, ["x"], lambda: [texts("a", "b"), texts("a")])


def test_a_code_is_found_as_other_programs_spell_it_unless_that_is_a_code_too():
    book = Variable("x", Kind.CATEGORY, ("47", "5.0", "True", "Süd", "1", "1.0")).type
    cells = texts("47.0", "5", "TRUE", " Su\u0308d ", "1", "1.0", "1.00", "047", "süd")
    assert book.read_column(cells, "x")[0].tolist() == [0, 1, 2, 3, 4, 5, *[UNSEEN] * 3]


def test_a_word_among_weights_gets_no_advice_on_codes_that_a_weight_cannot_have():
    with pytest.raises(InvalidValue, match=r'"n/a" is not a number\. Correct it'):
        design_weights(texts("1", "n/a"), "x")
