"""A method's kept orders as a NumPy archive, and the plain data that goes with them in its record."""

import hashlib
import io
import zipfile
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np

from ..comparing.run import Run
from ..playing.orders import MOST_KEPT, KeptOrders
from ..scoring.plan import RunPlan
from ..scoring.traits import Traits

FORMAT = 1


class StoredRun(NamedTuple):
    """All that scoring needs of a policy."""

    traits: Traits
    plan: RunPlan
    orders: KeptOrders


def packed(runs: list[Run]) -> dict[str, Any]:
    """Entries for the record. Its `orders` are the archive's content."""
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


def unpacked(content: bytes, played: dict[str, Any]) -> list[StoredRun]:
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
