"""Find mistakes that would fit without an error: a leaked response, a transpose, a constant."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..._support import quote, warn
from ..encoding.response import split
from ..formula.parser import Terms
from ..frames.arrays import as_array, equal_columns, is_dask
from ..frames.columns import as_numbers, is_numeric, take
from ..frames.table import Table
from .design import Design

_MANY_LEVELS, _FEW_ROWS = 10, 4


def warn_of_constant(design: Design) -> None:
    """Point out the ones from add_constant or patsy, which stand first or last."""
    encoder, weighted = design.encoder, design.inputs.weights > 0
    for layout, matrix, rows in (
        (encoder.exog, design.exog, design.rows[weighted]),
        (encoder.unpenalized, design.unpenalized, np.flatnonzero(weighted)),
    ):
        if not len(layout.plain) or is_dask(matrix):
            continue
        for k in {0} if layout.positional else {0, len(layout.plain) - 1}:
            label = layout.plain[k]
            if not (layout.positional or label in ("const", "Intercept")):
                continue
            j = layout.plain_places[k] if layout.blocks else k
            if (as_array(matrix[:, [j]], "exog")[rows] == 1).all():
                which = "first column" if layout.positional else f"column {quote(label)}"
                warn(
                    f"The {which} is 1 in every row, as from add_constant. The model adds any "
                    "intercept itself, so this column gets a coefficient of 0. Leave it out."
                )


def warn_of_small_levels(design: Design) -> None:
    """Point out an unpenalised factor with a level for every few rows, such as the patient."""
    n_rows = np.count_nonzero(design.inputs.weights)
    for factor in design.encoder.unpenalized.factors:
        n_levels = len(factor.levels or ())
        if n_levels >= _MANY_LEVELS and n_rows <= _FEW_ROWS * n_levels:
            warn(
                f"The unpenalized term {quote(factor.variable.name)} has {n_levels} levels in "
                f"{n_rows} rows. Each level is estimated from very few rows, which can ruin "
                "held-out scores. If it marks matched or repeated rows, leave it out of the "
                "terms, and pass it as groups= to the model."
            )


def warn_of_survival(design: Design) -> None:
    """Point out two responses that look like times and events, when no family was named."""
    endog = design.endog[design.inputs.weights > 0]
    if design.encoder.response.names is None or endog.shape[1] != 2:
        return
    if (
        (endog >= 0).all()
        and np.isin(endog, (0, 1)).all(axis=0).sum() == 1
        and np.ptp(endog, 0).all()
    ):
        warn(
            "The two responses look like times and events, but will be fitted as Gaussian. Pass "
            "family=spar_glm.families.Cox(), or sm.families.Gaussian() if that is what you mean."
        )


def check_order(n_responses: int, n_rows: int, n_columns: int) -> None:
    """Find an endog and an exog that were passed in scikit-learn's order."""
    if not n_responses:
        raise ValueError("endog has no columns.")
    found = f"endog has {n_responses:,} columns, and exog has {n_columns:,}."
    if n_columns == 1 and n_responses > 2:
        raise ValueError(f"{found} The response comes before the predictors.")
    if n_responses > max(n_rows, n_columns):
        warn(f"{found} Check their order: the response comes before the predictors.")


def refuse_response(terms: Terms, chosen: np.ndarray, leaks: list[int], named: list[int]) -> None:
    """Refuse the factors `leaks` among the `chosen` terms and the `named` columns."""
    others = chosen[chosen < 0].tolist()
    used = {*named, *terms.inputs(others), *(f for term in others for f in terms.factors(term))}
    for factor in leaks:
        if factor in used or (factor >= 0 and factor in chosen):
            raise ValueError(
                f"The response {quote(terms.binding(factor).name)} is also used as a predictor, an "
                "offset, a weight or time=. Remove it there."
            )


def refuse_transposed(labels: pd.Index | None, index: pd.Index, table: Table) -> None:
    """Refuse a table whose columns have the response's row `labels`."""
    if labels is None or len(labels) != table.n_dot or labels.isin(index.to_flat_index()).all():
        return
    if (table.find_all(labels.tolist()) >= 0).all():
        raise ValueError(
            "The row labels of endog are the column labels of exog. Samples belong in rows, so "
            "pass its transpose, exog.T."
        )


def response_copies(
    design: Design, columns: list[Any], table: Table | None, others: list[int]
) -> list[Any]:
    """Name the columns of exog, and those at `others`, that repeat a column of the response."""
    weighted = design.inputs.weights > 0
    rows, names = design.rows[weighted], []
    # The indicator of a rare class could equal a column by chance.
    coded = [] if design.encoder.response.coding == "classes" else split(design.endog[weighted])
    for values in [*(take(column, rows) for column in columns), *coded]:
        for j in dict.fromkeys(others):
            if table is not None and _same(values, take(table.column(j), rows)):
                names.append(table.labels[j])
        if is_numeric(values) and len(rows):
            found = equal_columns(design.exog, rows, as_numbers(values, "endog").astype(float))
            names += list(design.encoder.exog_labels(found)) if len(found) else []
    return list(dict.fromkeys(names))


def named_copies(table: Table, columns: Mapping[Any, Any]) -> list[int]:
    """Find the columns of the table that have both the label and the values of one of these."""
    return [
        j
        for label, values in columns.items()
        if label is not None
        and (j := table.positions.find(label)) is not None
        and _same(values, table.column(j))
    ]


def _same(first: Any, second: Any) -> bool:
    return bool(pd.Series(first, dtype=object).equals(pd.Series(second, dtype=object)))
