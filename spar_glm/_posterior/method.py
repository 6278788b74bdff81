"""The posterior of each output: probabilities, credible sets, coefficients and shares."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from .._folds import Problem, learn_priors, rescaled, standardize
from .._inference.rows import unit
from .._ridge import with_null_dispersion
from .._spar import check_memory
from .._support import Floats, Indices, Stream, UnfittableError, each, evenly
from .background import RATIOS, SMALL, Predictors
from .sampling import AGREEMENT, Sample, sample
from .signals import LEVEL, Signal, credible_sets
from .working import Working, working_responses

TAILS = (1 - LEVEL) / 2, (1 + LEVEL) / 2
_DISPERSION_ROUNDS = 3
# So many draws give the moments of the background, and the factor to the link.
_BACKGROUND_DRAWS, _LINK_DRAWS, _REFITTED_DRAWS = 48, 12, 23


@dataclass(frozen=True)
class OutputPosterior:
    """The posterior for one response or class, with coefficients for the columns as given.

    `coefficients` is the mean, lower and upper × columns. `effects` is draws × the columns `ever`
    that had a large effect, and `shares` is draws × (large effects, background).
    """

    probability: Floats
    coefficients: Floats
    signals: list[Signal]
    ever: Indices
    effects: Floats
    shares: Floats
    error: float
    is_linear: bool
    averaged: bool

    @property
    def agrees(self) -> bool:
        """Whether the chains agree on every probability."""
        return self.error <= AGREEMENT


def find_posterior(problem: Problem, seed: int) -> list[OutputPosterior]:
    """The posterior for each output."""
    predictors = predictors_of(problem)
    subset = with_null_dispersion(predictors.subset, _DISPERSION_ROUNDS)
    if subset.explained:
        raise UnfittableError(
            "The offset and the unpenalized terms explain the response exactly, so nothing is "
            "left for the predictors."
        )
    jobs = [
        (replace(predictors, subset=own.subset), own, Stream.CHAINS.rng(seed, k))
        for k, own in enumerate(working_responses(subset))
    ]
    return each(_of_output, jobs, "Sampling", problem.n_threads)


def predictors_of(problem: Problem) -> Predictors:
    """Survey the columns on all rows, and learn their prior variances."""
    n_rows, n_columns = problem.source.shape
    remedy = "a decomposition that grows as rows × min(rows, columns). Use fewer rows or columns."
    check_memory(problem, {remedy: 9 * n_rows * min(n_rows, n_columns)})
    problem = replace(problem, exact=True)
    (subset,) = standardize(problem, [problem.rows], gram=False)
    variances = learn_priors(subset, problem.source).hedged.clip(max=max(SMALL * n_columns, 1))
    (weighted,) = rescaled([subset], [np.sqrt(variances)])
    return Predictors(replace(subset, gram=weighted.gram), variances)


def _of_output(
    predictors: Predictors, working: Working, rng: np.random.Generator
) -> OutputPosterior:
    found = sample(predictors, working.noise, working.values, rng)
    background, draws, ever = found.background, found.draws, found.columns
    ratios, weights = RATIOS[draws.ratio, None], background.weights[draws.ratio]
    rotated = background.take(ever)
    duals = ratios * weights * (background.coordinates(found.white)[0] - found.effects @ rotated)
    spread = np.sqrt(draws.variance[:, None] * ratios * weights / background.eigenvalues)
    small = (duals + spread * rng.standard_normal(duals.shape)) @ background.lift
    large = found.effects @ (columns := predictors.take(ever))
    factor = working.to_link((large + small)[evenly(np.arange(len(small)), _LINK_DRAWS)])
    effects = found.effects * factor
    if working.saturates and len(ever):
        effects = _refitted(working, effects, columns, small)

    mean, deviation = factor * np.array(_small_coefficients(found, duals))
    coefficients = mean + abs(deviation) * ndtri(np.c_[[0.5, *TAILS]])
    coefficients[0, ever] += effects.mean(axis=0)
    # A column's two parts make up for each other, so they are drawn together.
    own = predictors.variances[ever] / background.size
    prior, told = ratios * own, weights @ np.square(rotated).T
    spread = np.sqrt(draws.variance[:, None] * prior * np.maximum(1 - prior * told, 0))
    noise = ndtri((rng.permutation(len(duals)) + 0.5) / len(duals))[:, None]
    whole = effects + factor * (duals @ rotated.T * own + spread * noise)
    coefficients[1:, ever] = np.quantile(whole, TAILS, axis=0)
    to_given = predictors.subset.scaling.inverse_sd
    return OutputPosterior(
        found.probability * (to_given != 0),
        coefficients * to_given,
        credible_sets(found),
        ever,
        effects * to_given[ever],
        _shares(working, large, small),
        found.error,
        working.subset.loss.distribution.least_squares,
        working.noise.is_collapsed,
    )


def _refitted(working: Working, effects: Floats, columns: Floats, small: Floats) -> Floats:
    """Draws of the effects, moved and widened to match fits of the real loss to some of them."""
    some = evenly(np.arange(len(effects)), _REFITTED_DRAWS)
    held, small = effects != 0, unit(working.centred(small[some])) * np.sqrt(small.shape[1])
    designs = [np.r_[columns[held[k]], [own]] for k, own in zip(some, small, strict=True)]
    sums = np.zeros((3, len(columns)))
    for k, (coef, errors) in zip(some, working.regress(designs), strict=True):
        sums[:, held[k]] += [np.ones(len(coef) - 1), coef[:-1], coef[:-1] ** 2 + errors[:-1] ** 2]
    often = np.flatnonzero(sums[0] >= 3)
    centre, square = sums[1:, often] / sums[0, often]
    own = np.ma.masked_equal(effects[:, often], 0)
    deviation = np.maximum(np.sqrt(square - centre**2), own.std(axis=0))
    scores = (own - own.mean(axis=0)) / own.std(axis=0) * np.sign(centre)
    # Near separation the likelihood is skewed, and says more of an effect's sign than of its size.
    skew = np.sqrt(np.log1p((deviation / centre) ** 2))
    skewed, plain = centre * np.exp(scores * skew - skew**2 / 2), centre + scores * deviation
    effects[:, often] = np.ma.where(deviation < abs(centre), skewed, plain).filled(0)
    return effects


def _small_coefficients(found: Sample, duals: Floats) -> tuple[Floats, Floats]:
    """The mean and the standard deviation of each column's part in the background."""
    background, draws = found.background, found.draws
    ratios, size = RATIOS[draws.ratio] / background.size, background.size
    mean = duals.mean(axis=0) / size
    some = evenly(np.arange(len(duals)), _BACKGROUND_DRAWS)
    vectors = np.r_[[mean], (duals[some] / size - mean) / np.sqrt(len(some))].T.astype("f")
    learned = (draws.variance * ratios**2) @ background.weights[draws.ratio] / len(duals)

    def moments(x: Floats) -> Floats:
        products = x @ vectors
        return np.c_[products[:, 0], np.square(products[:, 1:]).sum(1) - np.square(x) @ learned]

    (first, second), own = background.map(moments).T, background.predictors.variances
    variance = own * np.mean(draws.variance * ratios) + own**2 * second
    return own * first, np.sqrt(np.maximum(variance, 0))


def _shares(working: Working, large: Floats, small: Floats) -> Floats:
    """Each draw's share of explained variance, divided between its two parts by their own."""
    large, small = np.split(working.centred(np.r_[large, small]), 2)
    parts = large, small, large + small, working.values - large - small
    of_large, of_small, explained, left = np.square(parts) @ working.weights
    total = explained / (explained + left)
    return np.c_[of_large, of_small] * (total / np.maximum(of_large + of_small, 1e-300))[:, None]
