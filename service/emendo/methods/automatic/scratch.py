"""Scratch buffers for judging one record: a `Case` for the record, and a `Cell` for each answer.

They are structured arrays, which compiled code passes as bare pointers. Sizes are on the log scale.
"""

from typing import Any, TypeAlias

import numpy as np

from emendo.methods.automatic.model import KINDS, MARGINAL_POINTS, PADDED, TAIL_COUNT, UNITS

MOST_NODES, PEAKS = 112, 5

Case: TypeAlias = Any
Cell: TypeAlias = Any
Cells: TypeAlias = Any
Gap: TypeAlias = Any
Gaps: TypeAlias = Any
Blame: TypeAlias = Any

CASE = np.dtype(
    [
        ("size_tail", "f8"),  # as in `Priors`
        ("negligible", "f8"),
        ("usual_scale", "f8"),  # of the factor
        ("usual_blur", "f8"),  # the share of its variance that unknown covariates add
        ("atypical", "i8"),  # whether the covariates are set aside, in the case under study
        ("scale", "f8"),
        ("blur", "f8"),
        ("unit", "f8"),  # the power of ten under study
        ("padding", "f8", PADDED),  # the power of an answer's evidence from 1, 2 or 3 last zeros
        ("evidence", "f8"),  # the log likelihood of the answers in that unit
        ("sorted", "i8"),  # whether each answer is known to be in that unit, or exempt
        ("nodes", "i8"),
        ("node", "f8", MOST_NODES),  # the values of the factor over which it is integrated
        ("prior", "f8", MOST_NODES),  # the factor's density
        ("posterior", "f8", MOST_NODES),
        ("tail_density", "f8", MOST_NODES),  # of one answer
        ("cavity", "f8", MOST_NODES),  # the posterior without some answer
        ("first", "i8"),  # the range of nodes outside which that is negligible
        ("last", "i8"),
        ("cavity_mean", "f8"),
        ("cavity_variance", "f8"),
        ("peak", "f8", PEAKS),  # where the nodes must be dense, and how dense
        ("peak_width", "f8", PEAKS),
        ("chance", "f8", len(UNITS)),  # of each unit
        ("padded", "f8", len(UNITS)),  # the chance, given the unit, that zeros were just added
    ]
)

CELL = np.dtype(
    [
        # From `Model.items`.
        ("item", "i8"),
        ("step", "f8"),  # the item's last decimal place
        ("ceiling", "f8"),  # true values beyond it are ever rarer
        ("correction_ceiling", "f8"),
        ("thinning", "f8"),
        ("abstains", "i8"),
        ("exception_rate", "f8"),
        ("tails", "f8", 2 * TAIL_COUNT),  # the density of each at its start
        ("marginal_start", "f8"),
        ("marginal_step", "f8"),
        ("marginal", "f8", MARGINAL_POINTS),
        # The answer, and what the covariates and the previous value lead one to expect of it.
        ("reported", "f8"),
        ("log_size", "f8"),
        ("trusted", "i8"),
        ("digits", "i8"),
        ("zeros", "i8"),
        ("usual_mean", "f8"),
        ("usual_scale", "f8"),
        ("usual_spread", "f8"),  # the same with the factor's part
        ("zero", "f8"),  # the chance of a true zero
        ("negative", "f8"),
        ("doubt", "f8"),  # the chance that the previous value was misread, and what follows then
        ("rival_mean", "f8"),
        ("rival_scale", "f8"),
        # In the unit under study. Each kind has a prior weight, and implies a residual and a scale.
        ("mean", "f8"),
        ("scale", "f8"),
        ("loading", "f8"),
        ("own_ceiling", "f8"),  # for a value no larger than the one reported
        ("exempt", "i8"),  # the answer is in the right unit, whatever the record's
        ("value", "f8"),
        ("noise", "f8"),  # from rounding
        ("weight", "f8", KINDS),
        ("offset", "f8", KINDS),
        ("width", "f8", KINDS),
        ("tail_weight", "f8"),  # of a true answer in the tails
        ("unrelated", "f8"),  # the density of a true answer that ignores the rest of the record
        ("likelihood", "f8", MOST_NODES),
        # The parts of the likelihood, which are needed again when each kind is weighed.
        ("tail_density", "f8", MOST_NODES),
        ("pooled", "f8", KINDS),  # the weight of all the kinds that imply this one's residual
        ("far", "i8", KINDS),  # whether the kind was left out, and has no densities
        ("density", "f8", (KINDS, MOST_NODES)),
        # Given the other answers.
        ("centre", "f8"),
        ("spread", "f8"),  # the part of the centre's uncertainty that the factor leaves
        ("narrowing", "f8"),  # of the uncertainty, by the partner's answer
        ("right", "f8"),  # the density of the answer, if it is right
        ("share", "f8", KINDS),  # each kind's odds against that
        ("exception", "f8"),  # the same for a true answer that is an exception
        ("odds", "f8"),  # their sum over the errors
        ("lone_odds", "f8"),  # that sum before adjusting for the partner
        # Given the balances too.
        ("coefficient", "f8"),  # in the balance under study
        ("credit", "f8"),  # the factor on the odds from balances that hold
        ("chance", "f8", KINDS),
        ("wrong", "f8"),
        ("meant", "f8"),  # the value that a balance implies, or NaN
        ("wrong_as_reported", "f8"),  # `wrong` if the unit is right
    ]
)

UNKNOWN, HOLDS, SUSPECT, OPEN, FAILS = range(5)
GAP = np.dtype(
    [
        ("state", "i8"),  # OPEN lacks one answer; SUSPECT holds, perhaps by an added-up total
        ("start", "i8"),  # of its terms
        ("stop", "i8"),
        ("derived", "i8"),  # the term that lacks its answer, or the total; else -1
        ("size", "f8"),
        ("slack", "f8"),
        ("evidence", "f8"),
    ]
)

# For each term of a balance, the weight of its being the only wrong answer.
BLAME = np.dtype([("kind", "f8", KINDS), ("single", "f8"), ("meant", "f8"), ("partner", "i8")])
