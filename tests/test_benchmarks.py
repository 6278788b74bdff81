"""The benchmarks' errors and ratios, against figures worked out by hand. Nothing here is timed."""

import importlib
import pkgutil
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import benchmarks
from benchmarks import arena, arena_picture, errors, glmnet
from benchmarks.real_data import Split


def test_every_benchmark_finds_the_names_that_it_imports():
    names = [module.name for module in pkgutil.walk_packages(benchmarks.__path__, "benchmarks.")]
    assert "benchmarks.studies.table1" in names
    for name in names:
        importlib.import_module(name)


@pytest.mark.parametrize(
    ("family", "y", "y_test", "predicted", "expected"),
    [
        ("Gaussian", [1, 3], [0, 4], [1, 3], 2 / 8),
        ("classes", [0, 1], [0, 1], [[1, 0], [0.75, 0.25]], 2 * 0.75**2),
        ("several", [[1, 0], [3, 0]], [[0, 10], [4, 10]], [[1, 0], [3, 0]], (2 / 8 + 1) / 2),
        # The first event leads three pairs and the second two: three are right and one is tied.
        ("Cox", [[1, 1]], [[1, 1], [2, 1], [2, 0], [3, 0]], [2, 1, 1, 1.5], 2 * (1 - 3.5 / 5)),
    ],
)
def test_errors_of_each_kind(family, y, y_test, predicted, expected):
    results = SimpleNamespace(predict=lambda *_, **__: np.array(predicted), classes=[0, 1])
    sums = errors.error_sums(family, Split(np.array(y), None, np.array(y_test), None), results)
    assert errors.relative(sums) == pytest.approx(expected)


def test_ratios_are_capped_and_floored_and_the_picture_marks_the_loss(tmp_path, monkeypatch):
    names = pd.Index(["easy", "hopeless", "lost"], name="name")
    kinds = pd.Series(["binary", "binary", "survival"], names, name="kind")
    (tmp_path / "arena").mkdir()
    kinds.to_frame().assign(role=["tuning", "tuning", "confirmation"]).to_csv(
        tmp_path / "arena/index.csv"
    )
    peers = pd.DataFrame(dict.fromkeys(arena.PEERS, (0.001, 2, 0.8)), names)
    peers.assign(lasso=[0.001, 2, 0.5]).to_csv(tmp_path / "arena/peers.csv")
    monkeypatch.setenv("SPAR_GLM_DATA", str(tmp_path))
    ratios = arena.ratios(arena.with_peers(pd.DataFrame({"nonlinear": [0.005, 0.81, 0.6]}, names)))
    assert list(ratios["nonlinear"]) == pytest.approx([1, 0.81, 1.2])
    expected = {("tuning", "one response"): 0.9, ("confirmation", "survival"): 1.2}
    assert arena.by_kind(ratios)["nonlinear"].to_dict() == pytest.approx(expected)
    arena_picture.draw(ratios, kinds, tmp_path / "arena.svg")
    picture = (tmp_path / "arena.svg").read_text()
    assert picture.count("behind") == picture.count("20% behind lasso") == 2  # the set and its kind


def test_glmnet_finds_the_signal_in_a_sparse_matrix():
    if not glmnet.has_r_package("glmnet"):
        pytest.skip("needs R's glmnet")
    rng = np.random.default_rng(0)
    x = rng.random((60, 25)) * (rng.random((60, 25)) < 0.3)
    y = 5 * x[:, 3] + 0.1 * rng.standard_normal(60)
    [fit] = glmnet.cv_glmnet(Split(y, sparse.csr_array(x), y, x), "Gaussian", [1], 0, (10, 0.01))
    assert fit.best == pytest.approx(5 * (np.arange(26) == 4), abs=0.3)
