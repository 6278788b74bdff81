"""Calling R's cv.glmnet (Debian's r-cran-glmnet), and other peers' scripts, on our own data."""

import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from scipy import sparse

from .real_data import Split

ALPHAS = {"ridge": 0.0, "elastic net": 0.75, "lasso": 1.0}


@dataclass(frozen=True)
class GlmnetFit:
    """R's own timing, and the coefficients at lambda.min, intercept first; none if stopped."""

    seconds: float
    best: np.ndarray


@cache
def has_r_package(name: str) -> bool:
    """Whether R and this package are installed; if not, say so."""
    command = ["Rscript", "-e", f"library({name})"]
    found = shutil.which("Rscript") and not subprocess.run(command, capture_output=True).returncode
    if not found:
        print(f"Skipping {name}: R with that package is not installed.")
    return bool(found)


def run_script(program: Sequence[str], script: str, rows: Split, *arguments: object) -> np.ndarray:
    """Run a script of this folder on the training rows, and read the numbers it writes.

    The script gets a file of doubles, n, p and the arguments. The file holds y and then x, both by
    columns; of a sparse x, the column pointers, the row indices and the values.
    """
    if sparse.issparse(rows.x):
        x = rows.x.tocsc()
        parts = [x.indptr, x.indices, x.data]
    else:
        parts = [rows.x.ravel(order="F")]
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "numbers")
        np.concatenate([rows.y.ravel(order="F"), *parts], dtype=float).tofile(file)
        command = [*program, Path(__file__).parent / script, file, *rows.x.shape, *arguments]
        done = subprocess.run(list(map(str, command)), capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(f"{script} failed:\n{done.stderr}")
        return np.fromfile(file)


def run_r(script: str, rows: Split, *arguments: object) -> np.ndarray:
    """`run_script` for an R script."""
    return run_script(["Rscript"], script, rows, *arguments)


def cv_glmnet(
    rows: Split,
    family: str,
    alphas: Sequence[float],
    seed: int,
    path: tuple[int, float] | None = None,
    patience: float = np.inf,
) -> list[GlmnetFit]:
    """Ten-fold cv.glmnet at each alpha. Each is stopped once it has taken `patience` seconds.

    `path` is the number of penalties and the last over the first; by default glmnet's own.
    """
    path = path or (100, 0.01 if rows.x.shape[0] < rows.x.shape[1] else 1e-4)
    layout = rows.y.size // len(rows.y), "sparse" if sparse.issparse(rows.x) else "dense"
    numbers = run_r("glmnet.R", rows, family, seed, *layout, *path, patience, *alphas)
    lines = np.split(numbers, np.flatnonzero(np.isinf(numbers)))[1:]
    return [GlmnetFit(line[1], line[2:]) for line in lines]


@dataclass(frozen=True)
class PathPoint:
    """The predictions of one point of glmnet's path for the test rows, as `error_sums` asks."""

    predictions: np.ndarray
    classes: np.ndarray

    def predict(self, *_: object, **__: object) -> np.ndarray:
        """Probabilities, or for Cox relative hazards."""
        return self.predictions


def lasso_at_sizes(rows: Split, family: str, sizes: Sequence[int]) -> list[PathPoint]:
    """For classes or Cox: the last points of the lasso's path with at most so many predictors."""
    both = Split(np.r_[rows.y, rows.y_test], np.r_[rows.x, rows.x_test], rows.y_test, rows.x_test)
    numbers = run_r("lasso.R", both, family, len(rows.y), *sizes)
    points = numbers.reshape(len(sizes), -1, len(rows.y_test))
    return [PathPoint(point.T.squeeze(), np.unique(rows.y)) for point in points]
