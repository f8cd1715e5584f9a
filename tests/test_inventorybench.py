"""The replay of InventoryBench, on made-up instances in its format."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from support import ROOT

BENCH = runpy.run_path(str(ROOT / "benchmarks/inventorybench.py"))


def test_a_score_by_hand():
    demand, lead_times = np.array([4.0, 6.0, 10.0]), np.array([0, np.inf, 0])
    instance = BENCH["Instance"](Path("one"), np.zeros(5), demand, lead_times, np.full(3, 4.0), np.ones(3))
    # 7 arrive and 3 are held; the second order is lost, so 3 are sold; then 10 are sold and 2 held.
    assert BENCH["score"](instance, [7, 50, 12]) == pytest.approx((4 * (4 + 3 + 10) - 3 - 2) / (4 * 20))
    assert BENCH["score"](instance, [500, 0, 0]) == 0


def write_instances(folder, demand):
    for batch, lead_times in {"0": [0], "4": [4], "stochastic": [1, 3, "inf", 2]}.items():
        path = folder / "benchmark" / "made_up" / f"lead_time_{batch}" / "one"
        path.mkdir(parents=True)
        rows = (f"{sold},{lead_times[period % len(lead_times)]},4,1" for period, sold in enumerate(demand))
        (path / "test.csv").write_text("\n".join(["demand_7,lead_time_7,profit_7,holding_cost_7", *rows]))
        (path / "train.csv").write_text("demand_7\n98\n103\n95\n110\n101\n")
    return BENCH["read"](folder / "benchmark")


@pytest.mark.slow
def test_the_orders_are_written_whole_and_rest_on_the_past_alone(tmp_path):
    demand = np.random.default_rng(0).poisson(100, 12)
    instances = write_instances(tmp_path / "a", demand)
    orders = BENCH["our_orders"](instances)
    BENCH["write"](tmp_path / "entry", orders)
    written = BENCH["orders_in"](tmp_path / "entry", instances)
    changed = BENCH["our_orders"](write_instances(tmp_path / "b", [*demand[:6], *3 * demand[6:]]))
    for path, quantities in orders.items():
        assert written[path].tolist() == quantities.tolist()
        assert changed[path][:7].tolist() == quantities[:7].tolist()
    assert BENCH["score"](instances[0], orders[instances[0].path]) > 0.9
