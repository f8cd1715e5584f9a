"""Episodes' costs as torch tensors, with gradients through the simulator. Needs the extra `rl`."""

import reprlib
import sys
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import torch

from . import checks
from .catalogue import ProblemLike, load_problem
from .checks import Floats
from .demand.process import Batch, context_of
from .episodes import Episodes, Purpose, episodes_at_most, side_stream
from .observations import Observer, State, first_seen, observe_batch
from .problem import is_recorded, refuse_target
from .systems import LotSizing
from .systems.presentation import first_bad_order
from .systems.stock import map_stock

__all__ = ["simulate"]

TensorPolicy = Callable[[Mapping[str, torch.Tensor]], torch.Tensor]
_MOST_DECISIONS = 2**26  # episodes times periods; the graph keeps some numbers for each
_PRECISIONS = torch.float64, torch.float32, torch.bfloat16, torch.float16
_MOST_HIDDEN = 0.1  # the share of the cost that smoothing may leave out before that is remarked on


class Caller:
    """Gives a policy tensors in the precision that it takes: its parameters', or else the highest that works."""

    def __init__(self, policy: TensorPolicy, order_shape: tuple[int, ...] = ()) -> None:
        self._order_shape = order_shape
        weight = next(policy.parameters(), None) if isinstance(policy, torch.nn.Module) else None
        self.policy = policy
        self._dtypes = list(_PRECISIONS) if weight is None else [weight.dtype]
        self._device = None if weight is None else weight.device

    def reset(self) -> None:
        """Clears the policy's memory, if it has a `reset`. A method has the memory of its object."""
        owner: Any = getattr(self.policy, "__self__", self.policy)
        if callable(getattr(owner, "reset", None)):
            owner.reset()

    def __call__(self, obs: Batch) -> torch.Tensor:
        count = len(obs["period"])
        given = {key: torch.as_tensor(value) for key, value in obs.items()}
        try:
            orders = self.policy(
                {k: v.to(self._device, self._dtypes[0] if k != "period" else None, copy=True) for k, v in given.items()}
            )
        except (RuntimeError, ValueError) as error:  # recurrent layers raise the second
            if len(self._dtypes) == 1 or not ("dtype" in str(error) or "scalar type" in str(error)):
                raise
            del self._dtypes[0]
            return self(obs)
        shape = (count, *self._order_shape)
        if not torch.is_tensor(orders) or orders.shape not in (shape, (*shape, 1)):
            got = f"shape {tuple(orders.shape)}" if torch.is_tensor(orders) else reprlib.repr(orders)
            raise (checks.ShapeError if torch.is_tensor(orders) else ValueError)(
                f"the policy must return a tensor of shape {shape}, an order for each episode; got {got}"
            )
        return orders.reshape(shape).to("cpu", torch.float64)

    def without_gradients(self, obs: Batch) -> Floats:
        with torch.no_grad():
            return np.asarray(self(obs).detach())


def simulate(
    policy: TensorPolicy,
    problem: ProblemLike,
    *,
    episodes: int = 1000,
    seed: int = 0,
    rounded: bool = True,
    smoothing: float = 0.0,
    periods: int | None = None,
    warm_up: int = 0,
    training: bool = False,
    repeats: int | None = None,
    by_period: bool = False,
) -> torch.Tensor:
    """Returns the realised cost of each of the first `episodes` of `seed`, which are those that the evaluator plays.

    Args:
        policy: maps a batch of observations, as tensors, to orders. It goes to `compare` as it is. If it has a
            `reset()`, that is called first.
        problem: a `Problem`, a catalogue name, or the path of a problem file.
        episodes: how many to play.
        seed: fixes the episodes. Of recorded series, seed 0 plays the first so many, seed 1 the next, and so on in a
            circle. None is played twice in one call.
        rounded: under count demand, whether orders are rounded. If so, gradients pass through as if they were not.
        smoothing: a fixed cost K has no gradient. Above 0, an order q costs `K·(1 - exp(-q / smoothing))` instead.
            The result is then less than the true cost, and a warning says if it is by more than a tenth.
        periods, warm_up: in the long run, the cost is the average over an episode of the environment. These set
            another length, and how many of its first periods do not count.
        training: play episodes that the evaluator never plays, whatever its seed.
        repeats: play each demand path so many times, in rows that follow each other. A policy that samples its
            choices can then compare each play with the others of its path, and so learn a fixed cost with no smoothing.
        by_period: return each period's part of the cost.

    Returns:
        A tensor with a cost for each episode. `by_period` adds a first axis, and `repeats` a last one.

    >>> import torch
    >>> level = torch.tensor(30.0, requires_grad=True)
    >>> costs = simulate(lambda obs: torch.relu(level - obs["inventory"]), "zipkin/poisson-p9-L1", episodes=16)
    >>> costs.shape, costs.requires_grad
    (torch.Size([16]), True)
    """
    problem = load_problem(problem)
    smoothing = checks.number("smoothing", smoothing)
    dynamics = problem.dynamics
    if not dynamics.differentiable or (problem.information == "sales" and isinstance(problem.system, LotSizing)):
        raise ValueError(f"simulate does not apply: {dynamics.name} has no gradients")
    refuse_target(problem, "simulate")
    process = problem.process
    seed = checks.whole("seed", seed)
    if not problem.long_run and (periods is not None or warm_up):
        raise ValueError("periods and warm_up are for long_run problems; this one has its own horizon")
    length = checks.whole("periods", problem.horizon if periods is None else periods, 1, _MOST_DECISIONS)
    plays = 1 if repeats is None else checks.whole("repeats", repeats, 1, _MOST_DECISIONS // length)
    count = checks.whole("episodes", episodes, 1, _MOST_DECISIONS // (length * plays))
    warm_up = checks.whole("warm_up", warm_up, 0, length - 1)
    if training and is_recorded(problem):
        raise ValueError("recorded demand has no episodes for training other than those that the evaluator plays")
    if training or periods is not None:
        paths = Episodes(process, side_stream(seed, Purpose.TRAINING).standard_normal((length, process.shocks, count)))
    else:
        count = episodes_at_most(process, count)
        numbers = [(seed * count + k) % episodes_at_most(process, sys.maxsize) for k in range(count)]
        paths = Episodes.numbered(process, np.random.default_rng(seed), numbers)
    paths = paths[np.repeat(np.arange(count), plays)]

    ask = Caller(policy, dynamics.order_shape)
    observer = Observer(problem)
    demand_state = paths.opening()
    history: Any = context_of(process).history(demand_state)
    seen = first_seen(history)
    stock = map_stock(dynamics.opening(len(paths)), torch.as_tensor)
    costs = []
    hidden = 0.0  # the fixed costs that smoothing leaves out
    ask.reset()
    for played in range(length):
        period = process.clock(played)
        obs = observe_batch(problem, observer, period, State(demand_state, stock), seen, history, _stacked)
        orders = _valid(ask(obs), played)
        if process.whole and rounded:
            orders = torch.floor(orders.detach() + 0.5) + (orders - orders.detach())
        demand, demand_state = paths.advance(played, demand_state)
        chance = paths.chance(played) if dynamics.has_events else None
        moved = dynamics.smooth_step(period, stock, orders, torch.as_tensor(demand), chance)
        seen = dynamics.sales(stock, moved.order, moved.demand) if observer.censored else demand
        if history.shape[1]:  # sales depend on the orders, and so have gradients
            history = torch.cat([torch.as_tensor(history)[:, 1:], torch.as_tensor(seen)[:, None]], 1)
        stock = moved.stock
        if played < warm_up:
            continue
        costs.append(-moved.reward)
        if fixed := dynamics.fixed_cost(period):
            placed: Any = moved.order
            due = fixed * (placed > 0).double()
            paid = -fixed * torch.expm1(-placed / smoothing) if smoothing else due
            costs[-1] = costs[-1] + paid
            hidden += float((due - paid.detach()).sum())
    total = torch.stack(costs)
    if hidden > _MOST_HIDDEN * (hidden + float(total.detach().sum())):
        warnings.warn(
            f"smoothing={smoothing:g} leaves out more than {_MOST_HIDDEN:.0%} of this policy's true cost, since its "
            "orders are small beside that; report the cost from evaluate, or from simulate with smoothing=0",
            stacklevel=2,
        )
    if total.requires_grad and not smoothing and plays == 1 and any(map(dynamics.fixed_cost, range(problem.span))):
        warnings.warn(
            "a fixed cost has no gradient, so training will ignore it; pass smoothing= for a stand-in", stacklevel=2
        )
    if repeats is not None:
        total = total.reshape(len(total), count, plays)
    if not by_period:
        total = total.sum(dim=0)
    return total / (length - warm_up) if problem.long_run else total


def _stacked(values: Any) -> torch.Tensor:
    return torch.stack(values) if isinstance(values, tuple) else torch.as_tensor(values)


def _valid(orders: torch.Tensor, played: int) -> torch.Tensor:
    bad = first_bad_order(orders.detach().contiguous().numpy())
    if bad is not None:
        raise ValueError(
            f"an order must be finite and not negative, got {orders[bad].tolist()} in episode {bad}, period {played}"
        )
    return orders
