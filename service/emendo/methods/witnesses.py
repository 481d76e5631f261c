"""The former names of `auxiliaries`."""

from emendo.methods.auxiliaries import Auxiliaries as Witnesses
from emendo.methods.auxiliaries import evidence_for as testimony
from emendo.methods.auxiliaries import fit_auxiliaries as fit_witnesses
from emendo.methods.auxiliaries import is_far_above_others

__all__ = ["Witnesses", "fit_witnesses", "is_far_above_others", "testimony"]
