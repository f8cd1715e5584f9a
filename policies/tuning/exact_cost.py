"""The exact long-run cost of a rule under count demand.

The rule and the demand make a Markov chain. Its states are listed by following every move from the opening state.
Power iteration then finds its stationary distribution, which weights the cost of each move.

The states are rows of whole numbers, and are numbered in the order in which they are first met.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from corrlot_env import Problem
from corrlot_env.checks import Floats, Ints
from corrlot_env.compiled import inlined, kernel
from corrlot_env.demand.chain import Chain
from corrlot_env.observations import Observer, State, observe_batch

Numbers = NDArray[np.int32]
_MOST_LAYERS = 200  # periods that it takes to reach the farthest state
_MOST_STEPS = 20_000
_STEPS_AT_THE_LIMIT = 200
_NEGLIGIBLE = 1e-11  # the probability of a move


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


def long_run_cost(problem: Problem, act_batch: Callable[[Any], Floats], most_moves: int) -> float | None:
    """Returns the rule's average cost per period. It returns None if there is no such chain, or if it has over
    `most_moves` moves.

    The rule must read only the state, and not the last demand.
    """
    from scipy.sparse import csr_array

    process = problem.process
    if not (problem.long_run and isinstance(process, Chain) and process.tabulated) or problem.dynamics.has_events:
        return None
    opening = _rows(problem, State.opening(problem))
    states = StateIndex(opening.shape[1])
    states.add(opening)
    moves: list[tuple[Any, ...]] = []
    done = 0
    while done < states.size:
        if len(moves) == _MOST_LAYERS or states.size * _moves_a_state(process) > most_moves:
            return None
        origins, probabilities, costs, after = _moves(problem, process, states.rows[done:], act_batch)
        origins += done
        done = states.size
        moves.append((origins, states.add(after), probabilities, costs))
    origins, targets, probabilities, costs = map(np.concatenate, zip(*moves))
    probabilities /= np.bincount(origins, probabilities)[origins]
    forward = csr_array((probabilities, (targets, origins)), shape=(done, done))
    shares = np.eye(1, done)[0]
    for _ in range(min(_MOST_STEPS, _STEPS_AT_THE_LIMIT * most_moves // forward.nnz)):
        change = forward @ shares - shares
        shares += 0.8 * change  # staying put now and then breaks any cycle
        if np.abs(change).sum() < 1e-11:
            return float(shares[origins] @ (probabilities * costs))
    return None


def _moves_a_state(process: Chain) -> float:
    pmfs, moves = process.link(0)
    return float((pmfs > _NEGLIGIBLE).sum(axis=1).mean() * (1 if moves is None else (moves > 0).sum(axis=1).mean()))


def _moves(problem: Problem, process: Chain, rows: Ints, act_batch: Callable[[Any], Floats]) -> tuple[Any, ...]:
    """Returns the origin, the probability, the cost and the next row of each move from `rows`."""
    state = _state(problem, rows)
    orders = act_batch(observe_batch(problem, Observer(problem), 0, state, np.zeros(len(rows)), None))
    origins, probabilities, demands, following = process.branches(0, rows[:, 0], _NEGLIGIBLE)
    moved = problem.dynamics.step(0, state.take(origins).stock, orders[origins], demands, None)
    return origins, probabilities, -moved.reward, _rows(problem, State(following, moved.stock))


def _rows(problem: Problem, state: State) -> Ints:
    """Returns each state as a row of whole numbers: the demand's state, and then all that the system shows."""
    presentation = problem.presentation
    shown: dict[str, Floats] = {}
    presentation.show(state.stock, shown)
    index = state.demand[:, 0] if problem.process.shown else np.zeros(len(state.demand))
    return np.ascontiguousarray(np.column_stack([index, *(shown[key] for key in presentation.entries())]), np.int64)


def _state(problem: Problem, rows: Ints) -> State:
    presentation = problem.presentation
    shown = {}
    first = 1
    for key, shape in presentation.entries().items():
        shown[key] = rows[:, first : first + math.prod(shape)].reshape(-1, *shape).astype(float)
        first += math.prod(shape)
    return State(rows[:, : problem.process.shown].astype(float), presentation.stock_of(shown))
