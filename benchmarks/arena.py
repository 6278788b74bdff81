"""Test error on the arena: real wide data sets with fixed folds, beside the errors of peers.

benchmarks/README.md describes the data and the measures.
"""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from spar_glm import SPARGLM, ExtrapolationWarning, OverfittingWarning

from . import real_data
from .arena_picture import draw
from .common import FAMILIES, METHODS, geometric_mean, in_parallel, parser, report, show
from .errors import error_sums, relative
from .real_data import KINDS, arena_fold, arena_table

FITS = [*METHODS, "rank", "nonlinear"]
GLMNET = ["ridge", "enet", "lasso"]
PEERS = [*GLMNET, "pls", "svm", "rf"]
ONE_RESPONSE = ["continuous", "binary", "count", "positive"]
ROLES = ["tuning", "confirmation"]
# The most that a ratio should be, by fit and kind of response, on the sets of each role.
LIMITS = {
    ("fit_adaptive", "one response"): (0.87, 0.91),
    ("nonlinear", "one response"): (0.775, 0.835),
}
QUICK_SETS = ["lu2004", "glioma", "cookie", "vdv_surv"]
N_FOLDS = 5
_LEAST_ERROR = 0.01


def one_fold(name: str, method: str, fold: int, seed: int, quick: bool) -> dict[str, object]:
    """A fit's errors on one test fold, and whether it was far off with no warning."""
    rows, family = arena_fold(name, fold, quick)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        sums = error_sums(family, rows, rows.fit(family, method, seed))
    warned = any(w.category in (ExtrapolationWarning, OverfittingWarning) for w in caught)
    silent = not warned and sums[0].sum() > 3 * sums[1].sum()
    return {"name": name, "method": method, "sums": sums, "silent": silent}


def with_peers(ours: pd.DataFrame) -> pd.DataFrame:
    """Our errors beside the peers'."""
    errors = ours.join(arena_table("peers")[PEERS])
    errors["best of six"] = errors[PEERS].min(axis=1, skipna=False)
    return errors


def ratios(errors: pd.DataFrame) -> pd.DataFrame:
    """Errors over that of the best glmnet model in hindsight, which counts as at most 1."""
    best = arena_table("peers").loc[errors.index, GLMNET].min(axis=1).clip(_LEAST_ERROR, 1)
    return errors.clip(lower=_LEAST_ERROR).div(best, axis=0)


def by_kind(table: pd.DataFrame) -> pd.DataFrame:
    """Geometric means for each role and kind of response. The roles are never pooled."""
    index = arena_table("index").loc[table.index]
    kinds = index.kind.where(~index.kind.isin(ONE_RESPONSE), "one response")
    lines = {
        (role, kind): {"sets": len(own), **np.exp(np.log(own).mean(skipna=False))}
        for role in ROLES
        for kind, own in table[index.role == role].groupby(kinds)
    }
    return pd.DataFrame(list(lines.values()), pd.Index(list(lines), tupleize_cols=False))


def golub_scores(n_seeds: int) -> list[float]:
    """The adaptive fit's cv_score on almost separable data, for each seed."""
    data = np.load(real_data.path("arena/golub.npz"))
    model = SPARGLM.from_arrays(data["y"], data["X"], FAMILIES["logit"])
    return [model.fit_adaptive(rng=seed, progress=False).cv_score or 0 for seed in range(n_seeds)]


def report_claims(ours: pd.DataFrame, silent: pd.Series) -> None:
    """The claims that these sets and fits bear on."""
    means = by_kind(ratios(ours))
    for method, errors in ours.items():
        report(f"{method}: test folds above 3 with no warning", silent[method], 0)
        report(f"{method}: the largest error ({errors.idxmax()})", errors.max(), 1.25)
        if (method, "one response") in LIMITS:
            own = ratios(ours)[method][arena_table("index").kind[ours.index].isin(ONE_RESPONSE)]
            if len(own):
                report(f"{method}: the largest ratio ({own.idxmax()})", own.max(), 1.2)
    for (role, kind), line in means.iterrows():
        for method in ours:
            if limits := LIMITS.get((method, kind)):
                claim = f"{method}: ratio, {line['sets']:.0f} {role} sets with {kind}"
                report(claim, line[method], limits[ROLES.index(role)])


def report_changes(ours: pd.DataFrame, earlier: pd.DataFrame) -> None:
    """Each fit's ratios over those of an earlier run, on the sets that both have."""
    changes = (ratios(ours) / ratios(earlier)).dropna(axis=1, how="all")
    for method, change in changes.items():
        report(f"{method} / the earlier run, {change.count()} sets", geometric_mean(change), 1.01)


def read(path: Path) -> pd.DataFrame:
    """The errors that earlier runs have kept."""
    return pd.read_csv(path, index_col="name")


def main() -> None:
    """Run the benchmark."""
    options = parser(__doc__)
    options.add_argument("--methods", nargs="+", default=FITS, choices=FITS)
    options.add_argument("--kinds", nargs="+", default=list(KINDS), choices=KINDS)
    options.add_argument("--roles", nargs="+", default=ROLES, choices=ROLES)
    options.add_argument("--seed", type=int, default=0)
    options.add_argument("--against", type=read, help="the arena.csv of an earlier run")
    options.add_argument(
        "--picture", type=Path, help="fit nothing, and draw arena.csv to this file"
    )
    given = options.parse_args()
    if not real_data.available():
        return
    kinds, roles, quick = arena_table("index").kind, arena_table("index").role, given.quick
    kept = given.output / ("arena_quick.csv" if quick else "arena.csv")
    if given.picture:
        if not kept.exists():
            options.error(f"{kept} does not exist. Run the benchmark first.")
        errors = read(kept)
        draw(
            ratios(with_peers(errors[roles[errors.index].isin(given.roles)])), kinds, given.picture
        )
        return

    names = [name for name in (QUICK_SETS if quick else kinds.index) if kinds[name] in given.kinds]
    names = [name for name in names if roles[name] in given.roles]
    jobs = [
        (name, method, fold, given.seed, quick)
        for name in names
        for method in given.methods
        for fold in range(1 if quick else N_FOLDS)
        if not quick or name == names[0] or method == given.methods[0]
    ]
    folds = pd.DataFrame(in_parallel(one_fold, jobs, "arena", quick))
    errors = folds.groupby(["name", "method"])["sums"].agg(lambda sums: relative(sum(sums)))
    ours = errors.unstack().loc[names, given.methods]
    show("Errors", with_peers(ours), given.output)
    # A run of some kinds or fits replaces only its own errors.
    (ours.combine_first(read(kept)) if kept.exists() else ours).to_csv(kept)
    show("Ratios", table := ratios(with_peers(ours)), given.output)
    show("Ratios by role and kind", by_kind(table), given.output)

    report_claims(ours, folds.groupby("method")["silent"].sum())
    if given.against is not None:
        report_changes(ours, given.against)
    if "fit_adaptive" in given.methods and "golub" in names:
        report("golub: largest cv_score", max(golub_scores(1 if quick else 12)), 0.45)


if __name__ == "__main__":
    main()
