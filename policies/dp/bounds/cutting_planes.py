"""A lower bound for lost sales with a lead time, by stochastic dual dynamic programming (Pereira and Pinto, 1991).

Under lost sales with no fixed cost, the least cost to come is convex in the state, so planes can lie below it. Take any
of the next stage's planes for each cell of the demand: their mean, plus the period's cost, is a plane for this stage.
No choice can make the bound invalid; good choices, made along simulated paths, make it tight. Planes cannot follow a
fixed cost, so they all but ignore it.

The long run charges g for each period, and may stop at any time. Let T be a step of value iteration, and U the greatest
of 0 and all planes ever made. Each plane lies below `TU - g`, so `TU - U ≥ g` wherever some plane reaches 0. If that is
everywhere, no policy costs less than g a period. A plane that counts n periods serves any other charge g' too, once it
is lowered by `n·(g' - g)`. The highest g' that holds is then a linear programme.
"""

import math

import numpy as np

from corrlot_env import Problem
from corrlot_env.checks import Floats
from corrlot_env.printing import report

from ...tuning.projection_rule import tuned_projection
from ...tuning.trials import DECISIONS, Trials
from ..solution import Bound, Goal
from .plane_kernels import CONSTANT, PERIODS, STOCK, Planes, visit
from .plane_stages import Stages, stages_of

_MOST_PLANES = 200  # for each stage of a finite horizon
_LONG_RUN_PLANES = 8000  # for all stages together
_NUMBERS = 2**23  # in all planes
_FEWEST_PLANES = 32
_FIRST_CHECK = 32  # rounds
_WORK_A_PERIOD = 1e9  # heights of planes; a few seconds for 20 periods
_LONG_RUN_WORK = 1.2e11  # about half a minute
_PATH = 48  # periods, in the long run
_ROUNDS_A_CERTIFICATE = 16
_TOLERANCE = 1e-4  # of a period's cost, in choosing an order
_LONG_RUN_TOLERANCE = 1e-3
# Planes improve fastest under a charge that they will just reach.
_USUAL_SHARE = 0.952  # of a good policy's cost
_AMBITION = 1.003, 1.08  # the least and the most, over the bound so far


def by_cutting_planes(problem: Problem, goal: Goal) -> Bound | None:
    achieved = 0.0
    if problem.long_run:  # there it helps to know roughly what a good policy costs
        rule = tuned_projection(problem)
        achieved = Trials(problem, 6 * DECISIONS).cost(lambda batch: rule.orders(problem, batch.state))
    planes = cutting_planes(problem, goal.rng, achieved)
    if planes is None:
        return None
    stopped = _improve(problem, planes, goal)
    return Bound(planes.bound, planes.rounds, "cutting planes", stopped)


def _improve(problem: Problem, planes: "CuttingPlanes", goal: Goal) -> str:
    """Adds planes, and says why it stopped."""
    check = _FIRST_CHECK * (2 if problem.long_run else 1)
    earlier = -math.inf
    budget = _LONG_RUN_WORK if problem.long_run else _WORK_A_PERIOD * min(max(problem.span, 20), 100)
    while planes.work < budget:
        planes.improve()
        report("cutting planes", min(100 * planes.work / budget, 100), 100)
        if planes.rounds == check:
            gain = planes.bound - earlier  # what is left to gain about halves as the rounds double
            if gain <= goal.rel_error * planes.bound:
                return "it had stopped rising"
            if planes.bound + 4 * gain < goal.rival:
                return "another bound was clearly higher"
            check = 2 * check
            earlier = planes.bound
    return "its work was used up"


def cutting_planes(problem: Problem, rng: np.random.Generator, achieved: float = 0.0) -> "CuttingPlanes | None":
    stages = stages_of(problem)
    if stages is None or (problem.long_run and not stages.holding.all()):
        return None
    count = len(stages.unit)
    most = max(_LONG_RUN_PLANES // count, 10 * _MOST_PLANES) if problem.long_run else _MOST_PLANES
    room = min(most, _NUMBERS // (count * (STOCK + stages.lead + len(stages.forecasts))))
    if room < _FEWEST_PLANES:
        return None
    if problem.long_run:
        return LongRunPlanes(problem, stages, room, rng, _USUAL_SHARE * achieved)
    return CuttingPlanes(problem, stages, room, rng)


class CuttingPlanes:
    """The planes of each period of a finite horizon, and the bound that they give."""

    def __init__(self, problem: Problem, stages: Stages, room: int, rng: np.random.Generator) -> None:
        self._stages = stages
        self._periods = problem.span
        self._rng = rng
        first, *later = problem.opening_pipeline
        self._opening = np.array([1.0, 0.0, problem.initial_inventory + first, *later, *stages.forecasts])
        count = len(stages.unit) + 1
        self._planes = Planes(
            exact=np.zeros((count, room, len(self._opening))),
            quick=np.zeros((count, len(self._opening), room), np.float32),
            counts=np.ones(count, np.int64),
            last_used=np.zeros((count, room), np.int64),
            clock=np.zeros(2, np.int64),
        )
        self.rounds = 0
        self.bound = 0.0

    @property
    def work(self) -> int:
        return int(self._planes.clock[1])

    def improve(self) -> None:
        """Simulates a path, and adds a plane at each of its states, from the last to the first."""
        self.rounds += 1
        tolerance = _TOLERANCE * self.bound / self._periods
        stages = np.full(self._periods, self._stages.opening)
        path = np.tile(self._opening, (self._periods, 1))
        visit(self._stages, self._planes, stages, path, self._rng.random(len(path) - 1), False, 0.0, tolerance)
        visit(self._stages, self._planes, stages[::-1].copy(), path[::-1].copy(), np.zeros(0), True, 0.0, tolerance)
        self.bound = max(self.bound, float((self._planes.exact[self._stages.opening] @ self._opening).max()))


class LongRunPlanes(CuttingPlanes):
    """The planes of a long run. Each path starts where the planes are lowest, since that is what holds the bound
    down."""

    def __init__(self, problem: Problem, stages: Stages, room: int, rng: np.random.Generator, goal: float) -> None:
        super().__init__(problem, stages, room, rng)
        self._goal = goal
        self._charge = 0.0
        self._lowest = dict.fromkeys(range(len(stages.unit)), self._opening)
        # First, planes that rise with each delivery. Without them, no order would look too large.
        flooded = np.tile(self._opening, (stages.lead, 1))
        flooded[:, STOCK:] = stages.cells.shift.max() + 1
        count = len(stages.unit)
        path_stages = np.tile(np.arange(count), len(flooded))
        path = flooded.repeat(count, axis=0)
        visit(stages, self._planes, path_stages, path, chances=np.zeros(0), keep=True, charge=0.0, tolerance=0.0)

    def improve(self) -> None:
        self.rounds += 1
        length = max(_PATH // len(self._lowest), 2 * self._stages.lead)
        for stage, state in self._lowest.items():
            path = np.tile(state, (length, 1))
            stages = np.full(length, stage)
            settings = True, self._charge, _LONG_RUN_TOLERANCE * self.bound
            visit(self._stages, self._planes, stages, path, self._rng.random(length - 1), *settings)
            visit(self._stages, self._planes, stages[::-1].copy(), path[::-1].copy(), np.zeros(0), *settings)
        if self.rounds < _ROUNDS_A_CERTIFICATE or self.rounds % _ROUNDS_A_CERTIFICATE == 0:
            self._certify()

    def _certify(self) -> None:
        rises = {}
        for stage, start in self._lowest.items():
            planes = self._planes.exact[stage, 1 : self._planes.counts[stage]]
            rises[stage], self._lowest[stage] = _least_height(planes / planes[:, PERIODS, None], start, -self._charge)
        self.bound = max(self.bound, self._charge + min(rises.values()))
        least, most = _AMBITION
        charge = min(max(self._goal, least * self.bound), most * self.bound)
        lowering = self._planes.exact[:, :, PERIODS] * (charge - self._charge)
        self._planes.exact[:, :, CONSTANT] -= lowering
        self._planes.quick[:, CONSTANT] = self._planes.exact[:, :, CONSTANT]
        self._charge = charge


def _least_height(planes: Floats, start: Floats, floor: float) -> tuple[float, Floats]:
    """Returns the least height of the highest plane over all states, and a state that has it. It is at least `floor`.

    The programme starts with the planes that are highest at `start`, and takes in those that its solution violates.
    """
    from scipy.optimize import linprog

    size = planes.shape[1] - STOCK
    state = start.copy()
    used = np.zeros(0, np.int64)
    least = -math.inf
    for _ in range(20):
        heights = planes @ state
        if heights.max() <= least + 1e-7 * (1 + abs(least)):
            break
        used = np.union1d(used, np.argsort(-heights)[: 15 * size])
        found = linprog(
            np.eye(size + 1)[-1],
            np.column_stack([planes[used, STOCK:], -np.ones(len(used))]),
            -planes[used, CONSTANT],
            bounds=[*[(0, None)] * size, (floor, None)],
        )
        if not found.success:
            return floor, start
        state[STOCK:] = found.x[:-1]
        least = found.fun
    return least, state
