"""The effect of one treatment, adjusted for all the wide predictors.

A randomised treatment needs no model: it is unrelated to whatever the other rows predict of a row's
response. For an observed one, see `confounding`.
"""

from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
from scipy import optimize, special

from .._folds import Problem, Subset
from .._inference.rows import dummies
from .._support import Floats, Indices, Stream, UnfittableError, evenly
from .background import Precision
from .confounding import given_covariates
from .method import predictors_of
from .noise import Noise
from .sampling import Sample, sample, until_agreed, warmed_up
from .working import Working, is_constant

# So many draws of the large effects are averaged over, unless one is so many times too wide.
_N_DRAWS, _STRAY = 11, 10
# Fewer groups cannot estimate a variance, and get an effect each.
_FEW_GROUPS = 12
# Confounders never act quite linearly. So the interval allows for a further bias, of this share of
# the crude standard error.
_MISFIT = 0.7
# Each of two treated rows would have nearly a half.
_MOST_LEVERAGE = 0.4
# A limit on a noisy estimate; see `_randomized`.
_MOST_PULL = 0.6


@dataclass(frozen=True)
class Mixture:
    """A mixture of t distributions with `df` degrees of freedom, by their `weights`."""

    centres: Floats
    scales: Floats
    weights: Floats
    df: float

    @classmethod
    def single(cls, centre: float, scale: float, df: float) -> "Mixture":
        """One t distribution."""
        return cls(np.array([centre]), np.array([scale]), np.ones(1), df)

    @property
    def value(self) -> float:
        """The mean."""
        return float(self.weights @ self.centres)

    @property
    def std_error(self) -> float:
        """The root of the mean squared scale and the variance of the centres."""
        return float(np.sqrt(self.weights @ (self.scales**2 + (self.centres - self.value) ** 2)))

    def below(self, value: float, sign: int = 1) -> float:
        """The probability below a value or, with a `sign` of −1, above it."""
        return float(
            self.weights @ special.stdtr(self.df, sign * (value - self.centres) / self.scales)
        )

    @property
    def pvalue(self) -> float:
        """Twice the probability on the other side of 0."""
        return min(2 * min(self.below(0), self.below(0, -1)), 1.0)

    def interval(self, alpha: float) -> tuple[float, float]:
        """The interval that leaves out `alpha`, half on each side."""
        return self.quantile(alpha / 2), self.quantile(1 - alpha / 2)

    def quantile(self, level: float) -> float:
        """The inverse of `below`."""
        own = self.centres + self.scales * special.stdtrit(self.df, level)
        ends, size = (own.min(), own.max()), self.std_error
        if ends[1] - ends[0] < 1e-9 * size:
            return float(ends[0])
        return float(optimize.brentq(lambda x: self.below(x) - level, *ends, xtol=1e-9 * size))

    def times(self, factor: float) -> "Mixture":
        """The same in other units."""
        return replace(self, centres=self.centres * factor, scales=self.scales * factor)


@dataclass(frozen=True)
class Effect:
    """The `adjusted` effect, and the `crude` one beside only the unpenalised terms.

    `predictable` is the share of the treatment's variance that the other rows' columns predict.
    `covariates` are the columns that mostly had a large effect on the treatment or the response.
    """

    adjusted: Mixture
    crude: Mixture
    predictable: float
    covariates: Indices
    averaged: bool


def find_effect(problem: Problem, treatment: Floats, randomized: bool, seed: int) -> Effect:
    """The effect of a treatment that is none of the problem's columns or terms."""
    predictors, rng = predictors_of(problem), Stream.CHAINS.rng(seed)
    y, d = _as_numbers(predictors.subset, treatment[problem.rows])
    both, plain = np.array([y.values, d.values]), y.noise.learned(y.values, predictors.gram)
    crude = _by_design(plain, Precision(plain.basis), plain(both))
    rest = y.values - crude.value * d.values
    if (size := np.sqrt(y.weights @ rest**2)) < 1e-7:
        raise UnfittableError(
            "The treatment and the unpenalized terms determine the response exactly, so there is "
            "nothing to adjust. Check that the response is no copy of the treatment."
        )
    of_y = sample(predictors, y.noise, rest / size, rng)
    background, probability, predictable = of_y.background, of_y.probability, 0.0
    if randomized:
        adjusted = _randomized(of_y, both, crude.value, rng)
    else:
        white = background.noise(both)
        of_d = until_agreed(warmed_up(background, d.values, rng), background, d.values)
        adjusted, probability = (
            _observational(of_y, of_d, white),
            np.fmax(probability, of_d.probability),
        )
        surprise = of_d.precision().held_out(white[1])
        predictable = max(1 - surprise @ surprise / (white[1] @ white[1]), 0)
        # The model takes the variances to be equal. A sandwich estimate tells if that flatters it.
        residuals = of_y.precision().held_out(white[0] - adjusted.value * white[1])
        parts = background.noise.by_unit(surprise * residuals)
        factor = max(parts @ parts / (surprise @ surprise * np.mean(residuals**2)), 1)
        scales = np.sqrt(factor * adjusted.scales**2 + (_MISFIT * crude.std_error) ** 2)
        adjusted = replace(adjusted, scales=scales)
    adjusted, crude = (own.times(y.scale / d.scale) for own in (adjusted, crude))
    covariates = np.argsort(-probability)[: np.count_nonzero(probability > 0.5)]
    return Effect(adjusted, crude, float(predictable), covariates, background.noise.is_collapsed)


def _as_numbers(subset: Subset, treatment: Floats) -> tuple[Working, Working]:
    """The response on its own scale, and the treatment, each less the unpenalised terms."""
    loss, terms = subset.loss, subset.unpenalized
    inputs, y, precision = loss.inputs, loss.y[0], loss.inputs.var_weights
    if loss.distribution.log_link:  # a rate, at the mean exposure
        exposure = np.exp(inputs.offset - inputs.offset.max())
        y, precision = y * exposure.mean() / exposure, precision * exposure
    elif loss.distribution.least_squares:
        y = y - inputs.offset
    elif np.ptp(inputs.offset):
        terms = np.r_[terms, subset.null.mu[0], [inputs.offset]]
    groups = inputs.groups
    averaged = groups is not None and (is_constant(y, groups) or is_constant(treatment, groups))
    if groups is not None and not averaged and len(np.unique(groups)) < _FEW_GROUPS:
        terms = np.r_[terms, dummies(groups)]
        subset = replace(subset, problem=subset.problem.grouped(None))
    noise = Noise.of(subset, y - y.mean(), precision, terms, averaged)
    for name, values in ("treatment", treatment), ("response", y):
        if np.linalg.norm(noise(values[None])) < 1e-7 * np.linalg.norm(noise.whiten(values[None])):
            raise UnfittableError(
                f"The other unpenalized terms, with any groups, strata or time, determine the "
                f"{name}, so no effect can be told from theirs. Leave out the term that does so."
            )
    return Working.of(subset, 0, y, noise), Working.of(subset, 0, treatment, noise)


def _by_design(noise: Noise, precision: Precision, white: Floats) -> Mixture:
    """The effect without which the rows' held-out residuals are unrelated to their treatment.

    If the effect is the same for all, those residuals do not depend on the assignment. So the
    variance is that over assignments, however poor the predictions are.
    """
    (left_y, left_d), d = precision.held_out(white), white[1]
    effect = (d @ left_y) / (d @ left_d)
    # A unit with much of the treatment's variance draws the estimate towards itself, and few such
    # units give few degrees of freedom.
    leverage = noise.by_unit(d * d) / (d @ d)
    if leverage.max() > _MOST_LEVERAGE:
        raise UnfittableError(
            f"One row or group holds {leverage.max():.0%} of the treatment's variation, so the "
            "error of its effect cannot be told. Each arm needs at least three, and a dose must "
            "have no wild value."
        )
    parts = noise.by_unit(d * (left_y - effect * left_d)) / (1 - leverage)
    df = np.clip(1 / (leverage @ leverage) - 1, 1, noise.df - 1)
    return Mixture.single(effect, np.sqrt(parts @ parts) / abs(d @ left_d), df)


def _randomized(of_y: Sample, both: Floats, assumed: float, rng: np.random.Generator) -> Mixture:
    """The effect that `_by_design` returns if the predictions are learned under that very effect.

    They were learned under an `assumed` one, and draw the estimate towards it. Learning them again
    at both ends of the interval shows how strongly, and the interval widens by as much.
    """
    background, white = of_y.background, of_y.background.noise(both)
    first = _by_design(background.noise, of_y.precision(), white)
    tried, ends = first.value + first.std_error * np.array([-2, 2]), []
    for effect in tried:
        rest = (rest := both[0] - effect * both[1]) / (rest.std() or 1)
        again = until_agreed(warmed_up(background, rest, rng), background, rest)
        ends.append(_by_design(background.noise, again.precision(), white))
    values = np.array([own.value for own in (first, *ends)])
    pull = np.clip((values[2] - values[1]) / (tried[1] - tried[0]), 0, _MOST_PULL)
    value = (values.mean() - pull * np.mean([assumed, *tried])) / (1 - pull)
    error = np.mean([own.std_error for own in ends]) / (1 - pull)
    return Mixture.single(value, error, first.df)


def _observational(of_y: Sample, of_d: Sample, white: Floats) -> Mixture:
    """In each draw, the columns with a large effect on either are adjusted for in full."""
    background, ever = of_y.background, np.union1d(of_y.columns, of_d.columns)
    # What no column can reach counts as two more coordinates, with eigenvalues of 0.
    along = white @ background.axes.T
    y, d = np.c_[along, np.linalg.qr((white - along @ background.axes).T)[1].T]
    x, eigenvalues = (
        np.pad(background.take(ever), [(0, 0), (0, 2)]),
        np.r_[background.eigenvalues, 0, 0],
    )
    parts, df = [], background.noise.df
    draws = (
        own.draws.columns[evenly(np.arange(len(own.effects)), _N_DRAWS)] for own in (of_y, of_d)
    )
    for columns in map(np.union1d, *draws):
        covariates = x[np.searchsorted(ever, columns[columns >= 0])].astype(float)
        parts.append(given_covariates(y, d, covariates, eigenvalues, df))
    # On few rows, a stray draw's columns can reproduce a treatment of two values. It tells nothing.
    widths = np.array([own[1] @ own[2] for own in parts])
    centres, scales, weights = np.hstack(
        list(compress(parts, widths <= _STRAY * np.median(widths)))
    )
    return Mixture(centres, scales, weights / weights.sum(), df - 1)
