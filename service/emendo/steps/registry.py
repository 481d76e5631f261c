"""The detectors and imputers that a spec can name. Each is imported when it is first used."""

from importlib import import_module
from typing import Any, cast

from emendo.steps.interface import Detector, Imputer

# In each table the first entry is the default. A value is "module.Class" within its package.
NUMBER_METHODS = {
    "automatic": "automatic.AutomaticEditor",
    "robust_tree": "robust_tree.RobustTree",
    "robust_regression": "robust_regression.RobustRegression",
    "forward_search": "forward_search.ForwardSearch",
    "hidiroglou_berthelot": "hidiroglou_berthelot.HidiroglouBerthelot",
    "rules_only": "rules_only.RulesOnly",
}
CATEGORY_METHODS = {
    "classification_tree": "classification_tree.ClassificationTree",
    "hot_deck": "hot_deck.HotDeck",
}
NUMBER_IMPUTATIONS = {
    "mean": "mean.Mean",
    "donor": "donor.Donor",
    "ratio": "ratio.Ratio",
    "regression": "regression.Regression",
    "historic": "historic.Historic",
    "nearest_neighbour": "nearest_neighbour.NearestNeighbour",
    "predictive_mean_matching": "predictive_mean_matching.PredictiveMeanMatching",
}
CATEGORY_IMPUTATIONS = {
    "probability": "probability.Probability",
    "frequency": "frequency.Frequency",
    "mode": "mode.Mode",
    "nearest_neighbour": "nearest_match.NearestMatch",
    "sequential": "sequential.Sequential",
}
# These read the step's covariates themselves, even if its method takes none.
IMPUTATIONS_WITH_COVARIATES = (
    "ratio",
    "regression",
    "nearest_neighbour",
    "predictive_mean_matching",
)


def detector_class(method: str) -> type[Detector]:
    return cast(type[Detector], _load("detectors", (NUMBER_METHODS | CATEGORY_METHODS)[method]))


def imputer_class(method: str, imputation: str) -> type[Imputer]:
    return cast(type[Imputer], _load("imputers", imputations_of(method)[imputation]))


def imputations_of(method: str) -> dict[str, str]:
    return NUMBER_IMPUTATIONS if method in NUMBER_METHODS else CATEGORY_IMPUTATIONS


def _load(package: str, entry: str) -> Any:
    module, name = entry.split(".")
    return getattr(import_module(f"emendo.steps.{package}.{module}"), name)
