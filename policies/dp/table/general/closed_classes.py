"""The long run, where relative value iteration stalls: by policy iteration (Puterman, 1994, section 9.2).

Some states may never reach others. Each closed class then has its own cost per period, its gain, and the bracket over
all states never closes. A large fee that is paid once looks the same for very many sweeps.

The result is checked by one more sweep, whose change must be the gain, in every closed class and on the way to them.
"""

from typing import Any

import numpy as np

from corrlot_env.checks import Floats, Ints

from ...iteration import Values
from . import kernels
from .demand import DemandLink, Reading
from .moves import Moves
from .nodes import Corners

_MOST_STATES = 20_000
_MOST_CELLS = 20_000_000  # states times orders
_MOST_ENTRIES = 3_000_000  # in one policy's matrix
_MOST_ROUNDS = 200
_EQUAL = 1e-11  # of the gains, or of the values


def by_closed_classes(
    moves: Moves, link: DemandLink, charges: Floats | float, rough: Values, corners: Corners, reading: Reading
) -> Values | None:
    """Returns the optimum of the state at `corners` and `reading`. It returns None if the table is too large, or if the
    result is no better than the `rough` one."""
    shape = rough.values[0].shape
    states = rough.values[0].size
    entries = states * moves.successors.nnz / moves.successors.shape[0]
    if states > _MOST_STATES or states * moves.rows.shape[1] > _MOST_CELLS or entries > _MOST_ENTRIES:
        return None
    row_costs = moves.costs @ link.probabilities.T + charges

    def ahead(values: Floats) -> Floats:
        """Returns the mean of the next state's `values`, for each row and design point."""
        return moves.successors @ link.ahead(values.reshape(shape), slice(None)).reshape(-1, shape[1])

    def by_order(of_rows: Floats, prices: Floats | float) -> Floats:
        """Spreads values over a row for each state and a column for each order."""
        table = of_rows[moves.rows] + np.where(moves.rows < 0, np.inf, prices)[:, :, None]
        return table.transpose(0, 2, 1).reshape(states, -1)

    everywhere = np.arange(states)
    costs = by_order(row_costs, moves.prices)
    policy = by_order(rough.stages[0], moves.prices).argmin(axis=1)
    for _ in range(_MOST_ROUNDS):
        gains, biases = _evaluated(_transitions(moves, link, policy.reshape(shape)), costs[everywhere, policy])
        if not np.isfinite(biases).all():
            return None
        loss = by_order(ahead(gains), 0.0) - gains[:, None]  # for ever after, by each order
        equal = _EQUAL * (np.abs(gains).max() + np.abs(costs[everywhere, policy]).min()) + 1e-300
        regret = costs + by_order(ahead(biases), 0.0) - (gains + biases)[:, None]
        if (loss < -equal).any():
            improved = np.where(loss.min(axis=1) < -equal, loss.argmin(axis=1), policy)
        else:
            keeping = np.where(loss <= equal, regret, np.inf)
            better = keeping.min(axis=1) < -equal - 1e-3 * _EQUAL * np.abs(biases).max()
            improved = np.where(better, keeping.argmin(axis=1), policy)
        if (improved == policy).all():
            break
        policy = improved
    else:
        return None

    # With so many periods of the gain added, no order that leads to a worse class looks cheap.
    worse = (loss > equal) & np.isfinite(loss)
    periods = 2 * (-regret[worse] / loss[worse]).max(initial=0.0) + 1
    values = (biases + periods * (gains - gains.min())).reshape(shape)
    to_go = row_costs + ahead(values)
    change = by_order(to_go, moves.prices).min(axis=1) - values.ravel()
    error = float(np.abs(change - gains).max() + 1e-14 * np.abs(values).max())
    gain = float(kernels.read(gains.reshape(shape), *corners, *reading)[0])
    return Values([values, values], [to_go], gain, error) if error < rough.error else None


def _transitions(moves: Moves, link: DemandLink, policy: Ints) -> Any:
    """Returns the sparse matrix of a policy, which has an order for each node and design point."""
    from scipy import sparse

    nodes, design_points = policy.shape
    blocks = []
    for design_point in range(design_points):
        demand_moves = sparse.csr_array(
            link.ahead(np.eye(design_points), slice(design_point, design_point + 1))[:, :, 0].T
        )
        rows = moves.rows[np.arange(nodes), policy[:, design_point]]
        blocks.append(moves.successors[rows] @ sparse.kron(sparse.eye_array(nodes), demand_moves, "csr"))
    matrix = sparse.vstack(blocks, "csr")[np.arange(policy.size).reshape(design_points, nodes).T.ravel()]
    matrix.eliminate_zeros()
    return matrix


def _evaluated(matrix: Any, costs: Floats) -> tuple[Floats, Floats]:
    """Returns each state's gain g and bias h, from `g = P g` and `g + h = costs + P h`. In each closed class one h is
    0."""
    from scipy import sparse
    from scipy.sparse.csgraph import connected_components

    _, classes = connected_components(matrix, connection="strong")
    origins, targets = matrix.nonzero()
    is_left = np.isin(classes, classes[origins[classes[origins] != classes[targets]]])
    closed = np.flatnonzero(~is_left)
    passing = np.flatnonzero(is_left)
    others = matrix - sparse.diags_array(matrix.diagonal())
    leaving = (sparse.diags_array(others.sum(axis=1)) - others).tocsr()  # I - P, without cancellation

    # In place of the h that is 0, each class has its g as an unknown.
    _, first, own_class = np.unique(classes[closed], return_index=True, return_inverse=True)
    free = np.ones(len(closed))
    free[first] = 0.0
    of_gains = sparse.csr_array((np.ones(len(closed)), (np.arange(len(closed)), first[own_class])), (len(closed),) * 2)
    unknowns = _solver(leaving[closed][:, closed] @ sparse.diags_array(free) + of_gains)(costs[closed])
    gains = np.zeros(len(costs))
    biases = np.zeros(len(costs))
    gains[closed] = unknowns[first[own_class]]
    biases[closed] = unknowns * free
    if len(passing):
        solve = _solver(leaving[passing][:, passing])
        entering = matrix[passing][:, closed]
        least = gains[closed].min()
        gains[passing] = least + solve(entering @ (gains[closed] - least))
        biases[passing] = solve(costs[passing] - gains[passing] + entering @ biases[closed])
    return gains, biases


def _solver(matrix: Any) -> Any:
    """Returns a function that solves the matrix's equations. It gives NaN if rounding has made the matrix singular."""
    from scipy.sparse.linalg import splu

    try:
        return splu(matrix.tocsc()).solve
    except RuntimeError:
        return lambda wanted: np.full(len(wanted), np.nan)
