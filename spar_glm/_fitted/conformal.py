"""Prediction intervals: the fit's own mean, plus and minus a quantile of held-out residuals.

The quantile has the rank of conformal prediction, (1 − α)(n + 1) among n independent residuals.
They are put on one scale first. A row with the variance weight w varies around its prediction
μ by sampling, and by the error of the linear predictor η, which no weight reduces:

    variance ∝ V(μ) / w + a · (dμ/dη)².

The ratio a is the most likely one for the held-out residuals under Laplace's law, which a few wild
ones cannot decide.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated, NamedTuple

import numpy as np

from .._losses import Distribution
from .._scores import Scorer, groups_of, laws, stretches_of, worth
from .._support import Floats, Indices, Matrix
from .equation import Equation

# The sizes that are tried for the model's error, as multiples of a typical row's sampling variance.
_RATIOS = np.r_[0, np.logspace(-2, 2, 17)]


@dataclass(frozen=True)
class Spread:
    """The scale of a row's residual. `model_error` has the ratio a of each output.

    `weights` are the least and the greatest variance weight that was seen. Nothing tells how the
    variance goes on beyond them, so the scale errs on the wide side there.
    """

    model_error: Annotated[Floats, "[0, inf)"]
    weights: Annotated[Floats, "(0, inf)"]

    @classmethod
    def of(
        cls, distribution: Distribution, sizes: Floats, mu: Floats, weights: Floats, counts: Floats
    ) -> "Spread":
        """From the K × rows `sizes` of some residuals, which are NaN where they are not known."""
        sampling, slopes = distribution.spread(mu) / np.sqrt(weights), _slopes(distribution, mu)
        found = []
        for size, own, slope in zip(sizes, sampling, slopes, strict=True):
            known = ~np.isnan(size)
            size, own, slope, count = (values[known] for values in (size, own, slope, counts))
            ratios = np.nan_to_num(np.sqrt(_RATIOS) * np.median(own / slope), posinf=0)
            scales = np.hypot(own, ratios[:, None] * slope)
            misfit = np.log(scales) @ count + count.sum() * np.log(size / scales @ count)
            found.append(ratios[np.argmax(misfit <= np.nanmin(misfit, initial=np.inf) + 1e-6)] ** 2)
        return cls(np.array(found), np.array([weights.min(), weights.max()]))

    def at(self, distribution: Distribution, mu: Floats, weights: Floats) -> Floats:
        """The scale at K × rows means, for rows of these variance weights."""
        least, most = self.weights
        sampling = distribution.spread(mu) / np.sqrt(np.clip(weights, least, most))
        error = np.sqrt(self.model_error)[:, None] * _slopes(distribution, mu)
        return np.hypot(sampling, error) * np.sqrt(np.maximum(least / weights, 1))


def _slopes(distribution: Distribution, mu: Floats) -> Floats:
    """The size of dμ/dη, with η in the user's units."""
    return np.abs(np.nan_to_num(1 / distribution.family.link.deriv(mu), posinf=0, neginf=0))


class NewMeans(NamedTuple):
    """The K × rows means of some new rows, with what else their limits depend on.

    `weights` are their variance weights, if those are known. `clipped` is what the fence took from
    their linear predictors. `by_fold` has the means under any `fold_equations`.
    """

    mu: Floats
    weights: Floats | None
    clipped: Floats
    by_fold: Floats

    def take(self, rows: slice | Indices) -> "NewMeans":
        """Those of some rows."""
        return NewMeans(*(own if own is None else own[..., rows] for own in self))  # type: ignore[arg-type]


@dataclass(frozen=True)
class Conformal:
    """The sizes of the held-out residuals over their `spread`, K × rows; NaN if one is not known.

    They are sorted, so that nothing ties them to the training rows. `counts` says how many
    independent observations each is worth, and `n_groups` is 0 if the rows had no groups. If the
    response is `whole` counts, so are the limits. Counts and successes also have each output's
    `overdispersion`, for their predictive distribution.
    """

    residuals: Annotated[Matrix, "[0, inf] or nan"]
    counts: Annotated[Floats, "[0, inf)"]
    spread: Spread
    n_groups: int
    whole: bool
    overdispersion: Annotated[Floats, "(0, inf)"] | None

    @property
    def _known(self) -> Floats:
        """The counts, K × rows, with 0 where a response is not known."""
        return self.counts * ~np.isnan(self.residuals)

    @property
    def n_units(self) -> float:
        """How many independent residuals there are. No more than one is sure in each group."""
        return float(min(self._known.sum(axis=1).min(), self.n_groups or np.inf))

    def variance(self, distribution: Distribution, mu: Floats, weights: Floats) -> Floats:
        """The mean squared error at K × rows means, for rows of these variance weights."""
        squares = np.nan_to_num(self.residuals) ** 2 @ self.counts / self._known.sum(axis=1)
        return squares[:, None] * self.spread.at(distribution, mu, weights) ** 2

    def allows(self, alpha: float) -> bool:
        """Whether there are enough residuals for finite limits."""
        return alpha * (self.n_units + 1) >= 1 - 1e-9

    @property
    def needs_weights(self) -> bool:
        """Whether the limits depend on a new row's variance weight."""
        return bool(np.ptp(self.spread.weights) > 0)

    def fold_equations(self) -> Sequence[Equation]:
        """The equations whose means `limits` needs, beside the fit's own."""
        return ()

    def limits(self, rows: NewMeans, alpha: float, distribution: Distribution) -> Floats:
        """Lower and upper limits, 2 × K × rows.

        Beyond the fence nothing is known, so the limits of a row that it clips also hold for a
        linear predictor that is off by twice the amount, either way.
        """
        mu, weights, clipped, _ = rows
        weights = self.spread.weights[0] if weights is None else weights
        quantiles, ends = _quantiles(self.residuals, self._known, alpha)[:, None], []
        for sign in (0, -2, 2) if np.nan_to_num(clipped).any() else (0,):
            moved = distribution.mean(distribution.link(mu) + sign * clipped)
            moved = np.where(sign * clipped == 0, mu, moved)
            half = quantiles * self.spread.at(distribution, moved, weights)
            ends += [moved - half, moved + half]
        lower, upper = np.fmin.reduce(ends), np.fmax.reduce(ends)
        if self.whole:  # the same counts lie inside, and at least those next to the mean
            lower = np.minimum(np.ceil(lower - 1e-9), np.floor(mu))
            upper = np.maximum(np.floor(upper + 1e-9), np.ceil(mu))
        return np.clip([lower, upper], distribution.lower, distribution.upper) + 0.0  # and no −0


def _quantiles(residuals: Floats, counts: Floats, alpha: float) -> Floats:
    """Each output's residual at the rank (1 − α)(n + 1); NaN if there are too few."""
    found = []
    for own, count in zip(residuals, counts, strict=True):
        order = np.argsort(own)
        reached = count[order].cumsum()
        at = np.searchsorted(reached, (1 - alpha) * (reached[-1] + 1) * (1 - 1e-12))
        found.append(own[order[at]] if at < len(own) else np.nan)
    return np.array(found)


def conformal_of(scorer: Scorer, mu: Floats, alpha: float) -> tuple[Conformal, Floats]:
    """The intervals from the means of the scorer's test rows, and which of those rows they cover.

    That is 1 or 0, by an interval for `alpha` from the rows of the other folds; or NaN.
    """
    rows, loss = scorer.tested, scorer.loss.take(scorer.tested)
    inputs, distribution = loss.inputs, loss.distribution
    sizes = np.abs(np.where(loss.known, loss.y - mu, np.nan))
    counts = inputs.freq_weights / np.bincount(rows)[rows]  # however often a row is held out
    counts *= max(1, len(np.unique(rows)) / counts.sum())  # fractional frequencies are relative
    shrinkage = _learning_curve(scorer, sizes / distribution.spread(mu) * inputs.var_weights**0.5)
    spread = Spread.of(distribution, sizes * shrinkage, mu, inputs.var_weights, counts)
    residuals = sizes * shrinkage / spread.at(distribution, mu, inputs.var_weights)

    groups = groups_of(inputs)
    units = [own for own in (groups, stretches_of(inputs)) if own is not None]
    counts = min((worth(residuals, counts, own) for own in units), key=np.sum, default=counts)
    whole = distribution.counts and bool((np.where(loss.known, loss.y, 0) % 1 == 0).all())
    n_groups = 0 if groups is None else groups.max() + 1
    found = Conformal(residuals, counts, spread, n_groups, whole, laws.overdispersion(loss, mu))

    covered = np.full(mu.shape, np.nan)
    for k, (_, test) in enumerate(scorer.folds if scorer.n_folds and found.allows(alpha) else ()):
        own, others = scorer.fold_numbers == k, found._known * ~np.isin(rows, test)
        most = _quantiles(residuals, others, alpha)[:, None]
        inside = (residuals[:, own] <= most) | (whole & (sizes[:, own] < 1))
        covered[:, own] = np.where(np.isnan(most + residuals[:, own]), np.nan, inside)
    order = np.argsort(residuals[0])
    return replace(found, residuals=residuals[:, order], counts=counts[order]), covered


def _learning_curve(scorer: Scorer, sizes: Floats) -> Floats:
    """Factors that bring the residuals of forward folds down to those of the largest fit.

    The early folds are fitted on few rows. A fold's mean residual is taken to fall as a power of
    their number, and that power is lowered by its standard error, so that chance narrows nothing.
    """
    factors, numbers = np.ones(sizes.shape), scorer.fold_numbers
    if scorer.n_folds < 2 or not scorer.forward:
        return factors
    logs = np.log([len(train) for train, _ in scorer.folds])[numbers]
    for own, out in zip(sizes, factors, strict=True):
        known = ~np.isnan(own)
        x, size = logs[known] - logs[known].mean(), own[known]
        powers = np.linspace(0, 1.5, 31)
        scaled = size * np.exp(powers[:, None] * x)
        best = scaled.mean(axis=1).argmin()  # the most likely one under Laplace's law
        error = scaled[best].std() / scaled[best].mean() / np.sqrt(x @ x)
        out[:] = np.exp(np.fmax(powers[best] - error, 0) * (logs - logs.max()))
    return factors
