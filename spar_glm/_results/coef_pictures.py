"""The plot methods for coefficients. They check options and gather data; `_display` draws."""

from typing import Any

import numpy as np

from .._display.arrangement import Arrangement, arrange
from .._display.canvas import Axes, Figure
from .._display.coef_plots import Spread, Stack, draw_members, draw_spreads
from .._display.effect_plots import draw_profiles
from .._responses import MOST_PANELS
from .._support import Floats, Indices, check_integer, norms
from .coefficients import picked
from .estimates import n_active
from .state import State


def plot_coefs(
    self: State,
    *,
    span: tuple[float, float] | None = None,
    order: Any = None,
    groups: Any = None,
    top: int = 6,
    output: Any = None,
    ax: Axes | None = None,
) -> Figure:
    """Draw every member's standardised coefficients, as in the paper.

    Predictors run along the horizontal axis. Above each, its coefficients are stacked from the
    largest to the smallest in size, red if positive and blue if negative. Where several
    predictors fall on one pixel, it shows the largest of their coefficients. After
    `fit_adaptive` a member's height is its weight, and among more than 200 predictors the
    small coefficients are left blank.

    Parameters
    ----------
    span : (float, float), optional
        The left and the right end of the axis, both included. They are numeric names if those
        are the axis, and otherwise positions counted from 1, after `order` and `groups`.
    order : {"data", "size", "numeric"} or list of names, optional
        The order of the columns, decreasing size of the averaged coefficient, numeric names
        as the axis, or just these predictors. The default is "numeric" for names such as
        wavenumbers, and otherwise "data". Whole numbers that do not run by even steps are
        taken for identifiers.
    groups : callable, dict, Series or list, optional
        Each predictor's group: by its name, or as a list with a label for every predictor.
        Groups are drawn side by side in the order of their first appearance. Without
        `span` and `order`, the default is the model's blocks.
    top : int, default 6
        Name at most this many leading predictors. A peak on a numeric axis counts once.
    output : label or list of labels, optional
        The classes or responses to draw. By default each has a panel, up to twelve.
    ax : matplotlib.axes.Axes, optional
        By default a new figure is made. Several panels take the place of `ax`.

    Returns
    -------
    matplotlib.figure.Figure
    """
    self._require_linear("plot_coefs")
    top, panels = check_integer("top", top, 0), self._presenter.panels(output, MOST_PANELS)
    values, placed = _profile(self, list(panels), span, order, groups)
    stacks = [Stack(name, self._coefficients.members, k, values[k]) for k, name in panels.items()]
    return draw_members(stacks, placed, self._encoder, top, ax)


def plot_profile(
    self: State,
    *,
    span: tuple[float, float] | None = None,
    order: Any = None,
    groups: Any = None,
    top: int = 6,
    output: Any = None,
    ax: Axes | None = None,
) -> Figure:
    """Draw the standardised coefficients against numeric names or positions.

    Numeric names, such as wavelengths, give a curve, and others a needle for each predictor.
    After ``nonlinear=True`` the values are those of `effects`.

    Parameters
    ----------
    span, order, groups, top, output
        As for `plot_coefs`.
    ax : matplotlib.axes.Axes, optional
        By default a new figure is made. Several panels take the place of `ax`.

    Returns
    -------
    matplotlib.figure.Figure
    """
    top, panels = check_integer("top", top, 0), self._presenter.panels(output, MOST_PANELS)
    values, placed = _profile(self, list(panels), span, order, groups)
    label = "Average effect of 1 SD" if self._predictor.nonlinear else "Standardised coefficient"
    profiles = [(heading, values[k]) for k, heading in panels.items()]
    return draw_profiles(profiles, placed, self._encoder, label, top, ax)


def _profile(
    results: State, outputs: list[int], span: Any, order: Any, groups: Any
) -> tuple[Floats, Arrangement]:
    """K × columns of standardised coefficients or effects, and where the columns go."""
    encoder = results._encoder
    slopes = results._coefficients.slopes()[:, encoder.unpenalized.width :]

    def ranked() -> Indices:
        return np.argsort(-norms(slopes[outputs]), kind="stable")

    if groups is None and span is None and order is None and (blocks := encoder.blocks):
        groups = blocks.labels(np.arange(len(blocks.codes))) if len(blocks) > 1 else None
    return slopes * results._distribution.units, arrange(encoder, ranked, span, order, groups)


def plot_coef_distribution(
    self: State, top: int = 20, *, output: Any = None, ax: Axes | None = None
) -> Figure:
    """Draw the leading predictors, each with its standardised coefficient in every member.

    The share of members that use a predictor stands beside it. After `fit_adaptive` members
    count by their weights, which the areas of the dots show. An arrowhead marks members far
    beyond the others. This spread is not a standard error.

    Parameters
    ----------
    top : int, default 20
        Draw at most this many active predictors, by decreasing standardised size.
    output : label or list of labels, optional
        The classes or responses to draw. By default each has a panel, up to twelve.
    ax : matplotlib.axes.Axes, optional
        By default a new figure is made. Several panels take the place of `ax`.

    Returns
    -------
    matplotlib.figure.Figure
    """
    self._require_linear("plot_coef_distribution")
    top, own, spreads = min(check_integer("top", top, 1), n_active(self)), self._coefficients, []
    for k, heading in self._presenter.panels(output, MOST_PANELS).items():
        columns = own.leading(top, k)
        table = own.table(k, *own.penalized(columns))
        values = picked(own.members, own.first + columns, [k])[:, 0].T
        spreads.append(Spread(heading, table, values, own.members.output_weights[k]))
    return draw_spreads(spreads, self._predictor.choice.aggregate, ax)
