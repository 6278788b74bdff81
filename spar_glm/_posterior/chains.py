"""Gibbs sampling of the large effects, in several chains that move side by side.

Each chain has some slots, and a slot is empty or holds one column with its effect. A step empties a
slot and fills it anew, from all shortlisted columns or none, by one product with them. So an effect
jumps between correlated columns at once. The prior is on the number of effects, and the slots only
have to be enough.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from .._inference.rows import unit
from .._support import Floats, Indices, least, stop_if_abandoned
from .background import LOG_PRIOR, RATIOS, SMALL, Background

N_CHAINS = 6
# The sampler works on so many columns. The others stay in the background, and in the prior.
_SHORTLIST = 400
_MOST_EFFECTS = 64
# Each further effect is this much less likely than a law of 1 / (number + 1) would make it.
_DECAY = 0.95
# The prior variance of large effects is drawn from these values. The least is so many times that of
# an estimate from all rows, since smaller effects cannot be told from the background.
_LEAST_SLAB = 9.0
_N_SLABS = 8


class Draws(NamedTuple):
    """Sweeps × chains: the effects in their slots, the noise variance and the place of h.

    `columns` is −1 for an empty slot.
    """

    columns: Indices
    effects: Floats
    variance: Floats
    ratio: Indices


class Chains:
    """The state of the chains, for a whitened response whose rows had a variance of 1."""

    def __init__(self, background: Background, white: Floats, rng: np.random.Generator) -> None:
        self._rng, df = rng, background.noise.df
        self._most = int(
            np.clip(min(df // 3, len(background.predictors.variances)), 1, _MOST_EFFECTS)
        )
        self._slabs = np.geomspace(min(_LEAST_SLAB / df, 0.25), 1, _N_SLABS)
        self._slab = np.full(N_CHAINS, self._slabs[_N_SLABS // 2])
        self.index = np.empty(0, int)
        # A slot holds a position in the shortlist, or −1. The last row of `_x` is then its zeros.
        self._slots, self._effects = np.full((N_CHAINS, 1), -1), np.zeros((N_CHAINS, 1), "f")
        self.restart(background, white)

    def restart(self, background: Background, white: Floats) -> None:
        """Go on under another background or response, with the columns that now look best."""
        self.background, (self.y, self._beyond) = background, background.coordinates(white)
        self._weights = background.weights.astype("f")
        self._least_variance = background.noise.least_share * (white @ white) / background.noise.df
        self._log_prior = LOG_PRIOR + np.log(background.weights).sum(axis=1) / 2
        self._shortlist(self.index)
        self._draw_variances(self._residuals())
        held = self.index[self._slots[self._slots >= 0]]
        strength = self.log_odds()
        strength[held] = np.inf
        self._shortlist(least(-strength, min(max(_SHORTLIST, 2 * len(held)), len(strength))))
        self._log_share[:-1] -= self._handicaps(white)

    def _handicaps(self, white: Floats) -> Floats:
        """How much more evidence each column needs, since noise is not normal in its few rows.

        Skewed or long-tailed residuals would often match a column that a few rows dominate. A
        Chernoff bound from their own distribution gives the statistic that is as rare for that
        column as the usual threshold is for a normal one.
        """
        chain = self._typical
        axes, root = self.background.axes.astype("f"), np.sqrt(self._weights[self._ratio[chain]])
        residuals = (
            unit(white + (self._residuals()[chain] * root - self.y) @ axes) * len(white) ** 0.5
        )
        x = self._x[:-1] * root
        x = unit(x * np.sign(x @ (self.y * root))[:, None]) @ axes
        threshold = np.sqrt(2 * np.log(len(self.background.predictors.variances)) + 4)
        grid = np.linspace(-threshold, threshold, 41)
        excess = logsumexp(np.outer(grid, residuals), axis=1, b=1 / len(white)) - grid**2 / 2
        bounds = [
            (np.interp(t * x, grid, excess).sum(axis=1) + (t * t + threshold**2) / 2) / t
            for t in (threshold / 2, threshold)
        ]
        return np.maximum(np.min(bounds, axis=0) ** 2 - threshold**2, 0) / 2

    def _shortlist(self, index: Indices) -> None:
        held = self._slots >= 0
        self._slots[held] = np.searchsorted(index, self.index[self._slots[held]])
        self.index, variances = index, self.background.predictors.variances
        self._x = np.zeros((len(index) + 1, len(self.y)), "f")
        self._x[:-1] = self.background.take(index)
        self._squares = self._weights @ np.square(self._x).T
        self._log_share = np.log(np.r_[variances[index] / variances.sum(), 1]).astype("f")

    def _residuals(self) -> Floats:
        return (self.y - (self._effects[:, None] @ self._x[self._slots])[:, 0]).astype("f")

    def _choose(self, logs: Floats) -> Indices:
        return (logs + self._rng.gumbel(size=logs.shape)).argmax(axis=1)

    def _draw_variances(self, residuals: Floats) -> None:
        """Draw h with σ² integrated out, then σ², and the variance of the large effects."""
        df, least_variance = self.background.noise.df, self._least_variance
        squares = np.square(residuals) @ self._weights.T + self._beyond
        best = np.maximum(squares / df, least_variance)
        logs = self._log_prior - (df * np.log(best) + squares / best) / 2
        if (most := SMALL * len(self.background.predictors.variances)) < 1:
            logs[RATIOS * best > most] = -np.inf
        self._ratio = self._choose(logs)
        squares = squares[np.arange(N_CHAINS), self._ratio]
        self._variance = np.maximum(squares / self._rng.chisquare(df, N_CHAINS), least_variance)
        count, total = (self._slots >= 0).sum(axis=1), np.square(self._effects).sum(axis=1)
        logs = np.outer(count, np.log(self._slabs)) + np.outer(total, 1 / self._slabs)
        self._slab = self._slabs[self._choose(-logs / 2)]

    def _draw_effects(self, weights: Floats) -> None:
        """Draw all effects of a chain together, as correlated ones would hold each other back."""
        x = self._x[self._slots].astype(float)
        weighted, eye = x * weights[:, None], np.eye(x.shape[1])
        precision = weighted @ x.swapaxes(1, 2) + eye / self._slab[:, None, None]
        noise = np.linalg.cholesky(precision) @ self._rng.standard_normal((*x.shape[:2], 1))
        effects = np.linalg.solve(precision, weighted @ self.y[:, None] + noise)[..., 0]
        self._effects = (effects * (self._slots >= 0)).astype("f")

    def _further_odds(self, count: Indices) -> Floats:
        """The prior odds of one more effect than `count`, times their new number."""
        return _DECAY * (count + 1) ** 2 / (count + 2)

    def resize(self, count: int) -> None:
        """Make room for somewhat more effects than `count`, which no chain exceeds."""
        size = min(int(1.25 * count) + 3, self._most)
        order = np.argsort(self._slots < 0, axis=1, kind="stable")[:, :size]
        more = (0, 0), (0, size - order.shape[1])
        self._slots = np.pad(np.take_along_axis(self._slots, order, 1), more, constant_values=-1)
        self._effects = np.pad(np.take_along_axis(self._effects, order, 1), more)

    def settle(self, n_sweeps: int) -> int:
        """Sweep with as many slots as the effects need, and give the most that a chain then has."""
        for _ in range(n_sweeps):
            self.resize(self.count)
            self.sweep()
        return self.count

    @property
    def count(self) -> int:
        """The most effects that a chain has."""
        return int((self._slots >= 0).sum(axis=1).max())

    def sweep(self) -> tuple[Draws, Floats]:
        """Draw everything once. Also give chains × shortlist: each column's chance to be drawn."""
        stop_if_abandoned()
        rng, x, chains = self._rng, self._x, np.arange(N_CHAINS)
        n_slots, slab = self._slots.shape[1], self._slab[:, None].astype("f")
        order = rng.permutation(n_slots)
        slots, effects = self._slots[:, order], self._effects[:, order]
        precision = (1 / self._variance[:, None]).astype("f")
        weights, residuals = self._weights[self._ratio] * precision, self._residuals()
        spread = 1 / (self._squares[self._ratio] * precision + 1 / slab)
        base, half = self._log_share + np.log(spread / slab) / 2, spread / 2
        empty = np.log((n_slots - np.arange(n_slots)) / self._further_odds(np.arange(n_slots)))
        uniform, normal = rng.random((n_slots, N_CHAINS, 1), "f"), rng.normal(size=slots.shape)
        chances = np.zeros(base.shape, "f")
        for k in range(n_slots):
            residuals += effects[:, k, None] * x[slots[:, k]]
            slots[:, k] = -1
            products = (residuals * weights) @ x.T
            logs = products * products * half + base
            logs[chains[:, None], slots] = -np.inf
            logs[:, -1] = empty[(slots >= 0).sum(axis=1)]
            logs -= logs.max(axis=1, keepdims=True)
            odds = np.exp(np.maximum(logs, -40, out=logs), out=logs)  # no slow subnormal numbers
            totals = odds.cumsum(axis=1)
            drawn = (totals > uniform[k] * totals[:, -1:]).argmax(axis=1)
            chances += odds / totals[:, -1:]
            own, is_filled = spread[chains, drawn], drawn < len(x) - 1
            slots[:, k] = np.where(is_filled, drawn, -1)
            effects[:, k] = (
                products[chains, drawn] * own + normal[:, k] * np.sqrt(own)
            ) * is_filled
            residuals -= effects[:, k, None] * x[drawn]
        self._slots = slots
        self._draw_effects(weights)
        self._draw_variances(self._residuals())
        columns = np.append(self.index, -1)[slots]
        return Draws(columns, self._effects, self._variance, self._ratio), chances[:, :-1]

    def log_odds(self) -> Floats:
        """For all columns: the log odds of taking one more place, or that of a present effect."""
        chain, slot = np.nonzero(self._slots >= 0)
        removed = self._effects[chain, slot, None] * self._x[self._slots[chain, slot]]
        chain, residuals = np.r_[np.arange(N_CHAINS), chain], self._residuals()
        residuals = np.r_[residuals, residuals[chain[N_CHAINS:]] + removed]
        weights = self._weights[self._ratio] / self._variance[:, None].astype("f")
        duals, slab = (residuals * weights[chain]).T, self._slab.astype("f")

        def log_factors(x: Floats) -> Floats:
            spread = 1 / (np.square(x) @ weights.T + 1 / slab)
            return (np.square(x @ duals) * spread[:, chain] + np.log(spread / slab)[:, chain]) / 2

        count = (self._slots >= 0).sum(axis=1)
        rivals = -np.log(self._further_odds(count))[chain]
        if len(self.index):
            # A present effect is replaced by a column, or by none, in proportion to their odds.
            others = logsumexp(log_factors(self._x[:-1]) + self._log_share[:-1, None], axis=0)
            rivals[N_CHAINS:] = np.logaddexp(rivals, others)[N_CHAINS:]

        def summed(x: Floats) -> Floats:
            logs = log_factors(x) - rivals.astype("f")
            most = logs.max(axis=1)
            return most + np.log(np.exp(np.maximum(logs - most[:, None], -40)).sum(1) / N_CHAINS)

        variances = self.background.predictors.variances
        return self.background.map(summed) + np.log(variances / variances.sum())

    @property
    def _typical(self) -> int:
        """A chain with rather few effects. Others may hold other stand-ins for the same ones."""
        return int(np.argsort((self._slots >= 0).sum(axis=1))[N_CHAINS // 3])

    @property
    def found(self) -> Indices:
        """The columns that a typical chain holds, in increasing order."""
        slots = self._slots[self._typical]
        return np.sort(self.index[slots[slots >= 0]])

    @property
    def ratio(self) -> float:
        """The chains' median value of h."""
        return float(np.median(RATIOS[self._ratio]))
