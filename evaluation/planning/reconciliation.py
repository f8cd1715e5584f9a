"""Shows what became of each file's rows and units, so that a planner can check the totals."""

from collections.abc import Mapping
from typing import Any

from corrlot_env.printing import Table

Accounts = Mapping[str, dict[str, Any]]
_FILES = {"sales": "sales", "items": "stock", "open_orders": "open orders"}


def lines(accounts: Accounts) -> list[list[Any]]:
    """Under a header. In each file, the units of the lines above the last add up to it."""
    rows: list[list[Any]] = [["file", "what", "rows", "units"]]
    for file, account in accounts.items():
        steps = [
            ("read", account["read"], 1),
            *((f"left out: {entry['reason']}", entry, -1) for entry in account["left_out"]),
            *((f"changed: {entry['reason']}", entry, 1) for entry in account["changed"]),
            ("counted", account["counted"], 1),
        ]
        if len(steps) == 2:
            steps = [("read, and all counted", account["read"], 1)]
        rows += [[_FILES[file], what, tally["rows"], sign * tally["units"] + 0.0] for what, tally, sign in steps]
    return rows


def printed(accounts: Accounts) -> list[str | Table]:
    header, *rows = lines(accounts)
    body = [(file, what, f"{count:,}", f"{units:,.3f}".rstrip("0").rstrip(".")) for file, what, count, units in rows]
    return ["", Table(header, body, labels=2)] if body else []
