"""The methods of the model that ask about the predictors and make no prediction."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from .._design import read_sets
from .._display.inference import Setting
from .._display.treatment import LITTLE_OVERLAP, Question
from .._folds import Problem, with_replicates
from .._inference.interactions import beside_main_effects
from .._inference.signal import find_signal
from .._inference.stability import select_stable
from .._posterior.method import find_posterior
from .._posterior.treatment import find_effect
from .._results.posterior import Posterior
from .._results.signal_test import SignalTest
from .._results.stability import Stability
from .._results.treatment import TreatmentEffect
from .._support import check_flag
from .._support.errors import UnfittableError
from .._support.messages import name_some, warn
from .._support.options import check_integer, check_number
from .._support.runtime import scheduled
from .attributes import Attributes
from .options import Progress, Rng, schedule_of, seed_of
from .treatment import treatment_of

# With fewer groups, sign flips can hardly give a p-value below 0.01.
_FEW_UNITS = 10


class Questions(Attributes):
    """A part of `SPARGLM`."""

    def test_signal(
        self,
        *,
        sets: Mapping[Any, Any] | None = None,
        n_resamples: int = 999,
        groups: Any = None,
        rng: Rng = None,
    ) -> SignalTest:
        """Test whether the penalised predictors add anything to the unpenalised terms.

        This is a score test, so only the null model is fitted. It combines a statistic for many
        small effects with one for a few large ones. The null model's scores are permuted, which is
        exact if the rows are exchangeable, and their signs are flipped, which allows for unequal
        variances. With unpenalised terms, an offset, unequal weights or groups, the p-values rest
        on the flips, and are approximate. Rows in time are whitened first, and their trend and
        seasons do not count as a signal.

        Each predictor, block and set is also tested without the other penalised predictors. An
        interaction is always tested given its main effects, even if the formula lacks them.

        Parameters
        ----------
        sets : dict, optional
            The predictors of each set, such as a pathway: their names, a mask or, for an array,
            their positions from 0. A factor's name stands for all its columns. Sets may overlap,
            and names that are not penalised predictors are passed over. The null hypothesis is
            that no member is related to the response, beyond the unpenalised terms. It is not
            that the set is like the other predictors, which an enrichment analysis tests.
        n_resamples : int, default 999
            The least possible ``pvalue`` of the whole test is ``1 / (n_resamples + 1)``.
        groups : str or array_like, optional
            The default is the model's. Give it whenever rows are not independent, as with
            families: the signs of a group are flipped together. So are those of rows with nearly
            the same predictors, and of the copies that `freq_weights` makes of a row.
        rng : int or numpy.random.Generator, optional
            The same seed gives the same p-values, whatever the container of the data.

        Returns
        -------
        SignalTest

        Examples
        --------
        >>> from spar_glm import SPARGLM, datasets
        >>> data = datasets.simulate(n=100, p=500, rng=0).train
        >>> SPARGLM("y ~ .", data).test_signal(rng=0).pvalue < 0.05
        True
        """
        n_resamples, seed = check_integer("n_resamples", n_resamples, 1), seed_of(rng)
        problem, setting = self._asked("test_signal", groups, seed)
        design, columns = self._design, []
        if named := None if sets is None else read_sets(design.encoder, sets):
            columns = named.columns
            if empty := [k for k, own in zip(named.names, columns, strict=True) if not len(own)]:
                setting = _warned(
                    setting,
                    f"The sets {name_some(empty)} name no penalised predictor, so they have no "
                    "p-value.",
                )
        with scheduled(schedule_of(None, "auto")):
            signal = find_signal(problem, n_resamples, seed, columns, design.interactions())
        if signal.flipped and (count := signal.n_units) < _FEW_UNITS:
            units = "groups" if setting.n_groups else "rows"
            setting = _warned(
                setting,
                f"The signs of {count} {units} can be flipped in only {2 ** (count - 1)} ways that "
                f"differ, so even a strong signal gives a p-value near {0.5 ** (count - 1):.2g} "
                "or above. If the groups are batches of independent rows, make them an unpenalized "
                "term instead.",
            )
        return SignalTest(signal, design.encoder, setting, n_resamples, named)

    def stability(
        self,
        *,
        n_subsamples: int = 100,
        expected_false: float = 1.0,
        groups: Any = None,
        rng: Rng = None,
        n_jobs: int | None = None,
        progress: Progress = "auto",
    ) -> Stability:
        """Select the predictors that lead on most halves of the rows.

        Each half ranks the penalised predictors by re-weighted ridge and keeps the first few.
        Those that at least 60% of the halves keep are stable. The number kept is the largest for
        which the unimodal bound of Shah and Samworth (2013) is within `expected_false`; if not
        even one could be kept, the 60% is raised. A stable predictor may still stand in for a
        correlated one, so the most doubtful are left out until the chances that the others are
        false add up to no more than that bound. One that is left out may still matter. An
        interaction counts only for what it adds to its main effects.

        Parameters
        ----------
        n_subsamples : int, default 100
            The number of halves, at least 4. They come in complementary pairs, so an odd number
            is rounded up.
        expected_false : float, default 1.0
            The most false selections to expect. A predictor is false if it has no effect of its
            own, even if it is correlated with one that has.
        groups : str or array_like, optional
            The default is the model's. A group is never split between two halves.
        rng : int or numpy.random.Generator, optional
            The same seed gives the same halves, whatever `n_jobs` or the container of the data.
        n_jobs : int, optional
            How many halves joblib runs at once.
        progress : "auto" or bool, default "auto"
            As for `fit`.

        Returns
        -------
        Stability
        """
        n_pairs = (check_integer("n_subsamples", n_subsamples, 4) + 1) // 2
        expected_false = check_number("expected_false", expected_false, "(0, inf)")
        schedule, seed = schedule_of(n_jobs, progress), seed_of(rng)
        problem, setting = self._asked("stability", groups, seed)
        with scheduled(schedule):
            products = self._design.interactions(), self._design.absent_main_effects()
            whole = beside_main_effects(problem, *products)
            selection = select_stable(whole, n_pairs, expected_false, seed)
        selection = selection.among_first(problem.source.shape[1])
        narrow = [k for k, rule in enumerate(selection.rules) if not rule or rule.n_kept < 2]
        if narrow and problem.blocks and len(problem.blocks) > 1:
            setting = _warned(
                setting,
                f"The blocks {name_some([problem.blocks.names[k] for k in narrow])} are so narrow "
                "that the bound lets each half keep at most one of their predictors, so strong "
                "ones may be missed. Join those blocks, raise expected_false, or leave a few "
                "clinical terms unpenalised.",
            )
        return Stability(selection, self._design.encoder, setting)

    def posterior(
        self, *, rng: Rng = None, n_jobs: int | None = None, progress: Progress = "auto"
    ) -> Posterior:
        """Say how probable it is that each predictor has a large effect, and how large that is.

        The model has a few large effects on a background of small ones, which all penalised
        predictors share. So a diffuse signal, or the kinship of the rows, does not pass for the
        effect of one predictor. The rows of a group share a random effect. Several chains of a
        Gibbs sampler run until they agree, with a warning if they do not.

        Parameters
        ----------
        rng : int or numpy.random.Generator, optional
            The same seed gives the same draws, whatever `n_jobs`.
        n_jobs : int, optional
            How many classes or responses joblib samples at once.
        progress : "auto" or bool, default "auto"
            As for `fit`.

        Returns
        -------
        Posterior

        Examples
        --------
        >>> import numpy as np
        >>> from spar_glm import SPARGLM
        >>> rng = np.random.default_rng(0)
        >>> x = rng.normal(size=(100, 1000))
        >>> y = x[:, 6] + rng.normal(size=100)
        >>> SPARGLM.from_arrays(y, x).posterior(rng=0).signals["members"].tolist()
        [['x7']]
        """
        schedule, seed = schedule_of(n_jobs, progress), seed_of(rng)
        problem, setting = self._asked("posterior", None, seed)
        with scheduled(schedule):
            outputs = find_posterior(problem, seed)
        if not all(own.agrees for own in outputs):
            setting = _warned(
                setting,
                "The chains do not agree: a probability has a standard error of "
                f"{max(own.error for own in outputs):.2f} between them. Different sets of "
                "predictors explain the response about equally well. Run it again with another "
                "rng, and trust the signals that recur.",
            )
        return Posterior(outputs, self._presenter, setting)

    def treatment_effect(
        self, treatment: Any, *, randomized: bool = False, rng: Rng = None
    ) -> TreatmentEffect:
        """Estimate the average effect of one term, adjusted for all the other predictors.

        The effect is a difference of means, rates or risks, whatever the link, or a slope for each
        unit of a numeric treatment. The model needs one numeric or binary response. Terms that are
        made from the treatment, such as its interactions, are left out.

        Without randomisation, the treatment and the response are modelled together, each as in
        `posterior`. The confounding that the data cannot tell from an effect widens the interval.
        The estimate is causal only if no confounder is unmeasured, and if the treatment has
        changed none of the predictors.

        Parameters
        ----------
        treatment : label
            A column with two values, or a numeric one. It may be penalised or not.
        randomized : bool, default False
            Whether the treatment was assigned at random, be it to whole groups or within the levels
            of unpenalised terms. The interval then relies on that alone, and the predictors only
            narrow it.
        rng : int or numpy.random.Generator, optional
            The same seed gives the same estimate.

        Returns
        -------
        TreatmentEffect

        Examples
        --------
        >>> from spar_glm import SPARGLM, datasets
        >>> data = datasets.simulate(n=100, p=500, rng=0).train
        >>> data["arm"] = [0, 1] * 50
        >>> data["y"] += 5 * data["arm"]
        >>> effect = SPARGLM("y ~ .", data).treatment_effect("arm", randomized=True, rng=0)
        >>> lower, upper = effect.conf_int()
        >>> lower < 5 < upper
        True
        """
        check_flag("randomized", randomized)
        encoder, seed = self._design.encoder, seed_of(rng)
        problem, setting = self._asked("treatment_effect", None, seed)
        own = treatment_of(self._design, problem, treatment)
        with scheduled(schedule_of(None, "auto")):
            effect = find_effect(own.problem, own.values, bool(randomized), seed)
        setting = replace(
            setting,
            unpenalized=[setting.unpenalized[k] for k in own.terms],
            nobs=len(own.problem.rows),
            n_predictors=len(own.columns),
        )
        if effect.predictable > LITTLE_OVERLAP:
            setting = _warned(
                setting,
                f"The predictors explain {effect.predictable:.0%} of the treatment, so few rows "
                "can be compared, and the estimate leans on the model. If some predictors were "
                "measured after the treatment, or record it, leave them out.",
            )
        loss, covariates = problem.loss, encoder.exog_labels(own.columns[effect.covariates])
        quantity = "probability" if loss.classes else "mean"
        has_exposure = loss.distribution.log_link and bool(loss.offset[problem.rows].any())
        question = Question(
            treatment, own.levels, quantity, bool(randomized), has_exposure, list(covariates)
        )
        return TreatmentEffect(effect, question, setting)

    def _asked(self, method: str, groups: Any, seed: int) -> tuple[Problem, Setting]:
        problem, encoder, n_groups = self._problem, self._design.encoder, None
        if not encoder.n_exog:
            raise UnfittableError(f"{method} needs penalised predictors, and this model has none.")
        if groups is not None:
            problem = problem.grouped(self._design.groups(groups))
        (problem, n_copies), time = with_replicates(problem), problem.loss.inputs.time
        if problem.groups is not None:
            n_groups = len(set(problem.groups[problem.rows]))
        return problem, Setting(
            str(encoder.endog_name),
            encoder.success,
            problem.loss.distribution.name,
            [str(name) for name in encoder.unpenalized_names],
            len(problem.rows),
            encoder.n_exog,
            n_groups,
            seed,
            n_copies,
            0 if time is None else len(set(time[problem.rows])),
        )


def _warned(setting: Setting, message: str) -> Setting:
    """Warn now, and again in the summary."""
    warn(message)
    return replace(setting, warnings=(*setting.warnings, message))
