"""Replays the VN2 inventory planning competition through `order`, beside the competition's own benchmark rule.

python benchmarks/vn2.py FOLDER [WEEKS ...]

FOLDER holds sales.csv, in_stock.csv, items.csv and demand.csv, from Nicolas Vandeput's "VN2 Inventory Planning
Challenge" (2025, CC BY 4.0). With no WEEKS it plays the scored weeks. With some, it starts so many weeks before the
history's end instead: at least 8. Sales then stand in for demand, weeks out of stock are not scored, and each item
starts with its recent weekly mean on hand, and as much due in each of the next two weeks.
"""

import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd

from evaluation import order

HOLDING, PENALTY, LEAD, ROUNDS = 0.2, 1.0, 2, 6
WEEK = pd.Timedelta(weeks=1)


def read(folder):
    tables = [
        pd.read_csv(folder / f"{name}.csv", index_col=[0, 1]) for name in ("sales", "demand", "in_stock", "items")
    ]
    for table in tables:
        table.index = [f"{store}-{product}" for store, product in table.index]
    sales, demand, in_stock, items = tables
    sold = pd.concat([sales, demand], axis=1).rename(columns=pd.Timestamp)
    return sold, in_stock.rename(columns=pd.Timestamp).reindex(columns=sold.columns, fill_value=1), items


def corrlot(sold, in_stock, on_hand, coming):
    long = pd.DataFrame({"sales": sold.stack(), "in_stock": in_stock.stack()}).rename_axis(["item", "week"])
    today = sold.columns[-1] + WEEK
    due = [pd.DataFrame({"item": sold.index, "quantity": coming[k], "due": today + k * WEEK}) for k in range(LEAD)]
    costs = {"fixed_cost": 0, "holding_cost": HOLDING, "penalty_cost": PENALTY, "today": today}
    items = pd.DataFrame({"item": sold.index, "on_hand": on_hand})
    result = order(long.reset_index(), items, open_orders=pd.concat(due), lead_time=LEAD, lost_sales=True, **costs)
    assert not result.failures, result.failures
    return np.array([result[name].order for name in sold.index])


def benchmark_rule(sold, in_stock, on_hand, coming):
    known = sold.where(in_stock == 1)
    season = known.mean().groupby(sold.columns.isocalendar().week.to_numpy()).mean()
    level = (known / season[sold.columns.isocalendar().week].to_numpy()).iloc[:, -13:].mean(axis=1).fillna(0)
    ahead = season[[(sold.columns[-1] + k * WEEK).week for k in range(1, 5)]].sum()
    return np.round(level.to_numpy() * ahead - on_hand - sum(coming)).clip(0)


def replay(rule, sold, in_stock, first, on_hand, coming):
    """The cost of the weeks in which an order can have arrived, and the mean seconds of a round."""
    cost = seconds = 0.0
    for week in range(ROUNDS + LEAD):
        now = first + week
        start = time.perf_counter()
        orders = rule(sold.iloc[:, :now], in_stock.iloc[:, :now], on_hand, coming) if week < ROUNDS else 0 * on_hand
        seconds += time.perf_counter() - start
        net = on_hand + coming[0] - sold.iloc[:, now].to_numpy()
        on_hand = net.clip(0)
        coming = [*coming[1:], orders]
        if week >= LEAD:
            cost += (HOLDING * on_hand + PENALTY * (on_hand - net)) @ in_stock.iloc[:, now].to_numpy()
    return cost, seconds / ROUNDS


def main(folder, earlier):
    sold, in_stock, items = read(folder)
    end = sold.shape[1] - ROUNDS - LEAD
    for weeks in earlier or [0]:
        usual = sold.iloc[:, end - weeks - 13 : end - weeks].mean(axis=1).round().to_numpy()
        on_hand, *coming = [usual] * 3 if weeks else items.iloc[:, :3].to_numpy(float).T
        theirs, _ = replay(benchmark_rule, sold, in_stock, end - weeks, on_hand, coming)
        ours, seconds = replay(corrlot, sold, in_stock, end - weeks, on_hand, coming)
        print(f"| {sold.columns[end - weeks]:%Y-%m-%d} | {ours:,.0f} | {theirs:,.0f} | {seconds:.1f} s |", flush=True)


if __name__ == "__main__":
    if len(sys.argv) < 2 or any(int(weeks) < 8 for weeks in sys.argv[2:]):
        sys.exit(__doc__)
    main(Path(sys.argv[1]), [int(weeks) for weeks in sys.argv[2:]])
