"""Fill a record's gaps with best guesses, or with draws."""

from typing import NamedTuple

import numpy as np

from emendo.methods.arrays import Bools, Floats, Ints, Keys
from emendo.methods.compiled import in_blocks
from emendo.methods.draws import uniform
from emendo.methods.joint.donors import Donors, choose_donor
from emendo.methods.joint.model import CENTRE, GUESS, SPREAD, JointModel, Scratch, predict, scratch
from emendo.methods.joint.parameter_draws import Errors, draw_errors, number_error, vary_levels
from emendo.methods.routines import lean_kernel

BLOCK_ROWS = 512


class Salts(NamedTuple):
    records: Ints  # of the records' own draws, for each target
    parameters: int  # of the draws that one of several imputations shares; 0 for a single one


def best_guess(model: JointModel, values: Floats, wanted: Bools) -> Floats:
    """Return the mean, or the likeliest level, of the wanted cells, records by targets."""
    filled = np.full(wanted.shape, np.nan)

    def work(start: int, stop: int) -> None:
        rows = slice(start, stop)
        _guess(model, values[rows], wanted[rows], False, scratch(model), filled[rows])

    in_blocks(work, len(values), BLOCK_ROWS)
    return filled


@lean_kernel
def _guess(
    model: JointModel,
    values: Floats,
    wanted: Bools,
    out_of_fold: bool,
    room: Scratch,
    filled: Floats,
) -> None:
    for i in range(len(values)):
        for item in range(wanted.shape[1]):
            if wanted[i, item] and model.counts[item] > 0:
                levels = predict(model, item, values[i], np.uint64(0), out_of_fold, room)
                likeliest = 0
                for k in range(levels):
                    likeliest = k if room.result[k] > room.result[likeliest] else likeliest
                filled[i, item] = likeliest if levels else room.result[GUESS]


def draw(
    model: JointModel, donors: Donors, values: Floats, wanted: Bools, keys: Keys, salts: Salts
) -> tuple[Floats, Ints]:
    """Draw the wanted cells in turn, each given those before. Also return the donors' rows."""
    filled, sources = np.full(wanted.shape, np.nan), np.full(wanted.shape, -1)

    def work(start: int, stop: int) -> None:
        rows = slice(start, stop)
        given = (values[rows].copy(), wanted[rows], keys[rows], salts, False)
        room, errors = scratch(model), draw_errors(model, salts.parameters)
        _draw(model, donors, *given, room, errors, filled[rows], sources[rows])

    in_blocks(work, len(values), BLOCK_ROWS)
    return filled, sources


@lean_kernel
def _draw(
    model: JointModel,
    donors: Donors,
    values: Floats,
    wanted: Bools,
    keys: Keys,
    salts: Salts,
    out_of_fold: bool,
    room: Scratch,
    errors: Errors,
    filled: Floats,
    sources: Ints,
) -> None:
    result, variant = room.result, salts.parameters
    for i in range(len(values)):
        for item in range(wanted.shape[1]):
            if not wanted[i, item] or model.counts[item] == 0:
                continue
            levels = predict(model, item, values[i], keys[i], out_of_fold, room)
            purpose = salts.records[item]
            if levels:
                if variant:
                    vary_levels(model, item, room, errors)
                total = 0.0
                for k in range(levels):
                    total += result[k]
                left = total * uniform(keys[i], purpose)
                for k in range(levels):
                    if left > 0 and result[k] > 0:
                        filled[i, item], left = k, left - result[k]
            else:
                centre, spread = result[CENTRE], result[SPREAD]
                if variant:
                    centre += spread * number_error(model, item, room, errors)
                scales = model.encoding.scales
                donor, filled[i, item] = choose_donor(
                    donors, scales, item, centre, spread, keys[i], purpose, variant
                )
                if donor >= 0:
                    sources[i, item] = donors.rows[donor]
            values[i, item] = filled[i, item]
