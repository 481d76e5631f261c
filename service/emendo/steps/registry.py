"""The methods and imputations that a spec can name. Each is imported when it is first used.

A line gives the name, the types of target, and the class. The class declares the rest: see the
class variables of `Detector` and `Imputer`. An imputation goes with the methods that take the same
types as it does, dates apart. A step that names no method gets the first that takes all its
targets.
"""

from collections.abc import Iterable
from importlib import import_module
from typing import Any, NamedTuple, cast

from emendo.records.variables import Kind
from emendo.steps.interface import Detector, Imputer

NUMBERS = frozenset({Kind.NUMBER, Kind.INTEGER})
CATEGORIES = frozenset({Kind.CATEGORY, Kind.ORDINAL, Kind.MULTIPLE})
DATES = frozenset({Kind.DATE})


class Entry(NamedTuple):
    name: str
    takes: frozenset[Kind]
    place: str  # "package.module.Class" within `emendo.steps`

    def load(self) -> Any:
        module, name = self.place.rsplit(".", 1)
        return getattr(import_module(f"emendo.steps.{module}"), name)


ENTRIES = (
    Entry("automatic", NUMBERS, "detectors.automatic.AutomaticEditor"),
    Entry("robust_tree", NUMBERS, "detectors.robust_tree.RobustTree"),
    Entry("robust_regression", NUMBERS, "detectors.robust_regression.RobustRegression"),
    Entry("forward_search", NUMBERS, "detectors.forward_search.ForwardSearch"),
    Entry("hidiroglou_berthelot", NUMBERS, "detectors.hidiroglou_berthelot.HidiroglouBerthelot"),
    Entry("classification_tree", CATEGORIES, "detectors.classification_tree.ClassificationTree"),
    Entry("hot_deck", CATEGORIES, "detectors.hot_deck.HotDeck"),
    Entry("joint", NUMBERS | CATEGORIES | DATES, "detectors.joint.Joint"),
    Entry("rules_only", NUMBERS | DATES, "detectors.rules_only.RulesOnly"),
    Entry("mean", NUMBERS, "imputers.mean.Mean"),
    Entry("donor", NUMBERS, "imputers.donor.Donor"),
    Entry("ratio", NUMBERS, "imputers.ratio.Ratio"),
    Entry("regression", NUMBERS, "imputers.regression.Regression"),
    Entry("historic", NUMBERS, "imputers.historic.Historic"),
    Entry("nearest_neighbour", NUMBERS, "imputers.nearest_neighbour.NearestNeighbour"),
    Entry("predictive_mean_matching", NUMBERS, "imputers.mean_matching.PredictiveMeanMatching"),
    Entry("best_guess", NUMBERS, "imputers.joint.BestGuess"),
    Entry("draw", NUMBERS, "imputers.joint.JointDraw"),
    Entry("probability", CATEGORIES, "imputers.probability.Probability"),
    Entry("frequency", CATEGORIES, "imputers.frequency.Frequency"),
    Entry("mode", CATEGORIES, "imputers.mode.Mode"),
    Entry("nearest_neighbour", CATEGORIES, "imputers.nearest_match.NearestMatch"),
    Entry("sequential", CATEGORIES, "imputers.sequential.Sequential"),
    Entry("best_guess", CATEGORIES, "imputers.joint.BestGuess"),
    Entry("draw", CATEGORIES, "imputers.joint.JointCodeDraw"),
    Entry("best_guess", NUMBERS | CATEGORIES, "imputers.joint.BestGuess"),
    Entry("draw", NUMBERS | CATEGORIES, "imputers.joint.JointDraw"),
)
METHODS = {entry.name: entry for entry in ENTRIES if entry.place.startswith("detectors.")}


def methods_for(kinds: Iterable[Kind]) -> list[str]:
    """Return the methods that take targets of all these types, the default first."""
    wanted = set(kinds)
    return [name for name, entry in METHODS.items() if wanted <= entry.takes]


def imputations_of(method: str) -> dict[str, Entry]:
    imputers = (entry for entry in ENTRIES if entry.place.startswith("imputers."))
    return {entry.name: entry for entry in imputers if entry.takes == METHODS[method].takes - DATES}


def detector_class(method: str) -> type[Detector]:
    return cast(type[Detector], METHODS[method].load())


def imputer_class(method: str, imputation: str) -> type[Imputer]:
    return cast(type[Imputer], imputations_of(method)[imputation].load())
