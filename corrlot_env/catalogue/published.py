"""The best costs that others have reported for the catalogue's problems."""

import csv
from functools import cache, partial
from pathlib import Path

from ..problem import Published
from . import paper

_TEMIZOZ = "Temizöz et al. (2025)"
_BOETTCHER = "Böttcher, Asikis and Fragkos (2023)"
_LOG = "the last value in the authors' log of value iteration, and not a figure from their article"
_SOURCES = {
    "demoor": partial(
        Published,
        source="De Moor, Gijsbrechts and Boute (2022), as solved by Farrington et al. (2025)",
        note="a discounted total of 365 periods, which cannot be set beside a cost a period",
        comparable=False,
    ),
    "temizoz-exact": partial(Published, source=_TEMIZOZ, note="the optimum, from the authors' logs"),
    "temizoz-learned": partial(Published, source=_TEMIZOZ, note="a learned policy, simulated; from the authors' logs"),
    "zipkin-learned": partial(
        Published,
        source="Temizöz et al. (2025 and 2026)",
        note="the best of three learned policies, simulated; from the authors' logs",
    ),
    "boettcher": partial(Published, source=_BOETTCHER, note=_LOG),
    "boettcher-high": partial(Published, source=_BOETTCHER, note=f"{_LOG}. It is above the optimum found here"),
}
_OPTIMA_IN_PRINT = {
    "zipkin": "Zipkin (2008)",
    "zheng-federgruen": "Zheng and Federgruen (1991)",
    "long-run": "Bijvank, Bhulai and Huh (2015)",
}


@cache
def best_published() -> dict[str, Published]:
    rows = csv.DictReader(Path(__file__).with_name("published.csv").read_text("utf-8").splitlines())
    found = {row["name"]: _SOURCES[row["source"]](float(row["cost"])) for row in rows}
    for (name, policy), cost in long_run_costs().items():
        if policy == "sdp":
            found[name] = Published(float(cost), _OPTIMA_IN_PRINT[name.partition("/")[0]], "the optimum")
    for name, value in paper.published_costs().items():
        found[name] = Published(value, "Xiang, Rossi, Martin-Barragan and Tarim", "the receding horizon, simulated")
    return found


def long_run_costs() -> dict[tuple[str, str], str]:
    """Returns the long-run test beds' costs as they were printed, by instance and policy. The optimum stands under
    `sdp`."""
    rows = csv.DictReader(Path(__file__).with_name("test_beds.csv").read_text("utf-8").splitlines())
    return {(row["name"], row["policy"]): row["published"] for row in rows}
