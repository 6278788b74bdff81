"""The folder of real data, and the paper's data sets with its splits.

All come from the folder in SPAR_GLM_DATA; benchmarks/README.md describes it.
"""

import os
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from statsmodels.genmod.families import Family

from spar_glm import SPARGLM, datasets

from .common import FAMILIES

# Each task's data set, family and winsorizing.
TASKS = {
    "FTIR": ("ftir", "Gaussian-log", None),
    "FTIR, Poisson": ("ftir", "Poisson", None),
    "DLBCL": ("dlbcl", "logit", None),
    "DLBCL extended": ("dlbcl_extended", "logit", None),
    "DARWIN": ("darwin", "logit", None),
    "DARWIN, winsorized": ("darwin", "logit", 0.05),
}


def available() -> bool:
    """Whether the folder is set; if not, say so."""
    if not os.environ.get("SPAR_GLM_DATA"):
        print("Skipping the real data: SPAR_GLM_DATA is not set. See benchmarks/README.md.")
    return bool(os.environ.get("SPAR_GLM_DATA"))


def path(name: str) -> Path:
    """A file in the folder."""
    return Path(os.environ["SPAR_GLM_DATA"], name)


@dataclass(frozen=True)
class Split:
    """Training and test rows."""

    y: np.ndarray
    x: np.ndarray
    y_test: np.ndarray
    x_test: np.ndarray

    @classmethod
    def of(cls, simulation: datasets.Simulation) -> "Split":
        """From simulated frames."""
        train, test = simulation.train.to_numpy(), simulation.test.to_numpy()
        return cls(train[:, 0], train[:, 1:], test[:, 0], test[:, 1:])

    def model(self, family: Family, winsorize: float | None = None) -> SPARGLM:
        """The model of the training rows."""
        return SPARGLM.from_arrays(self.y, self.x, family, winsorize=winsorize)


def split(data_set: str, number: int) -> Split:
    """One split of a data set."""
    y, x = _arrays(data_set)
    test = _rows(data_set.removesuffix("_extended"))[number]
    return Split(np.delete(y, test), np.delete(x, test, axis=0), y[test], x[test])


def task_model(task: str, number: int) -> tuple[SPARGLM, Split]:
    """A task's model on one split."""
    data_set, family, winsorize = TASKS[task]
    rows = split(data_set, number)
    return rows.model(FAMILIES[family], winsorize), rows


@cache
def _rows(name: str) -> list[np.ndarray]:
    lines = path(f"splits/{name}.csv").read_text().split()
    return [np.array(line.split(","), int) for line in lines]


@cache
def _arrays(data_set: str) -> tuple[np.ndarray, np.ndarray]:
    if data_set == "dlbcl_extended":
        y, x = _arrays("dlbcl")
        return y, np.hstack([x, *(x[order] for order in _rows("dlbcl_extended_row_orders"))])
    if data_set == "ftir":
        frame = datasets.load_ftir().drop(columns="scale")
        y = frame.pop("duration")
    elif data_set == "darwin":
        frame = datasets.load_darwin().drop(columns="ID")
        y = frame.pop("class") == "P"
    else:
        frame = datasets.load_dlbcl()
        y = frame.pop("class")
    return y.to_numpy(float), frame.to_numpy(float)
