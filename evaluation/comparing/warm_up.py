"""Finds how long a policy must run before its cost per period has settled.

A pilot plays the same demand twice: once after a warm-up of `age` periods, and once after a warm-up twice as long. The
age is doubled until the two costs agree.

A warm-up lasts at least eight economic order cycles, and until the opening stock is used up. It is doubled again if the
scored runs show that its end costs clearly more or less than what follows. The search may take 40% of a time limit.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from corrlot_env import Problem
from corrlot_env.checks import Floats
from corrlot_env.episodes import Episodes, Purpose, window
from corrlot_env.printing import report

from ..progress import working_time
from ..scoring.scorer import RunPlan
from ..scoring.scores import DRIFT_OF, Row
from ..scoring.statistics import Moments
from ..settings import Settings

LONGEST_WARM_UP = 2**15
PILOT_RUNS = 48
_SHORTEST_WINDOW = 960
_FEWEST_PILOT_RUNS = 6
_FEWEST_FOR_DRIFT = 16
_PATIENCE = 1024
_UNSETTLED = RunPlan(_SHORTEST_WINDOW, 0, settled=False)


def plan_at(age: int) -> RunPlan:
    """Returns the plan of a long run whose warm-up is twice `age`."""
    return _UNSETTLED if 2 * age > LONGEST_WARM_UP else RunPlan(max(_SHORTEST_WINDOW, 4 * age), 2 * age)


def first_age(problem: Problem) -> int:
    """Returns an age that is long enough to use up the opening stock, and to cover some lead times and order cycles."""
    stock = problem.initial_inventory + sum(problem.opening_pipeline)
    demand = float(problem.process.mean[-1])
    emptying = stock / demand if demand else 0.0
    dynamics = problem.dynamics
    least = max(32, emptying / 2, 4 * dynamics.lead_time, problem.process.mixing / 2, 4 * dynamics.cycle_length)
    return int(min(2 ** math.ceil(math.log2(least)), LONGEST_WARM_UP // 2))


def pilot_calls(age: int, runs: int) -> int:
    """Returns the calls of a pilot. Each run is played for three times the `age`, and again for the last two thirds."""
    return 5 * age * runs


def fewest_calls(age: int) -> int:
    """Returns the calls that it takes to try that `age`, and then to play the two runs that an interval needs."""
    return pilot_calls(age, _FEWEST_PILOT_RUNS) + 2 * plan_at(age).periods


@dataclass
class Pilot:
    """Finds one policy's warm-up. `costs(runs, weights)` gives the policy's cost on each run, with its periods so
    weighted."""

    problem: Problem
    settings: Settings
    name: str
    costs: Callable[[Episodes, Floats], Floats]

    def plan(self, seconds: float, calls: float) -> RunPlan:
        """The warm-up is doubled until a run that is twice as old costs the same on the same demand.

        It takes about so many `seconds` at most, and leaves enough of the `calls` for two runs.
        """
        deadline = working_time() + seconds
        drift = math.inf
        age = first_age(self.problem)
        while 2 * age <= LONGEST_WARM_UP:
            report(f"warming up {self.name}", 2 * age)
            began = working_time()
            affordable = min(calls / 4, calls - 2 * plan_at(age).periods) / pilot_calls(age, 1)
            old, young = self._old_and_young(age, deadline, int(np.clip(affordable, _FEWEST_PILOT_RUNS, PILOT_RUNS)))
            calls -= pilot_calls(age, len(old))
            noise = 2.5 * np.std(old - young) / len(old) ** 0.5
            earlier = drift
            drift = np.mean(old - young)
            if abs(drift) <= max(noise, 0.1 * self.settings.rel_error * abs(old.mean())):
                return plan_at(age)
            if age >= _PATIENCE and drift > 1.5 * earlier > 0:  # it is rising ever faster, as when stock piles up
                break
            a_run = (working_time() - began) / len(old)
            age *= 2
            if working_time() + 2 * a_run * _FEWEST_PILOT_RUNS > deadline or calls < fewest_calls(age):
                return replace(_UNSETTLED, cut_short=True)
        return _UNSETTLED

    def _old_and_young(self, age: int, deadline: float, most: int) -> Floats:
        """Returns shape `(2, runs)`: the cost after twice `age` periods, and after `age` periods, on the same
        demand."""
        process = self.problem.process

        def pair(numbers: range) -> Floats:
            old = Episodes.runs(process, self.settings.seed, Purpose.WARM_UP, numbers, 3 * age)
            young = Episodes(process, old.draws[age:])
            return np.array([self.costs(old, window(2 * age, age)), self.costs(young, window(age, age))])

        if deadline == math.inf:
            return pair(range(most))
        began = working_time()
        first = pair(range(_FEWEST_PILOT_RUNS))
        a_run = max(working_time() - began, 1e-9) / _FEWEST_PILOT_RUNS
        affordable = int(min((deadline - working_time()) / 4 / a_run, most))  # longer ages may follow
        more = range(_FEWEST_PILOT_RUNS, affordable)
        return np.hstack([first, pair(more)]) if more else first


def longer_plan(plan: RunPlan, moments: Moments, row: Row, rel_error: float) -> RunPlan | None:
    """Returns the plan to start again on, if the scores so far show that this one's warm-up is too short.

    The few runs of a pilot miss a drift that is small beside the noise. These are many more.
    """
    if not (plan.warm_up and plan.settled) or moments.count < _FEWEST_FOR_DRIFT:
        return None
    drift = DRIFT_OF[row]
    error = math.sqrt(moments.variance(drift) / moments.count)
    harmless = rel_error * abs(moments.mean[row])
    return plan_at(plan.warm_up) if abs(moments.mean[drift]) > max(3 * error, harmless) else None


def is_possible(plan: RunPlan, problem: Problem) -> bool:
    """Returns whether some policy could have been given that plan."""
    if not problem.long_run:
        return plan == RunPlan(problem.horizon)
    plans = [plan_at(first_age(problem) * 2**doublings) for doublings in range(LONGEST_WARM_UP.bit_length())]
    return any(plan in (one, replace(one, settled=False, cut_short=True)) for one in plans)
