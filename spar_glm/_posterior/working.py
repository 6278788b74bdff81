"""Any kind of response as numbers that are linear in the effects, and the way back to its link.

The numbers are the null model's working residuals. Slopes on them are proportional to those of the
linear predictor (Li and Duan 1989), so one factor brings them to the units of the coefficients.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from .._folds import Subset, on_log_scale, working_residuals
from .._losses import Distribution
from .._solver import Primal, solve
from .._support import Floats
from .noise import Noise

# The prior standard deviation of a standardised coefficient, over that of a working residual. It
# only keeps separated classes finite: for the logit of balanced ones, it is 10.
_LARGEST_EFFECT = 5


@dataclass(frozen=True)
class Working:
    """One output of a subset's loss. Its `values` were divided by `scale`, to a variance of 1."""

    subset: Subset
    output: int
    values: Floats
    scale: float
    noise: Noise

    @classmethod
    def of(cls, subset: Subset, output: int, values: Floats, noise: Noise) -> "Working":
        """From values that still have their part in the unpenalised terms."""
        raw = cls(subset, output, values, 1.0, noise)
        values = raw.centred(values[None])[0]
        scale = float(np.sqrt(np.square(values) @ raw.weights)) or 1.0
        return replace(raw, values=values / scale, scale=scale)

    def to_link(self, fitted: Floats) -> float:
        """The factor from slopes on `values` to coefficients.

        It compares the slopes of both on some draws × rows of the fitted values.
        """
        distribution, fitted = self.subset.loss.distribution, self.centred(fitted)
        sizes = np.sqrt(np.square(fitted) @ self.weights)
        if distribution.least_squares or not (sizes > 1e-6).any():
            return self.scale * float(np.squeeze(distribution.units))
        fitted = fitted[sizes > 1e-6] / sizes[sizes > 1e-6, None]
        slopes = np.array([coef[0] for coef, _ in self.regress(list(fitted[:, None]))])
        linear = fitted * self.values @ self.weights
        return float(slopes @ linear / (linear @ linear))

    @property
    def saturates(self) -> bool:
        """Whether the values are bounded, so that they understate the largest effects."""
        return _saturates(self.subset.loss.distribution)

    def regress(self, designs: list[Floats]) -> Iterator[tuple[Floats, Floats]]:
        """Fit the loss to each columns × rows. Give their coefficients and standard errors."""
        subset, loss, size = self.subset, self.subset.loss, len(self.subset.unpenalized)
        designs = [np.r_[subset.unpenalized, own] for own in designs]
        n_rows = loss.inputs.var_weights.sum() if self.saturates else len(subset.rows)
        penalty = subset.null_derivatives[1].sum() / (n_rows * _LARGEST_EFFECT**2)
        system = Primal(designs, size, penalty)
        fits = solve(loss, system, subset.null.widened(len(designs), system.n_coef), tolerance=1e-4)
        curvatures = loss.derivatives(fits.eta, fits.mu)[1]
        units = float(np.squeeze(loss.distribution.units))
        for design, coef, curvature in zip(designs, fits.coef, curvatures, strict=True):
            hessian = (design * curvature) @ design.T + penalty * np.eye(len(design))
            errors = np.sqrt(np.linalg.inv(hessian).diagonal()[size:] / n_rows)
            yield coef[self.output, size : len(design)] * units, errors * units

    @property
    def weights(self) -> Floats:
        """The rows' precisions, scaled to sum to 1."""
        return 1 / self.noise.variance / np.sum(1 / self.noise.variance)

    def centred(self, values: Floats) -> Floats:
        """Anything × rows, less its weighted regression on the unpenalised terms."""
        root = np.sqrt(self.weights)
        return (
            values
            - np.linalg.lstsq((self.noise.terms * root).T, (values * root).T, 1e-10)[0].T
            @ self.noise.terms
        )


def working_responses(whole: Subset) -> Iterator[Working]:
    """One for each response, or for each class against the others."""
    for subset in whole.by_response():
        subset = subset.restrict(subset.rows[subset.loss.known[0]])
        loss, terms = subset.loss, subset.unpenalized
        distribution, inputs = loss.distribution, loss.inputs
        residuals, information = working_residuals(subset, by_class=True)
        if on_log_scale(subset) and not subset.problem.has_flat_null:
            # The mean of a logarithm depends on the size of the counts.
            level = subset.null.eta[0] - subset.null.eta[0].mean()
            terms = np.r_[terms, level, level**2]
        averaged = inputs.groups is not None and is_constant(loss.y, inputs.groups)
        for k, own in enumerate(residuals):
            noise = Noise.of(subset, own, information[k] / inputs.freq_weights, terms, averaged)
            if _saturates(distribution):
                coarse = loss.y[k] if distribution.has_level else own
                noise = replace(noise, least_share=_beyond_normal(coarse))
            yield Working.of(subset, k, own, noise)


def _saturates(distribution: Distribution) -> bool:
    return distribution.bounded or not distribution.has_level


def _beyond_normal(values: Floats) -> float:
    """The share of their variance that no normal linear predictor could explain.

    For two equal classes that is 1 − 2/π. A closer fit to their indicator is no further evidence:
    it only predicts again the rows that were already on the right side.
    """
    scores = ndtri((np.arange(len(values)) + 0.5) / len(values))
    return float(1 - np.corrcoef(np.sort(values), scores)[0, 1] ** 2)


def is_constant(values: Floats, groups: Floats) -> bool:
    """Whether anything × rows is the same in all rows of each group."""
    _, first, codes = np.unique(groups, return_index=True, return_inverse=True)
    return bool((values == values[..., first[codes]]).all())
