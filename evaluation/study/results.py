"""A study's results as rows, and as results.csv."""

import math
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from corrlot_env.catalogue.designs import Instance
from corrlot_env.printing import Printed, Table

from ..roster.names import fingerprint
from ..scoring.comparison import gap
from ..scoring.doubts import doubt_cost, doubt_reference
from ..scoring.statistics import Estimate
from ..spreadsheet import csv_text
from .store import Store

_WARNINGS_SHOWN = 5
Row = dict[str, Any]
_FIRST = ("instance", "policy", "mean", "half_width", "episodes", "converged", "gap", "gap_half_width")
_REFERENCE = ("reference_kind", "reference", "reference_half_width")
_ESTIMATE = tuple(field.name for field in fields(Estimate) if field.name not in (*_FIRST, "costs"))
COLUMNS = (*_FIRST, *_REFERENCE, *_ESTIMATE, "error", "warning")


@dataclass(frozen=True, repr=False)
class Study(Printed):
    """A finished study. `rows` are those of results.csv, as dicts; a missing value is `None`."""

    folder: Path
    rows: list[Row]

    @property
    def failures(self) -> list[Row]:
        """The rows that have an error."""
        return [row for row in self.rows if row["error"]]

    @property
    def warnings(self) -> list[Row]:
        """The rows whose figures are in doubt."""
        return [row for row in self.rows if row["warning"]]

    def _parts(self) -> list[str | Table]:
        doubts = [f"Warning: {row['policy']} on {row['instance']}: {row['warning']}." for row in self.warnings]
        if len(doubts) > _WARNINGS_SHOWN:
            doubts[_WARNINGS_SHOWN:] = [f"{len(doubts) - _WARNINGS_SHOWN} more warnings are in results.csv."]
        return [Table(*summary(self.rows)), *doubts]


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
                estimate, yardstick = Estimate(**record["estimate"]), Estimate(**reference["estimate"])
                row |= zip(("gap", "gap_half_width"), gap(estimate, yardstick))
                row |= zip(_REFERENCE, (reference["kind"], yardstick.mean, yardstick.half_width))
                optimal = store.manifest["policies"][policy] in map(fingerprint, ("sdp", "adp"))
                row["warning"] = (
                    record.get("warning")
                    or doubt_cost(estimate, yardstick, reference["kind"], optimal)
                    or doubt_reference(yardstick, reference["kind"], store.manifest["settings"]["rel_error"])
                )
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
    header = list(dict.fromkeys([*COLUMNS, *(key for row in rows for key in row)]))
    return csv_text(header, ([row.get(key) for key in header] for row in rows))
