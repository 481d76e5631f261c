"""What the automatic editor has learnt, in the words of the replies."""

from typing import Any

from emendo.editing.contract import Setting
from emendo.methods.arrays import Floats
from emendo.methods.automatic import model as m
from emendo.methods.automatic.answers import shifted
from emendo.methods.automatic.model import Model

_KINDS = {
    "small": slice(m.SMALL, m.SMALL + 1),
    "gross": slice(m.GROSS, m.GROSS + 1),
    "unusual_zero": slice(m.ZERO, m.ZERO + 1),
    "wrong_sign": slice(m.SIGN, m.SIGN + 1),
    "slipped_digit": slice(m.DIGIT, m.DIGIT + 1),
    "swapped": slice(m.SWAP, m.SWAP + 1),
    "power_of_ten": slice(m.POWER, m.KINDS),
}


def describe_model(setting: Setting, model: Model) -> dict[str, Any]:
    names = [target.name for target in setting.targets]
    units = zip(m.UNITS, model.units[:, m.UNIT_RATE].tolist(), strict=True)
    return {
        "wrong_units": [
            {"factor": shifted(1.0, -power), "rate": rate} for power, rate in units if power
        ],
        "misleading_covariates": float(model.units[m.STRAY, m.UNIT_RATE]),
        "targets": {
            name: {
                "error_rates": {kind: float(rates[span].sum()) for kind, span in _KINDS.items()},
                "partner": names[int(item[m.PARTNER])] if item[m.PARTNER] >= 0 else None,
            }
            for name, item, rates in zip(names, model.items, model.rates, strict=True)
            if item[m.SERVED]
        },
    }


def balance_text(setting: Setting, coefficients: Floats) -> str:
    """Write a balance among the targets, whose coefficients are 0 or ±1, as a rule."""
    names = [t.name if t.name.isidentifier() else f"`{t.name}`" for t in setting.targets]
    sides = (
        " + ".join(name for name, c in zip(names, coefficients, strict=True) if c * sign > 0)
        for sign in (1, -1)
    )
    return " == ".join(side or "0" for side in sides)
