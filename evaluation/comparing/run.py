"""One policy's run on one problem: it is played, its orders are scored, and a rule says when that is enough."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from corrlot_env import Problem
from corrlot_env.checks import Floats
from corrlot_env.episodes import Episodes
from policies.driver import PolicyError

from ..playing.orders import KeptOrders, from_array
from ..playing.player import Player, Tick
from ..progress import working_time
from ..scoring.scorer import RunPlan, Scorer
from ..scoring.scores import Row, Scores, score
from ..scoring.statistics import Estimate
from ..scoring.totals import ScoreTotals
from ..settings import Settings
from ..stopping_rule import StoppingRule
from .budget import Speed
from .diagnostics import FAILED_WHEN_RARE, FORESIGHT, NOT_SEEN_TO_SETTLE, RARE_NOT_PLAYED, UNSETTLED
from .warm_up import Pilot, longer_plan


class Keep(NamedTuple):
    """Says what a run keeps of each episode."""

    costs: bool = False
    orders: bool = False


class ScoredBatch(NamedTuple):
    """Some episodes' scores, and their orders if those are kept."""

    scores: Scores
    orders: Floats | None


class Run:
    """All that the evaluator holds for one policy.

    Attributes:
        totals: what it has scored since it last started.
        kept: the orders behind that, if it is to keep them.
        why_no_rare_events: why the demand's rare events were not played, though they could matter.
    """

    def __init__(self, player: Player, problem: Problem, settings: Settings, keep: Keep) -> None:
        self.name = player.name
        self.player = player
        self.problem = problem
        self.settings = settings
        self.scorer = Scorer(problem, settings, player.traits)
        self.rule = StoppingRule.of(problem, settings)
        self.speed = Speed()
        self._keep = keep
        self.start(RunPlan(problem.horizon))

    def start(self, plan: RunPlan) -> None:
        """Forgets all scores, so that the run starts again from the first episode."""
        self.totals = ScoreTotals(self.scorer, plan, self._keep.costs)
        self.kept = KeptOrders()
        self.why_no_rare_events: str | None = None
        self.player.start_again()

    @property
    def plan(self) -> RunPlan:
        return self.totals.plan

    # Playing and scoring

    def play(self, episodes: Episodes, tick: Tick = lambda done: None) -> ScoredBatch:
        """Plays and scores the next episodes, which may be longer than its plan needs. Several runs may do this at
        once."""
        try:
            return self._play(episodes, tick)
        except PolicyError as error:
            if (orders := self.player.finished) is not None:
                ended = self._own(episodes)[: orders.shape[1]]
                self.totals.add(self.scorer.score(ended, from_array(orders), self.plan))
            error.partial = replace(self.estimate(), converged=False) if self.totals.count else None
            raise

    def add(self, batch: ScoredBatch) -> None:
        self.totals.add(batch.scores)
        if batch.orders is not None:
            self.kept.add(batch.orders)

    def _play(self, episodes: Episodes, tick: Tick) -> ScoredBatch:
        began = working_time()
        episodes = self._own(episodes)
        with self.player.playing(episodes, self.totals.count, tick, self._keep.orders) as play:
            scores = self.scorer.score(episodes, play.orders, self.plan)
        self.speed.record(len(episodes), max(working_time() - began + play.seconds_saved, 1e-9))
        return ScoredBatch(scores, play.record if self._keep.orders else None)

    def _own(self, episodes: Episodes) -> Episodes:
        return Episodes(episodes.demand, episodes.draws[: self.plan.periods])

    def try_rare_events(self, spare_seconds: float, last_chance: bool = True) -> None:
        """Plays the demand's rare events once, if those that the sample may have missed could matter."""
        if self.why_no_rare_events or not self.totals.needs_rare_events():
            return
        episodes = self.totals.rare_events().episodes
        if len(episodes) > self.episodes_left or len(episodes) * self.speed.an_episode > spare_seconds:
            short_of = "calls" if len(episodes) > self.episodes_left else "time"
            self.why_no_rare_events = RARE_NOT_PLAYED.format(short_of) if last_chance else None
            return
        try:
            scores, self.kept.rare_events = self._play(episodes, lambda done: None)
        except PolicyError as error:
            self.why_no_rare_events = FAILED_WHEN_RARE.format(str(error).replace("\n", "; "))
            return
        self.totals.add_rare_events(scores)

    # Stopping

    def warm_up(self, seconds: float = math.inf) -> None:
        """Finds the warm-up of a long run, in about so many `seconds` at most."""
        if self.problem.long_run:
            pilot = Pilot(self.problem, self.settings, self.name, self._pilot_costs)
            self.start(pilot.plan(seconds, self.player.calls_left))

    def _pilot_costs(self, runs: Episodes, weights: Floats) -> Floats:
        realised = not self.problem.dynamics.cheap_expectation
        with self.player.playing(runs, 0, lambda done: None) as play:
            return score(self.problem, runs, play.orders, weights, np.zeros(0), realised).rows[Row.PLAIN]

    def longer_plan(self) -> RunPlan | None:
        """Returns a plan with a longer warm-up, if the scores show that the present one is too short."""
        moments = self.totals.moments
        return longer_plan(self.plan, moments, self.totals.tightest(moments), self.settings.rel_error)

    @property
    def episodes_left(self) -> float:
        """The number of episodes that `max_calls` still allows."""
        return math.inf if self.settings.max_calls is None else self.player.calls_left // self.plan.periods

    @property
    def has_converged(self) -> bool:
        return self.rule.has_converged(self.totals.count, self.totals.mean(), self.totals.half_width())

    def goal(self) -> float:
        """Estimates how many episodes the run will take."""
        totals = self.totals
        mistake = self.plan.mistake * self.settings.guarded
        if not totals.count:
            return min(self.rule.goal(mistake), self.episodes_left)
        if not self.settings.guarded:
            mistake = totals.mistake() / (abs(totals.moments.mean[Row.PLAIN]) or math.inf)
        goal = self.rule.goal(mistake, totals.moments, totals.tightest(totals.moments))
        return min(goal, totals.count + self.episodes_left)

    # Its result

    def estimate(self) -> Estimate:
        estimate = self.totals.estimate()
        converged = self.has_converged
        notes = [estimate.note, *self.player.notes(), *self.totals.changes.notes()]
        wanted_more = estimate.episodes < self.rule.most and (self.settings.episodes or not converged)
        if wanted_more and not self.episodes_left:
            notes.append(f"it stopped after {estimate.episodes:,} episodes, at max_calls={self.settings.max_calls:,}")
        note = ". Also, ".join(filter(None, notes))
        knows_model = self.player.driver.knows_model
        return replace(estimate, converged=converged, note=note, calls=self.player.calls, knows_model=knows_model)

    def finding(self) -> str | None:
        """Returns why the estimate may not be the policy's cost, or None."""
        if self.plan.cut_short:
            limits = {"time": self.settings.time_limit, "calls": self.settings.max_calls}
            return NOT_SEEN_TO_SETTLE.format(" or ".join(name for name, limit in limits.items() if limit))
        if not self.plan.settled:
            return UNSETTLED
        return self.fault() or self.why_no_rare_events

    def fault(self) -> str | None:
        """Returns why the orders are not those of one policy that starts each episode afresh and cannot see ahead, or
        None."""
        return self.player.finding or (FORESIGHT if self.totals.shows_foresight() else None)
