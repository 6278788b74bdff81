"""The summary of a fit. It reads the fitted model alone, so it outlives the training data."""

from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from .._adaptive import Blend
from .._design import Encoder
from .._display.tables import Fact, Facts, Figures, Summary
from .._display.text import number, shorten
from .._display.wording import score_name, scored_rows
from .._fitted import FittedModel
from .._panel import Panel
from .._responses import Presenter
from .._support import Indices, NotAvailableError, check_flag, check_integer
from .coefficients import exponentiated, largest
from .estimates import n_active, ratio_of
from .notes import grave_notes, other_notes
from .state import State

_LEADING_CANDIDATES = 6
_LONGEST_FORMULA = 30_000  # a spreadsheet's cell holds 32,767 characters
_COEF_COLUMNS = {
    "effect": ("effect", "#.3g"),
    "coef": ("coef", "#.4g"),
    "std_coef": ("std coef", "#.3g"),
    "folds": ("share of folds", ".2f"),
    "share_used": ("used", ".2f"),
    "share_positive": ("pos.", ".2f"),
    "q05": ("q05", "#.3g"),
    "q95": ("q95", "#.3g"),
}
# All candidates of a blend see the same rows and mostly agree, on noise too.
_OF_MEMBERS = ["share_used", "share_positive", "q05", "q95"]
_MAIN_MEASURES = {
    "r2": "R-squared",
    "rmse": "RMSE",
    "auc": "AUC",
    "accuracy": "Accuracy",
    "balanced_accuracy": "Balanced accuracy",
    "sensitivity": "Sensitivity",
    "specificity": "Specificity",
    "concordance": "Concordance",
}


def summary(
    self: State,
    top: int | None = None,
    *,
    exponentiate: bool = False,
    title: str | None = None,
    candidates: bool = False,
) -> Summary:
    """Summarise the model, how well it predicts, and its leading coefficients.

    Parameters
    ----------
    top : int, optional
        List at most this many active predictors, by decreasing standardised size, after the
        intercept and the unpenalised terms. The default is 20, or 5 for each of the first
        ten classes or responses.
    exponentiate : bool, default False
        Show ratios in place of coefficients or effects, as in `coef_table`.
    title : str, optional
    candidates : bool, default False
        After `fit_adaptive`, also list the heaviest candidates with their rows of `tuning`.

    Returns
    -------
    statsmodels.iolib.summary.Summary
        With ``as_text``, ``as_html``, ``as_latex`` and ``as_csv``. Its ``tables`` are the
        model, the coefficients (a table for each class or response), the scores and any
        candidates. Held-out scores and grave notes are shown above the coefficients.
    """
    fitted, presenter, details = self._fitted, self._presenter, self._fitted.details
    ratio, count = ratio_of(presenter, exponentiate), n_active(self)
    check_flag("candidates", candidates)
    if not isinstance(title, str | None):
        raise TypeError(f"title must be text, not {type(title).__name__}.")
    if candidates and not isinstance(details, Blend):
        raise NotAvailableError("Only fit_adaptive has candidates. See `tuning` for this fit.")
    title = "SPAR Generalized Linear Model Results" if title is None else title
    labels = list(presenter.panels().values())[: 10 if top is None else None]
    usual = count if isinstance(details, Panel) else presenter.n_listed
    top = min(usual if top is None else check_integer("top", top, 0), count)
    tables = [
        Facts(title, *_facts(fitted, self._encoder, self._distribution.name, count)),
        *(_coefficients(self, k, label, top, ratio) for k, label in enumerate(labels)),
        scores := _scores(fitted, presenter, len(labels)),
        *([_candidates(details)] if candidates and isinstance(details, Blend) else []),
    ]
    grave = grave_notes(fitted, presenter)
    notes = grave + other_notes(fitted, presenter, top, len(labels), count, bool(ratio))
    leading = None if fitted.validation.scored_on == "training" else scores
    return Summary(tables, notes, leading, len(grave))


def _facts(fitted: FittedModel, encoder: Encoder, family: str, n_active: int) -> list[list[Fact]]:
    """The facts on the left, on the right and across both, without those that say nothing."""
    provenance, validation, details = fitted.provenance, fitted.validation, fitted.details
    own_left, own_right = details.facts(fitted.predictor.choice)
    step, cutoff = fitted.predictor.recalibration, fitted.predictor.cutoff
    aim = f", {cutoff.aim} {cutoff.wanted:g}" if cutoff and not cutoff.is_given else ""
    given = ["offset"] * encoder.has_offset + ["exposure"] * encoder.has_exposure
    how = ["forward in time"] * validation.forward
    how += [f"by {validation.n_groups:,} groups"] if validation.n_groups else []
    folds = ", ".join(how) or "no groups given"
    known = validation.n_folds and validation.n_groups is not None
    left = {
        "Dep. Variable": str(encoder.endog_name),
        "Success": encoder.success,
        "Family (link)": family,
        "Method": details.method + details.variant,
        **own_left,
        "Recalibrated": step and f"on {step.n_rows:,} rows" + ", with a slope" * step.has_slope,
        "Cut-off": cutoff and f"{cutoff.probability:.3g}{aim}",
        "Fitted with": ", ".join(given) or None,
        "Folds": f"{validation.n_folds:,}, {folds}" if known else None,
    }
    right = {
        "No. Observations": provenance.nobs,
        "Rows dropped": provenance.n_dropped or None,
        "Values filled": provenance.n_filled or None,
        "Rows with a copy": validation.n_replicates or None,
        "No. Events": provenance.n_events or None,
        "No. Strata": len(encoder.strata or ()) or None,
        "No. Predictors": encoder.n_exog,
        "Active predictors": n_active,
        **own_right,
        "Transform": "snv" if encoder.snv else provenance.transform,
        "Layer": encoder.layer,
        "Winsorize": provenance.winsorize,
        "Converged": "yes" if provenance.converged else "NO",
        "Seed": number(provenance.seed, "d"),
    }
    across = {"Formula": encoder.formula and shorten(encoder.formula, _LONGEST_FORMULA)}
    if blocks := encoder.blocks:
        shown = list(map("{} ({:,})".format, blocks.names, blocks.sizes))
        while len(shown) > 1 and len(", ".join(shown)) > _LONGEST_FORMULA:
            shown.pop()
        rest = f" and {len(blocks) - len(shown):,} more" * (len(shown) < len(blocks))
        across["Blocks"] = shorten(", ".join(shown), _LONGEST_FORMULA) + rest
    return [_shown(facts) for facts in (left, right, across)]


def _shown(facts: Mapping[str, Any]) -> list[Fact]:
    def text(value: Any) -> str:
        style = "," if isinstance(value, Integral) else ".4g"
        return value if isinstance(value, str) else number(value, style)

    return [(f"{label}:", text(value)) for label, value in facts.items() if value is not None]


def _listed(results: State, output: int, top: int) -> tuple[pd.DataFrame, Indices]:
    """An output's unpenalised terms and leading predictors, with the columns of the latter."""
    own, panel = results._coefficients, results._fitted.details
    if results._predictor.nonlinear:
        slopes = np.r_[np.nan, (own.slopes() * results._distribution.units)[output]]
        terms, names = own.terms(columns := largest(np.abs(slopes[own.first :]), top))
        return pd.DataFrame({"effect": slopes[terms]}, names)[terms > 0], columns
    if not isinstance(panel, Panel):
        return own.table(output, *own.terms(columns := own.leading(top, output))), columns
    first = results._encoder.exog.first_columns()[own.members.index]
    entry = (first[:, None] == panel.predictors).argmax(axis=1)
    order = np.argsort(entry, kind="stable")[:top]
    columns = np.r_[own.members.index[order], own.implied][:top]
    table, folds = own.table(output, *own.terms(columns)), panel.share_of_folds[entry[order]]
    padding = len(own.unpenalized), len(columns) - len(order)
    return table.assign(folds=np.pad(folds, padding, constant_values=np.nan)), columns


def _coefficients(results: State, output: int, label: Any, top: int, ratio: str | None) -> Figures:
    (values, listed), headers = _listed(results, output, top), {}
    if ratio:
        values = exponentiated(values)
        headers = {"coef": ratio, "std_coef": "per SD", "effect": f"{ratio} per SD"}
    columns = {
        headers.get(name, header): ["" if np.isnan(v) else number(v, style) for v in values[name]]
        for name, (header, style) in _COEF_COLUMNS.items()
        if name in values and (results._fitted.details.shows_members or name not in _OF_MEMBERS)
    }
    if (blocks := results._encoder.blocks) and len(values):
        columns["block"] = [""] * (len(values) - len(listed)) + list(blocks.labels(listed))
    heading = "" if label is None else str(label)
    return Figures([heading, *columns], list(values.index), list(columns.values()))


def _scores(fitted: FittedModel, presenter: Presenter, n_outputs: int) -> Figures:
    """The main held-out measures, then the score that the fit was tuned by and its training fit."""
    rows: list[tuple[str, list[str]]] = []
    validation, provenance, of_blend = fitted.validation, fitted.provenance, []
    if found := validation.performance:
        labels = presenter.panels() if found.output.any() else None
        for k in np.flatnonzero(found.output < n_outputs):
            # Each of several responses gets one row.
            if (measure := found.measure[k]) in (["r2"] if labels else _MAIN_MEASURES):
                name = _MAIN_MEASURES[measure] + (
                    f" of {labels[found.output[k]]}" if labels else ""
                )
                figures = _with_error(found.model[k], found.std_error[k], found.null_model[k])
                rows.append((f"{name}, {scored_rows(validation)}", figures))
                if validation.teacher and k < len(validation.teacher.model):
                    of_blend.append(number(validation.teacher.model[k], "#.4g"))
    deviances = [number(provenance.deviance, "#.5g"), "", number(provenance.null_deviance, "#.5g")]
    own = _with_error(validation.score, validation.std_error, validation.null_score)
    last = [(score_name(validation), own), ("Deviance (sum), training fit", deviances)]
    rows += last[::-1] if validation.scored_on == "training" else last
    names, cells = zip(*rows, strict=True)
    columns = dict(zip(["model", "std err", "null model"], zip(*cells, strict=True), strict=True))
    if validation.scored_on != "folds":
        del columns["std err"]
    if isinstance(panel := fitted.details, Panel) and len(of_blend) == len(rows) - 2:
        columns["full blend"] = (*of_blend, number(panel.blend_score, "#.4g"), "")
    return Figures(["", *columns], names, list(columns.values()))


def _with_error(value: float, std_error: float, null: float) -> list[str]:
    return [number(value, "#.4g"), number(std_error, "#.3g"), number(null, "#.4g")]


def _candidates(blend: Blend) -> Figures:
    leading = blend.by_weight[:_LEADING_CANDIDATES]
    leading = leading[blend.weight[leading] > 0]
    columns = {
        "fit to training": [number(blend.deviance_ratio[k], ".1%") for k in leading],
        "CV deviance": [number(blend.score[k], "#.4g") for k in leading],
        "weight": [number(blend.weight[k], ".3f") for k in leading],
        "row": [number(int(k), "d") for k in leading],
    }
    names = [f"{rank}. {blend.name[k]}" for rank, k in enumerate(leading, 1)]
    header = f"{len(leading)} of {len(blend.kind)} candidates"
    return Figures([header, *columns], names, list(columns.values()))
