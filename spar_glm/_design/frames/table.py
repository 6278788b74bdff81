"""Read a frame of 200,000 columns without touching its columns one at a time.

pandas keeps columns in blocks, each a (columns, rows) array. Its public ways to select columns
build a new frame, which for the thousands of one-column blocks from ``read_csv`` takes longer
than a whole fit. A `Table` hands out slices of the blocks instead, to be joined in one copy.
"""

import copy
import difflib
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..._support import cached_property, name_some, quote, spell
from .arrays import as_array, indexable
from .columns import as_numbers, is_numeric, is_real, native, typed, typed_by_rows
from .labels import Positions, label_text
from .pandas_internals import storage

_AMBIGUOUS = (
    "is both a column of the matrix and an annotation of its rows, as in an AnnData's var_names "
    "and obs. Rename the annotation."
)


class Table:
    """The columns of a frame, by position. `index` is None if the user's data had no labels.

    A `matrix` (dense, CSC or Dask) with the column labels `names` comes before the frame's columns.
    The dot then stands for the matrix alone, as for the genes of an AnnData. A label that both have
    is the matrix's under the dot, and is refused if it is named.
    """

    bare: Any = None  # predictors without column labels; the table then only describes their rows

    def __init__(
        self,
        frame: pd.DataFrame,
        what: str,
        *,
        labelled: bool = True,
        matrix: Any = None,
        names: pd.Index | None = None,
    ) -> None:
        self.frame, self.what, self.matrix = frame, what, matrix
        self.n_rows = len(frame)
        self.index = native(frame.index) if labelled else None
        self.labels = _flat(frame.columns if names is None else names)
        self.n_dot = len(self.labels)
        self._n_matrix = 0 if names is None else len(names)
        blocks, block_of, place_of = storage(frame)
        self._blocks, self._block_of, self._place_of = blocks, block_of, place_of
        self._is_real = np.fromiter(map(is_real, blocks), bool)[block_of]
        self.refusals: dict[Any, str] = {}  # why some labels cannot be named
        if names is not None:
            self._is_real = np.append(np.ones(len(names), dtype=bool), self._is_real)
            if frame.shape[1]:
                own = _flat(frame.columns).astype(object)
                shared = self.labels[self.labels.isin(own)]
                self.refusals = dict.fromkeys(shared, _AMBIGUOUS)
                own = own.where(~own.isin(shared), [f"{label} in obs" for label in own])
                self.labels = self.labels.astype(object).append(own)
        self.n_own = len(self.labels)  # without the columns from `add`
        self.modalities: dict[str, Any] = {}  # the labels of each, if it comes from a MuData
        self._typed: dict[int, Any] = {}
        self.weighted: np.ndarray | None = None
        if not self.labels.is_unique:
            repeated = self.labels[self.labels.duplicated()].unique()
            raise ValueError(
                f"{what} has repeated column labels: {name_some(repeated)}. Rename or drop them."
            )

    @cached_property
    def positions(self) -> Positions:
        """The position of each label."""
        return Positions(self.labels.tolist())

    @classmethod
    def of_rows(cls, n_rows: int, index: pd.Index | None = None, bare: Any = ()) -> "Table":
        """Give a table without columns, perhaps for the rows of a `bare` matrix."""
        table = cls(pd.DataFrame(index=range(n_rows)), "an array", labelled=False)
        table.bare, table.index = bare, index
        return table

    def with_index(self, index: pd.Index | None) -> "Table":
        """Give the same table with these row labels, unless it has its own."""
        table = copy.copy(self)
        table.index = index if self.index is None else self.index
        return table

    def narrowed(self, rows: np.ndarray, labels: Sequence[Any]) -> "Table":
        """Give a table of these rows of a few columns."""
        positions = self.find_all(list(labels))
        frame = pd.DataFrame({j: self.column(j)[rows] for j in positions}, range(len(rows)))
        return Table(frame.set_axis(self.labels[positions], axis=1), self.what, labelled=False)

    def take(self, rows: np.ndarray) -> "Table":
        """Give a table of these rows."""
        frame = self.frame
        if any(is_real(block) and not block.dtype.isnative for block in self._blocks):
            frame = frame.apply(native)
        matrix = None if self.matrix is None else indexable(self.matrix)[rows]
        names = None if matrix is None else self.labels[: self._n_matrix]
        labelled = self.index is not None
        table = Table(frame.iloc[rows], self.what, labelled=labelled, matrix=matrix, names=names)
        table.refusals, table.modalities = self.refusals, self.modalities
        return table

    def type_by(self, rows: np.ndarray) -> None:
        """Let only the marked rows decide whether a column is numeric."""
        self.weighted = rows
        self._typed = {j: typed_by_rows(values, rows) for j, values in self._typed.items()}

    def add(self, label: str, values: Any) -> int:
        """Append a column from elsewhere, without changing the frame, and give its position."""
        position = len(self.labels)
        self.labels = self.labels.astype(object).append(pd.Index([label], dtype=object))
        self.positions = Positions(self.labels.tolist())
        self._is_real = np.append(self._is_real, False)
        self._typed[position] = typed(values, label)
        self._block_of = np.append(self._block_of, len(self._blocks))
        self._place_of = np.append(self._place_of, 0)
        self._blocks = [*self._blocks, self._typed[position]]
        return position

    def convert(self, position: int, function: Callable[[Any], Any]) -> None:
        """Change what `column` gives, without changing the frame."""
        self._typed[position] = function(self.column(position))

    def find(self, label: Any) -> int | None:
        """Find a column by its label, or by the same text or number."""
        position = self.positions.find(label)
        if why := self.refusals.get(label if position is None else self.positions.labels[position]):
            raise ValueError(f"{quote(label)} {why}")
        return position

    def has(self, labels: Any) -> bool:
        """Tell whether it has a column for each of the labels."""
        return all(label is not None and self.find(label) is not None for label in labels)

    def find_all(self, labels: list[Any]) -> np.ndarray:
        """Find many columns at once; -1 marks those that are absent."""
        return self.positions.find_all(labels)

    def find_among(self, labels: pd.Index, wanted: np.ndarray) -> np.ndarray:
        """As `find_all`, for the `wanted` ones of a model's labels."""
        # These mostly stand together and in order, which is far quicker to see than to look up.
        if len(labels) and labels.dtype == self.labels.dtype and labels[0] in self.labels:
            run = np.arange(self.labels.get_loc(labels[0]), len(self.labels))[: len(labels)]
            if self.labels.take(run).equals(labels):
                return run[wanted]
        return self.find_all(labels[wanted].tolist()) if len(wanted) else wanted

    def require(self, label: Any, role: str) -> int:
        """Find a column that `role` names, or say why it may be absent."""
        if self.bare is not None:
            raise TypeError(
                f"{role}={label!r} names a column, but arrays have none. Pass a vector."
            )
        if (position := self.find(label)) is None:
            raise ValueError(
                f"{role} names {quote(label)}, which is not a column of "
                f"{self.what.replace('The ', 'the ')}." + self.hint(label)
            )
        return position

    def hint(self, label: Any, taken: Any = ()) -> str:
        """Suggest the column that an absent label may stand for.

        The columns at the positions `taken` have another use, and are not suggested.
        """
        name, skipped = label_text(label), set(taken)
        texts = [text for text, j in self.positions.texts.items() if j not in skipped]
        if name in self.frame.index.names:
            return " It is the name of the index: use reset_index() to make it a column."
        tidy = {text.strip("\ufeffï»¿ÿþ \t\r\n\xa0\"'").casefold(): text for text in texts}
        if name.isidentifier() and (cut := [t for t in texts if t.startswith(f"{name}-")]):
            return f" A name such as {quote(cut[0])} needs backticks in a formula: {spell(cut[0])}."
        for near in map(tidy.get, difflib.get_close_matches(name.casefold(), tidy, n=1)):
            written = "" if str(near).isidentifier() else f", in a formula {spell(near)}"
            return f" Did you mean {quote(near)}{written}?"
        if skipped:
            return " Add them, or fit a model without them."
        return f" Its columns are {name_some(self.labels)}." if texts else " It has no columns."

    def column(self, position: int) -> Any:
        """Give one column, `typed`."""
        if position not in self._typed:
            values = typed(self._stored(position), self.positions.labels[position])
            rows = self.weighted
            self._typed[position] = values if rows is None else typed_by_rows(values, rows)
        return self._typed[position]

    @property
    def all_real(self) -> bool:
        """Whether every column is stored as a numpy array of numbers."""
        return bool(self._is_real.all())

    def are_numeric(self, positions: np.ndarray) -> np.ndarray:
        """Tell which of these columns hold numbers."""
        numeric = self._is_real[positions]
        for i in np.flatnonzero(~numeric):
            numeric[i] = is_numeric(self.column(positions[i]))
        return numeric

    def pieces(self, positions: np.ndarray) -> list[Any]:
        """Give these columns as numbers, in (columns, rows) arrays that may share memory."""
        if not len(positions):
            return []
        runs = np.split(positions, np.flatnonzero(np.diff(positions < self._n_matrix)) + 1)
        return [
            piece
            for run in runs
            for piece in (self._of_matrix(run) if run[0] < self._n_matrix else self._of_frame(run))
        ]

    def _of_matrix(self, positions: np.ndarray) -> list[Any]:
        matrix = indexable(self.matrix)
        whole = np.array_equal(positions, np.arange(self._n_matrix))
        return [(matrix if whole else matrix[:, positions]).T]

    def _of_frame(self, positions: np.ndarray) -> list[np.ndarray]:
        """A piece for each run of columns that stand together in a block."""
        stored, real = positions - self._n_matrix, self._is_real[positions]
        block, place = self._block_of[stored], self._place_of[stored]
        if real.all() and len(self._blocks) == len(self._block_of):
            return [self._blocks[b] for b in block.tolist()]  # each column is its own block
        breaks = np.flatnonzero((np.diff(block) != 0) | (np.diff(place) != 1)) + 1
        first, end = np.append(0, breaks), np.append(breaks, len(positions))
        runs = (own.tolist() for own in (first, end, block[first], place[first], real[first]))
        return [
            self._blocks[b][start : start + j - i] if is_plain else self._converted(positions[i:j])
            for i, j, b, start, is_plain in zip(*runs, strict=True)
        ]

    def _converted(self, run: np.ndarray) -> np.ndarray:
        """A run of columns that are not stored as numbers. Objects are tried all at once."""
        stored = run - self._n_matrix
        if len(run) > 1:
            values = self._blocks[self._block_of[stored[0]]][self._place_of[stored]]
            if is_real(numbers := typed(values.ravel(), self.labels[run[0]])):
                return numbers.reshape(values.shape)
        labels = self.positions.labels
        return np.array([as_numbers(self.column(j), labels[j]) for j in run.tolist()])

    def numbers(self, positions: np.ndarray) -> Any:
        """Give these columns as a (rows, columns) matrix, which may share the table's memory."""
        pieces = self.pieces(positions)
        return pieces[0].T if len(pieces) == 1 else self.join(pieces)

    def join(self, pieces: Sequence[Any]) -> Any:
        """Copy pieces into one (rows, columns) matrix, which is sparse or lazy if a piece is.

        It must be a copy, because other libraries can change a frame's memory in place.
        """
        if not pieces:
            return np.empty((self.n_rows, 0))
        if sparse.issparse(self.matrix) and any(map(sparse.issparse, pieces)):
            return sparse.hstack([sparse.csc_matrix(piece.T) for piece in pieces], format="csc")
        return np.concatenate(pieces).T

    def without(self, positions: np.ndarray) -> dict[Any, Any]:
        """Give private copies of the frame's other columns, by label."""
        others = np.ones(len(self.labels), dtype=bool)
        others[positions] = False
        kept = np.flatnonzero(others[self._n_matrix : self.n_own])
        labels = _flat(self.frame.columns[kept]).tolist()
        columns = (self._stored(self._n_matrix + j).copy() for j in kept.tolist())
        return dict(zip(labels, columns, strict=True))

    def _stored(self, position: int) -> Any:
        if position < self._n_matrix:
            return as_array(self._of_matrix(np.array([position]))[0], self.what)[0]
        block = self._blocks[self._block_of[position - self._n_matrix]]
        return block[self._place_of[position - self._n_matrix]] if block.ndim == 2 else block


def _flat(labels: pd.Index) -> pd.Index:
    if isinstance(labels, pd.CategoricalIndex):
        return pd.Index(labels.tolist(), tupleize_cols=False)
    return native(labels.to_flat_index())
