"""Orders as playing hands them over. An array of them has a row for each period and a column for each episode."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from corrlot_env.checks import Floats
from policies.search.trials import Decide

MOST_KEPT = 2**27  # numbers, for one policy on one problem; 1 GB


class Part(NamedTuple):
    """The orders of some consecutive episodes, the counts of the `Changes` made in them, and the time they took."""

    orders: Floats
    changes: Mapping[str, Sequence[Any]]
    seconds: float = 0.0


def from_array(orders: Floats) -> Decide:
    return lambda batch: orders[batch.played]


@dataclass
class KeptOrders:
    """All that one estimate rests on: the orders of each batch, and of the rare events if those were played."""

    batches: list[Floats] = field(default_factory=list)
    rare_events: Floats | None = None

    def add(self, orders: Floats) -> None:
        self.batches.append(orders)
        if sum(batch.size for batch in self.batches) > MOST_KEPT:
            raise ValueError(
                f"keeping its orders would pass the limit of {MOST_KEPT:,}; give a larger rel_error, or fewer episodes"
            )
