"""Screening: a coefficient for every column, from which the members' columns are drawn."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Literal

import numpy as np
from scipy.stats import rankdata

from .._linalg.solver import Solution, solve
from .._linalg.systems import Marginal
from .._losses.glm import Distribution, Response
from .._subsets.ridge import Ridge, RidgeFit
from .._subsets.subset import Sample, correlate, map_columns, survey
from .._support.arrays import Floats
from .._support.options import check_choice, check_integer, check_number
from .._support.runtime import each
from .protocols import Screening, TrainingData, checked_coefficients

Generators = Sequence[np.random.Generator]


@dataclass(frozen=True)
class Screened:
    """The coefficients, and the ridge fit behind them if there is one.

    `leave_one_out_ratio` is that of the fit as it was asked for. If the guard replaced that fit,
    `guarded_ratio` is the share of the left-out deviance that the replacement explains.
    """

    coef: Floats
    converged: bool = True
    ridge: tuple[Ridge, RidgeFit] | None = None
    leave_one_out_ratio: float | None = None
    guarded_ratio: float | None = None


@dataclass(frozen=True, kw_only=True)
class ScreeningOptions:
    """The options that every screening shares."""

    size: int | Literal["all"] | None = None
    select: Literal["sample", "top"] = "sample"
    split: float | None = None

    def __post_init__(self) -> None:
        if isinstance(self.size, str):
            check_choice("size", self.size, ["all"])
        elif self.size is not None:
            check_integer("size", self.size, 1)
        check_choice("select", self.select, ["sample", "top"])
        if self.split is not None:
            check_number("split", self.split, "(0, 1)")


def options_of(screening: Screening) -> ScreeningOptions:
    """The options of any screening, with defaults for those that it lacks."""
    names = (name for name in ("size", "select", "split") if hasattr(screening, name))
    return ScreeningOptions(**{name: getattr(screening, name) for name in names})


class _BuiltIn(ScreeningOptions):
    """A screening that can serve all folds in one pass over the data."""

    def screen(self, data: TrainingData) -> Floats:
        """Compute the screening coefficients; see `Screening`."""
        return self._screen_all([data._sample], [data.rng])[0].coef

    def _screen_all(self, samples: Sequence[Sample], rngs: Generators) -> list[Screened]:
        raise NotImplementedError


def screen_all(screening: Screening, samples: Sequence[Sample], rngs: Generators) -> list[Screened]:
    """Screen every sample. Constant columns get 0, whatever the screening says."""
    if isinstance(screening, _BuiltIn) and type(screening).screen is _BuiltIn.screen:
        results = screening._screen_all(samples, rngs)
    else:
        size, method = samples[0].problem.source.shape[1], f"{type(screening).__name__}.screen"
        results = [
            Screened(checked_coefficients(screening.screen(TrainingData(s, rng)), size, method))
            for s, rng in zip(samples, rngs, strict=True)
        ]
    for sample, result in zip(samples, results, strict=True):
        result.coef[sample.scaling.inverse_sd == 0] = 0
    return results


def default_ratio(distribution: Distribution) -> float:
    """The paper's deviance ratio."""
    return 0.999 if distribution.gaussian else 0.8


def is_wide(shape: tuple[int, int]) -> bool:
    """Whether ridge fits on a matrix of this shape go through the Gram matrix."""
    return shape[1] >= shape[0]


def ridge_problems(samples: Sequence[Sample]) -> list[Ridge]:
    """The ridge problem of each sample on all columns."""
    problem = samples[0].problem
    if not is_wide(problem.source.shape):
        block = problem.source.take(np.arange(problem.source.shape[1]))
        return [Ridge(sample, columns=sample.scaling.apply(block)) for sample in samples]
    if samples[0].gram is None:  # called from within a user's screening
        samples = survey(problem, [sample.rows for sample in samples], gram=True)
    return [Ridge(sample, gram=sample.gram) for sample in samples]


def ridge_coefficients(ridges: Sequence[Ridge], fits: Sequence[Sequence[RidgeFit]]) -> list[Floats]:
    """For each problem, the α of each of its fits. The kernel form takes one pass for all."""
    n_free = len(ridges[0].sample.base)
    coefs = [np.array([fit.coef[n_free:] for fit in own]) for own in fits]
    if ridges[0].gram is None:
        return coefs
    return correlate([ridge.sample for ridge in ridges], coefs)


@dataclass(frozen=True)
class RidgeScreening(_BuiltIn):
    """Screening by the coefficients of a ridge GLM on all columns. The default.

    Parameters
    ----------
    deviance_ratio : float, optional
        Use the least penalty at which the share of the null deviance explained does not exceed
        this. The default is the paper's, 0.999 for Gaussian families and 0.8 for the others,
        with a guard: if that fit predicts left-out rows worse than the null model does, the
        penalty that predicts them best is used, and the default members are shrunk to match.
        A ratio that you give is never changed.
    penalty : float or "cv", optional
        In place of a deviance ratio: the λ of ``deviance / (2n) + λ‖α‖² / 2``, or ``"cv"`` to
        choose it by ten-fold cross-validation, or 0 for the limit as λ goes to 0 (HOLP for
        Gaussian responses, the hard-margin direction for two classes).
    size : int or "all", optional
        Columns for each member. The default is twice the number of rows; ``"all"`` screens
        nothing out.
    select : {"sample", "top"}, default "sample"
        Draw each member's columns with chances in proportion to the absolute coefficients, or
        give every member the largest.
    split : float, optional
        The share of rows kept for screening alone. The members are fitted on the others.
    """

    deviance_ratio: float | None = None
    penalty: float | Literal["cv"] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.deviance_ratio is not None:
            check_number("deviance_ratio", self.deviance_ratio, "(0, 1)")
            if self.penalty is not None:
                raise ValueError("Give deviance_ratio or penalty, not both.")
        if isinstance(self.penalty, str):
            check_choice("penalty", self.penalty, ["cv"])
        elif self.penalty is not None:
            check_number("penalty", self.penalty, "[0, inf)")

    def _screen_all(self, samples: Sequence[Sample], rngs: Generators) -> list[Screened]:
        ridges = ridge_problems(samples)
        fits = each(self._guarded, list(zip(ridges, rngs, strict=True)), "Screening")
        coefs = ridge_coefficients(ridges, [[fit] for fit, *_ in fits])
        return [
            Screened(coef[0], fit.converged, (ridge, fit), *ratios)
            for coef, ridge, (fit, *ratios) in zip(coefs, ridges, fits, strict=True)
        ]

    def _guarded(
        self, ridge: Ridge, rng: np.random.Generator
    ) -> tuple[RidgeFit, float, float | None]:
        fit = self._fit(ridge, rng)
        left_out = ridge.leave_one_out_ratio(fit)
        # A nearly singular fit leaves few residual degrees of freedom, and its leave-one-out
        # deviance can be half the truth by chance.
        n_rows, n_columns = len(ridge.sample.rows), ridge.sample.problem.source.shape[1]
        singular = fit.penalty < 1e-3 * ridge.natural_penalty and 2 * n_columns > n_rows
        if left_out > (0.5 if singular else 1) and self.deviance_ratio is self.penalty is None:
            safer, explained = ridge.by_leave_one_out(fit)
            if safer is not fit:
                return safer, left_out, max(explained, 1e-3)
        return fit, left_out, None

    def _fit(self, ridge: Ridge, rng: np.random.Generator) -> RidgeFit:
        if self.penalty is None:
            distribution = ridge.sample.response.distribution
            return ridge.at_ratio(self.deviance_ratio or default_ratio(distribution))
        if self.penalty == "cv":
            return ridge.by_cross_validation(rng)
        return ridge.at_penalty(float(self.penalty)) if self.penalty else ridge.in_the_limit()


@dataclass(frozen=True)
class MarginalScreening(_BuiltIn):
    """Screening by each column's slope in a GLM on that column and the unpenalised terms.

    Parameters
    ----------
    size, select, split
        As for `RidgeScreening`.
    """

    def _screen_all(self, samples: Sequence[Sample], rngs: Generators) -> list[Screened]:
        # The slightest ridge keeps the slope of a column that separates the classes finite.
        functions = [
            partial(_slopes, s.response, s.base, s.null, 1e-9 * s.null_derivatives[1].sum())
            for s in samples
        ]
        results = map_columns(samples, functions)
        return [Screened(result[:, 0], bool(result[:, 1].all())) for result in results]


def _slopes(response: Response, base: Floats, null: Solution, penalty: float, block: Any) -> Floats:
    start = null.widened(len(block), len(base) + 1)
    solution = solve(response, Marginal(base, block, penalty), start, tolerance=1e-13)
    return np.c_[solution.coef[:, -1], solution.converged]


@dataclass(frozen=True)
class CorrelationScreening(_BuiltIn):
    """Screening by each column's weighted correlation with the response.

    With an offset or unpenalised terms, the residuals of the null model stand for the response.

    Parameters
    ----------
    method : {"pearson", "spearman"}, default "pearson"
    size, select, split
        As for `RidgeScreening`.
    """

    method: Literal["pearson", "spearman"] = "pearson"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("method", self.method, ["pearson", "spearman"])

    def _screen_all(self, samples: Sequence[Sample], rngs: Generators) -> list[Screened]:
        functions = []
        for sample in samples:
            response = sample.response
            residual = response.y - sample.null.mu
            ranked = self.method == "spearman"
            functions.append(partial(_correlations, residual, response.weights, ranked))
        return [Screened(coef) for coef in map_columns(samples, functions)]


def _correlations(residual: Floats, weights: Floats, ranked: bool, block: Floats) -> Floats:
    values = np.concatenate([residual, block])
    if ranked:
        # A value's rank is the weight below it, and half of the weight tied with it.
        order = np.argsort(values, axis=1)
        reached = np.pad(weights[order].cumsum(axis=1), ((0, 0), (1, 0)))
        ends = rankdata(values, "min", axis=1) - 1, rankdata(values, "max", axis=1)
        values = np.add(*(np.take_along_axis(reached, end.astype(int), axis=1) for end in ends))
    values = values - (values @ weights)[:, None]
    sd = np.sqrt(values**2 @ weights)
    return np.nan_to_num(values[1:] @ (weights * values[0]) / (sd[1:] * sd[0]), posinf=0, neginf=0)


@dataclass(frozen=True, eq=False)
class FixedScreening(_BuiltIn):
    """Screening by coefficients that you give.

    If they were computed from the same responses, cross-validated scores are optimistic.

    Parameters
    ----------
    coef : array_like or Series of shape (p,)
        One for each penalised column, on the standardised scale. A Series is matched by name.
        A column with 0 is never drawn.
    size, select, split
        As for `RidgeScreening`.
    """

    coef: Any = field(repr=False)

    __eq__, __hash__ = object.__eq__, object.__hash__  # the inherited ones would ignore `coef`

    def __post_init__(self) -> None:
        super().__post_init__()
        values = checked_coefficients(self.coef, np.size(self.coef), "FixedScreening")
        if not values.any():
            raise ValueError("FixedScreening needs at least one coefficient that is not 0.")
        labelled = hasattr(self.coef, "reindex")
        object.__setattr__(self, "coef", self.coef.copy() if labelled else values)

    def _screen_all(self, samples: Sequence[Sample], rngs: Generators) -> list[Screened]:
        size = samples[0].problem.source.shape[1]
        return [Screened(checked_coefficients(self.coef, size, "FixedScreening")) for _ in samples]
