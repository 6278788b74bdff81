"""The paper's competitors, each from an existing library and tuned on the training rows."""

import time
from collections.abc import Sequence

import numpy as np
from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.model_selection import GridSearchCV
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC, SVR

from ..glmnet import run_r
from ..real_data import Split
from .design import Estimate, Replicate

PENALISED = ["ridge", "lasso", "elastic net", "adaptive lasso", "SIS"]
ONE_SE = ", 1se"


def penalised(data: Replicate, names: Sequence[str]) -> dict[str, Estimate]:
    """Each method at cv.glmnet's lambda.min, and under a longer name at the paper's lambda.1se."""
    numbers = run_r("studies/penalised.R", data.rows, data.setting.family, data.number, *names)
    return {
        name + rule: Estimate(line[0], params)
        for name, line in zip(names, numbers.reshape(len(names), -1), strict=True)
        for rule, params in zip(["", ONE_SE], np.split(line[1:], 2), strict=True)
    }


def random_forest(rows: Split, binary: bool, seed: int) -> Estimate:
    """As many trees as rows, with the columns per split chosen out of bag by smaller forests."""
    start, (n, p) = time.perf_counter(), rows.x.shape
    kind = RandomForestClassifier if binary else RandomForestRegressor
    forests = [
        kind(
            n // 2,
            max_features=min(round(multiple * p**0.5), p),
            min_samples_split=2 if binary else 6,
            oob_score=True,
            warm_start=True,
            random_state=seed,
        ).fit(rows.x, rows.y)
        for multiple in (1, 3, 9)
    ]
    losses = [
        np.mean((rows.y - (f.oob_decision_function_[:, 1] if binary else f.oob_prediction_)) ** 2)
        for f in forests
    ]
    best = forests[np.argmin(losses)].set_params(n_estimators=n, oob_score=False)
    best.fit(rows.x, rows.y)
    seconds = time.perf_counter() - start
    predicted = best.predict_proba(rows.x_test)[:, 1] if binary else best.predict(rows.x_test)
    return Estimate(seconds, predicted=predicted, importance=best.feature_importances_)


def svm(rows: Split, binary: bool) -> Estimate:
    """The cost, and a linear or radial kernel, are chosen by five-fold cross-validation."""
    start = time.perf_counter()
    scaler = StandardScaler().fit(rows.x)
    x, y = scaler.transform(rows.x), rows.y if binary else (rows.y - rows.y.mean()) / rows.y.std()
    searches = {
        kernel: GridSearchCV(
            (SVC if binary else SVR)(kernel="precomputed"),
            {"C": np.logspace(-1, 2, 5)},
            scoring="roc_auc" if binary else "neg_mean_squared_error",
        ).fit(kernel(x, x), y)
        for kernel in (_linear_kernel, rbf_kernel)
    }
    kernel = max(searches, key=lambda kernel: searches[kernel].best_score_)
    best, seconds = searches[kernel].best_estimator_, time.perf_counter() - start
    test = kernel(scaler.transform(rows.x_test), x)
    if binary:
        predicted = best.decision_function(test)
    else:
        predicted = rows.y.mean() + rows.y.std() * best.predict(test)
    return Estimate(seconds, predicted=predicted, importance=best.dual_coef_[0] @ x[best.support_])


def _linear_kernel(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Scaled to a diagonal near 1, like the radial kernel's, so that one grid of costs serves."""
    return a @ b.T / a.shape[1]
