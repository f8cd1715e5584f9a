"""A study's results as rows, and as results.csv."""

import csv
import io
import math
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from ..comparison import gap
from ..statistics import Estimate
from ..text import printable, table
from .store import Store
from .suite import Instance

Row = dict[str, Any]
_FIRST = ("instance", "policy", "mean", "half_width", "episodes", "converged", "gap", "gap_half_width")
_REFERENCE = ("reference_kind", "reference", "reference_half_width")
_ESTIMATE = tuple(field.name for field in fields(Estimate) if field.name not in _FIRST)
COLUMNS = (*_FIRST, *_REFERENCE, *_ESTIMATE, "error")


@dataclass(frozen=True, repr=False)
class Study:
    """A finished study. `rows` are those of results.csv, as dicts; a missing value is `None`."""

    folder: Path
    rows: list[Row]

    @property
    def failures(self) -> list[Row]:
        return [row for row in self.rows if row["error"]]

    def __repr__(self) -> str:
        return table(*summary(self.rows))


def collect(store: Store, instances: list[Instance]) -> list[Row]:
    rows = []
    for instance in instances:
        reference, factors = store.read(instance.name, None) or {}, instance.factors()
        for policy in store.manifest["policies"]:
            record = store.read(instance.name, policy)
            if record is None:
                continue
            row: Row = {**dict.fromkeys(COLUMNS), "instance": instance.name, "policy": policy, **factors}
            row |= record.get("estimate", {}) | {"error": record.get("error") or reference.get("error")}
            if "estimate" in record and "estimate" in reference:
                yardstick = Estimate(**reference["estimate"])
                row |= zip(("gap", "gap_half_width"), gap(Estimate(**record["estimate"]), yardstick))
                row |= zip(_REFERENCE, (reference["kind"], yardstick.mean, yardstick.half_width))
            rows.append({k: None if isinstance(v, float) and math.isnan(v) else v for k, v in row.items()})
    return rows


def by_policy(rows: list[Row]) -> dict[str, list[Row]]:
    groups: dict[str, list[Row]] = {}
    for row in rows:
        groups.setdefault(row["policy"], []).append(row)
    return groups


def gaps(rows: list[Row]) -> list[float]:
    """In percent."""
    return [100 * row["gap"] for row in rows if row["gap"] is not None]


def summary(rows: list[Row]) -> tuple[list[str], list[list[str]]]:
    header = ["policy", "instances", "mean gap %", "median gap %", "worst gap %", "not converged", "failed"]
    body = []
    for policy, some in by_policy(rows).items():
        figures = [f"{measure(gaps(some)):z.2f}" if gaps(some) else "" for measure in (np.mean, np.median, np.max)]
        loose, failed = (sum(row["converged"] is False for row in some), sum(bool(row["error"]) for row in some))
        body.append([policy, str(len(some)), *figures, str(loose), str(failed)])
    return header, body


def as_csv(rows: list[Row]) -> str:
    output = io.StringIO()
    writer = csv.DictWriter(output, list(dict.fromkeys([*COLUMNS, *(key for row in rows for key in row)])))
    writer.writeheader()
    writer.writerows({key: _inert(value) for key, value in row.items()} for row in rows)
    return output.getvalue()


def _inert(value: Any) -> Any:
    """A spreadsheet runs text that starts like a formula, unless an apostrophe comes first."""
    if not isinstance(value, str):
        return value
    text = printable(value)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
