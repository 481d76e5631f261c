"""The chance of responding, by a logistic regression with the design's weights."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse, special

from emendo.methods.arrays import Bools, Floats, Ints
from emendo.methods.calibration import dense_gram
from emendo.records.options import invalid
from emendo.records.table import Table
from emendo.weighting.adjustments import indicators, scaled_rows
from emendo.weighting.columns import WeightingClasses, amounts, refuse_empty
from emendo.weighting.linearisation import Adjustment, Sparse
from emendo_client.errors import CannotCalibrate
from emendo_client.v1.weights_pb2 import ResponsePropensity

PATH = "nonresponse.propensity"
MAX_TERMS = 300
_SKEWED = 2.0  # an amount with more skewness than this enters by its logarithm


@dataclass(frozen=True)
class PropensityModel:
    covariates: Sparse  # records x terms, with an intercept and every code of each category
    terms: list[str]

    @classmethod
    def read(cls, options: ResponsePropensity, table: Table, asked: Bools) -> "PropensityModel":
        if not options.categories and not options.numbers:
            raise invalid("", PATH, "It needs `categories` or `numbers`.")
        blocks, terms = [indicators(np.zeros(len(table), np.int64))], list(options.categories)
        for name in options.categories:
            codes = WeightingClasses.of(table, [name], asked).index
            blocks.append(indicators(np.unique(np.where(asked, codes, -1), return_inverse=True)[1]))
        for name in options.numbers:
            values = amounts(table, name)
            refuse_empty(table, name, np.flatnonzero(asked & np.isnan(values)))
            column, is_log = _standardised(values, asked)
            blocks.append(sparse.csr_array(column[:, None]))
            terms.append(f"the logarithm of {name}" if is_log else name)
        if (count := sum(block.shape[1] for block in blocks)) > MAX_TERMS:
            problem = f"The model has {count:,} terms, and the limit is {MAX_TERMS}."
            raise invalid(PATH, "categories", f"{problem} Is one of these a number?")
        return cls(sparse.csr_array(sparse.hstack(blocks, format="csr")), terms)

    def fit(self, weights: Floats, responded: Bools, check: bool) -> "PropensityFit":
        """Fit by Newton steps. With `check`, refuse a model that leaves non-respondents alone."""
        design, transposed, scores = self.covariates, self.covariates.T, np.zeros(len(weights))
        for _ in range(50):
            chances = special.expit(scores)
            information = dense_gram(design, weights * chances * (1 - chances))
            # The terms are redundant, and a code whose records all responded has no finite one.
            information += np.eye(len(information)) * (1e-10 * np.abs(weights).sum() + 1e-300)
            gradient = np.asarray(transposed @ (weights * (responded - chances)), np.float64)
            change = design @ np.asarray(np.linalg.solve(information, gradient), np.float64)
            size = np.abs(change[weights != 0]).max(initial=0)
            scores += change / max(1, size / 3)
            if np.abs(weights * chances * (1 - chances)) @ np.abs(change) <= 1e-9 * weights.sum():
                break
        fit = PropensityFit(self, weights, responded, special.expit(np.clip(scores, -25, 25)))
        if check and (weights * responded) @ fit.odds < 0.5 * (weights @ ~responded):
            raise CannotCalibrate(
                f"{PATH}: most non-respondents are unlike any respondent in "
                f"{', '.join(self.terms)}. Remove a covariate that only respondents have, or "
                "merge the codes that have no respondents.",
                PATH,
            )
        return fit


@dataclass(frozen=True)
class PropensityFit:
    model: PropensityModel
    weights: Floats
    responded: Bools
    chances: Floats

    @property
    def odds(self) -> Floats:
        """The number of non-respondents that each respondent stands for."""
        return (1 - self.chances) / self.chances

    @property
    def notice(self) -> str:
        own = self.chances[self.responded & (self.weights > 0)]
        least, most = own.min(initial=1), own.max(initial=0)
        text = (
            f"Respondents' chances of responding, given {', '.join(self.model.terms)}, run from "
            f"{least:.2f} to {max(least, most):.2f}."
        )
        if count := np.count_nonzero((self.chances < least / 100) & (self.weights > 0)):
            text += f" Non-respondents unlike any respondent, whose weight all share: {count:,}."
        return text + (" Consider max_factor." if least < 0.1 else "")

    def added_to(self, of: Adjustment, classes: Ints, after: Floats, slopes: Floats) -> Adjustment:
        """Add the coefficients to the linearisation of the classes.

        A class's sum is kept whatever the coefficients are, so they act through the covariates'
        differences from their class's mean.
        """
        design, members = self.model.covariates, indicators(classes)
        sums = np.bincount(classes, after * slopes)[classes]
        portions = np.divide(after * slopes, sums, out=np.zeros(len(sums)), where=sums != 0)
        means = members.T @ scaled_rows(design, portions)
        sensitivity = scaled_rows(design, slopes) - scaled_rows(members, slopes) @ means
        scores = scaled_rows(design, self.weights * (self.responded - self.chances))
        information = dense_gram(design, self.weights * self.chances * (1 - self.chances))
        return Adjustment(
            sparse.csr_array(sparse.hstack([of.scores, scores])),
            sparse.csr_array(sparse.hstack([of.sensitivity, sensitivity])),
            sparse.csr_array(sparse.block_diag([of.jacobian, sparse.csr_array(information)])),
        )


def _standardised(values: Floats, asked: Bools) -> tuple[Floats, bool]:
    """Return a covariate with mean 0 and variance 1, and whether its logarithm was taken."""
    column, own = np.zeros(len(values)), values[asked]
    if not len(own) or not own.std():
        return column, False
    is_log = bool(own.min() >= 0 and np.mean(((own - own.mean()) / own.std()) ** 3) > _SKEWED)
    if is_log:
        own = np.log(own + (own[own > 0].min() if own.min() == 0 else 0))
    column[asked] = (own - own.mean()) / own.std()
    return column, is_log
