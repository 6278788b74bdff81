"""Files that released versions wrote still open, whole."""

import json
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import spar_glm
from spar_glm._storage import VERSION

SAVED = Path(__file__).parents[1] / "saved"


def test_every_format_version_has_files():
    for version in range(1, VERSION + 1):
        assert list(SAVED.glob(f"version{version}/*.spar"))


@pytest.mark.parametrize(
    "path", sorted(SAVED.glob("*/*.spar")), ids=lambda p: "/".join(p.parts[-2:])
)
@pytest.mark.filterwarnings("ignore::spar_glm.ExtrapolationWarning", "ignore:After fit")
def test_a_saved_file_gives_what_it_gave(path):
    expected = json.loads(path.with_name("expected.json").read_text("utf-8"))[path.stem]
    new = pd.read_csv(path.with_name("new.csv"))
    results = spar_glm.load(path)

    if "params" in expected:  # a non-linear fit has none
        assert results.params.index.tolist() == expected["terms"]
        assert_allclose(results.params, expected["params"], rtol=1e-10)
    assert_allclose(results.predict_models(new), expected["members"], rtol=1e-10)
    if "frame" in expected:
        frame = results.get_prediction(new).summary_frame(0.2)
        assert_allclose(frame, expected["frame"], rtol=1e-10)
    for name, value in expected.get("calls", {}).items():
        arguments = {"predict": [new], "diagnose": [new], "predict_survival": [new, [0.5, 1]]}
        found = getattr(results, name)(*arguments.get(name, [])).astype(float)
        assert_allclose(found, value, rtol=1e-9, atol=1e-12)
    assert_allclose(results.tuning["score"], expected["scores"])
    assert [len(columns) for columns, _ in results.draws] == expected["drawn"]
    assert {name: getattr(results, name) for name in expected["facts"]} == expected["facts"]
    assert all(text in results.summary().as_text() for text in expected["in_summary"])
