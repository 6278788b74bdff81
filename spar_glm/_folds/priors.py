"""Prior variances of the coefficients, from what is known of each column.

A ridge fit gives every standardised column the same prior variance. But a gene that barely varies
is mostly noise, a wide block of noise drowns a narrow one that matters, and users know of pathways.
Here the log prior variance v is linear in such features. Their slopes have normal priors, and
maximise the marginal likelihood of the null model's working residuals r under

    r ~ N(0, σ² (I + h Σ vⱼ xⱼ xⱼ′)).
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import orth
from scipy.special import softmax
from scipy.stats import rankdata

from .._matrix import Source
from .._matrix.quantiles import quantiles
from .._matrix.source import sampled_columns
from .._support import Floats, Indices, evenly, is_worth_rounding, norms
from .blocks import evenly_by_block
from .problem import Problem
from .subset import Subset
from .working import working_residuals

# The slopes are learned from so many rows at most, and from the columns that hold so many values,
# or else from this least number of them.
_ROWS, _VALUES, _COLUMNS = 300, 2_000_000, 4000
# The prior standard deviation of a block's log variance, around that of equal shares for all.
_BLOCK_SPREAD = 3.0
# The median, and the quantiles that lie one deviation from it in a normal sample.
_SPREAD = np.array([0.16, 0.5, 0.84])
# A trait counts up to so many deviations from its median.
_FARTHEST = 2.5
# Among columns that are all alike, sampling would give the log deviation and the level a spread of
# these numbers over √n, and the skewness the last. A trait must spread somewhat more to count.
_CHANCE, _CHANCE_SKEWNESS = (1.0, 1.4), 0.42
# The values of h. Its prior is even in the share h / (1 + h), which decides where the columns are
# so nearly uncorrelated that the data cannot.
_RATIOS = np.logspace(-1.5, 4, 23)[:, None]
_LOG_PRIOR = np.log(_RATIOS / (1 + _RATIOS) ** 2 + 0.01)[:, 0]
# Newton's method: its steps, their greatest length in prior deviations, and the gain that ends it.
_STEPS, _LONGEST_STEP, _TOLERANCE = 8, 1.5, 0.1
# Traits alone are not worth further fits unless their first step promises this much likelihood.
_LEAST_GAIN = 1.0
# Few rows tell the variances badly, and a sparse signal hardly shows in them. So where no other fit
# competes, this part of the total is still shared out equally among the columns.
_PLAIN_SHARE = 0.5
# An annotation comes from the response if its rank correlation with the rows' own statistics is
# this near to 1, and so many times nearer than that of two halves, in the best of some splits.
# The true ranking would be about 4 times nearer.
_SAME_RANKING, _CLOSER, _SPLITS, _LEAST_DIMENSIONS = 0.1, 12, 8, 4
# Fewer columns show no pattern, be it of their traits or of their statistics.
_LEAST_COMPARED = 50


class Priors(NamedTuple):
    """Each column's prior variance, with a mean of 1, and the slope of each annotation's feature.

    The slopes and their posterior `errors` are in units of their prior standard deviation.
    """

    variances: Floats
    slopes: Floats
    errors: Floats

    @property
    def are_equal(self) -> bool:
        """Whether nothing was learned."""
        return bool(np.ptp(self.variances) == 0)

    @property
    def hedged(self) -> Floats:
        """The variances for a fit that must also serve if they are wrong."""
        return (1 - _PLAIN_SHARE) * self.variances + _PLAIN_SHARE


def read_for_priors(problem: Problem) -> Indices:
    """The columns that `learn_priors` reads. A choice by the response would flatter them."""
    n_rows, n_columns = problem.source.shape
    size = max(_COLUMNS, _VALUES // n_rows)
    if problem.blocks:
        return evenly_by_block(problem.blocks, size)
    return evenly(np.arange(n_columns), size)


def learn_priors(subset: Subset, source: Source, traits: bool = True) -> Priors:
    """Learn from the subset's rows. With `traits`, each column's own distribution counts too."""
    problem, index = subset.problem, read_for_priors(subset.problem)
    codes = problem.blocks.codes if problem.blocks else np.zeros(problem.source.shape[1], int)
    sizes, given = np.bincount(codes), problem.annotations
    given = np.empty((0, len(codes))) if given is None else given
    own = _traits(subset, codes) if traits and not problem.transform else given[:0]
    of_blocks = _BLOCK_SPREAD * np.eye(len(sizes))[: len(sizes) * (len(sizes) > 1)]
    features = np.r_[given[:, index], own[:, index], of_blocks[:, codes[index]]]
    if not features.any() or subset.explained:
        return Priors(np.ones(len(codes)), np.zeros(len(given)), np.ones(len(given)))
    evidence = _Evidence(subset, source, index)
    # Each block starts with the same share, however many of its columns are read.
    start = -np.log(np.bincount(codes[index]))[codes[index]]
    least_gain = 0 if len(given) or len(of_blocks) else _LEAST_GAIN
    slopes, errors = evidence.maximise(features, start, least_gain)
    of_given, of_own, by_block = np.split(slopes, np.cumsum([len(given), len(own)]))
    logs = of_given @ given + of_own @ own + (by_block @ of_blocks - np.log(sizes))[codes]
    return Priors(softmax(logs) * len(codes), of_given, errors[: len(given)])


def from_the_response(problem: Problem) -> Indices:
    """The annotations' features that seem to be statistics of the problem's own rows.

    Those of other rows can agree with ours only as far as sampling noise allows, and two halves of
    our rows show how far that is.
    """
    assert problem.annotations is not None
    rows, index = problem.rows, sampled_columns(*problem.source.shape)
    scores = Subset.of_terms(problem, rows).null_derivatives[0]
    values = np.nan_to_num(problem.scaler(rows).standardize(problem.source.sample())[1][:, rows])
    # Columns of very few dimensions, such as spectra, have few rankings, which agree by chance.
    products = values @ values.T
    is_flat = np.trace(products) ** 2 < _LEAST_DIMENSIONS * np.square(products).sum()
    if len(index) < _LEAST_COMPARED or is_flat:
        return index[:0]
    halves = np.random.default_rng(0).random((_SPLITS, len(rows))) < 0.5
    parts = np.r_[halves, ~halves, [np.ones(len(rows), bool)]]
    sizes = [norms(scores * own @ values.T) for own in parts]
    ranks = _unit_ranks(np.r_[sizes, problem.annotations[:, index]])
    first, second, (whole,), given = np.split(ranks, [_SPLITS, 2 * _SPLITS, len(parts)])
    chance = 1 - (first * second).sum(axis=1).max()
    return np.flatnonzero(1 - np.abs(given @ whole) < min(chance / _CLOSER, _SAME_RANKING))


def _unit_ranks(values: Floats) -> Floats:
    ranks = rankdata(values, axis=1) - (values.shape[1] + 1) / 2
    return ranks / np.linalg.norm(ranks, axis=1, keepdims=True).clip(1e-300)


def _traits(subset: Subset, codes: Indices) -> Floats:
    """Each column's spread, level and skewness among those of its block.

    A common factor changes none of them. Skewness is the range's middle less the mean.
    """
    scaling, traits = subset.scaling, np.zeros((3, len(codes)))
    sd, chance = scaling.sd, np.c_[[*_CHANCE / np.sqrt(len(subset.rows)), _CHANCE_SKEWNESS]]
    skewness = (np.add(*scaling.fence)[:, 0] / 2 - scaling.mean) * scaling.inverse_sd
    varying = np.flatnonzero(sd)
    order = varying[np.argsort(codes[varying], kind="stable")]
    for own in np.split(order, np.flatnonzero(np.diff(codes[order])) + 1):
        if len(own) < _LEAST_COMPARED:  # a few covariates, each in units of its own
            continue
        level = scaling.mean[own] / np.median(sd[own])
        values = np.array([np.log(sd[own]), np.arcsinh(level), np.arcsinh(skewness[own])])
        low, middle, high = quantiles(values, np.ones(len(own)), _SPREAD)[0].T[..., None]
        spread = np.maximum((high - low) / 2, values.std(axis=1, keepdims=True)).clip(chance)
        real = np.sqrt(1 - np.square(chance / spread))
        if real.any():
            traits[:, own] = real * _FARTHEST * np.tanh((values - middle) / spread / _FARTHEST)
    return traits


class _Evidence:
    """Some columns and the working residuals, both less the unpenalised terms."""

    def __init__(self, subset: Subset, source: Source, index: Indices) -> None:
        loss, most = subset.loss, max(_ROWS, 2 * len(subset.unpenalized) + 2)
        some = evenly(np.arange(len(subset.rows)), most)
        residuals, (information,) = working_residuals(subset)
        root = np.sqrt(information[some])
        basis, residuals = orth((subset.unpenalized[:, some] * root).T), residuals[:, some] * root
        residuals -= residuals @ basis @ basis.T
        values = subset.columns(source, index).on_rows(subset.rows[some]).dense()
        values = loss.inputs.take(some).within_strata(values) * (root / root.max())
        values -= values @ basis @ basis.T
        is_rough = subset.number and is_worth_rounding(*values.shape)  # a fold needs only a score
        self.values = values.astype(np.float32) if is_rough else values
        self.residuals = residuals / (np.linalg.norm(residuals) or 1)
        self.df = len(some) - basis.shape[1]
        # The scores of K classes sum to 0, so they count as K − 1 responses.
        self.n_outputs = len(residuals) - (loss.classes and len(residuals) > 1)

    def maximise(self, features: Floats, start: Floats, least_gain: float) -> tuple[Floats, Floats]:
        """The most probable slopes and their errors, by Newton's method with halving."""
        slopes = best = np.zeros(len(features))
        best_value = -np.inf
        errors: Floats = np.ones(len(features))
        for count in range(_STEPS):
            value, gradient, information = self._at(softmax(start + slopes @ features), features)
            if not (value := value - float(slopes @ slopes) / 2) > best_value:
                slopes = (slopes + best) / 2
                continue
            best, best_value, gradient = slopes, value, gradient - slopes
            covariance = np.linalg.inv(information + np.eye(len(slopes)))
            step, errors = covariance @ gradient, np.sqrt(covariance.diagonal())
            if gradient @ step / 2 < (_TOLERANCE if count else least_gain):
                break
            slopes = slopes + step / max(np.abs(step).max() / _LONGEST_STEP, 1)
        return best, errors

    def _at(self, variances: Floats, features: Floats) -> tuple[float, Floats, Floats]:
        """The log-likelihood at the best h, its gradient, and its average information.

        That is the information of Gilmour, Thompson and Cullis (1995), given h and σ².
        """
        scaled = self.values * np.sqrt(variances).astype(self.values.dtype)[:, None]
        eigenvalues, vectors = np.linalg.eigh((scaled.T @ scaled).astype(float))
        size = eigenvalues.sum() / self.df or 1.0
        y, weights = self.residuals @ vectors, 1 / (1 + _RATIOS * eigenvalues.clip(0) / size)
        squares = weights @ np.square(y).sum(axis=0) + 1e-300
        values = self.n_outputs * (np.log(weights).sum(axis=1) - self.df * np.log(squares)) / 2
        best = (values := values + _LOG_PRIOR).argmax()
        weights, y = weights[best], y * np.sqrt(self.n_outputs * self.df / squares[best])
        rotated = (scaled @ vectors.astype(scaled.dtype)) * np.sqrt(_RATIOS[best] / size)
        products, centred = y * weights @ rotated.T, features - (features @ variances)[:, None]
        expected = self.n_outputs * np.square(rotated) @ weights
        gradient = centred @ (np.square(products).sum(axis=0) - expected) / 2
        information = np.zeros((len(features) + 2,) * 2)
        for own, product in zip(y, products, strict=True):
            changes = np.r_[centred * product @ rotated, [product @ rotated, own]]
            information += (changes * weights) @ changes.T / 2
        cross, nuisance = information[:-2, -2:], information[-2:, -2:] + 0.3 * np.eye(2)
        return (
            values[best],
            gradient,
            information[:-2, :-2] - cross @ np.linalg.solve(nuisance, cross.T),
        )
