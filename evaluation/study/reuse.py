"""Decides which of a folder's results still hold, and has the others computed."""

import contextlib
import math
import operator
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from corrlot_env import __version__

from ..comparing.diagnostics import contradicts
from ..comparing.run import Keep
from ..playing.orders import QUICK, SETTLE
from ..progress import Progress
from ..registry.names import is_built_in_name
from ..scoring.statistics import CLEARLY, Estimate
from ..workers import Outcome
from .results import reads_the_optimum
from .store import Store, differs
from .tasks import COSTLY, EARLIER, Key, Recheck, Task

_READ_THE_OPTIMUM = "sdp", "adp"


@dataclass
class StudyWork:
    """Completes a study's results. `run` performs tasks, and gives each one's outcome as it finishes."""

    store: Store
    run: Callable[[Iterator[Any]], Generator[Outcome, None, None]]
    bar: Progress

    def complete(self, tasks: list[Task], overwrite: bool, afresh: bool, trust: bool) -> dict[Key, str]:
        """Computes what is missing. Returns, for each result that was kept on `trust`, why it could not be checked."""
        stored = [] if afresh else [task for task in tasks if self.store.is_complete(*task.key, task.keep)]
        samples = {task.key: self._record(task).get("sample", {"unchecked": EARLIER}) for task in _of_users(stored)}
        unchecked = {key: sample for key, sample in samples.items() if "unchecked" in sample}
        if not trust:
            _refuse_to_throw_away(unchecked, self.store)
            stored = [task for task in stored if task.key not in unchecked]
        checks = [Recheck(task, samples[task.key]) for task in _of_users(stored) if "orders" in samples[task.key]]
        changed = [key for key, found in self._outcomes("checking stored results", checks) if not found.get("same")]
        if changed and not overwrite:
            reasons = [f"policy {policy!r} now orders differently on {name}" for name, policy in sorted(changed)]
            raise differs(self.store.folder, reasons)
        corrected = self._find_references_again(stored)
        tables = [task for task in stored if isinstance(task.source, str) and task.source in _READ_THE_OPTIMUM]
        outdated = {task.key for task in tables if task.key[0] in corrected}
        kept = {task.key for task in stored} - set(changed) - outdated
        for key in [task.key for task in tasks] if afresh else changed:
            self.store.forget_journal(*key)
        for key, record in self._outcomes("results", [self._keeping(task) for task in tasks if task.key not in kept]):
            self.store.write(key[0], key[1], record)
        self._replay_what_contradicts([task for task in tasks if task.key[1] is not None])
        return {key: sample["unchecked"] for key, sample in unchecked.items() if trust}

    def _replay_what_contradicts(self, tasks: list[Task]) -> None:
        """Plays fresh episodes for each cost below the reference, to tell whether the policy or the reference is at
        fault."""
        plays = []
        for task in tasks:
            record, reference = self._record(task), self.store.read(task.key[0], None) or {}
            if "estimate" in record and "estimate" in reference and "fresh" not in record and not record.get("warning"):
                is_optimum = reference["kind"] == "optimum" and reads_the_optimum(
                    self.store, task.instance, task.key[1]
                )
                if contradicts(Estimate(**record["estimate"]), Estimate(**reference["estimate"]), is_optimum):
                    plays.append(Recheck(task))
        for key, found in self._outcomes("playing fresh episodes", plays):
            self.store.add(key[0], key[1], {"fresh": found.get("fresh")})

    def _keeping(self, task: Task) -> Task:
        """Returns the task so changed that its new result keeps all that the stored one did."""
        return task._replace(keep=Keep(*map(operator.or_, task.keep, self.store.kept(*task.key))))

    def _find_references_again(self, stored: list[Task]) -> set[str]:
        """Computes again the references that another version found. Returns the instances on which they changed."""
        old = {task.key: self._record(task) for task in stored if task.key[1] is None}
        tasks = [task for task in stored if task.key in old and old[task.key].get("version") != __version__]
        corrected = set()
        for key, record in self._outcomes("references of an earlier version", tasks):
            if "estimate" in record and disagree(old[key], record):
                corrected.add(key[0])
            self.store.write(key[0], key[1], record)
        return corrected

    def _record(self, task: Task) -> dict[str, Any]:
        return self.store.read(*task.key) or {}

    def _outcomes(self, label: str, tasks: Sequence[Task | Recheck]) -> Iterator[Outcome]:
        if not tasks:
            return
        self.bar.show(label, 0, len(tasks))
        with contextlib.closing(self.run(iter(tasks))) as outcomes:
            for done, (key, record) in enumerate(outcomes, 1):
                yield key, record
                self.bar.show(label, done, len(tasks), key[0])


def _refuse_to_throw_away(unchecked: dict[Key, dict[str, Any]], store: Store) -> None:
    """Raises if results that cannot be checked were slow or paid for. Others are simply computed again."""
    seconds = sum(
        math.inf if one["unchecked"] == COSTLY else one.get("seconds", math.inf) for one in unchecked.values()
    )
    if seconds > QUICK:
        reasons = dict.fromkeys(f"{policy!r}, since {one['unchecked']}" for (_, policy), one in unchecked.items())
        raise ValueError(
            f"{store.folder} holds results that cannot be checked, of {'; and of '.join(reasons)}. {SETTLE}"
        )


def _of_users(tasks: list[Task]) -> list[Task]:
    return [task for task in tasks if task.key[1] is not None and not is_built_in_name(task.source)]


def disagree(old: dict[str, Any], new: dict[str, Any]) -> bool:
    """Returns whether a reference was wrong: an optimum has moved by more than its errors, or a bound has fallen by
    more."""
    before, now = old["estimate"], new["estimate"]
    allowed = CLEARLY * (before["half_width"] + now["half_width"]) + 1e-6 * abs(now["mean"])
    fall = before["mean"] - now["mean"]
    return not abs(fall) <= allowed if old["kind"] == "optimum" else bool(fall > allowed)
