"""The candidates of the adaptive fit, linear or not. All its choices of what to try are here."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np

from .._fitted import Clipped, Screened
from .._folds import Problem, Subset, for_subsets, holding, read_for_priors
from .._matrix import Columns, Source, for_reuse, union
from .._spar import check_memory, for_each_output, ridge_size, scalings_size
from .._support import Floats, Indices, Stream, each, workers
from . import settings
from .blocks import BlockCandidates
from .candidates import Candidate, Learner, LearnerFits, Shortlist
from .column_sets import ColumnSet, RidgePath
from .filters import find_spectra
from .kernels import KernelCandidates, Similarity, n_anchors
from .linear import RidgeCandidates, SeparateCandidates
from .linear_fits import LinearFit, fits_on_all_columns, ridge_fits
from .reweighting import first_paths, scaled_path, shortlist, shortlist_held, shortlist_size
from .signs import SignedCandidates
from .spectra import Filter, FilterCandidates, SpectralCandidates
from .stepwise import StepwiseCandidates


@dataclass(frozen=True)
class Fitted:
    """A view's fits on one subset, with its unpenalised design on all rows.

    Only the fit on all rows has its screening, and its shortlist with those columns.
    """

    by_learner: Sequence[LearnerFits]
    unpenalized: Floats
    clipped: Clipped
    screened: Screened | None = None
    listed: tuple[Indices, Columns] | None = None


@dataclass(frozen=True)
class View:
    """Candidates that see the columns through one transform, and share their passes over X.

    If that is not the model's `own` transform, none of them is linear in the model's columns.
    """

    transform: Literal["rank"] | None
    learners: Sequence[Learner]
    own: bool = True

    @property
    def candidates(self) -> list[list[Candidate]]:
        """The candidates of each learner."""

        def seen(one: Candidate) -> Candidate:
            if self.transform and one.linear:
                return one._replace(name=f"{one.name} on ranks", view="ranks", linear=self.own)
            return one

        return [list(map(seen, learner.candidates)) for learner in self.learners]

    def fit(self, problem: Problem, row_sets: Sequence[Indices], seed: int) -> list[Fitted]:
        """Fit the learners on each set of rows."""
        problem = replace(problem, transform=self.transform)
        self._check_memory(problem, len(row_sets))
        if problem.is_small:
            return holding(problem, row_sets, partial(self._fit_held, seed), "Fitting candidates")
        return for_subsets(problem, row_sets, partial(self._fit_batch, seed), problem.needs_gram)

    def _fit_held(self, seed: int, subset: Subset) -> Fitted:
        assert subset.held
        every = ColumnSet(subset, np.arange(subset.problem.source.shape[1]), subset.held)
        first = scaled_path(every)
        listed = every.select(shortlist(first, subset.problem))
        return self._fit_listed(
            seed, subset.problem.source, listed, first, ridge_fits(every, first)
        )

    def _fit_batch(self, seed: int, subsets: list[Subset]) -> list[Fitted]:
        """Data that are too large to hold are read in passes, which the subsets share."""
        problem = subsets[0].problem
        paths = first_paths(subsets, problem.loss.distribution.ratios)
        indexes = [shortlist(path, problem) for path in paths]
        reads = [read_for_priors(problem), *(learner.reads for learner in self.learners)]
        source = problem.source.near(union(indexes + reads, problem.source.shape[1]))

        def fit(subset: Subset, first: RidgePath, index: Indices) -> Fitted:
            listed = ColumnSet(subset, index, for_reuse(subset.columns(source, index)))
            return self._fit_listed(seed, source, listed, first, fits_on_all_columns(first))

        jobs = list(zip(subsets, paths, indexes, strict=True))
        return each(fit, jobs, "Fitting candidates", problem.n_threads)

    def _fit_listed(
        self,
        seed: int,
        source: Source,
        listed: ColumnSet,
        first: RidgePath,
        ridges: list[LinearFit],
    ) -> Fitted:
        subset = listed.subset
        given = Shortlist(listed, first, ridges, source, Stream.COLUMNS.rng(seed, subset.number))
        by_learner = [learner.fit(given) for learner in self.learners]
        fitted = Fitted(by_learner, subset.all_unpenalized, Clipped.of(subset, None))
        if subset.number or not self.own:
            return fitted
        penalty = float(first.fits[settings.SCREENING].penalty)
        screened = Screened(first.alphas[settings.SCREENING].copy(), penalty=penalty)
        return replace(fitted, screened=screened, listed=(listed.index, listed.columns))

    def _check_memory(self, problem: Problem, n_subsets: int) -> None:
        (n, p), n_outputs = problem.source.shape, len(problem.loss.y)
        n_ratios = len(problem.loss.distribution.ratios)
        systems = 0 if problem.form == "iterative" else 4 * n_ratios * n * min(n, p)
        held = workers() * shortlist_held(problem) + problem.is_small * (1 + 2 * workers()) * n * p
        n_candidates = sum(map(len, self.candidates))
        coefficients = 3 * n_ratios * p + n_candidates * (n + min(p, shortlist_size(n)))
        each = for_each_output(problem)
        needs = {
            "the ridge fits, which grow as rows × min(rows, columns). Use fewer rows or folds.": (
                ridge_size(problem, n_subsets) + systems + held
            ),
            f"the candidates' coefficients{each}. Use fewer columns or folds.": (
                n_outputs * n_subsets * coefficients + scalings_size(problem, n_subsets)
            ),
        }
        if points := max(len(learner.reads) for learner in self.learners):
            # A filter has six entries for each point. Non-linear fits also hold whole spectra.
            whole = any(isinstance(learner, SpectralCandidates) for learner in self.learners)
            needs["the spectra. Average neighbouring points, or use nonlinear=False."] = points * (
                100 + whole * (6 * workers() * n + 80 * n_subsets)
            )
        if any(isinstance(learner, KernelCandidates) for learner in self.learners):
            # The similarities, the subset's part of them, and their factor, on each worker.
            exact, landmarks = n_anchors(len(problem.rows), p)
            size = max(n * landmarks, exact**2)
            needs["the kernels. Use fewer rows, or nonlinear=False."] = 5 * workers() * size
        check_memory(problem, needs)


def views_of(problem: Problem, nonlinear: bool) -> list[View]:
    """The first view has the model's own transform."""
    trust = 1.0 if problem.annotations is None else settings.ANNOTATED_PRIOR
    linear: list[Learner] = [RidgeCandidates(settings.SPARSER, settings.LEARNED_SPARSER, trust)]
    linear.append(StepwiseCandidates(settings.STEPWISE))
    if problem.directions is not None:
        linear.append(SignedCandidates.of(problem.directions, problem.source.shape[0]))
    if len(problem.loss.responses()) > 1:
        linear.append(SeparateCandidates(settings.SPARSER))
    if problem.blocks:
        linear.append(BlockCandidates(problem.blocks))
    smooth, first, second = (Filter(order, settings.WIDENING) for order in range(3))
    if spectra := find_spectra(problem):
        linear.append(FilterCandidates(spectra, [smooth, first, second, Filter(2, 1)]))
    if not nonlinear:
        return [View(problem.transform, linear)]
    plain = [Similarity("kernel, few columns", "rough", 3)]
    ranked = [
        Similarity("kernel on ranks, many columns", "smooth", 1),
        Similarity("kernel on ranks, all columns", "rough", 0),
    ]
    kernels = partial(KernelCandidates, *n_anchors(len(problem.rows), problem.source.shape[1]))
    if problem.transform:
        return [View("rank", [*linear, kernels(plain + ranked)])]
    further: list[Learner] = [kernels(plain)]
    if spectra:
        further.append(SpectralCandidates(spectra, [smooth], snv=True))
        for step, snv in (first, True), (second, False):
            kernel = Similarity(f"kernel on {'SNV, ' * snv}{step.name}", "smooth", 1)
            further.append(SpectralCandidates(spectra, [step], snv, kernels([kernel])))
    on_ranks: list[Learner] = [RidgeCandidates(settings.RANKS_SPARSER), kernels(ranked)]
    return [View(None, [*linear, *further]), View("rank", on_ranks, own=False)]
