"""A study's results as rows, and as results.csv."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np

from corrlot_env.catalogue.designs import Instance
from corrlot_env.printing import Printed, Table
from corrlot_env.problem import TARGETS
from corrlot_env.stored import Stored

from ..registry.names import fingerprint
from ..scoring.comparison import gap
from ..scoring.diagnostics import cost_warning, reference_warning
from ..scoring.methods import stored_difference
from ..scoring.statistics import STANDARD_PARTS, Estimate
from ..spreadsheet import csv_text
from .store import Store
from .tasks import Key

_WARNINGS_SHOWN = 5
_AFRESH = "If it has changed, pass --afresh (afresh=True in Python)"
Row = dict[str, Any]
_FIRST = ("instance", "policy", "mean", "half_width", "episodes", "converged", "gap", "gap_half_width")
_REFERENCE = ("reference_kind", "reference", "reference_half_width")
_ESTIMATE = tuple(
    field.name for field in fields(Estimate) if field.name not in (*_FIRST, "costs", "run_means", "parts", "note")
)
_RISK = ("quantile", "tail_mean", "costs", "tail_mean_half_width")
_DIFFERENCE = ("difference", "difference_half_width", "paired")
_PUBLISHED = ("published", "published_source", "published_note", "published_comparable")
COLUMNS = (
    *(*_FIRST, *_REFERENCE, *_ESTIMATE, "error", "warning", "note"),
    *(*_DIFFERENCE, *_RISK, "no_gap", "parts", *_PUBLISHED, "unchecked", "reference_note"),
)
BASELINE = "rhc"


@dataclass(frozen=True, repr=False)
class Study(Printed, Stored):
    """A finished study. `rows` are those of results.csv, as dicts; a missing value is `None`.

    `runs` are those of runs.csv: for each method with several training runs, each run's own cost and gap.

    >>> from evaluation import run_study
    >>> study = run_study("paper/EMP1-2", "my-study", policies=["rhc"], rel_error=0.01, jobs=1)
    >>> study.rows[0]["policy"], len(study.failures)
    ('rhc', 0)
    """

    folder: Path
    rows: list[Row]
    runs: list[Row] = field(default_factory=list)

    @property
    def failures(self) -> list[Row]:
        """The rows that have an error."""
        return [row for row in self.rows if row["error"]]

    @property
    def warnings(self) -> list[Row]:
        """The rows whose figures are in doubt."""
        return [row for row in self.rows if row.get("warning")]

    def _parts(self) -> list[str | Table]:
        findings = [f"Warning: {row['policy']} on {row['instance']}: {row['warning']}." for row in self.warnings]
        if len(findings) > _WARNINGS_SHOWN:
            findings[_WARNINGS_SHOWN:] = [f"{len(findings) - _WARNINGS_SHOWN} more warnings are in results.csv."]
        lines = [f"Note: {note}." for note in notes(self.rows)]
        if unsolved := [row for row in self.rows if row.get("no_gap")]:
            lines.append(f"Some instances have no gap, such as {unsolved[0]['instance']}: {unsolved[0]['no_gap']}.")
        return [Table(*summary(self.rows)), *lines, *findings]


def notes(rows: list[Row]) -> list[str]:
    """One of each kind for each policy, and one for the references."""
    of_policies = {row["policy"]: f"{row['policy']}: {row['note']}" for row in rows if row.get("note")}
    of_reuse = {
        row["policy"]: f"{row['policy']}: stored results were kept unchecked, since {row['unchecked']}. {_AFRESH}"
        for row in rows
        if row.get("unchecked")
    }
    of_references = [f"{row['instance']}: {row['reference_note']}" for row in rows if row.get("reference_note")]
    return [*of_policies.values(), *of_reuse.values(), *of_references[:1]]


def collect(store: Store, instances: list[Instance], unchecked: Mapping[Key, str]) -> list[Row]:
    """`unchecked` says why some results were reused with no check that the policy still orders the same."""
    rows = []
    for instance in instances:
        reference = store.read(instance.name, None) or {}
        factors = instance.factors()
        baseline = store.read(instance.name, BASELINE) or {}
        for policy in store.manifest["policies"]:
            record = store.read(instance.name, policy)
            if record is None:
                continue
            row: Row = {**dict.fromkeys(COLUMNS), "instance": instance.name, "policy": policy, **factors}
            row |= record.get("estimate", {}) | {"error": record.get("error") or reference.get("error")}
            row |= zip(_PUBLISHED, instance.published or ())
            row["unchecked"] = unchecked.get((instance.name, policy))
            row.pop("run_means", None)
            if row["parts"] is None and "estimate" in record:  # as the first releases stored it
                row["parts"] = {name: record["estimate"][name] for name in STANDARD_PARTS}
            if reference.get("kind") == "none":
                row["no_gap"] = reference["estimate"]["note"]
            else:
                row["reference_note"] = reference.get("estimate", {}).get("note") or None
            row |= {key: record[key] for key in _RISK if key in record} | {"note": row["note"] or None}
            if policy != BASELINE and "estimate" in record and "estimate" in baseline:
                row |= zip(_DIFFERENCE, _difference(record, baseline))
            if "estimate" in record and "estimate" in reference:
                estimate = Estimate(**record["estimate"])
                reference_cost = Estimate(**reference["estimate"])
                row |= zip(("gap", "gap_half_width"), gap(estimate, reference_cost))
                row |= zip(_REFERENCE, (reference["kind"], reference_cost.mean, reference_cost.half_width))
                optimal = store.manifest["policies"][policy] in map(fingerprint, ("sdp", "adp"))
                optimal &= "information" not in instance.table
                has_target = any(name in instance.table for name in TARGETS)
                row["warning"] = (
                    record.get("warning")
                    or cost_warning(estimate, reference_cost, reference["kind"], optimal, has_target)
                    or reference_warning(reference_cost, reference["kind"], store.manifest["settings"]["rel_error"])
                )
            rows.append({k: None if isinstance(v, float) and math.isnan(v) else v for k, v in row.items()})
    return rows


def _difference(record: dict[str, Any], baseline: dict[str, Any]) -> tuple[float, float, bool]:
    """The cost less the baseline's, its half-width, and whether it is paired. Early releases stored too little."""
    mine = record["estimate"]
    other = baseline["estimate"]
    if "runs" in record and "runs" in baseline:
        paired = stored_difference(
            record["runs"], baseline["runs"], mine["confidence"], mine.get("interval_kind") != "plain"
        )
        if paired:
            return *paired, True
    return mine["mean"] - other["mean"], mine["half_width"] + other["half_width"], False


def collect_runs(store: Store, rows: list[Row]) -> list[Row]:
    runs = []
    for row in (row for row in rows if (row["runs"] or 1) > 1):
        for number, run in enumerate((store.read(row["instance"], row["policy"]) or {}).get("runs", ())):
            figures = {"run": number, "mean": run["mean"], "half_width": run["half_width"]}
            figures |= zip(("gap", "gap_half_width"), _gap_of_a_run(run, row))
            runs.append({"instance": row["instance"], "policy": row["policy"], **figures})
    return runs


def _gap_of_a_run(run: Row, row: Row) -> tuple[float, float] | tuple[None, None]:
    if row["gap"] is None:
        return None, None
    cost, reference = (
        Estimate(mean, half_width, 0, True, row["confidence"], "")
        for mean, half_width in ((run["mean"], run["half_width"]), (row["reference"], row["reference_half_width"]))
    )
    found = gap(cost, reference)
    return (None, None) if math.isnan(found[0]) else found


def runs_as_csv(runs: list[Row]) -> str:
    return csv_text(list(runs[0]), (list(run.values()) for run in runs))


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
        loose = sum(row["converged"] is False for row in some)
        failed = sum(bool(row["error"]) for row in some)
        body.append([policy, str(len(some)), *figures, str(loose), str(failed)])
    return header, body


def as_csv(rows: list[Row]) -> str:
    """Each part of a cost that has no column of its own gets one."""
    flat = [
        row | {f"part: {name}": cost for name, cost in (row["parts"] or {}).items() if name not in STANDARD_PARTS}
        for row in rows
    ]
    header = [key for key in dict.fromkeys([*COLUMNS, *(key for row in flat for key in row)]) if key != "parts"]
    return csv_text(header, ([row.get(key) for key in header] for row in flat))
