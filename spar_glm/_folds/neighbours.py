"""Each row's nearest rows, on a sample of the columns and whatever their units."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.linalg import eigh

from .._matrix import Source
from .._support import Floats, Indices, Mask, spread

# Below this share of values that differ from their column's median, a sample tells too little.
_SPARSE_SHARE, _READ_VALUES = 0.1, 2**25
# Up to so many rows are all compared. More are cut, in several ways, into cells that are.
_ALL_PAIRS, _CELL_ROWS, _CUTS = 1500, 500, 4
# So many principal components are damped, if they hold this share of the variance.
_DAMPED, _LEADING_SHARE = (2, 6), 0.4
_LEAST_SHARED = 20


@dataclass(frozen=True)
class Profiles:
    """Distinct rows × columns, centred at the medians, with 0 where a value is not `known`.

    `steps` is the least by which each row could differ from another: a whole unit among dummies,
    and next to nothing among measurements. `continuous` marks the rows that have at least two
    values which no other row could share by chance, and `empty` those whose values are all 0.
    """

    values: Floats
    known: Mask
    steps: Floats
    continuous: Mask
    empty: Mask

    @classmethod
    def of(cls, source: Source, rows: Indices) -> tuple["Profiles", Indices]:
        """The profiles, and which of them each of the rows has."""
        values, least_step = _centred(raw := source.sample()[:, rows]), 0.0
        share = np.count_nonzero(np.nan_to_num(values)) / max(values.size, 1)
        if share < _SPARSE_SHARE and len(values) < source.shape[1]:
            values, least_step = _centred(raw := _sketch(source, rows, len(values), share)), 1.0
        values = values[np.nan_to_num(values).any(axis=1)]
        seen: dict[bytes, int] = {}
        alike = [seen.setdefault(row.tobytes(), k) for k, row in enumerate(values.T)]
        firsts, which = np.unique(alike, return_inverse=True)
        values = values.take(firsts, axis=1)
        known = ~np.isnan(values)

        gaps = np.diff(np.sort(values, axis=1), axis=1)
        steps = np.maximum(_medians(np.where(gaps > 0, gaps, np.nan)), least_step)
        values = np.nan_to_num(values)
        varies = values != 0
        continuous = (gaps > 0).sum(axis=1) >= np.maximum(0.9 * varies.sum(axis=1), 8)
        steps = np.where(varies, steps, np.inf).min(axis=0, initial=np.inf)
        own = (varies | known & ((known & ~varies).sum(axis=1, keepdims=True) == 1))[continuous]
        empty = ~raw[:, firsts].any(axis=0)
        return cls(values.T.copy(), known.T.copy(), steps, own.sum(axis=0) > 1, empty), which

    def views(self) -> Iterator["Profiles"]:
        """These, and then without some leading principal components.

        Replicate spectra differ most along those, by their baseline and scale.
        """
        yield self
        values = self.values
        some = values[:: 1 + len(values) // _ALL_PAIRS]
        some = some - some.mean(axis=0)
        is_wide = len(some) < some.shape[1]
        products = some @ some.T if is_wide else some.T @ some
        if not (counts := [count for count in _DAMPED if 6 * count < len(products)]):
            return
        last = len(products) - 1
        variances, axes = eigh(products, subset_by_index=(last - counts[-1], last))
        for count in counts:
            if variances[-count - 1] < 1e-12 * variances[-1]:
                return
            if variances[-count:].sum() > _LEADING_SHARE * products.trace():
                sizes, leading = np.sqrt(variances[-count:]), axes[:, -count:]
                leading = some.T @ leading / sizes if is_wide else leading
                cuts = 1 - np.sqrt(variances[-count - 1]) / sizes / 4
                left = values - values @ leading * cuts @ leading.T
                yield replace(self, values=left * self.known)

    def squares(self, these: Indices, those: Indices) -> Floats:
        """Squared distances, from the columns that both rows have; huge if those are few."""
        a, b, has_a, has_b = (own[at] for own in (self.values, self.known) for at in (these, those))
        squares, width = -2 * a @ b.T, a.shape[1]
        if has_a.all() and has_b.all():
            squares += (a**2).sum(axis=1)[:, None]
            squares += (b**2).sum(axis=1)
            return squares
        squares += a**2 @ has_b.T + has_a @ b.T**2
        shared = 1.0 * has_a @ has_b.T
        enough = shared >= min(_LEAST_SHARED, 0.6 * width)
        return np.where(enough, squares * width / np.maximum(shared, 1), 1e3 * width)

    def nearest(self, count: int) -> tuple[Indices, Floats]:
        """For each row, itself and then its nearest rows, and their distances: a step or more."""
        n_rows, rng = len(self.values), np.random.default_rng(0)
        every, count = np.arange(n_rows), min(count, n_rows)
        cuts = [self._cells(every, rng) for _ in range(_CUTS)] if n_rows > _ALL_PAIRS else [[every]]
        index = np.empty((n_rows, len(cuts), count), int)
        found = np.empty(index.shape)

        def search(k: int) -> None:
            for cell in cuts[k]:
                squares = self.squares(cell, cell)
                np.fill_diagonal(squares, -np.inf)
                least = np.argpartition(squares, count - 1, axis=1)[:, :count]
                index[cell, k], found[cell, k] = cell[least], np.take_along_axis(squares, least, 1)

        list(spread(search, range(len(cuts))))
        index, found = _sorted(index.reshape(n_rows, -1), found.reshape(n_rows, -1))
        found[:, 1:][np.diff(index) == 0] = np.inf
        found, index = (own[:, :count] for own in _sorted(found, index))
        return index, np.maximum(np.sqrt(found.clip(1e-12)), self.steps.clip(max=1e3)[:, None])

    def _cells(self, rows: Indices, rng: np.random.Generator) -> list[Indices]:
        """Halve the rows along random directions, which seldom parts two close ones."""
        if len(rows) <= _CELL_ROWS:
            return [rows]
        order = np.argsort(self.values[rows] @ rng.normal(size=self.values.shape[1]))
        return [cell for half in np.array_split(rows[order], 2) for cell in self._cells(half, rng)]


def _sorted(keys: np.ndarray, others: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    order = np.argsort(keys, axis=1)
    return np.take_along_axis(keys, order, 1), np.take_along_axis(others, order, 1)


def _medians(values: Floats) -> Floats:
    """The lower median of each line's known values, as a column."""
    middle = np.maximum((~np.isnan(values)).sum(axis=1, keepdims=True) - 1, 0) // 2
    ordered = np.sort(values) if values.shape[1] else middle * np.nan
    return np.take_along_axis(ordered, middle, 1)


def _drawn_in(values: Floats) -> Floats:
    """The same up to a few units, and logarithmic beyond, so that no one value decides."""
    return 3 * np.arcsinh(values / 3)


def _centred(columns: Floats) -> Floats:
    """Deviations from the median, in units of their mean size where not 0."""
    values = np.where(np.isfinite(columns), columns, np.nan).astype(float, order="C")
    values -= _medians(values)
    sizes = np.abs(np.nan_to_num(values))
    units = sizes.sum(axis=1) / np.maximum(np.count_nonzero(sizes, axis=1), 1)
    values = _drawn_in(values / np.where(units > 0, units, 1)[:, None])
    return np.where(np.isnan(values), np.nan, values + 0.0)  # one NaN and one 0, bit for bit


def _sketch(source: Source, rows: Indices, size: int, share: float) -> Floats:
    """Many sparse columns, each scaled and added with a random sign to one of `size` sums."""
    n_rows, n_columns = source.shape
    count = int(min(n_columns, size / max(share, 1e-9)))
    columns, sums = np.arange(count) * n_columns // count, np.zeros((size, len(rows)))
    signs = np.random.default_rng(0).choice([-1.0, 1.0], count)
    n_reads = 1 + int(count * n_rows * source.density) // _READ_VALUES
    for at in np.array_split(np.arange(count), n_reads):
        block = source.take_sparse(columns[at])[:, rows].astype(float)
        block.data[~np.isfinite(block.data)] = 0
        block.eliminate_zeros()
        counts = np.diff(block.indptr)
        block.data /= np.repeat(abs(block) @ np.ones(len(rows)) / np.maximum(counts, 1), counts)
        block.data = _drawn_in(block.data)
        adding = sparse.csr_array((signs[at], (at % size, at - at[0])), (size, len(at)))
        sums += (adding @ block).toarray()
    return sums
