"""Kernels for large batches of long runs. Each gives the same bits as the NumPy code for small batches."""

from corrlot_env.checks import Flags, Floats
from corrlot_env.compiled import exact_kernel


@exact_kernel
def add_weighted(total: Floats, weight: float, values: Floats) -> None:
    for e in range(len(total)):
        total[e] += weight * values[e]


@exact_kernel
def add_service(totals: Floats, weight: float, demand: Floats, short: Floats, stock_outs: Flags) -> None:
    """Adds one period's service to `totals`, whose rows are the unmet demand, the demand and the stock-outs."""
    unmet, demanded, outs = totals[0], totals[1], totals[2]
    for e in range(len(demand)):
        wanted = max(demand[e], 0.0)
        unmet[e] += weight * min(short[e], wanted)
        demanded[e] += weight * wanted
        outs[e] += weight * stock_outs[e]
