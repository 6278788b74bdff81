"""Predictors with structure: blocks, and spectra beside preprocessed PLS."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.signal import savgol_filter

from spar_glm import SPARGLM, metrics

from . import real_data
from .common import ALL_FAMILIES, BLENDS, geometric_mean, in_parallel, parser, report, show
from .errors import error_sums, relative
from .real_data import arena_fold, arena_table

NARROW = {"narrow": slice(100), "wide": slice(100, None)}


def drowned(n_effects: int, seed: int, quick: bool) -> dict[str, float]:
    """Test AUCs with 100 informative columns beside 5,000 of noise, on 100 rows."""
    rng, found = np.random.default_rng(seed), {}
    x = rng.normal(size=(200 if quick else 2000, 150 if quick else 5100))
    y = 1.0 * (3 * x[:, :n_effects].mean(axis=1) * n_effects**0.5 + rng.logistic(size=len(x)) > 0)
    for name, own, blocks in ("alone", x[:, :100], None), ("all", x, None), ("blocks", x, NARROW):
        model = SPARGLM.from_arrays(y[:100], own[:100], ALL_FAMILIES["logit"], blocks=blocks)
        found[name] = metrics.auc(y[100:], model.fit_adaptive(rng=0).predict(own[100:]))
    return found


def false_selections(seed: int) -> dict[str, int]:
    """On pure noise, with 100 independent columns beside 3,000 correlated ones."""
    rng = np.random.default_rng(seed)
    correlated = rng.normal(size=(100, 10))[:, np.arange(3000) % 10] + 0.5 * rng.normal(
        size=(100, 3000)
    )
    y, x = rng.normal(size=100), np.c_[rng.normal(size=(100, 100)), correlated]
    models = {
        k: SPARGLM.from_arrays(y, x, blocks=b) for k, b in (("all", None), ("blocks", NARROW))
    }
    return {name: len(model.stability(rng=0).selected) for name, model in models.items()}


def error_of(name: str, method: str, named: bool) -> float:
    """An arena set's test error, with or without naming its blocks."""
    blocks, sums = np.load(real_data.path(f"arena/{name}.npz"))["block"] if named else None, []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for rows, family in (arena_fold(name, fold) for fold in range(5)):
            sums.append(error_sums(family, rows, rows.fit(family, method, 0, blocks=blocks)))
    return relative(sum(sums))


def preprocessings(x: np.ndarray) -> list[np.ndarray]:
    """Raw, SNV, and the first and the second Savitzky-Golay derivative of each."""
    snv = (x - x.mean(axis=1, keepdims=True)) / x.std(axis=1, keepdims=True)
    window = 2 * max(5, x.shape[1] // 100) + 1
    return [savgol_filter(own, window, 2, k) if k else own for own in (x, snv) for k in range(3)]


def pls_path(x: np.ndarray, y: np.ndarray, new: np.ndarray, most: int = 20) -> np.ndarray:
    """The predictions of PLS with 1 to `most` components, by deflation."""
    x, new, predictions = (
        x - x.mean(axis=0),
        new - x.mean(axis=0),
        [y.mean(axis=0) + 0 * new[:, :1]],
    )
    y = y - y.mean(axis=0)
    for _ in range(most):
        weights = np.linalg.svd(x.T @ y, full_matrices=False)[0][:, 0]
        scores, others = x @ weights, new @ weights
        loadings, effects = (scores @ own / (scores @ scores + 1e-300) for own in (x, y))
        x, new, y = (
            x - np.outer(scores, loadings),
            new - np.outer(others, loadings),
            y - np.outer(scores, effects),
        )
        predictions.append(predictions[-1] + np.outer(others, effects))
    return np.array(predictions[1:])


def pls_error(name: str) -> float:
    """The test error of PLS, whose preprocessing and components five inner folds choose."""
    sums: Any = 0
    for rows, family in (arena_fold(name, fold) for fold in range(5)):
        y, y_test = (np.reshape(own, (len(own), -1)) * 1.0 for own in (rows.y, rows.y_test))
        if family == "classes":
            y, y_test = (1.0 * (own == np.unique(y)) for own in (y, y_test))
        scale = y.std(axis=0) if family == "several" else 1
        units = (
            np.arange(len(y))
            if rows.groups is None
            else np.unique(rows.groups, return_inverse=True)[1]
        )
        inner, trials = np.random.default_rng(0).permutation(units.max() + 1)[units] % 5, []
        for x, new in zip(*map(preprocessings, (1.0 * rows.x, 1.0 * rows.x_test)), strict=True):
            x, new = x.astype(float), new.astype(float)
            paths = (
                pls_path(x[inner != k], (y / scale)[inner != k], x[inner == k])
                - (y / scale)[inner == k]
                for k in range(5)
            )
            errors = sum(np.square(path).sum(axis=(1, 2)) for path in paths)
            trials.append((errors.min(), pls_path(x, y / scale, new)[errors.argmin()] * scale))
        both = min(trials, key=lambda trial: trial[0])[1], y.mean(axis=0)
        own = np.array([np.square(y_test - mean).sum(axis=0) for mean in both])
        sums = sums + (own if family == "several" else own.sum(axis=1, keepdims=True))
    return relative(sums)


def simulations(quick: bool, output: Path) -> None:
    """A narrow block beside a wide one."""
    jobs = [
        (k, seed, quick)
        for k in ([5] if quick else [5, 20, 100])
        for seed in range(1 if quick else 8)
    ]
    table = pd.DataFrame(in_parallel(drowned, jobs, "blocks", quick), [job[0] for job in jobs])
    show("AUC by the number of effects", table := table.groupby(level=0).mean(), output)
    report("AUC lost to the narrow block alone", (table["alone"] - table["blocks"]).max(), 0.03)
    if not quick:
        counts = pd.DataFrame(
            in_parallel(false_selections, [(k,) for k in range(10)], "halves")
        ).mean()
        report(f"false selections with blocks (without: {counts['all']:.1f})", counts["blocks"], 1)


def real_blocks(output: Path) -> None:
    """The arena's sets that have blocks."""
    names = [
        k
        for k in arena_table("index").index
        if "block" in np.load(real_data.path(f"arena/{k}.npz"))
    ]
    jobs = [(name, method, named) for name in names for method in BLENDS for named in (False, True)]
    errors = np.reshape(in_parallel(error_of, jobs, "sets"), (len(names), 2, 2))
    show(
        "Error with blocks over that without",
        table := pd.DataFrame(errors[..., 1] / errors[..., 0], names, BLENDS),
        output,
    )
    for method in BLENDS:
        report(f"{method}: potato_mealy", table[method]["potato_mealy"], 0.7)
        report(f"{method}: the worst set", table[method].max(), 1.06)


def real_spectra(output: Path) -> None:
    """The arena's spectra. Our errors are those that `benchmarks.arena` has left in the folder."""
    names = real_data.spectra()
    table = pd.read_csv(output / "arena.csv", index_col="name").loc[names, BLENDS]
    table["PLS"] = in_parallel(pls_error, [(name,) for name in names], "PLS")
    means = table.groupby(arena_table("index").role).apply(geometric_mean)
    show("Errors on spectra", pd.concat([table, means]), output)


def main() -> None:
    """Run the benchmark."""
    given = parser(__doc__, ["simulations", "blocks", "spectra"]).parse_args()
    if "simulations" in given.parts:
        simulations(given.quick, given.output)
    if not given.quick and real_data.available():
        if "blocks" in given.parts:
            real_blocks(given.output)
        if "spectra" in given.parts:
            real_spectra(given.output)


if __name__ == "__main__":
    main()
