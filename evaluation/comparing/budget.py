"""Keeps a simulation within its limits of time and of calls, and says early if it will take much of either."""

import logging
import math
from dataclasses import dataclass

from corrlot_env import Problem

from ..progress import duration, working_time
from ..scoring.rare_events import rare_events
from ..scoring.scorer import RunPlan
from ..settings import Settings
from .warm_up import PILOT_RUNS, fewest_calls, first_age, pilot_calls, plan_at

_LONG = 60.0  # seconds
_TELLING = 0.3  # seconds for a batch, below which its time says little
_ADVICE = (
    "corrlot: this will take about %s. To shorten it, give --time-limit SECONDS, a larger --rel-error, or for a slow "
    "policy --interval plain and --jobs N; in Python, time_limit=, rel_error=, interval= and jobs="
)
_WORTH_SAYING = 1.05  # times the calls that the episodes imply
_LIMIT_THEM = "To limit that, give --max-calls N (max_calls= in Python)"


@dataclass
class Speed:
    """How many seconds one policy took for its last batch, and for each episode of it.

    Attributes:
        steady: whether it will last. In small batches, a policy that takes batches seems far slower than it is.
    """

    a_batch: float = 1.0
    an_episode: float = math.inf
    steady: bool = False

    def record(self, episodes: int, seconds: float) -> None:
        each = seconds / episodes
        self.steady |= seconds > _TELLING and (each > 0.75 * self.an_episode or episodes >= 2048)
        self.a_batch = seconds
        self.an_episode = each


class Pace:
    """Keeps the time limit. Its clock starts with the first episode, and stands still while kernels compile."""

    def __init__(self, time_limit: float | None, advise: bool) -> None:
        self._limit = time_limit
        self._advise = advise
        self._began = working_time()

    @property
    def left(self) -> float:
        return math.inf if self._limit is None else self._limit - (working_time() - self._began)

    def affordable(self, an_episode: float) -> float:
        """Returns how many episodes fit in the time left, if each takes `an_episode` seconds."""
        return math.inf if self._limit is None else max(round(self.left / an_episode), 0)

    @property
    def spare(self) -> float:
        """The seconds that can still be spent while the run stays within about its limit."""
        return math.inf if self._limit is None else max(self.left, 0.0) + self._limit / 4

    def advise(self, seconds_left: float) -> None:
        """Says once how to shorten the run, as soon as it is clear that the run is long."""
        if self._advise and self._limit is None and seconds_left > _LONG:
            self._advise = False
            logging.getLogger("corrlot").warning(_ADVICE, duration(seconds_left))


def refuse_too_few_calls(problem: Problem, settings: Settings) -> None:
    if settings.max_calls is None:
        return
    fewest = fewest_calls(first_age(problem)) if problem.long_run else problem.horizon
    needs = "finding a warm-up and playing two long runs take" if problem.long_run else "one episode takes"
    if settings.max_calls < fewest:
        raise ValueError(f"max_calls={settings.max_calls:,} is too few: {needs} {fewest:,} calls")


def announce_calls(name: str, problem: Problem, settings: Settings, audited: bool) -> None:
    """Says so, if a fixed number of episodes will call the policy more often than the user would expect."""
    episodes = settings.episodes
    if episodes is None or settings.max_calls:
        return
    implied = episodes * problem.horizon
    plan = plan_at(first_age(problem)) if problem.long_run else RunPlan(problem.horizon)
    has_rare_events = settings.guarded and not problem.process.certain
    rare = len(rare_events(problem, plan.weights).episodes) if has_rare_events else 0
    if problem.long_run:
        calls = episodes * plan.periods + pilot_calls(first_age(problem), PILOT_RUNS)
        amount = f"at least {calls:,} times, since each episode is a run of {plan.periods:,} periods with a warm-up"
    else:
        calls = (episodes + rare + audited) * plan.periods
        amount = f"up to {calls:,} times, since it may play {rare + audited} more episodes as checks"
    if calls > _WORTH_SAYING * implied:
        logging.getLogger("corrlot").warning("corrlot: this run will call policy %r %s. %s", name, amount, _LIMIT_THEM)


def announce_calls_of_a_study(settings: Settings) -> None:
    """Says once, for all the problems of a study, that a policy may play extra episodes."""
    logging.getLogger("corrlot").warning(
        "corrlot: on each problem, your policies play the %s episodes and may play a few hundred more as checks. %s",
        f"{settings.episodes:,}",
        _LIMIT_THEM,
    )
