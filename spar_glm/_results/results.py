"""The object that every fitting method returns."""

from __future__ import annotations

import copy
from dataclasses import replace
from os import PathLike
from typing import TYPE_CHECKING, Any, get_args

import numpy as np
import pandas as pd
from statsmodels.genmod.families import Family

from .. import _storage
from .._adaptive import Blend
from .._display.tables import Summary
from .._display.wording import caveat
from .._fitted import Aggregate, Average, Fitting, Rule
from .._panel import Panel
from .._spar import Paper, reselect
from .._storage.exported import Holes, export_equation
from .._support import (
    Indices,
    NotAvailableError,
    check_choice,
    check_flag,
    check_integer,
    check_number,
    numerics,
)
from .assembly import assemble, without_rows
from .coefficients import largest
from .estimates import ratio_of
from .explaining import Explaining
from .holes import MOST_MISSING, Reliance
from .panel import Chosen, PanelResults
from .pictures import Pictures
from .statsmodels_names import refuse_known
from .summary import Appearance, Terms, summarize
from .survival import Survival


class SPARResults(Pictures, Survival, Explaining, PanelResults):
    """A fitted SPAR model.

    Made by the fitting methods of `SPARGLM`, and by `load`. The spread of a
    coefficient over the members is not sampling error, so there are no standard errors, p-values,
    confidence intervals or information criteria.
    """

    def __repr__(self) -> str:
        method = self._fitted.details.method + caveat(self._fitted.validation)
        return (
            f"<SPARResults of {method}: {self._distribution.name}, {self.nobs:,} rows, "
            f"{self.n_active:,} of {self._encoder.n_exog:,} predictors active>"
        )

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    def summary(
        self,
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
        check_flag("exponentiate", exponentiate)
        check_flag("candidates", candidates)
        if not isinstance(title, str | None):
            raise TypeError(f"title must be text, not {type(title).__name__}.")
        if candidates and not isinstance(self._fitted.details, Blend):
            raise NotAvailableError("Only fit_adaptive has candidates. See `tuning` for this fit.")
        presenter, n_active = self._presenter, self.n_active
        title = "SPAR Generalized Linear Model Results" if title is None else title
        layout = Appearance(title, ratio_of(presenter) if exponentiate else None, bool(candidates))
        labels = list(presenter.panels().values())[: 10 if top is None else None]
        usual = n_active if isinstance(self._fitted.details, Panel) else presenter.n_listed
        top = min(usual if top is None else check_integer("top", top, 0), n_active)
        terms = [Terms(label, *self._listed(k, top)) for k, label in enumerate(labels)]
        return summarize(self._fitted, presenter, terms, n_active, layout)

    def _listed(self, output: int, top: int) -> tuple[pd.DataFrame, pd.DataFrame]:
        """An output's unpenalised terms, and its leading predictors."""
        if not self._fitted.predictor.nonlinear:
            own = self._coefficients.of_output(output)
            if isinstance(panel := self._fitted.details, Panel):
                columns, first = own.members.index, self._encoder.exog.first_columns()
                entry = (first[columns, None] == panel.predictors).argmax(axis=1)
                order = np.argsort(entry, kind="stable")[:top]
                table = own.table(columns[order]).assign(folds=panel.share_of_folds[entry[order]])
                if len(implied := own.implied[: top - len(order)]):  # by an interaction
                    table = pd.concat([table, own.table(implied)])
                return own.unpenalized_table(), self._with_blocks(
                    table, np.r_[columns[order], implied]
                )
            return own.unpenalized_table(), self._with_blocks(
                own.table(best := own.leading(top)), best
            )
        unpenalized, slopes = ((own * self._distribution.units)[output] for own in self._slopes())
        names = self._encoder.exog_labels(leading := largest(np.abs(slopes), top))
        return (
            pd.DataFrame({"effect": unpenalized}, self._encoder.unpenalized_names),
            self._with_blocks(pd.DataFrame({"effect": slopes[leading]}, names), leading),
        )

    def _with_blocks(self, table: pd.DataFrame, columns: Indices) -> pd.DataFrame:
        blocks = self._encoder.blocks
        return table.assign(block=blocks.labels(columns)) if blocks else table

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            refuse_known(name)
            # Python also comes here when a property fails. Looking again shows the real error.
            return object.__getattribute__(self, name)

    # What was fitted and chosen

    @property
    def cutpoints(self) -> pd.Series:
        """The K − 1 thresholds of an ordered response, on the scale of the linear predictor.

        After a fit with folds, the out-of-fold rows get the classes' shares under them, so that
        they suit new rows. Otherwise they are the most likely ones for the training rows.
        """
        return self._presenter.cutpoints(self._shift)

    @property
    def family(self) -> Family:
        """A copy of the model's family. An estimated dispersion is its ``alpha``."""
        return copy.deepcopy(self._distribution.family)

    @property
    def model(self) -> Any:
        """The `SPARGLM` that was fitted; None after `remove_data` or `load`."""
        return self._model

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self._fitted.provenance.nobs

    @property
    def converged(self) -> bool:
        """Whether every GLM behind the results converged, in the folds too."""
        return self._fitted.provenance.converged

    @property
    def seed(self) -> int:
        """The value of ``rng`` that repeats this fit."""
        return self._fitted.provenance.seed

    @property
    def screening_penalty(self) -> float | None:
        """The λ of the ridge screening; None for other screenings."""
        return self._fitted.details.screening_penalty

    @property
    def draws(self) -> list[tuple[np.ndarray, Any]]:
        """Each projected member's column positions and sparse projection matrix."""
        draws = self._fitted.details.draws[: self.n_models]
        return [(draw.columns.copy(), draw.matrix()) for draw in draws]

    @property
    def n_models(self) -> int:
        """The chosen number of members."""
        return self._fitted.predictor.choice.n_models

    @property
    def threshold(self) -> float:
        """The chosen size below which a member's standardised coefficient is set to 0.

        With several classes or responses the size is a norm over them, on a common scale.
        """
        return self._fitted.predictor.choice.threshold

    @property
    def tuning(self) -> pd.DataFrame:
        """The grid with its scores, or after `fit_adaptive` the candidates with their weights.

        A candidate has the ``name`` that the summary uses, and its ``members`` are its columns of
        `model_params`. After ``nonlinear=True`` a column ``view`` says if a candidate is linear, on
        ranks, on the standard normal variate or a kernel. With ``reuse_draws=True`` a column
        ``optimistic`` marks the scores. A panel has a row for each ``size``, with the ``predictor``
        that enters there.
        """
        fitted, labels = self._fitted, self._encoder.predictor_labels
        return pd.DataFrame(fitted.details.tuning(fitted.validation, labels), copy=True)

    def select(
        self,
        *,
        n_models: int | None = None,
        threshold: float | None = None,
        rule: Rule | None = None,
        average: Average | None = None,
        aggregate: Aggregate | None = None,
        size: int | None = None,
    ) -> SPARResults:
        """Make another choice from the same members, or another size of panel, with no refit.

        What is not given stays as it is, unless `rule` chooses it.

        Parameters
        ----------
        n_models : int, optional
            At most the largest size that was fitted.
        threshold : float, optional
        rule : {"best", "1se"}, optional
            Choose from `tuning` the best point, or the one with the fewest active predictors
            within one standard error of it.
        average : {"link", "response"}, optional
            Average the members' coefficients, or their predicted means. A Cox model has only
            the first.
        aggregate : {"mean", "median"}, optional
        size : int, optional
            The number of predictors of a panel, which takes this or `rule` and nothing else.

        Returns
        -------
        SPARResults
        """
        old, distribution = self._fitted, self._distribution
        if old.predictor.recalibration:
            raise ValueError(
                "A recalibration holds for one choice. Select first, then recalibrate."
            )
        if rule is not None:
            check_choice("rule", rule, get_args(Rule))
        of_members = n_models, threshold, average, aggregate
        with numerics():
            if isinstance(old.details, Panel) or size is not None:
                predictor, details, training = self._resized(size, rule, of_members)
            else:
                predictor, details, training = self._reselected(rule, *of_members)
            if predictor is old.predictor:
                fitted = replace(old, details=details)
            elif training:
                fitting = Fitting(predictor, details, training)
                fitted = assemble(fitting, self._presenter, self._design, self.seed)
                distribution = training.distribution
            else:
                fitted = without_rows(old, predictor, details)
                distribution = distribution.for_another_fit()
        return SPARResults(fitted, self._encoder, distribution, training, self._model)

    def _reselected(
        self, rule: Rule | None, n_models: Any, threshold: Any, average: Any, aggregate: Any
    ) -> Chosen:
        predictor, details = self._fitted.predictor, self._fitted.details
        if not isinstance(details, Paper):
            raise NotAvailableError(
                "select() chooses from the grid of fit or fit_cv. The results of fit_adaptive are "
                "one weighted blend, with nothing left to choose."
            )
        fitted = len(predictor.ensemble)
        if n_models is not None and (n_models := check_integer("n_models", n_models, 1)) > fitted:
            raise ValueError(f"n_models={n_models} exceeds the {fitted} fitted. Refit with more.")
        if threshold is not None:
            threshold = check_number("threshold", threshold, "[0, inf)")
        average = predictor.choice.average if average is None else average
        aggregate = predictor.choice.aggregate if aggregate is None else aggregate
        self._presenter.check_average(average)
        check_choice("aggregate", aggregate, get_args(Aggregate))
        given = n_models, threshold, rule, (average, aggregate)
        return reselect(predictor, details, self._training, *given)

    # Storing

    def save(self, path: str | PathLike[str], *, training_rows: bool = False) -> None:
        """Write the results to one file, with no pickle.

        The file holds no training row unless you allow it. It does hold names, levels, means and
        scales, the knots of splines, and for a Cox model the times of the training events.

        Parameters
        ----------
        path : str or path
            An existing file is replaced only once the new one is whole.
        training_rows : bool, default False
            Allow the file to hold the training rows of the predictors. A kernel, which
            ``fit_adaptive(nonlinear=True)`` may use, cannot predict without them.

        Raises
        ------
        ValueError
            If the fit holds training rows, and `training_rows` is False.

        See Also
        --------
        load
        """
        self._check_training_rows("save(path, training_rows=True)", training_rows)
        _storage.write(path, self._fitted, self._encoder, self._distribution)

    def export(self, path: str | PathLike[str]) -> None:
        """Write the fitted equation as plain JSON, from which any program can score a row.

        The file holds the link, each term's coefficient with what is done to its value first, and
        any baseline hazard. It holds no intervals, and `load` does not read it.

        Parameters
        ----------
        path : str or path
            An existing file is replaced only once the new one is whole.

        Raises
        ------
        ValueError
            If the fit has no coefficients, or a term or the link needs Python code.

        Notes
        -----
        The file has these keys, unless they do not apply. The intercept, the coefficients and the
        bounds have an entry for each class or response.

        ``format``, ``version``
            ``"spar_glm equation"``, and 2 if the file has ``levels`` or else 1.
        ``link``
            Its ``name`` is that of statsmodels' class in lower case, such as ``logit``, or
            ``softmax``. A ``power`` or ``alpha`` stands beside it.
        ``classes``, ``responses``
            Their labels, in order. For two classes under a binomial family, the mean is the
            probability of the second.
        ``offset``, ``exposure``
            The columns that hold them. The offset and the logarithm of the exposure are added last.
        ``snv``
            Lists of columns. Before anything else, centre the row's values in each list and divide
            them by their standard deviation (with n − 1), passing over missing ones.
        ``intercept``
            The linear predictor where every term is at its ``center``.
        ``terms``
            Each has a ``name``, and adds ``(value - center) * coefficient``. Its value starts as
            the product of its ``factors``. Then, in this order, replace a missing value by
            ``fill``, clip to ``clip``, interpolate the ``scores`` between the ``knots``, and clip
            to the ``fence``.
        ``factors``
            Each is the value of a ``column``. With ``levels``, take the entry of ``values`` for
            the row's level. With ``divide``, take ``(value - subtract) / divide``. Replace a
            missing value by ``fill``. The factors of an interaction are centred in this way.
        ``levels``
            By column, all the levels of a factor that has over 20. Its terms list only some, and
            the rest have the value ``otherwise``.
        ``params``
            With centred interactions, the coefficients of the formula's own terms, as in `params`.
            Inside the fence, they give the same linear predictor.
        ``most_missing``
            A row has no prediction if it misses a column in every term of one ``block``, or in
            terms whose ``share`` adds up to more than this.
        ``bounds``
            Clip the sum of the intercept and the ``penalized`` terms to ``usual``, or to ``fenced``
            if a fence changed a value. If ``cover_unpenalized``, which only models from release
            0.2.0 have, that sum includes all terms.
        ``cutpoints``
            For ordered classes. The inverse link of a cutpoint minus the linear predictor is the
            probability of that class or a lower one.
        ``baseline``, ``strata``
            For survival, an entry for each ``stratum`` of the columns ``strata``. Take the
            ``log_cumulative_hazard`` at the last of the ``times`` that is not after t. Survival is
            then exp(−exp(that + linear predictor)), and 1 before the first time. ``follow_up`` is
            the last time observed; survival is unknown after it. A fit without folds may have no
            ``baseline``.
        """
        self._require_linear("export()")
        if self._fitted.predictor.choice.average == "response":
            raise NotAvailableError(
                'With average="response" the predictions follow from no single equation. Export '
                'select(average="link") instead.'
            )
        mean, predictor = self._coefficients.combined.compact(), self._fitted.predictor
        reliance = Reliance.of(self._equation, None, predictor.reference)
        holes = Holes(reliance.shares_of(mean.index), MOST_MISSING)
        fit = mean, predictor.bounds, self._shift, self._encoder, self._distribution
        export_equation(path, *fit, holes, self.params)

    def remove_data(self, *, training_rows: bool = False) -> None:
        """Forget the model and its data, in place. What stays is what `save` would write.

        Coefficients, `summary`, predictions and their intervals stay; fitted values, residuals
        and `cv_predictions` go.

        Parameters
        ----------
        training_rows : bool, default False
            Allow a kernel to keep the training rows of its predictors, as in `save`.

        Raises
        ------
        ValueError
            If the fit holds training rows, and `training_rows` is False.
        """
        self._check_training_rows("remove_data(training_rows=True)", training_rows)
        self._training = self._model = self._recalibrated_on = None

    def _check_training_rows(self, call: str, allowed: bool) -> None:
        check_flag("training_rows", allowed)
        if not allowed and self._fitted.holds_training_rows:
            raise ValueError(
                "This fit has a kernel, which predicts from the training rows, so their values "
                "can be read from any copy of it. If all who get one may see those rows, call "
                f"{call}. Otherwise fit without nonlinear=True."
            )


def load(
    path: str | PathLike[str],
    *,
    functions: dict[str, Any] | None = None,
    family: Family | None = None,
) -> SPARResults:
    """Read results that `SPARResults.save` wrote.

    Nothing in the file is run as code, beyond patsy's transforms and numpy's elementwise
    functions in the formula.

    Parameters
    ----------
    path : str or path
    functions : dict, optional
        Your own functions that the formula calls, by the names that it uses.
    family : statsmodels.genmod.families.Family, optional
        The family, if it or its link is a class of your own.

    Returns
    -------
    SPARResults

    Raises
    ------
    ValueError
        If the file is damaged, is not a saved model, or has a newer format.

    Notes
    -----
    Every field is checked, but a file that was edited to other valid values still loads. A file
    beyond the limits below is refused before the memory is taken, and `SPARResults.save` writes no
    such file.

    The archive may unpack to 10 MB plus 300 times its size, and have 1,000,000 entries. Its
    description may hold 500,000 values plus 10 for each byte of the file, nested 100 deep, and
    integers of 4,300 digits. A fit with given draws may have 100,000,000 predictors.

    The formula's code is tried on 100 made-up rows, and is held to the same limits in predictions.
    Code inside a function that you supply has none.

    - A term may have 20,000 characters, nested 200 deep, and compute 2,000,000 values for each 100
      rows. A term or a bare array may have 50,000,000 columns, and a spline 1,000 columns of
      degree 19.
    - An integer may have 1,024 bits, a text 10,000 characters, and a Decimal an exponent of ±400.
    - A constant may be nested 32 deep. A range or an array may have 1,000,000 items, and an array
      32 MiB with 1,024 bytes for each item.
    - Powers, shifts and matrix products need numbers, not Python objects. A time zone must have a
      name such as ``Europe/Vienna``.
    """
    return SPARResults(*_storage.read(path, functions, family))
