"""The one fitting path: survey, screen, draw and fit the members, for one sample or many.

X is read three times however many samples there are: for the scales and Gram matrices, for the
screening coefficients, and for the drawn columns.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from .._matrix.columns import read_columns
from .._matrix.source import Source
from .._subsets.folds import can_fit
from .._subsets.subset import Problem, Sample, survey
from .._support.arrays import Floats, Indices
from .._support.errors import UnfittableError
from .._support.runtime import each
from .draws import Draw, dimension_limits, draw_columns, draw_matrices
from .ensemble import Ensemble, Rows
from .members import MemberFitter
from .protocols import Member, Projection, Screening
from .screening import RidgeScreening, Screened, ScreeningOptions, is_wide, options_of, screen_all


class Stream(IntEnum):
    """The uses of randomness. Each has its own generator, so that none disturbs another."""

    FOLDS, SPLIT, SCREENING, COLUMNS, MATRICES, MEMBERS, COMPARISON = range(7)

    def rng(self, seed: int, sample: int = 0) -> np.random.Generator:
        """The generator for this use on one sample."""
        return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(self, sample)))


@dataclass(frozen=True)
class Recipe:
    """How to make an ensemble. `draws` replaces screening and projection."""

    screening: Screening
    projection: Projection
    member: Member
    n_models: int
    seed: int
    draws: Sequence[Draw] | None = None
    reuse_draws: bool = False

    def needs_gram(self, shape: tuple[int, int]) -> bool:
        """Whether the first pass must make Gram matrices."""
        ridge = self.draws is None and isinstance(self.screening, RidgeScreening)
        return ridge and is_wide(shape)


@dataclass(frozen=True)
class Fitted:
    """An ensemble, the rows that it will be judged on, and its null model's coefficients."""

    ensemble: Ensemble
    rows: Rows
    null_coef: Floats
    converged: bool

    @property
    def null_eta(self) -> Floats:
        """The null model's linear predictor on the rows."""
        return self.null_coef @ self.rows.base + self.rows.offset


@dataclass(frozen=True)
class Outcome:
    """The fit on all rows, how it came about, and the fit of each fold."""

    full: Fitted
    screened: Screened | None
    draws: Sequence[Draw]
    folds: list[Fitted]


def fit_ensembles(
    problem: Problem, recipe: Recipe, folds: Sequence[tuple[Indices, Indices]]
) -> Outcome:
    """Fit on all rows, and on the training rows of each fold."""
    row_sets = [problem.rows, *(train for train, _ in folds)]
    samples = survey(problem, row_sets, recipe.needs_gram(problem.source.shape))
    screened: Sequence[Screened | None]
    if recipe.draws is None:
        options = options_of(recipe.screening)
        parts = [_split(sample, options.split, recipe.seed, k) for k, sample in enumerate(samples)]
        rngs = [Stream.SCREENING.rng(recipe.seed, k) for k in range(len(samples))]
        screened = screen_all(recipe.screening, [part[0] for part in parts], rngs)
        samples = [part[1] for part in parts]
        draws = _draw(recipe, options, samples, [result.coef for result in screened])
    else:
        screened, draws = [None], [recipe.draws]

    n_columns = problem.source.shape[1]
    indexes = [union((draw.columns for draw in own), n_columns) for own in draws]
    source = problem.source.near(union(indexes, n_columns))
    judged = [None, *(test for _, test in folds)]
    jobs = [
        (recipe, k, source, *job)
        for k, job in enumerate(zip(samples, screened, draws, indexes, judged, strict=True))
    ]
    full, *fitted_folds = each(_fit_sample, jobs, "Fitting members")
    return Outcome(full, screened[0], draws[0], fitted_folds)


def union(column_sets: Iterable[Indices], n_columns: int) -> Indices:
    """The columns in any of the sets, in increasing order."""
    used = np.zeros(n_columns, bool)
    for columns in column_sets:
        used[columns] = True
    return np.flatnonzero(used)


def _split(sample: Sample, share: float | None, seed: int, k: int) -> tuple[Sample, Sample]:
    """The rows for screening and those for the members, each spread over the response."""
    if share is None:
        return sample, sample
    y, rng = sample.response.y, Stream.SPLIT.rng(seed, k)
    order = np.lexsort((rng.random(len(y)), y))
    screens = np.empty(len(y), bool)
    screens[order] = np.diff(np.floor(np.arange(len(y) + 1) * share + rng.random())) > 0
    if not (can_fit(y[screens]) and can_fit(y[~screens])):
        raise UnfittableError(
            f"split={share} leaves a part of the {len(y)} training rows that is too small, or "
            "whose response is constant. Choose a share nearer to 0.5, or no split."
        )
    return sample.restrict(sample.rows[screens]), sample.restrict(sample.rows[~screens])


def _draw(
    recipe: Recipe, options: ScreeningOptions, samples: Sequence[Sample], coefs: Sequence[Floats]
) -> list[Sequence[Draw]]:
    draws: list[Sequence[Draw]] = []
    for k, (sample, coef) in enumerate(zip(samples, coefs, strict=True)):
        # To reuse the draws, a fold keeps the columns and replays the random numbers of the
        # matrices, which then differ only by the fold's own screening coefficients.
        own = 0 if recipe.reuse_draws else k
        if own == k:
            varying, n_rows = sample.scaling.inverse_sd > 0, len(sample.rows)
            rng = Stream.COLUMNS.rng(recipe.seed, k)
            columns = draw_columns(coef, varying, recipe.n_models, n_rows, options, rng)
            limits = dimension_limits(recipe.projection, n_rows, int(np.count_nonzero(varying)))
        rng = Stream.MATRICES.rng(recipe.seed, own)
        draws.append(draw_matrices(recipe.projection, coef, columns, limits, rng))
    return draws


def _fit_sample(
    recipe: Recipe,
    k: int,
    source: Source,
    sample: Sample,
    screened: Screened | None,
    draws: Sequence[Draw],
    index: Indices,
    judged: Indices | None,
) -> Fitted:
    columns = read_columns(source, index, sample.scaling[index])
    guess = None
    if screened and screened.ridge and screened.ridge[0].sample is sample:
        fit = screened.ridge[1]
        guess = fit.solution.eta[0] if fit.penalty else None
    rng = Stream.MEMBERS.rng(recipe.seed, k)
    ratio = screened.guarded_ratio if screened else None
    fitter = MemberFitter(recipe.member, sample, index, columns, rng, ratio=ratio)
    ensemble, converged = fitter.fit(draws, guess)
    rows = Rows(columns, sample.all_base, sample.problem.response.offset)
    if judged is not None:
        rows = rows.take(judged)
    converged &= bool(sample.null.converged[0]) and (screened is None or screened.converged)
    return Fitted(ensemble, rows, sample.null.coef[0], converged)
