"""Measuring policies: simulation with confidence intervals, bounds, studies and the command line."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .api import compare, evaluate
    from .backtesting import Backtest, backtest  # noqa: F401
    from .bounds.yardstick import lower_bound
    from .comparison import Comparison
    from .conformance import check_policy
    from .expert import ExpertData, expert_data
    from .explanation import Explanation, explain
    from .plots import plot_comparison, plot_decisions, plot_episode, plot_fit
    from .rollout import PolicyError
    from .statistics import Estimate
    from .study.results import Study
    from .study.runner import run_study

# `backtest` and `Backtest` need the extra `data`, so `import *` leaves them out.
__all__ = [
    "Comparison",
    "Estimate",
    "ExpertData",
    "Explanation",
    "PolicyError",
    "Study",
    "check_policy",
    "compare",
    "evaluate",
    "expert_data",
    "explain",
    "lower_bound",
    "plot_comparison",
    "plot_decisions",
    "plot_episode",
    "plot_fit",
    "run_study",
]

# Each is imported on first use, which keeps `corrlot --help` quick.
_MODULES = {
    "Backtest": "backtesting",
    "Comparison": "comparison",
    "Estimate": "statistics",
    "ExpertData": "expert",
    "Explanation": "explanation",
    "PolicyError": "rollout",
    "Study": "study.results",
    "backtest": "backtesting",
    "check_policy": "conformance",
    "compare": "api",
    "evaluate": "api",
    "expert_data": "expert",
    "explain": "explanation",
    "lower_bound": "bounds.yardstick",
    "plot_comparison": "plots",
    "plot_decisions": "plots",
    "plot_episode": "plots",
    "plot_fit": "plots",
    "run_study": "study.runner",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f".{_MODULES[name]}", __name__), name)


def __dir__() -> list[str]:
    return list(__all__)
