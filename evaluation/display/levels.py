"""A policy's shape: its reorder point and its level, against what is known of the demand."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from corrlot_env import checks, load_problem
from corrlot_env.batch import EpisodeBatch
from corrlot_env.catalogue import ProblemLike
from corrlot_env.checks import Floats
from corrlot_env.episodes import Episodes, Purpose, side_stream
from corrlot_env.observations import Observations, select, unbatch
from corrlot_env.printing import Printed, PrintedTable, amount
from corrlot_env.problem import Problem, require_standard_system
from policies.protocol import PolicyLike, has_own_batch

_PATHS = 2000
_SHARES = np.array([0.02, 0.1, 0.25, 0.5, 0.75, 0.9, 0.98])
_STOCKS = 200
_HALVINGS = 20
_LEVEL = 0.02  # of an order: how far its level may move with the stock, for the form to count as (s, S)


@dataclass(frozen=True, repr=False)
class Levels(Printed):
    """What a policy does in one period, for some states of the demand: at or below s, it orders up to S.

    Attributes:
        last_demand, forecast: in each state, the last period's demand and this period's expected one.
        s, S: minus infinity where it orders at no stock.
        has_form: whether every stock below s is lifted to S. If not, S is the level from s itself.

    >>> from policies import SDP
    >>> levels = order_levels(SDP("arma/ar1-pos-12"), "arma/ar1-pos-12", period=3)
    >>> bool(levels.S[0] < levels.S[-1]), levels.has_form
    (True, True)
    """

    period: int
    last_demand: Floats
    forecast: Floats
    s: Floats
    S: Floats
    has_form: bool

    def _parts(self) -> list[str | PrintedTable]:
        columns = self.last_demand, self.forecast, self.s, self.S
        rows = ([amount(value) if math.isfinite(value) else "no order" for value in row] for row in zip(*columns))
        form = "at or below s, it orders up to S" if self.has_form else "its orders are not of (s, S) form; S is from s"
        return [
            PrintedTable(("last demand", "forecast", "s", "S"), rows, labels=0),
            f"In period {self.period}, {form}.",
        ]


def order_levels(policy: PolicyLike, problem: ProblemLike, period: int = 1) -> Levels:
    """Returns a policy's s and S in states that the demand really reaches, from its lowest forecasts to its highest.

    Args:
        policy: one that keeps no memory. It is shown an empty pipeline.
        problem: a `Problem` of the standard system, a catalogue name, or the path of a problem file.
        period: counted from 0. In the long run, it is how many periods the demand has had to move.

    Returns:
        The `Levels`, which print as a table. `plot_levels` draws them.

    >>> def rule(obs):
    ...     return 50 - obs["inventory"] if obs["inventory"] <= 9 else 0
    >>> levels = order_levels(rule, "paper/STA-1")
    >>> round(levels.s[0]), round(levels.S[0])
    (9, 50)
    """
    loaded = load_problem(problem)
    require_standard_system(loaded, "order_levels")
    if loaded.information != "forecast":
        raise ValueError("order_levels needs a problem whose policies see the forecasts")
    period = checks.whole("period", period, 0, loaded.horizon - 1)
    states = _states(loaded, period)
    found = [_levels_in(policy, loaded, select(states, np.full(_STOCKS, k))) for k in range(len(states["forecast"]))]
    s, S, has_form = np.transpose(found)
    return Levels(period, states["last_demand"], states["forecast"][:, 0], s, S, bool(has_form.all()))


def _states(problem: Problem, period: int) -> Observations:
    count = min(_PATHS, problem.process.batch_limit)
    batch = EpisodeBatch(problem, Episodes.draw(problem.process, side_stream(0, Purpose.TUNING), count))
    for _ in range(period):
        batch.step(np.zeros(count))
    obs = batch.observe()
    ranked = np.lexsort((obs["last_demand"], obs["forecast"][:, 0]))[(_SHARES * count).astype(int)]
    _, first = np.unique(np.column_stack([obs["forecast"][ranked, 0], obs["last_demand"][ranked]]), True, axis=0)
    return select(obs, ranked[first])


def _levels_in(policy: Any, problem: Problem, obs: Observations) -> tuple[float, float, bool]:
    """Returns s, S, and whether the orders have that form. Each row of `obs` has the same state of the demand."""

    def orders(stocks: Floats) -> Floats:
        shown = select(obs, np.arange(len(stocks))) | {"inventory": stocks}
        shown |= {"pipeline": 0 * shown["pipeline"]} if "pipeline" in shown else {}
        act = getattr(policy, "act", policy)
        asked = (
            policy.act_batch(shown) if has_own_batch(policy) else [act(unbatch(shown, k)) for k in range(len(stocks))]
        )
        return problem.dynamics.placed(0, np.ravel(asked).astype(float))

    whole = problem.process.whole
    reach = 2 * (problem.cycle_length + problem.lead_time + 2) * max(np.abs(obs["forecast"][0]).max(), whole, 1e-9)
    stocks = np.linspace(0.0 if problem.lost_sales else -reach, reach, _STOCKS)
    stocks = np.rint(stocks) if whole else stocks
    placed = orders(stocks)
    if not placed.any():
        return -math.inf, -math.inf, True
    last = int(np.flatnonzero(placed)[-1])
    low, high = stocks[last], stocks[min(last + 1, _STOCKS - 1)]
    for _ in range(_HALVINGS):
        middle = np.floor((low + high) / 2) if whole else (low + high) / 2
        low, high = (middle, high) if orders(np.array([middle]))[0] else (low, middle)
    level = float(low + orders(np.array([low]))[0])
    strays = np.abs(stocks + placed - level)[: last + 1] > _LEVEL * placed[: last + 1] + 1e-3 * reach * (not whole)
    return float(low), level, not strays.any() and last + 1 < _STOCKS
