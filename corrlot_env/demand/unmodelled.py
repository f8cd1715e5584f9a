"""Demand of which only the length is known: what is left of a problem for those who may not see its data."""

from typing import Any, NoReturn

import numpy as np

from .. import checks
from ..checks import Floats
from .base import Demand
from .process import Batch, Covariance, Process


class Unmodelled(Process, Demand):  # type: ignore[misc]
    """A demand whose mean and variance are 1, so that no scale or space that is made from them can reveal anything."""

    shocks = 1
    reason = "recorded demand has no model to forecast with or to tune on"

    def __init__(self, horizon: int, whole: bool) -> None:
        vars(self).update(horizon=horizon, whole=whole, mean=checks.frozen(np.ones(horizon)))

    def opening(self, count: int, width: int | None = None) -> Floats:
        return np.zeros((count, 0))

    def outlook(self, period: int, state: Floats) -> dict[str, Floats]:
        return {"forecast": np.zeros((len(state), self.horizon))}

    def columns(self, period: int, state: Floats, width: int) -> Floats:
        return np.zeros((width, 1))

    def state_of(self, obs: Batch) -> Floats:
        return self.opening(len(obs["forecast"]))

    def covariance(self, period: int, size: int) -> Covariance:
        return Covariance(np.eye(size), False)

    def _refuse(self, *given: Any) -> NoReturn:
        raise ValueError(self.reason)

    step = observe = expected_excess = total_quantile = fan = margin = to_dict = _refuse  # type: ignore[assignment]

    def without_end(self, window: int) -> NoReturn:
        raise ValueError("long_run needs demand that goes on for ever, and recorded series end")

    def identity(self) -> dict[str, Any]:
        return {"kind": "unmodelled", "horizon": self.horizon, "whole": self.whole}

    def describe(self) -> str:
        return "no model"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Unmodelled) and self.identity() == other.identity()

    def __hash__(self) -> int:
        return hash(self.horizon)
