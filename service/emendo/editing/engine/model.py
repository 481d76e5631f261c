"""A fitted model, and its form as named arrays."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from emendo.editing.engine.guard import Guard
from emendo.editing.engine.households import HouseholdDonors
from emendo.editing.spec.schema import Schema
from emendo.methods.arrays import Floats, Ints, Marks
from emendo.records.packing import Arrays, pack, unpack
from emendo.records.variables import Variable
from emendo.steps.fitted import FittedStep
from emendo_client.v1.model_pb2 import ModelInfo


@dataclass(frozen=True)
class DonorIds:
    """The id of each record of the fit that may donate. The others' ids are not kept."""

    text: Marks
    starts: Ints

    @classmethod
    def of(cls, ids: list[str]) -> Self:
        encoded = [text.encode() for text in ids]
        starts = np.cumsum([0, *map(len, encoded)], dtype=np.int64)
        return cls(np.frombuffer(b"".join(encoded), np.uint8), starts)

    def __getitem__(self, row: int) -> str:
        if row < 0:
            return ""
        if len(self.starts) == 1:
            return f"row {row + 1}"
        return self.text[self.starts[row] : self.starts[row + 1]].tobytes().decode()


@dataclass(frozen=True, eq=False)
class Model:
    """Threads share a model, so no edit changes it."""

    info: ModelInfo
    schema: Schema
    steps: tuple[FittedStep, ...]
    donor_ids: DonorIds
    households: HouseholdDonors | None
    history: tuple[str, ...]  # the `previous` columns that had values at fit
    guard: Guard | None = None  # None if no number is judged, and in a model of release 0.1.0
    blank_ratios: Floats | None = None  # None if no blank is a sign of a skip, and in older models

    @property
    def reference(self) -> str:
        return f"{self.info.name}@{self.info.version}"

    @cached_property
    def donated(self) -> frozenset[int]:
        """The positions of the variables whose values may come from a donor."""
        steps = [s for s in self.steps if any(i and i.uses_donors for i in s.imputers)]
        positions = {
            j
            for step in steps
            for j in step.plan.targets.tolist()
            # The joint model draws a code from its probabilities.
            if not (step.plan.uses_joint_model and self.schema.types[j].has_levels)
        }
        return frozenset(
            positions.union(self.households.copied.tolist() if self.households else ())
        )

    @cached_property
    def can_redraw(self) -> bool:
        """Whether another draw could give other values, without passing a limit on donor reuse."""
        imputers = [step.imputers[0] for step in self.steps if step.imputers[0]]
        limited = any(i.tally() is not None and not i.depends_on_file for i in imputers)
        return not limited and any(i.is_random or i.uses_donors for i in imputers)

    def arrays(self) -> dict[str, NDArray[Any]]:
        arrays = pack(self.schema.variables, "variables") | pack(self.donor_ids, "donor_ids")
        arrays |= pack(self.households, "households") | pack(self.history, "history")
        arrays |= pack(self.guard, "guard")
        if self.blank_ratios is not None:
            arrays["blank_ratios"] = self.blank_ratios
        for step in self.steps:
            arrays |= step.arrays(f"steps/{step.plan.index}")
        return arrays

    @classmethod
    def load(cls, info: ModelInfo, arrays: Arrays) -> Self:
        schema = Schema(info.spec, unpack(tuple[Variable, ...], arrays, "variables"))
        return cls(
            info,
            schema,
            tuple(FittedStep.load(plan, arrays, f"steps/{plan.index}") for plan in schema.plans),
            unpack(DonorIds, arrays, "donor_ids"),
            unpack(HouseholdDonors, arrays, "households") if "households" in arrays else None,
            unpack(tuple[str, ...], arrays, "history"),
            unpack(Guard, arrays, "guard") if "guard" in arrays else None,
            arrays.get("blank_ratios"),
        )
