"""Where a policy loses its money: the regret of its decisions, by period and by kind of mistake."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from corrlot_env import Problem, checks, load_problem
from corrlot_env.batch import EpisodeBatch
from corrlot_env.catalogue import ProblemLike
from corrlot_env.checks import Floats, Ints
from corrlot_env.demand.process import Batch
from corrlot_env.episodes import Episodes
from corrlot_env.observations import Observation, unbatch
from corrlot_env.printing import Printed, PrintedTable, amount
from corrlot_env.problem import has_target
from policies.driver import Decide, Driver, name_of
from policies.protocol import PolicyLike

from ..playing.player import Player
from ..progress import Progress
from ..scoring.rare_events import rare_events
from ..scoring.scorer import RunPlan
from ..scoring.statistics import Moments, plus_minus
from ..settings import CONFIDENCE, Settings
from ..stopping_rule import Schedule, schedule_for
from .diagnostics import UNSETTLED
from .run import Keep, Run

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
    `long_run` the arrays have one entry, and all regret is an average a period. If the problem `has_target`, regret
    includes the prices that `ApproximateDP` puts on shortages in order to meet it.

    >>> from evaluation import explain
    >>> def rule(obs):
    ...     return max(40 - obs["inventory"], 0)
    >>> explain(rule, "paper/STA-1", episodes=100).by_period.shape
    (8,)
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
    has_target: bool = False

    @property
    def by_period(self) -> Floats:
        """The mean regret in each period. For a policy that must learn the demand, it is the learning curve."""
        return self.should_have_waited + self.should_have_ordered + self.wrong_amount

    def _parts(self) -> list[str | PrintedTable]:
        parts = np.array([self.should_have_waited, self.should_have_ordered, self.wrong_amount])
        horizon = parts.shape[1]
        noise = 1e-4 * self.total
        span = -(-horizon // _MOST_ROWS)
        groups = [
            (f"{t}" if span == 1 else f"{t}-{min(t + span, horizon) - 1}", parts[:, t : t + span])
            for t in range(0, horizon, span)
        ]
        rows = (
            (label, *(amount(value if value > noise else 0.0) for value in (*some.sum(axis=1), some.sum())))
            for label, some in (*groups, ("all", parts))
        )
        each = "a period" if self.long_run else "an episode"
        lines: list[str | PrintedTable] = [
            f"Regret: {plus_minus(self.total, self.half_width)} {each}, over {self.episodes:,} episodes.",
            "A decision's regret is how much more it costs, on average, than the best order would have.",
            PrintedTable(("period", *_KINDS, "total"), rows),
        ]
        if self.worst:
            stock = "inventory" if "inventory" in self.worst[0].observation else "state"
            header = (
                "episode",
                "period",
                stock,
                _known(self.worst[0].observation).replace("_", " "),
                "ordered",
                "best order",
                "regret",
            )
            lines += ["Worst decisions:", PrintedTable(header, map(_describe, self.worst), labels=0)]
        if self.approximate:
            lines.append("The optimum is not known here, so the best order is that of the near-optimal policy adp.")
        if self.has_target:
            lines.append("Regret includes the prices that adp puts on shortages in order to meet the service target.")
        return lines


def _known(obs: Observation) -> str:
    """Returns the name of the observation's entry that says most about the coming demand."""
    return next(key for key in ("forecast", "last_demand", "last_sales") if key in obs)


def _describe(decision: Decision) -> tuple[object, ...]:
    obs: Any = decision.observation
    stock = obs["inventory"] if "inventory" in obs else obs["system_state"]
    numbers = stock, np.ravel(obs[_known(obs)])[0], decision.order, decision.best_order, decision.regret
    return decision.episode, decision.period, *(", ".join(map(amount, np.ravel(each))) for each in numbers)


def explain(
    policy: PolicyLike,
    problem: ProblemLike,
    *,
    episodes: int = EPISODES,
    seed: int = 0,
    worst: int = 5,
    progress: bool = False,
) -> Explanation:
    """Splits a policy's loss by period and by kind of mistake, and lists its `worst` decisions.

    Args:
        policy: an object with `act(obs)`, or a function of `obs`.
        problem: a `Problem`, a catalogue name, or the path of a problem file.
        episodes: how many to play.
        seed: fixes the episodes.
        worst: how many decisions to list.
        progress: show progress on standard error.

    Returns:
        An `Explanation`, which prints as a table.

    >>> def rule(obs):
    ...     return max(40 - obs["inventory"], 0)
    >>> len(explain(rule, "paper/STA-1", episodes=100, worst=3).worst)
    3
    """
    from policies.dp import solve

    problem = load_problem(problem)
    worst = checks.whole("worst", worst, 0, 1000)
    episodes = checks.whole("episodes", episodes, 1)
    estimator = "expected" if problem.dynamics.cheap_expectation else "realised"
    settings = Settings(seed=seed, episodes=episodes, estimator=estimator)
    player = Player(name_of(policy), policy, problem, settings)
    driver = player.driver
    schedule = schedule_for(problem, settings)
    by_kind = np.zeros((len(_KINDS), 1 if problem.long_run else problem.horizon))
    moments = None
    decisions: list[Decision] = []
    with Progress(progress) as bar:
        if reason := solve(problem).why_no_policy:
            raise ValueError(f"there is no best order to explain a policy by: {reason}")
        plan = _tried_plan(Run(player, problem, settings, Keep()), schedule)
        if not plan.settled:
            raise ValueError(f"policy {driver.name!r} cannot be explained: {UNSETTLED}")
        while (first := moments.count if moments else 0) < episodes:
            drawn = schedule.episodes(first, min(episodes - first, _BATCH), plan.periods)

            def tick(done: int, first: int = first) -> None:
                bar.show("explaining", first + done, episodes)

            tick(0)
            totals = np.zeros((2, len(drawn)))
            for judged in _judge(problem, drawn, driver.decider(drawn, first, tick), plan):
                by_kind[:, judged.period] += judged.weight * np.bincount(judged.kinds, judged.regret, len(_KINDS))
                totals += judged.weight * judged.regret, judged.weight * judged.cost
                decisions = _worst_of(decisions, judged, first, worst)
            moments = Moments.of(totals).merged(moments)
    assert moments is not None
    total, mean_cost = moments.mean.tolist()
    half_width = _half_width(driver, plan, moments, player.traits.assumed_mistake(problem, plan, mean_cost))
    waited, ordered, wrong = by_kind / episodes
    approximate = solve(problem).why_not_exact is not None
    return Explanation(
        waited,
        ordered,
        wrong,
        total,
        half_width,
        tuple(decisions),
        episodes,
        approximate,
        problem.long_run,
        has_target(problem),
    )


def _tried_plan(run: Run, schedule: Schedule) -> RunPlan:
    """Returns the plan of an episode. In the long run, its warm-up is first tested on as many runs as an estimate
    has."""
    run.warm_up()
    while run.problem.long_run and run.plan.settled and (done := run.totals.count) < run.rule.fewest:
        run.add(run.play(schedule.episodes(done, run.rule.fewest - done, run.plan.periods)))
        if longer := run.longer_plan():
            run.start(longer)
    return run.plan


class _Judged(NamedTuple):
    """One period's decisions in a batch, and the `weight` with which the period counts."""

    period: int
    weight: float
    obs: Batch
    orders: Floats
    best: Floats
    regret: Floats
    cost: Floats

    @property
    def kinds(self) -> Ints:
        """The kind of each mistake, as an index into `_KINDS`."""
        ordered, should_order = (some.reshape(len(some), -1).any(axis=1) for some in (self.orders, self.best))
        return np.where(should_order, np.where(ordered, 2, 1), 0)


def _judge(problem: Problem, episodes: Episodes, decide: Decide, plan: RunPlan) -> Iterator[_Judged]:
    from policies.dp import solve

    batch = EpisodeBatch(problem, episodes)
    for weight in plan.weights:
        obs = batch.observe()
        played = batch.play(decide(batch), expected=False)
        if weight:
            best, regret = solve(problem).regrets(played.period, played.before, played.moved.order)
            yield _Judged(played.period, weight, obs, played.moved.order, best, regret, played.paid)


def _worst_of(decisions: list[Decision], judged: _Judged, first: int, most: int) -> list[Decision]:
    """Returns the `most` worst among `decisions` and those `judged`, whose episodes are numbered from `first`."""
    regret = judged.regret
    if not most or regret.max() <= (decisions[-1].regret if len(decisions) == most else 0.0):
        return decisions
    known = {decision.regret for decision in decisions if decision.period == judged.period}
    _, distinct = np.unique(regret, return_index=True)  # all episodes start in one state
    new = [
        Decision(
            first + i,
            judged.period,
            unbatch(judged.obs, i),
            judged.orders[i].tolist(),
            judged.best[i].tolist(),
            float(regret[i]),
        )
        for i in distinct[::-1][:most].tolist()
        if regret[i] > 0 and regret[i] not in known
    ]
    return sorted(decisions + new, key=lambda decision: -decision.regret)[:most]


def _half_width(driver: Driver, plan: RunPlan, moments: Moments, mistake: float) -> float:
    """Returns the half-width of the mean regret, which allows for rare events as any estimate's does."""
    problem = driver.problem
    half_width = moments.half_width(0, CONFIDENCE, mistake)
    events = None if problem.process.certain else rare_events(problem, plan.weights)
    if not (events and events.matter(moments.count, CONFIDENCE, mistake, half_width)):
        return half_width
    periods = _judge(problem, events.episodes, driver.decider(events.episodes, moments.count), plan)
    regrets = sum(judged.weight * judged.regret for judged in periods)
    return moments.half_width(0, CONFIDENCE, mistake, events.tail(np.atleast_2d(regrets), sampled=False))
