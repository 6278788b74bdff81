"""Classes, several responses, survival and an estimated dispersion in a saved file."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from statsmodels.genmod import families as F

from spar_glm import SPARGLM, families, load
from spar_glm._storage import archive
from tests.support import wide

SIGNAL, X = wide()
RNG = np.random.default_rng(0)
COLUMNS = pd.DataFrame(X).add_prefix("g")
Z = (SIGNAL - SIGNAL.mean()) / SIGNAL.std()
COUNTS = RNG.negative_binomial(2, 2 / (2 + np.exp(1 + Z / 2)), (2, 40))
RESPONSES = {
    "kind": pd.qcut(Z, 3, ["low", "mid", "high"]),
    "a": COUNTS[0],
    "b": COUNTS[1],
    "t": RNG.exponential(np.exp(-Z)).round(1),
    "status": 1 + (np.arange(40) % 4 > 0),
}
KINDS = {
    "classes": ("kind", families.Multinomial(), ["kind"]),
    "several": ("a + b", None, ["a", "b"]),
    "counts": ("a + b", families.NegativeBinomial(), ["a", "b"]),
    "alpha": ("a", families.NegativeBinomial(F.links.Sqrt()), ["a"]),
    "survival": ("Surv(t, status == 2)", families.Cox("breslow"), ["t", "status"]),
}


def model_of(kind):
    response, family, columns = KINDS[kind]
    return SPARGLM(f"{response} ~ .", COLUMNS.assign(**{c: RESPONSES[c] for c in columns}), family)


@pytest.mark.parametrize("method", ["fit", "fit_adaptive"])
@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_is_restored(kind, method, tmp_path):
    results = getattr(model_of(kind), method)(rng=0, **{} if method == "fit" else {"cv": 2})
    results.save(tmp_path / "model")
    for loaded in load(tmp_path / "model"), load(tmp_path / "model", family=KINDS[kind][1]):
        assert loaded.predict(COLUMNS).equals(results.predict(COLUMNS))
        assert loaded.params.equals(results.params)
        assert repr(loaded) == repr(results)
        assert type(loaded.family) is type(results.family)
        learned, expected = loaded._distribution.learned, results._distribution.learned
        assert learned.keys() == expected.keys()
        for key in expected:
            assert_array_equal(learned[key], expected[key])


@pytest.mark.parametrize(
    ("kind", "family"),
    [
        ("classes", F.Binomial()),
        ("classes", families.Cox()),
        ("survival", families.Cox("efron")),
        ("counts", F.NegativeBinomial(alpha=1.0)),
        ("several", families.Multinomial()),
    ],
)
def test_another_family_is_refused(kind, family, tmp_path):
    model_of(kind).fit(n_models=2, rng=0).save(tmp_path / "model")
    with pytest.raises(ValueError, match="family must be"):
        load(tmp_path / "model", family=family)


def test_an_estimated_alpha_survives_a_link_of_ones_own(tmp_path):
    class Own(F.links.Log):
        pass

    family = families.NegativeBinomial(Own())
    results = SPARGLM.from_arrays(COUNTS[0], X, family).fit(n_models=2, rng=0)
    results.save(tmp_path / "model")
    with pytest.raises(ValueError, match="your own code"):
        load(tmp_path / "model")
    assert load(tmp_path / "model", family=family).family.alpha == results.family.alpha != 1


@pytest.mark.parametrize(
    ("kind", "path", "value", "message"),
    [
        ("several", "family/learned", {}, "does not fit the response"),
        ("several", "family/learned/scales", np.ones((3, 3)), "wrong shape"),
        ("several", "family/learned/scales", np.zeros((2, 3)), "scales is not positive"),
        ("several", "encoder/response/names", ["a", "b", "c"], "fit"),
        ("alpha", "family/learned", {}, "not what was saved"),
        ("alpha", "family/learned/alpha", np.ones(2), "wrong shape"),
        ("alpha", "family/learned/alpha", np.array([np.nan]), "expected a number"),
        ("survival", "family/learned/hazard", np.array([[1.0, 2], [2, 1], [0, 0]]), "out of order"),
        ("survival", "family/learned/hazard", np.ones((2, 0)), "wrong shape"),
        ("survival", "family/recipe/family/ties", "exact", "ties must be"),
        ("classes", "family/recipe/family/class", "Cox", "does not fit the response"),
        ("classes", "family/recipe", None, "no recipe"),
        ("classes", "encoder/response/classes", ["low", "mid"], "fit"),
        ("classes", "encoder/response/classes", None, "wrong classes"),
    ],
)
def test_damage_is_found(kind, path, value, message, tmp_path, monkeypatch):
    write = archive.write

    def damaging(target, document):
        *parents, last = path.split("/")
        part = document
        for key in parents:
            part = part[key]
        part[last] = value
        write(target, document)

    monkeypatch.setattr(archive, "write", damaging)
    model_of(kind).fit(n_models=2, rng=0).save(tmp_path / "model")
    with pytest.raises(ValueError, match=f"damaged.*{message}"):
        load(tmp_path / "model")
