"""The learning environments, by id."""

from typing import cast

from .. import checks
from ..demand.process import MAX_COVARIATES, context_of
from ..problem import Problem
from ..systems import LotSizing
from ..tasks import TASK_IDS
from .base import Encoding, with_covariates

DEFAULT_ID, GENERAL_ID = IDS = "CorrLotRL-v0", "CorrLotRL-v1"
PLAIN_ID = "CorrLot-v0"  # it has no encoding


def checked_id(env_id: str) -> str:
    return checks.choice("env_id", str(env_id).removeprefix("corrlot_env:"), (*IDS, *TASK_IDS))


def encoding_for(
    env_id: str, problem: Problem, discrete_actions: int | None = None, covariates: int | None = None
) -> Encoding:
    """Returns an environment's encoding of a problem.

    It shows so many `covariates`. By default it shows all that the problem has.
    """
    count = context_of(problem.process).covariate_count if covariates is None else covariates
    if checked_id(env_id) in TASK_IDS:
        return _task_encoding(checked_id(env_id), problem, discrete_actions)
    if checked_id(env_id) == DEFAULT_ID:
        return cast(Encoding, with_covariates(_one_problem_encoding(problem, discrete_actions), count))
    from .general_encoding import GeneralEncoding

    return cast(Encoding, with_covariates(GeneralEncoding(problem, discrete_actions), count))


def _task_encoding(env_id: str, problem: Problem, discrete_actions: int | None) -> Encoding:
    """Returns the standard system's encoding. A minimum order is shown as the fixed cost that has the same order
    cycle."""
    from .standard_encoding import StandardEncoding

    task = TASK_IDS[env_id]
    if problem != task.problem:
        raise ValueError(f"{env_id} is always the problem {task.problem_name}; for another, use {DEFAULT_ID}")
    if isinstance(terms := problem.system, LotSizing):
        fixed_cost = terms.holding_cost * problem.process.mean.mean() * problem.dynamics.cycle_length**2 / 2
        problem = Problem(
            problem.demand, fixed_cost=fixed_cost, holding_cost=terms.holding_cost, penalty_cost=terms.penalty_cost
        )
    encoding = StandardEncoding(problem, discrete_actions)
    encoding.env_id = env_id
    return encoding


def _one_problem_encoding(problem: Problem, discrete_actions: int | None) -> Encoding:
    """Returns the encoding of CorrLotRL-v0. Each imports numba, so they are imported only here."""
    if problem.information != "forecast":
        from .history_encoding import HistoryEncoding

        return HistoryEncoding(problem, discrete_actions)
    if problem.system is not None:
        from .system_encoding import SystemEncoding

        return SystemEncoding(problem, discrete_actions)
    from .standard_encoding import StandardEncoding

    return StandardEncoding(problem, discrete_actions)


def id_of(observation_space: object, action_space: object = None) -> str:
    """Returns the id of the environment that an agent with these spaces was trained in, as far as their sizes tell."""
    from .general_kernels import WIDTH

    (width, *_) = getattr(observation_space, "shape", None) or (0,)
    has_covariates = getattr(action_space, "shape", None) == (3,) and WIDTH < width <= WIDTH + MAX_COVARIATES
    return GENERAL_ID if getattr(observation_space, "shape", None) == (WIDTH,) or has_covariates else DEFAULT_ID


def covariates_seen(env_id: str, problem: Problem, observation_space: object) -> int | None:
    """Returns how many covariates an agent with that space was trained with, or None if it cannot act on the
    problem."""
    beyond = sum(getattr(observation_space, "shape", None) or ()) - len(encoding_for(env_id, problem, None, 0).names)
    return beyond if beyond == 0 or (checked_id(env_id) == GENERAL_ID and 0 < beyond <= MAX_COVARIATES) else None
