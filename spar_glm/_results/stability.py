"""The outcome of `stability`."""

from __future__ import annotations

import numpy as np
import pandas as pd

from .._design import Encoder
from .._display.canvas import Axes, Figure
from .._display.inference import Setting, plot_stability, summarize_stability
from .._display.tables import ShowsSummary, Summary
from .._inference.stability import Selection
from .._support import cached_property, check_integer

_RUNNERS_UP, _LEAST_SHOWN, _MOST_SHOWN = 5, 10, 50


class Stability(ShowsSummary):
    """The predictors that lead on most halves of the rows.

    Made by `SPARGLM.stability`.

    Attributes
    ----------
    selected : pandas.Index
        The predictors whose frequency reaches `threshold`, the most frequent first, less any that
        are too likely to be noise or to stand in for a correlated one.
    threshold : float
        The share of the halves that makes a predictor stable. A narrow block may need a higher
        one, which the summary gives.
    n_kept : int
        The most predictors that one half keeps.
    n_subsamples : int
        The number of halves.
    bound : float
        The bound on the expected number of false selections. It is at most ``expected_false``.
    seed : int
        The value of ``rng`` that repeats the selection.
    """

    def __init__(self, selection: Selection, encoder: Encoder, setting: Setting) -> None:
        rule = selection.rule
        self.selected = encoder.exog_labels(selection.columns[: selection.n_selected])
        self.threshold, self.n_kept, self.bound = rule.threshold, rule.n_kept, rule.bound
        self.n_subsamples, self.seed = rule.n_halves, setting.seed
        self._selection, self._encoder, self._setting = selection, encoder, setting

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each predictor: those selected, and then the others, the most frequent first.

        ``frequency`` is the share of the halves that kept it. ``share_positive`` is the share of
        those in which its coefficient was positive, and is missing if there were none. For classes
        or several responses, that is the coefficient for the one in ``acts_on``, where it is
        largest. A model with blocks adds each predictor's ``block``.
        """
        kept, encoder = self._selection.columns, self._encoder
        order = np.r_[kept, np.delete(np.arange(encoder.n_exog), kept)]
        table = self._rows(len(kept)).reset_index(drop=True).reindex(range(len(order)))
        table = table.assign(block=encoder.blocks.labels(order)) if encoder.blocks else table
        return table.fillna({"frequency": 0.0}).set_axis(encoder.exog_labels(order))

    def _rows(self, top: int | None) -> pd.DataFrame:
        if top is None:
            top = int(np.clip(len(self.selected) + _RUNNERS_UP, _LEAST_SHOWN, _MOST_SHOWN))
        selection, encoder, first = self._selection, self._encoder, slice(top)
        columns = {
            "frequency": selection.counts[first] / self.n_subsamples,
            "share_positive": selection.share_positive[first],
        }
        if encoder.outputs is not None:
            columns["acts_on"] = encoder.outputs.astype(object).to_numpy()[selection.output[first]]
        if encoder.blocks:
            columns["block"] = np.array(encoder.blocks.labels(selection.columns[first]), object)
        return pd.DataFrame(columns, index=encoder.exog_labels(selection.columns[first]))

    def summary(self, top: int | None = None) -> Summary:
        """Report the selection, and its bound.

        Parameters
        ----------
        top : int, optional
            How many predictors to list. The default is those selected and a few more, up to 50.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            With ``as_text``, ``as_html``, ``as_latex`` and ``as_csv``.
        """
        leading = self._rows(top if top is None else check_integer("top", top, 0))
        return summarize_stability(self._setting, self._selection, leading, self._encoder.blocks)

    def plot(self, top: int | None = None, ax: Axes | None = None) -> Figure:
        """Draw the leading predictors' frequencies against the threshold.

        Parameters
        ----------
        top : int, optional
            As for `summary`.
        ax : matplotlib.axes.Axes, optional
            By default a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure
        """
        leading = self._rows(top if top is None else check_integer("top", top, 1))
        selection, blocks = self._selection, self._encoder.blocks
        columns = selection.columns[: len(leading)]
        of_blocks = np.array([rule.threshold if rule else np.nan for rule in selection.rules])
        thresholds = of_blocks[blocks.codes[columns] if blocks else 0 * columns]
        return plot_stability(selection.rule, leading, thresholds, len(self.selected), ax)
