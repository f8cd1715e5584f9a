"""Numbers states, which are rows of whole numbers, in the order in which they are first met."""

import numpy as np
from numpy.typing import NDArray

from corrlot_env.checks import Ints
from corrlot_env.compiled import inlined, kernel

Numbers = NDArray[np.int32]


class StateIndex:
    """A hash table with open addressing."""

    def __init__(self, width: int) -> None:
        self._rows = np.empty((64, width), np.int64)
        self._slots = np.full(2 * len(self._rows), -1, np.int32)
        self.size = 0

    @property
    def rows(self) -> Ints:
        return self._rows[: self.size]

    def add(self, states: Ints) -> Numbers:
        """Returns each state's number. A new state gets the next one."""
        numbers = np.empty(len(states), np.int32)
        done = 0
        while done < len(states):
            if self.size == len(self._rows):
                self._grow()
            added, self.size = _add(self._slots, self._rows, self.size, states[done:], numbers[done:])
            done += added
        return numbers

    def find(self, states: Ints) -> Numbers:
        """Returns each state's number, or -1 if it has never been added."""
        return _find(self._slots, self._rows, states)

    def _grow(self) -> None:
        known = self._rows
        self._rows = np.empty((2 * len(known), known.shape[1]), np.int64)
        self._slots = np.full(2 * len(self._rows), -1, np.int32)
        self.size = 0
        self.add(known)


@inlined
def _slot_of(slots: Numbers, rows: Ints, state: Ints) -> int:
    """Returns the slot that holds `state`, or the empty one where it belongs. The number of slots is a power of 2."""
    code = 0
    for number in state:
        code = (code + number) * 0x5851F42D4C957F2D
        code ^= code >> 32
    slot = code & (len(slots) - 1)
    while slots[slot] >= 0:
        same = True
        for k in range(len(state)):
            same &= rows[slots[slot], k] == state[k]
        if same:
            break
        slot = (slot + 1) & (len(slots) - 1)
    return slot


@kernel
def _add(slots: Numbers, rows: Ints, size: int, states: Ints, numbers: Numbers) -> tuple[int, int]:
    """Numbers the states until `rows` is full. It returns how many it has numbered, and the new size."""
    for i in range(len(states)):
        slot = _slot_of(slots, rows, states[i])
        if slots[slot] < 0:
            if size == len(rows):
                return i, size
            for k in range(states.shape[1]):
                rows[size, k] = states[i, k]
            slots[slot] = size
            size += 1
        numbers[i] = slots[slot]
    return len(states), size


@kernel
def _find(slots: Numbers, rows: Ints, states: Ints) -> Numbers:
    numbers = np.empty(len(states), np.int32)
    for i in range(len(states)):
        numbers[i] = slots[_slot_of(slots, rows, states[i])]
    return numbers
