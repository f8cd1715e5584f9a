"""Where a policy loses its money: the regret of its decisions, by period and by kind of mistake."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from corrlot_env import Problem, checks, load_problem
from corrlot_env.catalogue import ProblemLike
from corrlot_env.checks import Floats
from corrlot_env.dynamics import Batch, Observation, unbatch
from corrlot_env.episodes import Cohort, Episodes
from corrlot_env.printing import Printed, Table, amount
from policies.driver import Decide, Driver, name_of
from policies.protocol import PolicyLike

from ..progress import Progress
from .doubts import UNSETTLED
from .rare_events import rare_events
from .schedule import Course, schedule_for
from .settings import CONFIDENCE, Settings
from .simulation import assumed_mistake
from .statistics import Moments, plus_minus

EPISODES = 2000
_BATCH = 1000
_KINDS = ("ordered, should wait", "waited, should order", "wrong amount")
_MOST_ROWS = 26


@dataclass(frozen=True)
class Decision:
    """One order beside the best one, and how much more it costs in expectation."""

    episode: int
    period: int
    observation: Observation
    order: float
    best_order: float
    regret: float


@dataclass(frozen=True, repr=False)
class Explanation(Printed):
    """A policy's mean regret in each period, in three arrays of length T, and its worst decisions.

    With an exact table, `total` estimates the policy's cost less the optimum. If `approximate`, regret is
    measured against `ApproximateDP` by its own table, and only indicates where the loss lies. In the
    `long_run` the arrays have one entry, and all regret is an average a period.
    """

    should_have_waited: Floats
    should_have_ordered: Floats
    wrong_amount: Floats
    total: float
    half_width: float
    worst: tuple[Decision, ...]
    episodes: int
    approximate: bool
    long_run: bool = False

    def _parts(self) -> list[str | Table]:
        parts = np.array([self.should_have_waited, self.should_have_ordered, self.wrong_amount])
        horizon, noise = parts.shape[1], 1e-4 * self.total
        span = -(-horizon // _MOST_ROWS)
        groups = [
            (f"{t}" if span == 1 else f"{t}-{min(t + span, horizon) - 1}", parts[:, t : t + span])
            for t in range(0, horizon, span)
        ]
        rows = (
            (label, *(amount(value * (value > noise)) for value in (*some.sum(axis=1), some.sum())))
            for label, some in (*groups, ("all", parts))
        )
        each = "a period" if self.long_run else "an episode"
        lines: list[str | Table] = [
            f"Regret: {plus_minus(self.total, self.half_width)} {each}, over {self.episodes:,} episodes.",
            Table(("period", *_KINDS, "total"), rows),
        ]
        if self.worst:
            header = "episode", "period", "inventory", "forecast", "ordered", "best order", "regret"
            lines += ["Worst decisions:", Table(header, map(_describe, self.worst), labels=0)]
        if self.approximate:
            lines.append("The table behind this is approximate: regret is against ApproximateDP, not the optimum.")
        return lines


def _describe(decision: Decision) -> tuple[object, ...]:
    obs = decision.observation
    numbers = (float(obs["inventory"]), obs["forecast"][0], decision.order, decision.best_order, decision.regret)
    return decision.episode, decision.period, *map(amount, numbers)


def explain(
    policy: PolicyLike,
    problem: ProblemLike,
    *,
    episodes: int = EPISODES,
    seed: int = 0,
    worst: int = 5,
    progress: bool = False,
) -> Explanation:
    """Splits a policy's loss by period and by kind of mistake, and lists its `worst` decisions."""
    from policies.dp import solve

    problem, worst = load_problem(problem), checks.whole("worst", worst, 0, 1000)
    settings = Settings(seed=seed, episodes=checks.whole("episodes", episodes, 1))
    driver, schedule = Driver(name_of(policy), policy, problem, settings.seed), schedule_for(problem, settings)
    sums, moments, first = np.zeros((3, 1 if problem.long_run else problem.horizon)), None, 0
    decisions: list[Decision] = []
    with Progress(progress) as bar:
        course = schedule.tried_course(driver)
        if not course.settled:
            raise ValueError(f"policy {driver.name!r} cannot be explained: {UNSETTLED}")
        while first < episodes:
            batch = schedule.episodes(first, min(int(episodes) - first, _BATCH), len(course.weights))

            def tick(done: int, first: int = first) -> None:
                bar.show("explaining", first + done, episodes)

            tick(0)
            totals = np.zeros((2, len(batch)))
            for weight, obs, orders, best, regret, cost in _judge(
                problem, batch, driver.decider(batch, first, tick), course
            ):
                period, kinds = int(obs["period"][0]), np.where(best == 0, 0, np.where(orders == 0, 1, 2))
                sums[:, period] += weight * np.bincount(kinds, regret, 3)
                totals += weight * regret, weight * cost
                if worst and regret.max() > (decisions[-1].regret if len(decisions) == worst else 0.0):
                    _, distinct = np.unique(regret, return_index=True)  # all episodes start in one state
                    for i in distinct[::-1][:worst].tolist():
                        if regret[i] > 0 and not any(d.period == period and d.regret == regret[i] for d in decisions):
                            numbers = float(orders[i]), float(best[i]), float(regret[i])
                            decisions.append(Decision(first + i, period, unbatch(obs, i), *numbers))
                    decisions = sorted(decisions, key=lambda decision: -decision.regret)[:worst]
            moments, first = Moments.of(totals).merged(moments), first + len(batch)
    assert moments is not None
    total, mean_cost = moments.mean.tolist()
    mistake = assumed_mistake(policy, problem, course, mean_cost)
    half_width = moments.half_width(0, CONFIDENCE, mistake)
    events = None if problem.process.certain else rare_events(problem, course.weights)
    if events and events.matter(moments.count, CONFIDENCE, mistake, half_width):
        periods = _judge(problem, events.episodes, driver.decider(events.episodes, first), course)
        regrets = sum(weight * regret for weight, *_, regret, _ in periods)
        half_width = moments.half_width(0, CONFIDENCE, mistake, events.tail(np.atleast_2d(regrets), sampled=False))
    waited, ordered, wrong = sums / episodes
    approximate = solve(problem).why_not_exact is not None
    return Explanation(
        waited, ordered, wrong, total, half_width, tuple(decisions), episodes, approximate, problem.long_run
    )


def _judge(
    problem: Problem, episodes: Episodes, decide: Decide, course: Course
) -> Iterator[tuple[float, Batch, Floats, Floats, Floats, Floats]]:
    """For each period that counts: its weight, observations, orders, best orders, regrets and costs."""
    from policies.dp import solve

    cohort, solution = Cohort(problem, episodes), solve(problem)
    for played, weight in enumerate(course.weights):
        obs, period = cohort.observe(), cohort.period
        orders = cohort.step(decide(played, obs))[1]
        if weight:
            yield weight, obs, orders, *solution.regrets(period, obs, orders), -cohort.reward
