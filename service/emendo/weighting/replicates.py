"""Replicate weights, read from a file or created from the design, and their variance formula."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from emendo.methods.arrays import Floats
from emendo.records.ids import id_keys
from emendo.records.numbers import plain_numbers
from emendo.records.options import choice, invalid, is_set, number, refuse_ignored
from emendo.records.table import Table
from emendo.weighting import resampling
from emendo.weighting.design import Design
from emendo.weighting.response_variance import ResponseVariance
from emendo.weighting.sample import WeightedSample
from emendo_client.errors import InvalidTable, LimitExceeded
from emendo_client.v1.weights_pb2 import Replication, WeightsSpec
from emendo_client.weight_columns import replicate_columns

PATH = "replication"
METHODS = ("jackknife", "bootstrap", "brr", "successive_differences")
MAX_REPLICATES = 10_000
MAX_WEIGHTS = 100_000_000  # records times created replicates
FAY_FACTORS = (0.0, 0.5, 0.9)


@dataclass(frozen=True)
class Replicates:
    names: Sequence[str]
    weights: Sequence[Floats]
    method: Replication | None  # with its scales filled in; None if the spec does not give it
    notices: Sequence[str] = ()
    response_variance: ResponseVariance | None = None  # published replicates have their own

    @property
    def scales(self) -> Floats | None:
        """A variance is the sum of scale * (a replicate's estimate - the full sample's)^2."""
        if self.method is None:
            return None
        return np.array(self.method.scales or [self.method.scale] * len(self.names))

    @property
    def degrees_of_freedom(self) -> float:
        return self.method.degrees_of_freedom if self.method else len(self.names) - 1


def published(spec: WeightsSpec, sample: WeightedSample) -> Replicates:
    """Read the columns of `replicates`. They may hold negative weights."""
    names = replicate_columns(spec.replicates)
    if len({spec.weight, *names}) <= len(names):
        raise invalid("", "replicates", "It must list each column once, and not `weight`.")
    weights = [_column(sample.table, name) for name in names]
    if not spec.HasField("replication"):
        return Replicates(names, weights, None)
    options, count = spec.replication, len(names)
    refuse_ignored(options, PATH, ["count", "seed"], "with the columns of `replicates`")
    if count < 2:
        raise invalid("", "replicates", 'A variance needs all of them, as in ["rep1..rep80"].')
    ratio = np.mean([column.sum() for column in weights]) / sample.design[0].sum()
    if not 2 / 3 < ratio < 1.5:
        problem = f'They sum to {ratio:.3g} times what "{spec.weight}" does. They must be whole'
        raise invalid("", "replicates", f"{problem} weights in its units, and not factors.")
    method = _filled_in(options, _scales(options, count), count - 1)
    if options.method == "brr" and not any(is_set(options, f) for f in ("fay", "scale", "scales")):
        _refuse_unstated_fay(weights[0], sample.design[0])
    return Replicates(names, weights, method)


def _refuse_unstated_fay(replicate: Floats, full: Floats) -> None:
    """Plain balanced replication gives half the sample weight 0. Fay's has a larger scale."""
    ratios = replicate[full > 0] / full[full > 0]
    if ratios.all():
        problem = "No record has weight 0 in the first replicate, so these are Fay's replicates."
        guess = f"It looks like {np.quantile(ratios, 0.25):.1f}."
        raise invalid(PATH, "fay", f"{problem} Take it from the survey's documentation. {guess}")


def _column(table: Table, name: str) -> Floats:
    weights = plain_numbers(table, name)
    for row in np.flatnonzero(np.isnan(weights))[:1]:
        raise table.invalid(row, name, "the replicate weight is empty.")
    if not weights.any():
        raise InvalidTable(f'Every weight in column "{name}" is 0.', name)
    return weights


def _scales(options: Replication, count: int) -> Floats:
    if options.method:
        choice(options, PATH, "method", METHODS)
    if options.scales:
        refuse_ignored(options, PATH, ["scale", "fay"], "with `scales`")
        scales = np.array(options.scales)
        if len(scales) != count or not (np.isfinite(scales) & (scales >= 0)).all():
            raise invalid(PATH, "scales", f"It needs {count:,} numbers of 0 or more.")
        return scales
    if options.HasField("scale"):
        refuse_ignored(options, PATH, ["fay"], "with `scale`")
        return np.full(count, number(options, PATH, "scale", 1, above=0))
    if not options.method:
        raise invalid(PATH, "method", f"Give one of {', '.join(METHODS)}, or else `scale`.")
    if options.method == "jackknife":
        raise invalid(
            PATH,
            "scale",
            "Jackknives differ, so take it from the survey's documentation. It is usually "
            f"{(count - 1) / count:.6g} without strata (JK1), and 1 with one replicate for each "
            "pair (JK2). With strata of several sizes (JKn), give `scales`.",
        )
    if options.method == "successive_differences":
        refuse_ignored(options, PATH, ["fay"], "with successive differences")
        return np.full(count, 4 / count)
    return np.full(count, 1 / count / (1 - number(options, PATH, "fay", 0, least=0, below=1)) ** 2)


def _filled_in(options: Replication, scales: Floats, freedom: float) -> Replication:
    freedom = number(options, PATH, "degrees_of_freedom", freedom, above=0)
    method = Replication(method=options.method, degrees_of_freedom=freedom)
    if np.ptp(scales) <= 1e-12 * scales[0]:
        method.scale = scales[0]
    else:
        method.scales.extend(scales.tolist())
    return method


def created(spec: WeightsSpec, sample: WeightedSample) -> Iterator[Replicates]:
    """Yield the design's replicates, and then the same ones drawn closer to the full sample.

    Those are for when a replicate has lost so much of a small class that it cannot be weighted.
    """
    options = spec.replication
    refuse_ignored(options, PATH, ["scale", "scales"], "without `replicates`")
    if options.method not in METHODS[:2]:
        problem = 'emendo creates "jackknife" or "bootstrap" replicates.'
        raise invalid(PATH, "method", f"{problem} List any that the file has in `replicates`.")
    design = Design.read(spec.design, sample.table)
    units = resampling.jackknife_size(design)
    if not units and not spec.HasField("nonresponse"):
        raise invalid("", PATH, "Every unit was taken with certainty, so no replicate can differ.")
    count = int(number(options, PATH, "count", 500, least=2, most=MAX_REPLICATES))
    is_exact = options.method == "jackknife" and 1 < units <= count
    count, records = units if is_exact else count, len(sample.table)
    if count * records > MAX_WEIGHTS:
        raise LimitExceeded(
            f"{count:,} replicates of {records:,} records pass the limit of {MAX_WEIGHTS:,} "
            f"weights. Set {PATH}.count to {MAX_WEIGHTS // records:,} or less.",
            f"{PATH}.count",
        )
    keys = np.arange(records, dtype=np.uint64)
    if sample.id_columns:
        keys = id_keys(sample.table, sample.id_columns)
    order = np.argsort(keys, kind="stable")
    freedom = min(resampling.degrees_of_freedom(design) or count, count - 1)
    names = [f"replicate_{k + 1}" for k in range(count)]
    given = number(options, PATH, "fay", 0, least=0, below=1)
    draw = resampling.bootstrap if options.method == "bootstrap" else resampling.grouped_jackknife
    for fay in [given] if is_set(options, "fay") else FAY_FACTORS:
        random = np.random.default_rng(options.seed)
        each = (
            resampling.jackknife(design, order) if is_exact else draw(design, order, count, random)
        )
        weights, scales = _drawn_closer(each, sample.design[0], fay)
        notices = list(design.notices)
        if fay != given:
            notices.append(
                f"A replicate could not be weighted, so all were made with Fay's factor {fay}."
            )
        response = ResponseVariance(design.probabilities, scales, keys, options.seed)
        yield Replicates(names, weights, _filled_in(options, scales, freedom), notices, response)


def _drawn_closer(
    replicates: resampling.Factors, full: Floats, fay: float
) -> tuple[list[Floats], Floats]:
    """Return weights and scales, after shrinking the factors until none is below `fay`."""
    factors, scales = zip(*replicates, strict=True)
    shrinkage = (1 - fay) / (1 - min(0, *(column.min() for column in factors)))
    for column in factors:
        if shrinkage < 1:
            column[:] = np.maximum(1 + shrinkage * (column - 1), 0)
        column *= full
    return list(factors), np.array(scales) / shrinkage**2
