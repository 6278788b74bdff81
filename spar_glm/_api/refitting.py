"""Running a comparison: every model is refitted from scratch on each fold's training rows."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial, reduce
from typing import Any

import numpy as np

from .._design import Design
from .._folds import (
    Problem,
    Subset,
    go_forward,
    in_time,
    make_folds,
    with_implied_time,
    with_replicates,
)
from .._responses import distribution_of
from .._results.comparison import ComparedOn, Comparison
from .._results.comparison_table import Trial, score_names, tabulate
from .._ridge import with_null_dispersion
from .._support.arrays import Floats, Fold, Indices
from .._support.errors import UnfittableError
from .._support.messages import name_some, warn
from .._support.options import check_choice, check_integer, is_integer
from .._support.runtime import each, scheduled
from .._support.streams import Stream
from .options import Progress, Rng, in_kept_rows, schedule_of, seed_of
from .running import Plan
from .setup import make_problem, presenter_for, recoded, without

_DISPERSION_ROUNDS = 5
# A model, or the reason why there is none.
Entry = tuple[Design, Problem] | str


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

    trials = {name: Trial(None, entry) for name, entry in entries.items() if isinstance(entry, str)}
    # An entry that is given under several names is fitted once.
    first_names = {id(entry): name for name, entry in reversed(list(entries.items()))}
    models = {
        k: e for k, e in entries.items() if not isinstance(e, str) and first_names[id(e)] == k
    }
    if not models:
        reasons = "".join(f"\n  {name}: {trial.note}" for name, trial in trials.items())
        raise ValueError(f"There is no model to compare.{reasons}")
    plans = {name: method[1](*model) for name, model in models.items() if model[0].encoder.n_exog}
    positions = _common_rows(models)

    # Folds are made on one model's rows, then carried over. One with a formula knows `groups`.
    first = max(models, key=lambda name: models[name][0].encoder.formula is not None)
    design, problem = models[first]
    codes = _own_groups(models, positions, first) if groups is None else design.groups(groups)
    time = _own_time(models, positions, first)
    given = _only(problem, positions[first], codes, time)
    # The widest model tells copies best.
    widest = max(models, key=lambda name: models[name][1].source.shape[1])

    def carried(name: Any, source: Any, *vectors: Indices | None) -> Problem:
        """A model on the common rows, with the groups and the times of another's rows."""
        own = models[name][1]
        moved = (_moved(v, positions[source], positions[name], own) for v in vectors)
        return _only(own, positions[name], *moved)

    joined, n_replicates = with_replicates(carried(widest, first, codes, time))
    problem = carried(first, widest, joined.groups, joined.loss.inputs.time)
    presenter, loss = presenter_for(design, problem).for_comparison(problem.loss)
    cv, names = in_kept_rows(cv, design), score_names(presenter, loss)
    check_choice("score", score, ["auto", *names])
    folds, repeats = _repeated_folds(cv, problem, given, repeats, seed)
    problem = with_implied_time(problem, folds)
    seeds = Stream.COMPARISON.rng(seed).integers(2**32, size=len(folds)).tolist()
    jobs, by_model = [], []
    for name in models:
        own = carried(name, first, problem.groups, problem.loss.inputs.time)
        to_own = _moved(positions[name], slice(None), positions[first], problem)
        own_folds = [(to_own[train], to_own[test]) for train, test in folds]
        by_model.append((own, own_folds))
        jobs += [
            (
                plans.get(name),
                replace(own, rows=np.intersect1d(fold[0], own.rows)),
                own.loss.scored_rows(*fold),
                number,
            )
            for fold, number in zip(own_folds, seeds, strict=True)
        ]

    with scheduled(schedule):
        outcomes = each(_try_fold, jobs, "Comparing")
        for k, (name, (own, own_folds)) in enumerate(zip(models, by_model, strict=True)):
            trial = _trial(outcomes[k * len(folds) : (k + 1) * len(folds)])
            if trial.means is not None:
                shown = presenter_for(models[name][0], own)
                means = shown.compared_means(own.loss, own_folds, trial.means)
                logs = presenter.log_scores(shown.for_comparison(own.loss)[1], own_folds, means)
                order = _output_order(design, models[name][0])
                flat = name not in plans and own.has_flat_null
                trial = Trial([mu[order] for mu in means], trial.note, flat, logs)
            trials[name] = trial
        score, also_by_logs = _deciding_score(score, names[0], trials, models)
        trials = {name: trials[first_names[id(entry)]] for name, entry in entries.items()}
        loss = replace(loss, inputs=problem.loss.inputs)  # with any times that the folds imply
        tables = tabulate(trials, loss, folds, presenter, score, also_by_logs)
    facts = str(design.encoder.endog_name), len(problem.rows), method[0], repeats, n_replicates
    forward = go_forward(folds, problem.loss.inputs.time)
    setting = ComparedOn(*facts, forward, score, also_by_logs, presenter.comparison_note)
    return Comparison(*tables, seed, setting)


def _own_groups(
    models: Mapping[Any, tuple[Design, Problem]], positions: Mapping[Any, Indices], first: Any
) -> Indices | None:
    """The groups that any of the models were given, on the rows of the `first`."""
    found = {
        k: own.groups[positions[k]] for k, (_, own) in models.items() if own.groups is not None
    }
    if not found:
        return None
    (name, codes), *others = found.items()
    for other, theirs in others:
        if not _same_sets(codes, theirs):
            raise ValueError(
                f"{name!r} and {other!r} have different groups. Pass groups= to decide."
            )
    return _moved(codes, slice(None), positions[first], models[first][1])


def _own_time(
    models: Mapping[Any, tuple[Design, Problem]], positions: Mapping[Any, Indices], first: Any
) -> Indices | None:
    """The times of the first model that has any, on the rows of the `first`."""
    for name, (_, own) in models.items():
        if (time := own.loss.inputs.time) is not None:
            return _moved(time, positions[name], positions[first], models[first][1])
    return None


def _moved(codes: Any, source: Indices | slice, target: Indices, problem: Problem) -> Any:
    """The `codes` of some rows at their places among the rows of a problem; None stays None."""
    if codes is None:
        return None
    moved = np.zeros(problem.source.shape[0], int)
    moved[target] = codes[source]
    return moved


def _same_sets(ours: Indices, theirs: Indices) -> bool:
    """Whether two sets of codes put the same rows together."""
    return len(np.unique(np.c_[ours, theirs], axis=0)) == len(set(ours)) == len(set(theirs))


def _deciding_score(
    asked: str,
    usual: str,
    trials: Mapping[Any, Trial],
    models: Mapping[Any, tuple[Design, Problem]],
) -> tuple[str, bool]:
    """The score of the table, and whether the log score decides among those that have one."""
    fitted = [name for name, trial in trials.items() if trial.means is not None]
    if not fitted:
        reasons = "".join(f"\n  {name}: {trial.note}" for name, trial in trials.items())
        raise ValueError(f"None of the models could be fitted.{reasons}")
    lacking = [name for name in fitted if trials[name].log_scores is None]
    if asked == "log_score" and lacking:
        raise ValueError(
            f"There is no log score for {name_some(lacking)}, with no likelihood for this "
            f"response. Use score={usual!r}."
        )
    families = (models[name][1].loss.distribution.family for name in fitted if name not in lacking)
    laws = {(type(f), getattr(f, "alpha", None), getattr(f, "var_power", None)) for f in families}
    if asked != "auto" or len(laws) < 2:
        return usual if asked == "auto" else asked, False
    return (usual, True) if lacking else ("log_score", False)


def _output_order(design: Design, other: Design) -> Indices | slice:
    """Where the `other` has each class or response of `design`, if they have the same ones."""
    responses = design.encoder.response, other.encoder.response
    ours, theirs = (list((r.classes if r.coding.indicators else r.names) or ()) for r in responses)
    same = bool(ours) and set(ours) == set(theirs)
    return np.array([theirs.index(label) for label in ours]) if same else slice(None)


def _repeated_folds(
    cv: Any, problem: Problem, given: Problem, repeats: int, seed: int
) -> tuple[list[Fold], int]:
    """The folds of all repeats that differ, and their number. A copy would feign certainty."""
    distinct: dict[frozenset[bytes], list[Fold]] = {}
    for k in range(repeats):
        folds = make_folds(cv, problem, Stream.FOLDS.rng(seed, k), k > 0, given)
        distinct.setdefault(frozenset(test.tobytes() for _, test in folds), folds)
    return [fold for folds in distinct.values() for fold in folds], len(distinct)


def _common_rows(models: Mapping[Any, tuple[Design, Problem]]) -> dict[Any, Indices]:
    """Where each model has the rows that all have; an error unless they agree on those rows."""
    common = reduce(np.intersect1d, (design.rows for design, _ in models.values()))
    positions = {name: np.searchsorted(design.rows, common) for name, (design, _) in models.items()}
    (first, (design, problem)), *others = models.items()
    for name, (other, other_problem) in others:
        here, there = positions[first], positions[name]
        if other.n_input_rows != design.n_input_rows:
            raise ValueError(
                f"{first!r} was made from {design.n_input_rows} rows and {name!r} from "
                f"{other.n_input_rows}. Make all models from the same rows."
            )
        if design.encoder.response.coding.indicators != other.encoder.response.coding.indicators:
            raise ValueError(
                f"Only one of {first!r} and {name!r} is multinomial, so their scores differ in "
                "kind. Give both Multinomial(), or for two classes both Binomial()."
            )
        theirs = other.endog[there][..., _output_order(design, other)]
        if (success := design.encoder.success) and np.array_equal(design.endog[here], 1 - theirs):
            raise ValueError(
                f"{first!r} models the class {success!r} and {name!r} the other one. Give the "
                "categories of the response the same order in all models."
            )
        if not np.array_equal(design.endog[here], theirs, equal_nan=True):
            raise ValueError(
                f"{first!r} and {name!r} have different responses ({design.encoder.endog_name} and "
                f"{other.encoder.endog_name}), whose errors cannot be compared. Give all models "
                "the same response in the same row order, and use a link in place of a transform."
            )
        strata = (
            0 * d.rows if d.inputs.strata is None else d.inputs.strata for d in (design, other)
        )
        if not _same_sets(next(strata)[here], next(strata)[there]):
            raise ValueError(
                f"{first!r} and {name!r} have different strata, so their scores compare different "
                "pairs of rows. Give all models the same strata."
            )
        if not np.allclose(problem.loss.weights[here], other_problem.loss.weights[there]):
            raise ValueError(
                f"{first!r} and {name!r} have different weights, so no one score fits both. Give "
                "all models the same weights."
            )
    most = max(len(design.rows) for design, _ in models.values())
    if len(common) < most:
        warn(f"Comparing on the {len(common)} rows that every model has; one has {most}.")
    return positions


def _only(problem: Problem, rows: Indices, groups: Any, time: Any) -> Problem:
    """The problem that learns from these rows alone."""
    return replace(in_time(problem.grouped(groups), time), rows=np.intersect1d(rows, problem.rows))


def _try_fold(
    plan: Plan | None, problem: Problem, scored: Indices, seed: int
) -> tuple[Floats | None, str]:
    """The means on the scored rows, and any fault of the fit. A plain GLM has no plan."""
    distribution = problem.loss.distribution
    try:
        if plan is None:
            (means, converged), overfits = _fit_plain(problem), False
        else:
            _, details, training = plan.fit(problem, seed)
            means, converged, overfits = training.means, training.converged, details.overfits
    except UnfittableError as error:
        return None, str(error)
    means, own = means[:, scored], means[:, problem.rows]
    if not (distribution.valid(means).all() and distribution.valid(own).all()):
        return None, f"It predicts means outside the family's range. {distribution.link_advice()}"
    if not converged:
        return means, "did not converge"
    return means, "overfits (try method='fit_adaptive')" if overfits else ""


def _trial(outcomes: Sequence[tuple[Floats | None, str]]) -> Trial:
    for means, reason in outcomes:
        if means is None:
            return Trial(None, reason)
    faults = [fault for _, fault in outcomes]
    notes = (f"{f} in {faults.count(f)} of {len(faults)} folds" for f in sorted(set(faults) - {""}))
    return Trial([means for means, _ in outcomes if means is not None], "; ".join(notes))


def _fit_plain(problem: Problem) -> tuple[Floats, bool]:
    """The means on all rows, from a fit on the problem's own; and whether it converged."""
    subset = with_null_dispersion(Subset.of_terms(problem, problem.rows), _DISPERSION_ROUNDS)
    eta = subset.null.coef[0] @ subset.all_unpenalized + problem.loss.offset
    means = problem.loss.baseline_means(problem.rows, problem.loss.distribution.mean(eta))
    return means, bool(np.all(subset.null.converged))
