"""The candidates for spectra: what a chemometrician would try.

Smoothing and derivatives are linear in the columns, so a ridge fit on them has a coefficient for
each wavelength. The standard normal variate is not, and belongs to the non-linear fit.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._fitted import Draw, Ensemble, KernelPart, NormalisedSpectra, SpectralPart
from .._folds import Subset
from .._matrix import HeldColumns, Scaler, Scaling
from .._support import Floats, Indices, Mask
from . import settings
from .candidates import Candidate, Learner, LearnerFits, Shortlist
from .filters import Spectra
from .kernels import KernelCandidates
from .linear_fits import LinearFit, LinearFits, ridge_fits
from .reweighting import scaled_path

_DERIVATIVES = "smoothed spectra", "first derivative", "second derivative"
# The average slopes are taken over so many training rows.
_SLOPE_ROWS = 100


class Preprocessing(NamedTuple):
    """A derivative under a filter of some multiple of the usual width, perhaps standardised."""

    order: int
    widening: float
    standardized: bool

    def name(self, first: str = "") -> str:
        details = ["wide filter"] * (self.widening > 1) + ["unscaled"] * (not self.standardized)
        return f"ridge on {first}{_DERIVATIVES[self.order]}" + f" ({', '.join(details)})" * bool(
            details
        )


def _ridges(
    subset: Subset, values: Floats, scaling: Scaling, owners: Indices, standardized: bool
) -> list[LinearFit]:
    """The fits on standardised features. If not `standardized`, they count by their variances."""
    sd = scaling.sd / (scaling.sd.max() or 1)
    scale = sd / np.sqrt(np.bincount(owners, sd**2) / np.bincount(owners) + 1e-300)[owners]
    index = np.arange(len(values))
    return ridge_fits(
        scaled_path(subset, index, HeldColumns(values), None if standardized else scale)
    )


@dataclass(frozen=True)
class FilterCandidates(Learner):
    """Ridge fits on the smoothed spectra and on their derivatives."""

    spectra: Spectra
    steps: Sequence[Preprocessing]

    @property
    def reads(self) -> Indices:
        return self.spectra.index

    @property
    def candidates(self) -> list[Candidate]:
        each = (
            Candidate(step.name(), "spectrum", prior=settings.SPECTRAL_PRIOR) for step in self.steps
        )
        return [one for one in each for _ in settings.MULTIPLES]

    def fit(self, shortlist: Shortlist) -> LinearFits:
        subset, index, fits = shortlist.subset, self.spectra.index, []
        columns, scaler = (
            subset.columns(shortlist.source, index),
            subset.problem.scaler(subset.rows),
        )
        in_own_units = sparse.diags(subset.scaling[index].sd)
        for step in self.steps:
            filters, owners = self.spectra.filters(step.order, step.widening)
            filters = filters @ in_own_units
            values = columns.times(filters)
            # The features' own fence would not be linear, so only their scale is used.
            scaling = Scaler(scaler.weights, scaler.counts).standardize(values)[0]
            values *= scaling.inverse_sd[:, None]
            for fit in _ridges(subset, values, scaling, owners, step.standardized):
                (member,) = fit.members
                coef = (member.coef * scaling.inverse_sd) @ filters
                fits.append(fit._replace(members=[member._replace(columns=index, coef=coef)]))
        return LinearFits.of(subset, fits)


@dataclass(frozen=True)
class SpectralFits:
    """Fits on features of the normalised spectra; see `LearnerFits`. `values` are some spectra."""

    inner: LearnerFits
    spectra: NormalisedSpectra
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
        return self.spectra.filters.columns, self.part(weights).gradients(
            self.values
        ) @ self.weights


@dataclass(frozen=True)
class NormalVariateCandidates(Learner):
    """Fits on the standard normal variate and its derivatives: ridges, or else some `kernels`."""

    spectra: Spectra
    steps: Sequence[Preprocessing]
    kernels: KernelCandidates | None = None

    @property
    def reads(self) -> Indices:
        return self.spectra.index

    @property
    def candidates(self) -> list[Candidate]:
        if self.kernels:
            return [one._replace(kind="spectrum") for one in self.kernels.candidates]
        names = (step.name("SNV, ") for step in self.steps)
        each = (
            Candidate(name, "spectrum", "snv", False, 0, settings.SPECTRAL_PRIOR) for name in names
        )
        return [one for one in each for _ in settings.MULTIPLES]

    def fit(self, shortlist: Shortlist) -> SpectralFits:
        subset, index = shortlist.subset, self.spectra.index
        spectra = subset.columns(shortlist.source, index, often=True).dense()
        filters, owners = zip(
            *(self.spectra.filters(*step[:2]) for step in self.steps), strict=True
        )
        matrix = Draw.of(index, sparse.vstack(filters), "A filter")
        whole = NormalisedSpectra(subset.scaling[index], self.spectra.spectrum, matrix)
        scaler = subset.problem.scaler(subset.rows)
        scaling, values = Scaler(scaler.weights, scaler.counts).standardize(whole.features(spectra))
        own = replace(subset, scaling=scaling, problem=replace(subset.problem, blocks=None))
        every = np.arange(len(values))
        inner: LearnerFits
        if self.kernels:
            listed = replace(
                shortlist, subset=own, index=every, columns=HeldColumns(values), shares=None
            )
            inner = self.kernels.fit(listed)
        else:
            fits, edges = [], np.cumsum([len(some) for some in owners])[:-1]
            for step, at, some in zip(self.steps, np.split(every, edges), owners, strict=True):
                for fit in _ridges(own, values[at], scaling[at], some, step.standardized):
                    fits.append(fit._replace(members=[fit.members[0]._replace(columns=at)]))
            inner = LinearFits.of(own, fits)
        some = subset.rows[:: 1 + len(subset.rows) // _SLOPE_ROWS]
        return SpectralFits(
            inner, whole, spectra[:, some], scaler.weights[some] / scaler.weights[some].sum()
        )
