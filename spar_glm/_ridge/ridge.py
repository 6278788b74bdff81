"""Ridge fits at a penalty or at a deviance ratio.

The objective is ``mean deviance / 2 + λ‖α‖² / 2`` on standardised columns, as in glmnet.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, ClassVar

import numpy as np

from .._folds import Subset
from .._solver import (
    TIGHT_TOLERANCE,
    Deferred,
    Dual,
    Iterative,
    Primal,
    Solution,
    dot,
    newton_step,
    solve,
)
from .._support import Floats, cached_property

# The least penalty, relative to the mean eigenvalue of the Hessian at the null fit.
FLOOR = 1e-8
# How near to its target a deviance must be, as a share: for the paper's method, and for others.
_EXACT, _NEAR = 2e-4, 0.12
# A factor on the second, for fits that are one of many.
LOOSE = 2.5
_FIRST = np.zeros(1, int)

RidgeSystem = Dual | Primal | Iterative | Deferred


@dataclass(frozen=True)
class RidgeFit:
    """A ridge fit. After the unpenalised design, each of the K rows of `coef` holds α or a."""

    penalty: float
    coef: Floats
    converged: bool
    solution: Solution
    system: RidgeSystem


@dataclass(frozen=True)
class Ridge(ABC):
    """The ridge problem of a subset. Its linear algebra is that of one of the `forms`."""

    subset: Subset

    # Whether the coefficients are a, one for each row, so that α = X′a.
    dual: ClassVar[bool] = False
    _floor: ClassVar[float] = FLOOR

    @abstractmethod
    def _system(self, penalty: float) -> RidgeSystem:
        """What takes the Newton steps at a penalty."""

    @cached_property
    @abstractmethod
    def _squares(self) -> tuple[Floats, int]:
        """Each row's sum of squares over the penalised columns, and the rank of those."""

    @abstractmethod
    def _squared_gradient_norm(self, score: Floats) -> float:
        """‖X score‖², to which the penalty that leaves a given score is nearly proportional."""

    @abstractmethod
    def _times(self, coef: Floats) -> Floats:
        """What the penalised coefficients add to the linear predictors of all rows."""

    @abstractmethod
    def _least_shrunken(self, ratio: float) -> RidgeFit | None:
        """The fit at `ratio`, or else at the least penalty. None if wide data reach any ratio."""

    @cached_property
    def natural_penalty(self) -> float:
        """The mean non-zero eigenvalue of the null Hessian, at which shrinkage is about half."""
        squares, rank = self._squares
        return float(squares @ self.subset.null_derivatives[1]) / max(rank, 1) or 1.0

    @property
    def least_penalty(self) -> float:
        """No search goes below this."""
        return self.natural_penalty * self._floor

    def linear(self, fit: RidgeFit) -> Floats:
        """The fit's linear predictor on all rows of the problem, without the offset."""
        size = len(self.subset.unpenalized)
        return fit.coef[:, :size] @ self.subset.all_unpenalized + self._times(fit.coef[:, size:])

    def at_penalty(
        self,
        penalty: float,
        start: RidgeFit | None = None,
        tolerance: float = TIGHT_TOLERANCE,
        guess: Floats | None = None,
    ) -> RidgeFit:
        """The fit at a given penalty, from an earlier fit or else from the null model."""
        subset, system = self.subset, self._system(penalty)
        begin = start.solution if start else subset.null.widened(1, system.n_coef)
        if subset.explained:
            return RidgeFit(penalty, begin.coef[0], True, begin, system)
        solution = solve(subset.loss, system, begin, tolerance=tolerance, guess=guess)
        fit = RidgeFit(penalty, solution.coef[0], bool(solution.converged[0]), solution, system)
        self._check(fit)
        return fit

    def _check(self, fit: RidgeFit) -> None:
        """Raise an error if this form cannot give such a fit."""
        return

    def at_ratio(
        self,
        ratio: float,
        *,
        precision: float = _EXACT,
        penalty: float | None = None,
        start: RidgeFit | None = None,
        guess: Floats | None = None,
    ) -> RidgeFit:
        """The fit at the least penalty whose deviance ratio does not exceed `ratio`.

        Newton's method on log deviance against log λ, kept within a bracket, until the deviance
        is within the share `precision` of its target. Far from the root, the fits are rough.
        """
        if self.subset.explained:
            return self.at_penalty(self.natural_penalty)
        target = (1 - ratio) * self.subset.null.deviance[0] * (1 + _EXACT)
        if penalty is None:
            penalty = 0.3 * self.natural_penalty * _odds(ratio)
        floor, ceiling = np.log([self.least_penalty, self.natural_penalty / FLOOR])
        low, high, failures = -np.inf, np.inf, 0
        at = min(max(np.log(penalty), floor), ceiling)
        least_squares = self.subset.loss.distribution.least_squares
        stride = 12 if least_squares and precision != _EXACT else 3
        finest = 0.04 * precision**2 if precision == _EXACT else min(0.7 * precision**2, 0.02)
        tolerance = max(0.01, finest)
        for count in range(60):
            start = fit = self.at_penalty(np.exp(at), start, tolerance, guess)
            guess = None
            deviance = max(fit.solution.deviance[0], 1e-9 * target)
            gap = np.log(deviance / target)
            exact = tolerance == finest or (least_squares and fit.system.exact)
            at_end = abs(at - (floor if gap > 0 else ceiling)) < 1e-9 or high - low < precision
            failures += not fit.converged  # at the edge of the range, no other penalty will help
            if (exact and (abs(gap) < precision or at_end)) or failures > 3:
                break
            if exact or gap**2 > 100 * tolerance:
                low, high = (low, at) if gap > 0 else (at, high)
            slope = np.fmax(self._growth(fit) / deviance, 1e-9)
            at = min(max(at - min(max(gap / slope, -3), stride), floor), ceiling)
            if not low + 1e-9 < at < high - 1e-9:
                at = (max(low, floor) + min(high, ceiling)) / 2
            rough = 0 if at_end or count > 10 else min(1e-3 * gap**4, 0.01)
            tolerance = max(rough, finest)
        return fit

    def _growth(self, fit: RidgeFit) -> float:
        """The derivative of the deviance along log λ. A step with score = 0 gives dβ/d log λ."""
        at = fit.solution
        zero, hessian = np.zeros_like(at.eta), self.subset.loss.hessian(at.eta, at.mu)
        exact = fit.system.exact
        curvature = zero[:, 0] if exact else self.subset.loss.derivatives(at.eta, at.mu)[1]
        tangent = newton_step(fit.system, _FIRST, at.coef, zero, curvature, _FIRST > 0, hessian)
        return float(-2 * dot(at.coef, tangent.shrinkage)[0])

    def near_ratio(self, ratio: float, slack: float = 1, **start: Any) -> RidgeFit:
        """As `at_ratio`, for a fit that need not sit exactly on its ratio."""
        return self.at_ratio(ratio, precision=slack * _NEAR * min(1, 2.5 * ratio), **start)

    def path(self, ratios: Floats, slack: float = 1) -> list[RidgeFit]:
        """The fits at rising ratios. With p < n, the ratios shrink until the last can be had."""
        last = []
        if fit := self._least_shrunken(ratios[-1]):
            if self.ratio(fit) < 1 - (1 - ratios[-1]) * np.exp(_NEAR):
                ratios = ratios * self.ratio(fit) / ratios[-1]
            elif fit.penalty > self.least_penalty:  # it has found the last ratio
                ratios, last = ratios[:-1], [fit]
        if not len(ratios):
            return last
        # The constants of these starting points were measured. The deviance of classes falls only
        # in proportion to λ, and other deviances nearly as its square.
        score, curvature = self.subset.null_derivatives
        share, power = (0.25, 2.1) if self.subset.loss.classes else (0.45, 1.15)
        eigenvalue = np.fmax(
            self._squared_gradient_norm(score) / np.vdot(score, score / curvature), 1e-300
        )
        fits = [self.near_ratio(ratios[0], slack, penalty=share * eigenvalue * _odds(ratios[0]))]
        for before, ratio in pairwise(ratios):
            penalty = fits[-1].penalty * (_odds(ratio) / _odds(before)) ** power
            guess = self.extrapolated(fits, penalty)
            fits.append(self.near_ratio(ratio, slack, penalty=penalty, start=fits[-1], guess=guess))
        return fits + last

    def extrapolated(self, fits: list[RidgeFit], penalty: float) -> Floats | None:
        """A guess at the next η, if wide data separate classes: it is then linear in log λ."""
        if len(fits) < 2 or not self.dual or not self.subset.loss.separable:
            return None
        older, newer = fits[-2:]
        reach = np.log(newer.penalty / penalty) / np.fmax(np.log(older.penalty / newer.penalty), 1)
        return newer.solution.eta[0] + reach * (newer.solution.eta[0] - older.solution.eta[0])

    def ratio(self, fit: RidgeFit) -> float:
        """The share of the null deviance that the fit explains."""
        return float(np.fmax(1 - fit.solution.deviance[0] / self.subset.null.deviance[0], 1e-6))


def _odds(ratio: float) -> float:
    """λ over the eigenvalues, if they were equal: residuals then shrink by λ / (λ + eigenvalue)."""
    shrunk = np.sqrt(1 - ratio)
    return shrunk / (1 - shrunk)
