"""A calendar in which some days of the week do not count."""

import datetime
from typing import NamedTuple, cast

import numpy as np

from ...checks import Flags, Ints
from .dates import When

WEEKDAYS = (True,) * 5 + (False,) * 2
_NAMES = "Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"
_RECENT = 182  # days, which show on which days of the week the business now trades


class TradingDays(NamedTuple):
    """Period 0 is the first trading day from `start` on. `week` says of each day, from Monday, whether it is one."""

    start: datetime.date
    week: tuple[bool, ...]
    unit: str = "day"
    step: int = 1

    @classmethod
    def after(cls, days: Ints) -> "TradingDays | None":
        """From a file's distinct days, as ordinals in order. None if all seven count."""
        seen = np.bincount((days[days > days[-1] - _RECENT] - 1) % 7, minlength=7)
        week = seen > seen.max() / 3
        if week.all() or seen.max() < 2:
            return None
        return cls(datetime.date.fromordinal(int(days[-1]) + 1), tuple(week.tolist()))

    @property
    def working_week(self) -> tuple[bool, ...]:
        """A supplier's. A shop that trades on six days does not say which five those are."""
        return self.week if sum(self.week) == 5 and self.week != (False, *WEEKDAYS[:-1]) else WEEKDAYS

    def date(self, index: int) -> datetime.date:
        return cast("datetime.date", np.busday_offset(self.start, index, "forward", self.week).item())

    def place(self, when: When) -> float:
        """How many periods have passed at the start of that day."""
        if isinstance(when, int):
            raise ValueError(f"the sales have dates; got {when}")
        if when < self.start:
            return -float(np.busday_count(when, self.start, self.week))
        return float(np.busday_count(self.start, when, self.week))

    def closed(self, days: Ints) -> Flags:
        return ~np.array(self.week)[(days - 1) % 7]

    def __str__(self) -> str:
        return ", ".join(name for name, trades in zip(_NAMES, self.week) if trades)
