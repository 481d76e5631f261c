import numpy as np

from emendo.methods.design_matrix import UNKNOWN, Form, Term, lay_out

X = np.random.default_rng(0).normal(size=(60, 2))


def laid_out(*columns, levels=None):
    terms = tuple(Term(s, (levels or {}).get(s, 0)) for s in range(len(columns)))
    return lay_out(Form(0, terms), np.column_stack(columns), np.ones(len(columns[0]), bool))


def test_constant_collinear_and_empty_covariates_are_dropped():
    a, b = X.T
    layout = laid_out(a, np.full(60, 0.1), b, 3 * a - b + 7, np.full(60, np.nan))
    assert sorted(layout.design.dropped) == [1, 3, 4]
    assert (layout.design.width, len(layout.rows)) == (3, 60)


def test_one_wild_record_does_not_make_two_covariates_collinear():
    wild = np.vstack([X, [1e12, 1e12]])
    assert laid_out(*wild.T).design.dropped == ()


def test_nested_categories_keep_only_the_effects_that_can_be_told_apart():
    district = np.arange(60.0) % 6
    assert laid_out(district // 2, district, levels={0: 3, 1: 6}).design.width == 6


def test_a_rare_level_is_treated_as_unseen():
    codes = np.r_[np.arange(59) % 2, 2.0]
    layout = laid_out(codes, levels={0: 3})
    assert layout.design.columns[0][2] == UNKNOWN
    assert (layout.design.pooled, len(layout.rows)) == ((0,), 59)


def test_an_id_is_dropped_and_costs_no_record():
    layout = laid_out(X[:, 0], np.arange(60.0), levels={1: 60})
    assert (layout.design.dropped, len(layout.rows)) == ((1,), 60)


def test_a_fit_needs_twice_as_many_records_as_parameters():
    assert laid_out(*X[:5].T) is None
    assert laid_out(*X[:6].T).design.width == 3
