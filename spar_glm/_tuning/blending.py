"""From the candidates' out-of-fold predictions to their weights.

The weights are a prior times a tempered likelihood, and one factor then recalibrates the blend.
Fitting a free weight for each candidate did no better on large samples, and worse on small ones.
"""

from dataclasses import dataclass

import numpy as np

from .._core.arrays import Floats
from .._core.candidates import CANDIDATES
from .._core.family import Distribution, Response
from .._core.screening import default_ratio
from .._core.solver import Solution, solve
from .._core.systems import Primal

# Prior weights: sparser candidates must earn their place, and the paper's ratio is favoured.
_ROUND_PRIOR = {0: 1.0, 2: 1.0, 6: 0.5, 10: 0.1}
_PAPER_PRIOR = 3.0
# The profile likelihood of a deviance D on n rows is D^(-n/2). In full, that would stake all on
# the one best candidate, although out-of-fold deviances are noisy.
_TEMPER = 0.3
_LEAST_WEIGHT = 1e-3
# The calibration factor has a normal prior around 1 with this variance.
_CALIBRATION_VARIANCE = 0.2


@dataclass(frozen=True)
class Weights:
    """The blend is ``null + calibration * shares @ (candidates - null)``; shares sum to 1."""

    shares: Floats
    calibration: float


def prior_shares(distribution: Distribution) -> Floats:
    """The weights of the candidates before any held-out row is seen."""
    paper = ("ridge", default_ratio(distribution))
    prior = np.array(
        [
            _ROUND_PRIOR[c.rounds] * (_PAPER_PRIOR if (c.kind, c.deviance_ratio) == paper else 1)
            for c in CANDIDATES
        ]
    )
    return prior / prior.sum()


def weigh(response: Response, departures: Floats, prior: Floats, n_rows: int) -> Weights:
    """Weights from held-out rows, of which `n_rows` are distinct.

    The offset of `response` is the null model's linear predictor, and `departures` is each
    candidate's difference from it.
    """
    distribution = response.distribution
    deviance = response.deviance(distribution.mean(response.offset + departures))
    deviance = np.where(prior > 0, np.maximum(deviance, np.finfo(float).tiny), np.inf)
    shares = prior * (deviance.min() / deviance) ** (_TEMPER * n_rows / 2)
    shares[shares < _LEAST_WEIGHT * shares.sum()] = 0
    shares /= shares.sum()

    blend = shares @ departures
    dispersion = min(deviance.min(), response.deviance(distribution.mean(response.offset)))
    around_one = Response(distribution, response.y, response.weights, response.offset + blend)
    system = Primal([blend[None]], 0, dispersion / (n_rows * _CALIBRATION_VARIANCE))
    start = Solution.at(around_one, np.zeros((1, 1)), np.zeros((1, 1)))
    change = solve(around_one, system, start).coef[0, 0]
    # Up to 1, the blend lies between valid fits, so its means are valid under any link.
    return Weights(
        shares, float(np.clip(1 + change, 0, np.inf if distribution.always_valid else 1))
    )
