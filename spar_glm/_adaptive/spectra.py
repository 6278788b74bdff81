"""The candidates for spectra: what a chemometrician would try.

Smoothing and derivatives are linear in the columns, so a ridge fit on them has a coefficient for
each wavelength. The standard normal variate is not, and belongs to the non-linear fit.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._fitted import Draw, Ensemble, FilteredSpectra, KernelPart, SpectralPart
from .._folds import Subset
from .._matrix import HeldColumns, Scaler, Scaling
from .._support import Floats, Indices, Mask, cached_property, norms
from . import settings
from .candidates import Candidate, Learner, LearnerFits, Shortlist
from .column_sets import ColumnSet
from .filters import Spectra
from .kernels import KernelCandidates
from .linear_fits import LinearFit, LinearFits, ridge_fits
from .reweighting import scaled_path

_DERIVATIVES = "smoothed spectra", "first derivative", "second derivative"
# The average slopes are taken over so many training rows.
_SLOPE_ROWS = 100


class Filter(NamedTuple):
    """A derivative (0 only smooths), under a filter of some multiple of the least width."""

    order: int
    widening: float

    @property
    def name(self) -> str:
        return _DERIVATIVES[self.order] + " (narrow filter)" * (self.widening == 1)


def _ridges(subset: Subset, values: Floats, scaling: Scaling, owners: Indices) -> list[LinearFit]:
    """The fits on standardised features, each of which belongs to one of the spectra.

    Standardising gives a flat stretch, which is mostly noise, the same say as a band. So the prior
    variance of a feature is its standard deviation, within its spectrum, times its gradient's size.
    """
    listed, sd = ColumnSet(subset, np.arange(len(values)), HeldColumns(values)), scaling.sd
    sd = sd / (np.bincount(owners, sd) / np.bincount(owners) + 1e-300)[owners]
    scale = np.sqrt(sd * norms(subset.gradient(listed.columns, subset.null_derivatives[0])))
    return ridge_fits(listed, scaled_path(listed, scale / (scale.max() or 1)))


def _candidates(filters: Sequence[Filter], first: str, *view: Any) -> list[Candidate]:
    each = (Candidate(f"ridge on {first}{one.name}", "spectrum", *view) for one in filters)
    return [one for one in each for _ in range(settings.N_RIDGES)]


@dataclass(frozen=True)
class FilterCandidates(Learner):
    """Ridge fits on the smoothed spectra and on their derivatives."""

    spectra: Spectra
    steps: Sequence[Filter]

    @property
    def reads(self) -> Indices:
        return self.spectra.index

    @property
    def candidates(self) -> list[Candidate]:
        return _candidates(self.steps, "")

    @cached_property
    def _filters(self) -> list[tuple[Any, Indices]]:
        return [self.spectra.filters(*step) for step in self.steps]

    def fit(self, shortlist: Shortlist) -> LinearFits:
        subset, index, fits = shortlist.subset, self.spectra.index, []
        columns = subset.columns(shortlist.source, index)
        scaler = subset.problem.scaler(subset.rows)
        in_own_units = sparse.diags(subset.scaling[index].sd)
        for filters, owners in self._filters:
            filters = filters @ in_own_units
            values = columns.times(filters)
            # The features' own fence would not be linear, so only their scale is used.
            scaling = Scaler(scaler.weights, scaler.counts).standardize(values)[0]
            values *= scaling.inverse_sd[:, None]
            for fit in _ridges(subset, values, scaling, owners):
                coef = (fit.coef * scaling.inverse_sd) @ filters
                fits.append(fit._replace(columns=index, coef=coef))
        return LinearFits.of(subset, fits)


@dataclass(frozen=True)
class SpectralFits:
    """Fits on features of the spectra; see `LearnerFits`. `values` are some spectra."""

    inner: LearnerFits
    spectra: FilteredSpectra
    values: Floats
    weights: Floats

    @property
    def increments(self) -> Floats:
        return self.inner.increments

    @property
    def converged(self) -> Mask:
        return self.inner.converged

    def part(self, weights: Floats) -> SpectralPart:
        inner = self.inner.part(weights)
        assert isinstance(inner, Ensemble | KernelPart)
        return SpectralPart.of(self.spectra, inner)

    def slopes(self, weights: Floats) -> tuple[Indices, Floats]:
        gradients = self.part(weights).gradients(self.values)
        return self.spectra.filters.columns, gradients @ self.weights


@dataclass(frozen=True)
class SpectralCandidates(Learner):
    """Non-linear fits on filters of the spectra or of their `snv`: ridges, or else `kernels`."""

    spectra: Spectra
    steps: Sequence[Filter]
    snv: bool
    kernels: KernelCandidates | None = None

    @property
    def reads(self) -> Indices:
        return self.spectra.index

    @property
    def candidates(self) -> list[Candidate]:
        if self.kernels:
            return [one._replace(kind="spectrum") for one in self.kernels.candidates]
        return _candidates(self.steps, "SNV, ", "snv", False)

    @cached_property
    def _filters(self) -> tuple[Draw, Sequence[Indices]]:
        filters, owners = zip(*(self.spectra.filters(*step) for step in self.steps), strict=True)
        return Draw.of(self.spectra.index, sparse.vstack(filters), "A filter"), owners

    def fit(self, shortlist: Shortlist) -> SpectralFits:
        subset, index = shortlist.subset, self.spectra.index
        spectra = subset.columns(shortlist.source, index).dense()
        matrix, owners = self._filters
        whole = FilteredSpectra(subset.scaling[index], self.spectra.spectrum, matrix, self.snv)
        scaler = subset.problem.scaler(subset.rows)
        scaling, values = Scaler(scaler.weights, scaler.counts).standardize(whole.features(spectra))
        problem = replace(subset.problem, blocks=None)
        own = replace(subset, scaling=scaling, problem=problem, held=None)
        every = np.arange(len(values))
        inner: LearnerFits
        if self.kernels:
            listed = ColumnSet(own, every, HeldColumns(values))
            inner = self.kernels.fit(replace(shortlist, listed=listed))
        else:
            fits, edges = [], np.cumsum([len(some) for some in owners])[:-1]
            for at, some in zip(np.split(every, edges), owners, strict=True):
                for fit in _ridges(own, values[at], scaling[at], some):
                    fits.append(fit._replace(columns=at))
            inner = LinearFits.of(own, fits)
        # Only the fit on all rows is asked for slopes.
        some = subset.rows[: 1 if subset.number else None : 1 + len(subset.rows) // _SLOPE_ROWS]
        return SpectralFits(
            inner, whole, spectra[:, some], scaler.weights[some] / scaler.weights[some].sum()
        )
