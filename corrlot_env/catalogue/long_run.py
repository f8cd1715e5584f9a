"""The field's long-run test beds, and variations of our own. Users publish by these names, so none may ever change."""

import csv
import itertools
from pathlib import Path
from typing import Any

from .counts import Table, regimes

_EPISODE = 200
_ZHENG_FEDERGRUEN = (10, 15, 20, 21, 22, 23, 24, 25, 30, 35, 40, 45, 50, 51, 52, 55, 59, 60, 61, 63, 64, 65, 70, 75)


def _problem(demand: Table, fixed: float, penalty: float, **options: Any) -> Table:
    return {
        "demand": demand,
        "fixed_cost": fixed,
        "holding_cost": 1,
        "penalty_cost": penalty,
        "long_run": True,
        **options,
    }


def _steady(kind: str, mean: float, **more: Any) -> Table:
    return {"kind": kind, "mean": [mean] * _EPISODE, **more}


def tables() -> dict[str, Table]:
    def lost(lead: int) -> Table:
        return {"lost_sales": True, "lead_time": lead}

    zipkin = {
        f"zipkin/{kind}-p{penalty}-L{lead}": _problem(_steady(kind, 5), 0, penalty, **lost(lead))
        for kind, penalty, lead in itertools.product(("poisson", "geometric"), (4, 9, 19, 39), (1, 2, 3, 4, 6, 8, 10))
    }
    reorder = {f"zheng-federgruen/mean-{mean}": _problem(_steady("poisson", mean), 64, 9) for mean in _ZHENG_FEDERGRUEN}
    mild = _steady("inar", 5, rho=0.4)
    strong = _steady("inar", 5, rho=0.8)
    seasons = regimes([2, 8], [[0.9, 0.1], [0.1, 0.9]], _EPISODE)
    spikes = regimes([4, 14], [[0.95, 0.05], [0.45, 0.55]], _EPISODE)
    own = {
        "bijvank": _problem(_steady("poisson", 5), 5, 14, **lost(2)),
        "inar-mild-K64": _problem(_steady("inar", 21, rho=0.4), 64, 9),
        "inar-strong-K64": _problem(_steady("inar", 21, rho=0.8), 64, 9),
        "inar-K25-L3": _problem(strong, 25, 9, lead_time=3),
        "inar-K25-capacity": _problem(strong, 25, 19, capacity=14),
        "regimes-K64": _problem(seasons, 64, 9),
        "spikes-K25-L2": _problem(spikes, 25, 19, lead_time=2),
        "lost-inar-K25": _problem(strong, 25, 9, **lost(0)),
        "lost-inar-K10-L1": _problem(mild, 10, 9, **lost(1)),
        "lost-inar-K5-L2": _problem(strong, 5, 9, **lost(2)),
        "lost-regimes-K10-L2": _problem(seasons, 10, 9, **lost(2)),
        "lost-regimes-K5-L3": _problem(seasons, 5, 9, **lost(3)),
        "lost-spikes-K25-L1": _problem(spikes, 25, 19, **lost(1)),
        "lost-spikes-K10-L2": _problem(spikes, 10, 14, **lost(2)),
    }
    return zipkin | reorder | {f"long-run/{name}": table for name, table in own.items()}


def published_costs() -> dict[tuple[str, str], str]:
    """By instance and policy, as printed. The optimum stands under `sdp`."""
    rows = csv.DictReader(Path(__file__).with_name("test_beds.csv").read_text("utf-8").splitlines())
    return {(row["name"], row["policy"]): row["published"] for row in rows}
