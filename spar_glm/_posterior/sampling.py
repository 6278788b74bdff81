"""Running the chains: a warm-up, a second look at the noise, and rounds until they agree."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from .._support import Floats, Indices, cached_property
from .background import RATIOS, Background, Precision, Predictors
from .chains import N_CHAINS, Chains, Draws
from .noise import Noise

# Sweeps before the noise is judged again, after that, and in each round.
_WARM_UP, _SETTLING, _ROUND = 12, 10, 50
_MOST_ROUNDS = 10
# The chains agree if no probability has a greater standard error between them.
AGREEMENT = 0.05
# A row is drawn in to so many standard deviations of its held-out prediction, as by Huber's loss.
_FARTHEST = 2.5


@dataclass(frozen=True)
class Sample:
    """The `draws` of all chains, one in each row, and each column's `probability`.

    `white` is the whitened response, and `error` the largest standard error of a probability.
    """

    background: Background
    white: Floats
    draws: Draws
    probability: Floats
    error: float

    @cached_property
    def columns(self) -> Indices:
        """The columns that ever had a large effect, in increasing order."""
        return np.unique(self.draws.columns[self.draws.columns >= 0])

    @cached_property
    def effects(self) -> Floats:
        """Draws × those columns."""
        held = self.draws.columns >= 0
        effects = np.zeros((len(held), len(self.columns)))
        places = np.searchsorted(self.columns, self.draws.columns[held])
        effects[np.nonzero(held)[0], places] = self.draws.effects[held]
        return effects

    def precision(self) -> Precision:
        """How the rows predict each other, if each effect's variance is its mean square."""
        variances = np.square(self.effects).mean(axis=0) / self.draws.variance.mean()
        ratio = float(np.median(RATIOS[self.draws.ratio]))
        return self.background.precision(ratio, self.columns, variances)


def sample(
    predictors: Predictors, noise: Noise, response: Floats, rng: np.random.Generator
) -> Sample:
    """Sample the effects on a response of variance 1, and learn the variances of its noise.

    Large effects inflate the noise at first, so it is judged again once a warm-up has found them.
    """
    background = Background.of(predictors, noise.learned(response, predictors.gram))
    chains = warmed_up(background, response, rng)
    if noise.is_learned and len(found := chains.found):
        terms, shared = np.r_[noise.terms, predictors.take(found)], background.noise.shared
        beside = replace(noise, terms=terms, shared=shared).learned(response, predictors.gram)
        background = Background.of(predictors, replace(beside, terms=noise.terms))
    return until_agreed(chains, background, response)


def warmed_up(background: Background, response: Floats, rng: np.random.Generator) -> Chains:
    """New chains, after their first sweeps."""
    chains = Chains(background, background.noise(response[None])[0], rng)
    chains.settle(_WARM_UP)
    return chains


def until_agreed(chains: Chains, background: Background, response: Floats) -> Sample:
    """Draw in outlying rows, renew the shortlist, and sample."""
    precision = background.precision(chains.ratio, chains.found, np.full(len(chains.found), 1e6))
    white = background.noise.project(_tamed(background.noise(response[None])[0], precision))
    chains.restart(background, white)
    most = chains.settle(_SETTLING)

    draws, chances = list[Draws](), np.zeros((N_CHAINS, len(chains.index)))
    for _ in range(_MOST_ROUNDS):
        chains.resize(most)
        for _ in range(_ROUND):
            draw, own = chains.sweep()
            draws.append(draw)
            chances += own
            most = max(most, chains.count)
        by_chain = chances / len(draws)
        if (error := by_chain.std(axis=0, ddof=1).max() / np.sqrt(N_CHAINS)) <= AGREEMENT:
            break
    probability = expit(chains.log_odds())
    probability[chains.index] = np.minimum(by_chain.mean(axis=0), 1)
    return Sample(background, white, _stacked(draws), probability, float(error))


def _tamed(white: Floats, precision: Precision) -> Floats:
    """The response with no row far from its held-out prediction."""
    scores, limit = precision.held_out(white) * np.sqrt(precision.diagonal), np.inf
    for _ in range(6):
        limit = _FARTHEST * np.sqrt(np.mean(np.square(scores.clip(-limit, limit))))
    return white - (scores - scores.clip(-limit, limit)) / np.sqrt(precision.diagonal)


def _stacked(draws: list[Draws]) -> Draws:
    """One row for each sweep of each chain. Later sweeps may have more slots."""
    columns = np.full((len(draws), *draws[-1].columns.shape), -1)
    effects, width = np.zeros(columns.shape), columns.shape[2]
    for k, draw in enumerate(draws):
        columns[k, :, : draw.columns.shape[1]], effects[k, :, : draw.columns.shape[1]] = draw[:2]
    variance, ratio = (
        np.ravel([own.variance for own in draws]),
        np.ravel([own.ratio for own in draws]),
    )
    return Draws(columns.reshape(-1, width), effects.reshape(-1, width), variance, ratio)
