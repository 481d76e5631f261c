import pytest

from emendo_client.errors import CannotFit, InvalidSpec, InvalidTable
from tests.editing.surveys import TREE, firms
from tests.support import detect, fit, impute, spec_for

FIRMS = firms(60)
STEP = {"targets": ["sales"], "covariates": ["size"], **TREE}


@pytest.mark.parametrize(
    ("change", "problem"),
    [
        ({"targets": ["sale"]}, r'steps\[0\].targets: "sale" is not .* Did you mean "sales"'),
        ({"targets": []}, "at least one target"),
        ({"targets": ["sales", "region"]}, 'cannot take the category "region". Use one of joint'),
        ({"targets": ["region"]}, 'robust_tree: It cannot take the category "region"'),
        ({"covariates": ["sales"]}, "also a target"),
        ({"covariates": ["size", "size"]}, "listed twice"),
        ({"covariates": ["id"]}, '"id" is not among the variables'),
        ({"transform": "logs"}, 'Did you mean "log"'),
        ({"imputation": "mode"}, '"mode" is not one of mean, donor'),
        ({"by": ["size"]}, '"size" is a number'),
        ({"by": ["region", ["region"]]}, "a list of names, or a list of such lists"),
        ({"min_class_size": 3}, "no effect without `by`"),
        ({"where": "size <"}, r"steps\[0\].where"),
    ],
)
def test_a_faulty_step_is_refused_by_name(change, problem):
    with pytest.raises(InvalidSpec, match=problem):
        fit(spec_for(FIRMS, STEP | change), FIRMS)


@pytest.mark.parametrize(
    ("variables", "problem"),
    [
        ({"sales": {"type": "numeric"}}, 'Did you mean "number"'),
        ({"sales": {"levels": ["1"]}}, "variables.sales.levels: It has no effect"),
        ({"sales": {"type": "integer", "minimum": 1.2, "maximum": 1.8}}, "No value lies between"),
        ({"sales": {"missing_codes": ["-9"], "not_applicable_codes": ["-9"]}}, "listed twice"),
        ({"sales": {"previous": "region"}}, "of the same type"),
        ({"region": {"type": "ordinal"}}, "needs its levels, from lowest to highest"),
        ({"sales_status": {"type": "category"}}, "emendo writes a column of that name"),
        (
            {"sales": {"applicable_if": "goods > 0"}, "goods": {"applicable_if": "sales > 0"}},
            "circular: (goods needs sales needs goods|sales needs goods needs sales)",
        ),
    ],
)
def test_a_faulty_variable_is_refused_by_name(variables, problem):
    with pytest.raises(InvalidSpec, match=problem):
        fit(spec_for(FIRMS, STEP, variables=variables), FIRMS)


@pytest.mark.parametrize(
    ("messages", "problem"),
    [
        ({"fr": {"to_high": "x"}}, 'Did you mean "too_high"'),
        ({"fr": {"too_high": "{valeur}"}}, "{valeur} is not one of"),
        ({"too_high": "x"}, "under a language tag"),
    ],
)
def test_a_faulty_message_is_refused(messages, problem):
    with pytest.raises(InvalidSpec, match=problem):
        fit(spec_for(FIRMS, STEP, messages=messages), FIRMS)


def test_a_target_with_no_values_is_refused_unless_it_is_a_new_question():
    empty = FIRMS.assign(sales=float("nan"))
    with pytest.raises(CannotFit, match='"sales" has no reported value'):
        fit(spec_for(empty, STEP), empty)
    spec = spec_for(empty, STEP, variables={"sales": {"allow_empty": True}})
    model = fit(spec, empty.drop(columns="sales"))
    assert detect(model, FIRMS)["sales_flag"].sum() == 0
    assert set(impute(model, empty)["sales_status"]) == {"unresolved"}


@pytest.mark.parametrize(
    ("frame", "problem"),
    [
        (FIRMS.iloc[:0], "no records"),
        (FIRMS.iloc[[0, 1, 0]], 'the id "F0000" is also that of row 1'),
        (FIRMS.drop(columns="size"), 'no column "size"'),
    ],
)
def test_a_faulty_table_is_refused_at_fit_and_afterwards(frame, problem):
    spec = spec_for(FIRMS, STEP)
    with pytest.raises(InvalidTable, match=problem):
        fit(spec, frame)
    with pytest.raises(InvalidTable, match=problem):
        detect(fit(spec, FIRMS), frame)
