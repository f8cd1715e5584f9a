"""Runs policies on the same episodes until each one's interval is tight."""

import contextlib
import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

import policies
from corrlot_env import Problem
from corrlot_env.checks import Floats
from corrlot_env.demand.process import COMPILED_FROM
from corrlot_env.episodes import Episodes
from corrlot_env.problem import dynamics_of
from policies.changes import Changes
from policies.playing.driver import Driver, PolicyError, is_built_in
from policies.protocol import PolicyLike

from ..progress import Progress, working_time
from ..workers import cores
from .audit import Audit
from .blocks import Blocks
from .diagnostics import FAILED_WHEN_RARE, FORESIGHT, NO_TIME_FOR_RARE, NO_TIME_TO_SETTLE, UNSETTLED
from .pace import Pace
from .players import Players
from .rare_events import rare_events
from .schedule import RunPlan, schedule_for
from .scores import PARTS, Row, score
from .service import service_of
from .settings import Settings
from .statistics import Estimate, Moments, Tail

if TYPE_CHECKING:
    from policies.dp import Control

_WARM_UP_SHARE = 0.4  # of a time limit
_QUICK = 1.0  # seconds for a batch
_FEWEST_FOR_AN_INTERVAL = 2  # episodes, whatever the time limit
_BEYOND_CHANCE = 1 - 1e-6
_LOOSE_ERROR = 0.01  # the fewest episodes usually reach this with no table
_LONGEST_SHARED = 100  # periods; at 365 a second thread adds up to 110 MB, and saves about a fifth of the time


def may_share_cores(problem: Problem) -> bool:
    """Whether CorrLot's own work on the problem may run on several threads, each with its own working arrays."""
    return problem.process.reentrant and (problem.long_run or problem.horizon <= _LONGEST_SHARED)


def assumed_mistake(policy: PolicyLike, problem: Problem, plan: RunPlan, mean_cost: float) -> float:
    """The size of the rare mistake that an interval allows for, even though none was seen."""
    if problem.process.certain and not dynamics_of(problem).has_events and is_built_in(policy):
        return 0.0  # neither demand nor a built-in policy holds any chance
    return abs(mean_cost) * plan.mistake


def has_no_regret(policy: PolicyLike, problem: Problem) -> bool:
    """Whether it is the problem's own optimal table."""
    return type(policy) is policies.SDP and policy.problem == problem


def _one_wrong_order(moments: Moments, plan: RunPlan, cost_names: tuple[str, ...]) -> float:
    """The mistake that even a plain interval allows for, once the control variate has left only the regret.

    A good policy's regret is rare, so a few dozen episodes often show none of it, and Student's interval is then all
    but 0. A wrong decision costs about as much as an order, a period, or the luck of one episode.
    """
    a_period = abs(moments.mean[Row.PLAIN]) / np.count_nonzero(plan.weights)
    an_order = 0.0
    if "ordering_cost" in cost_names and moments.mean[Row.ORDERS]:
        ordering = moments.mean[PARTS][cost_names.index("ordering_cost")]
        an_order = abs(ordering) / moments.mean[Row.ORDERS] * plan.weights.max()
    return float(max(a_period, an_order, moments.worst(Row.PAID)))


class Simulation:
    """Each policy stops when its own interval is tight, so its result does not depend on the others.

    The batches have the same sizes in every run, which makes results repeat to the last digit.
    """

    def __init__(
        self,
        policies: Mapping[str, PolicyLike],
        problem: Problem,
        settings: Settings,
        groups: Mapping[str, str] | None = None,
        keep_costs: bool = False,
        jobs: int = 1,
    ) -> None:
        """Policies of the same one of `groups` are not compared with each other."""
        self._groups = groups or {}
        self._jobs = jobs
        self.out_of_time = False
        self._kept = {name: list[Floats]() for name in policies if keep_costs}
        self.problem = problem
        self.settings = settings
        self.drivers = {name: Driver(name, policy, problem, settings.seed) for name, policy in policies.items()}
        self._schedule = schedule_for(problem, settings)
        self._plans: dict[str, RunPlan] = {}
        self.moments: dict[str, Moments] = {}
        self._paired: dict[tuple[str, str], Moments] = {}
        self._tails: dict[str, Tail] = {}
        self._failures: dict[str, str] = {}
        self.blocks: dict[str, Blocks] = {}
        self._audits = {
            name: Audit(driver, settings.seed) for name, driver in self.drivers.items() if not is_built_in(driver.owner)
        }
        self._changes = {name: Changes() for name in self._audits}
        self._stock_outs = {name: np.zeros(problem.horizon) for name in policies}
        self._latest_stock_outs: dict[str, Floats] = {}
        self._rows = [Row.PLAIN]
        self._realised = settings.estimator == "realised" or (
            settings.estimator != "expected" and not dynamics_of(problem).cheap_expectation
        )
        if settings.estimator == "control":
            self._rows = [Row.CONTROL]
        elif settings.estimator == "auto" and not problem.process.certain:
            few = settings.episodes or settings.time_limit or not settings.guarded
            self._rows += [Row.CONTROL] if few or settings.rel_error < _LOOSE_ERROR else []

    def run(self, bar: Progress, advise: bool = False) -> None:
        """With `advise`, it says early on if it will take long."""
        with contextlib.closing(Players(self._jobs, self.settings.seed)) as self._players:
            for name in self._audits if self._jobs > 1 else ():
                self._players.send(self.drivers[name])
            self._controls = {name: self._control(name) for name in self.drivers}
            self._pace = Pace(self.settings.time_limit, advise)
            self._run(bar)

    def _run(self, bar: Progress) -> None:
        share = (self.settings.time_limit or math.inf) * _WARM_UP_SHARE / len(self.drivers)
        self._plans = {name: self._schedule.plan(driver, share) for name, driver in self.drivers.items()}
        while longer := self._attempt(bar):
            self._plans |= longer
            self.moments = {}
            self._paired = {}
            self._kept = {name: [] for name in self._kept}
            self._tails = {}
            self._failures = {}
            self.blocks = {}
            self._changes = {name: Changes() for name in self._audits}
            bar.forget_pace()
        for audit in self._audits.values():
            audit.conclude()

    def _attempt(self, bar: Progress) -> dict[str, RunPlan]:
        """Plays until all intervals are tight, or some run plans prove too short. Returns their replacements."""
        settings = self.settings
        names = list(self.drivers)
        plans = self._plans
        self._seconds = seconds = dict.fromkeys(names, _QUICK)
        done = 0
        limit = settings.episodes or settings.max_episodes
        active = names
        while active and done < limit:
            affordable = max(self._pace.affordable(active), _FEWEST_FOR_AN_INTERVAL - done)
            if affordable <= 0:
                self.out_of_time = True
                for name in active:
                    self._try_rare_events(name)
                break
            size = int(min(self._schedule.batch_size(done), limit - done, affordable))
            episodes = self._schedule.episodes(done, size, max(len(plans[name].weights) for name in active))
            # Slow policies count for most, so that the time left is about right.
            goal = float(np.average([self._goal(name) for name in active], weights=[seconds[n] for n in active]))
            scores: dict[str, Floats] = {}

            def tick(name: str, played: int, done: int = done, goal: float = goal) -> None:
                bar.show("episodes", done + played, goal, name)

            for name, found in self._play_all(active, episodes, done, tick):
                scores[name] = found
                self._stock_outs[name] += self._latest_stock_outs[name]
                self.moments[name] = Moments.of(found).merged(self.moments.get(name))
                earlier = self.blocks.get(name, Blocks(0, np.zeros((1, 0))))
                self.blocks[name] = earlier.extended(found[self._rows])
                if self._kept:
                    self._kept[name].append(found[Row.PAID].copy())
            if longer := {name: plan for name in active if (plan := self._longer(name))}:
                return longer
            for a, b in itertools.combinations(active, 2):
                if self._groups.get(a, a) != self._groups.get(b, b):
                    self._paired[a, b] = Moments.of(scores[a] - scores[b]).merged(self._paired.get((a, b)))
            done += len(episodes)
            active = [name for name in active if plans[name].settled]
            if done >= (limit if settings.episodes else min(self._schedule.fewest, limit)):
                for name in active:
                    self._try_rare_events(name)
            if settings.episodes is None and done >= self._schedule.fewest:
                active = [name for name in active if not self.estimate(name).converged]
                if len(active) < len(scores):
                    bar.forget_pace()
            self._pace.advise({name: self._goal(name) - done for name in active})
        return {}

    def _try_rare_events(self, name: str) -> None:
        """Plays the demand's rare events once, if those that the sample may have missed could matter."""
        if self.problem.process.certain or not self.settings.guarded or name in self._tails or name in self._failures:
            return
        events = rare_events(self.problem, self._plans[name].weights)
        count = self.moments[name].count
        if not events.matter(count, self.settings.confidence, self.mistake(name), self.estimate(name).half_width):
            return
        if not self._pace.can_spare(name, len(events.episodes)):
            self._failures[name] = NO_TIME_FOR_RARE
            return
        try:
            scores = self._play(name, events.episodes, count, lambda _: None)
        except PolicyError as error:
            self._failures[name] = FAILED_WHEN_RARE.format(str(error).replace("\n", "; "))
            return
        self._tails[name] = events.tail(scores, sampled=self.settings.estimator != "realised")

    def _longer(self, name: str) -> RunPlan | None:
        return self._schedule.longer(self._plans[name], self.moments[name], self._tightest(self.moments[name]))

    def _control(self, name: str) -> "Control | None":
        if Row.CONTROL not in self._rows:
            return None
        policy = self.drivers[name].policy
        known = is_built_in(policy) and policy.problem == self.problem
        if known and (own := policy.own_control()):
            return own  # type: ignore[no-any-return]
        from policies.dp import solve

        targets = policy.targets() if known else None
        return solve(self.problem).control_for(targets) if targets else solve(self.problem).control()

    def _play_all(
        self, names: list[str], episodes: Episodes, first: int, tick: Callable[[str, int], None]
    ) -> Iterator[tuple[str, Floats]]:
        """Built-in policies share the cores, if their last batch was quick enough for Ctrl-C to wait for."""
        worthwhile = len(episodes) >= COMPILED_FROM and may_share_cores(self.problem)
        quick = {
            id(self.drivers[n].policy): n
            for n in names
            if is_built_in(self.drivers[n].policy) and self._seconds[n] < _QUICK
        }
        shared = list(quick.values()) if worthwhile and len(quick) > 1 else []
        with ThreadPoolExecutor(min(cores(), 4)) as pool:
            slowest_first = sorted(shared, key=self._seconds.__getitem__, reverse=True)
            started = {name: pool.submit(self._play, name, episodes, first, lambda _: None) for name in slowest_first}
            for name in names:
                tick(name, 0)
                yield (
                    name,
                    started[name].result()
                    if name in started
                    else self._play(name, episodes, first, partial(tick, name)),
                )

    def _play(self, name: str, episodes: Episodes, first: int, tick: Callable[[int], None]) -> Floats:
        stock_outs = np.zeros(self.problem.horizon)
        began = working_time()
        plan = self._plans[name]
        own = Episodes(episodes.demand, episodes.draws[: len(plan.weights)])
        audit = self._audits.get(name)
        with contextlib.ExitStack() as watchers:
            if audit:
                watchers.enter_context(audit.watching(own))
                watchers.enter_context(self._changes[name].counting())
            driver = self.drivers[name]
            shared = self._jobs > 1 and first > 0 and (audit or self._seconds[name] >= _QUICK)
            decide = self._players.decider(driver, own, first, tick) if shared else driver.decider(own, first, tick)
            decide = audit.recording(decide) if audit else decide
            scores = score(
                self.problem, own, decide, self._realised, self._controls[name], plan.weights, plan.early, stock_outs
            )
        self._latest_stock_outs[name] = stock_outs
        self._seconds[name] = max(working_time() - began, 1e-9)
        self._pace.record(name, len(episodes), self._seconds[name])
        return scores

    def seconds_a_period(self, name: str) -> float:
        """What one episode's period took, in the policy's last batch."""
        return self._pace.an_episode(name) / len(self._plans[name].weights)

    def _goal(self, name: str) -> float:
        """A guess at how many episodes the policy will take."""
        settings = self.settings
        if settings.episodes:
            return settings.episodes
        share = self._plans[name].mistake * settings.guarded
        if not settings.guarded and name in self.moments:
            share = self.mistake(name) / (abs(self.moments[name].mean[Row.PLAIN]) or math.inf)
        goal = max(self._schedule.fewest, -math.log1p(-settings.confidence) * share / settings.rel_error)
        if moments := self.moments.get(name):
            row = self._tightest(moments)
            if moments.count >= 16 and moments.mean[row]:
                width = moments.half_width(row, settings.confidence, 0.0) / abs(moments.mean[row])
                goal = max(goal, moments.count * (width / settings.rel_error) ** 2)
        return min(goal, settings.max_episodes)

    def estimate(self, name: str) -> Estimate:
        moments = self.moments[name]
        tail = self._tails.get(name)
        row = self._tightest(moments, tail)
        half_width = self._half_width(moments, row, self.mistake(name), tail)
        half_width = half_width if self._plans[name].settled else math.inf
        tight = half_width <= self.settings.rel_error * abs(moments.mean[row])
        tight &= not (self.out_of_time and moments.count < self._schedule.fewest)
        service = service_of(self.problem, moments, self._stock_outs[name], self.settings.confidence)
        notes = [service.miss, self.drivers[name].note, *(self._changes[name].notes() if name in self._changes else ())]
        note = ". Also, ".join(filter(None, notes))
        return replace(
            self._summary(moments, row, half_width, tight, service.fill_rate.value),
            note=note,
            fill_rate_half_width=service.fill_rate.half_width,
            service_level=service.service_level.value,
            service_level_half_width=service.service_level.half_width,
            meets_target=not service.miss,
        )

    def _half_width(self, moments: Moments, row: Row, mistake: float, tail: Tail | None) -> float:
        if self.settings.guarded or mistake:
            return moments.half_width(row, self.settings.confidence, mistake, tail)
        return moments.plain_half_width(row, self.settings.confidence)

    def missed(self, name: str) -> float:
        """How far rare events that the sample has not shown may move the estimate."""
        moments = self.moments[name]
        tail = self._tails.get(name)
        return tail.missed(moments, self._tightest(moments, tail), self.settings.confidence) if tail else 0.0

    def costs(self, name: str) -> Floats | None:
        return np.concatenate(self._kept[name]) if self._kept else None

    def finding(self, name: str) -> str | None:
        """Why the estimate may not be the policy's cost. Only realised costs count the gain from foresight."""
        moments = self.moments[name]
        if not self._plans[name].settled:
            return UNSETTLED if self._plans[name].had_time else NO_TIME_TO_SETTLE
        if found := self._failures.get(name) or (name in self._audits and self._audits[name].finding):
            return found
        holding = dynamics_of(self.problem).holding_rates()
        if holding is None:
            return None
        # Stock may be left over so seldom that the sample shows none. When it is, there is about an sd of it.
        sds = np.sqrt(np.diag(self.problem.process.conditional_covariance(0)))
        unseen = float(np.mean(holding * sds) * self._plans[name].weights.sum()) + 1e-6 * abs(moments.mean[Row.PLAIN])
        probability = moments.half_width(Row.SAVED, _BEYOND_CHANCE, unseen, self._tails.get(name))
        return FORESIGHT if moments.mean[Row.SAVED] > probability else None

    def has_pair(self, a: str, b: str) -> bool:
        return a == b or (a, b) in self._paired or (b, a) in self._paired

    def difference(self, a: str, b: str) -> Estimate:
        """The paired estimate of `a - b`, on the episodes that both played."""
        first = self.estimate(a)
        second = self.estimate(b)
        if a == b:
            return Estimate(0.0, 0.0, first.episodes, True, first.confidence, first.estimator, 0.0, 0.0, 0.0, 0.0, 0.0)
        moments = self._paired[a, b] if (a, b) in self._paired else self._paired[b, a].negated()
        settled = self._plans[a].settled and self._plans[b].settled
        mistake = max(self.mistake(a), self.mistake(b)) if settled else math.inf
        tail = self._tail_of_difference(a, b)
        row = self._tightest(moments, tail)
        half_width = self._half_width(moments, row, mistake, tail)
        converged = first.converged and second.converged
        return self._summary(moments, row, half_width, converged, first.fill_rate - second.fill_rate)

    def _tail_of_difference(self, a: str, b: str) -> Tail | None:
        """A policy to which the rare events could not matter is taken to score its mean on them."""
        tails = [self._tails[name] for name in (a, b) if name in self._tails]
        if not tails:
            return None
        first, second = (
            self._tails[name].scores if name in self._tails else self.moments[name].mean[:, None] for name in (a, b)
        )
        if len(tails) == 1 or len(self._plans[a].weights) == len(self._plans[b].weights):
            return replace(tails[0], scores=first - second)
        # Long runs of different lengths have different events, so these cannot offset each other.
        scores = np.hstack([first - self.moments[b].mean[:, None], self.moments[a].mean[:, None] - second])
        return Tail(scores, np.concatenate([tail.probabilities for tail in tails]))

    def _tightest(self, moments: Moments, tail: Tail | None = None) -> Row:
        if tail:
            return min(self._rows, key=lambda row: moments.half_width(row, self.settings.confidence, 0.0, tail))
        return min(self._rows, key=moments.variance)

    def mistake(self, name: str) -> float:
        """The size of the unseen mistake that the policy's interval allows for."""
        policy = self.drivers[name].policy
        plan = self._plans[name]
        moments = self.moments[name]
        guarded = assumed_mistake(policy, self.problem, plan, float(moments.mean[Row.PLAIN]))
        if self.settings.guarded:
            return guarded
        if Row.CONTROL not in self._rows or has_no_regret(policy, self.problem):
            return 0.0
        return min(_one_wrong_order(moments, plan, dynamics_of(self.problem).cost_names), guarded)

    def _summary(self, moments: Moments, row: Row, half_width: float, converged: bool, fill_rate: float) -> Estimate:
        names = dynamics_of(self.problem).cost_names
        # Each part gets the share of the control's correction that its own noise accounts for.
        varying = np.array([name != "ordering_cost" or len(names) == 1 for name in names])
        shares = varying / varying.sum()
        if moments.products[Row.PLAIN, Row.PLAIN] > 0:
            shares = moments.products[Row.PLAIN, PARTS] / moments.products[Row.PLAIN, Row.PLAIN]
        means = moments.mean[PARTS] + shares * (moments.mean[row] - moments.mean[Row.PLAIN])
        parts = dict(zip(names, means.tolist()))
        plain = "realised" if self._realised else "expected"
        return Estimate(
            mean=float(moments.mean[row]),
            half_width=half_width,
            episodes=moments.count,
            converged=bool(converged),
            confidence=self.settings.confidence,
            estimator="control" if row == Row.CONTROL else plain,
            ordering_cost=parts.get("ordering_cost", math.nan),
            holding_cost=parts.get("holding_cost", math.nan),
            penalty_cost=parts.get("penalty_cost", math.nan),
            orders=float(moments.mean[Row.ORDERS]),
            fill_rate=float(fill_rate),
            parts=parts,
            interval_kind=self.settings.interval,
        )
