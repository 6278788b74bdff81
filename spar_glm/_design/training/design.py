"""The training data as numbers, with enough of their labels to report on them."""

import copy
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..._support import RowInputs, warn
from ..encoding.encoder import Encoder
from ..encoding.layout import Block
from ..encoding.products import absent_terms, uncentred
from ..frames.arrays import as_array, indexable
from ..frames.table import Table
from ..frames.vectors import as_vector, group_codes, is_name
from .annotations import Annotations


@dataclass(frozen=True, eq=False)
class Design:
    """The checked training data. Every vector has one entry for each row that was kept.

    Rows of weight 0 are kept, but nothing was learned from them. Where their response cannot be
    coded, `endog` is NaN. Where their predictors cannot, the offset is NaN, and so is a prediction;
    `exog_rows` and `unpenalized` then repeat another row, so that sums over rows stay finite.
    """

    # For the binomial family, from 0 to 1. It has two dimensions for classes (indicators), several
    # responses, and survival (any entry, the time and the event). Partial responses are NaN.
    endog: np.ndarray
    # Interactions are centred here, and in `unpenalized`.
    # The penalised columns over all the user's rows: an array, a CSC matrix or a Dask array, of any
    # real or boolean dtype. `exog_rows` are its kept rows, or None for all; others may hold NaN.
    exog: Any
    exog_rows: np.ndarray | None
    unpenalized: np.ndarray  # without the intercept
    inputs: RowInputs
    rows: np.ndarray  # the positions of the kept rows among the user's `n_input_rows`
    n_input_rows: int
    n_filled: int  # the missing values that fits will fill
    has_holes: bool  # some are to be filled, if only in rows of weight 0
    index: pd.Index | None  # the labels of the kept rows, if any input had labels
    encoder: Encoder  # codes new data in the same way
    input_index: pd.Index | None = field(repr=False)  # the labels of all the user's rows
    # The columns of the user's table that `exog` does not hold as they are; None for arrays.
    others: dict[Any, Any] | None = field(repr=False)
    # The encoded factors of each penalised interaction, by its columns' names, and the place of
    # each row in them. A formula may lack the main effects, which tests need all the same.
    factors: dict[tuple[str, ...], list[np.ndarray]] = field(repr=False)
    factor_rows: np.ndarray = field(repr=False)

    annotations: Annotations | None = None
    exog_columns: np.ndarray | None = None  # those that the model has, or None for all
    pickled: bool = False  # then `others` has only what the terms read

    def __getstate__(self) -> dict[str, Any]:
        # The columns that the formula left out are often names and identifiers.
        read = self.others and {k: v for k, v in self.others.items() if self.encoder.reads(k)}
        return vars(self) | {"others": read, "pickled": True}

    def __deepcopy__(self, memo: dict[int, Any]) -> "Design":
        return Design(**copy.deepcopy(vars(self), memo))

    def places(self, columns: np.ndarray) -> np.ndarray:
        """Give the positions in `exog` of some penalised columns."""
        return columns if self.exog_columns is None else self.exog_columns[columns]

    def take(self, columns: np.ndarray) -> "Design":
        """Give the design of some whole blocks of columns."""
        own, encoder = self.annotations, self.encoder.take(columns)
        own = own and own.take(columns)
        return replace(self, encoder=encoder, annotations=own, exog_columns=self.places(columns))

    def matrix(self, intercept: bool) -> Any:
        """Join the columns of all terms over the kept rows; sparse or lazy if `exog` is."""
        exog = indexable(self.exog)[self.rows]
        exog = exog if self.exog_columns is None else exog[:, self.exog_columns]
        others = np.c_[np.ones(len(self.rows)), self.unpenalized]
        if sparse.issparse(exog):
            matrix = sparse.hstack([sparse.csc_matrix(others), exog], format="csc")
        else:
            matrix = np.concatenate([others, exog], axis=1)
        if (lower := self.encoder.lower_terms) is not None:
            terms = np.union1d(*lower.nonzero())
            centred = as_array(matrix[:, terms], "exog")
            values = uncentred(centred, lower[terms][:, terms])
            if sparse.issparse(matrix):
                rest = np.delete(np.arange(matrix.shape[1]), terms)
                matrix = sparse.hstack([matrix[:, rest], sparse.csc_matrix(values)], format="csc")
                matrix = matrix[:, np.argsort(np.r_[rest, terms])]
            else:
                matrix[:, terms] = values
        return matrix if intercept else matrix[:, 1:]

    def interactions(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Give the positions of each penalised interaction, and its lower terms × rows."""
        for block in self.encoder.exog.blocks:
            if (count := len(block.parts)) > 1:
                subsets = (own for k in range(1, count) for own in combinations(range(count), k))
                lower = np.concatenate([self._product(block, own) for own in subsets], dtype=float)
                yield block.start + np.arange(len(block.names)), lower

    def absent_main_effects(self) -> Iterator[tuple[int, np.ndarray]]:
        """Give each column of a lower term that the formula lacks, with its interaction's place."""
        encoder = self.encoder
        for block, own in absent_terms(
            encoder.unpenalized, encoder.exog, encoder.unpenalized_apart
        ):
            yield from ((block.start, values) for values in self._product(block, own))

    def _product(self, block: Block, some: tuple[int, ...]) -> np.ndarray:
        """Give the (columns, rows) product of some factors of an interaction."""
        encoded = {block.parts[k].factor: self.factors[block.names][k] for k in some}
        lower = replace(block, parts=tuple(block.parts[k] for k in some))
        return lower.values(self.encoder.exog.factors, encoded.__getitem__)[:, self.factor_rows]

    def groups(self, spec: Any) -> np.ndarray:
        """Give an integer code for each kept row, from a column name or a vector."""
        if is_name(spec) and self.others is not None:
            label, spec = spec, self.column(spec)
            # A gene may share its name with the annotation that holds the groups.
            is_namesake = label in self.encoder.exog.plain and label in (self.others or ())
            if self.encoder.reads(label) and not is_namesake:
                warn(
                    f"groups={label!r} is also a predictor. If it only labels the groups, "
                    f"{self.encoder.how_to_leave_out(label)}."
                )
        values = as_vector(spec, "groups", Table.of_rows(self.n_input_rows, self.input_index))
        return group_codes(values, self.rows, self.inputs.weights > 0)

    def vector(self, spec: Any, what: str) -> Any:
        """Give a value for each kept row, from a column name or a vector."""
        spec = self.column(spec, what) if is_name(spec) and self.others is not None else spec
        return as_vector(spec, what, Table.of_rows(self.n_input_rows, self.input_index))[self.rows]

    def column(self, label: Any, what: str = "groups") -> Any:
        """Give a column of the user's table, over all its rows."""
        others, layout = self.others or {}, self.encoder.exog
        if label in layout.plain and label not in others:
            return self.exog[:, self.places(layout.plain_places[[layout.plain.get_loc(label)]])]
        table = Table(pd.DataFrame(others), "the data")
        if self.pickled and table.find(label) is None:
            raise ValueError(
                f"A pickled model keeps only the columns of its terms, and {label!r} is not one. "
                "Pass its values instead of its name"
                + (", or give groups= when you make the model." if what == "groups" else ".")
            )
        return table.column(table.require(label, what))
