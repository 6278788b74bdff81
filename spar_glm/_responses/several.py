"""Several responses, and the labels that they share with several classes."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._design import Encoder
from .._losses import Distribution, Loss, SeveralLoss
from .._scores import Performance
from .._support import Floats, name_some, warn
from .presenter import Measures, Presenter


def pairs(outer: pd.Index, inner: pd.Index) -> pd.MultiIndex:
    """Every pair of labels, in their own order, which pandas can then slice without sorting."""
    codes = np.divmod(np.arange(len(outer) * len(inner)), len(inner))
    return pd.MultiIndex([outer, inner], codes, names=[outer.name, inner.name])


class ManyOutputs(Presenter):
    """A response with several linear predictors, each of which has a label."""

    outputs: pd.Index
    output_names = "response", "responses"
    n_listed = 5

    def __init__(self, encoder: Encoder, distribution: Distribution) -> None:
        super().__init__(encoder, distribution)
        self.outputs = pd.Index(encoder.outputs, name=self.output_names[0])

    def labelled(self, values: Floats, index: pd.Index | None) -> Any:
        values = np.array(values.T, order="C")
        if index is None:
            return values
        return pd.DataFrame(values, index, self.outputs.copy(), copy=False)

    def by_output(self, values: Floats, name: str) -> Any:
        return pd.Series(values, self.outputs.copy(), name=name)

    def side_by_side(self, values: Floats, index: pd.Index | None, columns: pd.Index) -> Any:
        if index is None:
            return values
        columns = pairs(self.outputs, columns)
        return pd.DataFrame(values.reshape(len(index), len(columns)), index, columns, copy=False)

    def by_term(self, tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
        first, values = tables[0], np.stack(tables, axis=1).reshape(-1, tables[0].shape[1])
        return pd.DataFrame(values, pairs(first.index.rename("term"), self.outputs), first.columns)

    def panels(self, output: Any = None, most: int | None = None) -> dict[int, Any]:
        labels = self.outputs
        if output is None:
            if most and len(labels) > most:
                warn(f"Only the first {most} of {len(labels)} are drawn. Choose with output=.")
            return dict(enumerate(labels[:most]))
        several = isinstance(output, list | np.ndarray | pd.Index)
        wanted, known = list(output) if several else [output], list(labels)
        if not wanted or not all(label in known for label in wanted):
            raise ValueError(f"output must be among {name_some(labels)}, not {output!r}.")
        return {known.index(label): label for label in wanted}

    def shown_for(self, count: int) -> str:
        first = f"first {count} of " if count < len(self.outputs) else ""
        return f" for each of the {first}{len(self.outputs):,} {self.output_names[1]}"


class SeveralResponses(ManyOutputs):
    """Each response counts equally in the errors, whatever its units."""

    score_note = "The deviances put the responses on a common scale."
    comparison_note = "MSPE and MAE are means over the standardised responses."

    def measure_labels(self, found: Performance) -> pd.Index:
        labels = [self.outputs.take(found.output), found.measure]
        return pd.MultiIndex.from_arrays(labels, names=["response", "measure"])

    def tuning_measures(self, loss: Loss) -> Measures:
        return {"mse": partial(_standardized_error, 2), "mae": partial(_standardized_error, 1)}

    def comparisons(self, loss: Loss) -> Measures:
        return dict(zip(["mspe", "mae"], self.tuning_measures(loss).values(), strict=True))

    def influence(self, name: str, loss: Any, mu: Floats) -> Floats:
        errors = np.abs(loss.y - mu) / np.sqrt(loss.distribution.variances)
        errors, weights = errors ** (1 if name == "mae" else 2), np.nan_to_num(loss.known_weights)
        errors -= (errors * weights).sum(axis=1, keepdims=True)
        return (errors * weights).sum(axis=0) / loss.known.any(axis=1).sum()

    def chance(self, loss: Loss) -> dict[str, float]:
        return {}


def _standardized_error(power: int, loss: SeveralLoss, mu: Floats) -> Floats:
    errors = np.abs(loss.y - mu) ** power / loss.distribution.variances ** (power / 2)
    total = (errors * np.nan_to_num(loss.known_weights)).sum(axis=-1).sum(axis=-1)
    return total / loss.known.any(axis=1).sum()
