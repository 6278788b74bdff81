"""Screening: a coefficient for every column, from which the members' columns are drawn."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Literal

import numpy as np
from scipy.stats import rankdata

from .._fitted import Screened
from .._folds import Problem, Subset, learn_priors, map_columns, read_for_priors, rescaled
from .._losses import Loss
from .._ridge import Ridge, RidgeFit, penalties, ridge_coefficients, ridge_problems
from .._solver import Marginal, Solution, solve
from .._support import Floats, Stream, check_choice, check_integer, check_number, each, for_users
from .protocols import Screening, TrainingData, checked_coefficients
from .rotation import rotated, unrotated

Generators = Sequence[np.random.Generator]

_VALUES_PER_THREAD = 150_000


def fold_threads(problem: Problem) -> int:
    """How many folds gain from running side by side. With few rows, they would wait for Python."""
    n_rows = len(problem.rows)
    return 1 + n_rows * min(n_rows, problem.source.shape[1]) // _VALUES_PER_THREAD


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
        return for_users(self._screen_all([data._subset], [data.rng])[0].coef)

    def _screen_all(self, subsets: Sequence[Subset], rngs: Generators) -> list[Screened]:
        raise NotImplementedError


def screen_all(screening: Screening, subsets: Sequence[Subset], seed: int) -> list[Screened]:
    """Screen every subset. Constant columns get 0, whatever the screening says."""
    rngs = [Stream.SCREENING.rng(seed, subset.number) for subset in subsets]
    if isinstance(screening, _BuiltIn) and type(screening).screen is _BuiltIn.screen:
        results = screening._screen_all(subsets, rngs)
    else:
        size, method = subsets[0].problem.source.shape[1], f"{type(screening).__name__}.screen"
        n_outputs = 1, subsets[0].null.coef.shape[1]
        given = map(screening.screen, map(TrainingData, subsets, rngs))
        results = [Screened(checked_coefficients(coef, size, method, n_outputs)) for coef in given]
    for subset, result in zip(subsets, results, strict=True):
        result.coef[:, subset.scaling.inverse_sd == 0] = 0
    return results


@dataclass(frozen=True)
class RidgeScreening(_BuiltIn):
    """Screening by the coefficients of a ridge GLM on all columns. The default.

    If the model has ``blocks``, each gets a penalty of its own, learned from the training rows.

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

    def _screen_all(self, subsets: Sequence[Subset], rngs: Generators) -> list[Screened]:
        problem, scales = subsets[0].problem, [np.ones(1)] * len(subsets)
        if problem.blocks or problem.annotations is not None:
            source = problem.source.near(read_for_priors(problem))
            scales = [np.sqrt(learn_priors(s, source, traits=False).hedged) for s in subsets]
            subsets = rescaled(subsets, scales)
        ridges = ridge_problems(subsets)
        jobs = list(zip(ridges, rngs, strict=True))
        fits = each(self._guarded, jobs, "Screening", fold_threads(problem))
        coefs = ridge_coefficients(ridges, [[fit] for fit, *_ in fits])
        results = []
        for coef, scale, (fit, *ratios) in zip(coefs, scales, fits, strict=True):
            coef *= scale
            guess = fit.solution.eta[0] if fit.penalty and self.split is None else None
            results.append(Screened(coef[0], fit.converged, float(fit.penalty), guess, *ratios))
        return results

    def _guarded(
        self, ridge: Ridge, rng: np.random.Generator
    ) -> tuple[RidgeFit, float, float | None]:
        n_rows, n_columns = len(ridge.subset.rows), ridge.subset.problem.source.shape[1]
        guards, many_columns = self.deviance_ratio is self.penalty is None, 2 * n_columns > n_rows
        # With only a few more rows than columns, the search is long and the guard mostly follows.
        searched = rotated(ridge) if guards and many_columns and not ridge.dual else ridge
        fit = self._fit(searched, rng)
        left_out = penalties.leave_one_out_ratio(searched, fit)
        # A nearly singular fit leaves few residual degrees of freedom, and its leave-one-out
        # deviance can be half the truth by chance.
        singular = many_columns and fit.penalty < 1e-3 * ridge.natural_penalty
        if guards and left_out > (0.5 if singular else 1):
            safer, explained = penalties.by_leave_one_out(rotated(searched), fit)
            if safer is not fit:
                return unrotated(safer, ridge), left_out, max(explained, 1e-3)
        return unrotated(fit, ridge), left_out, None

    def _fit(self, ridge: Ridge, rng: np.random.Generator) -> RidgeFit:
        if self.penalty is None:
            distribution = ridge.subset.loss.distribution
            return ridge.at_ratio(self.deviance_ratio or distribution.default_ratio)
        if self.penalty == "cv":
            return penalties.by_cross_validation(ridge, rng)
        return (
            ridge.at_penalty(float(self.penalty)) if self.penalty else penalties.in_the_limit(ridge)
        )


@dataclass(frozen=True)
class MarginalScreening(_BuiltIn):
    """Screening by each column's slope in a GLM on that column and the unpenalised terms.

    Parameters
    ----------
    size, select, split
        As for `RidgeScreening`.
    """

    def _screen_all(self, subsets: Sequence[Subset], rngs: Generators) -> list[Screened]:
        # The slightest ridge keeps the slope of a column that separates the classes finite.
        functions = [
            partial(_slopes, s.loss, s.unpenalized, s.null, 1e-9 * s.null_derivatives[1].sum())
            for s in subsets
        ]
        results = map_columns(subsets, functions)
        return [Screened(result[:, :-1].T, bool(result[:, -1].all())) for result in results]


def _slopes(loss: Loss, unpenalized: Floats, null: Solution, penalty: float, chunk: Any) -> Floats:
    start = null.widened(len(chunk), len(unpenalized) + 1)
    solution = solve(loss, Marginal(unpenalized, chunk, penalty), start, tolerance=1e-13)
    return np.c_[solution.coef[..., -1], solution.converged]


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

    def _screen_all(self, subsets: Sequence[Subset], rngs: Generators) -> list[Screened]:
        functions = []
        for subset in subsets:
            loss = subset.loss
            residual = np.nan_to_num(loss.residuals("response", subset.null.mu[0]))
            ranked = self.method == "spearman"
            functions.append(partial(_correlations, residual, loss.weights, ranked))
        return [Screened(coef.T) for coef in map_columns(subsets, functions)]


def _correlations(residual: Floats, weights: Floats, ranked: bool, chunk: Floats) -> Floats:
    values = np.concatenate([residual, chunk])
    if ranked:
        # A value's rank is the weight below it, and half of the weight tied with it.
        order = np.argsort(values, axis=1)
        reached = np.pad(weights[order].cumsum(axis=1), ((0, 0), (1, 0)))
        ends = rankdata(values, "min", axis=1) - 1, rankdata(values, "max", axis=1)
        values = np.add(*(np.take_along_axis(reached, end.astype(int), axis=1) for end in ends))
    values = values - (values @ weights)[:, None]
    sd = np.sqrt(values**2 @ weights)
    residual, chunk = np.split(values / sd[:, None], [len(residual)])
    return np.nan_to_num(chunk @ (weights * residual).T, posinf=0, neginf=0)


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
        values = checked_coefficients(self.coef, np.size(self.coef), "FixedScreening")[0]
        if not values.any():
            raise ValueError("FixedScreening needs at least one coefficient that is not 0.")
        labelled = hasattr(self.coef, "reindex")
        object.__setattr__(self, "coef", self.coef.copy() if labelled else values)

    def _screen_all(self, subsets: Sequence[Subset], rngs: Generators) -> list[Screened]:
        size = subsets[0].problem.source.shape[1]
        return [Screened(checked_coefficients(self.coef, size, "FixedScreening")) for _ in subsets]
