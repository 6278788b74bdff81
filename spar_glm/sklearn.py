"""SPAR as scikit-learn estimators, for pipelines, searches and feature selection.

The estimators only translate: scikit-learn checks the input, and `SPARGLM` does the fitting.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.genmod.families import Binomial, Family
from statsmodels.genmod.families.links import Link

from ._api.estimator import Estimator, warn_if_reordered
from ._design.frames.containers import bare
from ._responses import OWN_FAMILIES, coding_of, distribution_of
from ._responses.survival import (
    cumulative_hazards,
    harrell,
    step_values,
    survival_curves,
    survival_matrix,
)
from ._results.survival import risks
from ._support import RowInputs, check_flag, name_some, quiet, warn
from .families import Cox, Multinomial

# isort: split
# These come last, because `estimator` says what to install if scikit-learn is absent.
from sklearn.base import ClassifierMixin, RegressorMixin
from sklearn.metrics import accuracy_score, r2_score
from sklearn.utils import Tags
from sklearn.utils.metaestimators import available_if
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_consistent_length, check_is_fitted

__all__ = ["SPARClassifier", "SPARRegressor"]


@dataclass(frozen=True, eq=False)
class _StepFunction:
    """A function of time that is `start` at first, and steps to each `y` at its time in `x`."""

    x: np.ndarray
    y: np.ndarray
    start: float
    after: float  # beyond the last time

    def __call__(self, times: Any) -> Any:
        times = np.asarray(times, dtype=float)
        if len(wrong := times[~(times >= 0)]):
            raise ValueError(f"Times must not be negative or missing, but one is {wrong[0]:g}.")
        values = step_values(self.x, self.y, times, self.start)
        return np.where(times > self.x[-1], self.after, values)[()]


def _has_curves(estimator: Any) -> bool:
    """Whether the model is Cox's. Before a fit, only the parameter `family` can tell."""
    return _is_timed(getattr(estimator, "results_", estimator).family)


def _is_timed(family: Any) -> bool:
    return isinstance(family, tuple(OWN_FAMILIES.values())) and coding_of(family).timed


@dataclass(kw_only=True, eq=False, repr=False)
class SPARRegressor(RegressorMixin, Estimator):
    """Sparse projected averaged regression, for one response, several, or survival times.

    An option left as None has the default of the chosen method. Setting one that the method does
    not take is an error.

    Parameters
    ----------
    method : {"fit", "fit_cv", "fit_adaptive", "fit_panel"}, default "fit_adaptive"
        The method of `SPARGLM` that fits the model. If the data allow no folds, the default gives
        way to ``"fit"``, with a warning.
    family : statsmodels.genmod.families.Family or one of spar_glm.families, optional
        The default is Gaussian, or Cox if y is a record array, as in scikit-survival.
    n_models, threshold, measure, screening, projection, member : optional
        As for `SPARGLM.fit`; only with ``method="fit"`` or ``"fit_cv"``.
    cv : int, splitter or list of (train, test), optional
        As for `SPARGLM.fit_cv`. Without it, ``"fit"`` makes folds only for survival times.
    rule : {"best", "1se"}, optional
        For ``"fit_cv"`` only.
    size : int or "auto", optional
        For ``"fit_panel"`` only. A panel takes ranks only if `transform` asks for them.
    unpenalized : str, int or array_like, optional
        The columns of X that are never shrunk: their names, their positions, or a boolean mask.
        They keep their places in `coef_`.
    missing : {"raise", "mean"}, default "raise"
        Refuse NaN in X, or fill it with the training mean of its column.
    winsorize : float, optional
        As for `SPARGLM`.
    transform : {"rank", "snv"}, optional
        As for `SPARGLM`. Read it back with `get_params`: the estimator is not a transformer.
    blocks : dict, callable or array_like, optional
        As for `SPARGLM.from_arrays`. Positions and labels count all columns of X.
    annotations : DataFrame or ndarray, optional
        As for `SPARGLM`. Without names, it has a row for each column of X.
    partial_responses : bool, default False
        Let a row of several outputs count for those that are not NaN, in `score` too.
    nonlinear : bool, default False
        As for `SPARGLM.fit_adaptive`, and only for that method.
    random_state : int, RandomState or Generator, optional
        An int gives the same fit as ``rng`` does in `SPARGLM`.
    n_jobs : int, optional
        How many folds run at once.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,) or (n_outputs, n_features)
        On the link scale, in the units of X or of its normal scores. Absent if `nonlinear`.
    intercept_ : float or ndarray of shape (n_outputs,)
        For Cox, it centres the risks of the training rows at 0. Absent if `nonlinear`.
    unique_times_ : ndarray of shape (n_times,)
        For Cox only, the distinct times of the training rows, censored or not, in order.
    results_ : SPARResults
        The whole fit, with its summary, members and prediction intervals. A pickle of the
        estimator has it as after ``remove_data(training_rows=True)``.
    n_features_in_ : int
    feature_names_in_ : ndarray of shape (n_features,)
        Only if X had column names that are all text.

    Examples
    --------
    >>> from spar_glm import datasets
    >>> from spar_glm.sklearn import SPARRegressor
    >>> train = datasets.simulate(n=60, p=300, rng=0).train
    >>> SPARRegressor(random_state=0).fit(train.drop(columns="y"), train["y"]).coef_.shape
    (300,)
    """

    partial_responses: bool = False

    _centre = 0.0  # For Cox, the mean linear predictor of the training rows

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = not _is_timed(self.family)
        if isinstance(self.family, Family):
            distribution = distribution_of(self.family)
            tags.target_tags.positive_only = distribution.lower == 0 or distribution.log_link
            tags.target_tags.multi_output = not distribution.bounded
        return tags

    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None, strata: Any = None
    ) -> SPARRegressor:
        """Fit the model.

        Parameters
        ----------
        X : array_like or sparse matrix of shape (n_samples, n_features)
        y : array_like of shape (n_samples,) or (n_samples, n_outputs)
            For Cox, columns of times and events, or a record array of them in either order, as in
            scikit-survival. Events are boolean, or 0 and 1. Three columns are entry, exit, event.
        sample_weight : float or array_like of shape (n_samples,), optional
            The ``freq_weights`` of `SPARGLM`.
        groups : array_like of shape (n_samples,), optional
            Labels that the folds never split.
        strata : array_like of shape (n_samples,), optional
            For Cox, labels of the sets of rows that have a baseline hazard of their own.

        Returns
        -------
        SPARRegressor
            This estimator.
        """
        warn_if_reordered(X, y=y, sample_weight=sample_weight, groups=groups, strata=strata)
        family = Cox() if self.family is None and _is_record(y) else self.family
        coding, names = coding_of(family), getattr(y, "columns", None)
        if coding.indicators:
            raise ValueError(f"{type(family).__name__} is a family of classes. Use SPARClassifier.")
        if coding.timed:
            y, names = _times_and_events(y), None
        elif _is_record(y):
            raise ValueError(
                "y is a record array, which stands for survival times and events. Leave family as "
                "None, or pass Cox(). For several responses, pass a frame or a matrix."
            )
        several = not coding.trials and _n_columns(y) > 1
        y, known = self._without_holes(y)
        X, y, sample_weight, groups = self._training(
            X, y, sample_weight, groups, y_numeric=True, multi_output=several
        )
        y = y if known is None else np.where(known, y, np.nan)
        if several and names is not None:
            y = dict(zip(names, y.T, strict=True)) if len(set(names)) == y.shape[1] else y
        more = {"strata": _positional(strata), "partial_responses": self.partial_responses}
        self._fit(X, y, family, sample_weight, groups, **more)
        if coding.timed:
            self._centre_risks(y, np.ones(len(y)) if sample_weight is None else sample_weight)
        return self

    def _without_holes(self, y: Any) -> tuple[Any, np.ndarray | None]:
        """Partial responses with 0 for NaN, which scikit-learn refuses, and the known entries."""
        if not self.partial_responses or _n_columns(y) == 1:
            return y, None
        values = pd.DataFrame(bare(y, "y"))
        return values.fillna(0).to_numpy(float), values.notna().to_numpy()

    def _centre_risks(self, y: np.ndarray, weights: np.ndarray) -> None:
        """Centre the risks, so that those of different fits can be pooled, and keep the times."""
        kept = weights > 0
        risks = np.asarray(self.results_.predict(which="linear"))[kept]
        self._centre = float(np.average(risks, weights=weights[kept]))
        if self._linear is not None:
            self._linear = -self._centre, self._linear[1]
        self._times = np.unique(y[kept, -2])

    @property
    def unique_times_(self) -> np.ndarray:
        """For Cox, the distinct times of the training rows, censored or not, in order."""
        if not self._is_cox():
            raise AttributeError("Only a Cox model has unique_times_.")
        return self._times.copy()

    def predict(self, X: Any) -> np.ndarray:
        """Predict the mean response; for Cox the log hazard relative to the average training row.

        Parameters
        ----------
        X : array_like or sparse matrix of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples,) or (n_samples, n_outputs)
        """
        if self._is_cox():
            return self._predict(X, "linear") - self._centre
        return self._predict(X, "mean")

    @available_if(_has_curves)
    def predict_survival_function(
        self, X: Any, return_array: bool = False, strata: Any = None
    ) -> np.ndarray:
        """Predict each row's probability of outlasting a time. For Cox only.

        Parameters
        ----------
        X : array_like or sparse matrix of shape (n_samples, n_features)
        return_array : bool, default False
            Give the values at `unique_times_` instead of functions.
        strata : array_like of shape (n_samples,), optional
            Needed if `fit` was given strata.

        Returns
        -------
        ndarray of shape (n_samples,) or (n_samples, n_times)
            Step functions of time, with their times in ``x`` and their values in ``y``. They are
            NaN beyond the follow-up, unless they have reached 0.
        """
        return self._curves(survival_curves, X, strata, 1.0, return_array)

    @available_if(_has_curves)
    def predict_cumulative_hazard_function(
        self, X: Any, return_array: bool = False, strata: Any = None
    ) -> np.ndarray:
        """Predict each row's cumulative hazard. For Cox only.

        Parameters
        ----------
        X, return_array, strata
            As for `predict_survival_function`.

        Returns
        -------
        ndarray of shape (n_samples,) or (n_samples, n_times)
            As for `predict_survival_function`.
        """
        return self._curves(cumulative_hazards, X, strata, 0.0, return_array)

    def _curves(self, of: Any, X: Any, strata: Any, start: float, return_array: bool) -> np.ndarray:
        check_is_fitted(self, "results_")
        check_flag("return_array", return_array)
        baseline, X = self.results_._presenter.baseline("A curve"), self._validated(X)
        _, eta, codes = risks(self.results_, X, strata=_positional(strata))
        with quiet():
            values = of(baseline, eta, codes, np.r_[self._times, np.inf])
        if return_array:
            return values[:, :-1]
        times = self.unique_times_
        return np.array([_StepFunction(times, v[:-1], start, v[-1]) for v in values], dtype=object)

    def score(self, X: Any, y: Any, sample_weight: Any = None, strata: Any = None) -> float:
        """Score the predictions by R², or for Cox by Harrell's concordance.

        Parameters
        ----------
        X, y, sample_weight, strata
            As for `fit`. With strata, only rows of one stratum are compared.

        Returns
        -------
        float
            For several outputs, the mean of their R². NaN if no pair of times can be ordered.
        """
        warn_if_reordered(X, y=y, sample_weight=sample_weight)
        if self._is_cox():
            if strata is None and self.results_._encoder.strata:
                warn("The fit has strata, but score() was given none, so it compares all rows.")
            return self._score(
                partial(_concordance, strata), X, _times_and_events(y), sample_weight
            )
        y, known = self._without_holes(y)
        metric = r2_score if known is None else partial(_partial_r2, known)
        return self._score(metric, X, y, sample_weight)

    def _is_cox(self) -> bool:
        check_is_fitted(self, "results_")
        return _has_curves(self)


def _is_record(y: Any) -> bool:
    return isinstance(y, np.ndarray) and len(y.dtype.names or ()) > 1


def _times_and_events(y: Any) -> np.ndarray:
    """Rows × (time, event). In a record array, the values tell which field is the event."""
    if _is_record(y):
        if len(names := y.dtype.names) != 2:
            raise ValueError(
                f"A record array as y must hold an event and a time, but its fields are "
                f"{name_some(names)}. From a frame of those two, use to_records(index=False)."
            )
        first, second = (set(pd.Series(y[name].tolist()).dropna()) for name in names)
        if not second <= {0, 1} and (first <= {0, 1} or len(first) < len(second)):
            y = y[list(names[::-1])]
    return survival_matrix(y)


def _positional(labels: Any) -> Any:
    return None if labels is None else np.asarray(bare(labels, "strata"))


def _concordance(strata: Any, y: np.ndarray, risks: np.ndarray, sample_weight: Any) -> float:
    if strata is not None:
        strata = pd.factorize(_positional(strata), use_na_sentinel=False)[0]
    check_consistent_length(risks, y, strata)
    weights = np.ones(len(y)) if sample_weight is None else sample_weight
    inputs = replace(RowInputs.of(len(y), freq_weights=weights), strata=strata)
    loss: Any = distribution_of(Cox()).loss(y, inputs)
    with quiet():
        return harrell(loss, risks).value


def _partial_r2(known: np.ndarray, y: np.ndarray, mu: np.ndarray, sample_weight: Any) -> float:
    weights = known.T * (1.0 if sample_weight is None else sample_weight)
    each = zip(y.T, mu.T, weights, strict=True)
    return float(np.mean([r2_score(a, b, sample_weight=w) for a, b, w in each if w.any()]))


def _n_columns(y: Any) -> int:
    shape = y.shape if hasattr(y, "shape") else np.asarray(y).shape
    return shape[1] if len(shape) == 2 else 1


@dataclass(kw_only=True, eq=False, repr=False)
class SPARClassifier(ClassifierMixin, Estimator):
    """Sparse projected averaged regression for classes: binomial for two, multinomial for more.

    Parameters
    ----------
    method : {"fit", "fit_cv", "fit_adaptive", "fit_panel"}, default "fit_adaptive"
        The method of `SPARGLM` that fits the model.
    family : a family of classes from `spar_glm.families`, optional
        It replaces that choice. If it needs an order, `y` is whole numbers or an ordered
        Categorical.
    link : statsmodels.genmod.families.links.Link, optional
        The link of the binomial family, for two classes only. The default is the logit.
    n_models, threshold, measure, cv, rule, size, screening, projection, member : optional
        As for `SPARRegressor`.
    unpenalized, missing, winsorize, transform, blocks, annotations, nonlinear, random_state, n_jobs
        As for `SPARRegressor`.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The sorted labels. With two, the model is for the probability of the second.
    coef_ : ndarray of shape (1, n_features) or (n_classes, n_features)
        On the link scale, in the units of X or of its normal scores. Absent if `nonlinear`.
    intercept_ : ndarray of shape (1,) or (n_classes,)
        Absent if `nonlinear`.
    results_ : SPARResults
    n_features_in_ : int
    feature_names_in_ : ndarray of shape (n_features,)
        Only if X had column names that are all text.
    """

    link: Link | None = None

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = self.link is None
        return tags

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> SPARClassifier:
        """Fit the model.

        Parameters
        ----------
        X : array_like or sparse matrix of shape (n_samples, n_features)
        y : array_like of shape (n_samples,)
            Labels, of which none may be missing unless its row has a weight of 0.
        sample_weight, groups : array_like of shape (n_samples,), optional
            As for `SPARRegressor.fit`.

        Returns
        -------
        SPARClassifier
            This estimator.
        """
        if not (self.link is None or isinstance(self.link, Link)):
            raise TypeError(
                "link must be a statsmodels link such as sm.families.links.Probit(), not "
                f"{self.link!r}."
            )
        if self.family is not None and (self.link or not coding_of(self.family).indicators):
            raise ValueError(
                "family must be a family of classes from spar_glm.families, and cannot go with "
                "link. For the binomial family, give only its link."
            )
        warn_if_reordered(X, y=y, sample_weight=sample_weight, groups=groups)
        given_type = getattr(y, "dtype", None)
        X, y, sample_weight, groups = self._training(X, y, sample_weight, groups)
        weighted = y if sample_weight is None else y[sample_weight > 0]
        check_classification_targets(weighted)
        classes = np.unique(weighted)
        if len(classes) == 1:
            raise ValueError("y has only one class, so there is nothing to predict.")
        if len(classes) > 2 and self.link is not None:
            raise ValueError(
                f"Only binary classification is supported with a link, and y has {len(classes)} "
                "classes. Leave link as None for the multinomial model."
            )
        codes = np.select([y == label for label in classes], range(len(classes)), -1)
        family = self.family or (Binomial(self.link) if len(classes) == 2 else Multinomial())
        labels = pd.Categorical.from_codes(codes, classes.tolist(), classes.dtype.kind in "biuf")
        if coding_of(family).needs_order and getattr(given_type, "ordered", False):
            labels = labels.astype(given_type)
        self._fit(X, labels, family, sample_weight, groups)
        self.classes_ = classes
        return self

    def decision_function(self, X: Any) -> np.ndarray:
        """Score rows. With two classes, the score is positive where the second is more probable.

        Parameters
        ----------
        X : array_like or sparse matrix of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples,), or (n_samples, n_classes) for more than two
            The linear predictor under the softmax or a symmetric link. Under others it is
            measured from its value at probability 1/2, in the direction of rising probability.
            With a `family`, the log probabilities, or for two classes their difference.
        """
        if self.family is not None:
            logs = np.log(np.maximum(self.predict_proba(X), np.finfo(float).tiny))
            return logs if len(self.classes_) > 2 else logs[:, 1] - logs[:, 0]
        linear = self._predict(X, "linear")
        if linear.ndim == 2:
            return linear
        half, more = self.results_.family.link(np.array([0.5, 0.75]))
        return np.sign(more - half) * (linear - half)

    def predict_proba(self, X: Any) -> np.ndarray:
        """Predict the probabilities of the classes.

        Parameters
        ----------
        X : array_like or sparse matrix of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples, n_classes)
            In the order of `classes_`. Under a link that can leave 0 to 1, such means are
            clipped, with a warning.
        """
        mean = np.clip(self._predict(X, "mean"), 0, 1)
        if mean.ndim == 1:
            return np.column_stack([1 - mean, mean])
        return mean[:, self.results_.classes.get_indexer(self.classes_.tolist())]

    def predict(self, X: Any) -> np.ndarray:
        """Predict the most probable class.

        Parameters
        ----------
        X : array_like or sparse matrix of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        score = self.decision_function(X)
        if len(rows := np.flatnonzero(np.isnan(score).reshape(len(score), -1).any(axis=1))):
            raise ValueError(
                f"The rows at positions {name_some(rows)} lack too many values to be given a "
                "class. Leave them out, or use predict_proba, which gives NaN for them."
            )
        return self.classes_[score.argmax(axis=1) if score.ndim == 2 else (score > 0).astype(int)]

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Score the predictions by their accuracy.

        Parameters
        ----------
        X, y, sample_weight
            As for `fit`.

        Returns
        -------
        float
        """
        warn_if_reordered(X, y=y, sample_weight=sample_weight)
        return self._score(accuracy_score, X, y, sample_weight)
