import numpy as np
import pytest

from emendo.methods.automatic import model as m
from emendo.methods.automatic.known_errors import KnownErrors
from tests.simulated_surveys import NO_MISTAKES, Firms, simulate
from tests.support import detect, fit

NONE = np.nan


def power(exponent, padded=False):
    return m.POWER + m.EXPONENTS.index(exponent, 0 if padded else m.PADDED)


@pytest.mark.parametrize(
    ("answer", "kind"),
    [
        (4512000, power(3, padded=True)),
        (45127, power(1)),
        (45, power(-2)),
        (-4512, m.SIGN),
        (0, m.ZERO),
        (5412, m.DIGIT),
        (9512, m.DIGIT),
        (4800, m.SMALL),
        (170000, m.GROSS),
    ],
)
def test_a_correction_is_counted_as_its_kind_of_error(answer, kind):
    known = KnownErrors.of(np.array([[4512.0, 80, 9]]), np.array([[answer, NONE, NONE]]))
    assert np.argwhere(known.kinds).tolist() == [[0, kind]] and not known.units.any()


def test_errors_of_several_answers_count_as_a_unit_or_a_swap():
    true = np.array([[45.0, 80, 9], [45, 80, 9], [NONE, 0, 9]])
    known = KnownErrors.of(true, np.array([[45e3, 80e3, NONE], [80, 45, NONE], [7, 55, NONE]]))
    assert known.units[m.UNITS.index(3)].tolist() == [1, 1] == [known.units[:, 0].sum(), 1]
    counted = [[0, m.GROSS], [0, m.SWAP], [1, m.GROSS], [1, m.SWAP], [2, m.EXEMPT]]
    assert np.argwhere(known.kinds).tolist() == counted


def scores(survey, training, probe):
    return detect(fit(survey.spec(), training), probe)["item5_score"]


def test_corrections_teach_an_error_that_the_corrected_file_no_longer_shows():
    survey = simulate(Firms(records=400, zeros=0), NO_MISTAKES, 1)
    clean, phoned = survey.raw, survey.raw.index < 40
    probe = clean[~phoned].assign(item5=clean.item5 * 10)
    taught = clean.assign(item5_status=np.where(phoned, "manual", ""))
    before = scores(survey, taught, probe)
    after = scores(survey, taught.assign(item5_reported=(clean.item5 * 10).where(phoned)), probe)
    assert (before > 0.5).mean() < 0.5 < (after > 0.5).mean()


@pytest.mark.full
def test_confirmations_teach_that_such_values_occur():
    survey = simulate(Firms(records=400, zeros=0), NO_MISTAKES, 1)
    raw = survey.raw.copy()
    raw.loc[:4, "item5"] = (raw.item5[:5] * 100).round()
    taught = raw.assign(item5_status=np.where(raw.index < 4, "confirmed", ""))
    before, after = (scores(survey, each, raw[4:5]).item() for each in (raw, taught))
    assert after < 0.75 < before  # the least at which a value is replaced without more evidence
