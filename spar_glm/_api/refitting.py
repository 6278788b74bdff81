"""Running a comparison: every model predicts the same folds from their training rows."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial, reduce
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from .._design import Design, Encoder
from .._folds import (
    Problem,
    Subset,
    go_forward,
    in_time,
    make_folds,
    with_implied_time,
    with_replicates,
)
from .._losses import Distribution, Loss
from .._responses import Presenter, distribution_of
from .._results.comparison import ComparedOn, Comparison
from .._results.comparison_table import Judge, Trial
from .._ridge import with_null_dispersion
from .._support.arrays import Floats, Fold, Indices
from .._support.errors import UnfittableError
from .._support.inputs import RowInputs
from .._support.messages import warn
from .._support.options import check_choice, check_integer, is_integer
from .._support.runtime import each, scheduled
from .._support.streams import Stream
from .options import Progress, Rng, in_kept_rows, schedule_of, seed_of
from .running import Plan
from .setup import make_problem, presenter_for, recoded, without

_DISPERSION_ROUNDS = 5
# A model, or the reason why there is none.
Entry = tuple[Design, Problem] | str
Models = Mapping[Any, tuple[Design, Problem]]
# The means on the scored rows of some folds, or none; and any fault of their fit.
_Outcome = tuple[list[Floats], str]


def family_entries(design: Design, problem: Problem, families: Any) -> dict[Any, Entry]:
    """The same model under each family, by name."""
    if not isinstance(families, Mapping | list | tuple):
        raise TypeError("families must be a list of families, or a dict of them by name.")
    entries: dict[Any, Entry] = {}
    cleaning = problem.fill, problem.winsorize, problem.transform
    named = families.items() if isinstance(families, Mapping) else ((None, f) for f in families)
    for name, family in named:
        distribution = distribution_of(family)
        name = distribution.name if name is None else name
        if name in entries:
            raise ValueError(f"Two families are called {name}. Give a dict with your own names.")
        try:
            own = recoded(design, distribution)
            entries[name] = own, make_problem(own, distribution, *cleaning)
        except UnfittableError as error:
            entries[name] = str(error)
    return entries


def block_entries(design: Design, problem: Problem) -> dict[Any, Entry]:
    """The model with all blocks, with each alone and without each. Equal models are one entry."""
    if (blocks := problem.blocks) is None:
        raise ValueError("compare_blocks needs a model with at least two blocks. Give it blocks=.")
    lacking = cache(partial(without, design, problem))
    alone = {f"{k} alone": lacking(tuple(j for j in blocks.names if j != k)) for k in blocks.names}
    return {
        "all": (design, problem),
        **alone,
        **{f"without {k}": lacking((k,)) for k in blocks.names},
    }


def run_comparison(
    entries: Mapping[Any, Entry],
    method: tuple[str, Callable[[Design, Problem], Plan]],
    score: str,
    cv: Any,
    repeats: int,
    groups: Any,
    rng: Rng,
    n_jobs: int | None,
    progress: Progress,
) -> Comparison:
    """Compare the entries by a named `method`. The other arguments are those of `compare`."""
    repeats = check_integer("repeats", repeats, 1)
    repeats = repeats if is_integer(cv) else 1
    schedule, seed = schedule_of(n_jobs, progress), seed_of(rng)

    failed = {name: entry for name, entry in entries.items() if isinstance(entry, str)}
    # An entry that is given under several names is fitted once.
    first_names = {id(entry): name for name, entry in reversed(list(entries.items()))}
    models = {
        k: e for k, e in entries.items() if not isinstance(e, str) and first_names[id(e)] == k
    }
    if not models:
        reasons = "".join(f"\n  {name}: {reason}" for name, reason in failed.items())
        raise ValueError(f"There is no model to compare.{reasons}")
    plans = {name: method[1](*model) for name, model in models.items() if model[0].encoder.n_exog}
    problems, repeated, n_replicates = _shared_folds(models, cv, repeats, groups, seed)
    design, problem = models[first := next(iter(models))][0], problems[first]
    judge = Judge(*presenter_for(design, problem).for_comparison(problem.loss))
    check_choice("score", score, ["auto", *judge.names])
    seeds = Stream.COMPARISON.rng(seed).integers(2**32, size=len(repeated)).tolist()
    jobs = [
        (name, (plans.get(name), own, _in_rows_of(models[name][0], part), number + k))
        for name, own in problems.items()
        for folds, number in zip(repeated, seeds, strict=True)
        for k, part in enumerate(_by_fit(plans.get(name), folds, len(own.rows)))
    ]
    every = [fold for folds in repeated for fold in folds]
    folds, trials = _in_rows_of(design, every), dict[Any, Trial | str]()
    with scheduled(schedule):
        outcomes = each(_predict, [job for _, job in jobs], "Comparing")
        for name, own in problems.items():
            found = [one for (k, _), one in zip(jobs, outcomes, strict=True) if k is name]
            if reason := next((fault for means, fault in found if not means), ""):
                trials[name] = reason
                continue
            other, means = models[name][0], [mu for one, _ in found for mu in one]
            shown, own_folds = presenter_for(other, own), _in_rows_of(other, every)
            means = list(shown.compared_means(own.loss, own_folds, means))
            faults = Counter(fault for _, fault in found if fault)
            note = "; ".join(f"{f} in {faults[f]} of {len(found)} fits" for f in sorted(faults))
            trial = trial_of(judge, shown, own.loss, own_folds, means)
            flat = name not in plans and own.has_flat_null
            changes: dict[str, Any] = {"folds": folds, "note": note, "flat": flat}
            trials[name] = trial if isinstance(trial, str) else trial._replace(**changes)
        trials = {k: failed.get(k) or trials[first_names[id(e)]] for k, e in entries.items()}
        ranking = judge.rank(trials, score)
    forward, note = go_forward(folds, problem.loss.inputs.time), judge.presenter.comparison_note
    facts = str(design.encoder.endog_name), len(problem.rows), method[0], forward, note
    return Comparison(ranking, seed, ComparedOn(*facts, "folds", len(repeated), n_replicates))


def trial_of(
    judge: Judge, shown: Presenter, loss: Loss, folds: Sequence[Fold], means: Sequence[Floats]
) -> Trial | str:
    """A model's predictions with their log scores and in the judge's order, or else their fault."""
    own, distribution = shown.for_comparison(loss)[1], loss.distribution
    if not own.distribution.valid(np.hstack(means)).all():
        return _out_of_range(distribution)
    order, family = _output_order(judge.presenter.encoder, shown.encoder), distribution.family
    alpha = None if distribution.learns else getattr(family, "alpha", None)
    law = type(family), alpha, getattr(family, "var_power", None)
    return Trial(
        folds, [mu[order] for mu in means], judge.presenter.log_scores(own, folds, means), law
    )


def _out_of_range(distribution: Distribution) -> str:
    return f"It predicts means outside the family's range. {distribution.link_advice()}"


def _shared_folds(
    models: Models, cv: Any, repeats: int, groups: Any, seed: int
) -> tuple[dict[Any, Problem], list[list[Fold]], int]:
    """Each model on the common rows, the folds of each repeat, and how many rows have a copy.

    The rows, the folds, and here the groups and times too, count the rows of the data as given.
    """

    def on_common(name: Any, groups: Indices | None, time: Indices | None) -> Problem:
        design, problem = models[name]
        groups, time = (None if codes is None else codes[design.rows] for codes in (groups, time))
        rows = problem.rows[np.isin(design.rows[problem.rows], common)]
        return replace(in_time(problem.grouped(groups), time), rows=rows)

    common = common_rows({name: Responses.of(design) for name, (design, _) in models.items()})
    if groups is None:
        groups = _own_groups(models, common)
    else:  # only a model with a formula can look up a column
        reader = max(models.values(), key=lambda model: model[0].encoder.formula is not None)[0]
        groups = _as_given(reader, reader.groups(groups))
    times = (_as_given(design, own.loss.inputs.time) for design, own in models.values())
    time = next((own for own in times if own is not None), None)
    # The widest model tells copies best.
    widest = max(models, key=lambda name: models[name][1].source.shape[1])
    design, given = models[widest][0], on_common(widest, groups, time)
    (problem, n_replicates), cv = with_replicates(given), in_kept_rows(cv, design)
    distinct: dict[frozenset[bytes], list[Fold]] = {}  # a second copy would feign certainty
    for k in range(repeats):
        folds = make_folds(cv, problem, Stream.FOLDS.rng(seed, k), k > 0, given)
        distinct.setdefault(frozenset(test.tobytes() for _, test in folds), folds)
    inputs = with_implied_time(problem, folds).loss.inputs
    groups, time = _as_given(design, inputs.groups), _as_given(design, inputs.time)
    repeated = [[(design.rows[a], design.rows[b]) for a, b in own] for own in distinct.values()]
    return {name: on_common(name, groups, time) for name in models}, repeated, n_replicates


def _as_given(design: Design, codes: Indices | None) -> Any:
    """A code for each row that the design kept, at its place in the data; None stays None."""
    return (
        None if codes is None else np.bincount(design.rows, codes, design.n_input_rows).astype(int)
    )


def _in_rows_of(design: Design, folds: Sequence[Fold]) -> list[Fold]:
    return [(design.rows.searchsorted(a), design.rows.searchsorted(b)) for a, b in folds]


def _own_groups(models: Models, common: Indices) -> Indices | None:
    """The groups that any of the models were given."""
    found = {
        k: _as_given(d, own.groups) for k, (d, own) in models.items() if own.groups is not None
    }
    for (name, codes), (other, theirs) in pairwise(found.items()):
        if not _same_sets(codes[common], theirs[common]):
            raise ValueError(
                f"{name!r} and {other!r} have different groups. Pass groups= to decide."
            )
    return next(iter(found.values()), None)


def _same_sets(ours: Indices, theirs: Indices) -> bool:
    """Whether two sets of codes put the same rows together."""
    return len(np.unique(np.c_[ours, theirs], axis=0)) == len(set(ours)) == len(set(theirs))


def _output_order(encoder: Encoder, other: Encoder) -> Indices | slice:
    """Where the `other` has each class or response of `encoder`, if they have the same ones."""
    responses = encoder.response, other.response
    ours, theirs = (list((r.classes if r.coding.indicators else r.names) or ()) for r in responses)
    same = bool(ours) and set(ours) == set(theirs)
    return np.array([theirs.index(label) for label in ours]) if same else slice(None)


class Responses(NamedTuple):
    """A model's `rows` among so many of the data, with their response and their inputs."""

    encoder: Encoder
    rows: Indices
    endog: Floats
    inputs: RowInputs
    n_input_rows: int = 0

    @classmethod
    def of(cls, design: Design) -> "Responses":
        """Those of the training rows."""
        return cls(design.encoder, design.rows, design.endog, design.inputs, design.n_input_rows)


def common_rows(models: Mapping[Any, Responses]) -> Indices:
    """The rows of the data that all models have; an error unless they agree on those rows."""
    if not len(common := reduce(np.intersect1d, (own.rows for own in models.values()))):
        raise ValueError("No row is complete enough for all of the models. Compare fewer of them.")
    (first, ours), *others = models.items()
    for name, other in others:
        here, there = ours.rows.searchsorted(common), other.rows.searchsorted(common)
        if other.n_input_rows != ours.n_input_rows:
            raise ValueError(
                f"{first!r} was made from {ours.n_input_rows} rows and {name!r} from "
                f"{other.n_input_rows}. Make all models from the same rows."
            )
        if ours.encoder.response.coding.indicators != other.encoder.response.coding.indicators:
            raise ValueError(
                f"Only one of {first!r} and {name!r} is multinomial, so their scores differ in "
                "kind. Give both Multinomial(), or for two classes both Binomial()."
            )
        theirs = other.endog[there][..., _output_order(ours.encoder, other.encoder)]
        if (success := ours.encoder.success) and np.array_equal(ours.endog[here], 1 - theirs):
            raise ValueError(
                f"{first!r} models the class {success!r} and {name!r} the other one. Give the "
                "categories of the response the same order in all models."
            )
        if not np.array_equal(ours.endog[here], theirs, equal_nan=True):
            raise ValueError(
                f"{first!r} and {name!r} have different responses ({ours.encoder.endog_name} and "
                f"{other.encoder.endog_name}), whose errors cannot be compared. Give all models "
                "the same response in the same row order, and use a link in place of a transform."
            )
        strata = (0 * d.rows if d.inputs.strata is None else d.inputs.strata for d in (ours, other))
        if not _same_sets(next(strata)[here], next(strata)[there]):
            raise ValueError(
                f"{first!r} and {name!r} have different strata, so their scores compare different "
                "pairs of rows. Give all models the same strata."
            )
        if not np.allclose(ours.inputs.weights[here], other.inputs.weights[there]):
            raise ValueError(
                f"{first!r} and {name!r} have different weights, so no one score fits both. Give "
                "all models the same weights."
            )
    most = max(len(own.rows) for own in models.values())
    if len(common) < most:
        warn(f"Comparing on the {len(common)} rows that every model has; one has {most}.")
    return common


def _by_fit(plan: Plan | None, folds: Sequence[Fold], n_rows: int) -> list[Sequence[Fold]]:
    """The folds that each fit predicts.

    An `honest` fit tunes each fold on the other folds' rows. So one fit serves all folds, unless
    some of those rows are barred from a fold's training, as later ones are.
    """
    complete = all(len(train) + len(test) == n_rows for train, test in folds)
    together = plan and plan.honest and complete and len(folds) > 1
    return [folds] if together else [[fold] for fold in folds]


def _predict(plan: Plan | None, problem: Problem, folds: Sequence[Fold], seed: int) -> _Outcome:
    """Predict several folds out of fold, or one from its training rows. A plain GLM has no plan."""
    distribution, overfits, means = problem.loss.distribution, False, None
    problem = problem if len(folds) > 1 else replace(problem, rows=folds[0][0])
    try:
        if plan is None:
            fitted, converged = _fit_plain(problem)
        elif len(folds) > 1:
            training = plan.method(problem, seed, folds=folds).training
            fitted, converged = training.means, training.converged
            means = [fold.predicted.mu for fold in training.held_out]
        else:
            _, details, training = plan.fit(problem, seed)
            fitted, converged, overfits = training.means, training.converged, details.overfits
    except UnfittableError as error:
        return [], str(error)
    means = means or [fitted[:, problem.loss.scored_rows(*folds[0])]]
    if not distribution.valid(np.hstack([fitted[:, problem.rows], *means])).all():
        return [], _out_of_range(distribution)
    if not converged:
        return means, "did not converge"
    return means, "overfits (try method='fit_adaptive')" if overfits else ""


def _fit_plain(problem: Problem) -> tuple[Floats, bool]:
    """The means on all rows, from a fit on the problem's own; and whether it converged."""
    subset = with_null_dispersion(Subset.of_terms(problem, problem.rows), _DISPERSION_ROUNDS)
    eta = subset.null.coef[0] @ subset.all_unpenalized + problem.loss.offset
    means = problem.loss.baseline_means(problem.rows, problem.loss.distribution.mean(eta))
    return means, bool(np.all(subset.null.converged))
