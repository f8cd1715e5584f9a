"""Under count demand the same states come again and again, so a slow rule need decide each only once."""

from collections.abc import Callable

import numpy as np

from corrlot_env import Problem
from corrlot_env.checks import Floats, Ints
from corrlot_env.demand.process import Batch
from corrlot_env.observations import select
from corrlot_env.systems.stock import plain_position

_MOST_STATES = 2**21  # in all periods


class Memo:
    """Remembers a rule's orders by state. It is called with the rule, a period and a batch of observations."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._room = _MOST_STATES
        self._known: dict[int, tuple[Ints, Floats]] = {}  # by period: sorted keys, and their orders

    def __call__(self, decide: Callable[[int, Batch], Floats], period: int, obs: Batch) -> Floats:
        keys = self._keys(period, obs) if self._problem.process.whole else None
        if keys is None:
            return decide(period, obs)
        known, orders = self._known.get(period, (np.array([-1]), np.zeros(1)))
        places = np.searchsorted(known, keys, "right") - 1
        found = orders[places]
        missing = np.flatnonzero(known[places] != keys)
        if len(missing):
            new, first, inverse = np.unique(keys[missing], return_index=True, return_inverse=True)
            decided = decide(period, select(obs, missing[first]))
            found[missing] = decided[inverse]
            self._room = self._room - len(new)
            if self._room > 0:
                places = np.searchsorted(known, new)
                self._known[period] = np.insert(known, places, new), np.insert(orders, places, decided)
        return found

    def _keys(self, period: int, obs: Batch) -> Ints | None:
        """Returns each state as one number, or None if some are too large, or are not states that the problem can
        have."""
        problem = self._problem
        state = self._problem.process.state_of(obs)
        if not np.array_equal(obs["forecast"][:, : problem.span - period], problem.process.forecast(period, state)):
            return None
        stocks = [plain_position(obs)]
        if problem.lost_sales and problem.lead_time:
            stocks.append(obs["pipeline"][:, 1:])
        digits = np.column_stack([state, *stocks])
        bits = min(62 // digits.shape[1], 40)
        digits[:, state.shape[1]] += 0 if problem.lost_sales else 2 ** (bits - 1)
        whole = digits.astype(np.int64)
        if whole.min() < 0 or whole.max() >= 2**bits or (whole != digits).any():
            return None
        return whole @ (1 << bits * np.arange(digits.shape[1])[::-1])
