"""A damaged file is refused at once, or else gives results that work."""

import copy
import io
import json
import random
import tracemalloc
import zipfile
from contextlib import suppress
from functools import reduce
from operator import getitem
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from statsmodels.genmod import families as F

from spar_glm import SPARGLM, families, load
from tests.support import METHODS, frame, wide

pytestmark = pytest.mark.slow
VERSION1 = Path(__file__).parents[1] / "saved/version1"
DOCUMENT = "spar_glm.json"
DATA = frame(*wide(n=24, p=12, kind="poisson")).assign(site=list("abc") * 8, time=2.0)
NEW_FITS = {
    "nonlinear": ("y", families.NegativeBinomial(), None, True),
    "classes": ("site", families.Multinomial(), "rank", False),
    "several": ("x1 + x2", None, "rank", True),
    "survival": ("Surv(y, x1 > -1)", None, None, False),
}
ODD_VALUES = [
    *(None, True, False, 0, 1, -1, 2, 7, 10**6, 10**12, 2**63, 10**400, 0.5, -2.5, 1e308),
    *("", "foo", "median", "response", "folds", "fit", "fit_adaptive", "1se", "Power", "CDFLink"),
    *([], [[]], [0, 1], {}, {"float": "nan"}, {"float": "inf"}, {"array": "0.npy"}),
]


def npy(array):
    np.save(file := io.BytesIO(), array)
    return file.getvalue()


def header(shape, descr="<f8"):
    facts = {"descr": descr, "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(file := io.BytesIO(), facts)
    return file.getvalue()


class Parts:
    """A saved file taken apart."""

    def __init__(self, path):
        with zipfile.ZipFile(path) as archive:
            self.entries = {name: archive.read(name) for name in archive.namelist()}
        self.document = json.loads(self.entries.pop(DOCUMENT))

    def change(self, place, change):
        """Replace the value or the array at a place like ``model/predictor/choice/n_models``."""
        *keys, last = (int(key) if key.isdigit() else key for key in place.split("/"))
        parent = reduce(getitem, keys, self.document)
        if callable(change):
            name = parent[last]["array"]
            self.entries[name] = npy(change(np.load(io.BytesIO(self.entries[name]))))
        else:
            parent[last] = change

    def write(self, path, compression=zipfile.ZIP_STORED):
        with zipfile.ZipFile(path, "w", compression) as archive:
            for name, content in ({DOCUMENT: json.dumps(self.document)} | self.entries).items():
                archive.writestr(name, content)
        return path


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fresh")
    formula, family = "y ~ . + center(x1):site", F.NegativeBinomial(alpha=0.2)
    model = SPARGLM(formula, DATA, family, exposure="time", unpenalized="x4", winsorize=0.05)
    model.fit(n_models=2, rng=0).save(folder / "fit.spar")
    model.fit_cv(cv=2, n_models=[1, 3], average="response", rng=0).save(folder / "fit_cv.spar")
    model.fit_adaptive(cv=2, rng=0).save(folder / "fit_adaptive.spar")
    for name, (response, family, transform, nonlinear) in NEW_FITS.items():
        formula = f"{response} ~ " + " + ".join(f"x{j}" for j in range(5, 13))
        model = SPARGLM(formula, DATA, family, unpenalized="x4", transform=transform)
        results = model.fit_adaptive(nonlinear=nonlinear, cv=2, rng=0)
        results.save(folder / f"{name}.spar", training_rows=nonlinear)
    return folder


@pytest.mark.parametrize(
    ("method", "place", "change", "message"),
    [
        ("fit", "version", True, "expected int"),
        ("fit", "model/predictor/choice/aggregate", "foo", "choice: aggregate: expected one of"),
        ("fit", "model/predictor/choice/n_models", 3, "too few members"),
        (
            "fit",
            "model/predictor/choice/threshold",
            {"float": "nan"},
            "threshold: expected a number",
        ),
        ("fit", "model/predictor/choice/other", 1, "unknown fields"),
        ("fit", "model/predictor/ensemble/index", lambda a: a + 1000, "column is out of range"),
        ("fit", "model/predictor/ensemble/index", lambda a: a[::-1], "increasing"),
        ("fit", "model/predictor/ensemble/index", lambda a: a * 1.0, "array of int"),
        ("fit", "model/predictor/ensemble/starts", lambda a: a * [0, 1, 0], "out of order"),
        ("fit", "model/predictor/ensemble/slots", np.zeros_like, "twice"),
        (
            "fit",
            "model/predictor/ensemble/unpenalized",
            lambda a: a * np.nan,
            "unpenalized: expected a number",
        ),
        ("fit", "model/predictor/ensemble/unpenalized", lambda a: a[..., :1], "terms or outputs"),
        (
            "fit",
            "model/predictor/ensemble/scaling/table",
            lambda a: a[:, [*range(5), 6, 5]],
            "clip point",
        ),
        ("fit", "model/details/paper/draws/0/dimension", 10**12, "dimension"),
        (
            "fit",
            "model/details/paper/draws/0/columns",
            lambda a: a + 1000,
            "column is out of range",
        ),
        ("fit", "model/details/paper/screening_coef", lambda a: a[1:], "screening_coef"),
        ("fit", "model/details/paper/rule", "least", "rule: expected one of"),
        ("fit", "family/recipe/family/alpha", -1, "expected a number"),
        ("fit", "family/recipe/family/alpha", 0.3, "family is not"),
        ("fit_cv", "model/details/paper/grid/n_models", lambda a: a + 1, "more members"),
        (
            "fit_cv",
            "model/validation/conformal/plain/spread/weights",
            lambda a: a[:1],
            "wrong weights",
        ),
        (
            "fit_cv",
            "model/validation/conformal/plain/residuals",
            lambda a: a[:, 1:],
            "fit together",
        ),
        ("fit_adaptive", "model/predictor/ensemble/weights", lambda a: a / 2, "sum to 1"),
        ("fit_adaptive", "model/details/blend/member_candidate", lambda a: a + 99, "candidate"),
    ],
)
def test_an_impossible_field_is_named(folder, tmp_path, method, place, change, message):
    parts = Parts(folder / f"{method}.spar")
    parts.change(place, change)
    with pytest.raises(ValueError, match=f"damaged .*{message}"):
        load(parts.write(tmp_path / "file"))


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("0.npy", lambda: header((10**12,)), "size that it declares"),
        ("0.npy", lambda: npy(np.arange(3)) + bytes(8), "size that it declares"),
        ("0.npy", lambda: header((1,), "|V1000000000"), "not an array of numbers"),
        ("0.npy", lambda: npy(np.array([None])), "not an array of numbers"),
        ("0.npy", lambda: npy(np.zeros(5_000_000)), "too many bytes"),
        ("spare.npy", lambda: npy(np.zeros(1)), "nothing refers to"),
        (DOCUMENT, lambda: " " * 40_000_000, "too many bytes"),
        (DOCUMENT, lambda: "[" + "[]," * 500_000 + "0]", "too many values"),
        (DOCUMENT, lambda: '["\\\\",' + "[" * 100_000, "nested"),
        (DOCUMENT, lambda: "9" * 1_000_000, "too many digits"),
    ],
)
def test_a_file_beyond_the_limits_takes_little_memory(folder, tmp_path, name, content, message):
    parts = Parts(folder / "fit.spar")
    parts.entries[name] = content()
    path = parts.write(tmp_path / "file", zipfile.ZIP_DEFLATED)
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=message):
            load(path)
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


def test_an_entry_is_read_once_and_only_if_deflated_or_stored(folder, tmp_path):
    parts = Parts(folder / "fit.spar")
    with pytest.raises(ValueError, match="compression"):
        load(parts.write(tmp_path / "file", zipfile.ZIP_BZIP2))
    parts.change(
        "model/details/paper/draws", parts.document["model"]["details"]["paper"]["draws"] * 1000
    )
    with pytest.raises(ValueError, match="used twice"):
        load(parts.write(tmp_path / "file"))


def test_a_fit_with_given_draws_cannot_claim_any_number_of_columns(tmp_path):
    model = SPARGLM.from_arrays(*wide(p=5))
    model.fit(draws=[([0, 1], np.eye(2))]).save(tmp_path / "file")
    assert len(load(tmp_path / "file").params) == 6
    parts = Parts(tmp_path / "file")
    parts.change("encoder/exog/plain/range/1", 10**12)
    with pytest.raises(ValueError, match="damaged"):
        load(parts.write(tmp_path / "file"))


def test_screening_coefficients_that_overflowed_are_no_damage(folder, tmp_path):
    parts = Parts(folder / "fit.spar")
    parts.change("model/details/paper/screening_coef", lambda a: a + np.inf)
    assert load(parts.write(tmp_path / "file")).params.equals(load(folder / "fit.spar").params)


def places(value, path=()):
    """The path of every value in a document, with no more than two items of a list."""
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(min(len(value), 2)):
            yield (*path, key)
            yield from places(value[key], (*path, key))


def mutate_array(content, rng):
    array = np.load(io.BytesIO(content))
    if array.size and rng.random() < 0.6:
        whole = [-1, 0, 1, 2, 50, 2**31 - 1]
        odd = [*whole, np.nan, np.inf, -np.inf, 1e308] if array.dtype.kind == "f" else whole
        array.flat[rng.choice([0, -1, rng.randrange(array.size), slice(None)])] = rng.choice(odd)
        return npy(array)
    dtype = rng.choice(["?", "u1", "i1", ">i8", "u8", "f2", ">f8", "c16", "U3", "O"])
    shaped = [array[1:], array[:0], array[::-1], array[..., :-1], array[None], array.T]
    changed = [*shaped, array.sum(), np.r_[array, array], array.astype(dtype)]
    headers = [header(shape) for shape in [(10**12,), (10**12, 0), (0, 10**12), (-1,)]]
    return rng.choice([*map(npy, changed), *headers, content[:-1], b""])


def mutate(parts, rng):
    """Change a value, a key or an array, and say which."""
    *keys, last = path = rng.choice(list(places(parts.document)))
    parent = reduce(getitem, keys, parts.document)
    value, chance = parent[last], rng.random()
    if last == "array":
        parts.entries[value] = mutate_array(parts.entries[value], rng)
    elif chance < 0.1:
        del parent[last]
    elif chance < 0.15 and isinstance(parent, dict):
        parent[f"{last}_"] = parent.pop(last)
    elif chance < 0.6 and isinstance(value, int | float | list):
        parent[last] = not value if isinstance(value, bool) else value * rng.choice([0, 2, -1])
    else:
        parent[last] = rng.choice(ODD_VALUES)
    # So that a part that was removed is noticed by the checks of the fields.
    text = json.dumps(parts.document)
    parts.entries = {name: part for name, part in parts.entries.items() if f'"{name}"' in text}
    return path


def use(results, new, path):
    for ask in [
        lambda: results.predict(new),
        lambda: results.predict_models(new),
        lambda: results.get_prediction(new).summary_frame(0.2),
        lambda: (repr(results), results.summary().as_text()),
        lambda: (results.params, results.model_params, results.screening_coef),
        lambda: (results.coef_table(), results.draws, results.tuning),
        lambda: (results.effects(), results.performance()),
        lambda: results.predict(new, which="class"),
        lambda: (results.predict_survival(new, [1, 5]), results.baseline_hazard),
        lambda: results.select(rule="1se").params,
        lambda: results.select(n_models=1, aggregate="median").predict(new),
    ]:
        with suppress(ValueError):
            ask()
    results.save(path, training_rows=True)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("age", "method"),
    [
        *(("version1", name) for name in METHODS[1:]),
        *(("fresh", name) for name in [*METHODS[1:], *NEW_FITS]),
    ],
)
def test_a_mutant_is_refused_or_works(folder, tmp_path, age, method):
    n_mutants = 50
    source, new = (
        (folder, DATA) if age == "fresh" else (VERSION1, pd.read_csv(VERSION1 / "new.csv"))
    )
    original, path, n_loaded = Parts(source / f"{method}.spar"), tmp_path / "mutant", 0
    for seed in range(n_mutants):
        parts, rng = copy.deepcopy(original), random.Random(f"{age} {method} {seed}")
        if seed % 10:
            place = mutate(parts, rng)
            parts.write(path)
        else:
            content = bytearray(parts.write(path).read_bytes())
            place = rng.choice([1, -1]) * rng.randrange(2000)
            content[place : place + rng.randrange(1, 5)] = rng.randbytes(rng.randrange(5))
            path.write_bytes(content)
        print(seed, place)  # shown if the test fails
        try:
            results = load(path)
        except ValueError:
            continue
        use(results, new, tmp_path / "again")
        n_loaded += 1
    assert 0 < n_loaded < n_mutants / 2
