"""Remember how each column of a design matrix is made, so that any few can be made again.

Most columns are plain: a numeric column of the data, as it is. They are only a list of labels.
The rest come in blocks, each the row-wise product of some coded factors.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy import sparse

from ..._support import Floats, Matrix, cached_property, name_some, quote, warn
from ..formula.factors import Factor
from ..frames.arrays import as_array
from ..frames.columns import codes_among
from ..frames.table import Table


@dataclass(frozen=True)
class CodedFactor:
    """One factor of a block.

    Its `coding` is None for numbers, "full" for a dummy column for each level, "reduced" for all
    but the first level, or a contrast matrix of levels by columns. A basis that sums to 1 may be
    "reduced" too, and then lacks its first column.
    """

    factor: int  # its place in the layout
    coding: Literal["full", "reduced"] | Matrix | None
    fill: Floats | None = None  # replaces its missing values before a product is taken
    centre: Floats | None = None  # is then taken from its columns; see `products`

    def width(self, factor: Factor) -> int:
        """Count its columns."""
        if isinstance(self.coding, np.ndarray):
            return int(self.coding.shape[1])
        return factor.size - (self.coding == "reduced")

    def with_average_levels(self, factor: Factor, count: int) -> "CodedFactor":
        """Give its coding with so many more levels, each the mean of the factor's own."""
        coding = CodedFactor(0, self.coding).values(factor, np.arange(factor.size)).T
        return replace(self, coding=np.r_[coding, np.tile(coding.mean(axis=0), (count, 1))])

    def values(self, factor: Factor, encoded: np.ndarray) -> np.ndarray:
        """Give its (columns, rows) values, from those of `Factor.encode`."""
        coding, values = self.coding, encoded
        if factor.levels is not None:
            if isinstance(coding, np.ndarray):
                values = coding[encoded].T
            else:
                values = encoded == np.arange(int(coding == "reduced"), len(factor.levels))[:, None]
            values = np.where(encoded < 0, np.nan, values) if (encoded < 0).any() else values
        if self.fill is not None and (holes := np.isnan(values)).any():
            values = np.where(holes, self.fill[:, None], values)
        values = values if factor.levels is not None or coding is None else values[1:]
        return values if self.centre is None else values - self.centre[:, None]


@dataclass(frozen=True)
class Block:
    """Adjacent columns from `start` on. The columns of the first part vary fastest."""

    start: int
    names: tuple[str, ...]
    parts: tuple[CodedFactor, ...]

    def values(self, factors: Sequence[Factor], read: Callable[[int], np.ndarray]) -> np.ndarray:
        """Give the (columns, rows) values. Dummies stay boolean, so as to widen no other column."""
        result, *others = (p.values(factors[p.factor], read(p.factor)) for p in self.parts)
        for other in others:
            with np.errstate(all="ignore"):
                product = other[:, None, :] * result[None, :, :]
            result = product.reshape(len(other) * len(result), result.shape[1])
            if np.isinf(result).any():
                raise ValueError(f"The product {name_some(self.names)} overflows. Rescale it.")
        return result


@dataclass(frozen=True)
class Layout:
    """The columns of one matrix: the blocks at their places, and the plain columns around them.

    A `positional` layout comes from a bare array, whose `plain` labels are just 0, 1, ...
    """

    plain: pd.Index
    factors: tuple[Factor, ...] = ()
    blocks: tuple[Block, ...] = ()
    positional: bool = False

    @cached_property
    def width(self) -> int:
        """The number of columns."""
        return len(self.plain) + len(self.derived_names)

    @cached_property
    def derived_names(self) -> list[str]:
        """The names of the columns of all blocks."""
        return [name for block in self.blocks for name in block.names]

    @cached_property
    def derived(self) -> np.ndarray:
        """The positions of the columns of all blocks."""
        spans = (range(block.start, block.start + len(block.names)) for block in self.blocks)
        return np.array([j for span in spans for j in span], dtype=int)

    @property
    def plain_places(self) -> np.ndarray:
        """The positions of the plain columns."""
        return np.delete(np.arange(self.width), self.derived)

    def take(self, columns: np.ndarray, plain: pd.Index) -> "Layout":
        """Give the layout of some sorted columns that part no block, given all `plain` labels."""
        blocks = [block for block in self.blocks if block.start in columns]
        factors = sorted({part.factor for block in blocks for part in block.parts})
        blocks = [
            Block(
                int(np.searchsorted(columns, block.start)),
                block.names,
                tuple(replace(part, factor=factors.index(part.factor)) for part in block.parts),
            )
            for block in blocks
        ]
        plain = plain[np.isin(self.plain_places, columns)]
        return Layout(plain, tuple(self.factors[i] for i in factors), tuple(blocks))

    def admitting(self, table: Table) -> "Layout":
        """Give the layout that takes any new level in this table for an average one."""
        factors = list(self.factors)
        for k, factor in enumerate(self.factors):
            name, known = factor.variable.name, factor.levels
            if known and (new := codes_among(factor.variable.read(table)[1], known, name)[1]):
                warn(
                    f"The fit has not seen the levels {name_some(new)} of {quote(name)}, so they "
                    f"count as average ones. It knows {name_some(known)}."
                )
                factors[k] = replace(factor, levels=(*known, *new))

        def widened(part: CodedFactor) -> CodedFactor:
            old, new = self.factors[part.factor], factors[part.factor]
            return part if new is old else part.with_average_levels(old, new.size - old.size)

        blocks = (replace(own, parts=tuple(map(widened, own.parts))) for own in self.blocks)
        return replace(self, factors=tuple(factors), blocks=tuple(blocks))

    def first_columns(self) -> np.ndarray:
        """Give, for each column, the first one of its predictor: a factor has several."""
        first = np.arange(self.width)
        for block in self.blocks:
            first[block.start : block.start + len(block.names)] = block.start
        return first

    def exemptions(self) -> np.ndarray:
        """Mark, for each column, whether it must not be filled and whether it must not be clipped.

        A category has no mean, and clipping a spline's basis or a contrast would bend it.
        """
        exempt = np.zeros((self.width, 2), dtype=bool)
        for block in self.blocks:
            factors = [self.factors[part.factor] for part in block.parts]
            categorical = any(factor.levels is not None for factor in factors)
            basis = any(factor.width > 1 for factor in factors)
            exempt[block.start : block.start + len(block.names)] = categorical, categorical or basis
        return exempt

    def names(self, plain: pd.Index, derived: Sequence[Any]) -> pd.Index:
        """Put names for the plain and the derived columns in the order of the matrix."""
        if not self.blocks:
            return plain
        textual = isinstance(plain.dtype, pd.StringDtype) or not len(plain)
        extra = pd.Index(derived, dtype=None if textual else object)
        both = plain.append(extra) if textual else plain.astype(object).append(extra)
        places = np.concatenate([self.plain_places, self.derived])
        return both.take(np.argsort(places, kind="stable"))

    @cached_property
    def inputs(self) -> list[Any]:
        """The labels of the columns that the factors read."""
        return [label for factor in self.factors for label in factor.variable.columns]

    def inputs_of(self, block: Block) -> list[Any]:
        """Give the labels of the columns that one block reads."""
        return [
            label for part in block.parts for label in self.factors[part.factor].variable.columns
        ]

    def term_name(self, block: Block, reverse: bool = False) -> str:
        """Name the term of a block, as a formula does."""
        parts = block.parts[::-1] if reverse else block.parts
        return ":".join(str(self.factors[part.factor].variable.name) for part in parts)

    def reads(self, label: Any) -> bool:
        """Tell whether the data need a column with this label."""
        return label in self.plain or label in self.inputs

    def refuse_unnamed(self, what: str) -> None:
        """Refuse data without column names, unless position is enough to match their columns."""
        if self.blocks:
            raise TypeError(
                f"{what} must be a DataFrame with the columns of the training data, because the "
                f"model has categories or transforms: {name_some(self.derived_names)}."
            )

    def check_width(self, width: int, what: str) -> None:
        """Check data whose columns are matched by position."""
        self.refuse_unnamed(what)
        if width != self.width:
            raise ValueError(
                f"{what} has {width} columns, but the model was made with {self.width}. Pass rows "
                "by columns, in the order of the model's terms."
            )

    def _locate(self, table: Table, plain: np.ndarray, inputs: Sequence[Any]) -> np.ndarray:
        """Check that the table has these plain columns and inputs; give the former's positions."""
        if self.positional:
            # Columns that carry the names which the results gave them are matched by those.
            if len(plain) and table.has([f"x{plain[0] + 1}"]):
                named = table.find_all([f"x{j + 1}" for j in plain.tolist()])
                if (named >= 0).all():
                    return named
            self.check_width(table.n_dot, table.what)
            return plain
        positions = table.find_among(self.plain, plain)
        absent = self.plain[plain[positions < 0]].tolist()
        absent += [label for label in inputs if table.find(label) is None]
        if absent:
            taken = [*positions.tolist(), *map(table.find, inputs)]
            hint = table.hint(absent[0], [j for j in taken if j is not None and j >= 0])
            raise ValueError(
                f"{table.what} lacks columns that the fit uses: "
                f"{name_some(dict.fromkeys(absent))}.{hint}"
            )
        return positions

    def encode(self, table: Table, columns: np.ndarray) -> tuple[Any, Any]:
        """Make the (rows, columns) values of these sorted columns. The table needs no others.

        Also mark, as (columns, rows), the products in which a factor was filled; None if none was.
        Plain columns may share the table's memory, and have not been checked for infinity.
        """
        is_derived = np.isin(columns, self.derived)
        plain = columns[~is_derived]
        plain = plain - np.searchsorted(self.derived, plain)
        bounds = [(block.start, block.start + len(block.names)) for block in self.blocks]
        spans = zip(self.blocks, np.searchsorted(columns, bounds), strict=True)
        wanted = [(block, low, high) for block, (low, high) in spans if low < high]
        inputs = [label for block, *_ in wanted for label in self.inputs_of(block)]
        numbers = table.numbers(self._locate(table, plain, inputs))
        if not is_derived.any():
            return numbers, None
        result = np.empty((table.n_rows, len(columns)), order="F")
        result[:, ~is_derived] = as_array(numbers, table.what)
        read = cache(lambda i: self.factors[i].encode(table))
        filled = np.zeros(result.shape[::-1], dtype=bool)
        for block, low, high in wanted:
            values = block.values(self.factors, read)
            result[:, low:high] = values[columns[low:high] - block.start].T
            for part in (part for part in block.parts if part.fill is not None):
                own = read(part.factor)
                filled[low:high] |= np.isnan(own).any(axis=0) if own.ndim == 2 else own < 0
        return result, sparse.csr_array(filled) if filled.any() else None
