"""Functions of a whole state, by ridge regression on random ReLU features (Rahimi and Recht, 2008).

With z the standardised state, a function is `Σ_f coefficients[f] · max(z · directions[:, f] + offsets[f], 0)`.
Only the coefficients are fitted, so many functions of the same states take one linear solve.
"""

import copy
from typing import NamedTuple

import numpy as np

from ..checks import Floats, Ints

STRAIGHT_SDS = 5.0  # beyond so many, z grows as a logarithm
_THIN = 0.01  # a feature across so thin a cloud of states would be huge just outside it
_FEATURES_BY_RANK = (1, 32, 96, 160, 192)  # a state with more independent numbers gets the last
_WIDE = 3  # independent numbers, from which random features are mostly of little use


def varying(states: Floats) -> Floats:
    """Returns 1 over the standard deviation of each entry of the state, or 0 for an entry that is the same in all
    `states`."""
    sds = states.std(axis=0)
    return np.divide(1.0, sds, out=np.zeros_like(sds), where=sds > 1e-10 * np.abs(states).max(axis=0, initial=0.0))


def rank_of(states: Floats) -> int:
    """Returns how many independent numbers the states hold."""
    standard = (states - states.mean(axis=0)) * varying(states)
    return int((np.linalg.eigvalsh(standard.T @ standard) > 1e-8 * len(states)).sum())


class FeatureBudget(NamedTuple):
    """The most features of each kind, and how firmly their coefficients are held near 0.

    Attributes:
        mixed: along all sorts of directions.
        runs: along the total demand of a run of periods.
        singles: along one period's demand.
        ridge: for each design point.
        candidates: if given, a wide state gets so many mixed ones instead, for the caller to choose among.
    """

    mixed: int = 192
    runs: int = 0
    singles: int = 0
    ridge: float = 3e-6
    candidates: int = 0


class Features:
    """Features that are laid over some states, its `design_points`. Beyond their range, a function keeps its value at
    the edge.

    Attributes:
        mean, inverse_sd, low, high: z is `(clip(state, low, high) - mean) · inverse_sd`, up to `STRAIGHT_SDS`.
        directions: shape `(k, size)`.
        straight: how many features, the first, have no bend.
    """

    def __init__(
        self, design_points: Floats, predicted: Floats, plan: FeatureBudget, weights: Floats | None = None
    ) -> None:
        """Chooses the features' directions and bends.

        Args:
            design_points: shape `(n, k)`.
            predicted: roughly, the expected demand of the coming periods in each of those states. Much depends on these
                and on their sums, so many features bend along them.
            weights: how much each state counts in a fit.
        """
        self.design_points = design_points
        self._weights = np.ones(len(design_points)) if weights is None else weights / weights.mean()
        self.low = design_points.min(axis=0)
        self.high = design_points.max(axis=0)
        self.mean, self.inverse_sd = _usual_place_and_spread(design_points)
        z = self._standardised(design_points)
        rng = np.random.default_rng(0)
        rank = rank_of(design_points)
        count = min(_FEATURES_BY_RANK[min(rank, len(_FEATURES_BY_RANK) - 1)], plan.mixed)
        self.are_candidates = bool(plan.candidates) and rank >= _WIDE
        bends = _directions(z, predicted, (plan.candidates if self.are_candidates else count) - 1, rng)
        if plan.runs and rank > 1:
            bends = np.hstack([bends, _runs(z, predicted, plan.runs, rng)])
        knots = _knots(z @ bends, rng)
        for slope in _slopes(z, predicted).T if plan.singles and rank else ():
            along = _scaled(slope[:, None].copy(), z, rng).repeat(plan.singles // predicted.shape[1], axis=1)
            bends = np.hstack([bends, along])
            knots = np.append(knots, _knots(z @ along, rng))
        # A constant, and straight features that are positive on the whole range, come first.
        straight = np.linalg.eigh(z.T @ z)[1][:, z.shape[1] - rank :]
        reach = np.abs(straight).T @ np.abs(z).max(axis=0)
        self.directions = np.hstack([np.zeros((z.shape[1], 1)), straight, bends])
        self.offsets = np.concatenate([[1.0], reach, -knots])
        self.size = len(self.offsets)
        self.straight = 1 + rank
        self._ridge = plan.ridge * len(design_points)
        self._design = self.values(design_points)
        weighted = self._design * np.sqrt(self._weights)[:, None]
        self._gram = weighted.T @ weighted + np.diag(self._ridge * (np.arange(self.size) > 0))

    def _standardised(self, states: Floats) -> Floats:
        z = (states.clip(self.low, self.high) - self.mean) * self.inverse_sd
        inside = z.clip(-STRAIGHT_SDS, STRAIGHT_SDS)
        return inside + np.sign(z) * np.log1p(np.abs(z - inside))

    def values(self, states: Floats) -> Floats:
        """Returns each feature's value in each state, with shape `(..., size)`."""
        values = self._standardised(states) @ self.directions
        values += self.offsets
        return np.maximum(values, 0.0, out=values)

    def fit(self, targets: Floats) -> Floats:
        """Turns targets with a row for each design point into coefficients with a row for each feature."""
        design = self.values(self.design_points) if self._design is None else self._design
        return np.linalg.solve(self._gram, design.T @ (targets * self._weights[:, None]))

    def most_useful(self, targets: Floats, first: Ints, count: int) -> Ints:
        """Returns the places of `count` features, by forward selection. After the `first`, it takes each time the
        feature that most lowers the squared error of all the `targets`. The Gram matrix is factorised along the way."""
        squares = self._gram.diagonal().copy()  # of each feature, less its projection on those chosen
        products = self._design.T @ (targets * self._weights[:, None])  # of each feature with the residuals
        factor = np.zeros((count, self.size))
        chosen = np.zeros(count, np.int64)
        for step in range(count):
            gains = np.einsum("ft,ft->f", products, products) / squares
            gains[chosen[:step]] = -1.0
            chosen[step] = best = first[step] if step < len(first) else gains.argmax()
            length = np.sqrt(squares[best])
            factor[step] = (self._gram[best] - factor[:step, best] @ factor[:step]) / length
            products -= np.outer(factor[step], products[best] / length)
            squares = np.maximum(squares - factor[step] ** 2, self._ridge / 2)
        return chosen

    def only(self, places: Ints) -> "Features":
        """Returns a copy that has only the features in those `places`."""
        some = copy.copy(self)
        some.keep(places)
        return some

    def keep(self, places: Ints) -> None:
        self.directions = self.directions[:, places]
        self.offsets = self.offsets[places]
        self.size = len(places)
        self._design = self._design[:, places]
        self._gram = self._gram[np.ix_(places, places)]

    def forget_design(self) -> None:
        """Frees most of the memory. A later `fit` then takes longer."""
        self._design = None  # type: ignore[assignment]

    def read(self, coefficients: Floats, states: Floats) -> Floats:
        return self.values(states) @ coefficients

    def mean_weights(self, states: Floats, weights: Floats) -> Floats:
        """Returns each feature's weighted sum over each row of `states`, which has shape `(n, m, k)`."""
        parts = np.array_split(np.arange(len(states)), states.shape[0] * states.shape[1] // 512 + 1)  # for the cache
        return np.concatenate([(weights[part, None] @ self.values(states[part]))[:, 0] for part in parts])


def _usual_place_and_spread(states: Floats) -> tuple[Floats, Floats]:
    """Returns each entry's mean and inverse standard deviation, trimmed so that a few huge values do not dominate."""
    trimmed = states.clip(*np.quantile(states, [0.05, 0.95], axis=0))
    usual = varying(trimmed)
    return np.where(usual > 0, trimmed.mean(axis=0), states.mean(axis=0)), np.where(usual > 0, usual, varying(states))


def _directions(z: Floats, predicted: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Returns `count` directions of six kinds in turn, with shape `(k, count)`."""
    if not count:
        return np.zeros((z.shape[1], 0))
    periods = predicted.shape[1]
    slopes = _slopes(z, predicted)
    decay = rng.uniform(0.3, 1.0, count) ** np.arange(periods)[:, None]
    nearby = np.minimum(rng.geometric(0.3, count) - 1, periods - 1)
    live = np.flatnonzero(z.any(axis=0))
    few = rng.random((z.shape[1], count)) < 2 / len(live)
    kinds = np.array(
        [
            np.eye(z.shape[1])[:, np.resize(live, 6 * count)[np.arange(count) // 6]],  # one number of the state
            slopes.cumsum(axis=1)[:, nearby],  # the total demand of the next few periods
            slopes @ (decay * rng.standard_normal((periods, count))),  # a mixture of those periods
            _runs(z, predicted, count, rng),
            rng.standard_normal((z.shape[1], count)),  # anything
            rng.standard_normal((z.shape[1], count)) * few,  # a few numbers
        ]
    )
    return _scaled(kinds[np.arange(count) % len(kinds), :, np.arange(count)].T, z, rng)


def _runs(z: Floats, predicted: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Returns the directions in which the total demand of a run of periods grows. Most runs start soon."""
    periods = predicted.shape[1]
    totals = np.pad(_slopes(z, predicted).cumsum(axis=1), ((0, 0), (1, 0)))
    first = np.minimum(rng.geometric(0.6, count) - 1, periods - 1)
    return _scaled(totals[:, rng.integers(first + 1, periods + 1)] - totals[:, first], z, rng)


def _slopes(z: Floats, predicted: Floats) -> Floats:
    return np.linalg.lstsq(z - z.mean(axis=0), predicted - predicted.mean(axis=0), rcond=_THIN)[0]


def _scaled(directions: Floats, z: Floats, rng: np.random.Generator) -> Floats:
    """Scales each direction to a standard deviation of 1 over `z`, with a random sign. One along which `z` hardly moves
    is replaced."""
    flat = (z @ directions).std(axis=0) <= _THIN * np.linalg.norm(directions, axis=0)
    directions[:, flat] = rng.standard_normal((z.shape[1], flat.sum()))
    return directions / (z @ directions).std(axis=0) * rng.choice([-1.0, 1.0], directions.shape[1])


def _knots(projections: Floats, rng: np.random.Generator) -> Floats:
    """Returns where each feature bends. That is at a quantile of the design points, more often in the tails than in the
    middle."""
    count = projections.shape[1]
    shares = 0.5 - 0.49 * np.cos(np.pi * (rng.permutation(count) + 0.5) / max(count, 1))
    places = shares * (len(projections) - 1)
    ordered = np.sort(projections, axis=0)
    below = ordered[places.astype(int), np.arange(count)]
    above = ordered[np.ceil(places).astype(int), np.arange(count)]
    return below + places % 1 * (above - below)
