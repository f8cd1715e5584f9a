"""How much of an item's stock is free to sell."""

import math
from collections.abc import Mapping

PARTS = "on_hand", "available", "committed", "backorders"


def free_stock(parts: Mapping[str, float]) -> float | None:
    """Negative if more is owed than there is. None if the `parts`, which may have on_order too, do not add up.

    Systems differ in whether what is available is net of the backorders, and in whether it includes what is on order.
    """
    backorders = abs(parts.get("backorders", 0.0))
    unpromised = parts.get("on_hand", 0.0) - abs(parts.get("committed", 0.0))
    if "available" not in parts:
        return unpromised - backorders
    available = parts["available"]
    if "on_hand" not in parts:
        return min(available, -backorders) if available < 0 else available - backorders
    coming = parts.get("on_order", 0.0)
    if any(math.isclose(available, unpromised + more, abs_tol=1e-9) for more in (0.0, coming)):
        return unpromised if unpromised == -backorders else unpromised - backorders
    if any(math.isclose(available, unpromised - backorders + more, abs_tol=1e-9) for more in (0.0, coming)):
        return unpromised - backorders
    return min(available, unpromised) - backorders if available <= max(unpromised, 0.0) else None
