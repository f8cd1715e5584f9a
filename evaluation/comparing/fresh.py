"""Plays a policy again, to tell whether it has beaten the reference or has only seen the episodes."""

from dataclasses import replace

from corrlot_env import Problem
from corrlot_env.episodes import Purpose, side_stream
from corrlot_env.problem import is_recorded
from policies.playing.driver import PolicyError
from policies.text.policy import asks_a_model

from ..progress import Progress
from ..scoring.statistics import Estimate, unknown_cost
from ..settings import CONFIDENCE, Settings
from .methods import Method, PolicyOrRuns
from .run import Keep
from .simulation import Simulation


def cost_on_fresh_episodes(
    policy: PolicyOrRuns, problem: Problem, settings: Settings, bar: Progress
) -> Estimate | None:
    """Returns None if there are no other episodes, or the policy's calls are counted or paid for.

    A policy that fails on other episodes gets a cost of NaN.
    """
    seed = int(side_stream(settings.seed, Purpose.FRESH).integers(2**62))
    settings = replace(settings, seed=seed, confidence=max(settings.confidence, CONFIDENCE))
    method = Method.of("replayed", policy, problem, settings, Keep())
    if is_recorded(problem) or settings.max_calls or any(asks_a_model(run.player.driver.owner) for run in method.runs):
        return None
    try:
        Simulation([method.runs]).run(bar)
    except PolicyError:
        return unknown_cost(settings.confidence)
    return method.estimate()
