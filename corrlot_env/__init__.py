"""Problems, demand processes and Gymnasium environments. Importing this package registers the environments."""

from typing import TYPE_CHECKING, Any

import gymnasium

from .catalogue import list_problems, load_problem
from .catalogue.problem_file import save_problem
from .demand import ARMADemand, CountDemand, Demand, MMFEDemand, MVNDemand
from .dynamics import Observation
from .problem import Problem

if TYPE_CHECKING:
    from .data.fitting.api import Fit, fit, fit_items  # noqa: F401

__version__ = "0.2.0"
__all__ = [
    "ARMADemand",
    "CountDemand",
    "Demand",
    "MMFEDemand",
    "MVNDemand",
    "Observation",
    "Problem",
    "list_problems",
    "load_problem",
    "save_problem",
]


def __getattr__(name: str) -> Any:
    """`fit`, `fit_items` and `Fit` need the extra `data`, so they are imported on first use."""
    if name not in ("fit", "fit_items", "Fit"):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from .data.fitting import api

    return getattr(api, name)


# The environments check their own use, so Gymnasium's two checking wrappers would only cost time.
gymnasium.register(
    "CorrLot-v0",
    entry_point="corrlot_env.envs.single:CorrLotEnv",
    vector_entry_point="corrlot_env.envs.vector:CorrLotVectorEnv",
    disable_env_checker=True,
    order_enforce=False,
)
gymnasium.register(
    "CorrLotRL-v0",
    entry_point="corrlot_env.rl.single:CorrLotRLEnv",
    vector_entry_point="corrlot_env.rl.vector:CorrLotRLVectorEnv",
    disable_env_checker=True,
    order_enforce=False,
)
