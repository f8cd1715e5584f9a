"""`tune`, which finds the best parameters of a user's rule by simulation."""

import itertools
import math
import numbers
import warnings
from collections.abc import Callable, Mapping

import numpy as np

from corrlot_env import checks, load_problem
from corrlot_env.catalogue import ProblemLike
from corrlot_env.problem import refuse_target

from ..driver import Driver, PolicyError
from ..protocol import PolicyLike
from ..tuning.trials import DECISIONS, Point, Trials, search

MAX_PARAMETERS = 8
_GRID = {1: 17, 2: 9}  # points on each axis; more parameters start from random points
_CLOSER_LOOK = 12  # times the decisions, for the last steps; for a rule that takes no batches, a quarter of both


def tune(
    make_policy: Callable[..., PolicyLike],
    problem: ProblemLike,
    ranges: Mapping[str, tuple[float, float]],
    *,
    seed: int = 0,
    whole: bool = False,
) -> dict[str, float]:
    """Returns the parameters with which a rule costs least. They are found on episodes of their own, which `seed`
    picks.

    It warns if a parameter ends at the end of its range, other than a lower end of 0.

    Args:
        make_policy: takes the parameters as keywords. If it raises `ValueError`, that combination is passed over.
        problem: a `Problem`, a catalogue name, or the path of a problem file.
        ranges: each parameter's lowest and highest value. If both are `int`, so is the result, provided that this
            costs no more, or that the rule takes nothing else.
        seed: picks the episodes.
        whole: try only whole numbers for those parameters.

    Returns:
        A dict of the best keywords.

    >>> from corrlot_env import CountDemand, Problem
    >>> from policies import BaseStock
    >>> problem = Problem(CountDemand.poisson([10] * 5), fixed_cost=0, holding_cost=1, penalty_cost=9)
    >>> tune(lambda level: BaseStock(problem, level), problem, {"level": (0, 40)})
    {'level': 14}
    """
    best, ends = best_within(make_policy, problem, ranges, checks.whole("seed", seed), whole)
    for name, end in ends.items():
        warnings.warn(
            f"the best {name} found is at or near the end of its range, {end:g}, and the cost still falls towards it; "
            "widen the range",
            stacklevel=2,
        )
    return best


def best_within(
    make_policy: Callable[..., PolicyLike],
    problem: ProblemLike,
    ranges: Mapping[str, tuple[float, float]],
    seed: int,
    whole: bool,
) -> tuple[dict[str, float], dict[str, float]]:
    """Returns the best parameters. It also returns, for each one that its range may have held back, the end that did
    so."""
    tuner = _Tuner(make_policy, problem, ranges, seed, whole)
    low = tuner.low
    high = tuner.high
    count = len(ranges)
    if count in _GRID:
        points = list(itertools.product(*np.linspace(low, high, _GRID[count]).T.tolist()))
        step = (high - low) / (_GRID[count] - 1)
    else:
        points = list(map(tuple, np.random.default_rng(0).uniform(low, high, (24 * count, count)).tolist()))
        step = (high - low) / 6
    rough = search(tuner.cost, points, (step / 2).tolist(), 3, starts=2)
    if tuner.cost(rough) == math.inf:
        raise ValueError(f"make_policy accepted no parameters in these ranges: {tuner.refusal}") from tuner.refusal
    tuner.look_closer()
    if tuner.problem.process.whole:  # orders are rounded, so whole steps matter most
        rough = tuner.whole(
            rough, lambda point: search(tuner.cost, [point], np.where(tuner.countable, 1.0, step / 8).tolist(), 1)
        )
    best = search(tuner.cost, [rough], (step / 16).tolist(), 2 if tuner.problem.process.whole else 4)
    best = tuple(np.clip(tuner.whole(best, lambda point: point), low, high).tolist())
    return tuner.keywords(best), tuner.binding_ends(best)


class _Tuner:
    def __init__(
        self,
        make_policy: Callable[..., PolicyLike],
        problem: ProblemLike,
        ranges: Mapping[str, tuple[float, float]],
        seed: int,
        whole: bool,
    ) -> None:
        if not isinstance(ranges, Mapping) or not 1 <= len(ranges) <= MAX_PARAMETERS:
            raise ValueError(
                f"ranges must be a dict of 1 to {MAX_PARAMETERS} parameters, such as {{'level': (0, 100)}}"
            )
        for name, ends in ranges.items():
            checked = checks.array(f"the range of {name}", ends, signed=True)
            if checked.shape != (2,) or checked[0] > checked[1]:
                raise ValueError(f"the range of {name} must be (low, high), got {ends!r}")
        self._make = make_policy
        self.problem = load_problem(problem)
        refuse_target(self.problem, "tune")
        self._names = list(ranges)
        self._seed = seed
        self.low, self.high = np.array(list(ranges.values()), float).T
        self.countable = np.array([all(isinstance(end, numbers.Integral) for end in ends) for ends in ranges.values()])
        self.refusal: ValueError | None = None
        self._only_whole = whole
        self._decisions = DECISIONS
        self._control = None
        self._trials: Trials | None = None
        self._costs: dict[tuple[float, ...], float] = {}
        if self.problem.process.whole:
            from ..dp import solve

            solution = solve(self.problem)
            is_exact = not solution.why_not_exact and solution.optimum().step is None
            self._control = solution.control() if is_exact else None

    def keywords(self, point: Point) -> dict[str, float]:
        values = zip(self._names, np.clip(point, self.low, self.high).tolist(), self.countable)
        return {name: round(v) if whole and (self._only_whole or v % 1 == 0) else v for name, v, whole in values}

    def cost(self, point: Point) -> float:
        keywords = self.keywords(point)
        key = tuple(keywords.values())
        try:
            if key not in self._costs:
                self._costs[key] = self._trial(keywords)
        except (TypeError, PolicyError) as error:
            if self._only_whole or not isinstance(error.__cause__ or error, TypeError | IndexError):
                raise
            self._only_whole = True  # it slices or counts with the parameter
            return self.cost(point)
        return self._costs[key]

    def _trial(self, keywords: dict[str, float]) -> float:
        try:
            policy = self._make(**keywords)
        except ValueError as error:
            self.refusal = error
            return math.inf
        driver = Driver(str(keywords), policy, self.problem, self._seed)
        if self._trials is None:
            self._trials = Trials(
                self.problem, self._decisions // (1 if driver.batched else 4), self._seed, self._control
            )
        driver.problem = self._trials.problem
        return self._trials.cost(driver.decider(self._trials.episodes, 0))

    def binding_ends(self, best: Point) -> dict[str, float]:
        """Returns the ends that `best` lies on, where a step inside costs more. A lower end of 0 is taken to be
        natural."""
        ends = {}
        for axis, name in enumerate(self._names):
            step = (self.high[axis] - self.low[axis]) / 64
            if self.countable[axis] or (self.problem.process.whole and step > 1 / 16):  # orders are rounded
                step = math.ceil(step)
            for end, inwards in ((self.high[axis], -step), (self.low[axis], step)):
                if step and abs(best[axis] - end) <= step / 2 and (end or inwards < 0):
                    inside = (*best[:axis], float(end + inwards), *best[axis + 1 :])
                    if self.cost(best) + 1e-9 * abs(self.cost(best)) < self.cost(inside) < math.inf:
                        ends[name] = float(end)
        return ends

    def look_closer(self) -> None:
        self._decisions = _CLOSER_LOOK * DECISIONS // (1 if self.problem.process.whole else 4)
        self._trials = None
        self._costs = {}

    def whole(self, point: Point, improve: Callable[[Point], Point]) -> Point:
        """Returns the best whole numbers nearby, where they were asked for, unless they cost more."""
        sides = [{math.floor(v), math.ceil(v)} if whole else {v} for v, whole in zip(point, self.countable)]
        best = improve(min(itertools.product(*sides), key=self.cost))
        return best if self.cost(best) <= self.cost(point) + 1e-12 * abs(self.cost(point)) else point
