"""Fit the model of true answers to values that are trusted to a known degree."""

import numpy as np

from emendo.methods.arrays import Bools, Floats
from emendo.methods.automatic import model as m
from emendo.methods.automatic.additive import Additive, Design
from emendo.methods.automatic.expectations import write_all_features
from emendo.methods.automatic.heaps import heap_weights
from emendo.methods.automatic.judging import Responses
from emendo.methods.automatic.shape_fitting import fit_shape
from emendo.methods.automatic.shapes import BROAD
from emendo.methods.automatic.zeros import guess_wrong_zeros

_WIDEST_DOWN, _WIDEST_UP, _WIDEST_FACTOR = 1.7, 0.8, 3.0
_UNSEEN = 0.01  # zeros or losses to expect in a file that has none: most such items never do
_LONGEST_STEP = 8.0  # of a logit
_MEAN_ABSOLUTE = 0.8  # of a standard normal
# A few answers cannot show that an item is well predicted. With this many, a residual is at least
# as uncertain as the item is with no covariates, and that floor falls with their number.
_FEW_ANSWERS = 3.0


class Population:
    """The trends, scales, loadings and shapes, as a fit improves them.

    Each record is judged `copies` times, with other draws, so arrays are copies x records x items.
    """

    def __init__(self, design: Design, records: Responses, history: Floats, steps: Floats) -> None:
        n, p = records.targets.shape
        self._design, self._targets, self._steps = design, records.targets, steps
        features = np.empty((n, p, m.FEATURES))
        write_all_features(records.targets, history, features)
        used = features if len(history) else features[:, :, : m.ANCHOR]
        self._vague = np.zeros((n, p))
        if len(history):
            self._vague = np.where(np.abs(history[m.READING]) > 0, 0, history[m.SPREAD] ** 2)
        self._sized = np.abs(records.targets) > 0
        self._logs = np.log(np.where(self._sized, np.abs(records.targets), 1))
        self.off_heaps = np.column_stack(list(map(heap_weights, records.targets.T, steps)))
        centres = medians(self._logs, self._sized)
        spread = 1.48 * medians(np.abs(self._logs - centres), self.off_heaps)
        self.least_spread = spread * _FEW_ANSWERS / np.maximum(self._sized.sum(axis=0), 1)
        # A covariate that varies as usual is unlikely to move an item by much more than its spread.
        self._ridge = 1 / (2 * spread + 0.1) ** 2
        self.mean = Additive.flat(design, centres, used)
        self.log_scale = Additive.flat(design, np.zeros(p), used)
        self.zero = Additive.flat(design, np.zeros(p), used)
        self.negative = Additive.flat(design, np.zeros(p), used)
        self.factor = Additive.flat(design, np.zeros(1), np.zeros((n, 1, 0)))
        self.loadings = np.ones(p)
        self.unknown = np.zeros((len(design.spans), p + 1))
        self.shapes = np.tile(fit_shape(np.zeros(0), np.zeros(0), 3.0, 3.0), (p + 2, 1))
        self.shapes[-1] = BROAD
        self._start()

    def _start(self) -> None:
        """Fit the trends by a redescending M-estimate, and the factor by principal axes."""
        counts = self._sized.sum(axis=0)
        for turn in range(12):
            residuals = self._logs - self._design.predict(self.mean)
            scale = np.hypot(1.48 * medians(np.abs(residuals), self.off_heaps), self.least_spread)
            scale = np.maximum(scale, 4 * m.LEAST_SCALE)
            closeness = np.abs(residuals) / scale
            weights = (
                1 / np.maximum(closeness, 0.5)
                if turn < 4
                else 1.3 / (1 + (closeness / 3) ** 2) ** 2
            )
            precision = self._sized * weights / scale**2
            self._design.refit(self.mean, self._logs, precision, self._ridge, 1.0, turn >= 7)
        residuals = self._logs - self._design.predict(self.mean)
        kept = self._sized & (np.abs(residuals) < 4 * scale)
        kept = kept * np.sqrt(self.off_heaps)
        clipped, pairs = np.clip(residuals / scale, -2.5, 2.5) * kept, kept.T @ kept
        spread = np.sqrt(((clipped**2).sum(axis=0) + 1e-3) / (np.diag(pairs) + 1e-3))
        loadings = _principal_axis(clipped.T @ clipped / (pairs + 1) / np.outer(spread, spread))
        scale = np.maximum(scale * spread, m.LEAST_SCALE)
        common = max(
            float(np.average(np.abs(loadings) * scale, weights=counts / scale**2 + 1e-9)), 1e-3
        )
        noise = scale**2 / (counts + 1) * 4 + 1e-4
        self.loadings = 1 + (loadings * scale - common) * common / (common**2 + noise)
        self.factor.shared[0] = np.log(common)
        self.log_scale.shared[0] = np.log(
            scale * np.sqrt(1 - loadings**2) + 1 / (counts + 1) ** 1.5
        )
        self._share_out_unknowns()
        expected = self._design.predict(self.mean)
        larger = expected > np.median(expected, axis=0)
        self.wrong_zeros, never = guess_wrong_zeros(self._targets, larger)
        trust = np.where(self._sized, 1.0, 1 - never)
        for fit, event, possible in self._events(trust):
            fit.shared[0] = np.log(
                (event.sum(axis=0) + 0.2) / ((possible - event).sum(axis=0) + 0.2)
            )
        for _ in range(2):
            self._refit_chances(trust)

    def refit(
        self, units: Floats, factors: Floats, trust: Floats, exceptions: Floats
    ) -> tuple[Floats, Floats]:
        """Take one EM step from each record's drawn unit and factor.

        `trust` is each answer's chance of following the model, and `exceptions` its chance of being
        true without doing so. Return the residuals, as they are and standardised.
        """
        self._refit_chances((trust + exceptions).mean(axis=0))
        logs, trust = self._logs - units * np.log(10), trust * self._sized
        noise = (
            np.minimum(0.3 * self._steps * 10.0 ** np.maximum(-units, 0) * np.exp(-logs), 0.5) ** 2
        )
        added = self._design.unknown @ self.unknown
        slopes = self.mean.own[:, m.ANCHOR] if self.mean.own.shape[1] > m.ANCHOR else 0.0
        own, common = self._scales(self.log_scale), self._scales(self.factor)
        variance = own**2 + noise + added[:, :-1] + slopes**2 * self._vague + self.least_spread**2
        factor_variance = common**2 + added[:, -1:]
        marginal = variance + self.loadings**2 * factor_variance
        old = self._design.predict(self.mean)
        precision = trust * _student((logs - old) ** 2 / marginal) / marginal
        freedom = self._design.refit(self.mean, *_over_copies(logs, precision), self._ridge, 1.0)
        counts = trust.mean(axis=0).sum(axis=0)
        inflation = np.sqrt((counts + 1) / np.maximum(counts + 1 - 1.5 * freedom, 1))
        residuals = logs - old - self.loadings * factors
        standard = residuals / np.sqrt(variance) * inflation
        self._refit_scale(self.log_scale, standard, trust * self.off_heaps * own**2 / variance)
        informed = 1.0 * (trust.sum(axis=2, keepdims=True) > 0.5)
        standard_factors = factors / np.sqrt(factor_variance) * np.median(inflation)
        informed *= common**2 / factor_variance
        self._refit_scale(self.factor, standard_factors, informed)
        pull = trust * _student(standard**2) / variance * factors / len(trust)
        self.loadings += ((pull * residuals).sum(axis=(0, 1)) + 4 * (1 - self.loadings)) / (
            (pull * factors).sum(axis=(0, 1)) + 4
        )
        for j, usual in enumerate(np.median(own, axis=0)):
            weights = (trust[..., j] * self.off_heaps[:, j]).ravel() / len(trust)
            self.shapes[j] = fit_shape(
                standard[..., j].ravel(), weights, _WIDEST_DOWN / usual, _WIDEST_UP / usual
            )
        widest = _WIDEST_FACTOR / np.median(common)
        self.shapes[-2] = fit_shape(
            standard_factors.ravel(), informed.ravel() / len(trust), widest, widest
        )
        self._share_out_unknowns()
        return np.asarray(residuals), np.asarray(standard)

    def size_spread(self, items: Bools) -> float:
        """Return how far records usually lie from their expected size, in some items together."""
        residuals = (self._logs - self._design.predict(self.mean))[:, items]
        sized = self._sized[:, items]
        sizes = medians(residuals.T, sized.T)[:, None]
        return float(1.48 * medians(np.abs(sizes), sized.sum(axis=1, keepdims=True) > 0)[0])

    def coefficients(self) -> tuple[Floats, Floats]:
        """Return `Model.shared` and `Model.own`."""
        fits = (self.mean, self.log_scale, self.zero, self.negative)
        own = np.zeros((len(self.loadings), len(fits), m.FEATURES))
        own[:, :, : self.mean.own.shape[1]] = np.stack([fit.own for fit in fits], axis=1)
        return np.hstack([fit.shared for fit in (*fits, self.factor)]), own

    def _scales(self, fit: Additive) -> Floats:
        return np.exp(
            np.clip(self._design.predict(fit), np.log(m.LEAST_SCALE), np.log(m.MOST_SCALE))
        )

    def _refit_scale(self, fit: Additive, standard: Floats, weights: Floats) -> None:
        """Take a scoring step that makes the mean absolute residual that of a standard normal."""
        working = np.log(self._scales(fit)) + np.minimum(np.abs(standard), 3.5) / _MEAN_ABSOLUTE - 1
        self._design.refit(fit, *_over_copies(working, 1.2 * weights), 30.0, 30.0)

    def _events(self, trust: Floats) -> list[tuple[Additive, Floats, Floats]]:
        """Return each logistic model with its events and its trials. A wrong zero is a non-zero."""
        zero, answered = self._targets == 0, 1.0 * ~np.isnan(self._targets)
        signed = trust * self._sized
        return [
            (self.zero, trust * zero, answered),
            (self.negative, signed * (self._targets < 0), signed),
        ]

    def _refit_chances(self, trust: Floats) -> None:
        for fit, events, trials in self._events(trust):
            seen, total = events.sum(axis=0), trials.sum(axis=0)
            rare = np.minimum(seen, total - seen) < 3
            if not rare.all():
                logits = self._design.predict(fit)
                chance = 1 / (1 + np.exp(-np.clip(logits, -30, 30)))
                surprise = events / (trials + 1e-300) - chance
                # Newton's step has no limit where an event was thought impossible, and diverges.
                variance = (
                    np.maximum(chance * (1 - chance), np.abs(surprise) / _LONGEST_STEP) + 1e-3
                )
                working = logits + surprise / variance
                self._design.refit(fit, working, trials * variance * ~rare, 0.2, 0.2)
            fit.shared[:, rare], fit.own[rare] = 0.0, 0.0
            fit.shared[0, rare] = np.log((seen + _UNSEEN) / (total - seen + _UNSEEN))[rare]

    def _share_out_unknowns(self) -> None:
        """Split what each covariate explains into a part common to the items, and the rest."""
        weights = self.loadings / np.median(self._scales(self.log_scale), axis=0) ** 2
        weights /= weights @ self.loadings
        for c, span in enumerate(self._design.spans):
            known = ~self._design.unknown[:, c]
            if known.any():
                effects = (self._design.matrix[:, span] @ self.mean.shared[span])[known]
                common = effects @ weights
                self.unknown[c, :-1] = (effects - np.outer(common, self.loadings)).var(axis=0)
                self.unknown[c, -1] = common.var()


def whole_population(targets: Floats, trust: Floats) -> Floats:
    """Return, by item, the mean, scale and loading of a factor model that knows no covariates."""
    trust = trust * (np.abs(targets) > 0)
    logs, counts = np.log(np.where(trust > 0, np.abs(targets), 1)), trust.sum(axis=0)
    means = (trust * logs).sum(axis=0) / (counts + 1e-9)
    deviations = trust * (logs - means)
    spreads = np.sqrt(((deviations * (logs - means)).sum(axis=0) + 0.1) / (counts + 0.1))
    correlations = deviations.T @ deviations / (trust.T @ trust + 1) / np.outer(spreads, spreads)
    loadings = _principal_axis(correlations)
    return np.column_stack([means, spreads * np.sqrt(1 - loadings**2), spreads * loadings])


def medians(values: Floats, weights: np.ndarray) -> Floats:
    """Return each column's weighted median, or 0 if it has no weight."""
    order = np.argsort(values, axis=0)
    sums = np.cumsum(np.take_along_axis(weights, order, axis=0), axis=0)
    half, columns = sums[-1] / 2, np.arange(values.shape[1])
    lower, upper = (
        values[order[np.argmax(sums > half + nudge, axis=0), columns], columns]
        for nudge in (-1e-9, 1e-9)
    )
    return np.where(half > 0, (lower + upper) / 2, 0.0)


def _over_copies(response: Floats, precision: Floats) -> tuple[Floats, Floats]:
    """Return each record's weighted mean response over its copies, and its mean precision."""
    total = precision.sum(axis=0)
    return (response * precision).sum(axis=0) / (total + 1e-300), total / len(precision)


def _student(squares: Floats) -> Floats:
    """Return the EM weights of Student's t with 6 degrees of freedom."""
    return 7 / (6 + squares)


def _principal_axis(correlations: Floats) -> Floats:
    """Return the loadings of one factor that best give the correlations between the items."""
    p = len(correlations)
    loadings, others = np.full(p, 0.6), 1 - np.eye(p)
    for _ in range(30):
        fitted = (correlations * others) @ loadings / (others @ loadings**2 + 1e-3)
        loadings = np.clip((loadings + fitted) / 2, -0.99, 0.99)
    return np.full(1, 0.3) if p == 1 else loadings
