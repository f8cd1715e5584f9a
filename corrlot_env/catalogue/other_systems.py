"""The suites of perishables, two suppliers and ordering terms. Users publish by these names, so none may ever
change."""

import itertools
import math
from typing import Any

import numpy as np

from ..checks import Floats
from ..demand.pmfs import negative_binomial
from .parts import EPISODE, SEASON, Table, arma, inar, mmfe, mvn, poisson, regimes, steady, with_system

_COSTS_AND_LEADS = (*itertools.product([5], (95, 495), (2, 3, 4)), (15, 85, 2), (15, 85, 3))


def _perishable(demand: Table, life: int, lead: int, issuing: str, **more: Any) -> Table:
    return with_system("perishable", demand, True, shelf_life=life, lead_time=lead, issuing=issuing, **more)


def _rounded_gamma() -> Floats:
    """Returns the distribution of a gamma variable with shape 4 and scale 1, rounded to the nearest unit."""
    edges = np.arange(60) + 0.5
    above = np.exp(-edges) * sum(edges**k / math.factorial(k) for k in range(4))
    return -np.diff(above, prepend=1.0)


def de_moor_suite() -> dict[str, Table]:
    """Returns the perishables of De Moor, Gijsbrechts and Boute (2022)."""
    demand = steady(_rounded_gamma())
    costs = {"unit_cost": 3, "penalty_cost": 5, "holding_cost": 1, "max_order": 10}
    return {
        f"m{life}-L{lead}-w{waste}-{issuing}": _perishable(demand, life, lead, issuing, waste_cost=waste, **costs)
        for life, lead, waste, issuing in itertools.product((2, 3, 4, 5), (1, 2), (7, 10), ("lifo", "fifo"))
    }


def _two_moment_fit(mean: float, variance: float) -> Floats:
    """Returns the distribution of Adan, van Eenige and Resing (1995): a mixture of two negative binomials.

    The variance must be at least the mean, and below `mean + mean²`.
    """
    a = (variance - mean) / mean**2
    if not a:
        return negative_binomial(mean, mean)
    k = math.floor(1 / a)
    share = ((k + 1) * a - math.sqrt((k + 1) * (1 - a * k))) / (1 + a)
    success = (k + 1 - share) / (k + 1 - share + mean)
    fewer, more = (negative_binomial(n * (1 - success) / success, n * (1 - success) / success**2) for n in (k, k + 1))
    return share * np.pad(fewer, (0, len(more) - len(fewer))) + (1 - share) * more


def temizoz_suite() -> dict[str, Table]:
    """Returns the perishables of Temizöz et al. (2025). The position is limited to the median demand of `life + lead +
    1` periods."""
    demands = {cvr: steady(_two_moment_fit(4, 4 * cvr**2)) for cvr in (1, 1.5, 2)}
    costs = {"penalty_cost": 100, "waste_cost": 100, "holding_cost": 0}
    return {
        f"m{life}-L{lead}-cvr{cvr}-{issuing}": _perishable(
            demands[cvr], life, lead, issuing, max_position=4 * (life + lead + 1) - (cvr > 1), **costs
        )
        for life, lead, cvr, issuing in itertools.product((3, 4, 5), (0, 1, 2), demands, ("fifo", "lifo"))
    }


def perishable_suite() -> dict[str, Table]:
    """Returns our own perishables, under correlated counts."""
    autocorrelated = inar([4] * EPISODE, 0.8)
    weather = regimes([2, 8], [[0.9, 0.1], [0.1, 0.9]])
    outbreaks = regimes([2, 10], [[0.95, 0.05], [0.3, 0.7]])
    promotions = regimes([3, 3, 10], [[0.85, 0.15, 0], [0, 0, 1], [0.5, 0, 0.5]])  # announced a period ahead
    weeks = inar([3, 3, 3, 4, 6, 8, 4] * 4, 0.4)
    shop = {"holding_cost": 0.5, "penalty_cost": 9, "waste_cost": 6}
    blood = {"holding_cost": 1, "penalty_cost": 40, "waste_cost": 8}
    return {
        "inar-m2": _perishable(autocorrelated, 2, 0, "fifo", **shop),
        "inar-m2-L1": _perishable(autocorrelated, 2, 1, "fifo", **shop),
        "inar-m3-lifo": _perishable(autocorrelated, 3, 0, "lifo", **shop),
        "weather-m3-L1": _perishable(weather, 3, 1, "fifo", **shop),
        "weather-m2-L2-lifo": _perishable(weather, 2, 2, "lifo", **shop),
        "outbreaks-m3": _perishable(outbreaks, 3, 0, "fifo", fixed_cost=10, **blood),
        "promotions-m2-L1": _perishable(promotions, 2, 1, "fifo", **shop),
        "weeks-m2-lifo": _perishable(weeks, 2, 0, "lifo", **shop) | {"long_run": False},
    }


def _two_suppliers(
    demand: Table, lead: int, premium: float, holding: float, penalty: float, long_run: bool = True, **more: Any
) -> Table:
    costs = {"expedited_cost": premium, "holding_cost": holding, "penalty_cost": penalty}
    return with_system("dual_sourcing", demand, long_run, regular_lead_time=lead, **costs, **more)


def dual_sourcing_suite() -> dict[str, Table]:
    """Returns the test bed of Böttcher, Asikis and Fragkos (2023)."""
    uniform = {most: steady(np.full(most + 1, 1 / (most + 1))) for most in (4, 8)}
    return {
        f"d{most}-h{holding}-b{penalty}-L{lead}-c{premium}": _two_suppliers(
            uniform[most], lead, premium, holding, penalty
        )
        for most, (holding, penalty, lead), premium in itertools.product(uniform, _COSTS_AND_LEADS, (5, 10, 20))
    }


def two_suppliers_suite() -> dict[str, Table]:
    """Returns our own problems with two suppliers, under correlated counts."""
    cycles = regimes([2, 8], [[0.9, 0.1], [0.1, 0.9]])
    spikes = regimes([3, 12], [[0.95, 0.05], [0.4, 0.6]])
    tenders = regimes([3, 3, 11], [[0.85, 0.15, 0], [0, 0, 1], [0.5, 0, 0.5]])  # announced a period ahead
    season = inar(SEASON * 2, 0.5)
    return {
        "inar-L2": _two_suppliers(inar([4] * EPISODE, 0.8), 2, 5, 1, 19),
        "inar-L3": _two_suppliers(inar([4] * EPISODE, 0.8), 3, 10, 1, 19),
        "inar-L3-both-slow": _two_suppliers(inar([4] * EPISODE, 0.7), 3, 4, 1, 19, expedited_lead_time=1),
        "cycles-L2": _two_suppliers(cycles, 2, 5, 1, 19),
        "cycles-L3": _two_suppliers(cycles, 3, 8, 1, 19),
        "spikes-L3": _two_suppliers(spikes, 3, 6, 1, 39),
        "tenders-L2": _two_suppliers(tenders, 2, 5, 1, 19),
        "season-L2": _two_suppliers(season, 2, 5, 1, 19, long_run=False),
    }


def _fresh(demand: Table, life: int, lead: int, **more: Any) -> Table:
    costs: Table = {"holding_cost": 1, "penalty_cost": 9, "waste_cost": 7}
    return with_system("perishable", demand, shelf_life=life, lead_time=lead, **costs, **more)


def _expediting(demand: Table, lead: int, premium: float, long_run: bool = False, **more: Any) -> Table:
    return _two_suppliers(demand, lead, premium, 1, 19, long_run, **more)


_AR1 = arma("flat", 16, 20, ar=[0.7])
_ENDLESS_AR1 = arma("flat", EPISODE, 20, ar=[0.7])


def fresh_suite() -> dict[str, Table]:
    """Returns perishables under the paper's kinds of demand."""
    return {
        "ar1-m2-L1": _fresh(_AR1, 2, 1),
        "ar1-m3-fixed": _fresh(_AR1, 3, 0, fixed_cost=300),
        "ar1-neg-m2-L1-lifo": _fresh(arma("seasonal", 12, 20, ar=[-0.6]), 2, 1, issuing="lifo"),
        "mvn-m3-L1": _fresh(mvn("cycle", 12, 100, 0.25, 0.5), 3, 1, unit_cost=2),
        "arma-m2-fixed-lifo": _fresh(arma("cycle", 24, 16, ar=[0.5, 0.3]), 2, 0, issuing="lifo", fixed_cost=150),
        "add-h3-m2-L1": _fresh(mmfe("seasonal", 12, 3, 29, 0.5), 2, 1),
        "mult-h3-m3-fixed": _fresh(mmfe("flat", 12, 3, 0.3, 0.5, True), 3, 0, fixed_cost=250),
        "ar1-m2-L1-long-run": _fresh(_ENDLESS_AR1, 2, 1, long_run=True),
    }


def expediting_suite() -> dict[str, Table]:
    """Returns two suppliers under the paper's kinds of demand."""
    return {
        "ar1-L2": _expediting(_AR1, 2, 3),
        "ar1-L3": _expediting(_AR1, 3, 3),
        "ar1-neg-L2": _expediting(arma("seasonal", 12, 20, ar=[-0.6]), 2, 1.5),
        "mvn-L2-both-slow": _expediting(mvn("cycle", 12, 100, 0.25, 0.5), 2, 2, expedited_lead_time=1),
        "arma-L1": _expediting(arma("cycle", 24, 16, ar=[0.5, 0.3]), 1, 2),
        "add-h3-L2": _expediting(mmfe("seasonal", 12, 3, 29, 0.5), 2, 3),
        "mult-h3-L2": _expediting(mmfe("flat", 12, 3, 0.3, 0.5, True), 2, 6),
        "ar1-L2-long-run": _expediting(_ENDLESS_AR1, 2, 3, long_run=True),
    }


def _lots(demand: Table, fixed: float, **terms: Any) -> Table:
    return with_system("lot_sizing", demand, fixed_cost=fixed, holding_cost=1, penalty_cost=10, **terms)


def terms_suite() -> dict[str, Table]:
    """Returns each of a supplier's ordering terms alone, and then some of them together."""
    ar1 = arma("flat", 12, 20, ar=[0.7])
    swinging = arma("seasonal", 12, 20, ar=[-0.6])
    small = mvn("cycle", 12, 20, 0.25, 0.5)
    middling = mvn("seasonal", 12, 50, 0.2, 0.25)
    large = mvn("seasonal", 12, 200, 0.15, 0.5)
    additive = mmfe("seasonal", 12, 3, 29, 0.5)
    multiplicative = mmfe("flat", 12, 3, 0.3, 0.5, True)
    trucks: Table = {"truck_size": 120, "truck_cost": 200}
    breaks: Table = {"unit_cost": 5, "price_breaks": {"150": 4.5, "350": 4.0}}
    spoiled = {"0.55": 0.1, "0.85": 0.3, "1": 0.6}
    return {
        "packs": _lots(small, 30, pack_size=12),
        "pallets": _lots(swinging, 0, pack_size=144),
        "minimum": _lots(middling, 40, min_order=150),
        "maximum": _lots(large, 600, max_order=330),
        "warehouse": _lots(ar1, 600, max_position=280),
        "trucks": _lots(ar1, 0, **trucks),
        "breaks": _lots(ar1, 50, **breaks),
        "yields": _lots(swinging, 300, yields=spoiled),
        "late": _lots(middling, 100, lead_time={"1": 0.7, "2": 0.3}),
        "outages": _lots(small, 40, outages=[0.1, 0.4]),
        "salvage": _lots(large, 500, unit_cost=4, salvage_value=3, lost_sales=True),
        "trucks-mult": _lots(multiplicative, 0, **trucks),
        "minimum-mmfe": _lots(additive, 100, min_order=250),
        "packs-minimum-lost": _lots(small, 10, pack_size=6, min_order=48, lead_time=1, lost_sales=True),
        "packs-trucks": _lots(large, 50, pack_size=24, truck_size=288, truck_cost=400),
        "breaks-packs-mmfe": _lots(additive, 50, pack_size=25, **breaks),
        "yields-maximum": _lots(middling, 80, yields=spoiled, max_order=110),
        "outages-minimum-lead": _lots(middling, 50, outages=[0.05, 0.5], min_order=120, lead_time=1),
        "everything": _lots(
            ar1, 50, pack_size=20, min_order=100, max_order=480, outages=[0.05, 0.5], **trucks, **breaks
        ),
        "trucks-long-run": _lots(arma("flat", EPISODE, 20, ar=[0.7]), 0, long_run=True, **trucks),
    }


def hendrix_suite() -> dict[str, Table]:
    """Returns the perishables of Hendrix, Ortega, Haijema, Buisman and García (2019).

    They earn a price of 1 on each sale. A penalty of 1 on each lost sale is the same, but for the mean demand.
    """
    costs = {"holding_cost": 0, "waste_cost": 0, "penalty_cost": 1, "unit_cost": 0.5}
    return {f"m{life}": _perishable(poisson([5] * EPISODE), life, 1, "fifo", **costs) for life in (2, 3, 4)}
