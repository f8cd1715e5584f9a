"""The accounting of large batches, compiled. It gives the same bits as the NumPy code for small ones."""

from .checks import Floats
from .compiled import exact_kernel
from .dynamics import Rules, account

_account = exact_kernel(account)


@exact_kernel
def account_all(
    rules: Rules, inventory: Floats, due: Floats, delayed: bool, orders: Floats, demand: Floats, out: Floats
) -> None:
    """Fills the rows of `out` with `account`'s results."""
    closing, placed, ordering, holding, penalty, reward = out[0], out[1], out[2], out[3], out[4], out[5]
    for e in range(len(orders)):
        result = _account(rules, inventory[e], due[e], delayed, orders[e], demand[e])
        closing[e], placed[e], ordering[e], holding[e], penalty[e], reward[e] = result
