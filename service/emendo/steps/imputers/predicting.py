"""What the imputers that predict a number share: the residual that they may add to it."""

from dataclasses import dataclass
from enum import StrEnum

from emendo.methods.arrays import Keys
from emendo.methods.draws import salt
from emendo.methods.prediction import Noise
from emendo.records import options
from emendo.steps.interface import Draw, FitContext, Imputer


class Residual(StrEnum):
    UNSET = ""  # none, but normal in multiple imputation
    NONE = "none"
    NORMAL = "normal"
    OBSERVED = "observed"

    @classmethod
    def read(cls, context: FitContext) -> "Residual":
        message = context.step.imputation_options
        if not message.HasField("residual"):
            return cls.UNSET
        allowed = [residual.value for residual in cls if residual]
        return cls(options.choice(message, context.options_path, "residual", allowed))

    def noise(self, keys: Keys, draw: Draw, target: int, fit: int) -> Noise:
        """Say what to draw. `fit` keeps the parameters of different classes independent."""
        multiple = draw.imputation > 0
        drawn = self is not Residual.NONE and (multiple or self is not Residual.UNSET)
        purpose = draw.purpose(target) if drawn or multiple else None
        return Noise(keys, purpose if drawn else None, salt(purpose, fit) if multiple else None)


@dataclass(frozen=True)
class Predicting(Imputer):
    residual: Residual
    salt: int  # keeps the draws of different `by` classes apart

    @property
    def is_random(self) -> bool:
        return self.residual is not Residual.NONE
