"""What the built-in systems other than the standard one share."""

from abc import abstractmethod
from dataclasses import asdict
from typing import Any, ClassVar, Protocol, runtime_checkable

import numpy as np
from gymnasium import spaces

from ..checks import Floats
from ..demand.process import Process
from .actions import as_numbers, as_order, first_bad_order
from .base import System
from .dynamics import Dynamics
from .presentation import BLIND_ORDER
from .stock import Stock


class BuiltInDynamics(Dynamics):
    """Its `source` is a frozen dataclass, whose fields are the keys of a problem file.

    Attributes:
        kind: its name in a problem file.
    """

    kind: ClassVar[str]
    cheap_expectation = True
    counts_unmet = True

    def __init__(self, source: Any, process: Process, discount: float) -> None:
        self.name = type(source).__name__
        if any(getattr(type(source), method) is not getattr(System, method) for method in ("start", "step")):
            raise ValueError(f"{self.name} cannot change how a built-in system moves; extend System itself")
        self.source = source
        self.process = process
        self._discount = discount

    def weight(self, period: int) -> float:
        """The period's discount."""
        return float(self._discount**period)

    def order_of(self, action: Any) -> Any:
        if not self.order_shape:
            return as_order(action)
        order = as_numbers(action, self.order_shape).copy()
        if first_bad_order(order[None]) is not None:
            raise ValueError(f"an order must be finite and not negative, got {order.tolist()}")
        return order

    first_bad = staticmethod(first_bad_order)

    def action_space(self) -> spaces.Box:
        return spaces.Box(0.0, self._ample_order, self.order_shape, np.float64)

    def blind_action_space(self) -> spaces.Box:
        return spaces.Box(0.0, BLIND_ORDER, self.order_shape, np.float64)

    @property
    @abstractmethod
    def _ample_order(self) -> float:
        """Seldom exceeded by a good policy. Trained agents depend on it."""

    def _high_demand(self, periods: int) -> float:
        """The total of so many periods where demand is highest, and two and a half sds more; rounded up."""
        variance = np.diag(self.process.conditional_covariance(0)).max()
        return float(np.ceil(round(periods * self.process.mean.max() + 2.5 * np.sqrt(periods * variance), 6))) or 1.0

    def holding_rates(self) -> Floats:
        return self.source.holding_cost * self._discount ** np.arange(self.process.horizon)

    def to_dict(self) -> dict[str, Any]:
        return {"kind": self.kind, **{key: value for key, value in asdict(self.source).items() if value is not None}}


@runtime_checkable
class Projecting(Protocol):
    """A system with one supplier, as a rule that follows the forecast sees it.

    Attributes:
        mean_yield: the share of an order that is expected to be good.
        likely_cycles: the periods that an order may be worth placing for. Empty if nothing favours a large order.
    """

    usual_lead_time: int
    mean_yield: float

    @property
    def likely_cycles(self) -> list[float]: ...

    def projected_stock(self, stock: Stock, forecasts: Floats) -> Floats:
        """What an order placed now would find, if each demand until then were its forecast."""
