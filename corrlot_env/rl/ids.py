"""The learning environments, by id."""

from .. import checks
from ..problem import Problem
from .base import Encoding

DEFAULT_ID, GENERAL_ID = IDS = "CorrLotRL-v0", "CorrLotRL-v1"


def checked_id(env_id: str) -> str:
    return checks.choice("env_id", str(env_id).removeprefix("corrlot_env:"), IDS)


def encoding_for(env_id: str, problem: Problem, discrete_actions: int | None = None) -> Encoding:
    if checked_id(env_id) == DEFAULT_ID:
        return one_problem_encoding(problem, discrete_actions)
    from .general_encoding import GeneralEncoding

    return GeneralEncoding(problem, discrete_actions)


def one_problem_encoding(problem: Problem, discrete_actions: int | None) -> Encoding:
    """All are compiled, so they are imported only here."""
    if problem.information != "forecast":
        from .history_encoding import HistoryEncoding

        return HistoryEncoding(problem, discrete_actions)
    if problem.system is not None:
        from .system_encoding import SystemEncoding

        return SystemEncoding(problem, discrete_actions)
    from .encoding import OwnEncoding

    return OwnEncoding(problem, discrete_actions)


def id_of(observation_space: object) -> str:
    """Of the environment that an agent with this space was trained in, as far as the space's size tells."""
    from .general_kernels import WIDTH

    return GENERAL_ID if getattr(observation_space, "shape", None) == (WIDTH,) else DEFAULT_ID
