"""Policies: objects with `act(obs)`."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .agents.policy import AgentPolicy
    from .base_stock import BaseStock
    from .capped_base_stock import CappedBaseStock
    from .dp.policies import SDP, ApproximateDP
    from .rs.receding import RecedingHorizon
    from .rs.static import StaticRS

__all__ = ["SDP", "AgentPolicy", "ApproximateDP", "BaseStock", "CappedBaseStock", "RecedingHorizon", "StaticRS"]

# Each is imported on first use, since most of them bring in numba.
_MODULES = {
    "AgentPolicy": "agents.policy",
    "ApproximateDP": "dp.policies",
    "BaseStock": "base_stock",
    "CappedBaseStock": "capped_base_stock",
    "RecedingHorizon": "rs.receding",
    "SDP": "dp.policies",
    "StaticRS": "rs.static",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f".{_MODULES[name]}", __name__), name)


def __dir__() -> list[str]:
    return list(__all__)
