"""Rare, large events in the demand, which a sample of episodes can miss altogether.

1. Many paths of demand alone are drawn by importance sampling, each with the probability that it stands for.
2. Each gets a severity: roughly what its unusual demand would cost a planner who did not see it coming.
3. A few hundred are kept, evenly spread over the logarithm of how rare their severity is.
4. If those beyond a sample's reach could matter, they are played too. Their scores only widen the interval.

Up to 262,144 paths are drawn: with one shock far in a tail, with a shock shifted in every period, or plainly. A rare
move between regimes of counts is drawn on purpose, since its probability is known. Of those paths 256 are kept, with
probabilities from 0.03 to 1e-9. They matter if they could move the mean by a tenth of the half-width. Their scores give
a floor for the variance, and the half-width grows by 1.5 times the cost of the events that exceed all in the sample.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from corrlot_env import Problem
from corrlot_env.checks import Floats, Ints
from corrlot_env.demand import Process
from corrlot_env.demand.custom import Custom, DemandError
from corrlot_env.demand.tails import tilted_noise
from corrlot_env.episodes import Episodes, Purpose, side_stream

from .statistics import Tail, unseen_probability

_NUMBERS_FOR_A_CLASS = 2**22  # drawn in all; a user's class can hide an event anywhere in its noise
_NUMBERS = 2**18
_FEWEST_PATHS = 64
_MOST_PATHS_OF_A_FAMILY = 8192
MOST_RARE_EVENTS = 256
_EDGES = np.geomspace(1e-9, 0.03, MOST_RARE_EVENTS + 1)  # each kept path stands for the probabilities between two
_NEGLIGIBLE = 0.1  # of a half-width
_FEWEST_POINTS = 13  # in any sampled expectation


@dataclass(frozen=True)
class RareEvents:
    """Episodes with rare events, from the most severe to the least.

    Attributes:
        probabilities: what each episode stands for.
        severities: how much more each is likely to cost than a usual episode.
        hidden: whether its event lies in no tail of the noise, and the expectations that might meet it are sampled.
    """

    episodes: Episodes
    probabilities: Floats
    severities: Floats
    hidden: Floats

    def matter(self, count: int, confidence: float, mistake: float, half_width: float) -> bool:
        """Returns whether events that are worse than `count` episodes are sure to show could move the mean.

        They can if they are far worse, as a jump is; or if a little more demand costs more than the assumed `mistake`.
        """
        unseen = unseen_probability(count, confidence)
        sure = self.severities[self.probabilities.cumsum() >= unseen].max(initial=0.0)
        far_worse = self.probabilities @ np.where(self.severities > max(2 * sure, mistake), self.severities, 0.0)
        dear = self.probabilities @ np.maximum(self.severities - sure - mistake, 0.0)
        return bool(far_worse > _NEGLIGIBLE * max(half_width, unseen * sure) or dear > 2 * half_width > 0)

    def tail(self, scores: Floats, sampled: bool) -> Tail:
        """Returns the tail for `scores`, which has a column for each episode. Expectations that are `sampled` can miss
        an event too."""
        hidden = self.probabilities * self.hidden * sampled
        return Tail(scores, self.probabilities, _FEWEST_POINTS * float(hidden.sum()), float(hidden @ self.severities))


def rare_events(problem: Problem, weights: Floats) -> RareEvents:
    """Returns the rare events of episodes whose periods count by `weights`. They are the same for every seed."""
    return _search(problem, weights.tobytes())


@lru_cache(maxsize=4)
def _search(problem: Problem, packed_weights: bytes) -> RareEvents:
    process = problem.process
    weights = np.frombuffer(packed_weights)
    own_class = isinstance(process, Custom)
    numbers_a_path = len(weights) * (process.shocks + process.shown)
    count = _NUMBERS_FOR_A_CLASS // numbers_a_path if own_class else _paths_of_a_family(process, numbers_a_path)
    count = int(np.clip(count, _FEWEST_PATHS, 2**18))
    rng = side_stream(0, Purpose.RARE_EVENTS)
    noise, probabilities = tilted_noise(process, len(weights), count, rng)
    try:
        demands = _demands(process, noise)
    except DemandError:  # such extremes make it overflow, so chance alone must find its events
        noise = rng.standard_normal(noise.shape)
        probabilities = np.full(count, 1 / count)
        demands = _demands(process, noise)

    plain = slice(count // 2, None)
    usual_range = np.quantile(demands[:, plain], [0.1, 0.9], axis=None if process.endless else 1).reshape(2, -1, 1)
    severities = _severities(problem, weights, demands, usual_range)
    usual = np.median(severities[plain])
    kept, stands_for = _spread_by_rarity(severities, probabilities, rng)
    episodes = Episodes(process, np.ascontiguousarray(noise[:, :, kept]))
    hidden: Floats = np.zeros(len(kept))
    if own_class:  # an event in a tail survives when all the noise grows a little
        try:
            grown = _severities(problem, weights, _demands(process, 1.05 * episodes.draws), usual_range)
            hidden = (grown - usual < (severities[kept] - usual) / 4).astype(np.float64)
        except DemandError:
            pass
    return RareEvents(episodes, stands_for, severities[kept] - usual, hidden)


def _paths_of_a_family(process: Process, numbers_a_path: int) -> int:
    """Returns how many paths to search for built-in demand. Its rare events lie in known bands, so few will do."""
    return min((16 if process.whole and process.shown else 1) * _NUMBERS // numbers_a_path, _MOST_PATHS_OF_A_FAMILY)


def _demands(process: Process, noise: Floats) -> Floats:
    """Returns the demand that this noise gives, with shape `(periods, paths)`."""
    episodes = Episodes(process, noise)
    state = process.opening(len(episodes), width=1)
    demands = np.empty((len(noise), len(episodes)))
    for played in range(len(noise)):
        demands[played], state = episodes.advance(played, state)
    return demands


def _severities(problem: Problem, weights: Floats, demands: Floats, usual_range: Floats) -> Floats:
    low, high = usual_range
    return weights @ problem.dynamics.severity(np.maximum(demands - high, 0.0), np.maximum(low - demands, 0.0))


def _spread_by_rarity(severities: Floats, probabilities: Floats, rng: np.random.Generator) -> tuple[Ints, Floats]:
    """Returns one path between each two of `_EDGES`, counted from the most severe, and the probability that each stands
    for."""
    order = np.lexsort((rng.random(len(severities)), -severities))
    places = np.searchsorted(probabilities[order].cumsum(), rng.uniform(_EDGES[:-1], _EDGES[1:]))
    distinct, which = np.unique(places.clip(max=len(order) - 1), return_inverse=True)
    return order[distinct], np.bincount(which, np.diff(_EDGES)).astype(np.float64)
