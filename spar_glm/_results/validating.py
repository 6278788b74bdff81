"""The scores of held-out rows: those of the folds, or a second cohort."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from .._design.frames.columns import factorize
from .._display.canvas import Axes, Figure
from .._display.forest import Forest, draw_forests
from .._display.wording import scored_rows
from .._fitted import Assessment
from .._responses import MOST_PANELS
from .._scores import Performance
from .._support import Mask, NotAvailableError, check_choice, numerics, warn
from .cohort import Cohort
from .deciding import classified
from .state import State

# By default a forest plot shows, of each of these, the first that the response has.
_DRAWN = [
    ("auc", "r2", "concordance", "accuracy"),
    ("calibration_intercept", "bias", "calibration_slope"),
    ("sensitivity",),
    ("specificity",),
]


def performance(
    self: State, data: Any = None, *, by: Any = None, times: Any = None, groups: Any = None
) -> pd.DataFrame:
    """Tabulate how well the model predicts rows that it has not seen, beside the null model.

    Nothing is tuned or refitted on these rows. The null model has the intercept, the offset
    and the unpenalised terms, as they were fitted to the training rows.

    Parameters
    ----------
    data : DataFrame or tuple, optional
        A second cohort, in any form that ``fit(validation=...)`` takes: a frame that includes
        the response, or ``(endog, exog)``. The default is the out-of-fold rows, or the
        validation data of `SPARGLM.fit`.
    by : str or array_like, optional
        Score each level by itself, such as each centre or sex: a column, which need not be a
        predictor, or a label for each row. Without `data`, that needs the training rows, and a
        level's rows were predicted by fits that saw others of that level. To score each centre as
        a new one, also give it to the fit as ``groups``.
    times : float or array_like, optional
        For survival, also judge the predicted probabilities at these times. Without `data`,
        that needs the training rows.
    groups : str or array_like, optional
        The groups of the rows of `data`, for the standard errors. The default is the column
        that the fit was grouped by.

    Returns
    -------
    DataFrame
        The columns are ``model``, its ``std_error``, ``null_model``, their ``difference`` and
        its paired ``diff_std_error``. A measure that the rows do not define is NaN. A column
        ``optimistic`` is added if the fit has seen the rows. Results that no longer hold
        their training rows recognise only the whole set of them. With `by`, the index is (level,
        measure), and a column ``nobs`` counts each level's rows. The measures are:

        - for numbers, ``r2``, ``rmse``, ``mae``, ``bias`` (predicted minus observed),
          ``calibration_slope``, ``correlation`` and ``coverage_90`` (of the 90% prediction
          intervals), under each response if there are several;
        - for successes in trials, also ``log_score``, the mean of minus their log probability;
        - for classes, ``accuracy``, ``balanced_accuracy``, ``brier``, ``log_loss`` and
          ``calibration_slope``; for two, also ``auc`` and ``calibration_intercept``;
        - after `with_cutoff`, ``sensitivity``, ``specificity``, ``ppv`` and ``npv``, where the null
          model has a cut-off of its own for the same aim;
        - for survival, ``concordance`` and ``calibration_slope``; and for each time t,
          ``brier@t``, ``auc@t`` and ``observed_expected@t``.

    Raises
    ------
    ValueError
        If there is no `data` and no rows were held out.
    """
    return _tables(self, data, by, times, groups, whole=by is None)[-1]


def plot_performance(
    self: State,
    data: Any = None,
    *,
    by: Any = None,
    measures: str | Sequence[str] | None = None,
    times: Any = None,
    groups: Any = None,
    output: Any = None,
    ax: Axes | None = None,
) -> Figure:
    """Draw `performance` as a forest plot: each level and all rows, with 95% intervals.

    Parameters
    ----------
    data, by, times, groups
        As for `performance`.
    measures : str or list of str, optional
        Those that get a panel. The default is the leading measure, one of calibration, after
        `with_cutoff` the sensitivity and the specificity, and with `times` the ``auc@t``.
    output : label or list of labels, optional
        Which of several responses to draw. By default each has its panels, up to twelve.
    ax : matplotlib.axes.Axes, optional
        By default a new figure is made. Several panels take the place of `ax`.

    Returns
    -------
    matplotlib.figure.Figure
    """
    whole, *levels = _tables(self, data, by, times, groups, whole=True)
    several, known = whole.index.nlevels > 1, list(whole.index.unique("measure"))
    if output is not None and not several:
        raise ValueError("output chooses among several responses, and this fit has one.")
    if measures is None:
        measures = [own[0] for names in _DRAWN if (own := [k for k in names if k in known])]
        measures += [name for name in known if name.startswith("auc@")]
    names: Any = list(measures) if pd.api.types.is_list_like(measures) else [measures]
    for name in names or [None]:
        check_choice("measures", name, known)
    forests = []
    for response in self._presenter.panels(output, MOST_PANELS).values() if several else [None]:
        for name in names:
            key = (response, name) if several else name
            each = levels[0].xs(key, level=[1, 2] if several else 1) if levels else None
            each = None if each is None else each.reindex(levels[0].index.unique(0))
            forests.append(Forest(response, name, whole.iloc[list(whole.index).index(key)], each))
    source = "new rows" if data is not None else scored_rows(self._validation)
    source += " (optimistic)" * (data is not None and "optimistic" in whole)
    return draw_forests(forests, len(names), source, ax)


def _tables(
    results: State, data: Any, by: Any, times: Any, groups: Any, whole: bool
) -> list[pd.DataFrame]:
    """The table of all rows if the `whole` is wanted, then any of the levels `by`."""
    presenter, stored = results._presenter, results._validation.performance
    times = presenter.checked_times(times)
    if data is None:
        _check_held_out(results, by, groups)
    if data is None and stored and times is None and by is None:
        _warn_if_outdated(results, stored)
        return [_table(results, stored, results._validation.optimistic)]
    if data is None:
        assessment = held_out(results, f"performance({'times' if by is None else 'by'}=...)", True)
        labels = None if by is None else results._design.vector(by, "by")
    else:
        labels = None if by is None else results._encoder.validation_vector(data, by, "by")
        cohort = Cohort(results, data, groups=groups)
        assessment = cohort.assessment()
        labels = None if labels is None else labels[cohort.new.data.positions][cohort.kept]
    assessment = replace(assessment, distributions=cache(assessment.distributions))

    def table(rows: Mask | None) -> pd.DataFrame:
        with numerics():
            return _table(results, presenter.assess(assessment, times, rows), assessment.optimistic)

    tables = [table(None)] if whole else []
    if labels is not None:
        levels = _levels(labels, assessment)
        parts = [table(rows).assign(nobs=rows.sum()) for rows in levels.values()]
        own = pd.Index(list(levels), name="level", tupleize_cols=False)
        inner = parts[0].index.append([part.index for part in parts[1:]])
        outer = np.repeat(np.arange(len(own)), [len(part) for part in parts])
        tables.append(pd.concat(parts).set_axis(_index(own, outer, inner)))
    return tables


def _index(levels: pd.Index, codes: Any, inner: pd.Index) -> pd.MultiIndex:
    """Levels above the measures, all in their own order, so that pandas need not sort them."""
    found = [pd.factorize(inner.get_level_values(k)) for k in range(inner.nlevels)]
    names, codes = [levels.name, *inner.names], [codes, *(own for own, _ in found)]
    return pd.MultiIndex([levels, *(own for _, own in found)], codes, names=names)


def _levels(labels: Any, assessment: Assessment) -> dict[Any, Mask]:
    """The held-out rows of each level."""
    tested, (codes, levels) = np.unique(assessment.scorer.tested), factorize(labels, "by")
    codes[np.setdiff1d(np.arange(len(codes)), tested)] = -2
    found, missing = np.unique(codes[codes >= 0]).tolist(), np.sum(codes == -1)
    if not 0 < len(found) <= max(len(tested) / 2, 1):
        raise ValueError(
            f"by has {len(found)} levels in {len(tested)} rows, and each level needs rows to be "
            "scored on. Name a column such as the centre, or group numbers with pandas.cut."
        )
    if missing:
        warn(f"by is missing in {missing} of {len(tested)} rows, which are in no level.")
    return {levels[k]: codes == k for k in found}


def _check_held_out(results: State, by: Any, groups: Any) -> None:
    """Refuse what the rows that the fit held out cannot give."""
    if groups is not None:
        raise ValueError(
            "groups describes the rows of data. For out-of-fold scores, give groups to the "
            "fit, so that the folds keep them together too."
        )
    if results._validation.performance is None:
        usual = "it held none out. Pass a second cohort as data, or use folds, as in fit(cv=5)."
        reason = results._why_no("performance", usual)
        raise NotAvailableError(f"performance() needs rows that the fit has not seen, and {reason}")
    if by is not None and results._validation.scored_on == "validation":
        raise NotAvailableError(
            "This fit is scored on validation data, of which it keeps no labels. For by=, pass "
            "those rows as data."
        )


def _warn_if_outdated(results: State, stored: Performance) -> None:
    if results._predictor.recalibration:
        warn("These are the scores before the recalibration. Pass other rows as data.")
    elif results._predictor.cutoff and "sensitivity" not in stored.measure:
        warn(
            "The cut-off was set without the training rows, so its out-of-fold sensitivity and "
            "accuracy are not known. Pass a second cohort as data, or set it before saving."
        )


def _table(results: State, found: Performance, optimistic: bool) -> pd.DataFrame:
    columns = {
        "model": found.model,
        "std_error": found.std_error,
        "null_model": found.null_model,
        "difference": found.model - found.null_model,
        "diff_std_error": found.difference_std_error,
    }
    table = pd.DataFrame(columns, results._presenter.measure_labels(found), copy=True)
    return table.assign(optimistic=True) if optimistic else table


def held_out(results: State, wanted: str, reported: bool) -> Assessment:
    """The predictions of the folds, or of any validation data if those are to be `reported`."""
    training = results._rows(wanted, "Pass a second cohort as data")
    training = training.reported if reported else training
    with numerics():
        if cutoff := results._predictor.cutoff:
            return classified(results, training, cutoff)
        return training.assessment(bool(results._validation.conformal and training.scorer.n_folds))
