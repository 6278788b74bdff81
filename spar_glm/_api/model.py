"""The model: it checks its arguments, calls the core, and wraps the outcome."""

from __future__ import annotations

import copy
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal, get_args

from patsy import EvalEnvironment
from statsmodels.genmod.families import Family
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from .._design import Design, annotations_of, design_from_arrays, design_from_formula
from .._fitted import Average, Method, Rule
from .._matrix import Transform
from .._responses import coding_of, distribution_of, family_for
from .._results.assembly import assemble
from .._results.comparison import Comparison
from .._results.results import SPARResults
from .._spar import Member, Projection, Screening
from .._support import UnfittableError, check_choice, check_flag, check_number, scheduled, warn
from .._support.blas import one_blas_thread
from ..families import AnyFamily
from .options import Progress, Rng, schedule_of, seed_of
from .plans import PLANNERS, comparison_planner
from .questions import Questions
from .refitting import block_entries, family_entries, run_comparison
from .running import Default
from .setup import make_problem, presenter_for, warn_of_separated_folds, without
from .snv import normalised

Missing = Literal["auto", "drop", "raise", "mean"]
_DEFAULT_SIZE, _DEFAULT_FOLDS = Default(20), Default(5)


class SPARGLM(Questions):
    """A generalized linear model for far more predictors than rows.

    SPAR screens the predictors by their ridge coefficients, projects random sets of them to a few
    dimensions, fits a small GLM on each, and averages (Parzer, Filzmoser and Vana-Gür 2024).

    Parameters
    ----------
    formula : str
        As in R and patsy. ``.`` stands for every column but the response, ``- name`` leaves one
        out, and backticks quote any name. ``a + b ~`` has several responses, or successes and
        failures under a binomial family. ``Surv(time, event) ~`` has right-censored times, and in
        ``Surv(entry, exit, event) ~`` a row is at risk only after its entry.
    data : DataFrame, AnnData or MuData
    family : statsmodels.genmod.families.Family or one of spar_glm.families, optional
        Any family with any link, or a subclass. The default is Gaussian, or Cox for ``Surv()``.
    subset : array_like, optional
        Booleans or row labels. The model is made from ``data.loc[subset]``, and any vector given
        beside the data has those rows.
    unpenalized : str, optional
        Terms that are in every fit and are never shrunk, such as ``"age + C(sex)"``.
    offset, exposure, var_weights, freq_weights : str or array_like, optional
        A column name or a vector, with the meanings that they have in statsmodels. The first two
        may be expressions, such as ``"np.log(years)"``. A column named here or in `unpenalized`
        is left out of ``.``.
    missing : {"auto", "drop", "raise", "mean"}, default "auto"
        ``"auto"`` fills the penalised predictors with their means, within each fold and in
        `SPARResults.predict`, and drops a row that lacks anything else, with a warning. ``"mean"``
        fills all numeric terms and no categories. ``"drop"`` and ``"raise"`` fill nothing.
    winsorize : float, optional
        Clip each continuous predictor, penalised or not, at this training quantile and at one
        minus it, in `SPARResults.predict` too.
    transform : {"rank", "snv"}, optional
        ``"rank"`` replaces each continuous penalised column by its normal score, which is learned
        from the training rows. It suits skewed counts and intensities. ``"snv"`` centres and scales
        each row of each spectrum, and leaves blocks of covariates alone. Coefficients are per unit
        of the transformed values, and an interaction is then that of centred factors.
    blocks : dict, callable or array_like, optional
        Which penalised columns belong together, such as those of one assay: the columns' names by
        block, a function of a column's name, or a label for each column. An interaction is named
        as in ``"arm:age"``. Columns in no block form one more, ``"other"``. The default for a
        MuData is its modalities.
    annotations : DataFrame, optional
        What is known of the predictors, with a row for each and their names as the index: numbers,
        such as statistics from another study; booleans, such as being in a pathway; or categories.
        Every fit and `posterior` learn how much more or less to shrink a predictor for each, and
        the blends also use a statistic's signs. A predictor without a row or a value counts as
        average. They must not come from this response.
    layer : str, optional
        The layer of an AnnData, or of each modality, to use in place of ``X``; in new data too.
    groups : str or array_like, optional
        A column name or a label for each row, such as the patient of each sample. Every fit, test
        and comparison then keeps a group together. A column named here is left out of ``.``.
    strata : str, list of str or array_like, optional
        Likewise, for a Cox model: each stratum has its own risk sets and baseline hazard. Several
        columns give a stratum for each combination, labelled by a tuple. Strata of fewer than ten
        rows on average are matched sets, and are the default `groups`.
    time : str, array_like or False, optional
        A column name or a vector with each row's date, period or other place in time. Folds then
        go forward: each is predicted from earlier rows alone. The default is the index, if it holds
        sorted dates or periods; False ignores it. A column named here is left out of ``.``.
    partial_responses : bool, default False
        With several responses, let a row count for those that it has, instead of dropping it.

    Examples
    --------
    >>> import statsmodels.api as sm
    >>> from spar_glm import SPARGLM, datasets
    >>> counts = datasets.simulate(sm.families.Poisson(), n=100, p=500, rng=0)
    >>> results = SPARGLM("y ~ .", counts.train, family=sm.families.Poisson()).fit(rng=0)
    >>> results.model_params.shape
    (501, 20)
    """

    def __init__(
        self,
        formula: str,
        data: Any,
        family: AnyFamily | None = None,
        *,
        subset: Any = None,
        unpenalized: Any = None,
        offset: Any = None,
        exposure: Any = None,
        var_weights: Any = None,
        freq_weights: Any = None,
        missing: Missing = "auto",
        winsorize: float | None = None,
        transform: Transform | None = None,
        blocks: Any = None,
        annotations: Any = None,
        layer: str | None = None,
        groups: Any = None,
        strata: Any = None,
        time: Any = None,
        partial_responses: bool = False,
    ) -> None:
        self._setup(design_from_formula, **_arguments(locals()), env=_callers_environment())

    @classmethod
    def from_formula(
        cls, formula: str, data: Any, family: AnyFamily | None = None, **options: Any
    ) -> SPARGLM:
        """Make a model as ``SPARGLM(...)`` does, in statsmodels' spelling.

        Parameters
        ----------
        formula, data, family, **options
            As for `SPARGLM`.

        Returns
        -------
        SPARGLM
        """
        return cls(formula, data, family, **options)

    @classmethod
    def from_arrays(
        cls,
        endog: Any,
        exog: Any,
        family: AnyFamily | None = None,
        *,
        exog_names: Any = None,
        unpenalized: Any = None,
        offset: Any = None,
        exposure: Any = None,
        var_weights: Any = None,
        freq_weights: Any = None,
        missing: Missing = "auto",
        winsorize: float | None = None,
        transform: Transform | None = None,
        blocks: Any = None,
        annotations: Any = None,
        layer: str | None = None,
        groups: Any = None,
        strata: Any = None,
        time: Any = None,
        partial_responses: bool = False,
    ) -> SPARGLM:
        """Make a model from a response and a matrix of predictors.

        Parameters
        ----------
        endog : array_like of shape (n,) or (n, k)
            Numbers, with a column for each response; labels, for a binomial or multinomial
            family; successes and failures, for a binomial one; or for Cox, any entries, the times
            and the events, also as scikit-survival's record array.
        exog : ndarray, memmap, DataFrame, scipy.sparse matrix or dask array of shape (n, p)
            Without a constant column. An array is never copied or converted whole, so do not
            change it while the model is in use.
        family : statsmodels.genmod.families.Family or one of spar_glm.families, optional
        exog_names : list of length p, optional
            Labels for the columns of a matrix that has none. New data are then matched by name if
            they have names, and otherwise by position.
        unpenalized : array_like or DataFrame of shape (n, q), optional
        offset, exposure, var_weights, freq_weights, missing, winsorize, transform, layer
            As for `SPARGLM`.
        groups, strata, time, partial_responses
            As for `SPARGLM`.
        blocks : optional
            As for `SPARGLM`. A dict may also hold positions, slices or masks of the columns.
        annotations : DataFrame or ndarray, optional
            As for `SPARGLM`. If the columns have no names, it needs a row for each, in their order.

        Returns
        -------
        SPARGLM
        """
        given, model = _arguments(locals()), cls.__new__(cls)
        model._setup(design_from_arrays, **given)
        return model

    def _setup(
        self,
        build: Callable[..., Design],
        family: Any,
        winsorize: Any,
        transform: Any,
        annotations: Any,
        **given: Any,
    ) -> None:
        coding, missing = coding_of(family), given["missing"]
        check_flag("partial_responses", given["partial_responses"])
        check_choice("missing", missing, get_args(Missing))
        if winsorize is not None:
            winsorize = check_number("winsorize", winsorize, "[0, 0.5)") or None
        if transform is not None:
            check_choice("transform", transform, get_args(Transform))
            if winsorize and transform == "rank":
                raise ValueError(
                    'Give transform="rank" or winsorize, not both: normal scores are bounded.'
                )
        with one_blas_thread():  # or BLAS's idle threads spin through the fit that follows
            self._design = build(coding=coding, **given)
        if annotations is not None:
            known = annotations_of(annotations, self._design.encoder)
            self._design = replace(self._design, annotations=known)
        if transform == "snv":
            self._design, transform = normalised(self._design), None
        distribution = distribution_of(family or family_for(self._design.encoder.response.coding))
        # Complete columns keep the quick paths of columns that need no cleaning.
        is_cleaned = bool(self._design.has_holes or winsorize or transform)
        fill = missing == "mean" or (missing == "auto" and is_cleaned)
        self._problem = make_problem(self._design, distribution, fill, winsorize, transform)
        self._presenter = presenter_for(self._design, self._problem)

    def __repr__(self) -> str:
        n_rows, n_columns = self._problem.source.shape
        name, family = self._design.encoder.endog_name, self._problem.loss.distribution.name
        return f"<SPARGLM of {name!r}: {family}, {n_rows:,} rows, {n_columns:,} predictors>"

    def fit(
        self,
        *,
        cv: Any = _DEFAULT_FOLDS,
        groups: Any = None,
        n_models: int | Sequence[int] = _DEFAULT_SIZE,
        threshold: float | Sequence[float] | None = None,
        measure: str | Callable[..., float] = "deviance",
        validation: Any = None,
        average: Average = "link",
        draws: Sequence[tuple[Any, Any]] | None = None,
        screening: Screening | None = None,
        projection: Projection | None = None,
        member: Member | None = None,
        rng: Rng = None,
        n_jobs: int | None = None,
        progress: Progress = "auto",
    ) -> SPARResults:
        """Fit the paper's method, and score it on folds.

        It is tuned on validation data, or else on the training data. The folds give the scores and
        the prediction intervals, and do not change the coefficients.

        Parameters
        ----------
        cv : int, splitter, list of (train, test) or None, default 5
            As for `fit_cv`. None makes no folds, which is quicker, but leaves no held-out score,
            intervals or survival curves. So does the default if the data are too small for folds,
            or with `draws`.
        groups : str or array_like, optional
            As for `fit_cv`.
        n_models : int or sequence of int, default 20
            The number of members, or a grid of them. With `draws`, their number is the default.
        threshold : float or sequence of float, optional
            A member's standardised coefficients below this size become 0. The default grid is 0
            and 19 quantiles of the coefficients' sizes.
        measure : str or callable, default "deviance"
            ``"deviance"``, ``"mse"``, ``"mae"``, ``"misclassification"``, ``"1-auc"``, or a
            function of ``(y, mu)`` for which lower is better. It gets the rows' weights if it has
            an argument ``weights`` or ``sample_weight``.
        validation : DataFrame or tuple, optional
            Rows to tune on: ``(endog, exog)`` for a model made from arrays. A third item may be a
            dict of their offset, exposure, weights, strata and unpenalised terms.
        average : {"link", "response"}, default "link"
            Average the members' coefficients, or their predicted means.
        draws : list of (columns, matrix), optional
            Each member's column positions and its projection of those standardised columns, as
            in `SPARResults.draws`. They replace screening and projection.
        screening : Screening, optional
            The default is ``RidgeScreening()``.
        projection : Projection, optional
            The default is ``DataDrivenCW()``.
        member : Member, optional
            The default is ``RidgeMember()``.
        rng : int or numpy.random.Generator, optional
            The same seed gives the same draws, whatever `n_jobs` or the container of the data.
        n_jobs : int, optional
            How many folds joblib runs at once. Passes over the columns use as many threads as
            BLAS is allowed, whatever this is. By default, so do the folds of every fit, and the
            halves of `stability`, if the data are large.
        progress : "auto" or bool, default "auto"
            ``"auto"`` shows a bar for long work in a terminal or notebook.

        Returns
        -------
        SPARResults

        Warns
        -----
        OverfittingWarning
            If the screening fit's approximate leave-one-out deviance is over twice the null's,
            at a deviance ratio or penalty that you chose. The default backs off instead.
        """
        return self._run("fit", **_arguments(locals()))

    def fit_cv(
        self,
        *,
        cv: Any = 10,
        groups: Any = None,
        n_models: int | Sequence[int] = (10, 20, 30, 50),
        threshold: float | Sequence[float] | None = None,
        measure: str | Callable[..., float] = "deviance",
        rule: Rule = "best",
        average: Average = "link",
        reuse_draws: bool = False,
        screening: Screening | None = None,
        projection: Projection | None = None,
        member: Member | None = None,
        rng: Rng = None,
        n_jobs: int | None = None,
        progress: Progress = "auto",
    ) -> SPARResults:
        """Fit the paper's method, tuned by cross-validation.

        Each fold learns its own screening and draws from its training rows alone. So too the
        columns' scales, fence, fill values and quantiles.

        Parameters
        ----------
        cv : int, splitter or list of (train, test), default 10
            A number of folds, stratified by the response and at most one for each row or group; a
            scikit-learn splitter; or positions of rows in the data as given. If the rows are in
            `time`, a number of folds cuts their later two thirds into so many periods.
        groups : str or array_like, optional
            A column name or a label for each row; the default is the model's. A group is never
            split across folds, and nor are rows that are copies of each other.
        n_models, threshold, measure
            As for `fit`.
        rule : {"best", "1se"}, default "best"
            The best point of the grid, or the one with the fewest active predictors within one
            standard error of it.
        average : {"link", "response"}, default "link"
        reuse_draws : bool, default False
            The paper's scheme: every fold keeps the columns drawn from all rows. The held-out
            responses then help choose them, so the scores are optimistic, and are marked so.
        screening, projection, member, rng, n_jobs, progress
            As for `fit`.

        Returns
        -------
        SPARResults
        """
        return self._run("fit_cv", **_arguments(locals()))

    def fit_adaptive(
        self,
        *,
        nonlinear: bool = False,
        cv: Any = 5,
        groups: Any = None,
        rng: Rng = None,
        n_jobs: int | None = None,
        progress: Progress = "auto",
    ) -> SPARResults:
        """Fit a blend that lets the data decide how sparse and how shrunken the model is.

        This is an extension of this package, not the paper's method. Candidates from ridge-like
        to lasso-like are weighted by their out-of-fold predictions, into one linear model. Each
        fold's `SPARResults.cv_predictions` use weights fitted without that fold.

        Parameters
        ----------
        nonlinear : bool, default False
            Also blend linear fits on the predictors' normal scores, and kernel fits. This is
            usually more accurate. The results then have `SPARResults.effects` in place of
            coefficients, and they hold the standardised training rows; see `SPARResults.save`.
        cv : int, splitter or list of (train, test), default 5
            As for `fit_cv`. With a single split, five more folds within its training part give
            the weights that are scored.
        groups, rng, n_jobs, progress
            As for `fit_cv`.

        Returns
        -------
        SPARResults
        """
        return self._run("fit_adaptive", **_arguments(locals()))

    def fit_panel(
        self,
        *,
        size: int | Literal["auto"] = "auto",
        transform: Literal["auto"] | None = "auto",
        cv: Any = 5,
        groups: Any = None,
        rng: Rng = None,
        n_jobs: int | None = None,
        progress: Progress = "auto",
    ) -> SPARResults:
        """Choose a few predictors, and fit a small GLM on them that imitates the non-linear blend.

        Predictors enter one at a time. A factor or a spline enters whole, and several classes or
        responses share one panel. Each fold repeats the blend, the selection and the refit on its
        own training rows, so the scores are honest. That takes about seven non-linear fits.

        Parameters
        ----------
        size : int or "auto", default "auto"
            The number of penalised predictors; unpenalised terms are always in, and do not count.
            ``"auto"`` is the least size, up to 30, whose score is within one standard error of the
            best. `SPARResults.select` gives another size without a refit.
        transform : "auto" or None, default "auto"
            ``"auto"`` lets the folds choose between the model's own columns and their normal
            scores, as under ``SPARGLM(transform="rank")``. `SPARResults.params` then has names
            such as ``rank(x1)``, and `SPARResults.predict` still takes raw values. None keeps the
            model's own columns, and so does a model with `winsorize`.
        cv : int, splitter or list of (train, test), default 5
            The folds of the score, as for `fit_cv`. The blend has five more within each.
        groups, rng, n_jobs, progress
            As for `fit_cv`.

        Returns
        -------
        SPARResults
            With `SPARResults.selected` and `SPARResults.alternatives`. New rows need only the
            columns of the panel, or their whole blocks under ``transform="snv"``.
        """
        return self._run("fit_panel", **_arguments(locals()))

    def compare_families(
        self,
        families: Sequence[Family] | Mapping[str, Family],
        *,
        method: Method | None = None,
        score: str = "auto",
        cv: Any = 5,
        repeats: int = 3,
        groups: Any = None,
        rng: Rng = None,
        n_jobs: int | None = None,
        progress: Progress = "auto",
        **options: Any,
    ) -> Comparison:
        """Score this model under several families and links, on the same repeated folds.

        Parameters
        ----------
        families : list of Family, or dict of them by name
            One that cannot fit this response gets a row with the reason. All get the response as
            it is coded for this model, so two classes are 0 and 1.
        method, score, cv, repeats, groups, rng, n_jobs, progress, **options
            As for `compare`.

        Returns
        -------
        Comparison
        """
        entries = family_entries(self._design, self._problem, families)
        planner = comparison_planner(SPARGLM, method, options)
        return run_comparison(entries, planner, score, cv, repeats, groups, rng, n_jobs, progress)

    def compare_blocks(
        self,
        *,
        method: Method | None = None,
        score: str = "auto",
        cv: Any = 5,
        repeats: int = 3,
        groups: Any = None,
        rng: Rng = None,
        n_jobs: int | None = None,
        progress: Progress = "auto",
        **options: Any,
    ) -> Comparison:
        """Tell which blocks matter, by refitting with each alone and with each left out.

        The models are called ``"all"``, ``"rna alone"``, ``"without rna"`` and so on. A block that
        predicts well alone has a signal. It is needed only if the model without it is worse.

        Parameters
        ----------
        method, score, cv, repeats, groups, rng, n_jobs, progress, **options
            As for `compare`.

        Returns
        -------
        Comparison
        """
        entries = block_entries(self._design, self._problem)
        planner = comparison_planner(SPARGLM, method, options)
        return run_comparison(entries, planner, score, cv, repeats, groups, rng, n_jobs, progress)

    def without_blocks(self, *names: Any) -> SPARGLM:
        """Make a model of the same rows without some blocks, for new rows that lack them.

        Parameters
        ----------
        *names : str
            The blocks to leave out. Interactions with their columns go too.

        Returns
        -------
        SPARGLM
            It shares the data of this model. A new array must hold only the remaining columns.
        """
        model, listed = copy.copy(self), len(names) == 1 and isinstance(names[0], list | tuple)
        model._design, model._problem = without(
            self._design, self._problem, names[0] if listed else names, interactions=True
        )
        model._presenter = presenter_for(model._design, model._problem)
        if count := self._design.n_input_rows - len(self._design.rows):
            warn(
                f"The {count:,} rows that were dropped stay out. If some only lacked those blocks, "
                "make a new model without their columns to use them."
            )
        return model

    def _run(
        self, method: Method, groups: Any, rng: Any, n_jobs: Any, progress: Any, **options: Any
    ) -> SPARResults:
        design, problem = self._design, self._problem
        if not design.encoder.n_exog:
            raise UnfittableError(
                f"{method}() needs penalised predictors, and this model has none. It can be a "
                "baseline in compare(). To fit it alone, use statsmodels' GLM, MNLogit or PHReg."
            )
        plan = PLANNERS[method](design, problem, **options)
        if groups is not None:
            problem = problem.grouped(design.groups(groups))
        with scheduled(schedule_of(n_jobs, progress)):
            fitting = plan.run(problem, seed := seed_of(rng))
            training, presenter = fitting.training, self._presenter
            warn_of_separated_folds(design, training)
            fitted, distribution = assemble(fitting, presenter, design, seed), training.distribution
        encoder = design.encoder
        if groups is not None:  # so that a second cohort is grouped in the same way
            label = groups if isinstance(groups, str) else None
            encoder = replace(encoder, vectors=encoder.vectors | {"groups": label})
        if not training.converged:
            message = f"Some GLM fits under {distribution.name} did not converge."
            warn(f"{message} {presenter.convergence_advice}", ConvergenceWarning)
        for warning in fitted.details.warnings(distribution):
            warn(*warning)
        return SPARResults(fitted, encoder, distribution, training, self)


def _arguments(scope: dict[str, Any]) -> dict[str, Any]:
    """A method's arguments by name, from the `locals` of its first line."""
    return {name: value for name, value in scope.items() if name not in ("self", "cls")}


def _callers_environment() -> EvalEnvironment:
    """The variables of the code that made the model, for the functions in its formula."""
    depth, frame = 0, sys._getframe()
    while frame.f_globals.get("__name__") == __name__ and frame.f_back:
        depth, frame = depth + 1, frame.f_back
    return EvalEnvironment.capture(depth)
