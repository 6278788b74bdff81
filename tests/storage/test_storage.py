import copy
import io
import json
import os
import pickle
import subprocess
import sys
import zipfile

import joblib
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from statsmodels.genmod import families as F
from statsmodels.genmod.families import links as L

from spar_glm import SPARGLM, _storage, load
from tests.support import FAMILIES, METHODS, family_id, frame, model_of, respond, wide

FORMULA = "y ~ . + center(x1):x2 + bs(x3, df=4) + np.log(time) + C(site, Sum)"
DATA = frame(*wide(p=60, kind="poisson")).assign(
    time=1 + np.random.default_rng(0).random(40), site=list("abcd") * 10
)


@pytest.fixture(scope="module", params=METHODS)
def results(request):
    model = SPARGLM(FORMULA, DATA, F.Poisson(), exposure="time", unpenalized="x4", missing="mean")
    return getattr(model, request.param)(rng=0)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "model.spar"
    results = SPARGLM("y ~ x1 + center(x2) + site", DATA).fit_cv(cv=2, n_models=2, rng=0)
    results.save(path)
    return path, results


def assert_same(ours, theirs):
    for name in ("params", "model_params", "model_weights", "tuning", "screening_coef"):
        assert getattr(ours, name).equals(getattr(theirs, name)), name
    for name in ("seed", "nobs", "deviance", "null_deviance", "cv_score", "threshold", "converged"):
        assert getattr(ours, name) == getattr(theirs, name), name
    first, second = (r.get_prediction(DATA).summary_frame(0.1) for r in (ours, theirs))
    assert first.equals(second)


def rewritten(path, change):
    """The archive with its JSON document changed."""
    out = io.BytesIO()
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(out, "w") as new:
        new.writestr("spar_glm.json", json.dumps(json.loads(old.read("spar_glm.json")) | change))
        for name in old.namelist()[1:]:
            new.writestr(name, old.read(name))
    return out.getvalue()


def test_a_loaded_file_is_the_same_and_saves_again(results, tmp_path):
    results.save(tmp_path / "first")
    load(tmp_path / "first").save(str(tmp_path / "second"))
    assert_same(load(tmp_path / "second"), results)
    assert sorted(os.listdir(tmp_path)) == ["first", "second"]


def test_a_fresh_process_gives_the_same_summary_and_intervals(tmp_path):
    model = SPARGLM(FORMULA, DATA, F.Poisson(), exposure="time", winsorize=0.05)
    expected = []
    for method in METHODS:
        fit = getattr(model, method)(cv=3, rng=0)
        fit.save(tmp_path / method)
        table = fit.get_prediction(DATA).summary_frame()
        expected.append([fit.summary().as_text(), fit.params.tolist(), table.to_numpy().tolist()])
    DATA.to_pickle(tmp_path / "data")
    script = f"""
import json, pandas, spar_glm
for fit in map(spar_glm.load, {METHODS}):
    table = fit.get_prediction(pandas.read_pickle("data")).summary_frame()
    print(json.dumps([fit.summary().as_text(), fit.params.tolist(), table.to_numpy().tolist()]))
"""
    output = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
    assert list(map(json.loads, output.splitlines())) == expected


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("family", FAMILIES, ids=family_id)
def test_every_family_and_link_is_restored(family, tmp_path):
    signal, x = wide(p=5)
    y = respond(family, signal, np.random.default_rng(0))
    results = SPARGLM.from_arrays(y, x, family).fit(cv=None, n_models=2, average="response", rng=0)
    results.save(tmp_path / "model")
    loaded = load(tmp_path / "model")
    assert family_id(loaded.family) == family_id(family)
    assert loaded.family.variance(0.3) == family.variance(0.3)
    assert_array_equal(loaded.predict(x), results.predict(x))


def test_a_loaded_fit_can_still_select_and_give_its_draws(tmp_path):
    model, _, x = model_of()
    results = model.fit_cv(cv=3, rng=0)
    results.save(tmp_path / "model")
    loaded = load(tmp_path / "model")
    ours, theirs = (r.select(rule="1se") for r in (loaded, results))
    assert_array_equal(ours.predict(x), theirs.predict(x))
    assert ours.cv_score == pytest.approx(theirs.cv_score)
    with pytest.warns(UserWarning, match="Select before saving"):
        assert list(ours.get_prediction(x).summary_frame()) == ["mean"]
    assert model.fit(draws=loaded.draws).params.equals(model.fit(draws=results.draws).params)


def test_your_own_code_must_be_supplied_again(tmp_path):
    class Own(L.Log):
        pass

    def twice(values):
        return 2 * values

    path, family = tmp_path / "model", F.Poisson(Own())
    results = SPARGLM("y ~ twice(x1) + x2", DATA, family).fit(rng=0)
    results.save(path)
    for supplied, message in [
        ({"family": family}, "functions="),
        ({"functions": {"twice": twice}}, "family="),
        ({"functions": {"twice": twice}, "family": F.Gaussian()}, "family must be"),
    ]:
        with pytest.raises(ValueError, match=message):
            load(path, **supplied)
    assert_same(load(path, functions={"twice": twice}, family=family), results)


def test_foreign_and_newer_files_are_told_apart(saved, tmp_path):
    other = io.BytesIO()
    np.savez(other, x=np.ones(3))
    for content, message in [
        (b"y,x\n1,2\n", "not a saved"),
        (pickle.dumps(saved[1]), "not a saved"),
        (other.getvalue(), "not a saved"),
        (rewritten(saved[0], {"version": 99, "model": None}), "newer format version 99"),
        (rewritten(saved[0], {"model": None}), "damaged"),
        (rewritten(saved[0], {"encoder": None}), "damaged"),
        (rewritten(saved[0], {"family": None}), "damaged"),
    ]:
        (tmp_path / "file").write_bytes(content)
        with pytest.raises(ValueError, match=message):
            load(tmp_path / "file")
    with pytest.raises(FileNotFoundError):
        load(tmp_path / "absent")


@given(share=st.floats(0, 1, exclude_max=True))
def test_a_file_cut_anywhere_says_so(saved, share):
    content, path = saved[0].read_bytes(), saved[0].with_name("cut")
    path.write_bytes(content[: int(share * len(content))])
    with pytest.raises(ValueError, match="cut off"):
        load(path)


@given(place=st.integers(0, 10**6), bit=st.integers(0, 7))
def test_a_flipped_bit_is_noticed_or_harmless(saved, place, bit):
    content, path = bytearray(saved[0].read_bytes()), saved[0].with_name("flipped")
    content[place % len(content)] ^= 1 << bit
    path.write_bytes(content)
    try:
        loaded = load(path)
    except ValueError as error:
        assert "damaged" in str(error)
    else:
        assert_same(loaded, saved[1])


def test_a_failed_save_leaves_the_old_file_and_nothing_else(saved, tmp_path, monkeypatch):
    def fail(*args, **kwargs):
        raise OSError("No space left on device")

    (tmp_path / "model").write_bytes(b"old")
    monkeypatch.setattr(np.lib.format, "write_array", fail)
    with pytest.raises(OSError, match="No space"):
        saved[1].save(tmp_path / "model")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")
@pytest.mark.parametrize("mode", [0o600, 0o400, 0o664], ids=oct)
def test_saving_again_keeps_the_permissions(saved, tmp_path, monkeypatch, mode):
    path, seen = tmp_path / "model", []
    saved[1].save(path)
    path.chmod(mode)
    monkeypatch.setattr(os, "fsync", lambda file: seen.append(os.fstat(file).st_mode & 0o777))
    saved[1].save(path)
    assert path.stat().st_mode & 0o777 == mode
    assert seen == [mode & 0o600]


@pytest.mark.parametrize(
    "content",
    [np.zeros(10_000_000), [0] * 1_000_000, '\\"[{,' * 1000, {"array": "0.npy"}, {"dict": {}}],
    ids=["equal numbers", "equal values", "brackets in text", "array as a key", "dict as a key"],
)
def test_the_archive_reads_whatever_it_wrote(content, tmp_path):
    _storage.archive.write(tmp_path / "file", {"content": content})
    with open(tmp_path / "file", "rb") as file, zipfile.ZipFile(file) as archive:
        found = _storage.archive.Reader(archive, file).content()["content"]
    assert np.all(found == content)
    if isinstance(content, np.ndarray):
        assert (tmp_path / "file").stat().st_size < content.nbytes / 50


def training_values_in(content, results):
    """How many predictor values and fitted means occur in some bytes, in binary or as text."""
    values = np.r_[DATA.iloc[:, 10:15].to_numpy().ravel(), DATA["time"], results.fittedvalues]
    return sum(v.tobytes() in content or repr(float(v)).encode() in content for v in values)


def test_the_file_holds_json_and_numbers_and_no_training_rows(results, tmp_path):
    results.save(tmp_path / "model")
    with zipfile.ZipFile(tmp_path / "model") as archive:
        document, *arrays = (archive.read(name) for name in archive.namelist())
    assert json.loads(document)["version"] == _storage.VERSION
    for array in arrays:
        assert np.load(io.BytesIO(array), allow_pickle=False).dtype.kind in "biuf"
    assert training_values_in(b"".join([document, *arrays]), results) == 0


def test_remove_data_leaves_no_training_row(results):
    assert training_values_in(pickle.dumps(results), results) == 280
    bare = copy.copy(results)
    bare.remove_data()
    assert training_values_in(pickle.dumps(bare), results) == 0
    assert_same(bare, results)
    assert bare.model is None
    for ask in (bare.predict, lambda: bare.fittedvalues, lambda: bare.resid_deviance):
        with pytest.raises(ValueError, match="remove_data"):
            ask()


def through_joblib(value):
    file = io.BytesIO()
    joblib.dump(value, file)
    return joblib.load(io.BytesIO(file.getvalue()))


@pytest.mark.parametrize(
    "restore",
    [copy.deepcopy, lambda value: pickle.loads(pickle.dumps(value)), through_joblib],
    ids=["deepcopy", "pickle", "joblib"],
)
def test_models_and_results_can_be_copied(results, restore):
    twin = restore(results)
    assert_same(twin, results)
    assert twin.resid_pearson.equals(results.resid_pearson)
    assert (
        restore(results.model)
        .fit(cv=None, rng=1)
        .params.equals(results.model.fit(cv=None, rng=1).params)
    )
