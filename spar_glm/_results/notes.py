"""The notes under a summary: first what could make it wrong, then how to read it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from .._design import Encoder
from .._display.wording import competing_note, measure_name, replicates_note
from .._fitted import Recalibration, Record
from .._responses import Presenter
from .._support import name_some, norms

_LEAST_COMPARED, _LEAST_AGREEMENT = 10, 2 / 3
_HEAVY_TAILED = 0.25
# A held-out dispersion includes the model's own error, so one somewhat above 1 is to be expected.
_GROSS_DISPERSION = 3


def grave_notes(record: Record, presenter: Presenter) -> list[str]:
    """The notes that can make the whole summary wrong, the gravest first."""
    notes = list(record.validation.caveats)
    notes += [_recalibration_note(record.recalibration, presenter) if record.recalibration else ""]
    notes += [*_verdicts(record, presenter), *_faults(record, presenter)]
    return [note for note in notes if note]


def other_notes(
    record: Record, presenter: Presenter, shown: int, n_outputs: int, n_active: int, ratios: bool
) -> list[str]:
    """Advice, and how to read the tables. `shown` predictors are listed for `n_outputs` outputs."""
    listed = "No penalised predictor is active."
    if n_active:
        listed = f"Shown: {shown:,} of {n_active:,} active predictors"
        order = "in their order of entry" if record.panel else "by standardised size"
        listed += f"{presenter.shown_for(n_outputs)}, {order}."
    doubted = record.validation.scored_on != "training" and any(_verdicts(record, presenter))
    notes = [
        replicates_note(count) if (count := record.validation.n_replicates) else "",
        *_advice(record),
        competing_note(presenter.encoder.endog_name) if presenter.encoder.response.causes else "",
        "" if doubted or not shown else _seed_note(record, shown, n_active),
        _unpenalized_note(presenter.encoder),
        _coefficient_note(record, "" if ratios else presenter.coefficient_note, listed),
        _score_note(record, presenter),
        _blend_note(record),
        _structure_note(record, presenter.encoder),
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


def _verdicts(record: Record, presenter: Presenter) -> Iterator[str]:
    """Doubts of the gain over the null model, from the figures of `performance()`."""
    if record.validation.scored_on == "training":
        yield (
            "No rows were held out: it was tuned and scored on the training rows. "
            + (not record.validation.caveats)
            * "With folds, as in fit(cv=5), it gets a held-out score."
        )
        return
    score = f"the {'out-of-fold' if record.validation.scored_on == 'folds' else 'validation'} score"
    noise = "The listed predictors may be noise. model.test_signal() tests for a signal."
    found, worse = (
        record.validation.performance,
        record.validation.score >= record.validation.null_score,
    )
    if found is None:
        yield f"{score.capitalize()} is no better than the null model's. {noise}" if worse else ""
        return
    labels, gains = presenter.panels(), [found.gains(k) for k in np.unique(found.output).tolist()]
    best = np.max(gains, axis=1)
    if record.validation.forward:  # to follow a series that wanders is enough to beat its mean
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
            f"The {measure_name(record).lower()} is not below the null model's, although another "
            "measure shows a gain. A few predictions may be far off, or too sure."
        )


def _faults(record: Record, presenter: Presenter) -> Iterator[str]:
    if not record.converged:
        yield f"Some GLM fits did not converge. {presenter.convergence_advice}"
    if record.overfits:
        yield (
            "The screening fit overfits: its approximate leave-one-out deviance is "
            f"{record.leave_one_out_ratio:.3g} times the null model's. Use fit_adaptive()."
        )
    if count := record.validation.n_extrapolated:
        yield (
            f"{count:,} of the held-out predictions were extrapolations, from values far outside "
            "the training rows. Look for wild values or skewed predictors."
        )
    dispersion = (
        np.zeros(1) if record.validation.dispersion is None else record.validation.dispersion
    )
    gross = np.flatnonzero(dispersion > _GROSS_DISPERSION).tolist()
    if gross and (remedy := presenter.dispersion_remedy()):
        labels, rough = presenter.panels(), record.validation.scored_on == "training"
        which = f" of {name_some([labels[k] for k in gross])}" if len(dispersion) > 1 else ""
        size = f"{'up to ' * (len(gross) > 1)}{'about ' * rough}{dispersion[gross].max():.3g}"
        yield (
            f"Overdispersion{which}: {'left' if rough else 'held'}-out rows vary {size} times as "
            f"much around their predictions as the family allows. {remedy}"
        )


def _advice(record: Record) -> Iterator[str]:
    if record.guarded_ratio is not None:
        ratio = record.leave_one_out_ratio or 0
        doubt = ", and for a nearly singular fit that can be half the truth" if ratio <= 1 else ""
        yield (
            "The paper's deviance ratio would overfit here: its approximate leave-one-out deviance "
            f"is {ratio:.3g} times the null model's{doubt}. So the guard backed off "
            "to the penalty that predicts left-out rows best, and shrank the default members to "
            f"the {record.guarded_ratio:.0%} of the deviance that it explains there. "
            "fit_adaptive() is usually more accurate."
        )
    if (record.heavy_tailed or 0) > _HEAVY_TAILED and not (record.transform or record.nonlinear):
        yield (
            f'{record.heavy_tailed:.0%} of the predictors have heavy tails. transform="rank" often '
            "predicts such data better."
        )


def _seed_note(record: Record, shown: int, n_active: int) -> str:
    if record.nonlinear:
        return ""
    top = min(max(shown, _LEAST_COMPARED), n_active)
    shared = _shared_by_halves(record, top)
    if shared is None or shared >= _LEAST_AGREEMENT * top:
        return ""
    remedy = "Use" if record.blend else "Raise n_models, or use"
    return (
        f"The list depends on the seed: two halves of the members share {shared} of their top "
        f"{top} predictors. {remedy} model.stability() to select."
    )


def _unpenalized_note(encoder: Encoder) -> str:
    if not len(names := encoder.unpenalized_names):
        return ""
    return (
        f"Unpenalised: {name_some(names)}. Such terms are not free of confounding: the other "
        "predictors are shrunk, so they adjust for it only in part."
    )


def _coefficient_note(record: Record, meaning: str, which: str) -> str:
    if record.nonlinear:
        return (
            f"{which} effect: the average change in the linear predictor for one standard "
            "deviation (of the normal score, in fits on ranks). plot_effect() shows its shape."
        )
    note = (
        f"{which} used, pos.: the share of members with a non-zero, a positive coefficient. "
        "q05, q95: their quantiles. This spread is not a standard error."
    )
    if record.blend:
        note = (
            f"{which} The coefficients are shrunk, and noise gets some too, so a place in this "
            "list is no evidence. model.stability() selects predictors."
        )
    if record.panel:
        note = (
            f"{which} share of folds: how often the selection on a fold's own rows chose it too. "
            "A low share often means that it has stand-ins; alternatives() names them."
        )
    if record.transform:
        note += " Coefficients of continuous penalised predictors are per unit of normal score."
    if meaning:
        note += f" {meaning}"
    if record.choice.average == "response":
        note += " Predictions average the members' means, so they do not follow from coef."
    return note


def _score_note(record: Record, presenter: Presenter) -> str:
    grid, validation = record.grid, record.validation
    tuned = grid is not None and len(grid.score) > 1 and grid.scored_on == validation.scored_on
    if validation.forward and validation.scored_on == "folds":
        note = (
            "Each period was predicted by a whole fit on the rows before it. If the periods differ "
            "in level, R-squared and AUC compare rows only within each."
        )
    elif record.blend:
        note = "The cross-validated score uses weights fitted without each held-out fold."
    elif record.panel:
        note = (
            "Each fold repeated the blend, the selection and the refit without its own rows. "
            "full blend: the non-linear fit on all predictors, on the same folds."
        )
        if record.panel.asked is None:
            note += " These scores also chose the size, which flatters them a little."
    elif validation.scored_on == "validation":
        use = "also used for tuning, which flatters it" if tuned else "not used for tuning"
        note = f"The validation score was {use}."
    else:
        note = "The cross-validated score was also used for tuning, which flatters it."
        note *= tuned and validation.scored_on == "folds"
    if record.validation.optimistic:
        note += " It is optimistic: draws that are given or reused may have seen the held-out rows."
    if "FixedScreening" in record.components.get("screening", "") and validation.n_folds:
        note += " It holds only if the fixed screening did not come from these responses."
    if len(presenter.encoder.unpenalized_names) and record.validation.scored_on != "training":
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
    if np.isnan(record.deviance):
        note += " n/a: not known for a choice that was made without the training data."
    return note.strip()


def _blend_note(record: Record) -> str:
    if not (blend := record.blend):
        return ""
    note = "fit_adaptive is this package's extension, not the paper's method."
    if record.nonlinear:
        words = {"linear": "linear fits", "ranks": "fits on ranks", "kernel": "kernels"}
        words["snv"] = "fits on the standard normal variate"
        views = np.array(blend.view)
        shares = {words[view]: blend.weight[views == view].sum() for view in words if view in views}
        order = sorted(shares, key=shares.__getitem__, reverse=True)
        note += f" Its weight is on {', '.join(f'{w} ({shares[w]:.0%})' for w in order)}."
    if blend.linear_score and not record.validation.forward:
        change = record.validation.score / blend.linear_score - 1
        side = f"{abs(change):.0%} {'better' if change < 0 else 'worse'} than"
        note += (
            f" Its out-of-fold deviance is {side if abs(change) >= 0.005 else 'about the same as'} "
            f"the linear blend's, {blend.linear_score:.4g}."
        )
    return note + " The calibration factor scales its departure from the null model."


def _structure_note(record: Record, encoder: Encoder) -> str:
    """Which of the candidates for spectra or for blocks won."""
    notes, blend = [], record.blend
    kinds = np.array(blend.kind if blend else [])
    for kind, opening in (
        (
            "spectrum",
            "Neighbouring columns are alike, so the blend treated them as spectra",
        ),
        ("block", "The blend also tried blocks alone, and a penalty for each"),
    ):
        if blend and (own := kinds == kind).any():
            weights = pd.Series(blend.weight[own]).groupby(np.array(blend.name)[own]).sum()
            notes.append(
                f"{opening}. Those fits have {blend.weight[own].sum():.0%} of its weight"
                + f"; the heaviest is: {weights.idxmax()} ({weights.max():.0%})"
                * bool(weights.max() >= 0.005)
                + "."
            )
    if encoder.blocks and len(encoder.blocks) > 1:
        notes.append("To tell which block matters, use model.compare_blocks(), not these effects.")
    if encoder.snv:
        notes.append("Coefficients and effects are those of the standard normal variate.")
    if encoder.not_normalised is not None and len(encoder.not_normalised):
        names = name_some(encoder.exog_labels(encoder.not_normalised))
        notes.append(f"{names} are no part of a spectrum, and were not normalised.")
    return " ".join(notes)


def _shared_by_halves(record: Record, top: int) -> int | None:
    """How many of their `top` predictors the halves share; None if there is only one member.

    In a blend, each candidate's members are halved, and one that has a single member is in both.
    """
    members = record.members
    if len(members) < 2:
        return None
    owner = record.blend.member_candidate if record.blend else np.zeros(len(members), int)
    weights, leaders = members.output_weights, []
    for parity in (0, 1):
        kept = (np.arange(len(members)) % 2 == parity) | (np.bincount(owner)[owner] == 1)
        size, kept_size = np.bincount(owner)[owner], np.bincount(owner, kept)[owner]
        half = replace(members, weights=weights * size / np.maximum(kept_size, 1))
        mean = half.take(np.flatnonzero(kept)).combined(record.choice.aggregate)
        leaders.append(mean.slots[np.argsort(-norms(mean.coef), kind="stable")[:top]])
    return len(np.intersect1d(leaders[0], leaders[1]))
