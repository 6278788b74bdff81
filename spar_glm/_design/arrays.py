"""Accept a matrix that may fill most of the memory, and find its holes without copying it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .columns import as_numbers, is_real, typed
from .table import comes_from, unmasked

_CELLS_AT_ONCE = 2**18
_NARROW_PIECE = 32


def as_matrix(data: Any, what: str) -> Any:
    """Give an ndarray, a CSC matrix or a dask array of real numbers, of one or two dimensions."""
    if sparse.issparse(data):
        data = data.tocsc() if data.ndim == 2 else data.toarray()
    elif comes_from(data, "dask") and hasattr(data, "chunks"):
        if np.isnan(data.shape).any():
            raise ValueError(f"{what} has chunks of unknown size. Call compute_chunk_sizes().")
    else:
        data = as_array(data, what)
        if data.dtype == object:
            data = as_numbers(typed(data.ravel(), what), what).reshape(data.shape)
    if data.dtype.kind not in "biuf":
        raise TypeError(
            f"{what} must hold real numbers, not {data.dtype}. Convert it with astype(float), or "
            "pass a DataFrame if some columns are categories."
        )
    return data


def as_array(data: Any, what: str) -> np.ndarray:
    """Give an ndarray of one or two dimensions, with no copy if `data` is one already."""
    if hasattr(data, "collect") or (hasattr(data, "columns") and hasattr(data, "compute")):
        raise TypeError(f"{what} is a lazy frame. Call its collect() or compute() first.")
    try:
        array = data if isinstance(data, np.memmap) else np.asarray(unmasked(data))
    except ValueError as error:
        raise ValueError(f"The rows of {what} must all have the same length.") from error
    if array.dtype.kind in "US" and isinstance(data, list | tuple):
        array = np.array(data, dtype=object)  # numpy would turn a NaN among text into "nan".
    if array.ndim == 0:
        raise TypeError(f"{what} must be an array or a pandas object, not {type(data).__name__}.")
    if array.ndim > 2:
        raise ValueError(f"{what} has shape {array.shape}. Reshape it to rows by columns.")
    return array


@dataclass(frozen=True)
class Holes:
    """Where a matrix is not finite: a mask of the rows with NaN, and positions of columns."""

    rows: np.ndarray
    with_nan: np.ndarray
    empty: np.ndarray  # NaN in every row that is still of use
    with_inf: np.ndarray


def find_holes(parts: Iterable[Any], usable: np.ndarray) -> Holes:
    """Scan the (rows, columns) matrices that stand side by side in `parts`."""
    rows = np.zeros(len(usable), dtype=bool)
    found = [[np.empty(0, dtype=int)] for _ in range(3)]
    start = 0
    for part in parts:
        if part.dtype.kind == "f":
            scan = (
                _scan_dense
                if is_real(part)
                else _scan_sparse
                if sparse.issparse(part)
                else _scan_dask
            )
            for nan_rows, *columns in scan(part, usable):
                rows |= nan_rows
                for positions, more in zip(found, columns, strict=True):
                    positions.append(start + more)
        start += part.shape[1]
    return Holes(rows, *map(np.concatenate, found))


def side_by_side(pieces: Sequence[np.ndarray]) -> Iterator[np.ndarray]:
    """Turn (columns, rows) pieces into few enough matrices for a scan, copying little at once."""
    for narrow, group in groupby(pieces, key=lambda piece: len(piece) < _NARROW_PIECE):
        run = list(group)
        step = max(1, _CELLS_AT_ONCE // max(1, run[0].size)) if narrow else 1
        for i in range(0, len(run), step):
            yield (np.concatenate(run[i : i + step]) if narrow else run[i]).T


def _flags(block: Any, usable: np.ndarray) -> tuple[Any, Any, Any, Any]:
    nan = np.isnan(block)
    empty = (nan | ~usable[:, None]).all(axis=0)
    return nan.any(axis=1), nan.any(axis=0), empty, np.isinf(block).any(axis=0)


def _scan_dense(matrix: np.ndarray, usable: np.ndarray) -> Iterator[tuple[np.ndarray, ...]]:
    # A finite sum clears its column. BLAS would copy anything but contiguous native floats.
    with np.errstate(all="ignore"):
        if matrix.dtype in (np.float32, np.float64) and matrix.flags.forc and matrix.flags.aligned:
            sums = np.ones(len(matrix), dtype=matrix.dtype) @ matrix
        else:
            sums = matrix.sum(axis=0, dtype=float)
    suspects = np.flatnonzero(~np.isfinite(sums))
    step = max(1, _CELLS_AT_ONCE // max(1, len(matrix)))
    for i in range(0, len(suspects), step):
        columns = suspects[i : i + step]
        rows, *flags = _flags(matrix[:, columns], usable)
        yield rows, *(columns[flag] for flag in flags)


def _scan_sparse(matrix: Any, usable: np.ndarray) -> Iterator[tuple[np.ndarray, ...]]:
    with np.errstate(all="ignore"):
        if np.isfinite(matrix.data.sum()):
            return
    entries = np.flatnonzero(~np.isfinite(matrix.data))
    row, column = matrix.indices[entries], np.searchsorted(matrix.indptr, entries, "right") - 1
    nan = np.isnan(matrix.data[entries])
    empty = np.flatnonzero(np.bincount(column[nan & usable[row]]) >= usable.sum())
    rows = np.bincount(row[nan], minlength=len(usable)) > 0
    yield rows, pd.unique(column[nan]), empty, pd.unique(column[~nan])


def _scan_dask(matrix: Any, usable: np.ndarray) -> Iterator[tuple[np.ndarray, ...]]:
    import dask.array

    rows, *flags = _flags(matrix, usable)
    yield dask.array.compute(rows, *map(dask.array.flatnonzero, flags))
