"""Centre the factors of interactions, and find the way back to the formula's own terms.

If x lies near 10, the column ``arm:x`` is almost a copy of ``arm``, and a penalty hides the little
that is its own. So the fit gets (arm − a)(x − m), with the training means a and m. That is
``arm:x − m·arm − a·x + a·m``, which is the same model if the formula has those lower terms. A
factor is centred only if it has.

Terms are numbered as in `params`: the intercept, the unpenalised columns, the penalised ones.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import reduce
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..._support import NotAvailableError, name_some
from ..formula.factors import Factor
from .layout import Block, CodedFactor, Layout

_LARGEST_GRID = 2_000  # combinations of levels, for terms that are coded in different ways


class _Part(NamedTuple):
    """A coded factor, with a `key` that is the same wherever the factor occurs."""

    key: Any
    numeric: bool
    size: int  # its levels, or its columns before they are coded
    coding: Any
    width: int

    @classmethod
    def of(cls, factor: Factor, part: CodedFactor) -> "_Part":
        variable, numeric = factor.variable, factor.levels is None
        is_bare = variable.expression is None or variable.expression.code == "_x0"
        key = None if is_bare else variable.name, variable.columns, factor.levels
        return cls(key, numeric, factor.size, part.coding, part.width(factor))

    @property
    def form(self) -> tuple[Any, ...]:
        is_contrast = isinstance(self.coding, np.ndarray)
        return self.size, self.coding.tobytes() if is_contrast else self.coding

    @property
    def matrix(self) -> np.ndarray:
        if isinstance(self.coding, np.ndarray):
            return self.coding
        return np.eye(self.size)[:, int(self.coding == "reduced") :]


class _Expander:
    """Writes a product of coded factors as a sum of the model's uncentred columns."""

    def __init__(self, unpenalized: Layout, exog: Layout, apart: bool) -> None:
        self.sides = [(unpenalized, 1), (exog, 1 + unpenalized.width)][apart:]
        self.n_terms = 1 + unpenalized.width + exog.width
        self._plain: dict[Any, int] = {}
        # By their numeric factors: the terms, each with its first column.
        self._terms: dict[Any, list[tuple[int, Sequence[_Part]]]] = defaultdict(list)
        self._terms[frozenset()].append((0, ()))
        self._solved: dict[Any, Any] = {}
        for layout, first in self.sides:
            self._plain |= zip(layout.plain, (first + layout.plain_places).tolist(), strict=True)
            for block in layout.blocks:
                parts = _parts(layout, block)
                self._terms[_numeric(parts)].append((first + block.start, parts))

    def express(self, parts: Sequence[_Part]) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
        """List the terms, the product's columns and the weights; None if there is no such sum."""
        places, numeric = {part.key: k for k, part in enumerate(parts)}, _numeric(parts)
        found = [t for t in self._terms.get(numeric, ()) if all(p.key in places for p in t[1])]
        if len(numeric) == 1:
            ((name, columns, _),) = numeric
            if name is None and columns[0] in self._plain:
                found.append((self._plain[columns[0]], [part for part in parts if part.numeric]))
        terms = [[(places[part.key], part) for part in own] for _, own in found]
        key = (
            tuple(part.form for part in parts),
            tuple(tuple((k, part.form) for k, part in own) for own in terms),
        )
        if key not in self._solved:
            self._solved[key] = _solve(parts, terms)
        if (solved := self._solved[key]) is None:
            return None
        which, place, column, weight = solved
        return np.array([start for start, _ in found])[which] + place, column, weight


def _parts(layout: Layout, block: Block) -> list[_Part]:
    return [_Part.of(layout.factors[part.factor], part) for part in block.parts]


def _numeric(parts: Sequence[_Part]) -> frozenset[Any]:
    return frozenset(part.key for part in parts if part.numeric)


def _cells(sizes: Sequence[int]) -> np.ndarray:
    """All combinations of some indices, as indices × combinations. The first varies fastest."""
    return np.indices(sizes[::-1]).reshape(len(sizes), math.prod(sizes))[::-1]


def _solve(parts: Sequence[_Part], terms: Sequence[Sequence[tuple[int, _Part]]]) -> Any:
    """Give each entry's term and its place there, its column of the product, and its weight."""
    for which, own in enumerate(terms):
        if len(own) == len(parts) and all(part.form == parts[k].form for k, part in own):
            cells = _cells([part.width for part in parts])
            steps = np.cumprod([1, *(part.width for _, part in own)])[:-1]
            place, size = steps @ cells[[k for k, _ in own]], cells.shape[1]
            return np.full(size, which), place, np.arange(size), np.ones(size)
    if not terms or math.prod(part.size for part in parts) > _LARGEST_GRID:
        return None
    grid = _cells([part.size for part in parts])

    def on_grid(own: Any) -> np.ndarray:
        values = np.ones((grid.shape[1], 1))
        for k, part in own:
            values = (part.matrix[grid[k], :, None] * values[:, None]).reshape(len(values), -1)
        return values

    wanted, spans = on_grid(enumerate(parts)), [on_grid(own) for own in terms]
    weights = np.linalg.lstsq(np.hstack(spans), wanted, rcond=None)[0].round(13)
    if not np.allclose(np.hstack(spans) @ weights, wanted, rtol=0, atol=1e-9):
        return None
    owners = np.array([(k, j) for k, span in enumerate(spans) for j in range(span.shape[1])])
    rows, column = np.nonzero(weights)
    return *owners[rows].T, column, weights[rows, column]


def _subsets(items: Sequence[int]) -> Iterator[tuple[int, ...]]:
    return (own for size in range(len(items) + 1) for own in combinations(items, size))


def _others(items: Sequence[Any], left_out: Sequence[int]) -> list[Any]:
    return [item for k, item in enumerate(items) if k not in left_out]


def centred(
    unpenalized: Layout,
    exog: Layout,
    apart: bool,
    means: Sequence[Callable[[Factor, CodedFactor], np.ndarray]],
) -> tuple[Layout, Layout]:
    """Centre the interactions that have a numeric factor, given each layout's way to `means`.

    An unpenalised one whose lower terms are all unpenalised gives the same fit as it is.
    """
    layouts = [unpenalized, exog]
    if not any(len(block.parts) > 1 for layout in layouts for block in layout.blocks):
        return unpenalized, exog
    terms, n_unpenalized = _Expander(unpenalized, exog, apart), 1 + unpenalized.width

    def centred_block(side: int, block: Block) -> Block:
        layout, mean = layouts[side], means[side]
        parts, chosen, last = _parts(layout, block), list[int](), 0
        if len(parts) < 2 or not _numeric(parts) or (apart and not side):
            return block
        for k in sorted(range(len(parts)), key=lambda k: not parts[k].numeric):
            sums = [terms.express(_others(parts, (k, *own))) for own in _subsets(chosen)]
            if len(found := [own for own in sums if own is not None]) == len(sums):
                chosen.append(k)
                last = last if side else max(last, *(own[0].max(initial=0) for own in found))
        if not side and last < n_unpenalized:
            return block
        coded = list(block.parts)
        for k in chosen:
            coded[k] = replace(coded[k], centre=mean(layout.factors[coded[k].factor], coded[k]))
        return replace(block, parts=tuple(coded))

    blocks = [tuple(centred_block(k, block) for block in layouts[k].blocks) for k in (0, 1)]
    return replace(unpenalized, blocks=blocks[0]), replace(exog, blocks=blocks[1])


def lower_terms(unpenalized: Layout, exog: Layout, apart: bool) -> Any:
    """Give what centring adds to each column, as a sparse terms × terms; None without any.

    The centred columns are ``X + X @ matrix``, so coefficients b become ``b + matrix @ b``.
    """
    blocks = (*unpenalized.blocks, *exog.blocks)
    if all(part.centre is None for block in blocks for part in block.parts):
        return None
    terms, entries = _Expander(unpenalized, exog, apart), [np.empty((3, 0))]
    for layout, first in terms.sides:
        for block in layout.blocks:
            centres = {k: p.centre for k, p in enumerate(block.parts) if p.centre is not None}
            parts = _parts(layout, block)
            widths = [part.width for part in parts]
            for own in filter(None, _subsets(list(centres))):
                if (found := terms.express(_others(parts, own))) is None:
                    raise NotAvailableError(
                        f"The interaction {name_some(block.names)} has lost its main effects, so "
                        "it has no coefficient of its own. Make a model with the terms you want."
                    )
                # The block's columns, as those of the other factors × those of these.
                order = [*_others(range(len(parts)), own), *own]
                columns = np.arange(len(block.names)).reshape(widths, order="F").transpose(order)
                factors = reduce(np.kron, [-centres[k] for k in reversed(own)])
                columns = first + block.start + columns.reshape(-1, len(factors), order="F")
                rows, column, weight = found
                cells = rows.repeat(len(factors)), columns[column], np.outer(weight, factors)
                entries.append(np.array([each.ravel() for each in cells]))
    rows, columns, values = np.hstack(entries)
    shape = terms.n_terms, terms.n_terms
    return sparse.csr_array((values, (rows.astype(int), columns.astype(int))), shape)


def absent_terms(
    unpenalized: Layout, exog: Layout, apart: bool
) -> Iterator[tuple[Block, tuple[int, ...]]]:
    """List once each lower term that the formula lacks, as some factors of an interaction."""
    if not (products := [block for block in exog.blocks if len(block.parts) > 1]):
        return
    terms, seen = _Expander(unpenalized, exog, apart), set()
    for block in products:
        parts = _parts(exog, block)
        for own in list(_subsets(range(len(parts))))[1:-1]:
            if (key := frozenset(parts[k].key for k in own)) not in seen:
                seen.add(key)
                if terms.express([parts[k] for k in own]) is None:
                    yield block, own


def uncentred(values: np.ndarray, lower: Any) -> np.ndarray:
    """Undo the centring of rows × terms, given their part of `lower_terms`."""
    raw, power = values, abs(lower)
    while power.count_nonzero():  # once for each order of interaction
        raw, power = values - raw @ lower, power @ abs(lower)
        raw[np.abs(raw) < 1e-14 * (np.abs(raw) @ abs(lower))] = 0  # and not a rounding error
    return raw
