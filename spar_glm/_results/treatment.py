"""The outcome of `treatment_effect`."""

from __future__ import annotations

import pandas as pd

from .._display.inference import Setting
from .._display.tables import ShowsSummary, Summary
from .._display.treatment import Question, summarize_treatment
from .._posterior.treatment import Effect
from .._support import check_number


class TreatmentEffect(ShowsSummary):
    """The average effect of a treatment on the scale of the response, and how sure it is.

    Made by `SPARGLM.treatment_effect`.

    Attributes
    ----------
    estimate : float
        The second level's mean, rate or risk less the first's; for a numeric treatment, the change
        for each unit. With an exposure or an offset, it is for rows of average exposure.
    std_error : float
        Without randomisation, it includes the doubt about how much is confounding.
    pvalue : float
        Two-sided, for no effect. It is below `alpha` exactly if `conf_int` leaves out 0.
    seed : int
        The value of ``rng`` that repeats the estimate.
    """

    def __init__(self, effect: Effect, question: Question, setting: Setting) -> None:
        self.estimate, self.std_error = effect.adjusted.value, effect.adjusted.std_error
        self.pvalue, self.seed = effect.adjusted.pvalue, setting.seed
        self._effect, self._question, self._setting = effect, question, setting

    def conf_int(self, alpha: float = 0.05) -> tuple[float, float]:
        """Give the interval for the effect.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus its level.

        Returns
        -------
        lower, upper : float
        """
        return self._effect.adjusted.interval(check_number("alpha", alpha, "(0, 1)"))

    @property
    def table(self) -> pd.DataFrame:
        """The ``adjusted`` effect, and the ``crude`` one that ignores the penalised predictors.

        It has ``estimate``, ``std_error``, ``pvalue``, and ``lower`` and ``upper`` at 95%.
        """
        return self._table(0.05)

    def _table(self, alpha: float) -> pd.DataFrame:
        both = self._effect.adjusted, self._effect.crude
        rows = [(own.value, own.std_error, own.pvalue, *own.interval(alpha)) for own in both]
        columns = ["estimate", "std_error", "pvalue", "lower", "upper"]
        return pd.DataFrame(rows, ["adjusted", "crude"], columns)

    def summary(self, alpha: float = 0.05) -> Summary:
        """Report the effect beside the crude one, and the assumptions on which it rests.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the level of the intervals.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            With ``as_text``, ``as_html``, ``as_latex`` and ``as_csv``.
        """
        alpha = check_number("alpha", alpha, "(0, 1)")
        return summarize_treatment(
            self._setting, self._question, self._effect, self._table(alpha), alpha
        )
