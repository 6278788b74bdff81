"""From probabilities to decisions: a cut-off between two classes."""

from dataclasses import replace

import numpy as np

from .._fitted import Assessment, Cutoff, Training
from .._support import Floats, NotAvailableError, check_number, numerics
from .reading import read
from .state import Results, State

# The measures that depend on the cut-off.
_CLASSIFIED = "accuracy", "balanced_accuracy", "sensitivity", "specificity", "ppv", "npv"


def cutoff(self: State) -> float | None:
    """The probability above which a row gets the second class; None before `with_cutoff`."""
    own = self._predictor.cutoff
    return None if own is None else own.probability


def with_cutoff(
    self: Results,
    *,
    sensitivity: float | None = None,
    specificity: float | None = None,
    probability: float | None = None,
) -> Results:
    """Set the probability above which a row is called a case, the second of two `classes`.

    The new results use it in ``predict(which="class")`` and the confusion matrix, and `performance`
    gains the sensitivity, the specificity and the predictive values. Out of fold, each fold is
    classified by a cut-off from the other folds. `save` and `export` keep it, and `select` and
    `recalibrate` choose it again for the same aim, the latter on its own rows.

    Parameters
    ----------
    sensitivity, specificity : float, optional
        The share of the cases, or of the controls, that should be classified rightly. The cut-off
        is a quantile of the out-of-fold predictions, with each fold's put on the scale of the final
        fit. It attains that share on average over studies. With few cases or controls, one study
        may be well off: see the standard error in `performance`.
    probability : float, optional
        The cut-off itself. Give exactly one of the three.

    Returns
    -------
    SPARResults
        New results. These results do not change.

    Raises
    ------
    ValueError
        For a sensitivity or a specificity: without folds or the training rows, or with too few
        cases or controls. It takes nine for 0.9, and 19 for 0.95.
    """
    if not self._presenter.binary:
        raise NotAvailableError(
            "with_cutoff() needs a response of two classes under Binomial(), and this is a fit of "
            f"{self._encoder.endog_name!r} under {self._distribution.name}. Model the outcome that "
            "you would act on, as in 'I(y > 2) ~ .'."
        )
    given = {"sensitivity": sensitivity, "specificity": specificity, "probability": probability}
    if len(aims := [name for name, value in given.items() if value is not None]) != 1:
        raise TypeError("Give exactly one of sensitivity=, specificity= and probability=.")
    wanted = check_number(aims[0], given[aims[0]], "(0, 1)")
    return cut(self, Cutoff(aims[0], wanted, wanted, wanted))  # type: ignore[arg-type]


def cut(results: Results, rule: Cutoff) -> Results:
    """The same results with a cut-off for this aim, and with their scores under it."""
    validation, assess = results._validation, results._presenter.assess
    with numerics():
        rule = rule if rule.is_given else _chosen(results, rule)
        if validation.performance and (training := results._training):
            own, teacher = (
                assess(classified(results, rows, rule)) if rows else None
                for rows in (training.reported, training.teacher)
            )
        else:
            own, teacher = (
                scores and scores.without(_CLASSIFIED)
                for scores in (validation.performance, validation.teacher)
            )
    fitted = replace(
        results._fitted,
        predictor=replace(results._predictor, cutoff=rule),
        validation=replace(validation, performance=own, teacher=teacher),
    )
    parts = results._encoder, results._distribution, results._training, results._model
    new = type(results)(fitted, *parts)
    new._recalibrated_on = results._recalibrated_on
    return new


def _chosen(results: State, rule: Cutoff) -> Cutoff:
    wanted = f"A cut-off for a {rule.aim}"
    if not results._validation.n_folds or results._validation.optimistic:
        raise NotAvailableError(
            f"{wanted} needs honest out-of-fold predictions. Fit with folds, as in fit(cv=5), and "
            "without given or reused draws; or use with_cutoff(probability=...)."
        )
    remedy = "Choose it before those, use with_cutoff(probability=...)"
    training = results._rows(wanted, remedy)
    return rule.chosen_on(training.scorer, _probabilities(results, training, rescaled=True))


def classified(results: State, training: Training, rule: Cutoff) -> Assessment:
    """The held-out predictions, with the decisions that a cut-off makes of them."""
    rescaled = bool(training.scorer.n_folds) and not rule.is_given
    called = rule.called(training.scorer, _probabilities(results, training, rescaled))
    return replace(training.assessment(False), called=called)


def _probabilities(results: State, training: Training, rescaled: bool) -> Floats:
    """2 × the tested rows: those of the model, perhaps `rescaled`, and of the null model."""
    scorer, folds, mean = training.scorer, training.held_out, results._distribution.mean
    own = _rescaled(results, training) if rescaled else [fold.predicted.eta for fold in folds]
    null = mean(scorer.on_test_rows([fold.null_eta for fold in folds]))
    if rescaled and training.problem.has_flat_null:  # it differs among the folds only by chance
        null = np.full(null.shape, null.mean())
    return np.r_[mean(scorer.on_test_rows(own)), null]


def _rescaled(results: State, training: Training) -> list[Floats]:
    """Each fold's linear predictors on the scale of the final fit.

    One fold may be shrunk far more than another, and a quantile of their mixture would suit none.
    So each gets the mean and the spread that the final fit has on the fold's own training rows.
    """
    new, found = read(results, None, more=[fold.equation for fold in training.held_out]), []
    for fold, (train, _) in zip(training.held_out, training.scorer.folds, strict=True):
        own = new.predict(fold.equation, results._distribution).eta
        both, weights = (
            np.r_[own, training.fitted.eta][:, train],
            training.problem.loss.weights[train],
        )
        means = np.average(both, axis=1, weights=weights)
        old, final = np.sqrt(np.average((both.T - means) ** 2, axis=0, weights=weights))
        found.append(
            means[1] + (fold.predicted.eta - means[0]) * (final / old if old > 1e-12 else 0)
        )
    return found
