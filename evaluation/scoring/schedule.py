"""What an episode is to the evaluator: one pass over the horizon, or one long run with a warm-up."""

import math
from dataclasses import dataclass, replace

import numpy as np

from corrlot_env import Problem
from corrlot_env.checks import Floats
from corrlot_env.episodes import Episodes, Purpose, window
from corrlot_env.problem import dynamics_of
from corrlot_env.progress import report
from policies.playing.driver import Driver

from ..progress import working_time
from .scores import DRIFT_OF, Row, score
from .settings import Settings
from .statistics import Moments

# By then a blunder that comes once in 1,000 episodes has been seen in 98% of runs, whatever its size.
FEWEST_EPISODES = 4096
MISTAKE_PERIODS = 26  # an unseen mistake is taken to cost as much as an episode, or this many periods of one
FEWEST_RUNS = 128
_FEWEST_FOR_PLAIN = 32
LONGEST_WARM_UP = 2**15
_SHORTEST_WINDOW = 960
_MOST_DRAWS = 2**22  # in a batch of runs
_PILOT_RUNS = 48
_FEWEST_PILOT_RUNS = 6
_FEWEST_FOR_DRIFT = 16
_PATIENCE = 1024


@dataclass(frozen=True)
class RunPlan:
    """One policy's episodes. `weights` has each period's share in the score.

    A long run's `early` weighs the end of its warm-up, to see whether the cost is still moving. If the run is not
    `settled`, it was still moving after the longest warm-up, or after the longest that it `had_time` for.
    """

    weights: Floats
    early: Floats | None = None
    settled: bool = True
    had_time: bool = True

    @classmethod
    def aged(cls, age: int) -> "RunPlan":
        """A long run with a warm-up of twice `age`."""
        if 2 * age > LONGEST_WARM_UP:
            return cls(window(0, _SHORTEST_WINDOW), np.zeros(0), settled=False)
        return cls(window(2 * age, max(_SHORTEST_WINDOW, 4 * age)), window(age, age))

    @property
    def mistake(self) -> float:
        """An unseen mistake, as a share of the mean score."""
        return min(MISTAKE_PERIODS / np.count_nonzero(self.weights), 1.0)


class Schedule:
    """Hands out a seed's episodes in batches, whose sizes are the same in every run."""

    fewest = FEWEST_EPISODES

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self.problem = problem
        self.settings = settings
        self._rng = np.random.default_rng(settings.seed)
        if not settings.guarded:
            self.fewest = _FEWEST_FOR_PLAIN

    def plan(self, driver: Driver, seconds: float = math.inf) -> RunPlan:
        """Finding it takes about so many `seconds` at most."""
        return RunPlan(np.ones(self.problem.horizon))

    def longer(self, plan: RunPlan, moments: Moments, row: Row) -> RunPlan | None:
        """The run plan to start again on, if the scores so far show that this one is too short."""
        return None

    def tried_plan(self, driver: Driver) -> RunPlan:
        """For a caller that has no scores to give to `longer`."""
        return self.plan(driver)

    def batch_size(self, done: int) -> int:
        return max(done, 1) if done < self.fewest else max(done // 8, 0 if self.settings.guarded else done // 2)

    def episodes(self, done: int, most: int, periods: int) -> Episodes:
        """The next ones: `most`, or as many as memory allows."""
        return Episodes.draw(self.problem.process, self._rng, min(self.problem.process.batch_limit, most))


class LongRuns(Schedule):
    """Runs are independent, so the interval needs no model of the correlation within one."""

    fewest = FEWEST_RUNS

    @property
    def _realised(self) -> bool:
        return not dynamics_of(self.problem).cheap_expectation

    def plan(self, driver: Driver, seconds: float = math.inf) -> RunPlan:
        """The warm-up is doubled until a run that is twice as old costs the same on the same demand."""
        deadline = working_time() + seconds
        drift = math.inf
        age = min(2 ** math.ceil(math.log2(_least_age(self.problem))), LONGEST_WARM_UP // 2)
        while 2 * age <= LONGEST_WARM_UP:
            report(f"warming up {driver.name}", 2 * age)
            began = working_time()
            old, young = self._old_and_young(driver, age, deadline)
            noise = 2.5 * np.std(old - young) / len(old) ** 0.5
            earlier = drift
            drift = np.mean(old - young)
            if abs(drift) <= max(noise, 0.1 * self.settings.rel_error * abs(old.mean())):
                return RunPlan.aged(age)
            if age >= _PATIENCE and drift > 1.5 * earlier > 0:  # it is rising ever faster, as when stock piles up
                break
            a_run = (working_time() - began) / len(old)
            if working_time() + 2 * a_run * _FEWEST_PILOT_RUNS > deadline:
                return replace(RunPlan.aged(LONGEST_WARM_UP), had_time=False)
            age *= 2
        return RunPlan.aged(LONGEST_WARM_UP)

    def _old_and_young(self, driver: Driver, age: int, deadline: float) -> Floats:
        """Two rows: the cost of runs that are twice `age` old, and of runs that are `age` old, on the same demand."""
        problem = self.problem

        def costs(runs: Episodes) -> Floats:
            weights = window(len(runs.draws) - age, age)
            return score(problem, runs, driver.decider(runs, 0), self._realised, None, weights)[Row.PLAIN]

        def pair(numbers: range) -> Floats:
            runs = Episodes.runs(problem.process, self.settings.seed, Purpose.WARM_UP, numbers, 3 * age)
            return np.array([costs(runs), costs(Episodes(problem.process, runs.draws[age:]))])

        if deadline == math.inf:
            return pair(range(_PILOT_RUNS))
        began = working_time()
        first = pair(range(_FEWEST_PILOT_RUNS))
        a_run = max(working_time() - began, 1e-9) / _FEWEST_PILOT_RUNS
        affordable = int(min((deadline - working_time()) / 4 / a_run, _PILOT_RUNS))  # longer ages may follow
        more = range(_FEWEST_PILOT_RUNS, affordable)
        return np.hstack([first, pair(more)]) if more else first

    def longer(self, plan: RunPlan, moments: Moments, row: Row) -> RunPlan | None:
        """The few runs that chose the warm-up miss a drift that is small beside the noise. These are many more."""
        if plan.early is None or not plan.settled or moments.count < _FEWEST_FOR_DRIFT:
            return None
        error = math.sqrt(moments.products[DRIFT_OF[row], DRIFT_OF[row]] / (moments.count - 1) / moments.count)
        harmless = self.settings.rel_error * abs(moments.mean[row])
        return RunPlan.aged(len(plan.early)) if abs(moments.mean[DRIFT_OF[row]]) > max(3 * error, harmless) else None

    def tried_plan(self, driver: Driver) -> RunPlan:
        plan = self.plan(driver)
        moments = None
        while plan.settled and (done := moments.count if moments else 0) < self.fewest:
            runs = self.episodes(done, self.fewest - done, len(plan.weights))
            scores = score(
                self.problem, runs, driver.decider(runs, done), self._realised, None, plan.weights, plan.early
            )
            moments = Moments.of(scores).merged(moments)
            if longer := self.longer(plan, moments, Row.PLAIN):
                plan = longer
                moments = None
        return plan

    def batch_size(self, done: int) -> int:
        return min(max(done, 1 if self.settings.time_limit else max(self.fewest, self.settings.episodes or 0)), 4096)

    def episodes(self, done: int, most: int, periods: int) -> Episodes:
        demand = self.problem.process
        size = min(max(_MOST_DRAWS // (periods * demand.shocks), 16), most)
        return Episodes.runs(demand, self.settings.seed, Purpose.LONG_RUN, range(done, done + size), periods)


def _least_age(problem: Problem) -> float:
    """Long enough to use up the opening stock, and for some lead times and order cycles."""
    stock = problem.initial_inventory + sum(problem.opening_pipeline)
    demand = float(problem.process.mean[-1])
    emptying = stock / demand if demand else 0.0
    dynamics = dynamics_of(problem)
    return max(32, emptying / 2, 4 * dynamics.lead_time, problem.process.mixing / 2, 4 * dynamics.cycle_length)


def schedule_for(problem: Problem, settings: Settings) -> Schedule:
    return (LongRuns if problem.long_run else Schedule)(problem, settings)
