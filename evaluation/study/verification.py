"""`corrlot verify`: checks a study's folder, with none of its policies."""

import contextlib
import csv
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from corrlot_env import __version__
from corrlot_env.catalogue.designs import Instance
from corrlot_env.printing import Printed, PrintedTable

from ..progress import Progress
from ..registry.files import read_instances
from ..settings import Settings
from ..workers import checked_jobs, run_locally
from .evidence import IsCodeError, kept_instance
from .rescoring import Rescoring, is_same
from .results import Study, as_csv, runs_as_csv, study_of
from .store import Store, read_manifest, refuse_links
from .versions import is_before, versions

_SHOWN = 10
# What release 0.4 derives otherwise than those before it.
_REVISED_TABLES = "iqm", "improvement", "pivot", "published-pivot"
_REVISED_COLUMNS = "gap", "gap_half_width", "difference", "difference_half_width", "paired", "standing", "warning"
_DAMAGE = ValueError, KeyError, TypeError, AttributeError, IndexError, OSError
_CANNOT_PROVE = (
    "This cannot prove that a policy had not seen these episodes, that it saw no more than its problem shows, or that "
    "the orders are those of the method named."
)


@dataclass(repr=False)
class Verification(Printed):
    """The outcome of checking a study's folder.

    Attributes:
        results: for each policy, on how many problems its figures follow from its orders.
        faults: what differs, or is damaged.
        unchecked: what could not be checked, and why.
        refitted: the results that rest on a fit made with another processor or libraries, and agree less closely.
        corrected: the figures that an earlier release derived otherwise. They are no change by the author.
        other_versions: the versions of libraries that the study was made with, where they differ from those here.
    """

    problems: int
    orders: int = 0
    results: dict[str, int] = field(default_factory=dict)
    faults: list[str] = field(default_factory=list)
    unchecked: list[str] = field(default_factory=list)
    refitted: list[str] = field(default_factory=list)
    corrected: list[str] = field(default_factory=list)
    other_versions: list[str] = field(default_factory=list)

    @property
    def verified(self) -> bool:
        return not (self.faults or self.unchecked)

    def _parts(self) -> list[str | PrintedTable]:
        rows = ((policy, f"{count:,} of {self.problems:,}") for policy, count in self.results.items())
        parts: list[str | PrintedTable] = [PrintedTable(("policy", "problems verified"), rows)]
        for title, lines in (
            ("Differs", self.faults),
            ("Not checked", self.unchecked),
            ("Corrected since", self.corrected),
        ):
            parts += [f"{title}: {line}." for line in lines[:_SHOWN]]
            if len(lines) > _SHOWN:
                parts.append(f"And {len(lines) - _SHOWN:,} more; --json lists all.")
        if self.faults and self.other_versions:
            parts.append(f"The study was made with {', '.join(self.other_versions)}, which could move a figure.")
        if self.refitted:
            parts.append(
                f"{len(self.refitted):,} of the results rest on values that were fitted with another processor or "
                "other libraries. Their costs can be checked only to half of their half-widths."
            )
        if not self.verified:
            return [*parts, "Not verified."]
        return [*parts, f"Verified: every figure follows from the {self.orders:,} stored orders.", _CANNOT_PROVE]


def verify(folder: Path, problems: str | None = None, jobs: int | None = None, progress: bool = False) -> Verification:
    """Checks a study's folder. `problems` is the FILE.py:OBJECT of its problems, if they are code."""
    store, settings = _open(folder)
    jobs = checked_jobs(jobs)
    given = {instance.name: instance for instance in read_instances(problems)} if problems else {}
    found = Verification(len(store.manifest["instances"]), results=dict.fromkeys(store.manifest["policies"], 0))
    found.other_versions = _other_versions(store)
    instances = list(_instances(store, given, found))
    tasks = [task for instance in instances for task in _tasks(store, instance, settings, found)]
    with Progress(progress) as bar, contextlib.closing(run_locally(iter(tasks), jobs)) as outcomes:
        for done, ((instance, policy), outcome) in enumerate(outcomes, 1):
            faults = outcome.get("faults", [outcome.get("error")])
            found.faults += [f"{_named(instance, policy)}: {fault}" for fault in faults[:1]]
            if outcome.get("refitted"):
                found.refitted.append(_named(instance, policy))
            found.unchecked += [f"{_named(instance, policy)}: {reason}" for reason in outcome.get("unchecked", ())]
            found.corrected += [f"{_named(instance, policy)}: {what}" for what in outcome.get("corrected", ())]
            if policy is not None and not (faults or outcome.get("unchecked")):
                found.results[policy] += 1
                found.orders += outcome["orders"]
            bar.show("scoring again", done, len(tasks), instance)
    for lines in found.faults, found.refitted, found.corrected:
        lines.sort()
    if len(instances) == found.problems and not found.faults:
        try:
            _check_the_outputs(store, study_of(store, instances, {}), found)
        except _DAMAGE as error:
            found.faults.append(f"the folder is damaged ({type(error).__name__}: {error})")
    return found


def _open(folder: Path) -> tuple[Store, Settings]:
    if not (folder / "study.json").is_file():
        raise ValueError(f"{folder} is not a study folder: it has no study.json")
    refuse_links(folder)
    manifest = read_manifest(folder)
    try:
        is_later = any(is_before(__version__, made["corrlot"]) for made in manifest["versions"])
        settings = None if is_later else Settings(**manifest["settings"])
    except _DAMAGE as error:
        raise ValueError(f"{folder / 'study.json'} is damaged ({type(error).__name__}: {error})") from None
    if settings is None:
        raise ValueError(f"{folder} was made by a later release than this one, {__version__}; upgrade corrlot")
    if "problems" not in manifest:
        raise ValueError(f"{folder} holds no orders to check; run the study again with --keep-orders")
    return Store(folder, manifest), settings


def _other_versions(store: Store) -> list[str]:
    then = {pair for made in store.manifest["versions"] for pair in made.items()}
    return sorted(f"{library} {version}" for library, version in then - set(versions().items()))


def _named(instance: str, policy: str | None) -> str:
    return f"{policy or 'the reference'} on {instance}"


def _instances(store: Store, given: dict[str, Instance], found: Verification) -> Iterator[Instance]:
    for name, digest in store.manifest["instances"].items():
        try:
            yield kept_instance(store, name, given.get(name)) if digest else Instance(name, error="it was not read")
        except IsCodeError:
            found.unchecked.append(
                f"the folder has no file of the problem {name}. If it is code, give that as --problems FILE.py:OBJECT"
            )
        except KeyError:
            found.unchecked.append(f"the problem {name} was studied without --keep-orders")
        except _DAMAGE as error:
            found.faults.append(f"the problem {name}: {error}")


def _tasks(store: Store, instance: Instance, settings: Settings, found: Verification) -> Iterator[Rescoring]:
    for policy in (None, *store.manifest["policies"]):
        key = instance.name, policy
        record = store.read(*key)
        if record is None and store.path(*key).exists():
            found.faults.append(f"{_named(*key)}: its result is damaged or cut short")
        elif record is None and policy is None:
            found.faults.append(f"{_named(*key)} is missing: the folder is incomplete, or study.json has been changed")
        elif record is None or "estimate" not in record:  # it does not apply, or it failed
            continue
        elif policy is None or "played" in record:
            yield Rescoring(key, instance, settings, record, store.path(*key).absolute())
        else:
            found.unchecked.append(f"{_named(*key)} was played without --keep-orders")


def _check_the_outputs(store: Store, study: Study, found: Verification) -> None:
    """Checks that the files which people read say what the results do."""
    from .report import page
    from .tables import TABLE_NAMES, make_tables

    def stored(name: str) -> str:
        return path.read_text("utf-8") if (path := store.folder / name).is_file() else ""

    is_earlier = all(is_before(made["corrlot"], "0.4.0") for made in store.manifest["versions"])
    is_marked = any(row["trusted"] is False or row["knows_model"] or row["warning"] for row in study.rows)
    revised: tuple[str, ...] = ()
    if is_earlier:
        revised = TABLE_NAMES if is_marked else _REVISED_TABLES
    _check_a_csv("results.csv", stored("results.csv"), as_csv(study.rows), is_earlier, found)
    if study.runs or "runs.csv" in store.manifest.get("written", ["runs.csv"]):
        _check_a_csv("runs.csv", stored("runs.csv"), runs_as_csv(study.runs) if study.runs else "", is_earlier, found)
    tables = make_tables(study.rows, study.runs, store.manifest)
    for name in TABLE_NAMES:
        is_the_studys = name in tables or f"tables/{name}.tex" in store.manifest.get("written", [f"tables/{name}.tex"])
        if is_the_studys and stored(f"tables/{name}.tex") != (tables[name].latex() if name in tables else ""):
            if name in revised:
                found.corrected.append(f"tables/{name}.tex is derived otherwise now, and has not been checked")
            else:
                found.faults.append(f"tables/{name}.tex is missing, or is not what the results give")
    shown, right = (
        [table for table, name in re.findall(r'(?s)(<table(?: id="(.*?)")?.*?</table>)', one) if name not in revised]
        for one in (stored("report.html"), page(study, "", store.manifest, tables, {}))
    )
    if shown != right:
        found.faults.append("report.html is missing, or its tables are not what the results give")


def _check_a_csv(name: str, stored: str, right: str, is_earlier: bool, found: Verification) -> None:
    shown, rows = (list(csv.DictReader(io.StringIO(text.lstrip("\ufeff")))) for text in (stored, right))
    if len(shown) != len(rows):
        found.faults.append(
            f"{name} has {len(shown):,} rows, but the folder has results for {len(rows):,}: one of them is incomplete"
        )
        return
    for line, row in zip(shown, rows):
        columns = [column for column in row if column != "unchecked" and (column in line or not is_earlier)]
        wrong = [column for column in columns if not _is_same_cell(line.get(column), row[column])]
        where = _named(row["instance"], row["policy"])
        if wrong and is_earlier and not row["gap"] and set(wrong) <= set(_REVISED_COLUMNS):
            found.corrected.append(f"{where}: {name} gives a gap that is no longer trusted")
        elif wrong:
            found.faults.append(
                f"{name} gives the {wrong[0]} of {where} as {line.get(wrong[0])}, but it is {row[wrong[0]]}"
            )


def _is_same_cell(shown: str | None, right: str) -> bool:
    with contextlib.suppress(ValueError, TypeError):
        return shown == right or is_same(float(right), float(shown))  # type: ignore[arg-type]
    return False
