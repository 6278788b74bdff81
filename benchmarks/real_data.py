"""The folder of real data: the paper's data sets with its splits, and the arena with its folds.

All come from the folder in SPAR_GLM_DATA; benchmarks/README.md describes it.
"""

import os
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.genmod.families import Family

from spar_glm import SPARGLM, SPARResults, datasets

from .common import ALL_FAMILIES, FAMILIES

# Each task's data set, family and winsorizing.
TASKS = {
    "FTIR": ("ftir", "Gaussian-log", None),
    "FTIR, Poisson": ("ftir", "Poisson", None),
    "DLBCL": ("dlbcl", "logit", None),
    "DLBCL extended": ("dlbcl_extended", "logit", None),
    "DARWIN": ("darwin", "logit", None),
    "DARWIN, winsorized": ("darwin", "logit", 0.05),
}
# The family for each kind of set in the arena.
KINDS = {
    "continuous": "Gaussian",
    "binary": "logit",
    "count": "Poisson",
    "positive": "Poisson",
    "multiclass": "classes",
    "multi": "several",
    "survival": "Cox",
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
    x: Any
    y_test: np.ndarray
    x_test: Any
    groups: np.ndarray | None = None

    @classmethod
    def of(cls, simulation: datasets.Simulation) -> "Split":
        """From simulated frames."""
        train, test = simulation.train.to_numpy(), simulation.test.to_numpy()
        return cls(train[:, 0], train[:, 1:], test[:, 0], test[:, 1:])

    def model(self, family: Family, winsorize: float | None = None) -> SPARGLM:
        """The model of the training rows."""
        return SPARGLM.from_arrays(self.y, self.x, family, winsorize=winsorize)

    def fit(
        self, family: str, method: str, seed: int, progress: bool = False, blocks: Any = None
    ) -> SPARResults:
        """One of the three fits, or `fit_adaptive` with the option "nonlinear" or "rank"."""
        transform = "rank" if method == "rank" else None
        model = SPARGLM.from_arrays(
            self.y, self.x, ALL_FAMILIES[family], transform=transform, blocks=blocks
        )
        if method == "fit":
            return model.fit(cv=None, rng=seed, progress=progress)
        options = {"groups": self.groups, "rng": seed, "progress": progress}
        if method == "fit_cv":
            return model.fit_cv(**options)
        return model.fit_adaptive(nonlinear=method == "nonlinear", **options)


def arena_table(name: str) -> pd.DataFrame:
    """The arena's "index" or "peers", by data set."""
    return pd.read_csv(path(f"arena/{name}.csv"), index_col="name")


def spectra() -> pd.Index:
    """The arena's sets whose predictors are all or mostly optical spectra."""
    index = arena_table("index")
    return index.index[index.field.str.contains("NIR|Raman|infrared")]


def arena_fold(name: str, fold: int, quick: bool = False) -> tuple[Split, str]:
    """One fold of an arena set, and its family. If `quick`, only its first columns."""
    data = np.load(path(f"arena/{name}.npz"))
    x, y, test = data["X"][:, : 40 if quick else None], data["y"], data["fold"] == fold
    groups = data["groups"][~test] if "groups" in data else None
    family = KINDS[arena_table("index").kind[name]]
    return Split(y[~test], x[~test], y[test], x[test], groups), family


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
