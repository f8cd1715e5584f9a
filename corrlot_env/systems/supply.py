"""What chance does to a supply in one period: which orders arrive, how much of them is good, and who is in business."""

import itertools
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..checks import Flags, Floats

MOST_EVENTS = 1000


class SupplyEvents(NamedTuple):
    """Each field has an entry, or a row, for each event.

    Attributes:
        arrives: for each order that may be out, from the oldest to this period's, whether it arrives now.
        good: the share of the delivery that is good.
        stays_up, comes_back: whether the supplier is up in the next period, if it is up now, and if it is down.
    """

    probabilities: Floats
    arrives: Flags
    good: Floats
    stays_up: Flags
    comes_back: Flags

    @classmethod
    def of(
        cls, lead_times: Mapping[int, float], yields: Mapping[float, float], outages: tuple[float, float]
    ) -> "SupplyEvents":
        """An order that is still out arrives with the probability of its age, given that it has lasted so long. That
        is the same as drawing its lead time when it is placed, and keeping it secret."""
        ages = []
        for age in range(max(lead_times), -1, -1):
            hazard = lead_times.get(age, 0.0) / sum(chance for lead, chance in lead_times.items() if lead >= age)
            ages.append(_possible({True: hazard, False: 1 - hazard}))
        fails, recovers = outages
        always_down = min(fails, 1 - recovers)
        always_up = 1 - max(fails, 1 - recovers)
        depends = (fails < 1 - recovers, fails >= 1 - recovers)
        supplier = _possible(
            {(True, True): always_up, depends: 1 - always_up - always_down, (False, False): always_down}
        )
        parts = [*ages, _possible(yields), supplier]
        if (count := math.prod(map(len, parts))) > MOST_EVENTS:
            raise ValueError(
                f"lead_time, yields and outages together make {count:,} supply events a period, above the limit of "
                f"{MOST_EVENTS:,}; give fewer lead times or yields"
            )
        events = list(itertools.product(*parts))
        probabilities = np.array([math.prod(chance for _, chance in event) for event in events])
        *arrives, good, next_up = (np.array([what for what, _ in part]) for part in zip(*events))
        return cls(probabilities / probabilities.sum(), np.column_stack(arrives), good, *next_up.T)


def _possible(outcomes: Mapping) -> list[tuple]:  # type: ignore[type-arg]
    return [(what, chance) for what, chance in outcomes.items() if chance > 1e-15]
