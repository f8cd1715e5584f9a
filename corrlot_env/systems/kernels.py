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
    closing, placed, ordering, holding, penalty, reward = out[0], out[1], out[2], out[3], out[4], out[5]
    for e in range(len(orders)):
        result = account(rules, inventory[e], due[e], delayed, orders[e], demand[e])  # type: ignore[arg-type]
        closing[e], placed[e], ordering[e], holding[e], penalty[e], reward[e] = result
