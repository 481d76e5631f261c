import numpy as np
import pandas as pd
import pytest

import emendo
from emendo_client.errors import InvalidSpec, InvalidTable, InvalidValue
from tests.support import detect, fit, impute, load, spec_for

TREE = {"targets": ["turnover"], "covariates": ["register"], "robust_tree": {"threshold": 0.1}}
MARITAL = {"targets": ["marital"], "covariates": ["age"], "classification_tree": {"leaves": 4}}


@pytest.fixture(scope="module")
def client():
    with emendo.local() as client:
        yield client


@pytest.fixture(scope="module")
def firms():
    raw, true = (load(f"businesses-{kind}").iloc[:1500] for kind in ("raw", "true"))
    raw = raw[["id", "register", "turnover"]].assign(weight=1.0 + np.arange(1500) % 7)
    return raw, true[["id", "turnover"]], spec_for(raw, TREE, weight="weight")


@pytest.fixture(scope="module")
def persons():
    columns = ["id", "age", "marital"]
    raw, true = (load(f"persons-{kind}")[columns].iloc[:2000] for kind in ("raw", "true"))
    return raw, true


def test_scores_are_those_of_detect_and_impute_whatever_the_true_file_s_order(client, firms):
    raw, true, spec = firms
    shuffled = load("businesses-true").sample(frac=1, random_state=1)
    (scores,) = client.evaluate(spec, raw, shuffled).evaluations[0].variables
    model, truth = fit(spec, raw), true["turnover"]
    flagged, edited = detect(model, raw)["turnover_flag"] == 1, impute(model, raw, True)["turnover"]
    gaps = raw["turnover"].isna()
    wrong = ~gaps & (raw["turnover"] != truth)
    assert scores.detection.r1 == pytest.approx(flagged[wrong].mean())
    assert scores.detection.r2 == pytest.approx(1 - wrong[flagged].mean())
    assert scores.best_threshold.score >= max(each.score for each in scores.by_threshold)
    kinds = {"gaps": gaps, "errors": flagged & wrong, "true_outliers": flagged & ~wrong}
    assert [score.cells for score in scores.imputation] == list(kinds)
    for score in scores.imputation:
        imputed, real = edited[kinds[score.cells]], truth[kinds[score.cells]]
        assert score.relative_difference == pytest.approx(imputed.mean() / real.mean() - 1)
        assert score.correlation == pytest.approx(imputed.corr(real))
    weights = raw["weight"]
    assert scores.total.edited_error == pytest.approx(weights @ edited / (weights @ truth) - 1)


def test_pairs_of_true_and_edited_values_come_only_on_request(client, firms):
    raw, true, spec = firms
    assert not client.evaluate(spec, raw, true).evaluations[0].variables[0].points
    (scores,) = client.evaluate(spec, raw, true, points=True).evaluations[0].variables
    edited, truth = impute(fit(spec, raw), raw, True)["turnover"], true["turnover"]
    given = [
        p for kind in scores.points for p in zip(kind.true_values, kind.edited_values, strict=True)
    ]
    shown = (raw["turnover"] != truth) | (raw["turnover"] != edited)
    assert sorted(given) == sorted(zip(truth[shown], edited[shown], strict=True))


def test_an_unknown_true_value_is_left_out_and_kept_flags_stay_in_the_total(client, firms):
    raw, true, spec = firms
    some = true.assign(turnover=true["turnover"].where(raw["turnover"] > 500))
    (scores,) = client.evaluate(spec, raw, some, keep_flagged=True).evaluations[0].variables
    known = raw[raw["turnover"] > 500]
    assert scores.total.edited == scores.total.reported == known["weight"] @ known["turnover"]
    assert not scores.imputation


def test_categories_get_their_cross_table_and_the_gain_over_no_tree(client, persons):
    raw, true = persons
    true = true.copy()
    gaps = raw["marital"].isna() & true["marital"].notna()
    true.loc[gaps.idxmax(), "marital"] = "Only in the truth"
    spec = spec_for(raw, {**MARITAL, "imputation": "mode"})
    score = client.evaluate(spec, raw, true).evaluations[0].variables[0].categories
    imputed, real = impute(fit(spec, raw), raw)["marital"][gaps], true["marital"][gaps]
    codes = [row.code for row in score.codes]
    table = pd.crosstab(real, imputed).reindex(index=codes, columns=codes, fill_value=0)
    assert [list(row.imputed_as) for row in score.codes] == table.to_numpy().tolist()
    right, by_mode = (imputed == real).mean(), (real == raw["marital"].mode()[0]).mean()
    assert score.count == gaps.sum() and score.misclassified == pytest.approx(1 - right)
    assert score.gain == pytest.approx(right / by_mode - 1)
    assert not score.distribution_preserved


def test_masking_shows_that_the_mode_is_biased_and_a_draw_is_not(client, persons):
    raw, _ = persons
    specs = [spec_for(raw, {**MARITAL, "imputation": name}) for name in ("mode", "probability")]
    result = client.evaluate(specs, raw, masking={"repeats": 25})
    mode, draw = (evaluation.variables[0] for evaluation in result.evaluations)
    complete, rate = raw["marital"].dropna(), raw["marital"].isna().mean()
    assert {e.code: e.truth for e in draw.estimates} == complete.value_counts().to_dict()
    assert mode.categories.count == draw.categories.count
    assert draw.categories.count == pytest.approx(25 * rate * len(complete), rel=0.06)
    assert max(abs(e.standardised_bias) for e in draw.estimates) < 0.7
    assert np.mean([e.coverage for e in draw.estimates]) > 0.87
    married = next(e for e in mode.estimates if e.code == "Married")
    assert married.standardised_bias > 3 and married.empirical_coverage < 0.1


def test_masking_is_seeded_and_does_not_take_errors_for_the_truth(client, firms):
    raw, true, spec = firms

    def total(truth=None, seed=0, **options):
        result = client.evaluate(spec, raw, truth, masking={"repeats": 2, "seed": seed}, **options)
        return result.evaluations[0].variables[0].estimates[0]

    real = raw["weight"] @ true["turnover"]
    assert total() == total() != total(seed=1)
    assert total().truth < real == total(true).truth < total(keep_flagged=True).truth / 2


def test_several_imputations_give_a_total_its_coverage(client):
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"id": np.arange(300), "y": rng.normal(100, 10, 300)})
    step = {"targets": ["y"], "robust_tree": {"threshold": 0.01}, "imputation": "donor"}
    masking = {"repeats": 40, "rate": 0.3, "imputations": 5}
    result = client.evaluate(spec_for(data, step), data, masking=masking)
    (total,) = result.evaluations[0].variables[0].estimates
    assert total.coverage >= 0.85 and 0.5 < total.estimated_variance / total.variance < 2


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        (lambda true: true.drop(4), InvalidTable, 'row 5, id: the true file has no .* "B0005"'),
        (lambda true: pd.concat([true, true[:1]]), InvalidTable, "The true file: row 1501"),
        (lambda true: true.assign(turnover="x"), InvalidValue, "The true file: row 1, turnover"),
        (lambda true: true[["id"]], InvalidTable, "no values of turnover"),
    ],
)
def test_a_faulty_true_file_is_refused(client, firms, change, error, message):
    raw, true, spec = firms
    with pytest.raises(error, match=message):
        client.evaluate(spec, raw, change(true))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"thresholds": [0.1]}, "thresholds: It has no effect"),
        ({"masking": {"repeats": 0}}, "masking.repeats"),
        ({"masking": {"variables": ["turnovre"]}}, 'mean "turnover"'),
        ({}, "no gaps to replay"),
    ],
)
def test_a_faulty_option_is_refused_by_name(client, firms, options, message):
    raw, _, spec = firms
    with pytest.raises(InvalidSpec, match=message):
        client.evaluate(spec, raw.dropna(), **options)


def test_the_spec_at_fault_is_named(client, firms):
    raw, true, spec = firms
    faulty = {**spec, "name": "other", "steps": [{**TREE, "transform": "ln"}]}
    with pytest.raises(InvalidSpec, match=r'Spec 2 \("other"\): steps\[0\].transform'):
        client.evaluate([spec, faulty], raw, true)
