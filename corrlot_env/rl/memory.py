"""What a learner is shown of the past, where the demand's model is hidden. Saved agents depend on every number here.

A memory is a row of numbers for each episode. It is made from observations alone, so it cannot leak anything.
"""

import numpy as np

from ..checks import Floats
from ..compiled import exact_kernel, inlined
from ..demand.process import Batch
from ..observations import last_seen

RECALLED = 20  # periods
COUNT, LEVEL, VARIANCE, SEEN = range(4)  # from SEEN on: what was seen in each period, the latest first
EMPTY = SEEN + RECALLED  # from here on: whether each ended with no stock
SIZE = EMPTY + RECALLED
_WEIGHT = 0.1  # of the newest period in the level, once there are ten
_LEAST_UNIT = 0.25


@inlined
def unit_of(memory: Floats) -> float:
    """Returns the quantity in which everything is measured: the smoothed level, or 1 before anything has been seen."""
    return max(memory[LEVEL], _LEAST_UNIT) if memory[COUNT] else 1.0


def units_of(memories: Floats) -> Floats:
    return np.where(memories[:, COUNT] > 0, np.maximum(memories[:, LEVEL], _LEAST_UNIT), 1.0)


@inlined
def remember(memory: Floats, seen: float, empty: bool) -> None:
    memory[COUNT] += 1.0
    weight = max(1 / memory[COUNT], _WEIGHT)
    error = seen - memory[LEVEL]
    memory[LEVEL] += weight * error
    memory[VARIANCE] += weight * (error**2 / (4 if memory[COUNT] == 1 else 1) - memory[VARIANCE])
    for k in range(RECALLED - 1, 0, -1):
        memory[SEEN + k] = memory[SEEN + k - 1]
        memory[EMPTY + k] = memory[EMPTY + k - 1]
    memory[SEEN] = seen
    memory[EMPTY] = empty


@exact_kernel
def _remember_all(memories: Floats, seen: Floats, inventory: Floats) -> None:
    for e in range(len(memories)):
        remember(memories[e], seen[e], inventory[e] <= 0.0)


def remembered(memories: Floats | None, obs: Batch) -> Floats:
    """Returns the memories with a batch of observations added. With no memories, these observations begin their
    episodes."""
    seen = np.array(last_seen(obs), np.float64)
    if memories is None:
        return first_memories(np.asarray(obs.get("history", np.zeros((len(seen), 0))), np.float64))
    if len(memories) != len(seen):
        raise ValueError(f"the agent remembers {len(memories)} episodes, but was given {len(seen)}")
    memories = memories.copy()
    _remember_all(memories, seen, np.array(obs.get("inventory", np.ones(len(seen))), np.float64))
    return memories


def first_memories(history: Floats) -> Floats:
    """Returns the memories of the demands before the first period. `history` has a row for each episode."""
    memories = np.zeros((len(history), SIZE))
    for seen in history.T:
        _remember_all(memories, np.array(seen), np.ones(len(history)))
    return memories
