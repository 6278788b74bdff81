"""SPAR as scikit-learn estimators, for pipelines, searches and feature selection.

The estimators only translate: scikit-learn checks the input, and `SPARGLM` does the fitting.
"""

from __future__ import annotations

import copy
import inspect
from collections.abc import Callable, Sequence
from dataclasses import fields, is_dataclass, replace
from typing import Any, get_args

import numpy as np
import pandas as pd
from statsmodels.genmod.families import Binomial, Family
from statsmodels.genmod.families.links import Link

from ._design import bare, bare_matrix, named_matrix, row_labels, warn
from ._ensemble.members import RidgeMember
from ._ensemble.projection import DataDrivenCW
from ._ensemble.protocols import Member, Projection, Screening
from ._ensemble.screening import RidgeScreening
from ._extras import require
from ._losses.choose import distribution_of
from ._methods.record import Method
from ._model import SPARGLM
from ._support.options import check_choice, is_integer
from ._tuning.grid import Rule

try:
    from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
    from sklearn.utils import Tags, check_random_state
    from sklearn.utils.multiclass import check_classification_targets
    from sklearn.utils.validation import check_array, check_is_fitted, check_X_y, validate_data
except ImportError:
    require("sklearn", "sklearn")
    raise

__all__ = ["SPARClassifier", "SPARRegressor"]

# Parameters that go to the fitting method, and only if they are not None.
_OPTIONS = ("n_models", "threshold", "measure", "cv", "rule", "screening", "projection", "member")
_COMPONENTS = {"screening": RidgeScreening, "projection": DataDrivenCW, "member": RidgeMember}


class _SPAREstimator(BaseEstimator):
    """What the two estimators share: all but the response."""

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.allow_nan = self.missing == "mean"
        return tags

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Get the parameters.

        Parameters
        ----------
        deep : bool, default True
            Include the options of the components that are set, such as ``member__penalty``.

        Returns
        -------
        dict
        """
        params = super().get_params(deep)
        for name in _COMPONENTS if deep else ():
            params |= {f"{name}__{k}": v for k, v in _options_of(params[name]).items()}
        return params

    def set_params(self, **params: Any) -> Any:
        """Set parameters.

        Parameters
        ----------
        **params
            A name such as ``screening__deviance_ratio`` replaces the component with a changed
            copy. A component that is None starts from its default.

        Returns
        -------
        estimator
            This estimator.
        """
        for name, default in _COMPONENTS.items():
            keys = [key for key in params if key.startswith(f"{name}__")]
            component = params.get(name, getattr(self, name))
            if not keys or hasattr(component, "set_params"):
                continue
            component = default() if component is None else component
            changes = {key.partition("__")[2]: params.pop(key) for key in keys}
            if unknown := set(changes) - set(known := _options_of(component)):
                raise ValueError(
                    f"Invalid parameter {min(unknown)!r} for {name}={component!r}. Valid "
                    f"parameters are: {list(known)}."
                )
            params[name] = replace(component, **changes)
        return super().set_params(**params)

    def get_metadata_routing(self) -> Any:
        """Get the metadata routing. By default, the methods that have folds request `groups`.

        Returns
        -------
        sklearn.utils.metadata_routing.MetadataRequest
        """
        request = copy.deepcopy(super().get_metadata_routing())
        if request.fit.requests.get("groups") is None:
            request.fit.add_request(param="groups", alias=self.method != "fit")
        return request

    def _validated(self, X: Any, *y: Any, weightless: bool = False, **options: Any) -> Any:
        """X under its column labels, if any, and in its own numeric dtype; and y if given."""
        check_choice("missing", self.missing, ["raise", "mean"])
        # SPARGLM checks the values itself, and passes over the rows of weight 0.
        finite = not weightless and ("allow-nan" if self.missing == "mean" else True)
        options |= {"accept_sparse": ["csc", "csr"], "ensure_all_finite": finite}
        X, labels = bare_matrix(X)
        if labels is None or isinstance(X, pd.DataFrame):
            checked = validate_data(self, X, *y, reset=bool(y), **options)
        else:
            checked = (check_X_y if y else check_array)(X, *y, estimator=self, **options)
            header = pd.DataFrame(np.empty((0, len(labels))), columns=labels)
            validate_data(self, header, *y, reset=bool(y), skip_check_array=True)
        if labels is not None and labels.equals(pd.RangeIndex(len(labels))):
            labels = None  # pandas' default labels are only positions
        return (
            (named_matrix(checked[0], labels), checked[1]) if y else named_matrix(checked, labels)
        )

    def _training(self, X: Any, y: Any, weights: Any, groups: Any, **options: Any) -> list[Any]:
        """The checked arguments of `fit`, with the rows matched by position."""
        index = row_labels(X)
        for name, vector in {"y": y, "sample_weight": weights, "groups": groups}.items():
            if _is_reordered(row_labels(vector), index):
                warn(
                    f"{name} has the row labels of X in another order, but scikit-learn matches "
                    f"rows by position. To match them by label, pass {name}.loc[X.index]."
                )
        y, weights, groups = bare(y, "y"), bare(weights, "sample_weight"), bare(groups, "groups")
        if weights is not None and not np.any(weights := np.asarray(weights)):
            raise ValueError("Every sample_weight is zero. Give some rows a positive weight.")
        weightless = np.asarray(weights == 0)
        if weightless.any() and np.shape(y) == weightless.shape:
            # scikit-learn refuses a missing y in any row.
            y = np.asarray(y)
            y = np.where(weightless & pd.isna(y), y[weightless.argmin()], y)
        X, y = self._validated(
            X, y, weightless=bool(weightless.any()), ensure_min_samples=2, **options
        )
        if weights is not None and weights.ndim == 0:
            weights = np.full(len(y), weights)
        return [X, y, weights, None if groups is None else np.asarray(groups)]

    def _options(self, groups: Any) -> dict[str, Any]:
        """The options that were set; an error for one that the method does not take."""
        check_choice("method", self.method, get_args(Method))
        given = {name: getattr(self, name) for name in _OPTIONS} | {"groups": groups}
        options = {name: value for name, value in given.items() if value is not None}
        for name in options:
            takers = [
                method
                for method in get_args(Method)
                if name in inspect.signature(getattr(SPARGLM, method)).parameters
            ]
            if self.method not in takers:
                raise ValueError(
                    f"method={self.method!r} takes no {name}. Leave {name} as None, or use "
                    f"method={' or '.join(map(repr, takers))}."
                )
        return options

    def _fit(self, X: Any, y: Any, family: Any, sample_weight: Any, groups: Any) -> np.ndarray:
        """Set `results_`, and give the intercept and the coefficients."""
        options = self._options(groups)
        rng = self.random_state
        if not (is_integer(rng) or isinstance(rng, np.random.Generator)):
            rng = int(check_random_state(rng).randint(2**31 - 1))
        model = SPARGLM.from_arrays(
            y,
            X,
            family,
            freq_weights=sample_weight,
            missing=self.missing,
            winsorize=self.winsorize,
        )
        fit = getattr(model, self.method)
        self.results_ = fit(rng=rng, n_jobs=self.n_jobs, progress=False, **options)
        return self.results_.params.to_numpy(copy=True)

    def _predict(self, X: Any, which: str) -> np.ndarray:
        check_is_fitted(self, "results_")
        X = self._validated(X)
        return np.array(self.results_.predict(X, which=which))


def _options_of(component: Any) -> dict[str, Any]:
    if not is_dataclass(component) or isinstance(component, type):
        return {}
    return {each.name: getattr(component, each.name) for each in fields(component) if each.init}


def _is_reordered(labels: pd.Index | None, index: pd.Index | None) -> bool:
    if labels is None or index is None or labels.equals(index):
        return False
    return len(labels) == len(index) and set(labels) == set(index)


class SPARRegressor(RegressorMixin, _SPAREstimator):
    """Sparse projected averaged regression, for any statsmodels family.

    An option left as None has the default of the chosen method. Setting one that the method does
    not take is an error.

    Parameters
    ----------
    method : {"fit", "fit_cv", "fit_adaptive"}, default "fit"
        The method of `SPARGLM` that fits the model.
    family : statsmodels.genmod.families.Family, optional
        The default is Gaussian.
    n_models, threshold, measure, screening, projection, member : optional
        As for `SPARGLM.fit`; not for ``"fit_adaptive"``.
    cv : int, splitter or list of (train, test), optional
        As for `SPARGLM.fit_cv`; not for ``"fit"``.
    rule : {"best", "1se"}, optional
        For ``"fit_cv"`` only.
    missing : {"raise", "mean"}, default "raise"
        Refuse NaN in X, or fill it with the training mean of its column.
    winsorize : float, optional
        As for `SPARGLM`.
    random_state : int, RandomState or Generator, optional
        An int gives the same fit as ``rng`` does in `SPARGLM`.
    n_jobs : int, optional
        How many folds run at once.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,)
        On the link scale, in the units of X.
    intercept_ : float
    results_ : SPARResults
        The whole fit, with its summary, members and prediction intervals.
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

    def __init__(
        self,
        *,
        method: Method = "fit",
        family: Family | None = None,
        n_models: int | Sequence[int] | None = None,
        threshold: float | Sequence[float] | None = None,
        measure: str | Callable[..., float] | None = None,
        cv: Any = None,
        rule: Rule | None = None,
        screening: Screening | None = None,
        projection: Projection | None = None,
        member: Member | None = None,
        missing: str = "raise",
        winsorize: float | None = None,
        random_state: Any = None,
        n_jobs: int | None = None,
    ) -> None:
        self.method, self.family = method, family
        self.n_models, self.threshold, self.measure = n_models, threshold, measure
        self.cv, self.rule = cv, rule
        self.screening, self.projection, self.member = screening, projection, member
        self.missing, self.winsorize = missing, winsorize
        self.random_state, self.n_jobs = random_state, n_jobs

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        if isinstance(self.family, Family):
            distribution = distribution_of(self.family)
            tags.target_tags.positive_only = distribution.lower == 0 or distribution.log_link
        return tags

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> SPARRegressor:
        """Fit the model.

        Parameters
        ----------
        X : array_like or sparse matrix of shape (n_samples, n_features)
        y : array_like of shape (n_samples,)
        sample_weight : float or array_like of shape (n_samples,), optional
            The ``freq_weights`` of `SPARGLM`.
        groups : array_like of shape (n_samples,), optional
            Labels that the folds of ``"fit_cv"`` and ``"fit_adaptive"`` never split.

        Returns
        -------
        SPARRegressor
            This estimator.
        """
        X, y, sample_weight, groups = self._training(X, y, sample_weight, groups, y_numeric=True)
        params = self._fit(X, y, self.family, sample_weight, groups)
        self.intercept_, self.coef_ = float(params[0]), params[1:]
        return self

    def predict(self, X: Any) -> np.ndarray:
        """Predict the mean response.

        Parameters
        ----------
        X : array_like or sparse matrix of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        return self._predict(X, "mean")


class SPARClassifier(ClassifierMixin, _SPAREstimator):
    """Sparse projected averaged regression for two classes.

    Parameters
    ----------
    method : {"fit", "fit_cv", "fit_adaptive"}, default "fit"
        The method of `SPARGLM` that fits the model.
    link : statsmodels.genmod.families.links.Link, optional
        The link of the binomial family. The default is the logit.
    n_models, threshold, measure, cv, rule, screening, projection, member : optional
        As for `SPARRegressor`.
    missing, winsorize, random_state, n_jobs : optional
        As for `SPARRegressor`.

    Attributes
    ----------
    classes_ : ndarray of shape (2,)
        The sorted labels. The model is for the probability of the second.
    coef_ : ndarray of shape (1, n_features)
        On the link scale, in the units of X.
    intercept_ : ndarray of shape (1,)
    results_ : SPARResults
    n_features_in_ : int
    feature_names_in_ : ndarray of shape (n_features,)
        Only if X had column names that are all text.
    """

    def __init__(
        self,
        *,
        method: Method = "fit",
        link: Link | None = None,
        n_models: int | Sequence[int] | None = None,
        threshold: float | Sequence[float] | None = None,
        measure: str | Callable[..., float] | None = None,
        cv: Any = None,
        rule: Rule | None = None,
        screening: Screening | None = None,
        projection: Projection | None = None,
        member: Member | None = None,
        missing: str = "raise",
        winsorize: float | None = None,
        random_state: Any = None,
        n_jobs: int | None = None,
    ) -> None:
        self.method, self.link = method, link
        self.n_models, self.threshold, self.measure = n_models, threshold, measure
        self.cv, self.rule = cv, rule
        self.screening, self.projection, self.member = screening, projection, member
        self.missing, self.winsorize = missing, winsorize
        self.random_state, self.n_jobs = random_state, n_jobs

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> SPARClassifier:
        """Fit the model.

        Parameters
        ----------
        X : array_like or sparse matrix of shape (n_samples, n_features)
        y : array_like of shape (n_samples,)
            Labels of two classes.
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
        X, y, sample_weight, groups = self._training(X, y, sample_weight, groups)
        weighted = y[sample_weight != 0] if np.shape(sample_weight) == y.shape else y
        check_classification_targets(weighted)
        classes = np.unique(weighted)
        if len(classes) != 2:
            found = "one class" if len(classes) == 1 else f"{len(classes)} classes"
            raise ValueError(
                f"Only binary classification is supported. y has {found}. For more than two, wrap "
                "the estimator in sklearn.multiclass.OneVsRestClassifier."
            )
        coded = np.select([y == classes[0], y == classes[1]], [0, 1], np.nan)
        params = self._fit(X, coded, Binomial(self.link), sample_weight, groups)
        self.classes_, self.intercept_, self.coef_ = classes, params[:1], params[None, 1:]
        return self

    def decision_function(self, X: Any) -> np.ndarray:
        """Score rows, with a positive score where the second class is the more probable.

        Parameters
        ----------
        X : array_like or sparse matrix of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples,)
            The linear predictor under a symmetric link such as the logit. Under others it is
            measured from its value at probability 1/2, in the direction of rising probability.
        """
        linear = self._predict(X, "linear")
        half, more = self.results_.family.link(np.array([0.5, 0.75]))
        return np.sign(more - half) * (linear - half)

    def predict_proba(self, X: Any) -> np.ndarray:
        """Predict the probabilities of both classes.

        Parameters
        ----------
        X : array_like or sparse matrix of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples, 2)
            In the order of `classes_`. Under a link that can leave 0 to 1, such means are
            clipped, with a warning.
        """
        second = np.clip(self._predict(X, "mean"), 0, 1)
        return np.column_stack([1 - second, second])

    def predict(self, X: Any) -> np.ndarray:
        """Predict the more probable class.

        Parameters
        ----------
        X : array_like or sparse matrix of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        is_second = self.decision_function(X) > 0
        return self.classes_[is_second.astype(int)]
