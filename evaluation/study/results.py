"""A study's results as rows, and as results.csv."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np

from corrlot_env.catalogue.designs import Instance
from corrlot_env.printing import Printed, PrintedTable, csv_text
from corrlot_env.problem import TARGETS
from policies.own_forecasts import GIVEN_THE_MODEL

from ..comparing.comparison import WORTH_SAYING, gap, gap_on_the_rest, marked
from ..comparing.diagnostics import NOT_TRUSTED, Verdict, reference_warning, verdict, withdrawn
from ..comparing.methods import paired_gap_half_width, stored_difference
from ..registry.names import fingerprint
from ..scoring.statistics import STANDARD_PARTS, Estimate, plus_minus
from .store import Store
from .tasks import Key

_WARNINGS_SHOWN = 5
_DIFFERENCES_SHOWN = 40
_TRUSTED = "stored results were trusted, as asked. They cannot be checked"
Row = dict[str, Any]
_FIRST = ("instance", "policy", "mean", "half_width", "episodes", "converged", "gap", "gap_half_width")
_REFERENCE = ("reference_kind", "reference", "reference_half_width")
_ESTIMATE = tuple(
    field.name
    for field in fields(Estimate)
    if field.name not in (*_FIRST, "costs", "run_means", "parts", "note", "knows_model")
)
_RISK = ("quantile", "tail_mean", "costs", "tail_mean_half_width")
_DIFFERENCE = ("difference", "difference_half_width", "paired")
_PUBLISHED = ("published", "published_source", "published_note", "published_comparable")
COLUMNS = (
    *(*_FIRST, *_REFERENCE, *_ESTIMATE, "error", "warning", "note"),
    *(*_DIFFERENCE, *_RISK, "no_gap", "parts", *_PUBLISHED, "unchecked", "reference_note", "standing"),
    *("trusted", "knows_model", "unavoidable", "gap_on_the_rest"),
)
BEST, TIED = "best", "tied"


@dataclass(frozen=True, repr=False)
class Study(Printed):
    """A finished study. `rows` are those of results.csv, as dicts; a missing value is `None`.

    `runs` are those of runs.csv: for each method with several training runs, each run's own cost and gap. A study of
    recorded series names its `baseline`, and prints the differences from it.

    >>> from evaluation import run_study
    >>> study = run_study("paper/EMP1-2", "my-study", policies=["rhc"], rel_error=0.01, jobs=1)
    >>> study.rows[0]["policy"], len(study.failures)
    ('rhc', 0)
    """

    folder: Path
    rows: list[Row]
    runs: list[Row] = field(default_factory=list)
    baseline: str | None = None

    @property
    def failures(self) -> list[Row]:
        """The rows that have an error."""
        return [row for row in self.rows if row["error"]]

    @property
    def warnings(self) -> list[Row]:
        """The rows whose figures are in doubt."""
        return [row for row in self.rows if row.get("warning")]

    def _parts(self) -> list[str | PrintedTable]:
        findings = [f"Warning: {row['policy']} on {row['instance']}: {row['warning']}." for row in self.warnings]
        if len(findings) > _WARNINGS_SHOWN:
            findings[_WARNINGS_SHOWN:] = [f"{len(findings) - _WARNINGS_SHOWN} more warnings are in results.csv."]
        lines = [f"Note: {note}." for note in notes(self.rows)]
        if unsolved := [row for row in self.rows if row.get("no_gap")]:
            lines.append(f"Some instances have no gap, such as {unsolved[0]['instance']}: {unsolved[0]['no_gap']}.")
        return [*self._differences(), PrintedTable(*summary(labelled(self.rows, labels(self.rows)))), *lines, *findings]

    def _differences(self) -> list[str | PrintedTable]:
        """Returns the table of differences. On recorded series it comes first, since no policy can reach the cost in
        hindsight."""
        names = labels(self.rows)
        rows = [row for row in labelled(self.rows, names) if row.get("difference") is not None][:_DIFFERENCES_SHOWN]
        if not (self.baseline and rows):
            return []
        cells = ((r["instance"], r["policy"], plus_minus(r["difference"], r["difference_half_width"])) for r in rows)
        return [
            PrintedTable(("problem", "policy", f"cost less {names.get(self.baseline, self.baseline)}"), cells, 2),
            "",
        ]


def notes(rows: list[Row]) -> list[str]:
    """Returns one note of each kind for each policy, and one for the references."""
    of_policies = {row["policy"]: f"{row['policy']}: {row['note']}" for row in rows if row.get("note")}
    of_reuse = {
        row["policy"]: f"{row['policy']}: {_TRUSTED}, since {row['unchecked']}" for row in rows if row.get("unchecked")
    }
    of_references = [f"{row['instance']}: {row['reference_note']}" for row in rows if row.get("reference_note")]
    of_lead_times = [
        f"on {row['instance']}, {row['unavoidable'] / row['reference']:.0%} of the reference is incurred before "
        "any order can arrive, so no policy can change it. results.csv also has each gap without that part"
        for row in sorted(rows, key=_unavoidable_share, reverse=True)[:1]
        if _unavoidable_share(row) > WORTH_SAYING
    ]
    return [*of_policies.values(), *of_reuse.values(), *of_references[:1], *of_lead_times]


def _unavoidable_share(row: Row) -> float:
    return float(row["unavoidable"] / row["reference"]) if row.get("unavoidable") and row["reference"] else 0.0


def labels(rows: list[Row]) -> dict[str, str]:
    """Returns each policy's name as the tables show it."""
    return {name: marked(name, any(row.get("knows_model") for row in some)) for name, some in by_policy(rows).items()}


def labelled(rows: list[Row], names: dict[str, str]) -> list[Row]:
    return [row | {"policy": names[row["policy"]]} for row in rows]


def baseline_of(manifest: dict[str, Any]) -> str:
    return str(manifest.get("baseline", "rhc"))


def study_of(store: Store, instances: list[Instance], unchecked: Mapping[Key, str]) -> Study:
    """Returns the study that a folder holds. `unchecked` says why some results were reused without a check."""
    rows = [row for instance in instances for row in _rows_of(store, instance)]
    for row in rows:
        row["unchecked"] = unchecked.get((row["instance"], row["policy"]))
    recorded = any(instance.is_recorded for instance in instances)
    return Study(store.folder, rows, _collect_runs(store, rows), baseline_of(store.manifest) if recorded else None)


def _rows_of(store: Store, instance: Instance) -> list[Row]:
    reference = store.read(instance.name, None) or {}
    records = {name: found for name in store.manifest["policies"] if (found := store.read(instance.name, name))}
    baseline = records.get(baseline_of(store.manifest), {})
    judged = {name: _verdict(store, instance, name, record, reference) for name, record in records.items()}
    verdicts = {name: found for name, found in judged.items() if found}
    warnings = {name: found.reason for name, found in verdicts.items()}
    untrusted = [name for name, found in verdicts.items() if not found.blames_reference]
    if blaming := [name for name in verdicts if name not in untrusted]:
        cost, kind = withdrawn(Estimate(**reference["estimate"]), reference["kind"], blaming[0], warnings[blaming[0]])
        reference = {"estimate": cost.to_dict(), "kind": kind}
        warnings |= dict.fromkeys(blaming, cost.note)
    rows = []
    for policy, record in records.items():
        row = _row(instance, policy, record, reference)
        if "estimate" in record:
            row |= {"trusted": policy not in untrusted, "warning": warnings.get(policy)}
        can_be_paired = "estimate" in baseline and baseline_of(store.manifest) not in untrusted
        if row["trusted"] and can_be_paired and record is not baseline:
            row |= zip(_DIFFERENCE, _difference(record, baseline))
        if "estimate" in record and "estimate" in reference:
            least = Estimate(**reference["estimate"])
            row |= zip(_REFERENCE, (reference["kind"], least.mean, least.half_width))
            row |= _gap_columns(record, reference) if row["trusted"] else {}
            rel_error = store.manifest["settings"]["rel_error"]
            row["warning"] = row["warning"] or reference_warning(least, reference["kind"], rel_error)
        rows.append({k: None if isinstance(v, float) and math.isnan(v) else v for k, v in row.items()})
    _mark_the_best([row for row in rows if row["trusted"]], records)
    return rows


def _row(instance: Instance, policy: str, record: dict[str, Any], reference: dict[str, Any]) -> Row:
    row: Row = {**dict.fromkeys(COLUMNS), "instance": instance.name, "policy": policy}
    row |= {f"{key}_setting" if key in COLUMNS else key: value for key, value in instance.factors().items()}
    row |= record.get("estimate", {}) | {"error": record.get("error") or reference.get("error")}
    row |= zip(_PUBLISHED, instance.published or ())
    row.pop("run_means", None)
    if "estimate" in record:  # earlier releases said so only in a note
        row["knows_model"] = bool(row["knows_model"]) or GIVEN_THE_MODEL in (row["note"] or "")
    if row["parts"] is None and "estimate" in record:  # as the first releases stored it
        row["parts"] = {name: record["estimate"][name] for name in STANDARD_PARTS}
    if reference.get("kind") == "none":
        row["no_gap"] = reference["estimate"]["note"]
    else:
        row["reference_note"] = reference.get("estimate", {}).get("note") or None
    return row | {key: record[key] for key in _RISK if key in record} | {"note": row["note"] or None}


def reads_the_optimum(store: Store, instance: Instance, policy: str | None) -> bool:
    """Returns whether the policy is the one whose cost an optimum claims to be."""
    return (
        store.manifest["policies"][policy] in map(fingerprint, ("sdp", "adp")) and "information" not in instance.table
    )


def _verdict(store: Store, instance: Instance, policy: str, record: Row, reference: Row) -> Verdict | None:
    if record.get("warning"):
        return Verdict(record["warning"])
    if "estimate" not in record or "estimate" not in reference:
        return None
    cost, least = Estimate(**record["estimate"]), Estimate(**reference["estimate"])
    fresh = Estimate(**record["fresh"]) if record.get("fresh") else None
    service_level, fill_rate = map(instance.table.get, TARGETS)
    optimal = reads_the_optimum(store, instance, policy)
    return verdict(cost, fresh, least, reference["kind"], optimal, (service_level, fill_rate))


def _gap_columns(record: Row, reference: Row) -> Row:
    least = Estimate(**reference["estimate"])
    share, half_width = gap(Estimate(**record["estimate"]), least)
    if reference.get("series") and least.mean and math.isfinite(share):
        half_width = paired_gap_half_width(record["runs"], share, np.array(reference["series"]), least.confidence)
    columns = {"gap": share, "gap_half_width": half_width}
    if reference.get("unavoidable"):
        unavoidable = Estimate(**reference["unavoidable"])
        columns["unavoidable"] = unavoidable.mean
        columns["gap_on_the_rest"] = gap_on_the_rest(share, half_width, least, unavoidable)[0]
    return columns


def _mark_the_best(rows: list[Row], records: dict[str, Any]) -> None:
    """Marks the cheapest of one instance's rows that meet any target, and those that are tied with it."""
    sound = [row for row in rows if row["meets_target"] is not False]
    best = min(sound, key=lambda row: row["mean"], default={})
    for row in sound:
        if row is best:
            row["standing"] = BEST
            continue
        above, half_width, _ = _difference(records[row["policy"]], records[best["policy"]])
        row["standing"] = TIED if above <= half_width else None


def _difference(record: dict[str, Any], baseline: dict[str, Any]) -> tuple[float, float, bool]:
    """Returns the cost less the baseline's, its half-width, and whether it is paired. Early releases stored too
    little."""
    mine = record["estimate"]
    other = baseline["estimate"]
    if "runs" in record and "runs" in baseline:
        paired = stored_difference(
            record["runs"], baseline["runs"], mine["confidence"], mine.get("interval_kind") != "plain"
        )
        if paired:
            return *paired, True
    return mine["mean"] - other["mean"], mine["half_width"] + other["half_width"], False


def _collect_runs(store: Store, rows: list[Row]) -> list[Row]:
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
    """Returns the gaps of the rows that have one, in percent."""
    return [100 * row["gap"] for row in rows if row["gap"] is not None]


def summary(rows: list[Row]) -> tuple[list[str], list[list[str]]]:
    header = ["policy", "instances", "mean gap %", "median gap %", "worst gap %", "not converged", "failed"]
    any_untrusted = any(row.get("trusted") is False for row in rows)
    body = []
    for policy, some in by_policy(rows).items():
        figures = [f"{measure(gaps(some)):z.2f}" if gaps(some) else "" for measure in (np.mean, np.median, np.max)]
        loose = sum(row["converged"] is False for row in some)
        failed = sum(bool(row["error"]) for row in some)
        body.append([policy, str(len(some)), *figures, str(loose), str(failed)])
        if any_untrusted:
            body[-1].append(str(sum(row["trusted"] is False for row in some)))
    return [*header, NOT_TRUSTED] if any_untrusted else header, body


def as_csv(rows: list[Row]) -> str:
    """Returns the text of results.csv. Each part of a cost that has no column of its own gets one."""
    flat = [
        row | {f"part: {name}": cost for name, cost in (row["parts"] or {}).items() if name not in STANDARD_PARTS}
        for row in rows
    ]
    header = [key for key in dict.fromkeys([*COLUMNS, *(key for row in flat for key in row)]) if key != "parts"]
    return csv_text(header, ([row.get(key) for key in header] for row in flat))
