"""Choosing a ridge penalty: by folds, by leaving rows out, or as its limit at 0."""

from dataclasses import replace

import numpy as np
from scipy.linalg import null_space, pinvh, solve_triangular
from scipy.optimize import nnls

from .._folds import assign_folds
from .._losses import Loss
from .._solver import ROUGH_TOLERANCE, TIGHT_TOLERANCE, Dual, cholesky, solve_factored
from .._support import Floats, Fold, UnfittableError, product_with
from .forms import DesignRidge, DirectRidge
from .ridge import FLOOR, Ridge, RidgeFit


def by_cross_validation(ridge: Ridge, rng: np.random.Generator) -> RidgeFit:
    """The fit at the penalty with the least deviance over ten folds."""
    penalties = ridge.natural_penalty * np.logspace(3, -4, 36)
    if not (folds := inner_folds(ridge, 10, rng)):
        raise UnfittableError(
            'There are too few rows or groups for penalty="cv". Give a number, or leave the '
            "penalty to the deviance ratio."
        )
    return ridge.at_penalty(best_out_of_fold(ridge, folds, penalties)[0])


def inner_folds(ridge: Ridge, n_folds: int, rng: np.random.Generator) -> list[Fold]:
    """Those folds of the ridge's rows that can be fitted."""
    subset, problem = ridge.subset, ridge.subset.problem
    groups = None if problem.groups is None else problem.groups[subset.rows]
    numbers = assign_folds(subset.loss, n_folds, groups, rng)
    folds = [(subset.rows[numbers != k], subset.rows[numbers == k]) for k in np.unique(numbers)]
    return [fold for fold in folds if not problem.fault(fold[0])]


def best_out_of_fold(
    ridge: Ridge, folds: list[Fold], penalties: Floats
) -> tuple[float, Loss, Floats]:
    """The best of some falling penalties, the held-out loss, and that penalty's means for it."""
    subset, problem, paths = ridge.subset, ridge.subset.problem, []
    for train, test in folds:
        inner, fit, path = replace(ridge, subset=subset.restrict(train)), None, []
        for penalty in penalties:
            fit = inner.at_penalty(penalty, fit, ROUGH_TOLERANCE)
            path.append(inner.linear(fit))
        paths.append(np.array(path)[..., problem.loss.scored_rows(train, test)])
    loss = problem.loss.held_out(folds)
    means = loss.distribution.mean(np.dstack(paths) + loss.offset)
    best = loss.deviance(means).argmin()
    return penalties[best], loss, means[best]


def leave_one_out(ridge: Ridge, fit: RidgeFit) -> Floats:
    """Each row's linear predictors had it been left out, by one Newton step from the fit."""
    eta = fit.solution.eta[0]
    score, curvature = ridge.subset.loss.derivatives(eta, fit.solution.mu[0])
    residuals, slack = score / curvature, fit.system.one_minus_leverage(curvature)
    if isinstance(fit.system, Dual):
        # Dividing by a tiny slack would magnify the rounding of η. That rounding is large if
        # identical rows have different responses, because their dual coefficients grow as 1 / λ.
        residuals = np.where(slack < 1e-4, fit.system.residuals(fit.solution.coef[0]), residuals)
    return eta - np.where(slack > 1e-12, residuals * (1 - slack) / slack, np.nan)


def leave_one_out_ratio(ridge: Ridge, fit: RidgeFit) -> float:
    """The approximate leave-one-out deviance over the null deviance."""
    subset, distribution = ridge.subset, ridge.subset.loss.distribution
    if subset.explained:
        return 1.0
    etas = np.array([leave_one_out(ridge, fit), subset.null.eta[0]])
    mu = distribution.mean(etas)
    # One step can leave the valid range where a refit would not.
    known = ~np.isnan(etas[0]) if distribution.always_valid else distribution.valid(mu[0])
    rows = np.flatnonzero(known.all(axis=0))
    if not len(rows):
        return np.nan
    loss = subset.loss if known.all() else subset.loss.take(rows)
    left_out, null = loss.deviance(mu[..., rows])
    return float(left_out / null)


def by_leave_one_out(ridge: Ridge, least: RidgeFit) -> tuple[RidgeFit, float]:
    """The fit with the least leave-one-out deviance, and the share that it explains there.

    Penalties below that of `least` are not tried: near separation, one step flatters them.
    """
    fit, best, ratios = None, least, [leave_one_out_ratio(ridge, least)]
    for penalty in ridge.natural_penalty * np.logspace(3, -8, 34):
        if penalty <= max(1.5 * least.penalty, 100 * ridge.least_penalty):
            break
        fit = ridge.at_penalty(penalty, fit, ROUGH_TOLERANCE)
        ratios.append(leave_one_out_ratio(ridge, fit))
        best = fit if ratios[-1] < min(ratios[:-1]) else best
    if best is least:
        return least, 0.0
    # The fit at the largest penalty is as good as the null model.
    return ridge.at_penalty(best.penalty, best), float(1 - np.nanmin(ratios) / ratios[1])


def most_likely_penalty(ridge: DesignRidge) -> float:
    """The penalty of a tall design that has the greatest marginal likelihood.

    That is exact for least squares, and otherwise for the first Newton step from the null model.
    Let the Hessian have the eigenvalues e, and the gradient the components g along them. If r are
    the n working residuals, the penalty minimises

        n log(‖r‖² − Σ g² / (e + λ)) + Σ log(1 + e / λ).
    """
    size, hessian = len(ridge.subset.unpenalized), ridge.null_hessian.matrix
    score, curvature = ridge.subset.null_derivatives
    explained = solve_factored(cholesky(hessian[:size, :size]), hessian[size:, :size])
    eigenvalues, vectors = np.linalg.eigh(hessian[size:, size:] - explained @ hessian[:size, size:])
    gradient = product_with(score, ridge.penalized.T) @ vectors
    penalties = ridge.natural_penalty * np.logspace(3, -7, 81)
    shrunk = np.maximum(eigenvalues, 0) + penalties[:, None]
    total = np.vdot(score, score / curvature)
    left = np.maximum(total - (np.square(gradient).sum(axis=0) / shrunk).sum(axis=1), 1e-7 * total)
    criterion = (len(curvature) - size) * np.log(left) + np.log(shrunk / penalties[:, None]).sum(1)
    return float(penalties[criterion.argmin()])


def in_the_limit(ridge: Ridge) -> RidgeFit:
    """The limit as λ goes to 0.

    Where the columns cannot reproduce the response, that is the unpenalised fit. Where they can, it
    is the α of least norm that does, or for two classes the direction of widest margin.
    """
    fit = None
    for shrink in (1e-2, 1e-4, 1e-6, FLOOR):
        fit = ridge.at_penalty(shrink * ridge.natural_penalty, fit, TIGHT_TOLERANCE**0.8)
    assert fit is not None
    subset, unpenalized = ridge.subset, ridge.subset.unpenalized
    target = subset.loss.saturated()
    if target is None or not fit.solution.deviance[0] < 1e-4 * subset.null.deviance[0]:
        return replace(fit, penalty=0.0)
    assert isinstance(ridge, DirectRidge)  # see `Problem.exact`
    columns = ridge.matrix[len(unpenalized) :]
    gram = ridge.matrix if ridge.dual else columns.T @ columns
    if np.isinf(target).all():
        dual = _widest_margin(unpenalized, gram, np.sign(target[0]))[None]
    else:  # the a with U b + G a = g(y): the paper's theorem, and HOLP for Gaussian responses
        others = null_space(unpenalized)
        dual = (target - subset.loss.offset) @ others @ pinvh(others.T @ gram @ others) @ others.T
    penalized = dual if ridge.dual else dual @ columns.T
    coef = np.hstack([fit.coef[:, : len(unpenalized)], penalized])
    return replace(fit, penalty=0.0, coef=coef, converged=True)


def _widest_margin(unpenalized: Floats, gram: Floats, sign: Floats) -> Floats:
    """The hard-margin support vector machine, with a margin of 1 in η.

    Its dual minimises v′Qv/2 − Σv over v ≥ 0, a non-negative least squares problem. The
    unpenalised design joins the kernel with so large a weight that its penalty is negligible.
    """
    size = gram.diagonal().mean()
    kernel = gram + size * (1e4 * unpenalized.T @ unpenalized + 1e-9 * np.eye(len(gram)))
    factor = cholesky(kernel * np.outer(sign, sign))
    target = solve_triangular(factor, np.ones(len(gram)), lower=True)
    return sign * nnls(factor.T, target, maxiter=100 * len(gram))[0]
