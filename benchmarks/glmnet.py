"""Calling R's cv.glmnet (Debian's r-cran-glmnet) on our own data."""

import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from .real_data import Split

ALPHAS = {"ridge": 0.0, "elastic net": 0.75, "lasso": 1.0}


@dataclass(frozen=True)
class GlmnetFit:
    """Coefficients (intercept first) at lambda.min and lambda.1se, and R's own timing."""

    best: np.ndarray
    one_se: np.ndarray
    seconds: float


@cache
def has_r_package(name: str) -> bool:
    """Whether R and this package are installed; if not, say so."""
    command = ["Rscript", "-e", f"library({name})"]
    found = shutil.which("Rscript") and not subprocess.run(command, capture_output=True).returncode
    if not found:
        print(f"Skipping {name}: R with that package is not installed.")
    return bool(found)


def run_r(script: str, rows: Split, *arguments: object) -> np.ndarray:
    """Run an R script of this folder on the training rows, and read the numbers it writes."""
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "numbers")
        np.r_[rows.y, rows.x.ravel(order="F")].tofile(file)
        command = ["Rscript", Path(__file__).parent / script, file, *rows.x.shape, *arguments]
        done = subprocess.run(list(map(str, command)), capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(f"{script} failed:\n{done.stderr}")
        return np.fromfile(file)


def cv_glmnet(rows: Split, family: str, alphas: Sequence[float], seed: int) -> list[GlmnetFit]:
    """Ten-fold cv.glmnet at each alpha, with its other defaults."""
    numbers = run_r("glmnet.R", rows, family, seed, *alphas).reshape(len(alphas), -1)
    return [GlmnetFit(*np.split(line[1:], 2), line[0]) for line in numbers]
