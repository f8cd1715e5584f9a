"""The standard system's accounting, compiled for large batches. It gives the same bits as NumPy does on small ones."""

from ..checks import Floats
from ..compiled import exact_kernel
from . import accounting

account = exact_kernel(accounting.account)
shift = exact_kernel(accounting.shift)


@exact_kernel
def account_all(
    rules: tuple[float, ...], inventory: Floats, due: Floats, delayed: bool, orders: Floats, demand: Floats, out: Floats
) -> None:
    """Fills the six rows of `out` with `account`'s results."""
    closing = out[0]
    placed = out[1]
    ordering = out[2]
    holding = out[3]
    penalty = out[4]
    reward = out[5]
    for e in range(len(orders)):
        result = account(rules, inventory[e], due[e], delayed, orders[e], demand[e])  # type: ignore[arg-type]
        closing[e], placed[e], ordering[e], holding[e], penalty[e], reward[e] = result
