import pytest

from tests.steps.imputers.firms import firms
from tests.support import detect, fit, impute, spec_for


@pytest.mark.parametrize("method", ["robust_tree", "robust_regression", "forward_search"])
@pytest.mark.parametrize(("transform", "flag"), [("auto", 1), ("log", 0)])
def test_a_new_negative_value_is_flagged_unless_the_spec_chose_the_scale(method, transform, flag):
    frame = firms(90)
    step = {"targets": ["y"], "covariates": ["x"], "transform": transform, method: {}}
    model, new = fit(spec_for(frame, step), frame), frame[:2].assign(y=frame.y[:2] * [-1, 1])
    found = detect(model, new)
    assert found.y_flag.tolist() == [flag, 0]
    assert (found.y_weight[0], found.y_note[0]) == ((0, "") if flag else (1, "outside_transform"))
    assert (impute(model, new, replace_flagged=True).y[0] > 0) == flag
