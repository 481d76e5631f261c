"""The checked options of an evaluation."""

import math
from dataclasses import dataclass

from emendo.methods.agreement import DEGREES_OF_FREEDOM
from emendo.records.options import choice, invalid, number, refuse_ignored
from emendo_client.errors import InvalidRequest, LimitExceeded
from emendo_client.v1.evaluation_pb2 import EvaluateRequest

MAX_SPECS = 50
MAX_THRESHOLDS = 200


@dataclass(frozen=True)
class Options:
    masks: bool
    keep_flagged: bool
    transform: str
    threshold_on: str
    thresholds: tuple[float, ...]
    degrees: str
    repeats: int
    seed: int
    rate: float  # NaN for the file's own
    variables: tuple[str, ...]
    imputations: int
    points: bool = False

    @classmethod
    def read(cls, request: EvaluateRequest, has_truth: bool) -> "Options":
        if not request.specs:
            raise InvalidRequest("Give at least one spec to evaluate.", "specs")
        for field, most in (("specs", MAX_SPECS), ("thresholds", MAX_THRESHOLDS)):
            if len(getattr(request, field)) > most:
                raise LimitExceeded(f"An evaluation takes at most {most} {field}.", field)
        if not all(map(math.isfinite, request.thresholds)):
            raise invalid("", "thresholds", "Each must be a finite number.")
        masks, masking = request.HasField("masking") or not has_truth, request.masking
        if masks:
            why = "in a masking simulation, which knows no errors"
            refuse_ignored(request, "", ["threshold_on", "thresholds"], why)
        if masks and has_truth:
            refuse_ignored(request, "", ["keep_flagged"], "when the true values are masked")
        return cls(
            masks=masks,
            keep_flagged=request.keep_flagged,
            transform=choice(request, "", "transform", ("none", "log1p")),
            threshold_on=choice(request, "", "threshold_on", ("weight", "score")),
            thresholds=tuple(request.thresholds),
            degrees=choice(request, "", "degrees_of_freedom", DEGREES_OF_FREEDOM),
            repeats=int(number(masking, "masking", "repeats", 20, least=1, most=1000)),
            seed=masking.seed,
            rate=number(masking, "masking", "rate", math.nan, above=0, below=1),
            variables=tuple(dict.fromkeys(masking.variables)),
            imputations=int(number(masking, "masking", "imputations", 0, least=2, most=100)),
            points=request.points,
        )
