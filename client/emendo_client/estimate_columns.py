"""The columns of a table of estimates, and the marks on its cells."""

from enum import StrEnum, auto

PREVIOUS_ROLE = "last period's table"
"""The `table` in the location of an error that is about last period's records."""

IMPUTATION_NUMBERS = (".imp", "_mi_m", "_mj", "_Imputation_", "Imputation_")
"""What mice, Stata, SAS and SPSS call the column that tells apart the imputations in one file."""


def imputation_role(index: int) -> str:
    """Return the same for an imputation, counted from 0. The first is the call's main table."""
    return f"imputation {index + 1}" if index else ""


class EstimateColumn(StrEnum):
    """In the table's order. The columns of the domains stand before `CATEGORY_CODE`."""

    ESTIMATE_NAME = auto()
    STATISTIC = auto()
    VARIABLE = auto()
    DENOMINATOR = auto()
    CATEGORY_CODE = auto()
    QUANTILE = auto()
    ESTIMATE = auto()
    STANDARD_ERROR = auto()
    CV = auto()
    LOW = auto()
    HIGH = auto()
    CONFIDENCE_LEVEL = auto()
    DEGREES_OF_FREEDOM = auto()
    DESIGN_EFFECT = auto()
    RECORDS = auto()
    LARGEST_SHARE = auto()
    IMPUTED_SHARE = auto()
    IMPUTATION_VARIANCE_SHARE = auto()
    PREVIOUS_ESTIMATE = auto()
    PREVIOUS_STANDARD_ERROR = auto()
    CHANGE = auto()
    RELATIVE_CHANGE = auto()
    MARKS = auto()
    FAILED_RULES = auto()


class Mark(StrEnum):
    """A reason to look at a cell before it is published. Spaces separate a cell's marks."""

    EMPTY = auto()
    FEW_RECORDS = auto()
    ONE_CLUSTER = auto()
    DOMINANT_UNIT = auto()
    HIGH_CV = auto()
    LARGE_CHANGE = auto()
