"""An item's stock, deliveries and lead time, in the periods of a problem."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from corrlot_env import checks
from corrlot_env.data.reading.dates import Calendar, When
from corrlot_env.data.reading.open_orders import Delivery
from corrlot_env.data.reading.spans import Span
from corrlot_env.data.reading.trading_days import TradingDays


class Supply(NamedTuple):
    """Attributes:
    due: what arrives, by the periods from today.
    lead: the lead time to the nearest period, and `slack` by how many periods that is too long.
    """

    on_hand: float
    due: dict[int, float]
    lead: int
    slack: float
    arrives: When
    warnings: tuple[str, ...]

    @property
    def on_order(self) -> float:
        return sum(self.due.values())

    @property
    def later(self) -> list[int]:
        """The periods of the deliveries that come after an order placed today."""
        return sorted(period for period in self.due if period > self.lead)

    def not_before_the_order(self, until: float) -> float:
        """What comes with a new order or after it, and before `until`."""
        return sum(quantity for period, quantity in self.due.items() if self.lead <= period < until)

    def keywords(self, until: float = math.inf) -> dict[str, Any]:
        """Of a problem with the deliveries before `until`. Any that is not due sooner comes just before a new order."""
        stock = [self.on_hand, *[0.0] * self.lead]
        for period, quantity in self.due.items():
            stock[min(period + 1, self.lead)] += quantity * (period < until)
        return {"lead_time": self.lead, "initial_inventory": stock[0], "initial_pipeline": stock[1:] or None}


def supply_of(
    keywords: dict[str, Any], deliveries: Sequence[Delivery] | None, calendar: Calendar | TradingDays, today: When
) -> Supply:
    """Takes all that it reads out of `keywords`."""
    given = keywords.pop("lead_time", 0)
    span = given if isinstance(given, Span) else Span(checks.number("lead_time", given))
    exact = checks.number("lead_time", span.periods(calendar, today))
    lead = checks.whole("lead_time, in periods,", math.floor(exact + 0.5), 0, checks.MAX_HORIZON)
    opening = keywords.pop("initial_inventory", 0.0)
    on_hand = checks.number("on_hand", keywords.pop("on_hand", opening), signed=True)
    pipeline = list(keywords.pop("initial_pipeline", ()))
    stated = keywords.pop("on_order", None)
    on_order = checks.number("on_order", sum(pipeline) if stated is None else stated)
    just_before = max(lead - 1, 0)
    due = dict(enumerate(pipeline)) if stated is None and len(pipeline) == lead else {just_before: on_order}
    listed = sum(delivery.quantity for delivery in deliveries or ())
    if deliveries is not None and stated is not None and not math.isclose(on_order, listed):
        raise ValueError(
            f"the item file has {on_order:,g} on order, and the open orders {listed:,g}; correct one, or leave out "
            "the item file's column with --ignore items:COLUMN"
        )
    warnings = []
    due = {} if deliveries else due
    for quantity, when in deliveries or ():
        ahead = just_before if when is None else calendar.place(when) - calendar.place(today)
        period = max(math.floor(ahead + 0.5), 0)
        due[period] = due.get(period, 0.0) + quantity
        if when is None:
            warnings.append(f"a delivery of {quantity:,g} has no date, and is taken to come just before a new order")
        elif -ahead > max(lead, 7 if calendar.unit == "day" else 1):
            raise ValueError(f"a delivery of {quantity:,g} was due on {when}; give its new date, or remove its line")
        elif ahead < 0:
            warnings.append(f"a delivery of {quantity:,g} was due on {when}, and is taken to come today")
    due = {period: quantity for period, quantity in due.items() if quantity}
    return Supply(on_hand, due, lead, lead - exact, span.end(calendar, today), tuple(warnings))
