"""Which rows are found to repeat one sample, and which are left alone."""

import dask.array as da
import numpy as np
import pytest
from scipy import sparse

from spar_glm import SPARGLM, families
from spar_glm._folds import with_replicates


def problem_of(x, y=None, family=None, **options):
    y = np.random.default_rng(1).normal(size=x.shape[0]) if y is None else y
    return SPARGLM.from_arrays(y, x, family, missing="mean", **options)._problem


def found(x, y=None, family=None, **options):
    problem, n_copies = with_replicates(problem_of(x, y, family, **options))
    return problem.groups if n_copies else None


def assert_groups(groups, expected):
    assert groups is not None
    assert len(set(groups)) == len(set(expected)) == len(set(zip(groups, expected, strict=True)))


def spectra(rng, n, noise=0.0):
    bands = np.exp(-(((np.arange(300) - np.linspace(30, 270, 5)[:, None]) / 30) ** 2))
    return rng.random((n, 5)) @ bands + noise * rng.normal(size=(n, 300))


DISTINCT = {
    "wide": lambda rng, n: rng.normal(size=(n, 500)),
    "three columns": lambda rng, n: rng.normal(size=(n, 3)),
    "skewed": lambda rng, n: np.exp(3 * rng.normal(size=(n, 100))),
    "genotypes": lambda rng, n: 1.0 * rng.binomial(2, 0.3, (n, 60)),
    "words": lambda rng, n: 1.0 * rng.poisson(0.01, (n, 5000)),
    "spectra": spectra,
    "noisy spectra": lambda rng, n: spectra(rng, n, 0.01),
    "random walks": lambda rng, n: rng.normal(size=(n, 100)).cumsum(axis=0),
    "smooth series": lambda rng, n: np.sin(np.outer(np.arange(n) / n, rng.uniform(1, 9, 50))),
}
ALIKE = {
    "five genotypes": lambda rng, n: 1.0 * rng.binomial(2, 0.3, (n, 5)),
    "twelve genotypes": lambda rng, n: 1.0 * rng.binomial(2, 0.2, (n, 12)),
    "linked markers": lambda rng, n: (rng.random((n, 100)) < 0.02).cumsum(axis=1) % 2.0,
    "dummies": lambda rng, n: np.eye(30)[rng.integers(30, size=(n, 2))].reshape(n, -1),
    "rounded": lambda rng, n: rng.normal(50, 10, (n, 2)).round(),
    "one column": lambda rng, n: rng.normal(size=(n, 1)).round(2),
    "empty rows": lambda rng, n: rng.poisson(0.0005, (n, 2000)) * 1.0,
    "products with an arm": lambda rng, n: rng.normal(size=(n, 30)) * (rng.random((n, 1)) < 0.4),
    "subtypes": lambda rng, n: (
        rng.normal(size=(n, 200)) + 3 * rng.normal(size=(4, 200))[np.arange(n) % 4]
    ),
    "holes": lambda rng, n: np.where(
        rng.random((n, 30)) < rng.random((n, 1)), np.nan, rng.normal(size=(n, 30))
    ),
}


@pytest.mark.parametrize("n", [40, 200])
@pytest.mark.parametrize("kind", [*DISTINCT, *ALIKE])
def test_rows_that_are_alike_by_chance_are_left_alone(kind, n):
    assert found((DISTINCT | ALIKE)[kind](np.random.default_rng(0), n)) is None


@pytest.mark.parametrize("rows", [np.r_[:80, 7], np.r_[:80, :14], np.r_[:60, [0, 1, 2] * 40]])
@pytest.mark.parametrize("kind", DISTINCT)
def test_exact_copies_are_joined(kind, rows):
    assert_groups(found(DISTINCT[kind](np.random.default_rng(0), 80)[rows]), rows)


@pytest.mark.parametrize("change", ["jitter", "rounding", "holes"])
@pytest.mark.parametrize(
    "rows",
    [np.r_[:80, 7], np.arange(60) // 3, np.arange(50) // 10, np.arange(400) // 50, np.r_[:14, 0]],
)
def test_near_copies_are_joined_whatever_the_units(rows, change):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(80, 100))[rows]
    if change == "jitter":
        x += 0.1 * rng.normal(size=x.shape)
    elif change == "rounding":
        x[::2] = x[::2].round(1)
    else:
        x[rng.random(x.shape) < 0.2] = np.nan
    assert_groups(found(1e4 + x * 10.0 ** rng.integers(-6, 7, 100)), rows)


def test_replicate_spectra_may_differ_in_baseline_and_scale():
    rng, rows = np.random.default_rng(0), np.arange(60) // 3
    x = spectra(rng, 20, 0.02)[rows] + 0.2 * rng.normal(size=(60, 1))
    x *= rng.uniform(0.98, 1.02, (60, 1))
    assert_groups(found(x, rng.normal(size=20)[rows]), rows)
    alone = found(x)  # without the help of the response
    assert len(set(zip(alone, rows, strict=True))) == len(set(alone)) <= 24


def test_noisy_replicates_are_known_by_their_response():
    rng, rows = np.random.default_rng(0), np.arange(60) // 3
    x = rng.normal(size=(20, 200))[rows] + rng.normal(size=(60, 200))
    assert_groups(found(x, rng.normal(size=20)[rows]), rows)


def test_one_pair_is_found_among_many_rows():
    rng, rows = np.random.default_rng(0), np.r_[:6000, 17]
    x = rng.normal(size=(6000, 30))[rows] + 0.02 * rng.normal(size=(6001, 30))
    assert_groups(found(x), rows)


def test_the_container_does_not_matter():
    rng, rows = np.random.default_rng(0), np.r_[:50, :5]
    x = DISTINCT["words"](rng, 50)[rows] * rng.uniform(0.95, 1.05, (55, 5000))
    for other in (x, sparse.csr_array(x), da.from_array(x, (30, 2000))):
        assert_groups(found(other), rows)


def test_copies_join_the_given_groups_that_they_cross():
    x, pairs = np.random.default_rng(0).normal(size=(40, 50)), np.arange(40) // 2
    x[1] = x[0]
    problem = problem_of(x, groups=pairs)
    assert with_replicates(problem) == (problem, 0)
    x[39] = x[2]
    problem, n_copies = with_replicates(problem_of(x, groups=pairs))
    assert n_copies == 2
    assert_groups(problem.groups, np.where(pairs == 19, 1, pairs))
    assert found(x, groups=pairs, var_weights=1.0 * (np.arange(40) < 39)) is None
    with pytest.raises(ValueError, match="link all groups"):
        found(x, groups=np.arange(40) // 20)


def follow_up(rng, whole):
    """Up to three intervals for each of 60 patients, whose predictors change freely."""
    patient = np.arange(60).repeat(rng.integers(1, 4, 60))
    lengths = np.ones(len(patient)) if whole else rng.exponential(size=len(patient))
    stop = np.concatenate([lengths[patient == k].cumsum() for k in range(60)])
    start = np.where(np.diff(patient, prepend=-1), 0, np.roll(stop, 1))
    event = (np.diff(patient, append=60) > 0) & (rng.random(len(patient)) < 0.7)
    return np.c_[start, stop, event], rng.normal(size=(len(patient), 30)), patient


@pytest.mark.parametrize("whole", [False, True])
def test_the_intervals_of_a_patient_are_joined_or_refused(whole):
    rng = np.random.default_rng(0)
    y, x, patient = follow_up(rng, whole)
    order, cox = rng.permutation(len(y)), families.Cox()
    assert_groups(found(x, y, cox), patient)
    assert_groups(found(x[patient][order], y[order], cox), patient[order])
    if whole:
        with pytest.raises(ValueError, match='groups="patient"'):
            found(x[order], y[order], cox)
        assert found(x[order], y[order], cox, groups=np.arange(len(y))) is None
    else:
        assert_groups(found(x[order], y[order], cox), patient[order])


def test_delayed_entry_in_whole_years_is_not_taken_for_intervals():
    rng = np.random.default_rng(0)
    entry = rng.integers(40, 70, 200)
    y = np.c_[entry, entry + rng.integers(1, 20, 200), rng.random(200) < 0.6]
    assert found(rng.normal(size=(200, 30)), y, families.Cox()) is None
