"""Takes some runs through the same episodes, batch by batch, until each has played enough."""

import contextlib
import itertools
import math
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np

from corrlot_env import Problem
from corrlot_env.demand.process import COMPILED_FROM
from corrlot_env.episodes import Episodes

from ..playing.processes import Processes
from ..progress import Progress
from ..scoring.scorer import RunPlan
from ..scoring.statistics import Estimate, Moments
from ..stopping_rule import schedule_for
from ..workers import cores
from .budget import Pace, announce_calls, refuse_too_few_calls
from .run import Run, ScoredBatch

_WARM_UP_SHARE = 0.4  # of a time limit
_QUICK = 1.0  # seconds for a batch
_FEWEST_FOR_AN_INTERVAL = 2  # episodes, whatever the time limit
_LONGEST_SHARED = 100  # periods; at 365 a second thread adds up to 110 MB, and saves about a fifth of the time


def may_share_cores(problem: Problem) -> bool:
    """Returns whether CorrLot's own work on the problem may run on several threads, each with its own working
    arrays."""
    return problem.process.reentrant and (problem.long_run or problem.horizon <= _LONGEST_SHARED)


class Simulation:
    """Each run stops when its own interval is tight, so its result does not depend on the others.

    Args:
        groups: the runs, which share a problem and settings. Those of one group are not compared with each other.
        jobs: the processes that play a slow policy.
        advise: whether to say early on if it will take long, or call a policy more often than is implied.
    """

    def __init__(self, groups: list[list[Run]], jobs: int = 1, advise: bool = False) -> None:
        self.runs = [run for group in groups for run in group]
        self._problem = self.runs[0].problem
        self._settings = self.runs[0].settings
        self._rule = self.runs[0].rule
        self._rivals = [pair for a, b in itertools.combinations(groups, 2) for pair in itertools.product(a, b)]
        self._paired: dict[tuple[Run, Run], Moments] = {}
        self._schedule = schedule_for(self._problem, self._settings)
        self._processes = Processes(jobs, self._settings.seed) if jobs > 1 else None
        self._advise = advise
        refuse_too_few_calls(self._problem, self._settings)

    def run(self, bar: Progress) -> None:
        with contextlib.closing(self._processes) if self._processes else contextlib.nullcontext():
            for run in self.runs:
                self._prepare(run)
            pace = Pace(self._settings.time_limit, self._advise)
            for run in self.runs:
                run.warm_up((self._settings.time_limit or math.inf) * _WARM_UP_SHARE / len(self.runs))
            while not self._attempt(bar, pace):
                bar.forget_pace()
        for run in self.runs:
            run.player.conclude()

    def _prepare(self, run: Run) -> None:
        """Does the work that a time limit does not count."""
        player = run.player
        if player.is_users and self._advise and not player.driver.batched:
            announce_calls(run.name, self._problem, self._settings, player.is_audited)
        if player.is_users and self._processes:
            self._processes.send(player.driver)
        _ = run.scorer.control

    def _attempt(self, bar: Progress, pace: Pace) -> bool:
        """Plays until all runs have had enough. Returns False if a warm-up proves too short, so that all must start
        again."""
        active = self.runs
        done = 0
        while active:
            in_time = pace.affordable(sum(run.speed.an_episode for run in active))
            limits = max(in_time, _FEWEST_FOR_AN_INTERVAL - done), *(run.episodes_left for run in active)
            size = int(min(self._schedule.batch_size(done), self._rule.most - done, *limits))
            if not size:  # time has run out
                for run in active:
                    run.try_rare_events(pace.spare)
                break
            episodes = self._schedule.episodes(done, size, max(run.plan.periods for run in active))
            self._play_and_pair(active, episodes, bar)
            done += len(episodes)
            if self._starts_again({run: plan for run in active if (plan := run.longer_plan())}):
                return False
            going_on = [run for run in active if self._goes_on(run, pace)]
            if len(going_on) < len(active):
                bar.forget_pace()
            active = going_on
            pace.advise(sum(run.speed.an_episode * (run.goal() - done) for run in active if run.speed.steady))
        return True

    def _goes_on(self, run: Run, pace: Pace) -> bool:
        count = run.totals.count
        if not run.plan.settled:
            return False
        if self._rule.may_stop(count) or not run.episodes_left:
            run.try_rare_events(pace.spare)
        elif not self._settings.episodes and run.episodes_left <= 3 * count:  # while there are calls for them
            run.try_rare_events(pace.spare, last_chance=False)
        if self._rule.may_stop(count) and run.has_converged:
            return False
        return count < self._rule.most and run.episodes_left > 0

    def _starts_again(self, longer: dict[Run, RunPlan]) -> bool:
        """Starts again with the `longer` plans, if every run has the calls to come as far again. Returns whether any
        changed."""
        if not longer:
            return False
        plans = {run: longer.get(run, run.plan) for run in self.runs}
        if any(run.player.calls_left < run.totals.count * plan.periods for run, plan in plans.items()):
            for run in longer:
                run.totals.plan = replace(run.plan, settled=False, cut_short=True)
            return False
        for run, plan in plans.items():
            run.start(plan)
        self._paired = {}
        return True

    def _play_and_pair(self, runs: list[Run], episodes: Episodes, bar: Progress) -> None:
        scores = {}
        for run, batch in self._play(runs, episodes, bar):
            run.add(batch)
            scores[run] = batch.scores.rows
        for a, b in self._rivals:
            if a in scores and b in scores:
                self._paired[a, b] = Moments.of(scores[a] - scores[b]).merged(self._paired.get((a, b)))

    def _play(self, runs: list[Run], episodes: Episodes, bar: Progress) -> Iterator[tuple[Run, ScoredBatch]]:
        done = runs[0].totals.count
        # Slow policies count for most, so that the time left is about right.
        goal = float(np.average([run.goal() for run in runs], weights=[run.speed.a_batch for run in runs]))

        def tick(name: str, played: int) -> None:
            bar.show("episodes", done + played, goal, name)

        for run in runs:
            is_slow = run.player.is_users or run.speed.a_batch >= _QUICK
            run.player.processes = self._processes if is_slow else None
        with ThreadPoolExecutor(min(cores(), 4)) as pool:
            started = {run: pool.submit(run.play, episodes) for run in self._on_threads(runs, episodes)}
            for run in runs:
                tick(run.name, 0)
                yield run, started[run].result() if run in started else run.play(episodes, partial(tick, run.name))

    def _on_threads(self, runs: list[Run], episodes: Episodes) -> list[Run]:
        """Returns the runs that share the cores, slowest first. They are built-in, and quick enough for Ctrl-C to be
        felt."""
        quick = [run for run in runs if run.player.traits.built_in and run.speed.a_batch < _QUICK]
        distinct = {id(run.player.driver.policy): run for run in quick}
        if len(distinct) < 2 or len(episodes) < COMPILED_FROM or not may_share_cores(self._problem):
            return []
        return sorted(distinct.values(), key=lambda run: run.speed.a_batch, reverse=True)

    def difference(self, a: Run, b: Run) -> Estimate | None:
        """Returns the cost of `a` less that of `b`, on the episodes that both played. None if there are none yet."""
        if (a, b) not in self._paired and (b, a) not in self._paired:
            return None
        paired = self._paired[a, b] if (a, b) in self._paired else self._paired[b, a].negated()
        return replace(a.totals.less(b.totals, paired), converged=a.has_converged and b.has_converged)
