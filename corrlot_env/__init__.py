"""Problems, demand processes and Gymnasium environments. Importing this package registers the environments."""

import gymnasium

from .catalogue import list_problems, load_problem
from .demand import ARMADemand, MMFEDemand, MVNDemand
from .files.problem_file import save_problem
from .problem import Problem

__all__ = [
    "ARMADemand",
    "MMFEDemand",
    "MVNDemand",
    "Problem",
    "list_problems",
    "load_problem",
    "save_problem",
]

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
