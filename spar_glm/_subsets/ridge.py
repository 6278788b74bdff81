"""Ridge GLMs on all columns, and the ways to choose their penalty.

The objective is ``mean deviance / 2 + λ‖α‖² / 2`` on standardised columns, as in glmnet.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import null_space, pinvh, solve_triangular
from scipy.optimize import nnls

from .._linalg.solver import ROUGH_TOLERANCE, TIGHT_TOLERANCE, Solution, solve
from .._linalg.systems import Kernel, Primal, cholesky
from .._support.arrays import Floats, Indices
from .._support.errors import UnfittableError
from .folds import assign_folds, can_fit
from .subset import Sample

# The least penalty, relative to the mean eigenvalue of the Hessian at the null fit.
_FLOOR = 1e-8
_FIRST = np.zeros(1, int)


@dataclass(frozen=True)
class RidgeFit:
    """A ridge fit. After the unpenalised block, `coef` holds α, or a for the kernel form."""

    penalty: float
    coef: Floats
    converged: bool
    solution: Solution
    system: Kernel | Primal


@dataclass(frozen=True)
class Ridge:
    """A sample with either its Gram matrix or its standardised columns, over all rows."""

    sample: Sample
    gram: Floats | None = None
    columns: Floats | None = None

    @classmethod
    def of_columns(cls, sample: Sample, columns: Floats) -> "Ridge":
        """The cheaper of the two forms."""
        if len(columns) < len(sample.rows):
            return cls(sample, columns=columns)
        return cls(sample, gram=columns.T @ columns)

    @classmethod
    def of_design(cls, sample: Sample, design: Floats) -> "Ridge":
        """From the unpenalised block and further columns, on the sample's rows alone."""
        columns = np.zeros((len(design) - len(sample.base), sample.all_base.shape[1]))
        columns[:, sample.rows] = design[len(sample.base) :]
        return cls(sample, columns=columns)

    @cached_property
    def _matrix(self) -> Floats:
        """The Gram matrix or the design, on the sample's rows."""
        sample = self.sample
        if self.columns is not None:
            return np.concatenate([sample.base, sample.on_rows(self.columns)])
        assert self.gram is not None
        return sample.on_rows(self.gram[sample.rows])

    @cached_property
    def natural_penalty(self) -> float:
        """The mean non-zero eigenvalue of the null Hessian, at which shrinkage is about half."""
        penalized = self._matrix[len(self.sample.base) :]
        if self.columns is None:
            norms, rank = self._matrix.diagonal(), len(self._matrix)
        else:
            norms, rank = np.einsum("ji,ji->i", penalized, penalized), len(penalized)
        return float(norms @ self.sample.null_derivatives[1]) / max(rank, 1) or 1.0

    def linear(self, fit: RidgeFit) -> Floats:
        """The fit's linear predictor on all rows of the problem, without the offset."""
        sample = self.sample
        free, rest = np.split(fit.coef, [len(sample.base)])
        if self.columns is not None:
            return free @ sample.all_base + rest @ self.columns
        assert self.gram is not None
        return free @ sample.all_base + rest @ self.gram[sample.rows]

    def at_penalty(
        self,
        penalty: float,
        start: RidgeFit | None = None,
        tolerance: float = TIGHT_TOLERANCE,
        guess: Floats | None = None,
    ) -> RidgeFit:
        """The fit at a given penalty, from an earlier fit or else from the null model."""
        sample, n_free = self.sample, len(self.sample.base)
        system: Kernel | Primal
        if self.columns is None:
            system, size = Kernel(sample.base, self._matrix, penalty), n_free + len(sample.rows)
        else:
            system, size = Primal([self._matrix], n_free, penalty), len(self._matrix)
        begin = start.solution if start else sample.null.widened(1, size)
        if sample.explained:
            return RidgeFit(penalty, begin.coef[0], True, begin, system)
        solution = solve(sample.response, system, begin, tolerance=tolerance, guess=guess)
        return RidgeFit(penalty, solution.coef[0], bool(solution.converged[0]), solution, system)

    def at_ratio(
        self,
        ratio: float,
        *,
        precision: float = 2e-4,
        penalty: float | None = None,
        start: RidgeFit | None = None,
        guess: Floats | None = None,
    ) -> RidgeFit:
        """The fit at the least penalty whose deviance ratio does not exceed `ratio`.

        Newton's method on log deviance against log λ, kept within a bracket, until the deviance
        is within the share `precision` of its target. Far from the root, the fits are rough.
        """
        if self.sample.explained:
            return self.at_penalty(self.natural_penalty)
        target = (1 - ratio) * self.sample.null.deviance[0] * (1 + precision)
        if penalty is None:
            # If all eigenvalues were equal, residuals would shrink by λ / (λ + eigenvalue).
            shrunk = np.sqrt(1 - ratio)
            penalty = 0.3 * self.natural_penalty * shrunk / (1 - shrunk)
        floor, ceiling = np.log(self.natural_penalty * np.array([_FLOOR, 1 / _FLOOR]))
        low, high, failures = -np.inf, np.inf, 0
        at = float(np.clip(np.log(penalty), floor, ceiling))
        finest = 0.04 * precision**2
        tolerance = max(0.01, finest)
        for count in range(60):
            start = fit = self.at_penalty(np.exp(at), start, tolerance, guess)
            guess = None
            deviance = max(fit.solution.deviance[0], 1e-9 * target)
            gap = np.log(deviance / target)
            exact = tolerance == finest or self.sample.response.distribution.least_squares
            at_end = at == (floor if gap > 0 else ceiling) or high - low < precision
            failures += not fit.converged  # at the edge of the range, no other penalty will help
            if (exact and (abs(gap) < precision or at_end)) or failures > 3:
                break
            if exact or gap**2 > 100 * tolerance:
                low, high = (low, at) if gap > 0 else (at, high)
            # With no score, a Newton step is the derivative of the solution along log λ.
            nothing = np.zeros_like(fit.solution.eta)
            tangent = fit.system.step(_FIRST, fit.solution.coef, nothing, nothing, _FIRST > 0)
            slope = np.fmax(-2 * tangent.slope[0] / deviance, 1e-9)
            at = float(np.clip(at - np.clip(gap / slope, -3, 3), floor, ceiling))
            if not low <= at <= high:
                at = (max(low, floor) + min(high, ceiling)) / 2
            rough = 0 if at_end or count > 10 else min(1e-3 * gap**4, 0.01)
            tolerance = max(rough, finest)
        return fit

    def by_cross_validation(self, rng: np.random.Generator) -> RidgeFit:
        """The fit at the penalty with the least deviance over ten folds."""
        sample, problem = self.sample, self.sample.problem
        groups = None if problem.groups is None else problem.groups[sample.rows]
        folds = assign_folds(sample.response.y, 10, groups, rng)
        penalties = self.natural_penalty * np.logspace(3, -4, 36)
        losses = []
        for fold in range(folds.max() + 1):
            train, test = sample.rows[folds != fold], sample.rows[folds == fold]
            if can_fit(problem.response.y[train]):
                inner = Ridge(sample.restrict(train), self.gram, self.columns)
                losses.append(inner._held_out_losses(penalties, test))
        if not losses:
            raise UnfittableError(
                'There are too few rows or groups for penalty="cv". Give a number, or leave the '
                "penalty to the deviance ratio."
            )
        return self.at_penalty(penalties[np.argmin(np.sum(losses, axis=0))])

    def _held_out_losses(self, penalties: Floats, test: Indices) -> Floats:
        response = self.sample.problem.response
        fit, etas = None, []
        for penalty in penalties:
            fit = self.at_penalty(penalty, fit, ROUGH_TOLERANCE)
            etas.append(self.linear(fit)[test] + response.offset[test])
        mu = response.distribution.mean(np.array(etas))
        return response.take(test).deviance(mu) * response.weights[test].sum()

    def in_the_limit(self) -> RidgeFit:
        """The limit as λ goes to 0.

        Where the columns cannot reproduce the response, that is the plain GLM. Where they can, it
        is the α of least norm that does, or for two classes the direction of widest margin.
        """
        fit = None
        for shrink in (1e-2, 1e-4, 1e-6, _FLOOR):
            fit = self.at_penalty(shrink * self.natural_penalty, fit, TIGHT_TOLERANCE**0.8)
        assert fit is not None
        sample, n_free = self.sample, len(self.sample.base)
        coef, converged = fit.coef, fit.converged
        if fit.solution.deviance[0] < 1e-4 * sample.null.deviance[0]:
            penalized = self._matrix[n_free:]
            gram = self._matrix if self.columns is None else penalized.T @ penalized
            binary = sample.response.distribution.binomial and sample.response.binary
            dual = (_widest_margin if binary else _interpolate)(sample, gram)
            coef = np.r_[coef[:n_free], dual if self.columns is None else penalized @ dual]
            converged = True
        return RidgeFit(0.0, coef, converged, fit.solution, fit.system)

    def leave_one_out(self, fit: RidgeFit) -> Floats:
        """Each row's linear predictor had it been left out, by one Newton step from the fit."""
        response, eta = self.sample.response, fit.solution.eta[0]
        score, curvature = response.derivatives(eta, fit.solution.mu[0])
        slack = fit.system.slack(curvature)
        return eta - np.where(slack > 1e-12, score / curvature * (1 - slack) / slack, np.nan)

    def leave_one_out_ratio(self, fit: RidgeFit) -> float:
        """The approximate leave-one-out deviance over the null deviance."""
        if self.sample.explained:
            return 1.0
        response, distribution = self.sample.response, self.sample.response.distribution
        etas = np.array([self.leave_one_out(fit), self.sample.null.eta[0]])
        losses = distribution.unit_deviance(response.y, distribution.mean(etas))
        # One step can leave the family's range where a refit would not.
        known = ~np.isnan(etas[0]) if distribution.always_valid else np.isfinite(losses[0])
        left_out, null = losses[:, known] @ response.weights[known]
        return float(left_out / null)

    def by_leave_one_out(self, least: RidgeFit) -> tuple[RidgeFit, float]:
        """The fit with the least leave-one-out deviance, and the share that it explains there.

        Penalties below that of `least` are not tried: near separation, one step flatters them.
        """
        fit, best, ratios = None, least, [self.leave_one_out_ratio(least)]
        for penalty in self.natural_penalty * np.logspace(3, -8, 34):
            if penalty <= least.penalty:
                break
            fit = self.at_penalty(penalty, fit, ROUGH_TOLERANCE)
            ratios.append(self.leave_one_out_ratio(fit))
            best = fit if ratios[-1] < min(ratios[:-1]) else best
        if best is least:
            return least, 0.0
        # The fit at the largest penalty is as good as the null model.
        return self.at_penalty(best.penalty, best), float(1 - np.nanmin(ratios) / ratios[1])

    def near_ratio(self, ratio: float, **start: Any) -> RidgeFit:
        """As `at_ratio`, for a fit that need not sit exactly on its ratio."""
        return self.at_ratio(ratio, precision=0.03 * min(1, 2.5 * ratio), **start)

    def ratio(self, fit: RidgeFit) -> float:
        """The share of the null deviance that the fit explains."""
        return float(np.fmax(1 - fit.solution.deviance[0] / self.sample.null.deviance[0], 1e-6))


def _interpolate(sample: Sample, gram: Floats) -> Floats:
    """The a with U b + K a = g(y), the paper's theorem (HOLP for Gaussian responses).

    Responses on the edge of the family's range, where g is infinite, are moved inside by a tenth
    of the distance to the nearest other value, and at most by 0.1.
    """
    response, distribution = sample.response, sample.response.distribution
    y = response.y.copy()
    lower = 0.0 if distribution.log_link else distribution.lower
    for edge, inward in ((lower, 1), (distribution.upper, -1)):
        distance = inward * (y - edge)
        y[distance <= 0] = edge + inward * 0.1 * distance[distance > 0].min(initial=1)
    free = null_space(sample.base)
    target = distribution.family.link(y) - response.offset
    return free @ (pinvh(free.T @ gram @ free) @ (target @ free))


def _widest_margin(sample: Sample, gram: Floats) -> Floats:
    """The hard-margin support vector machine, with a margin of 1 in η.

    Its dual minimises v′Qv/2 − Σv over v ≥ 0, a non-negative least squares problem. The
    unpenalised block joins the kernel with so large a weight that it is as good as free.
    """
    sign = 2 * sample.response.y - 1
    if sample.response.distribution.family.link.inverse_deriv(np.zeros(1))[0] < 0:
        sign = -sign
    size = gram.diagonal().mean()
    kernel = gram + size * (1e4 * sample.base.T @ sample.base + 1e-9 * np.eye(len(gram)))
    factor = cholesky(kernel * np.outer(sign, sign))
    target = solve_triangular(factor, np.ones(len(gram)), lower=True)
    return sign * nnls(factor.T, target, maxiter=100 * len(gram))[0]
