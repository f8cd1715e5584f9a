"""How often a policy will be called, said before it is."""

import logging

from corrlot_env import Problem

from ..scoring.plan import RunPlan
from ..scoring.rare_events import MOST_RARE_EVENTS, rare_events
from ..settings import Settings
from .warm_up import PILOT_RUNS, fewest_calls, first_age, pilot_calls, plan_at

_WORTH_SAYING = 1.05  # times the calls that the episodes imply
_LIMIT_THEM = "To limit that, give --max-calls N (max_calls= in Python)"


def refuse_too_few_calls(problem: Problem, settings: Settings) -> None:
    if settings.max_calls is None:
        return
    fewest = fewest_calls(first_age(problem)) if problem.long_run else problem.horizon
    needs = "finding a warm-up and playing two long runs take" if problem.long_run else "one episode takes"
    if settings.max_calls < fewest:
        raise ValueError(f"max_calls={settings.max_calls:,} is too few: {needs} {fewest:,} calls")


def announce_calls(name: str, problem: Problem, settings: Settings, audited: bool) -> None:
    """If a fixed number of episodes will call the policy more often than that implies."""
    episodes = settings.episodes
    if episodes is None or settings.max_calls:
        return
    implied = episodes * problem.horizon
    plan = plan_at(first_age(problem)) if problem.long_run else RunPlan(problem.horizon)
    has_rare_events = settings.guarded and not problem.process.certain
    rare = len(rare_events(problem, plan.weights).episodes) if has_rare_events else 0
    if problem.long_run:
        calls = episodes * plan.periods + pilot_calls(first_age(problem), PILOT_RUNS)
        cause = (
            f"at least {calls:,} times, since each is a run of {plan.periods:,} periods, after trials of its warm-up"
        )
        cause += f", and {rare} more may be played for their rare events" * bool(rare)
    else:
        calls = (episodes + rare + audited) * plan.periods
        more = [f"{rare} more episodes for their rare events"] * bool(rare) + ["one again as a check"] * audited
        cause = f"up to {calls:,} times, since it may play {', and '.join(more)}"
    if calls > _WORTH_SAYING * implied:
        said = f"episodes={episodes:,} will call policy {name!r} not {implied:,} but {cause}"
        logging.getLogger("corrlot").warning("corrlot: %s. %s", said, _LIMIT_THEM)


def announce_calls_of_a_study(settings: Settings) -> None:
    """Once, for all its problems."""
    rare = f", up to {MOST_RARE_EVENTS} for their rare events," * settings.guarded
    logging.getLogger("corrlot").warning(
        "corrlot: on each problem, your policies may play more than the %s episodes: a few dozen as checks%s and in "
        "the long run trials of a warm-up. %s",
        f"{settings.episodes:,}",
        rare,
        _LIMIT_THEM,
    )
