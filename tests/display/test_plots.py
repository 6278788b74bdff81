import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from spar_glm import SPARGLM, datasets
from tests.display.helpers import AWKWARD, blended, edited, named_model, texts
from tests.support import family_of, model_of, wide

pytestmark = pytest.mark.usefixtures("pyplot")
PLOTS = ["plot_coefs", "plot_coef_distribution", "plot_tuning", "plot_residuals", "plot_profile"]


@pytest.fixture(scope="module")
def cv():
    return model_of()[0].fit_cv(cv=4, n_models=[3, 6], rng=0)


def standardised(res, p=120):
    return res.model_params.iloc[1:].mul(wide(40, p)[1].std(axis=0, ddof=1), axis=0)


def stacked(members):
    return np.transpose([sorted(row, key=abs, reverse=True) for row in members.to_numpy()])


def picture(ax, k=0):
    return ax.images[k].get_array().filled(0)


def curves(ax):
    return {line.get_label(): line.get_xydata() for line in ax.lines}


@pytest.mark.parametrize("name", PLOTS)
def test_draws_on_given_axes_and_changes_no_style(cv, pyplot, name):
    figure = pyplot.figure()
    ax = figure.subfigures(1, 2)[1].subplots()
    style = dict(pyplot.rcParams)
    assert getattr(cv, name)(ax=ax) is figure
    assert ax.has_data()
    assert pyplot.get_fignums() == [figure.number]
    assert getattr(cv, name)() is not figure
    assert dict(pyplot.rcParams) == style
    with pytest.raises(TypeError, match="ax must be one matplotlib Axes"):
        getattr(cv, name)(ax=figure)


@pytest.mark.parametrize("name", PLOTS)
def test_says_what_to_install(cv, monkeypatch, name):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r"Install matplotlib.*\[plot\]"):
        getattr(cv, name)()


@pytest.mark.parametrize("name", PLOTS)
def test_a_notebook_does_not_show_again_what_it_has_displayed(cv, pyplot, monkeypatch, name):
    assert not hasattr(getattr(cv, name)(), "_repr_mimebundle_")
    monkeypatch.setattr("matplotlib.get_backend", lambda: "inline")
    for ax in (None, pyplot.subplots()[1]):
        figure = getattr(cv, name)(ax=ax)
        assert figure.number in pyplot.get_fignums()
        assert figure._repr_mimebundle_(include=None, exclude=None) is None
        assert figure.number not in pyplot.get_fignums()


def test_import_leaves_matplotlib_alone():
    code = "import sys, spar_glm; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize("name", PLOTS)
def test_draws_the_smallest_fits(name):
    res = model_of(p=1)[0].fit(n_models=1, threshold=0, rng=0)
    for fit in (res, res.select(threshold=1e9)):
        figure = getattr(fit, name)()
        figure.canvas.draw()
        assert np.isfinite(figure.axes[0].viewLim.bounds).all()


def test_coefs_are_stacked_by_size_on_a_scale_centred_on_zero(cv):
    ax, bar = cv.plot_coefs().axes
    expected = stacked(standardised(cv))
    np.testing.assert_allclose(picture(ax), expected)
    assert list(ax.images[0].get_extent()) == [0.5, 120.5, 0, cv.n_models]
    usual = np.quantile(np.abs(expected[expected != 0]), 0.99)
    limits = max(usual, np.abs(expected[1]).max()) * np.array([-1, 1])
    np.testing.assert_allclose([ax.images[0].get_clim(), bar.get_ylim()], [limits, limits])
    assert ax.get_ylim()[1] >= expected.any(axis=1).sum()


def test_span_and_order(cv):
    members = standardised(cv)
    ax = cv.plot_coefs(span=(11, 20)).axes[0]
    np.testing.assert_allclose(picture(ax), stacked(members.iloc[10:20]))
    leading = members.mean(axis=1).abs().nlargest(5).index
    for options in ({"order": "size", "span": (1, 5)}, {"order": leading}):
        ax = cv.plot_coefs(**options).axes[0]
        assert texts(ax.get_xticklabels()) == list(leading)
        np.testing.assert_allclose(picture(ax), stacked(members.loc[leading]))


def test_groups_in_each_form(cv):
    members = standardised(cv)
    labels = pd.Series(["c", "a", "b"] * 40, members.index)
    expected = stacked(pd.concat([members.iloc[k::3] for k in range(3)]))
    for groups in (list(labels), labels[::-1], labels.to_dict(), labels.get):
        ax = cv.plot_coefs(groups=groups).axes[0]
        np.testing.assert_allclose(picture(ax), expected)
        assert texts(ax.get_xticklabels()) == ["c", "a", "b"]
        assert list(ax.get_xticks()) == [20.5, 60.5, 100.5]
    assert len(cv.plot_coefs(groups=str).axes[0].get_xticks()) == 40


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"span": (500, 600)}, ValueError, "holds no predictor.*from 1 to 120"),
        ({"span": 5}, TypeError, "span must be a pair"),
        ({"order": "sise"}, ValueError, "Did you mean 'size'"),
        ({"order": "numeric"}, ValueError, "distinct numbers"),
        ({"output": "y"}, ValueError, "one linear predictor"),
        ({"top": -1}, ValueError, "top must be at least 0"),
        ({"order": ["x1", "nope"]}, ValueError, "order names 'nope'"),
        ({"order": ["x1", "x1"]}, ValueError, "twice"),
        ({"groups": [1, 2]}, ValueError, "2 labels for 120"),
        ({"groups": {"x1": "a"}}, ValueError, "no label for 'x2'"),
        ({"groups": "task"}, TypeError, "groups must be"),
    ],
)
def test_wrong_options_leave_no_figure(cv, pyplot, options, error, message):
    with pytest.raises(error, match=message):
        cv.plot_coefs(**options)
    assert not pyplot.get_fignums()


def test_numeric_names_are_the_axis_with_other_predictors_beside_it():
    res = named_model(["scale[T.small]", *(f"{4000 - 2.5 * k:.2f}" for k in range(119))]).fit(rng=0)
    members = standardised(res)
    ax = res.plot_coefs().axes[0]
    np.testing.assert_allclose(picture(ax), stacked(members.iloc[:0:-1]))
    np.testing.assert_allclose(ax.images[0].get_extent()[:2], [3703.75, 4001.25])
    np.testing.assert_allclose(picture(ax, 1), stacked(members.iloc[:1]))
    assert ax.get_xlim() == (4001.25, ax.images[1].get_extent()[1])
    assert ax.get_title("right") == "scale[T.small]"
    ax = res.plot_coefs(span=(3990, 4000)).axes[0]
    np.testing.assert_allclose(picture(ax), stacked(members.iloc[5:0:-1]))
    assert not ax.xaxis_inverted()


def test_uneven_numeric_names_keep_their_places():
    res = named_model([1, 2, 3, 7, 8]).fit(rng=0, threshold=0)
    image = picture(res.plot_coefs().axes[0])
    np.testing.assert_allclose(image[:, [0, 1, 2, 6, 7]], stacked(standardised(res, 5)))
    assert not image[:, 3:6].any()


def test_large_coefficients_survive_among_100_000(cv):
    p, rng = 100_000, np.random.default_rng(0)
    exog = sparse.hstack([sparse.csc_matrix(wide()[1]), sparse.csc_matrix((40, p - 120))])
    res = SPARGLM.from_arrays(wide()[0], exog.tocsc()).fit(n_models=2, threshold=0, rng=0)
    coef = rng.uniform(-0.01, 0.01, (2, p))
    coef[:, 0], coef[:, 54_321], coef[1, -1] = 1, -1, 1
    entries = {"starts": p * np.arange(3), "slots": np.tile(np.arange(p), 2)}
    ensemble = replace(
        res._fitted.predictor.ensemble, index=np.arange(p), coef=coef.reshape(1, -1), **entries
    )
    figure = edited(res, predictor={"ensemble": ensemble}).plot_coefs()
    ax = figure.axes[0]
    image = picture(ax)
    assert [list(row[np.abs(row) > 0.01]) for row in image] == [[1, -1, 1], [1, -1]]
    assert image[0].argmin() == int(0.54321 * image.shape[1])

    figure.canvas.draw()
    pixels = np.asarray(figure.canvas.buffer_rgba())[::-1]
    (left, height), (right, _) = ax.transData.transform([(0, 0.5), (p, 0.5)])
    row = pixels[int(height), int(left) - 1 : int(right) + 2, :3]
    dark = np.flatnonzero(row.max(axis=1) < 120)
    assert set(np.round(dark / len(row), 1)) == {0, 0.5, 1}

    needles = (
        edited(res, predictor={"ensemble": ensemble})
        .plot_profile()
        .axes[0]
        .collections[0]
        .get_segments()
    )
    assert len(needles) <= 4000
    assert [x for _, (x, y) in needles if abs(y) > 0.4] == [1, 54_322, p]


def test_members_of_a_blend_are_as_tall_as_their_weights():
    res = blended(model_of()[0])
    repeated = standardised(res).iloc[:, np.repeat(range(4), [10, 20, 30, 40])]
    ax = res.plot_coefs().axes[0]
    np.testing.assert_allclose(picture(ax), stacked(repeated))
    assert "weight" in ax.get_ylabel()
    areas = res.plot_coef_distribution(1).axes[0].collections[0].get_sizes()
    np.testing.assert_allclose(areas / areas.sum(), res.model_weights)


def test_a_wide_blend_leaves_its_small_coefficients_blank():
    res = SPARGLM(
        "y ~ .", datasets.simulate(n=40, p=300, sparsity="dense", rng=0).train
    ).fit_adaptive(cv=3, rng=0)
    ax = res.plot_coefs().axes[0]
    image = ax.images[0].get_array()
    sizes, blank = np.abs(image.data), image.mask
    assert (sizes > 0).mean() > 1.5 * (~blank).mean()
    assert 0.1 < (~blank).mean() < 0.17
    assert sizes[blank].max() < sizes[~blank].min()
    stated = float(ax.get_title("left").removeprefix("Blank: below ").removesuffix("."))
    assert stated == pytest.approx(sizes[~blank].min(), rel=0.05)


def test_one_wild_member_sets_neither_the_colours_nor_the_axis():
    res = model_of()[0].fit(n_models=30, threshold=0, rng=0)
    ensemble = res._fitted.predictor.ensemble
    coef = ensemble.coef.copy()
    usual, coef[0, 0] = np.abs(coef).max(), 1000 * np.abs(coef).max()
    res = edited(res, predictor={"ensemble": replace(ensemble, coef=coef)})
    assert res.plot_coefs().axes[0].images[0].get_clim()[1] <= usual
    (ax,) = res.plot_coef_distribution().axes
    assert res.coef_table(1)["std_coef"].iloc[0] < ax.get_xlim()[1] < 50 * usual
    assert [list(line.get_ydata()) for line in ax.lines if line.get_marker() == ">"] == [[0]]


@pytest.mark.parametrize("name", ["plot_coefs", "plot_profile"])
def test_the_leading_predictors_are_named_without_overlap(cv, name):
    figure = getattr(cv, name)(top=8)
    figure.canvas.draw()
    labels = figure.axes[0].texts
    assert set(texts(labels)) == set(cv.coef_table(8).index)
    assert all(label.xy[0] == int(label.get_text()[1:]) for label in labels)
    boxes = [type(labels[0]).__base__.get_window_extent(label) for label in labels]
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)
    assert not getattr(cv, name)(top=0).axes[0].texts


@pytest.mark.parametrize(
    ("names", "is_scale"),
    [
        (1100 + 2 * np.arange(60), True),
        (np.round(4000 - 1.93 * np.arange(60)).astype(int), True),
        (np.r_[400:430, 460:490], True),
        (np.arange(60) ** 1.5 + 0.5, True),
        (np.random.default_rng(0).permutation(60), False),
        (np.sort(np.random.default_rng(0).choice(100_000, 60, replace=False)), False),
        (np.r_[1:59, 100_130_426, 100_133_144], False),
    ],
)
def test_identifiers_are_not_an_axis(names, is_scale):
    res = named_model(list(map(str, names))).fit(n_models=2, rng=0)
    label = res.plot_profile().axes[0].get_xlabel()
    assert label == ("Predictor" if is_scale else "Predictor (position)")
    assert max(res.plot_profile(order="numeric").axes[0].get_xlim()) > names.max()


def test_profile_has_a_needle_for_each_standardised_coefficient(cv):
    mean = standardised(cv).mean(axis=1).to_numpy()
    tips = np.array(cv.plot_profile().axes[0].collections[0].get_segments())[:, 1]
    np.testing.assert_allclose(tips, np.c_[1:121, mean][np.flatnonzero(mean)])


def test_profile_of_a_spectrum_is_a_curve_that_is_broken_at_gaps():
    wavenumbers = np.r_[900:840:-1, 700:640:-1]
    res = named_model(wavenumbers).fit(rng=0)
    (ax,) = res.plot_profile().axes
    expected = np.c_[wavenumbers, standardised(res).mean(axis=1)][::-1]
    np.testing.assert_allclose(ax.lines[1].get_xydata(), np.insert(expected, 60, np.nan, axis=0))
    assert ax.xaxis_inverted()
    assert np.diff(sorted(map(int, texts(ax.texts)))).min() > 3  # a peak is named once


def test_thresholds_are_at_equal_steps_under_their_counts(cv):
    (ax,) = cv.plot_tuning().axes
    grid = cv.tuning.query("n_models == @cv.n_models")
    steps = np.diff(ax.transData.transform(grid[["threshold", "score"]].to_numpy())[:, 0])
    np.testing.assert_allclose(steps, steps[0])
    counts = grid.set_index("threshold")["n_active"][ax.get_xticks()]
    assert texts(ax.texts)[:-1] == list(map(str, counts))


def test_distribution_shows_each_member_and_the_share(cv):
    members = standardised(cv)
    members = members.loc[members.mean(axis=1).abs().nlargest(30).index]
    (ax,) = cv.plot_coef_distribution(30).axes
    assert texts(ax.get_yticklabels()) == list(members.index)
    x, y = ax.collections[0].get_offsets().T
    np.testing.assert_allclose(x, members.to_numpy().ravel())
    np.testing.assert_array_equal(np.round(y), np.repeat(range(30), cv.n_models))
    np.testing.assert_allclose(ax.lines[-1].get_xdata(), members.mean(axis=1))
    assert texts(ax.texts)[1:] == [f"{share:.0%}" for share in (members != 0).mean(axis=1)]


@pytest.mark.filterwarnings("ignore:Glyph")
def test_names_are_not_mathematics():
    res = named_model(AWKWARD, AWKWARD[2]).fit(rng=0, threshold=0)
    figures = [getattr(res, name)() for name in PLOTS] + [res.plot_coefs(groups=str)]
    for figure in figures:
        figure.canvas.draw()  # mathtext would raise at the unknown command
    assert texts(figures[0].axes[0].get_xticklabels())[:5] == AWKWARD[:5]
    assert AWKWARD[2] in figures[3].axes[0].get_xlabel()


@pytest.mark.parametrize("along", ["threshold", "n_models"])
@pytest.mark.parametrize("show", ["score", "n_active"])
def test_tuning_draws_the_grid_and_both_rules(cv, along, show):
    (ax,) = cv.plot_tuning(along=along, show=show).axes
    drawn, grid = curves(ax), cv.tuning
    for name, fit in {"best": cv, "1-SE": cv.select(rule="1se")}.items():
        point = grid[(grid["n_models"] == fit.n_models) & (grid["threshold"] == fit.threshold)]
        np.testing.assert_array_equal(drawn[name], point[[along, show]])
    if along == "threshold":
        label, own = f"{cv.n_models} members", grid[grid["n_models"] == cv.n_models]
    else:
        label, own = f"threshold {cv.threshold:.3g}", grid[grid["threshold"] == cv.threshold]
    np.testing.assert_array_equal(drawn[label], own[[along, show]])
    assert len(ax.collections) == (show == "score")
    for band in ax.collections:
        edges = {*(own["score"] - own["std_error"]), *(own["score"] + own["std_error"])}
        assert set(band.get_paths()[0].vertices[:, 1]) == edges


def test_tuning_says_which_rows_were_scored():
    model = model_of()[0]
    (ax,) = model.fit(rng=0).plot_tuning().axes
    assert ax.get_ylabel() == "Mean deviance, training fit"
    assert "1-SE" not in curves(ax)
    res = model.fit_cv(cv=3, n_models=[2, 3], threshold=0, reuse_draws=True, rng=0)
    (ax,) = res.plot_tuning().axes
    assert (ax.get_xlabel(), ax.get_ylabel()) == (
        "Members",
        "Mean deviance, 3-fold CV (optimistic)",
    )
    assert "optimistic" in res.plot_tuning(show="n_active").axes[0].get_title("left")
    assert "optimistic" in res.plot_residuals().axes[0].get_ylabel()


def test_tuning_of_a_blend_shows_the_weights():
    res = blended(model_of()[0])
    (ax,) = res.plot_tuning().axes
    assert [bar.get_width() for bar in ax.patches] == [0.4, 0.3, 0.2, 0.1]
    assert texts(ax.get_yticklabels())[:2] == [
        "elastic-net-like (99.9%)",
        "SPAR ensemble, lasso-like (95%)",
    ]
    assert texts(ax.texts)[:3] == ["score", "1.750", "1.125"]
    with pytest.raises(ValueError, match="fit_adaptive has none"):
        res.plot_tuning(along="threshold")


def test_residuals_are_out_of_fold_where_there_are_folds():
    model, y, _ = model_of("poisson", n=60)
    res = model.fit_cv(cv=3, n_models=3, rng=0)
    mu = res.cv_predictions
    expected = {
        "deviance": family_of("poisson").resid_dev(y, mu),
        "pearson": (y - mu) / np.sqrt(mu),
        "response": y - mu,
    }
    for kind, residuals in expected.items():
        (ax,) = res.plot_residuals(kind).axes
        np.testing.assert_allclose(ax.collections[0].get_offsets(), np.c_[mu, residuals])
        assert ax.get_ylabel() == f"{kind.capitalize()} residual, out of fold"
    bins = pd.DataFrame({"mu": mu, "residual": y - mu}).groupby(pd.qcut(mu, 4, labels=False))
    np.testing.assert_allclose(curves(ax)["binned average"], bins.mean())


def test_residuals_of_the_training_fit_say_so_and_need_the_rows():
    res = model_of()[0].fit(cv=None, rng=0)
    (ax,) = res.plot_residuals().axes
    expected = np.c_[res.fittedvalues, res.resid_deviance]
    np.testing.assert_allclose(ax.collections[0].get_offsets(), expected)
    assert ax.get_ylabel() == "Deviance residual, training fit"
    res.remove_data()
    with pytest.raises(ValueError, match="needs the training rows"):
        res.plot_residuals()
