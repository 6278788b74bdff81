"""The part of the results that only a panel has."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._fitted import Details, Predictor, Rule, Training
from .._panel import Panel
from .._panel.method import resize
from .._support import NotAvailableError, check_integer, check_number
from .base import Base

Chosen = tuple[Predictor, Details, Training | None]


class PanelResults(Base):
    """The chosen predictors, and their stand-ins."""

    def _panel(self, wanted: str) -> Panel:
        if not isinstance(details := self._fitted.details, Panel):
            raise NotAvailableError(
                f"{wanted} belongs to a panel, and these are results of {details.method}(). "
                "Use model.fit_panel()."
            )
        return details

    @property
    def selected(self) -> pd.Index:
        """The predictors of a panel, in their order of entry. A factor or a spline counts once."""
        panel = self._panel("selected")
        return self._encoder.predictor_labels(panel.predictors[: panel.size])

    def alternatives(self, top: int = 5, *, min_correlation: float = 0.5) -> pd.DataFrame:
        """Name the predictors that could stand in for those of a panel.

        Correlated markers are interchangeable, and some are easier to measure. To make a swap, fit
        the panel again on a model that lacks the marker that you do not want.

        Parameters
        ----------
        top : int, default 5
            The most stand-ins for each predictor. Up to 20 are known.
        min_correlation : float, default 0.5
            The least absolute correlation of a stand-in.

        Returns
        -------
        DataFrame
            Indexed by ``predictor``, with a row for each ``alternative`` outside the panel and its
            ``correlation`` on the training rows, given the unpenalised terms. A predictor without
            a stand-in has one row of missing values.
        """
        panel, top = self._panel("alternatives()"), check_integer("top", top, 1)
        least = check_number("min_correlation", min_correlation, "(0, 1]")
        inside, rows = self._fitted.predictor.ensemble.index, list[tuple[Any, ...]]()
        for name, columns, own in zip(
            self.selected, panel.stand_ins, panel.correlations, strict=False
        ):
            kept = np.flatnonzero((np.abs(own) >= least) & ~np.isin(columns, inside))[:top]
            labels = self._encoder.exog_labels(columns[kept])
            found = [(name, *pair) for pair in zip(labels, own[kept], strict=True)]
            rows += found or [(name, None, np.nan)]
        table = pd.DataFrame(
            rows, columns=["predictor", "alternative", "correlation"], dtype=object
        )
        return table.astype({"correlation": float}).set_index("predictor")

    def _resized(self, size: Any, rule: Rule | None, others: Sequence[Any]) -> Chosen:
        """The panel of another size."""
        old, predictor = self._panel("size"), self._fitted.predictor
        if (size is None) == (rule is None) or any(option is not None for option in others):
            raise ValueError("A panel is selected by either size or rule, and by nothing else.")
        if rule is None and (size := check_integer("size", size, 1)) > len(old.score):
            raise ValueError(
                f"size={size} exceeds the {len(old.score)} predictors that were chosen. Ask "
                "fit_panel() for that size."
            )
        panel = replace(old, size=old.size_by(rule) if rule else size, asked=size, rule=rule)
        if panel.size == old.size:
            return predictor, panel, self._training
        predictor, training = resize(panel, predictor.null_coef, self._training)
        return predictor, panel, training
