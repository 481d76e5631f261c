"""What a detector or an imputer is given, and what it must provide.

Both are frozen dataclasses of what `records.packing` can store, so their field names may not
change. They need not deal with `by` classes, `where`, zeros, cell statuses, rounding or bounds: the
engine does. A record's result must not depend on the other records of its block.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np

from emendo.methods.arrays import Bools, Floats, Ints, Keys, Marks
from emendo.methods.draws import salt
from emendo.records import options
from emendo.records.variables import Variable
from emendo.steps.findings import Findings
from emendo_client.errors import did_you_mean
from emendo_client.v1.spec_pb2 import Step

if TYPE_CHECKING:
    from emendo.rules.rule_set import RuleSet


class Block(NamedTuple):
    """One step's view of n records, in C-ordered arrays on the original scale.

    A category is the position of its code in its variable's levels, or `UNSEEN`.
    """

    targets: Floats  # n x p; NaN unless the cell holds a usable value
    covariates: Floats  # n x q; NaN if missing or flagged, and for a number that does not apply
    previous: Floats  # n x p; last period's value, or NaN
    previous_reported: Bools  # n x p; that value was no imputation, so a fit may learn from it
    previous_trusted: Bools  # n x p; that value was confirmed or a clerk's
    trusted: Bools  # n x p; confirmed or a clerk's value, so it is known to be right
    passing: Bools  # n x p; the target is in no hard rule that the record failed as it was received
    weights: Floats  # n design weights; 1 without them
    keys: Keys  # n hashes of the ids, for draws and to keep a record from donating to itself
    rows: Ints  # n positions in the table; at fit, donors are identified by these
    values: Floats  # n x all variables, for rules
    states: Marks  # n x all variables, as `State`

    @property
    def predictors(self) -> Floats:
        """The covariates, followed by each target's value in the last period."""
        return np.concatenate((self.covariates, self.previous), axis=1)

    def take(self, rows: Ints | Bools | slice) -> "Block":
        return Block._make(array[rows] for array in self)


@dataclass(frozen=True)
class FitContext:
    """What a fit knows besides the records."""

    step: Step
    method: "type[Detector]"
    imputer: "type[Imputer] | None"
    path: str  # the step's place in the spec, such as "steps[0]"
    targets: tuple[Variable, ...]
    covariates: tuple[Variable, ...]
    has_previous: tuple[bool, ...]  # for each target, whether it names a `previous` column
    variables: tuple[Variable, ...]  # the columns of `Block.values`
    positions: Ints  # where the targets are among `variables`
    transform: str  # for `methods.transforms.choose_transform`
    rules: "RuleSet"
    seed: int
    notify: Callable[[str], None]  # adds a sentence to the model's notices
    column: Callable[[str], Floats]  # any numeric column of the table; index it by `Block.rows`
    by: tuple[tuple[str, str], ...] = ()  # the (variable, code) pairs of the class; () if pooled
    overruled: Floats | None = None  # rows x variables: the answers that clerks replaced, or NaN

    def overruled_in(self, block: Block) -> Floats:
        """Return the targets' answers that clerks replaced, with NaN in the other cells."""
        if self.overruled is None:
            return np.full(block.targets.shape, np.nan)
        return self.overruled[np.ix_(block.rows, self.positions)]

    @cached_property
    def names(self) -> list[str]:
        return [target.name for target in self.targets]

    @cached_property
    def predictor_names(self) -> list[str]:
        return [*(v.name for v in self.covariates), *(f"previous {name}" for name in self.names)]

    @property
    def options_path(self) -> str:
        return f"{self.path}.imputation_options"

    @property
    def uses_previous(self) -> list[bool]:
        """For each target, whether the imputation is to use its last value."""
        given = self.step.imputation_options
        allowed = given.use_previous or not given.HasField("use_previous")
        return [allowed and named for named in self.has_previous]

    def check_targets(self, names: Iterable[str], path: str, field: str) -> None:
        """Refuse an option that names anything but targets of the step."""
        for name in sorted(set(names) - set(self.names)):
            problem = f'"{name}" is not a target of this step.{did_you_mean(name, self.names)}'
            raise options.invalid(path, field, problem)


class Detector(ABC):
    """A method fitted to one class of records. Its class variables declare what it can do."""

    # The imputation of a step that names none.
    default_imputation: ClassVar[str] = "mean"
    # Which of the step's options `covariates`, `transform` and `zeros` it reads. With `zeros`, and
    # unless the spec pools them, a zero reaches it as NaN.
    step_options: ClassVar[frozenset[str]] = frozenset({"covariates", "transform", "zeros"})
    # It judges reported values. If not, only types and rules flag them.
    judges: ClassVar[bool] = True
    # Its score is the probability that the value is wrong.
    score_is_probability: ClassVar[bool] = False
    # It gives a probability beside its score, so the output has a column for each.
    gives_probability: ClassVar[bool] = False
    # If `limits` restrains it where values are few or tied: its score for a value that is far off.
    far_score: ClassVar[float | None] = None
    # The option, with its value or None for any, that asks for the method exactly as published.
    # `limits` then leaves it alone.
    published_option: ClassVar[tuple[str, str | None] | None] = None
    # `classify` sorts records by their covariates, so donors resemble their recipients.
    makes_classes: ClassVar[bool] = False
    # What it calls extreme is just the tail of true answers, which can be a fifth of an item's.
    extremes_are_tails: ClassVar[bool] = False
    # Its means follow a form that may not suit the data, so a fit checks that they add up.
    means_need_check: ClassVar[bool] = True

    @classmethod
    def baseline(cls, step: Step) -> Step | None:
        """Return a simpler step that `evaluate` compares this one with, if the method has one."""
        return None

    @classmethod
    @abstractmethod
    def fit(cls, context: FitContext, block: Block) -> Self:
        """Check the options, then fit. A target with too few values, or none, gets no fit."""

    @property
    @abstractmethod
    def has_fit(self) -> Bools:
        """Which targets have a fit. The others are left to a wider class."""

    def detect(self, block: Block) -> Findings:
        """Judge every target that has a fit, in one compiled call. It may not read `keys`."""
        return Findings.blank(*block.targets.shape)

    def detecting(self, block: Block) -> Callable[[], Findings]:
        """Bind `detect` to a block that may be refilled. A call may overwrite the last result."""
        return partial(self.detect, block)

    @abstractmethod
    def describe(self, context: FitContext) -> dict[str, Any]:
        """Return the fit as JSON for `emendo describe` and the report: no NaN, and under 200 kB."""

    def predict(self, block: Block) -> Floats:
        """Return the mean of each number target for such a record, or NaN if there is none."""
        return self.detect(block).expected

    def classify(self, block: Block) -> Ints:
        """Return each cell's imputation class: a node of that target's `class_parents`."""
        return np.zeros(block.targets.shape, np.int64)

    def class_parents(self, target: int) -> Ints:
        """Return each class's parent. Class 0 is the root, with -1; a parent precedes its child."""
        return np.array([-1])

    def code_probabilities(self, block: Block, target: int) -> Floats | None:
        """Return, for a category, each record's probability of each level."""
        return None


@dataclass(frozen=True)
class Draw:
    """Which draws an imputation makes. `imputation` is 0, or counts multiple imputations from 1."""

    seed: int
    step: int
    names: tuple[str, ...]
    imputation: int = 0

    def purpose(self, target: int | None = None) -> int:
        """Return the salt for `methods.draws.uniform`: of one target, or of the whole record."""
        return salt(
            self.seed, self.step, "" if target is None else self.names[target], self.imputation
        )


class Filled(NamedTuple):
    """Imputations for a block, records by targets."""

    values: Floats  # NaN where this imputer has nothing; a wider class or a later step then tries
    donors: Ints  # the donor's `Block.rows` at fit, or -1
    notes: Marks

    @classmethod
    def blank(cls, records: int, targets: int) -> "Filled":
        shape = (records, targets)
        return cls(np.full(shape, np.nan), np.full(shape, -1), np.zeros(shape, np.uint8))


class Filler(ABC):
    """Fills gaps: an imputer, or the stand-in that its `Tally` makes for one file."""

    @abstractmethod
    def impute(self, block: Block, wanted: Bools, detector: Detector, draw: Draw) -> Filled:
        """Fill the `wanted` cells, which are NaN in the block. Zeros are values here."""


class Tally(ABC):
    """The first pass of an imputer that needs the whole file."""

    @abstractmethod
    def add(self, block: Block, wanted: Bools, detector: Detector) -> None:
        """Count the next records of the file. They include those that want nothing."""

    @abstractmethod
    def filler(self) -> Filler:
        """Return a fresh filler for one more pass over the same records in the same order."""


@dataclass(frozen=True)
class InFileOrder(Tally):
    """For an imputer that needs the file's order, and none of its counts."""

    start: Callable[[], Filler]

    def add(self, block: Block, wanted: Bools, detector: Detector) -> None:
        pass

    def filler(self) -> Filler:
        return self.start()


class Imputer(Filler):
    """An imputation fitted to one class of records. Its class variables declare what it does."""

    # Which of the step's options `covariates` and `transform` it reads, whatever the method does.
    step_options: ClassVar[frozenset[str]] = frozenset()
    # The fields of the step's `imputation_options` that it reads. The others are refused.
    own_options: ClassVar[tuple[str, ...]] = ()
    # It copies respondents' values, so the model keeps their ids.
    uses_donors: ClassVar[bool] = False
    # It keeps distributions and screens for gross errors itself, so such tails count as clean.
    needs_tails: ClassVar[bool] = False
    # It imputes what the detector predicts, so a class needs a detector of its own.
    uses_predictions: ClassVar[bool] = False
    # It fits slopes of its own, which `limits` restrains where values are few.
    fits_slopes: ClassVar[bool] = False
    # It gives the likeliest code, not a draw, so counts are biased.
    picks_likeliest: ClassVar[bool] = False
    # By design, a record's result depends on the rest of its file. It then has a `tally`.
    depends_on_file: ClassVar[bool] = False
    # Its formula in `methods.cart.variance` for the variance of a count, if there is one.
    variance_formula: ClassVar[str] = ""

    @classmethod
    @abstractmethod
    def fit(cls, context: FitContext, block: Block, clean: Bools, detector: Detector) -> Self:
        """Check the options, then fit. Only `clean` cells, if any, may train or donate."""

    @property
    def is_random(self) -> bool:
        """Whether its draws carry the uncertainty that multiple imputation needs."""
        return False

    def relates_targets(self, detector: Detector) -> bool:
        """Whether the step's targets predict each other, so that their relations are kept."""
        return False

    def code_probabilities(self, block: Block, target: int) -> Floats | None:
        """Return each record's probability of each level, if not the detector's."""
        return None

    def tally(self) -> Tally | None:
        """Return a first pass, if a file is imputed as a whole. Capture still uses `impute`."""
        return None
