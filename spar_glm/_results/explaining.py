"""The methods of the results that explain the prediction of a row."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy import sparse

from .._display.canvas import Axes, Figure
from .._display.explanation import draw_explanation
from .._fitted import Equation, at_the_average, split_by_term
from .._matrix import for_reuse
from .._responses import MOST_PANELS
from .._support import Floats, check_choice, check_integer, numerics
from .coefficients import joined, largest
from .new_rows import NewRows
from .reading import predicted, read
from .state import State

_CHUNK_VALUES = 2**19


def explain(
    self: State,
    data: Any,
    *,
    top: int | None = None,
    by: Literal["term", "block"] = "term",
    offset: Any = None,
    exposure: Any = None,
    unpenalized: Any = None,
) -> pd.DataFrame:
    """Split each row's linear predictor into the contributions of its terms.

    A contribution is measured from an average training row. In a linear fit it is the
    coefficient times the distance of the fenced value from its mean. Non-linear parts are
    split by integrated gradients. This describes the fit and no cause: correlated predictors
    share the credit.

    Parameters
    ----------
    data : DataFrame, Series, dict or array
        As for `predict`.
    top : int, optional
        Keep only this many terms, those with the largest contributions over the rows.
    by : {"term", "block"}, default "term"
        Or sum the penalised predictors of each of the model's blocks. A wide block of noise can
        have large sums, so use `SPARGLM.compare_blocks` to tell which block matters.
    offset, exposure, unpenalized
        As for `predict`.

    Returns
    -------
    DataFrame
        Each row sums to ``predict(which="linear")``. The first column, ``baseline``, is the
        linear predictor of an average training row. Then come any ``offset``, the terms, and
        with `top` the sum of the ``other`` terms. A term with the name of one of those gets an
        underscore. Several classes or responses each have these columns under their label.
    """
    top = None if top is None else check_integer("top", top, 0)
    with numerics():
        new = read(self, data, offset=offset, exposure=exposure, unpenalized=unpenalized)
        values, names = _explained(self, new, top, by)
    index = pd.RangeIndex(len(values)) if new.index is None else new.index
    return self._presenter.side_by_side(values, index, names)


def plot_explanation(
    self: State,
    row: Any,
    *,
    top: int = 10,
    by: Literal["term", "block"] = "term",
    output: Any = None,
    offset: Any = None,
    exposure: Any = None,
    unpenalized: Any = None,
    ax: Axes | None = None,
) -> Figure:
    """Draw how one row's terms lead from an average row's linear predictor to its own.

    Parameters
    ----------
    row : Series, dict, or DataFrame or array of one row
    top : int, default 10
        How many terms get a bar of their own. Each is labelled with its block, if it has one.
    by : {"term", "block"}, default "term"
        As for `explain`.
    output : label or list of labels, optional
        The classes or responses to draw. By default each has a panel, up to twelve.
    offset, exposure, unpenalized
        As for `predict`.
    ax : matplotlib.axes.Axes, optional
        By default a new figure is made. Several panels take the place of `ax`.

    Returns
    -------
    matplotlib.figure.Figure
    """
    top, panels = check_integer("top", top, 1), self._presenter.panels(output, MOST_PANELS)
    with numerics():
        new = read(self, row, offset=offset, exposure=exposure, unpenalized=unpenalized)
        if (count := len(new.offset.T)) != 1:
            raise ValueError(
                f"plot_explanation draws one row, and was given {count}. Choose one, as in "
                "data.iloc[[0]], or use explain()."
            )
        (values,), names = _explained(self, new, None, by)
    if np.isnan(values).any():
        raise ValueError("This row misses a predictor that the fit uses, so it has no prediction.")
    if by == "term" and (blocks := self._encoder.blocks):
        own = names[-len(blocks.codes) :].astype(str) + " ("
        names = joined(names[: -len(own)], own + blocks.labels(np.arange(len(own))) + ")")
    steps = [
        (self._presenter.prediction_name("linear", heading), *_leading(values[k], names, top))
        for k, heading in panels.items()
    ]
    return draw_explanation(steps, None if new.index is None else new.index[0], ax)


def _explained(results: State, new: NewRows, top: int | None, by: str) -> tuple[Floats, pd.Index]:
    """The table of `explain` as rows × K × columns, and the names of the columns."""
    encoder, units, blocks = results._encoder, results._distribution.units, results._encoder.blocks
    check_choice("by", by, ["term", "block"])
    eta, n_terms = predicted(results, new).eta, encoder.unpenalized.width
    average = at_the_average(results._equation, results._distribution)[:, None] + 0 * eta
    total = eta - new.offset - average
    if by == "term":
        names, owners = encoder.exog_names, new.columns
    elif blocks:
        names, owners = pd.Index(blocks.names), blocks.codes[new.columns]
    else:
        raise ValueError('by="block" needs a model with blocks=.')
    names, places = joined(encoder.unpenalized_names, names), np.r_[:n_terms, n_terms + owners]
    entries = np.ones(len(places)), (places, np.arange(len(places)))
    sums = sparse.csr_array(entries, (len(names), len(places)))
    chunks = partial(shares_by_term, results._equation, new, total)
    if top is not None:
        sizes = (np.nansum(np.abs(sums @ own), axis=1) for chunk in chunks() for own in chunk)
        kept = largest(sum(sizes, np.zeros(len(names))), top)
        names, sums = names[kept], sums[kept]
    shares = np.dstack([np.array([sums @ own for own in chunk]) for chunk in chunks()])
    if top is not None:
        shares = np.hstack([shares, (total - shares.sum(axis=1))[:, None]])
    first = {"baseline": results._users_linear(average)}
    if encoder.has_offset or encoder.has_exposure:
        first["offset"] = new.offset * units + 0 * eta
    shares = results._presenter.centred(shares.swapaxes(0, 1)) * units
    values = np.concatenate([list(first.values()), shares]).T
    last, own = [] if top is None else ["other"], names.tolist()
    own = [_distinct(name, names) if name in first or name in last else name for name in own]
    return values, pd.Index([*first, *own, *last], name=by, tupleize_cols=False)


def shares_by_term(equation: Equation, new: NewRows, total: Floats) -> Iterator[Floats]:
    """The contributions of the terms in use, K × terms × rows, for some rows at a time."""
    every, read = np.arange(total.shape[1]), map(new.rows, equation.summands)
    whole = [replace(own, columns=for_reuse(own.columns)) for own in read]
    step = max(1, _CHUNK_VALUES // (len(total) * (len(new.columns) + 1)))
    for rows in (slice(at, at + step) for at in range(0, len(every) or 1, step)):
        some = [own.take(every[rows]) for own in whole]
        yield split_by_term(equation, some, new.columns, total[:, rows])


def _distinct(name: Any, names: pd.Index) -> Any:
    while name in names:
        name += "_"
    return name


def _leading(values: Floats, names: pd.Index, top: int) -> tuple[list[Any], Floats]:
    """The baseline, the largest contributions and the sum of the others, with their names."""
    active = np.count_nonzero(values[1:])
    kept = 1 + largest(np.abs(values[1:]), min(top, int(active)))
    labels, steps = list(names[kept]), values[np.r_[0, kept]]
    if rest := active - len(kept):
        return [*labels, f"{rest:,} more"], np.r_[steps, values.sum() - steps.sum()]
    return labels, steps
