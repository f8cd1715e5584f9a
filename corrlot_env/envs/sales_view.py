"""What `step` returns where a policy sees only sales. Nothing in it depends on a sale that was lost."""

from typing import Any

from ..systems import Dynamics

_REVEALING = ("demand", "cost", "penalty_cost", "stock_out", "unmet")


class SalesView:
    """The reward is the penalty that the sales have saved, less all other costs.

    It exceeds minus the true cost by the penalty on all demand, which no policy can change.
    """

    def __init__(self, dynamics: Dynamics) -> None:
        self._dynamics = dynamics
        self.info_keys = ("sales", *(key for key in dynamics.info_keys if key not in _REVEALING))

    def read(self, period: int, sales: Any, info: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
        """The reward and `info`, from the `info` that a planner who sees demand would get."""
        shown = {"sales": sales} | {key: info[key] for key in self.info_keys[1:]}
        paid = sum(shown[name] for name in self._dynamics.cost_names if name in shown)
        return self._dynamics.sales_price(period) * sales - paid, shown
