"""Making rows in time independent.

The cosine transform of a series has nearly uncorrelated coefficients, whether the series is
stationary or a random walk: its dependence shows only in their variances. Dividing them by a fitted
spectrum whitens the series, and flipping their signs needs no model of the dependence at all.
Trends and seasons are no such series, and are projected out.
"""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy.fft import dct, idct, rfft
from scipy.linalg import orth
from scipy.special import betainc

from .._support import Floats, Indices, Mask

_DEGREE = 3
# The spectra are those of an autoregression plus white noise, of these correlations and variances.
_CORRELATIONS, _NOISES = (-0.5, 0.3, 0.55, 0.75, 0.9, 1.0), (0, 1, 5, 30)
# The periods of calendars, whose seasons may have any shape. Any other cycle is a sum of waves.
_PERIODS, _MOST_CYCLES, _CYCLE_LEVEL = (2, 3, 4, 5, 6, 7, 12, 24, 52), 8, 0.01
# With fewer rows at a date, each series gets its own trend and seasons. More count as units.
_MANY_SERIES = 12


class _Runs:
    """The cosine transform within each set of places that share a label, in the order of a key."""

    def __init__(self, labels: Indices, key: Indices) -> None:
        order, self.sizes = np.lexsort((key, labels)), np.bincount(labels)[labels]
        self._runs = [order[self.sizes[order] == k].reshape(-1, k) for k in np.unique(self.sizes)]
        self.position = np.empty(len(labels), int)
        for run in self._runs:
            self.position[run] = np.arange(run.shape[1])

    def __call__(self, values: Floats, back: bool = False) -> Floats:
        result = np.array(values, float)
        for run in self._runs:
            if run.shape[1] > 1:
                result[..., run] = (idct if back else dct)(values[..., run], norm="ortho")
        return result


@dataclass(frozen=True)
class Series:
    """Rows as series: the dates' means, and each contrast among the rows of a date.

    `gains` has a factor for each cosine coefficient, which whitens the series.
    """

    dates: Indices
    within: _Runs
    along: _Runs
    gains: Floats

    @classmethod
    def of(cls, dates: Indices, key: Indices) -> "Series":
        """From dates numbered 0, 1, ... The `key` puts the rows of each date in a like order."""
        within = _Runs(dates, key)
        return cls(dates, within, _Runs(within.position, dates), np.ones(len(dates)))

    @property
    def units(self) -> Indices:
        """For each coefficient its frequency, or its series if it is one of many contrasts."""
        n_dates, series = self.dates.max() + 1, self.within.position
        bands = self.along.position * n_dates // self.along.sizes
        return np.where(series, n_dates + series - 1, bands) if self._are_many else bands

    @property
    def _are_many(self) -> bool:
        return bool(self.within.sizes.max() >= _MANY_SERIES)

    @property
    def _long(self) -> Mask:
        """The places of the series that get a trend and seasons: the means, or a few long ones."""
        whole = self.along.sizes > 0.9 * (self.dates.max() + 1)
        return self.within.position == 0 if self._are_many else whole

    def _for_each(self, functions: Floats) -> Floats:
        """Some functions × dates as terms × rows, once for each long series."""
        series = self.within.position
        own = series == np.unique(series[self._long])[:, None, None]
        terms = (own * functions[:, self.dates]).reshape(-1, len(series))
        return self.within(terms / self._to_means, back=True)

    def cosines(self, values: Floats) -> Floats:
        """The coefficients of anything × rows. This is a rotation."""
        return self.along(self.within(values))

    def whiten(self, values: Floats, transposed: bool = False) -> Floats:
        """Anything × rows after the filter, or after its transpose."""
        factors = 1 / self._to_means if transposed else self._to_means
        filtered = self.along(self.along(self.within(values) * factors) * self.gains, back=True)
        return self.within(filtered / factors, back=True)

    @property
    def _to_means(self) -> Floats:
        """Factors that keep dates of unequal size from leaving their pattern in every series."""
        sizes = self.within.sizes
        return np.where(self.within.position, 1, np.sqrt(sizes.mean() / sizes))

    def _of_means(self, values: Floats) -> Floats:
        return self.along(self.within(values) * self._to_means)

    def fitted(self, residuals: Floats, terms: Floats, columns: Floats) -> tuple["Series", Floats]:
        """The series that whitens these K × rows, and the terms with a trend and any seasons.

        Some `columns` may show a season that is too faint to be found in counts or classes.
        """
        trend = np.polynomial.legendre.legvander(np.linspace(-1, 1, self.dates.max() + 1), _DEGREE)
        terms = np.r_[terms, self._for_each(trend.T)]
        for values, waves in ((columns, False), (residuals, True)):
            for _ in range(_MOST_CYCLES):
                series = self._with_gains(values, terms)
                if (cycle := series._cycle(values, terms, waves)) is None:
                    break
                terms = np.r_[terms, cycle]
        return series, terms

    def _with_gains(self, residuals: Floats, terms: Floats) -> "Series":
        """The spectra of the means and of the contrasts, by restricted likelihood."""
        values, basis = self._of_means(residuals), self._of_means(orth(terms.T).T)
        squares = np.cos(np.pi * np.maximum(self.along.position, 0.5) / self.along.sizes)
        spectra = [
            1 / (1 + r * r - 2 * r * squares) + a for r, a in product(_CORRELATIONS, _NOISES)
        ]
        gains, are_means = np.ones(len(self.dates)), self.within.position == 0
        for own in filter(np.any, (are_means, ~are_means)):
            y, unpenalized = values[:, own], _span(basis[:, own])
            tried = [np.ones(own.sum()), *(spectrum[own] ** -0.5 for spectrum in spectra)]
            misfits, sizes = np.array([_misfit(y, unpenalized, gain) for gain in tried]).T
            misfits[0] -= 4  # by Akaike's criterion, white noise has two parameters fewer
            best = int(np.argmin(misfits))
            gains[own] = tried[best] / sizes[best]
        return replace(self, gains=gains / gains.max())

    def _cycle(self, residuals: Floats, terms: Floats, waves: bool) -> Floats | None:
        """The terms of the season or wave that stands out most in the whitened series, if any."""
        time, long = np.arange(self.dates.max() + 1), self._long

        def whitened(values: Floats) -> Floats:
            return self.along(self._of_means(values) * self.gains, back=True)[:, long]

        basis, left = _span(whitened(terms)), whitened(residuals)
        left -= left @ basis.T @ basis
        totals = np.square(left).sum(axis=1)
        if not (varies := totals > 1e-14).any():
            return None
        left = left[varies] / np.sqrt(totals[varies, None])
        n_distinct = len(left) ** 2 / np.square(left @ left.T).sum()
        cycles = [(1.0 * (time % k == np.c_[1:k]), 3) for k in _PERIODS if 2.5 * k <= len(time)]
        if waves:
            table = np.zeros((len(left), self.within.position[long].max() + 1, len(time)))
            table[:, self.within.position[long], self.dates[long]] = left
            peak = np.square(np.abs(rfft(table, 32 * len(time)))).sum(axis=(0, 1)).argmax()
            angles = np.pi * peak / 16 * time / len(time)
            cycles.append((np.array([np.cos(angles), np.sin(angles)]), 2 * len(time)))
        best, least = None, _CYCLE_LEVEL
        for cycle, n_tried in cycles:
            whole = _span(np.r_[basis, _span(whitened(own := self._for_each(cycle)))])
            added, free = len(whole) - len(basis), long.sum() - len(whole)
            if added > 0 and free >= long.sum() / 3:
                # F tests of all outputs together, and of the one that it explains best
                shares = np.square(left @ whole.T).sum(axis=1).clip(max=1 - 1e-12)
                together = betainc(n_distinct * free / 2, n_distinct * added / 2, 1 - shares.mean())
                alone = len(left) * betainc(free / 2, added / 2, 1 - shares.max())
                if (chance := n_tried * min(together, alone)) < least:
                    best, least = own, chance
        return best


def _span(vectors: Floats) -> Floats:
    """An orthonormal basis, without the directions that are only rounding."""
    _, sizes, axes = np.linalg.svd(vectors, full_matrices=False)
    return axes[sizes > 1e-7 * max(sizes[0], 1)]


def _misfit(values: Floats, basis: Floats, gains: Floats) -> tuple[float, float]:
    """Minus twice the restricted log-likelihood of a spectrum, and the size of what it leaves."""
    axes, triangle = np.linalg.qr((basis * gains).T)
    left, free = values * gains, max(len(gains) - len(basis), 1)
    variance = np.square(left - left @ axes @ axes.T).sum() / free + 1e-20 * np.square(left).sum()
    logs = np.log(np.abs(triangle.diagonal())).sum() - np.log(gains).sum()
    return free * np.log(variance + 1e-300) + 2 * logs, np.sqrt(variance) or 1.0
