"""If one of these fails, patsy has changed a private name: mend `patsy_internals.py`."""

import numpy as np
import patsy
import pytest
from numpy.testing import assert_array_equal

from spar_glm._design.formula import patsy_internals as internals
from tests.design.helpers import formula, frame


def memorized(function, *args, **kwargs):
    transform = internals.transform_class(function)()
    transform.memorize_chunk(*args, **kwargs)
    transform.memorize_finish()
    return transform


def test_what_c_returns():
    boxed = internals.BUILTINS["C"]([1, 2], patsy.Sum, levels=[2, 1])
    assert internals.unbox(boxed) == ([1, 2], patsy.Sum, [2, 1])
    assert internals.unbox([1, 2]) is None


def test_contrasts_and_redundancy():
    coded = internals.contrast_matrix(patsy.Sum, "pq", full=False)
    assert (coded.matrix.tolist(), coded.column_suffixes) == ([[1], [-1]], ["[S.p]"])
    spanned = set()
    assert internals.pick_codings(["g"], spanned) == [{"g": True}]
    assert internals.pick_codings(["h"], spanned) == [{"h": False}]


@pytest.mark.parametrize(("function", "df"), [(patsy.bs, 4), (patsy.cr, 3), (patsy.cc, 2)])
def test_knots(function, df):
    spline = memorized(function, np.arange(9.0), df=df)
    found = internals.spline_knots(spline, b_spline=function is patsy.bs)
    assert (list(found["knots"]), found["lower_bound"], found["upper_bound"]) == ([4], 0, 8)


def test_constraints():
    x = np.arange(9.0)
    basis = patsy.cr(x, df=3)
    for spline in (
        memorized(patsy.cr, x, df=2, constraints="center"),
        memorized(patsy.te, basis, constraints="center"),
    ):
        assert_array_equal(internals.spline_constraints(spline), [basis.mean(axis=0)])


@pytest.mark.parametrize("name", ["contrast", "levels", "data"])
def test_a_renamed_attribute_is_an_error_and_not_treatment_coding(monkeypatch, name):
    box = type(patsy.builtins.C(None))
    original = box.__init__

    def renaming(self, *args):
        original(self, *args)
        vars(self)["renamed"] = vars(self).pop(name)

    monkeypatch.setattr(box, "__init__", renaming)
    with pytest.raises(AttributeError, match=name):
        formula("y ~ C(g, Sum)", frame())
