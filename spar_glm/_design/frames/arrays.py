"""Accept a matrix that may fill most of the memory, and find its holes without copying it."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise
from typing import Any

import numpy as np
from scipy import sparse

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


def equal_columns(matrix: Any, rows: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Find the columns that equal `values` in these rows, up to rounding.

    The rows are compared in growing batches, and the first few rule out nearly every column.
    """
    order, tolerance = np.argsort(-values), 1e-6 * np.ptp(values)
    columns = np.arange(matrix.shape[1] if tolerance else 0)
    for batch in np.split(order, 2 ** np.arange(int(np.log2(len(order))))):
        if not len(columns):
            break
        if isinstance(matrix, np.ndarray):
            block = matrix[np.ix_(rows[batch], columns)]
        else:
            block = indexable(matrix)[rows[batch]][:, columns]
        with np.errstate(all="ignore"):
            differences = np.abs(as_array(block, "exog") - values[batch, None])
        columns = columns[(differences <= tolerance).all(axis=0)]
    return columns


@dataclass(frozen=True)
class Holes:
    """Where a matrix is not finite: masks of rows, and positions of columns."""

    nan_rows: np.ndarray
    inf_rows: np.ndarray
    with_nan: np.ndarray
    with_inf: np.ndarray
    empty: np.ndarray
    n_usable_nan: int


def find_holes(parts: Iterable[Any], counted: np.ndarray, usable: np.ndarray) -> Holes:
    """Scan the (rows, columns) matrices that stand side by side in `parts`.

    Columns are reported for their `counted` rows, and are empty if all `usable` rows are NaN.
    """
    rows = np.zeros((2, len(usable)), dtype=bool)
    columns, counts = [np.empty(0, dtype=int)], [np.empty((3, 0))]
    start = 0
    for part in parts:
        if part.dtype.kind == "f":
            for first_row, flags, suspects, tally in _scan(part, counted, usable):
                rows[:, first_row : first_row + flags.shape[1]] |= flags
                columns.append(start + suspects)
                counts.append(tally)
        start += part.shape[1]
    found, places = np.unique(np.concatenate(columns), return_inverse=True)
    nan, inf, usable_nan = (np.bincount(places, count) for count in np.hstack(counts))
    return Holes(
        rows[0],
        rows[1],
        found[nan > 0],
        found[inf > 0],
        found[usable_nan >= usable.sum()],
        int(usable_nan.sum()),
    )


def side_by_side(pieces: Sequence[Any]) -> Iterator[Any]:
    """Turn (columns, rows) pieces into few enough matrices for a scan, copying little at once."""
    for narrow, group in groupby(pieces, key=lambda p: is_real(p) and len(p) < _NARROW_PIECE):
        run = list(group)
        step = max(1, _CELLS_AT_ONCE // max(1, run[0].size)) if narrow else 1
        for i in range(0, len(run), step):
            yield (np.concatenate(run[i : i + step]) if narrow else run[i]).T


# What a scan finds in one block: its first row; masks of its rows with NaN and with infinity; some
# columns; and for each of them the counts of counted NaN, counted infinity and usable NaN.
_Found = tuple[int, np.ndarray, np.ndarray, np.ndarray]


def _scan(matrix: Any, counted: np.ndarray, usable: np.ndarray) -> list[_Found]:
    if is_dask(matrix):
        return list(_scan_dask(matrix, counted, usable))
    if sparse.issparse(matrix):
        return list(_scan_sparse(matrix.tocsc(), counted, usable))
    return list(_scan_dense(matrix, counted, usable))


def _scan_dense(matrix: np.ndarray, counted: np.ndarray, usable: np.ndarray) -> Iterator[_Found]:
    # A column with a finite sum has no holes. BLAS would copy all but contiguous native floats.
    with np.errstate(all="ignore"):
        if matrix.dtype in (np.float32, np.float64) and matrix.flags.forc and matrix.flags.aligned:
            sums = np.ones(len(matrix), dtype=matrix.dtype) @ matrix
        else:
            sums = matrix.sum(axis=0, dtype=float)
    suspects = np.flatnonzero(~np.isfinite(sums))
    step = max(1, _CELLS_AT_ONCE // max(1, len(matrix)))
    for i in range(0, len(suspects), step):
        block = matrix[:, suspects[i : i + step]]
        nan, inf = np.isnan(block), np.isinf(block)
        counts = [cells.sum(0, np.int32) for cells in (nan[counted], inf[counted], nan[usable])]
        yield 0, np.stack([nan.any(1), inf.any(1)]), suspects[i : i + step], np.stack(counts)


def _scan_sparse(matrix: Any, counted: np.ndarray, usable: np.ndarray) -> Iterator[_Found]:
    with np.errstate(all="ignore"):
        if np.isfinite(matrix.data.sum()):
            return
    entries = np.flatnonzero(~np.isfinite(matrix.data))
    row, column = matrix.indices[entries], np.searchsorted(matrix.indptr, entries, "right") - 1
    nan = np.isnan(matrix.data[entries])
    flags = [np.bincount(row[kind], minlength=len(usable)) > 0 for kind in (nan, ~nan)]
    counts = [nan & counted[row], ~nan & counted[row], nan & usable[row]]
    yield 0, np.stack(flags), column, np.stack(counts)


def _scan_dask(matrix: Any, counted: np.ndarray, usable: np.ndarray) -> Iterator[_Found]:
    import dask

    rows, columns = (np.cumsum([0, *sizes]) for sizes in matrix.chunks)
    chunks, scan = matrix.to_delayed(), dask.delayed(_scan)
    masks = [(counted[low:high], usable[low:high]) for low, high in pairwise(rows)]
    places = list(np.ndindex(chunks.shape))
    results = dask.compute(*(scan(chunks[i, j], *masks[i]) for i, j in places))
    for (i, j), found in zip(places, results, strict=True):
        for _, flags, suspects, counts in found:
            yield rows[i], flags, columns[j] + suspects, counts
