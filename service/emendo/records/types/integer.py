"""A number for which a fraction is unreadable."""

from dataclasses import replace

import numpy as np

from emendo.records.types.number import Number
from emendo.records.variables import Variable


class Integer(Number):
    whole_only = True
    typing_hint = "type_a_whole_number"

    def checked(self, path: str) -> Variable:
        low, high = float(np.ceil(self.variable.minimum)), float(np.floor(self.variable.maximum))
        return Number(replace(self.variable, minimum=low, maximum=high, whole=True)).checked(path)
