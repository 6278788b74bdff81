"""The time of the calls around a fit: `predict` in bare products, and the rest in linear fits."""

import io
import pickle
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from statsmodels.genmod import families

from spar_glm import SPARGLM, compare, load
from spar_glm.families import NegativeBinomial
from spar_glm.sklearn import SPARClassifier, SPARRegressor

from .common import Calls, parser, report, seconds, show

MOST_PRODUCTS, MOST_FITS_PER_FAMILY, MOST_FRAME_ROWS = 8, 5, 5


def simulated(n: int, p: int, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """A response, and columns that share one factor. The first five have effects."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n, p)) + rng.normal(size=(n, 1)) / 2
    return x[:, :5].sum(axis=1) / 2 + rng.normal(size=n), x


def frame_of(y: np.ndarray, x: np.ndarray, apart: bool = False) -> pd.DataFrame:
    """The data in one array, or with each column `apart`, as `read_csv` leaves them."""
    names = [f"g{j}" for j in range(x.shape[1])]
    if apart:
        return pd.DataFrame(
            {"y": y} | dict(zip(names, map(np.array, x.T), strict=True)), copy=False
        )
    return pd.DataFrame(x, columns=names).assign(y=y)


def predicting(n: int, p: int) -> dict[str, float]:
    """The milliseconds of a bare product, and what takes how many times as long."""
    results = SPARGLM.from_formula("y ~ .", frame_of(*simulated(min(n, 200), p))).fit_adaptive(
        rng=0
    )
    y, x = simulated(n, p, seed=1)
    frame, apart, coef = frame_of(y, x), frame_of(y, x, apart=True), results.params.iloc[1:]
    bare = seconds(partial(np.matmul, x, coef.to_numpy()), 15)

    def time(data: Any) -> float:
        return seconds(partial(results.predict, data), 7)

    return {
        "bare product (ms)": 1000 * bare,
        "array": time(x) / bare,
        "frame": time(frame) / bare,
        "frame from a file": time(apart) / bare,
        "the same by pandas": seconds(lambda: apart[coef.index] @ coef, 3) / bare,
        "dict over frame, one row": time(frame.iloc[0].to_dict()) / time(frame[:1]),
    }


def predict(quick: bool, output: Path) -> None:
    """`predict` against ``array @ coefficients``."""
    shapes = [(20, 8)] if quick else [(200, 2000), (200, 20_000), (2000, 20_000)]
    table = pd.DataFrame({f"{n:,} × {p:,}": predicting(n, p) for n, p in shapes})
    show("Predicting, in bare products", table, output, 2)
    for shape, times in table.items():
        for form in "frame", "frame from a file":
            report(f"predict on a {form}, {shape}", times[form], MOST_PRODUCTS)
    report("one row as a dict, over a frame", table.iloc[-1].max(), MOST_FRAME_ROWS)


def compare_families(quick: bool, output: Path) -> None:
    """`compare_families` against one linear fit of each family."""
    chosen, lines = [families.Gaussian(), families.Poisson(), NegativeBinomial()], {}
    for n, p in [(30, 8)] if quick else [(200, 2000), (200, 20_000)]:
        signal, x = simulated(n, p)
        y, repeats = np.random.default_rng(0).poisson(np.exp(1 + signal / 3)), 1 if quick else 3
        models = [SPARGLM.from_arrays(y, x, family) for family in chosen]
        fits = sum(seconds(partial(model.fit_adaptive, rng=0), repeats) for model in models)
        whole = seconds(partial(models[0].compare_families, chosen, rng=0), repeats)
        lines[f"{n:,} × {p:,}"] = {"seconds": whole, "fits for each family": whole / fits}
    show("Comparing three families", table := pd.DataFrame(lines), output, 2)
    for shape, fits in table.iloc[-1].items():
        report(f"compare_families, {shape}, in fits for each family", fits, MOST_FITS_PER_FAMILY)


def drawn(plot: Callable[..., Any], *arguments: Any) -> Callable[[], None]:
    """A call that draws a picture and renders it."""

    def draw() -> None:
        plot(*arguments, ax=(figure := Figure()).subplots())
        figure.savefig(io.BytesIO())

    return draw


def other_calls(n: int, p: int, folder: Path) -> Calls:
    """The linear fit, then every other call on data of this size."""
    (y, x), (new_y, new_x) = simulated(n, p), simulated(n, p, seed=1)
    frame, new = frame_of(y, x, apart=True), frame_of(new_y, new_x, apart=True)
    model = SPARGLM.from_formula("y ~ .", frame)
    treated = SPARGLM.from_formula("y ~ .", frame, unpenalized="g0")
    results, paper = model.fit_adaptive(rng=0), model.fit(rng=0, n_models=5)
    results.save(folder / "fit")
    predictors, new_predictors = frame.drop(columns="y"), new.drop(columns="y")
    regressor = SPARRegressor(random_state=0).fit(predictors, y)
    return {
        "fit_adaptive": partial(model.fit_adaptive, rng=0),
        "from_formula": partial(SPARGLM.from_formula, "y ~ .", frame),
        "from_arrays": partial(SPARGLM.from_arrays, y, x),
        "summary": lambda: str(results.summary()),
        "coef_table": results.coef_table,
        "save": partial(results.save, folder / "fit"),
        "load": partial(load, folder / "fit"),
        "pickle": lambda: pickle.loads(pickle.dumps(results)),
        "export": partial(results.export, folder / "fit.json"),
        "predict": partial(results.predict, new),
        "predict_models": partial(results.predict_models, new),
        "get_prediction": lambda: results.get_prediction(new).summary_frame(),
        "get_distribution": partial(results.get_distribution, new),
        "performance": partial(results.performance, new),
        "recalibrate": partial(results.recalibrate, new),
        "diagnose": partial(results.diagnose, new),
        "diagnose by predictor": partial(results.diagnose, new, by="predictor"),
        "explain": partial(results.explain, new),
        "compare two results": partial(compare, {"blend": results, "paper": paper}, data=new),
        "plot_coefs": drawn(results.plot_coefs),
        "plot_effect": drawn(results.plot_effect, "g0"),
        "plot_explanation": drawn(results.plot_explanation, new[:1]),
        "plot_predictions": drawn(results.plot_predictions),
        "plot_profile": drawn(results.plot_profile),
        "plot_residuals": drawn(results.plot_residuals),
        "SPARRegressor.fit": partial(SPARRegressor(random_state=0).fit, predictors, y),
        "SPARRegressor.predict": partial(regressor.predict, new_predictors),
        "SPARClassifier.fit": partial(SPARClassifier(random_state=0).fit, x, y > 0),
        "test_signal": partial(model.test_signal, rng=0),
        "stability": partial(model.stability, rng=0),
        "posterior": partial(model.posterior, rng=0),
        "treatment_effect": partial(treated.treatment_effect, "g0", rng=0),
    }


def others(quick: bool, output: Path) -> None:
    """Every other call against the linear fit."""
    times = {}
    for n, p in [(30, 8)] if quick else [(200, 2000), (200, 20_000), (1000, 2000)]:
        with TemporaryDirectory() as folder:
            calls, repeats = other_calls(n, p, Path(folder)), 3 if p == 2000 and n == 200 else 1
            times[f"{n:,} × {p:,}"] = {name: seconds(call, repeats) for name, call in calls.items()}
    table = pd.DataFrame(times)
    table.iloc[1:] /= table.iloc[0]
    table = table.rename(index={"fit_adaptive": "fit_adaptive (seconds)"})
    show("Other calls, in linear fits", table, output, 2)


def main() -> None:
    """Run the benchmark."""
    parts = {"predict": predict, "families": compare_families, "others": others}
    given = parser(__doc__, list(parts)).parse_args()
    warnings.simplefilter("ignore")
    for part in given.parts:
        parts[part](given.quick, given.output)


if __name__ == "__main__":
    main()
