"""Problems, demand processes and Gymnasium environments. Importing this package registers the environments."""

import importlib
from typing import TYPE_CHECKING, Any

import gymnasium

from .catalogue import list_problems, load_problem
from .catalogue.problem_file import save_problem
from .demand import ARMADemand, CountDemand, Demand, MMFEDemand, MVNDemand, RecordedDemand
from .observations import Observation
from .problem import Problem
from .systems import DualSourcing, LotSizing, Perishable, System
from .tasks import TASKS

if TYPE_CHECKING:
    from .data.fitting.api import Fit, fit, fit_items  # noqa: F401
    from .data.recording import read_sales  # noqa: F401

__version__ = "0.4.0"
__all__ = [
    "TASKS",
    "ARMADemand",
    "CountDemand",
    "Demand",
    "DualSourcing",
    "LotSizing",
    "MMFEDemand",
    "MVNDemand",
    "Observation",
    "Perishable",
    "Problem",
    "RecordedDemand",
    "System",
    "list_problems",
    "load_problem",
    "save_problem",
]


def __getattr__(name: str) -> Any:
    """These need the extra `data`, so they are imported on first use."""
    homes = dict.fromkeys(("fit", "fit_items", "Fit"), "fitting.api") | {"read_sales": "recording"}
    if name not in homes:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.data.{homes[name]}"), name)


_FOR_ONE_PROBLEM = "rl.single:CorrLotRLEnv", "rl.vector:CorrLotRLVectorEnv"
# The environments check their own use, so Gymnasium's two checking wrappers would only cost time.
for _id, _single, _vector, _keywords in (
    ("CorrLot-v0", "envs.single:CorrLotEnv", "envs.vector:CorrLotVectorEnv", {}),
    ("CorrLotRL-v0", *_FOR_ONE_PROBLEM, {}),
    ("CorrLotRL-v1", "rl.general:GeneralEnv", "rl.general:GeneralVectorEnv", {}),
    *((task.id, *_FOR_ONE_PROBLEM, {"problem": task.problem_name, "task": task.id}) for task in TASKS),
):
    gymnasium.register(
        _id,
        entry_point=f"corrlot_env.{_single}",
        vector_entry_point=f"corrlot_env.{_vector}",
        kwargs=_keywords,
        disable_env_checker=True,
        order_enforce=False,
    )
# v1 does not supersede v0. Under one name, Gymnasium would warn that v0 is out of date, and make v1 the default.
gymnasium.registry["CorrLotRL-v1"].name = "CorrLotRL-v1"
