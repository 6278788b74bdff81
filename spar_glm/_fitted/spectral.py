"""The part of a predictor that works on filters of spectra, or of their standard normal variate."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from .._matrix import HeldColumns, LocalSource, Rows, Scaling, StandardNormalVariate
from .._support import Cube, Floats, Indices, cached_property, product
from .ensemble import Ensemble
from .kernel import KernelPart
from .members import Draw


@dataclass(frozen=True)
class FilteredSpectra:
    """The way from standardised columns to features. `spectrum` numbers each column's spectrum."""

    scaling: Scaling
    spectrum: Indices
    filters: Draw
    snv: bool

    @cached_property
    def matrix(self) -> Any:
        """The filters, as features × columns."""
        return self.filters.matrix()

    def normalised(self, values: Floats) -> tuple[Floats, Floats]:
        """The spectra that are filtered, columns × rows, and the factor that scaled each value."""
        spectra = values * self.scaling.sd[:, None] + self.scaling.mean[:, None]
        if not self.snv:
            return spectra, np.ones(1)
        centre, factor = StandardNormalVariate(self.spectrum).moments(LocalSource(spectra.T))
        return (spectra - centre[self.spectrum]) * factor[self.spectrum], factor[self.spectrum]

    def features(self, values: Floats) -> Floats:
        """Features × rows."""
        return self.matrix @ self.normalised(values)[0]


@dataclass(frozen=True)
class SpectralPart:
    """An `inner` part whose columns are the features of some `spectra`."""

    spectra: FilteredSpectra
    inner: Ensemble | KernelPart
    unpenalized: Cube

    @classmethod
    def of(cls, spectra: FilteredSpectra, inner: Ensemble | KernelPart) -> "SpectralPart":
        """Take over the inner part's unpenalised coefficients."""
        return cls(spectra, replace(inner, unpenalized=0 * inner.unpenalized), inner.unpenalized)

    @property
    def index(self) -> Indices:
        """See `Part`."""
        return self.spectra.filters.columns

    @property
    def scaling(self) -> Scaling:
        """See `Part`."""
        return self.spectra.scaling

    @property
    def unpenalized_scaling(self) -> Scaling:
        """See `Part`."""
        return self.inner.unpenalized_scaling

    def linear(self, rows: Rows) -> Floats:
        """See `Part`."""
        features = self.spectra.features(rows.columns.dense())[self.inner.index]
        own = replace(rows, columns=HeldColumns(self.inner.scaling.apply(features)))
        return self.inner.linear(own) + product(self.unpenalized, rows.unpenalized)

    def gradients(self, values: Floats) -> Floats:
        """See `Part`."""
        spectra, scaling = self.spectra, self.inner.scaling
        (variate, factor), filters = spectra.normalised(values), spectra.matrix[self.inner.index]
        features = filters @ variate
        inside = scaling.inverse_sd[:, None] * (scaling.fenced(features) == features)
        sizes = np.bincount(spectra.spectrum)[spectra.spectrum, None]
        members = sparse.csr_array(
            spectra.spectrum == np.arange(spectra.spectrum.max() + 1)[:, None]
        )
        gradients = []
        for own in self.inner.gradients(scaling.apply(features)) * inside:
            own = filters.T @ own
            if spectra.snv:
                level, along = ((members @ v)[spectra.spectrum] for v in (own, own * variate))
                own = (own - level / sizes - variate * along / (sizes - 1)) * factor
            gradients.append(own)
        return np.array(gradients) * spectra.scaling.sd[:, None]

    def times(self, factors: Floats) -> "SpectralPart":
        """See `Part`."""
        return SpectralPart(
            self.spectra, self.inner.times(factors), self.unpenalized * factors[:, None]
        )
