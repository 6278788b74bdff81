"""Read a frame of 200,000 columns without touching its columns one at a time.

pandas keeps columns in blocks, each a (columns, rows) array. Its public ways to select columns
build a new frame, which for the thousands of one-column blocks from ``read_csv`` takes longer
than a whole fit. A `Table` hands out slices of the blocks instead, to be joined in one copy or
used in place.
"""

from __future__ import annotations

import difflib
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .columns import as_numbers, is_numeric, is_real, typed
from .labels import Positions, label_text
from .messages import name_some, quote, spell

_COPY_ON_WRITE = int(pd.__version__.partition(".")[0]) >= 3


class Table:
    """The columns of a frame, by position. `index` is None if the user's data had no labels."""

    def __init__(self, frame: pd.DataFrame, what: str, *, labelled: bool = True) -> None:
        self.frame, self.what = frame, what
        self.n_rows = len(frame)
        self.index = frame.index if labelled else None
        self.labels = frame.columns.to_flat_index()
        if isinstance(self.labels, pd.CategoricalIndex):
            self.labels = pd.Index(self.labels.tolist(), tupleize_cols=False)
        self._blocks, self._block_of, self._place_of = _storage(frame)
        self._is_real = np.fromiter(map(is_real, self._blocks), bool)[self._block_of]
        self._typed: dict[int, Any] = {}
        self.positions = Positions(self.labels.tolist())
        if self.positions.has_repeats:
            repeated = self.labels[self.labels.duplicated()].unique()
            raise ValueError(
                f"{what} has repeated column labels: {name_some(repeated)}. Rename or drop them."
            )

    def add(self, label: str, values: Any) -> int:
        """Append a column from elsewhere, without changing the frame, and give its position."""
        position = len(self.labels)
        self.labels = self.labels.astype(object).append(pd.Index([label], dtype=object))
        self.positions = Positions([*self.positions.labels, label])
        self.__dict__.pop("_by_text", None)
        self._is_real = np.append(self._is_real, False)
        self._typed[position] = typed(values, label)
        return position

    def find(self, label: Any) -> int | None:
        """Find a column by its label, or by the text that a formula would use for it."""
        position = self.positions.get(label)
        return self._by_text.get(label_text(label)) if position is None else position

    @cached_property
    def _by_text(self) -> Positions:
        if self.labels.inferred_type == "string" and not self.labels.hasnans:
            return self.positions
        return Positions([label_text(label) for label in self.positions.labels])

    def find_all(self, labels: list[Any]) -> np.ndarray:
        """Find many columns at once; -1 marks those that are absent."""
        positions = self.positions.get_all(labels)
        if len(absent := np.flatnonzero(positions < 0)):
            positions[absent] = self._by_text.get_all([label_text(labels[i]) for i in absent])
        return positions

    def require(self, label: Any, role: str) -> int:
        """Find a column that `role` names, or say why it may be absent."""
        position = self.find(label)
        if position is None:
            raise ValueError(
                f"{role} names {quote(label)}, which is not a column of "
                f"{self.what.replace('The ', 'the ')}." + self.hint(label)
            )
        return position

    def hint(self, label: Any) -> str:
        """Guess why a column is absent: a misread file, a transposed table or a misspelling."""
        name = label_text(label)
        texts = self._by_text.labels
        for separator in ";\t,| ":
            if 0 < len(texts) <= 2 and separator in texts[0].strip() and name in texts[0]:
                return (
                    f" The header {quote(texts[0])} looks like several columns read as one: "
                    f"read the file with sep={separator!r}."
                )
        tidy = {text.strip("\ufeffï»¿ÿþ \t\r\n\xa0\"'").casefold(): text for text in texts}
        if name.casefold() not in tidy and (misplaced := self._misplaced(name)):
            return misplaced
        if name.isidentifier() and (cut := [t for t in texts if t.startswith(f"{name}-")]):
            return f" A name such as {quote(cut[0])} needs backticks in a formula: {spell(cut[0])}."
        near = difflib.get_close_matches(name.casefold(), tidy, n=1, cutoff=0.6)
        if near and tidy[near[0]].isidentifier():
            return f" Did you mean {quote(tidy[near[0]])}?"
        if near:
            return f" Did you mean {quote(tidy[near[0]])}, in a formula {spell(tidy[near[0]])}?"
        return f" Its columns are {name_some(self.labels)}." if texts else " It has no columns."

    def _misplaced(self, name: str) -> str | None:
        if name in self.frame.index.names:
            return " It is the name of the index: use reset_index() to make it a column."
        if name in map(str, self.frame.index) and not isinstance(self.frame.index, pd.RangeIndex):
            return " It is a row label, so the table seems transposed: pass its transpose, .T."
        if name in map(str, self.frame.iloc[:5, 1:50].to_numpy().ravel()):
            return " It is a value in the first rows: read the file with header= or skiprows=."
        if name in map(str, self.frame.iloc[:, :1].to_numpy().ravel()):
            return (
                " It is a value in the first column. If the table is transposed, read it with "
                "index_col=0 and pass .T; if a title precedes the header, use skiprows=."
            )
        return None

    def column(self, position: int) -> Any:
        """Give one column, `typed`."""
        if position not in self._typed:
            values = self._stored(position)
            self._typed[position] = (
                values if is_real(values) else typed(values, self.labels[position])
            )
        return self._typed[position]

    def are_numeric(self, positions: np.ndarray) -> np.ndarray:
        """Tell which of these columns hold numbers."""
        numeric = self._is_real[positions]
        for i in np.flatnonzero(~numeric):
            numeric[i] = is_numeric(self.column(positions[i]))
        return numeric

    def pieces(self, positions: np.ndarray) -> list[np.ndarray]:
        """Give these columns as numbers, in (columns, rows) arrays that may share memory."""
        if not len(positions):
            return []
        real = self._is_real[positions]
        stored = np.where(real, positions, 0)
        block, place = np.where(real, self._block_of[stored], -1), self._place_of[stored]
        breaks = np.flatnonzero((np.diff(block) != 0) | (np.diff(place) != 1) | ~real[1:]) + 1
        first, last = np.append(0, breaks), np.append(breaks, len(positions)) - 1
        if len(first) == len(positions) and real.all() and len(self._blocks) == len(self._block_of):
            return [self._blocks[b] for b in block.tolist()]  # each column is its own block
        runs = (block[first], place[first], place[last] + 1, positions[first])
        return [
            self._blocks[b][start:stop]
            if b >= 0
            else as_numbers(self.column(j), self.labels[j])[None, :]
            for b, start, stop, j in zip(*(part.tolist() for part in runs), strict=True)
        ]

    def join(self, pieces: Sequence[np.ndarray]) -> np.ndarray:
        """Join pieces into a (rows, columns) array that later edits of the frame cannot reach."""
        if not pieces:
            return np.empty((self.n_rows, 0))
        if _COPY_ON_WRITE and len(pieces) == 1 and len(pieces[0]) > 1 and pieces[0].flags.forc:
            return np.asarray(_Lease(pieces[0].T, self.frame.copy(deep=False)))
        return np.concatenate(pieces).T

    def without(self, positions: np.ndarray) -> dict[Any, Any]:
        """Give private copies of all the other columns, by label."""
        others = np.ones(len(self.labels), dtype=bool)
        others[positions] = False
        kept = np.flatnonzero(others[: len(self._block_of)]).tolist()
        return {self.positions.labels[j]: self._stored(j).copy() for j in kept}

    def _stored(self, position: int) -> Any:
        block = self._blocks[self._block_of[position]]
        return block[self._place_of[position]] if block.ndim == 2 else block


class _Lease:
    """The base of a read-only view of a frame's memory.

    While the shallow copy held here lives, pandas copies a block before it writes to it.
    """

    def __init__(self, view: np.ndarray, shallow_copy: pd.DataFrame) -> None:
        self._owners = view, shallow_copy
        interface = view.__array_interface__
        self.__array_interface__ = {**interface, "data": (interface["data"][0], True)}


def _storage(frame: pd.DataFrame) -> tuple[list[Any], np.ndarray, np.ndarray]:
    """List the blocks, with each column's block and its place there."""
    try:
        manager = frame._mgr
        return [block.values for block in manager.blocks], manager.blknos, manager.blklocs
    except AttributeError:  # The block manager is private: without it, we are merely slower.
        arrays = [
            column.to_numpy()[None, :] if isinstance(column.dtype, np.dtype) else column.array
            for _, column in frame.items()
        ]
        return arrays, np.arange(len(arrays)), np.zeros(len(arrays), dtype=int)


def comes_from(value: Any, library: str) -> bool:
    """Recognise an optional library's objects without importing it."""
    return any(cls.__module__.partition(".")[0] == library for cls in type(value).__mro__)


def from_polars(series: Any) -> Any:
    """Convert a polars Series without pyarrow, keeping the order of an Enum's categories."""
    if type(series.dtype).__name__ == "Enum":
        return pd.Categorical(series.to_list(), categories=series.dtype.categories.to_list())
    if type(series.dtype).__name__ == "Categorical":
        return pd.Categorical(series.to_list())
    return series.to_numpy()


def unmasked(values: Any) -> Any:
    """Turn the masked entries of a masked array into NaN."""
    if not isinstance(values, np.ma.MaskedArray):
        return values
    if not np.ma.is_masked(values):
        return values.data
    wide = np.result_type(values.dtype, np.float32) if is_real(values) else object
    return np.ma.filled(values.astype(wide), np.nan)


def as_table(data: Any, what: str) -> Table | None:
    """Read anything that has named columns; give None for anything else."""
    if isinstance(data, pd.DataFrame):
        return Table(data, what)
    if comes_from(data, "polars") and hasattr(data, "get_columns"):
        data = {series.name: series for series in data.get_columns()}
    if isinstance(data, Mapping):
        return _from_columns(data, what)
    records = isinstance(data, list) and data and isinstance(data[0], Mapping)
    if records or (isinstance(data, np.ndarray) and data.dtype.names):
        return Table(pd.DataFrame(data), what, labelled=False)
    return None


def _from_columns(data: Mapping[Any, Any], what: str) -> Table:
    if not any(isinstance(v, Iterable) and not isinstance(v, str) for v in data.values()):
        return Table(one_row(pd.Series(dict(data), dtype=object)), what, labelled=False)
    indexes = [values.index for values in data.values() if isinstance(values, pd.Series)]
    if not all(i.equals(indexes[0]) or set(i) == set(indexes[0]) for i in indexes):
        raise ValueError(f"The Series in {what} have different row labels. Give them one index.")
    columns = {
        label: from_polars(values) if comes_from(values, "polars") else unmasked(values)
        for label, values in data.items()
    }
    try:
        frame = pd.DataFrame(columns, index=indexes[0] if indexes else None)
    except (ValueError, TypeError) as error:
        raise ValueError(
            f"The values of {what} must be one-dimensional columns of one length: {error}"
        ) from error
    return Table(frame, what, labelled=bool(indexes))


def one_row(row: pd.Series) -> pd.DataFrame:
    """Make a frame of a single row, leaving the type of each value alone."""
    values = row.to_numpy()[None, :]
    label = pd.Index([0 if row.name is None else row.name])
    return pd.DataFrame(values, index=label, columns=row.index, dtype=values.dtype)
