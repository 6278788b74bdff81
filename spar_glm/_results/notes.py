"""The notes under a summary: first what could make it wrong, then how to read it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from .._design import Encoder
from .._display.wording import competing_note, measure_name, replicates_note
from .._fitted import AnnotationEffect, FittedModel, Recalibration, Validation
from .._matrix import MANY_HEAVY_TAILED
from .._panel import Panel
from .._responses import Presenter
from .._support import name_some, norms, quote

_LEAST_COMPARED, _LEAST_AGREEMENT = 10, 2 / 3
# A held-out dispersion includes the model's own error, so one somewhat above 1 is to be expected.
_GROSS_DISPERSION = 3


def grave_notes(fitted: FittedModel, presenter: Presenter) -> list[str]:
    """The notes that can make the whole summary wrong, the gravest first."""
    step = fitted.predictor.recalibration
    notes = [*fitted.validation.caveats, _recalibration_note(step, presenter) if step else ""]
    notes += [*_verdicts(fitted.validation, presenter), *_faults(fitted, presenter)]
    return [note for note in notes if note]


def other_notes(
    fitted: FittedModel,
    presenter: Presenter,
    shown: int,
    n_outputs: int,
    n_active: int,
    ratios: bool,
) -> list[str]:
    """Advice, and how to read the tables. `shown` predictors are listed for `n_outputs` outputs."""
    validation, details, encoder = fitted.validation, fitted.details, presenter.encoder
    listed = "No penalised predictor is active."
    if n_active:
        listed = f"Shown: {shown:,} of {n_active:,} active predictors"
        listed += f"{presenter.shown_for(n_outputs)}, {details.order}."
    doubted = validation.scored_on != "training" and any(_verdicts(validation, presenter))
    notes = [
        replicates_note(validation.n_replicates) if validation.n_replicates else "",
        details.advice(),
        _tails_note(fitted),
        competing_note(encoder.endog_name) if encoder.response.causes else "",
        "" if doubted or not shown else _seed_note(fitted, shown, n_active),
        _unpenalized_note(encoder),
        _annotations_note(fitted.provenance.annotations),
        _coefficient_note(fitted, "" if ratios else presenter.coefficient_note, listed),
        _score_note(fitted, presenter),
        details.method_note(validation),
        " ".join([*details.structure_notes(), *_structure_notes(encoder)]),
    ]
    return [note for note in notes if note]


def _recalibration_note(step: Recalibration, presenter: Presenter) -> str:
    what = presenter.level
    if presenter.has_intercept and len(step.intercept) == 1 and not step.has_slope:
        what += f" (moved by {step.intercept[0]:+.3g})"
    ends = " to ".join(dict.fromkeys(f"{end(step.slope):.3g}" for end in (min, max)))
    slope = f", and all coefficients were multiplied by {ends}" if step.has_slope else ""
    intervals = "" if presenter.no_intervals else " Prediction intervals come from those rows."
    return (
        f"Recalibrated on {step.n_rows:,} rows, which gave a new {what}{slope}.{intervals} The "
        "scores above are those of the fit before that; use performance() on further rows."
    )


def _verdicts(validation: Validation, presenter: Presenter) -> Iterator[str]:
    """Doubts of the gain over the null model, from the figures of `performance()`."""
    if validation.scored_on == "training":
        yield (
            "No rows were held out: it was tuned and scored on the training rows. "
            + (not validation.caveats) * "With folds, as in fit(cv=5), it gets a held-out score."
        )
        return
    score = f"the {'out-of-fold' if validation.scored_on == 'folds' else 'validation'} score"
    noise = "The listed predictors may be noise. model.test_signal() tests for a signal."
    found, worse = validation.performance, validation.score >= validation.null_score
    if found is None:
        yield f"{score.capitalize()} is no better than the null model's. {noise}" if worse else ""
        return
    labels, gains = presenter.panels(), [found.gains(k) for k in np.unique(found.output).tolist()]
    best = np.max(gains, axis=1)
    if validation.forward:  # to follow a series that wanders is enough to beat its mean
        best = np.fmin(best, [found.gain_on_guessing(k) for k in range(len(best))])
    clear = best > found.clear_gain(len(gains[0]))
    # A gain of two standard errors shows in performance(), so the summary must not deny it.
    for doubted, claim in (
        (best <= 2, "is no better than the null model's, allowing for chance"),
        (
            (best > 2) & ~clear,
            f"beats the null model's by at most {best[~clear].max(initial=0):.1f} "
            "standard errors, which chance can give",
        ),
    ):
        names = [labels[k] for k in np.flatnonzero(doubted).tolist()]
        if names and len(best) == 1:
            yield f"{score.capitalize()} {claim}. {noise}"
        elif names:
            yield f"For {name_some(names)}, {score} {claim}. {noise}"
    if worse and clear.all():
        yield (
            f"The {measure_name(validation).lower()} is not below the null model's, although "
            "another measure shows a gain. A few predictions may be far off, or too sure."
        )


def _faults(fitted: FittedModel, presenter: Presenter) -> Iterator[str]:
    validation = fitted.validation
    if not fitted.provenance.converged:
        yield f"Some GLM fits did not converge. {presenter.convergence_advice}"
    yield fitted.details.grave_note()
    if count := validation.n_extrapolated:
        yield (
            f"{count:,} of the held-out predictions were extrapolations, from values far outside "
            "the training rows. Look for wild values or skewed predictors."
        )
    dispersion = np.zeros(1) if validation.dispersion is None else validation.dispersion
    gross = np.flatnonzero(dispersion > _GROSS_DISPERSION).tolist()
    if gross and (remedy := presenter.dispersion_remedy()):
        labels, rough = presenter.panels(), validation.scored_on == "training"
        which = f" of {name_some([labels[k] for k in gross])}" if len(dispersion) > 1 else ""
        size = f"{'up to ' * (len(gross) > 1)}{'about ' * rough}{dispersion[gross].max():.3g}"
        yield (
            f"Overdispersion{which}: {'left' if rough else 'held'}-out rows vary {size} times as "
            f"much around their predictions as the family allows. {remedy}"
        )


def _tails_note(fitted: FittedModel) -> str:
    share = fitted.provenance.heavy_tailed or 0
    tried = fitted.predictor.nonlinear or isinstance(fitted.details, Panel)
    if share <= MANY_HEAVY_TAILED or fitted.provenance.transform or tried:
        return ""
    return (
        f'{share:.0%} of the predictors have heavy tails. transform="rank" often predicts such '
        "data better."
    )


def _seed_note(fitted: FittedModel, shown: int, n_active: int) -> str:
    top = min(max(shown, _LEAST_COMPARED), n_active)
    shared = top if fitted.predictor.nonlinear else _shared_by_halves(fitted, top)
    if shared >= _LEAST_AGREEMENT * top:
        return ""
    remedy = "Raise n_models, or use" if fitted.details.shows_members else "Use"
    return (
        f"The list depends on the seed: two halves of the members share {shared} of their top "
        f"{top} predictors. {remedy} model.stability() to select."
    )


def _annotations_note(found: Sequence[AnnotationEffect]) -> str:
    if not found:
        return ""
    least = -ndtri(0.025 / len(found))
    clear = [own for own in found if abs(own.effect) > least * own.std_error]
    if not clear:
        return f"No annotation clearly mattered, of {len(found):,}. See annotation_effects."
    shown = [
        f"{'the size of ' * own.of_size}{quote(own.name)} ({own.effect:+.2f})"
        for own in sorted(clear, key=lambda own: -abs(own.effect) / own.std_error)[:5]
    ]
    return (
        f"Of {len(found):,} annotations, {len(clear):,} clearly mattered: {', '.join(shown)}. A "
        "positive effect on the log prior variance means that such predictors are shrunk less."
    )


def _unpenalized_note(encoder: Encoder) -> str:
    if not len(names := encoder.unpenalized_names):
        return ""
    return (
        f"Unpenalised: {name_some(names)}. Such terms are not free of confounding, since the "
        "other predictors are shrunk. For an effect, use model.treatment_effect()."
    )


def _coefficient_note(fitted: FittedModel, meaning: str, which: str) -> str:
    if fitted.predictor.nonlinear:
        return (
            f"{which} effect: the average change in the linear predictor for one standard "
            "deviation (of the normal score, in fits on ranks). plot_effect() shows its shape."
        )
    note = f"{which} {fitted.details.coefficient_note}"
    if fitted.provenance.transform:
        note += " Coefficients of continuous penalised predictors are per unit of normal score."
    if meaning:
        note += f" {meaning}"
    if fitted.predictor.choice.average == "response":
        note += " Predictions average the members' means, so they do not follow from coef."
    return note


def _score_note(fitted: FittedModel, presenter: Presenter) -> str:
    note = fitted.details.score_note(validation := fitted.validation)
    if validation.forward and validation.scored_on == "folds":
        note = (
            "Each period was predicted by a whole fit on the rows before it. If the periods differ "
            "in level, R-squared and AUC compare rows only within each."
        )
    if validation.optimistic:
        note += " It is optimistic: draws that are given or reused may have seen the held-out rows."
    if len(presenter.encoder.unpenalized_names) and validation.scored_on != "training":
        note += " For the held-out scores, the null model includes the unpenalised terms."
    if presenter.encoder.strata:
        note += (
            " Each stratum has its own baseline hazard, and only rows of one stratum are compared."
        )
    if presenter.encoder.response.partial:
        note += " Each response is scored on the rows that have it."
    if presenter.score_note:
        note += f" {presenter.score_note}"
    if presenter.distribution.learns:
        note += " alpha comes from left-out rows, so it includes the model's own error."
    if np.isnan(fitted.provenance.deviance):
        note += " n/a: not known for a choice that was made without the training data."
    return note.strip()


def _structure_notes(encoder: Encoder) -> Iterator[str]:
    if encoder.blocks and len(encoder.blocks) > 1:
        yield ("To tell which block matters, use model.compare_blocks(), not these effects.")
    if encoder.snv:
        yield ("Coefficients and effects are those of the standard normal variate.")
    if encoder.not_normalised is not None and len(encoder.not_normalised):
        names = name_some(encoder.exog_labels(encoder.not_normalised))
        yield (f"{names} are no part of a spectrum, and were not normalised.")


def _shared_by_halves(fitted: FittedModel, top: int) -> int:
    """How many of their `top` predictors two halves of the members share.

    Each candidate's members are halved, and one that has a single member is in both halves.
    """
    members, aggregate = fitted.predictor.members, fitted.predictor.choice.aggregate
    owner = fitted.details.candidates_of(len(members))
    if np.bincount(owner).max() < 2:
        return top
    weights, leaders = members.output_weights, []
    for parity in (0, 1):
        kept = (np.arange(len(members)) % 2 == parity) | (np.bincount(owner)[owner] == 1)
        size, kept_size = np.bincount(owner)[owner], np.bincount(owner, kept)[owner]
        half = replace(members, weights=weights * size / np.maximum(kept_size, 1))
        mean = half.take(np.flatnonzero(kept)).combined(aggregate)
        leaders.append(mean.slots[np.argsort(-norms(mean.coef), kind="stable")[:top]])
    return len(np.intersect1d(leaders[0], leaders[1]))
