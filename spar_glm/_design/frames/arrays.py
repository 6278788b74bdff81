"""Accept a matrix that may fill most of the memory, and find its holes without copying it."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from typing import Any

import numpy as np
from scipy import sparse

from ..._matrix import Scanned, Task, open_source
from ..._support import quiet
from .columns import as_numbers, is_real, typed

_CELLS_AT_ONCE = 2**18
_NARROW_PIECE = 32


def comes_from(value: Any, library: str) -> bool:
    """Recognise an optional library's objects without importing it."""
    return any(cls.__module__.partition(".")[0] == library for cls in type(value).__mro__)


def is_dask(value: Any) -> bool:
    """Tell whether this is a Dask array."""
    return comes_from(value, "dask") and hasattr(type(value), "chunks")


def unmasked(values: Any) -> Any:
    """Turn the masked entries of a masked array into NaN."""
    if not isinstance(values, np.ma.MaskedArray):
        return values
    if not np.ma.is_masked(values):
        return values.data
    return np.ma.filled(values.astype(_with_nan(values.dtype)), np.nan)


def _with_nan(dtype: np.dtype) -> np.dtype:
    return np.result_type(dtype, np.float32) if dtype.kind in "biuf" else np.dtype(object)


def _unmasked_chunk(chunk: Any, declared: np.dtype) -> Any:
    if not isinstance(chunk, np.ma.MaskedArray):
        return chunk
    if declared.kind != "f" and np.ma.is_masked(chunk):
        raise ValueError(
            f"A Dask array of {declared} has masked values. Convert it with astype(float)."
        )
    return unmasked(chunk).astype(declared, copy=False)


def _unmasked_chunks(array: Any) -> Any:
    # Chunks from a file reader may be masked although the array's `_meta` is not.
    meta = array._meta
    if isinstance(meta, np.ma.MaskedArray):
        meta = np.empty(meta.shape, _with_nan(meta.dtype))
    return array.map_blocks(_unmasked_chunk, meta.dtype, dtype=meta.dtype, meta=meta)


def dense(matrix: Any) -> Any:
    """Make a sparse matrix dense. A Dask array stays lazy, and gets dense chunks."""
    if is_dask(matrix):
        return matrix.map_blocks(dense, meta=np.empty((0,) * matrix.ndim, matrix.dtype))
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def indexable(matrix: Any) -> Any:
    """Give a matrix whose rows and columns can be selected. Dask cannot join sparse chunks."""
    return dense(matrix) if is_dask(matrix) else matrix


def as_matrix(data: Any, what: str) -> Any:
    """Give an ndarray, a CSC matrix or a Dask array of real numbers, of one or two dimensions."""
    if comes_from(data, "xarray"):
        data = data.data
    if sparse.issparse(data):
        data = data.tocsc() if data.ndim == 2 else data.toarray()
    elif is_dask(data):
        if not hasattr(data, "to_delayed"):
            raise TypeError(
                f"{what} is a Dask array with query planning, whose chunks cannot be read one by "
                'one. Set Dask\'s "array.query-planning" to False before importing dask.array.'
            )
        if np.isnan(data.shape).any():
            raise ValueError(f"{what} has chunks of unknown size. Call compute_chunk_sizes().")
        data = _unmasked_chunks(data)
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
    if comes_from(data, "mudata"):  # numpy would slice it without end
        raise TypeError(f"{what} must be an array or a pandas object, not a MuData.")
    if comes_from(data, "xarray"):
        data = data.data
    data = dense(data).compute() if is_dask(data) else dense(data)
    if isinstance(data, list | tuple) and any(map(np.ma.isMaskedArray, data)):
        data = [unmasked(row) for row in data]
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
    """Where a matrix is not finite: masks of rows, and positions of columns."""

    nan_rows: np.ndarray
    inf_rows: np.ndarray
    n_usable_nan: int
    with_nan: np.ndarray
    with_inf: np.ndarray
    empty: np.ndarray


def find_holes(parts: Iterable[Any], counted: np.ndarray, usable: np.ndarray) -> Holes:
    """Scan the (rows, columns) matrices that stand side by side in `parts`.

    Columns are reported for their `counted` rows, and are empty if all `usable` rows are NaN.
    """
    task = Task(partial(_holes_in, np.c_[counted, usable].astype(np.int32)), sparse_below=2)
    rows, counts = np.zeros((2, len(usable)), dtype=bool), [np.empty((0, 3), np.int8)]
    for part in parts:
        if part.dtype.kind == "f" and all(part.shape):
            flags, own = open_source(part).scan(task)
        else:
            flags, own = False, np.zeros((part.shape[1], 3), np.int8)
        rows |= flags
        counts.append(own)
    nan, usable_nan, inf = np.concatenate(counts).T
    columns = map(np.flatnonzero, (nan, inf, usable_nan >= max(usable.sum(), 1)))
    return Holes(rows[0], rows[1], int(usable_nan.sum()), *columns)


def _holes_in(masks: np.ndarray, chunk: Any) -> Scanned:
    """The rows with NaN and with infinity; each column's counted NaN, usable NaN and infinities."""
    with quiet():  # A column with a finite sum has no holes.
        suspects = np.flatnonzero(~np.isfinite(chunk @ np.ones(chunk.shape[1], chunk.dtype)))
    values, counts = chunk[suspects], np.zeros((chunk.shape[0], 3), np.int32)
    nan, inf = values != values, abs(values) == np.inf
    counts[suspects] = np.c_[nan @ masks, inf @ masks[:, 0]]
    return Scanned(np.array([np.ravel(own.sum(axis=0)) > 0 for own in (nan, inf)]), counts)


def side_by_side(pieces: Sequence[Any]) -> Iterator[Any]:
    """Turn (columns, rows) pieces into few enough matrices for a scan, copying little at once."""
    for narrow, group in groupby(pieces, key=lambda p: is_real(p) and len(p) < _NARROW_PIECE):
        run = list(group)
        step = max(1, _CELLS_AT_ONCE // max(1, run[0].size)) if narrow else 1
        for i in range(0, len(run), step):
            yield (np.concatenate(run[i : i + step]) if narrow else run[i]).T
