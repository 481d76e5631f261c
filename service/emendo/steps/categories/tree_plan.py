"""Which tree imputes which targets: the five options of section 5.6 of the thesis."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import StrEnum
from typing import Self

import numpy as np
from google.protobuf.message import Message

from emendo.methods.arrays import Bools, Ints
from emendo.methods.cart.binning import MISSING, distinct_rows
from emendo.records.options import choice, is_set, refuse_ignored
from emendo.steps.interface import FitContext

# Besides one for each single target. The joint tree takes the rarer patterns.
_MOST_PATTERNS = 20
# Unless the spec asks for a joint tree, it needs this share of the best-answered target's records.
_LEAST_COMPLETE = 0.1
# Past the first number of combinations, or past the second if most are unique, matching on the
# reported targets is slow and ignores the covariates.
_MOST_COMBINATIONS = 5000
_MANY_COMBINATIONS = 1000


class Several(StrEnum):
    JOINT = "joint"
    SEPARATE = "separate"
    EXTENDED = "extended"
    BY_PATTERN = "by_pattern"
    COMMONEST_PATTERN = "commonest_pattern"
    IN_ORDER = "in_order"


_BY_TARGET = (Several.SEPARATE, Several.IN_ORDER)


@dataclass(frozen=True)
class TreePlan:
    several: Several
    conditioned: bool  # on the reported targets
    parts: Bools  # trees x targets: those that each tree classifies. A joint tree comes first.
    needs: Bools  # trees x targets: those that a record must have for the tree to learn from it

    @classmethod
    def fit(
        cls, context: FitContext, options: Message, path: str, codes: Ints, allowed: list[Several]
    ) -> Self:
        """`allowed` lists the default first, and last the way to impute targets one by one."""
        targets = len(context.targets)
        if targets == 1:
            fields = ["several_targets", "condition_on_reported"]
            refuse_ignored(options, path, fields, "on a step with one target")
            return cls(Several.JOINT, False, *np.ones((2, 1, 1), np.bool_))
        several, conditioned = _choose(context, options, path, codes, allowed)
        singles = np.eye(targets, dtype=np.bool_)
        if several in _BY_TARGET:
            parts = singles
        else:
            one_tree = several in (Several.JOINT, Several.COMMONEST_PATTERN)
            patterns = [] if one_tree else [*singles, *_common_patterns(codes)]
            parts = np.array([np.ones(targets, np.bool_), *patterns])
        plan = cls(several, conditioned, parts, parts.copy())
        for tree, needs in enumerate(plan.needs):
            # Routing a record that lacks such a target by surrogates would blur their association.
            others = plan.other_targets(tree)
            respondents = codes[(codes[:, needs] != MISSING).all(axis=1)]
            having = np.count_nonzero((respondents[:, others] != MISSING).all(axis=1))
            needs[others] = having > _LEAST_COMPLETE * len(respondents)
        return plan

    @property
    def by_target(self) -> bool:
        return self.several in _BY_TARGET

    def tree_of(self, target: int) -> int:
        """Return the tree that judges a target, and that imputes it when all else fails."""
        return target if self.by_target else 0

    def stages(self, wanted: Bools) -> Iterator[tuple[int, Bools]]:
        """Yield the trees that fill a pattern of missing targets, each with those that it fills."""
        if self.by_target:
            yield from ((tree, self.parts[tree]) for tree in np.flatnonzero(wanted).tolist())
        else:
            yield int((self.parts == wanted).all(axis=1).argmax()), wanted

    def codes_for(self, tree: int, codes: Ints) -> Ints:
        """Blank the records that a tree does not learn from."""
        usable = (codes[:, self.needs[tree]] != MISSING).all(axis=1, keepdims=True)
        return np.where(usable, codes, MISSING)

    def learning_codes(self, tree: int, codes: Ints) -> tuple[Bools, Ints]:
        """Return the targets whose codes a tree's splits separate, and the codes to grow it on."""
        if self.several is not Several.COMMONEST_PATTERN:
            return self.parts[tree], self.codes_for(tree, codes)
        missing = codes == MISSING
        patterns = _by_frequency(missing[missing.any(axis=1)])
        return patterns[0] if len(patterns) else self.parts[tree], codes

    def other_targets(self, tree: int) -> Ints:
        """Return the targets that a tree may split on."""
        if self.several is Several.IN_ORDER:
            return np.arange(tree)
        if self.several is Several.EXTENDED or (self.conditioned and not self.by_target):
            return np.flatnonzero(~self.parts[tree])
        return np.arange(0)


def flag(options: Message, field: str, default: bool) -> bool:
    return bool(getattr(options, field)) if is_set(options, field) else default


def _choose(
    context: FitContext, options: Message, path: str, codes: Ints, allowed: list[Several]
) -> tuple[Several, bool]:
    """Follow the spec, unless the complete records are too few or too varied for it."""
    several = Several(choice(options, path, "several_targets", allowed))
    conditioned = flag(options, "condition_on_reported", True)
    named = is_set(options, "several_targets")
    if several in _BY_TARGET and not conditioned:
        return several, False
    one_by_one = several if several in _BY_TARGET else allowed[-1]
    instead = f'so the targets are imputed one by one ("{one_by_one}").'
    complete = codes[(codes != MISSING).all(axis=1)]
    if not _represents(complete, codes, context, 0 if named else _LEAST_COMPLETE):
        if (codes != MISSING).any():
            context.notify(f"Too few records have every target, {instead}")
        return one_by_one, False
    combinations = len(distinct_rows(complete)[0])
    if combinations <= np.clip(len(complete) / 2, _MANY_COMBINATIONS, _MOST_COMBINATIONS):
        return several, conditioned
    counts = f"The {len(complete):,} complete records have {combinations:,} combinations"
    if (named and several not in _BY_TARGET) or is_set(options, "condition_on_reported"):
        context.notify(f"{counts}, so imputing is slow and makes little use of the covariates.")
        return several, conditioned
    context.notify(f"{counts}, {instead}")
    return one_by_one, False


def _represents(complete: Ints, codes: Ints, context: FitContext, least_share: float) -> bool:
    levels = [len(target.levels) for target in context.targets]
    answers = ((codes != MISSING) & (codes < levels)).sum(axis=0)
    has_each = ((complete < levels).any(axis=0) | (answers == 0)).all()
    return bool(has_each and len(complete) > least_share * answers.max())


def _common_patterns(codes: Ints) -> Bools:
    missing = codes == MISSING
    return _by_frequency(missing[(missing.sum(axis=1) > 1) & ~missing.all(axis=1)])[:_MOST_PATTERNS]


def _by_frequency(patterns: Bools) -> Bools:
    examples, which = distinct_rows(patterns.astype(np.int64))
    return np.asarray(patterns[examples[np.argsort(-np.bincount(which), kind="stable")]])
