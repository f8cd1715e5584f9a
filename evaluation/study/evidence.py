"""What a study keeps so that anyone can score it again: its problems as files, and its orders as NumPy archives."""

import contextlib
import hashlib
import io
import warnings
import zipfile
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from corrlot_env import Problem, list_problems, load_problem, save_problem
from corrlot_env.catalogue.designs import Instance
from corrlot_env.problem import Published

from ..comparing.run import Run
from ..playing.orders import MOST_KEPT, KeptOrders
from ..scoring.scorer import RunPlan, Traits
from .store import Store

FORMAT = 1


class IsCodeError(LookupError):
    """The problem could not be written as a file, and was not given."""


def keep_problems(store: Store, instances: list[Instance]) -> None:
    """Writes each problem that can be written as a file. The manifest gets what else a report needs to know of them."""
    store.manifest["problems"] = {}
    for instance in (instance for instance in instances if not instance.error):
        with contextlib.suppress(ValueError):  # it is code, or too large
            save_problem(instance.problem(), _problem_path(store, instance.name), overwrite=True)
        store.manifest["problems"][instance.name] = {
            "information": instance.table.get("information", "forecast"),
            "levels": instance.levels,
            "published": instance.published,
        }


def kept_instance(store: Store, name: str, given: Instance | None) -> Instance:
    """Returns a problem from the folder's file, the catalogue, or else as `given`. It raises if that is not what was
    studied."""
    kept = store.manifest["problems"][name]
    in_catalogue = name in list_problems(name)
    has_file = _problem_path(store, name).is_file()
    if not (has_file or in_catalogue or given):
        raise IsCodeError(name)
    with warnings.catch_warnings(action="ignore"):  # they were for its author
        source = _problem_path(store, name) if has_file else given.problem() if given else name
        problem = _seeing(load_problem(source), kept["information"])
        if in_catalogue and problem != _seeing(load_problem(name), kept["information"]):
            raise ValueError("it is not the catalogue's problem of that name")
    instance = Instance.of(name, problem, given.build if given and problem is source else None)
    if has_file and instance.digest() != store.manifest["instances"][name]:  # that of code depends on the machine
        raise ValueError("its problem file has been changed")
    return replace(instance, levels=kept["levels"], published=kept["published"] and Published(*kept["published"]))


def _seeing(problem: Problem, information: str) -> Problem:
    return problem if problem.information == information else replace(problem, information=information)


def _problem_path(store: Store, name: str) -> Path:
    return store.path(name, None).with_suffix(".toml")


class StoredRun(NamedTuple):
    """All that scoring needs to know of a policy."""

    traits: Traits
    plan: RunPlan
    orders: KeptOrders


def packed_orders(runs: list[Run]) -> dict[str, Any]:
    """Returns the entries for a method's record. The entry `orders` is the archive's content."""
    arrays: dict[str, Any] = {}
    for number, run in enumerate(runs):
        arrays |= {f"run {number}, batch {place}": orders for place, orders in enumerate(run.kept.batches)}
        if run.kept.rare_events is not None:
            arrays[f"run {number}, rare events"] = run.kept.rare_events
    np.savez_compressed(content := io.BytesIO(), **arrays)
    played = [
        {"traits": run.player.traits._asdict(), "plan": asdict(run.plan), "batches": len(run.kept.batches)}
        for run in runs
    ]
    digest = hashlib.sha256(content.getvalue()).hexdigest()
    return {"orders": content.getvalue(), "played": {"format": FORMAT, "sha256": digest, "runs": played}}


def unpacked_orders(content: bytes, played: dict[str, Any]) -> list[StoredRun]:
    if played["format"] > FORMAT:
        raise ValueError("its orders were stored by a later release; upgrade corrlot")
    if hashlib.sha256(content).hexdigest() != played["sha256"]:
        raise ValueError("its file of orders has been changed or cut short")
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > 16 * MOST_KEPT * len(played["runs"]):
            raise ValueError("its file of orders is larger than any that a study writes")
    arrays = np.load(io.BytesIO(content), allow_pickle=False)
    runs = []
    for number, run in enumerate(played["runs"]):
        batches = [arrays[f"run {number}, batch {place}"] for place in range(run["batches"])]
        orders = KeptOrders(batches, arrays.get(f"run {number}, rare events"))
        runs.append(StoredRun(Traits(**run["traits"]), RunPlan(**run["plan"]), orders))
    return runs
