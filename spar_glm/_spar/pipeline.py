"""The paper's steps in order: screen, draw and fit the members, for one subset of rows or many.

X is read three times for a whole batch of subsets: for the scales and Gram matrices, for the
screening coefficients, and for the drawn columns.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._fitted import Bounds, Clipped, Draw, Equation, Fit, Screened
from .._folds import Problem, Subset, for_subsets
from .._matrix import Rows, Source, union
from .._support import Fold, Indices, Stream, UnfittableError, each
from .draws import dimension_limits, draw_columns, draw_matrices
from .members import MemberFitter, is_built_in
from .protocols import Member, Projection, Screening
from .screening import RidgeScreening, fold_threads, options_of, screen_all


@dataclass(frozen=True)
class EnsembleOptions:
    """How to make an ensemble. `draws` replaces screening and projection."""

    screening: Screening
    projection: Projection
    member: Member
    n_models: int
    draws: Sequence[Draw] | None = None
    reuse_draws: bool = False

    @property
    def screens_by_ridge(self) -> bool:
        """Whether a ridge fit on all columns is needed."""
        return self.draws is None and isinstance(self.screening, RidgeScreening)


def fit_ensembles(
    problem: Problem, recipe: EnsembleOptions, folds: Sequence[Fold], seed: int
) -> list[Fit]:
    """Fit on all rows, and then on the training rows of each fold."""
    scored = [None, *(problem.loss.scored_rows(*fold) for fold in folds)]
    draw, n_columns = _drawer(recipe, seed), problem.source.shape[1]

    def fit_batch(subsets: list[Subset]) -> list[Fit]:
        screened: Sequence[Screened | None] = [None] * len(subsets)
        if recipe.draws is None:
            share = options_of(recipe.screening).split
            parts = [_split(subset, share, seed) for subset in subsets]
            screened = screen_all(recipe.screening, [part[0] for part in parts], seed)
            subsets = [part[1] for part in parts]
        draws = list(map(draw, subsets, screened))
        indexes = [union((one.columns for one in own), n_columns) for own in draws]
        source = problem.source.near(union(indexes, n_columns))
        fit = partial(_fit_subset, recipe.member, seed, source, scored)
        jobs = list(zip(subsets, screened, draws, indexes, strict=True))
        n_threads = fold_threads(problem) if is_built_in(recipe.member) else 1
        return each(fit, jobs, "Fitting members", n_threads)

    row_sets = [problem.rows, *(train for train, _ in folds)]
    gram = recipe.screens_by_ridge and problem.needs_gram and not problem.blocks
    return for_subsets(problem, row_sets, fit_batch, gram)


def _split(subset: Subset, share: float | None, seed: int) -> tuple[Subset, Subset]:
    """The rows for screening and those for the members, each spread over the response."""
    if share is None:
        return subset, subset
    rows, rng = subset.rows, Stream.SPLIT.rng(seed, subset.number)
    order = np.lexsort((rng.random(len(rows)), subset.loss.fold_key))
    screens = np.empty(len(rows), bool)
    screens[order] = np.diff(np.floor(np.arange(len(rows) + 1) * share + rng.random())) > 0
    if subset.problem.fault(rows[screens]) or subset.problem.fault(rows[~screens]):
        raise UnfittableError(
            f"split={share} leaves a part of the {len(rows)} training rows that is too small, or "
            "whose response is constant. Choose a share nearer to 0.5, or no split."
        )
    return subset.restrict(rows[screens]), subset.restrict(rows[~screens])


def _drawer(
    recipe: EnsembleOptions, seed: int
) -> Callable[[Subset, Screened | None], Sequence[Draw]]:
    """A function that gives each subset its draws. It must get the whole first."""
    chosen: dict[int, tuple[list[Indices], tuple[int, int]]] = {}

    def draw(subset: Subset, screened: Screened | None) -> Sequence[Draw]:
        if screened is None:
            return recipe.draws or ()
        # To reuse the draws, a fold keeps the columns and replays the random numbers of the
        # matrices, which then differ only by the fold's own screening coefficients.
        own = 0 if recipe.reuse_draws else subset.number
        if own == subset.number:
            options, rng = options_of(recipe.screening), Stream.COLUMNS.rng(seed, own)
            varying, n_rows = subset.scaling.inverse_sd > 0, int(subset.loss.known.sum(1).min())
            coef, blocks = screened.coef, subset.problem.blocks
            if blocks and not recipe.screens_by_ridge:  # or a wide block would win by its width
                coef = coef / blocks.sizes[blocks.codes]
            chosen[own] = (
                draw_columns(coef, varying, recipe.n_models, n_rows, options, rng),
                dimension_limits(recipe.projection, n_rows, int(np.count_nonzero(varying))),
            )
        rng = Stream.MATRICES.rng(seed, own)
        return draw_matrices(recipe.projection, screened.coef, *chosen[own], rng)

    return draw


def _fit_subset(
    member: Member,
    seed: int,
    source: Source,
    rows_to_score: Sequence[Indices | None],
    subset: Subset,
    screened: Screened | None,
    draws: Sequence[Draw],
    index: Indices,
) -> Fit:
    columns, scored = subset.columns(source, index), rows_to_score[subset.number]
    guess, ratio = (screened.guess, screened.guarded_ratio) if screened else (None, None)
    rng = Stream.MEMBERS.rng(seed, subset.number)
    fitter = MemberFitter(member, subset, index, columns, rng, ratio=ratio)
    ensemble, converged = fitter.fit(draws, guess)
    converged &= bool(subset.null.converged[0]) and (screened is None or screened.converged)
    rows, bounds = Rows(columns, subset.all_unpenalized, subset.problem.loss.offset), None
    if subset.loss.distribution.unbounded_mean:
        mean = ensemble.combined()
        eta, terms = mean.linear(rows)[0], Equation(mean).terms(subset.unpenalized)
        bounds = Bounds.around(subset.loss, subset.on_rows(eta), terms)
    fitted = subset.null.coef[0], converged, bounds, Clipped.of(subset, scored)
    if scored is None:
        return Fit(ensemble, rows, *fitted, screened, draws)
    return Fit(ensemble, rows.take(scored), *fitted)
