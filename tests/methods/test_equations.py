import numpy as np
import pytest
from scipy import stats

from emendo.methods.design_matrix import Form, Term, lay_out
from emendo.methods.equations import Chains, Equation, original_mean
from emendo.methods.least_squares import solve
from emendo.methods.transforms import Transform, inverse


@pytest.mark.parametrize("missing", [[], [0], [1], [0, 2], [0, 1, 2]])
def test_a_record_that_lacks_covariates_gets_the_regression_on_the_others(missing):
    random = np.random.default_rng(0)
    x = random.normal(size=(300, 3)) + 2 * random.normal(size=(300, 1))
    y = x @ [1.0, 2, -0.5] + random.normal(size=300)
    layout = lay_out(Form(0, (Term(0), Term(1), Term(2))), x, np.ones(300, bool))
    coefficients = solve(layout.matrix, y[:, None], np.ones(300))[0][:, 0]
    chains = Chains.of([[Equation.of(layout, coefficients, 1.0, np.ones(300))]], 3)
    others = np.column_stack([np.ones(300), np.delete(x, missing, axis=1)])
    x[:, missing] = np.nan
    assert chains.means(x)[:, 0] == pytest.approx(others @ np.linalg.lstsq(others, y)[0])


@pytest.mark.parametrize("transform", Transform)
def test_the_mean_on_the_original_scale_is_the_integral(transform):
    centre = 6.0 if transform is Transform.SQRT else -0.4
    errors = stats.norm(centre, 0.8)
    expected = errors.expect(lambda z: inverse(z, transform.value), lb=centre - 9, ub=centre + 9)
    assert original_mean(centre, 0.64, transform.value) == pytest.approx(expected)
