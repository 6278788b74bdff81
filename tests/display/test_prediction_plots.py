"""Plots of predictions and effects, and every plot for every kind of response."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import sparse
from statsmodels.stats.proportion import proportion_confint

from spar_glm import SPARGLM, families, metrics
from tests.display.helpers import AWKWARD, texts
from tests.support import frame, model_of, wide

pytestmark = [
    pytest.mark.usefixtures("pyplot"),
    pytest.mark.filterwarnings("ignore::spar_glm.ExtrapolationWarning"),
]
Y, X = wide(60, 45)
LABELS = ["_hidden", AWKWARD[2], "plain"]
CLASSES = np.array(LABELS)[pd.qcut(Y, 3, labels=False)]
TIMES = np.c_[np.ceil(10 * np.exp(-Y / 2)), np.arange(60) % 4 > 0]
RESPONSES = {
    "numbers": (Y, None),
    "binary": (np.where(Y > 0, "ill", "well"), sm.families.Binomial()),
    "classes": (CLASSES, families.Multinomial()),
    "several": (pd.DataFrame({AWKWARD[2]: Y, "large": 1000 * (Y + X[:, 1])}), None),
    "survival": (TIMES, families.Cox()),
}


def model(kind, **options):
    endog, family = RESPONSES[kind]
    return SPARGLM.from_arrays(endog, X, family, **options)


@pytest.fixture(scope="module")
def fits():
    return {kind: model(kind).fit_cv(cv=3, n_models=4, threshold=0, rng=0) for kind in RESPONSES}


def curves(figure):
    return np.array([line.get_ydata() for ax in figure.axes for line in ax.lines]).T


def grid(figure):
    return figure.axes[0].lines[0].get_xdata()


def test_observed_against_out_of_fold_for_each_response(fits):
    res, y = fits["several"], RESPONSES["several"][0]
    figure = res.plot_predictions()
    figure.canvas.draw()
    for ax, name in zip(figure.axes, y, strict=True):
        mu = res.cv_predictions[name]
        np.testing.assert_allclose(ax.collections[0].get_offsets(), np.c_[mu, y[name]])
        assert f"RMSE {metrics.mspe(y[name], mu) ** 0.5:.3g}" in ax.get_title("left")
        assert ax.get_xlim() == ax.get_ylim()


def test_roc_and_calibration(fits, pyplot):
    res, y = fits["binary"], 1.0 * (Y <= 0)
    mu = res.cv_predictions
    roc, calibration = res.plot_predictions(n_groups=2).axes
    false, true = roc.lines[1].get_xydata().T
    assert metrics.auc(y, mu) == pytest.approx(np.diff(false) @ true[1:])
    assert texts(roc.get_legend().texts) == [f"well: AUC {metrics.auc(y, mu):.3f}"]
    bins = pd.DataFrame({"mu": mu, "y": y}).groupby(mu >= mu.max() / 2)
    np.testing.assert_allclose(calibration.lines[1].get_xydata(), bins.mean())
    expected = proportion_confint(bins["y"].sum(), bins.size(), method="wilson")
    drawn = np.array(calibration.collections[1].get_segments())[..., 1]
    np.testing.assert_allclose(drawn.T, expected, atol=1e-4)
    assert len(res.plot_predictions(ax=pyplot.subplots()[1]).axes) == 1


def test_confusion_counts_observed_by_most_probable(fits):
    res = fits["classes"]
    (ax,) = res.plot_predictions().axes
    table = pd.crosstab(CLASSES, res.classes[res.cv_predictions.argmax(axis=1)])
    assert texts(ax.get_yticklabels()) == list(table.index)
    assert texts(ax.texts) == list(map(str, table.to_numpy().ravel()))
    (ax,) = fits["binary"].plot_predictions("confusion").axes
    table = pd.crosstab(Y <= 0, fits["binary"].cv_predictions > 0.5)
    assert texts(ax.texts) == list(map(str, table.to_numpy().ravel()))
    assert texts(ax.get_xticklabels()) == ["ill", "well"]


def test_each_class_has_a_line_under_its_own_name(fits):
    res = fits["classes"]
    for figure in (res.plot_predictions("calibration"), res.plot_effect("x1")):
        figure.canvas.draw()
        assert texts(figure.axes[0].get_legend().texts) == list(res.classes)
    area = metrics.auc(CLASSES == "plain", res.cv_predictions[:, 2])
    (ax,) = res.plot_predictions("roc", output="plain").axes
    assert texts(ax.get_legend().texts) == [f"plain: AUC {area:.3f}"]


def test_survival_curves_are_kaplan_meier_by_out_of_fold_risk(fits):
    res = fits["survival"]
    (ax,) = res.plot_predictions().axes
    groups = pd.qcut(res.cv_predictions, 3, labels=False)
    for k, line in enumerate(ax.lines[::2]):
        expected = sm.SurvfuncRight(*TIMES[groups == k].T)
        drawn = dict(line.get_xydata())
        np.testing.assert_allclose([drawn[t] for t in expected.surv_times], expected.surv_prob)
    ticks = [t for t in ax.get_xticks() if t <= TIMES[:, 0].max()]
    at_risk = [str((TIMES[groups == 2, 0] >= t).sum()) for t in ticks]
    assert texts(ax.texts)[-len(ticks) - 1 :] == ["High", *at_risk]


def test_rows_count_by_their_frequencies():
    counts = np.arange(60) % 3
    res = model("binary", freq_weights=counts).fit_cv(cv=3, n_models=2, threshold=0, rng=0)
    cells = list(map(int, texts(res.plot_predictions("confusion").axes[0].texts)))
    assert [sum(cells[:2]), sum(cells[2:])] == [counts[Y > 0].sum(), counts[Y <= 0].sum()]


def test_no_flattering_picture_goes_unlabelled():
    with pytest.raises(ValueError, match=r"out-of-fold predictions.*fit\(cv=5"):
        model("numbers").fit(cv=None, n_models=2, rng=0).plot_predictions()
    res = model("numbers").fit_cv(cv=3, n_models=2, reuse_draws=True, rng=0)
    assert "optimistic" in res.plot_predictions().axes[0].get_xlabel()
    res.remove_data()
    for plot in (res.plot_predictions, lambda: res.plot_effect("x1")):
        with pytest.raises(ValueError, match=r"plot_\w+ needs the training rows"):
            plot()


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        ("numbers", {"kind": "roc"}, "does not suit.*Use 'scatter'"),
        ("binary", {"kind": "rock"}, "Did you mean 'roc'"),
        ("numbers", {"n_groups": 3}, "n_groups is for"),
        ("survival", {"n_groups": 1}, "at least 2"),
        ("classes", {"output": "plain"}, "shows all classes"),
        ("several", {"output": "small"}, "output must be among.*'large'"),
    ],
)
def test_wrong_options_leave_no_figure(fits, pyplot, kind, options, message):
    with pytest.raises(ValueError, match=message):
        fits[kind].plot_predictions(**options)
    assert not pyplot.get_fignums()


@pytest.mark.parametrize("kind", RESPONSES)
def test_effect_is_the_mean_of_the_predictions(fits, kind):
    res = fits[kind].select(average="response") if kind == "binary" else fits[kind]
    for which in ("mean", "linear"):
        figure = res.plot_effect("x1", which=which)
        assert (grid(figure).min(), grid(figure).max()) == (X[:, 0].min(), X[:, 0].max())
        moved = [np.c_[np.full(60, value), X[:, 1:]] for value in grid(figure)[::8]]
        expected = [np.atleast_1d(res.predict(x, which=which).mean(axis=0)) for x in moved]
        if kind == "survival":  # relative to the solver's origin, which is about an average row
            centre = res.predict(X.mean(axis=0, keepdims=True), which="linear")
            logs = [res.predict(x, which="linear").mean() - centre for x in moved]
            expected = np.exp(logs) if which == "mean" else logs
        tolerance = 0.02 if kind == "survival" else 1e-10
        np.testing.assert_allclose(curves(figure)[::8], expected, atol=tolerance)
    rug = np.array(figure.axes[0].collections[0].get_segments())[:, 0, 0]
    np.testing.assert_array_equal(rug, np.sort(X[:, 0]))


@pytest.mark.filterwarnings("ignore:1 of 60 rows")
@pytest.mark.parametrize("nonlinear", [False, True])
def test_effect_moves_every_term_of_a_formula(nonlinear):
    rows = np.arange(60)
    data = frame(np.round(np.exp(1 + Y / 3)), X).assign(
        age=30.0 + rows % 17, site=np.array(["a", "b", "c"])[rows % 3], days=1 + rows % 2
    )
    data.loc[3, "x9"] = np.nan
    formula, options = (
        "y ~ . + I(x1 ** 2) + x1:site + x1:age",
        {"exposure": "days", "missing": "drop"},
    )
    made = SPARGLM(formula, data, sm.families.Poisson(), unpenalized="np.log(age)", **options)
    res = made.fit_adaptive(cv=3, nonlinear=nonlinear, rng=0)
    for name in ("x1", "age", "site"):
        figure = res.plot_effect(name)
        values = texts(figure.axes[0].get_xticklabels()) if name == "site" else grid(figure)[::8]
        expected = [res.predict(data.dropna().assign(**{name: v})).mean() for v in values]
        assert np.ptp(expected) > 1e-4
        np.testing.assert_allclose(curves(figure)[:: 1 if name == "site" else 8, 0], expected)
    assert res.plot_effect("np.log(age)").axes[0].get_xlabel() == "age"
    with pytest.raises(ValueError, match="is made from 'x1', 'age'"):
        res.plot_effect("x1:age")
    with pytest.raises(ValueError, match="'days' is not a predictor"):
        res.plot_effect("days")


def test_effect_of_an_unpenalised_array_with_weights():
    z, weights = 1.0 * (Y + X[:, 2] > 0), np.arange(60) % 3
    made = SPARGLM.from_arrays(Y, sparse.csr_array(X), unpenalized=z, var_weights=weights)
    res = made.fit(n_models=3, rng=0)
    means = [res.predict(X, unpenalized=np.full(60, value)) for value in (0, 1)]
    np.testing.assert_allclose(curves(res.plot_effect("z1"))[:, 0], np.average(means, 1, weights))


def test_effect_averages_over_a_bounded_sample():
    res = model_of(n=700, p=5)[0].fit(n_models=2, threshold=0, rng=0)
    figure = res.plot_effect("x1")
    assert "500 training rows" in figure.axes[0].get_title("left")
    slope = np.polyfit(grid(figure), curves(figure)[:, 0], 1)[0]
    assert slope == pytest.approx(res.params["x1"])
    (ax,) = res.select(threshold=1e9).plot_effect("x1").axes
    assert ax.get_title("left") == "The fit does not use it"


@pytest.mark.parametrize("kind", ["classes", "several"])
def test_coefficient_plots_have_a_panel_for_each_output(fits, kind):
    res = fits[kind]
    expected = res.params.iloc[1:].mul(X.std(axis=0, ddof=1), axis=0)
    figures = res.plot_profile(top=0), res.plot_coefs(top=0), res.plot_coef_distribution(1)
    for k, (label, own) in enumerate(expected.items()):
        profile, stack, spread = (figure.axes[k] for figure in figures)
        assert all(label in texts(ax.texts) for ax in (profile, stack, spread))
        tips = np.array(profile.collections[0].get_segments())[:, 1, 1]
        np.testing.assert_allclose(tips, own[own != 0])
        np.testing.assert_allclose(stack.images[0].get_array().filled(0).mean(axis=0), own)
        assert texts(spread.get_yticklabels()) == [own.abs().idxmax()]
    figures[0].canvas.draw()


def test_panels_take_the_place_of_a_subplot(fits, pyplot):
    res, (figure, (left, right)) = fits["several"], pyplot.subplots(1, 2)
    assert res.plot_profile(output="large", ax=left) is figure
    assert res.plot_residuals(ax=right) is figure
    assert len(figure.axes) == 3
    assert all(ax.get_position().x0 > 0.5 for ax in figure.axes[1:])
    with pytest.raises(ValueError, match="Choose one with output="):
        res.plot_profile(ax=figure.add_axes((0, 0, 1, 1)))


def test_residuals_of_classes_and_of_times(fits):
    res = fits["classes"]
    y, mu = 1.0 * (CLASSES == "plain"), res.cv_predictions[:, 2]
    (ax,) = res.plot_residuals(output="plain").axes
    expected = np.c_[mu, sm.families.Binomial().resid_dev(y, mu)]
    np.testing.assert_allclose(ax.collections[0].get_offsets(), expected)
    res = model("survival").fit(cv=None, n_models=2, rng=0)
    (ax,) = res.plot_residuals("response").axes
    risks = res.predict(which="linear")
    expected = np.c_[risks - risks.mean(), res.resid_response]
    np.testing.assert_allclose(ax.collections[0].get_offsets(), expected, atol=0.01)
    assert ax.get_ylabel() == "Martingale residual, training fit"


def test_a_non_linear_fit_draws_effects_and_no_coefficients():
    res = model("numbers").fit_adaptive(cv=3, nonlinear=True, rng=0)
    tips = np.array(res.plot_profile().axes[0].collections[0].get_segments())[:, 1]
    names = [f"x{position:.0f}" for position in tips[:, 0]]
    np.testing.assert_allclose(tips[:, 1], res.effects()["effect"][names])
    shares = res.tuning.groupby("view")["weight"].sum()
    drawn = texts(res.plot_tuning().axes[0].get_legend().texts)
    assert set(drawn) == {f"{view}: {share:.0%}" for view, share in shares.items()}
    for plot in (res.plot_coefs, res.plot_coef_distribution):
        with pytest.raises(ValueError, match=r"effects\(\)"):
            plot()
