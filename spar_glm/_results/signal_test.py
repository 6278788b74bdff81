"""The outcome of `test_signal`."""

import numpy as np
import pandas as pd

from .._design import Encoder
from .._display.inference import Setting, summarize_signal
from .._display.tables import ShowsSummary, Summary
from .._inference.signal import Signal
from .._support import Floats, Indices, cached_property, check_integer


class SignalTest(ShowsSummary):
    """Whether the penalised predictors add anything to the unpenalised terms.

    Made by `SPARGLM.test_signal`.

    Attributes
    ----------
    pvalue : float
        The p-value to report. It allows for having looked at both of the following.
    dense_pvalue, sparse_pvalue : float
        Those of the sum of the squared scores, and of the largest score.
    block_pvalues : Series or None
        If the model has several blocks, the p-value of each without the others. They are not
        adjusted for the number of blocks; the summary gives that too.
    n_resamples : int
    seed : int
        The value of ``rng`` that repeats the test.
    """

    def __init__(
        self, signal: Signal, encoder: Encoder, setting: Setting, n_resamples: int, by_block: Floats
    ) -> None:
        names = pd.Index(encoder.blocks.names if encoder.blocks else [], name="block")
        self.block_pvalues = pd.Series(by_block, names, name="pvalue") if len(by_block) else None
        self.pvalue, self.n_resamples, self.seed = signal.pvalue, n_resamples, setting.seed
        self.dense_pvalue, self.sparse_pvalue = signal.dense_pvalue, signal.sparse_pvalue
        self._signal, self._encoder, self._setting = signal, encoder, setting

    @cached_property
    def table(self) -> pd.DataFrame:
        """Each predictor's marginal ``statistic`` and ``adjusted_pvalue``, the strongest first.

        The statistic is a standardised score, with the sign that the predictor's coefficient would
        have on its own. For classes or several responses it is their root mean square. The
        p-values are adjusted for the family-wise error rate. Both are marginal: they allow for the
        unpenalised terms, but not for the other predictors.
        """
        return self._rows(self._order)

    @cached_property
    def _order(self) -> Indices:
        # In single precision, so that copies of a column stay in their order
        return np.argsort(-np.abs(self._signal.statistic).astype(np.float32), kind="stable")

    def _rows(self, columns: Indices) -> pd.DataFrame:
        signal = self._signal
        return pd.DataFrame(
            {"statistic": signal.statistic[columns], "adjusted_pvalue": signal.adjusted[columns]},
            index=self._encoder.exog_labels(columns),
        )

    def summary(self, top: int = 10) -> Summary:
        """Report the p-value, what it means, and the leading predictors.

        Parameters
        ----------
        top : int, default 10
            How many predictors to list.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            With ``as_text``, ``as_html``, ``as_latex`` and ``as_csv``.
        """
        leading = self._rows(self._order[: check_integer("top", top, 0)])
        signed = self._encoder.outputs is None
        return summarize_signal(
            self._setting, self._signal, self.n_resamples, leading, signed, self.block_pvalues
        )
