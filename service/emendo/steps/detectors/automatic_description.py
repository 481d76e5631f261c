"""What the automatic editor has learnt, in the words of the replies."""

from typing import Any

import numpy as np

from emendo.methods.arrays import Floats
from emendo.methods.automatic import model as m
from emendo.methods.automatic.abstention import LEAST_ANSWERS
from emendo.methods.automatic.answers import shifted
from emendo.methods.automatic.model import Model
from emendo.steps.interface import FitContext

_KINDS = {
    "small": slice(m.SMALL, m.SMALL + 1),
    "gross": slice(m.GROSS, m.GROSS + 1),
    "unusual_zero": slice(m.ZERO, m.ZERO + 1),
    "wrong_sign": slice(m.SIGN, m.SIGN + 1),
    "slipped_digit": slice(m.DIGIT, m.DIGIT + 1),
    "swapped": slice(m.SWAP, m.SWAP + 1),
    "power_of_ten": slice(m.POWER, m.KINDS),
}
_ABSTENTIONS = {
    m.TOO_FEW_ANSWERS: f"Fewer than {LEAST_ANSWERS} answers other than zero are too few to judge "
    "by, and imputations from them are rough",
    m.TOO_MANY_FLAGS: "Far more answers look odd than errors can explain. Add the covariate that "
    "sets them apart",
}
_ITEMS_NAMED = 12


def announce_abstentions(context: FitContext, model: Model, panel: Model | None) -> None:
    """Name the items that are not judged, for all records or for those with previous values."""
    alone = model.items[:, m.ABSTAINS]
    followed = alone if panel is None else panel.items[:, m.ABSTAINS]
    for cause, reason in _ABSTENTIONS.items():
        scopes = {
            "": (alone == cause) & (followed == cause),
            " in records without previous values": (alone == cause) & (followed != cause),
            " in records with previous values": (alone != cause) & (followed == cause),
        }
        for scope, chosen in scopes.items():
            names = [context.names[j] for j in np.flatnonzero(chosen * model.items[:, m.FITTED])]
            if len(names) > _ITEMS_NAMED:
                names[_ITEMS_NAMED:] = [f"{len(names) - _ITEMS_NAMED:,} more"]
            if names:
                context.notify(
                    f"Not checked for unusual values{scope}: {', '.join(names)}. {reason}."
                )


def describe_model(context: FitContext, model: Model) -> dict[str, Any]:
    names = context.names
    units = zip(m.UNITS, model.units[:, m.UNIT_RATE].tolist(), strict=True)
    return {
        "wrong_units": [
            {"factor": shifted(1.0, -power), "rate": rate} for power, rate in units if power
        ],
        "misleading_covariates": float(model.units[m.ATYPICAL, m.UNIT_RATE]),
        "targets": {
            name: {
                "error_rates": {kind: float(rates[span].sum()) for kind, span in _KINDS.items()},
                "exceptions": float(item[m.EXCEPTION_RATE]),
                "checked": bool(item[m.ABSTAINS] not in _ABSTENTIONS),
                "partner": names[int(item[m.PARTNER])] if item[m.PARTNER] >= 0 else None,
            }
            for name, item, rates in zip(names, model.items, model.rates, strict=True)
            if item[m.FITTED]
        },
    }


def balance_text(context: FitContext, coefficients: Floats) -> str:
    """Write a balance among the targets, whose coefficients are 0 or ±1, as a rule."""
    names = [t.name if t.name.isidentifier() else f"`{t.name}`" for t in context.targets]
    sides = (
        " + ".join(name for name, c in zip(names, coefficients, strict=True) if c * sign > 0)
        for sign in (1, -1)
    )
    return " == ".join(side or "0" for side in sides)
