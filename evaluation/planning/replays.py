"""The results of backtests."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from corrlot_env.printing import Printed, PrintedTable, amount

HINDSIGHT = "hindsight"
MOVING_AVERAGE = "moving-average"
Summary = dict[str, dict[str, float]]


@dataclass(frozen=True)
class Replay:
    """One policy over the horizon that starts at `origin`, a count of periods from the start of the data.

    `fill_rate` and `demand` count from the period in which a first order can arrive.
    """

    origin: int
    policy: str
    ignores_correlation: bool
    cost: float
    fill_rate: float
    orders: int
    quantities: tuple[float, ...]
    demand: float = 0.0


@dataclass(frozen=True, repr=False)
class Backtest(Printed):
    """The replays of one item. Each origin has those of its policies, with and without the correlation, and of two
    baselines.

    >>> from evaluation import backtest
    >>> costs = {"fixed_cost": 50, "holding_cost": 1, "penalty_cost": 9}
    >>> result = backtest([100, 120, 90, 110] * 6, horizon=4, origins=1, policies=["rhc"], **costs)
    >>> sorted(result.summary())
    ['hindsight', 'moving-average', 'rhc']
    """

    origins: tuple[int, ...]
    replays: tuple[Replay, ...]
    notes: tuple[str, ...]

    def summary(self) -> dict[str, dict[str, float]]:
        """Returns each policy's means over the origins."""
        result: dict[str, dict[str, float]] = {}
        for name, ignores in dict.fromkeys((r.policy, r.ignores_correlation) for r in self.replays):
            some = [r for r in self.replays if (r.policy, r.ignores_correlation) == (name, ignores)]
            for key in ("cost", "fill_rate", "orders"):
                value = float(np.mean([getattr(replay, key) for replay in some]))
                result.setdefault(name, {})[f"{key}_ignoring_correlation" if ignores else key] = value
        return result

    def _parts(self) -> list[str | PrintedTable]:
        return [
            _table(self.summary()),
            f"Means over {len(self.origins)} origins, after {self.origins[0]} to {self.origins[-1]} periods of "
            "history. One history is a small sample: close costs may be chance.",
            "hindsight is the best plan for the sales that came, which no policy can match.",
        ]


class Backtests(Printed, Mapping[str, Backtest]):
    """Each item's `Backtest`. `failures` has the cause for each item that has none."""

    def __init__(self, results: dict[str, Backtest], failures: dict[str, str]) -> None:
        self._results = results
        self.failures = failures

    def __getitem__(self, item: str) -> Backtest:
        return self._results[item]

    def __iter__(self) -> Iterator[str]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    def summary(self) -> Summary:
        """Returns, for each policy that ran on all items, its summed costs and orders, and the share of all demand that
        it met."""
        each = [result.summary() for result in self.values()]
        total = dict[str, dict[str, float]]()
        for name in (name for name in (each[0] if each else ()) if all(name in summary for summary in each)):
            total[name] = {key: sum(summary[name][key] for summary in each) for key in each[0][name]}
            for key in (key for key in total[name] if key.startswith("fill_rate")):
                wanted = name, key != "fill_rate"
                some = [
                    r for result in self.values() for r in result.replays if (r.policy, r.ignores_correlation) == wanted
                ]
                total[name][key] = 1 - sum((1 - r.fill_rate) * r.demand for r in some) / (
                    sum(r.demand for r in some) or 1.0
                )
        return total

    def _parts(self) -> list[str | PrintedTable]:
        return [
            *([_table(self.summary())] if self else []),
            f"Sums over {len(self):,} items, of each one's mean over its origins.",
        ]


def _table(summary: Summary) -> PrintedTable:
    best = summary[HINDSIGHT]["cost"]
    rows = (
        (
            name,
            amount(row["cost"]),
            f"{row['cost'] / best - 1:z.1%}" if best else "",
            f"{row['fill_rate']:.1%}",
            f"{row['orders']:.1f}",
            amount(row["cost_ignoring_correlation"]) if "cost_ignoring_correlation" in row else "",
        )
        for name, row in summary.items()
    )
    return PrintedTable(("policy", "cost", "over hindsight", "fill rate", "orders", "cost, correlation ignored"), rows)
