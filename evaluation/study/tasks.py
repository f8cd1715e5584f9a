"""The units of a study's work."""

import contextlib
import io
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from corrlot_env import Problem
from corrlot_env.catalogue.designs import Instance
from policies.text.policy import asks_a_model

from ..comparing.methods import Method, cost_on_fresh_episodes, run_record
from ..comparing.reference import reference_cost, unavoidable_cost
from ..comparing.run import Keep
from ..comparing.simulation import Simulation
from ..playing.orders import Journal
from ..progress import Progress, working_time
from ..registry import names as registry
from ..scoring.statistics import Estimate
from ..scoring.totals import ScoreTotals
from ..settings import Settings
from . import evidence, replay
from .store import journal_of_run
from .versions import imported_libraries, made_with

Key = tuple[str, str | None]


class Task(NamedTuple):
    """The evaluation of one policy on one instance. With no policy, it finds the instance's optimum or lower bound.

    A user's policy notes its finished episodes in a `journal`, if there is one.
    """

    key: Key
    instance: Instance
    source: Any
    settings: Settings
    keep: Keep
    journal: Path | None = None
    trusts_journal: bool = False

    def work(self) -> dict[str, Any]:
        name = self.key[1]
        problem = self.instance.problem()
        if name is None:
            return reference_record(problem, self.settings)
        began = working_time()
        policy = registry.build(self.source, problem)
        building = working_time() - began
        method = self._played(name, policy, problem)
        estimate = method.estimate()
        record = figures_of(estimate, [run.totals for run in method.runs])
        record["warning"] = method.finding()
        if estimate.costs is not None:
            np.save(content := io.BytesIO(), estimate.costs)
            record["costs"] = content.getvalue()
        if self.keep.orders:
            record |= evidence.packed_orders(method.runs)
        if not registry.is_built_in_name(self.source):
            record["sample"] = self._sample(method, policy, building)
            if "unchecked" in record["sample"]:
                record["sample"]["seconds"] = working_time() - began
            record["estimate"]["calls"] += replay.calls_for(record["sample"], problem)
            record["libraries"] = imported_libraries()
        return record

    def _played(self, name: str, policy: Any, problem: Problem) -> Method:
        with contextlib.ExitStack() as files:

            def journal(run: int) -> Journal | None:
                if self.journal is None or registry.is_built_in_name(self.source):
                    return None
                return files.enter_context(
                    contextlib.closing(Journal(journal_of_run(self.journal, run), self.trusts_journal))
                )

            method = Method.of(name, policy, problem, self.settings, self.keep, journal)
            Simulation([method.runs]).run(Progress(False))
        return method

    def _sample(self, method: Method, policy: Any, building: float) -> dict[str, Any]:
        if self.settings.max_calls or any(asks_a_model(run.player.driver.owner) for run in method.runs):
            return {"unchecked": replay.COSTLY}
        problem = method.runs[0].problem
        an_episode = problem.horizon * sum(run.speed.an_episode / run.plan.periods for run in method.runs)
        return replay.sample_of(policy, problem, self.settings.seed, building, an_episode)


def reference_record(problem: Problem, settings: Settings) -> dict[str, Any]:
    estimate, kind = reference_cost(problem, settings)
    record = {"estimate": estimate.to_dict(), "kind": kind, **made_with()}
    if estimate.costs is not None:
        record["series"] = estimate.costs.tolist()
    if kind != "none" and (unavoidable := unavoidable_cost(problem, settings)):
        record["unavoidable"] = unavoidable.to_dict()
    return record


def figures_of(estimate: Estimate, all_totals: list[ScoreTotals]) -> dict[str, Any]:
    """Returns the part of a method's record that follows from its orders."""
    figures: dict[str, Any] = {"estimate": estimate.to_dict(), "runs": list(map(run_record, all_totals))}
    if estimate.costs is not None:
        figures |= {name: getattr(estimate, name)() for name in ("quantile", "tail_mean", "tail_mean_half_width")}
    return figures | made_with()


class Recheck(NamedTuple):
    """Plays the policy of a `task` again.

    With a stored `sample`, it finds whether the policy still orders the same. Without one, it finds the policy's cost
    on episodes that it cannot have seen.
    """

    task: Task
    sample: dict[str, Any] | None = None

    @property
    def key(self) -> Key:
        return self.task.key

    def work(self) -> dict[str, Any]:
        problem = self.task.instance.problem()
        method = registry.build(self.task.source, problem)
        if self.sample:
            return {"same": replay.still_orders(method, problem, self.task.settings.seed, self.sample)}
        fresh = cost_on_fresh_episodes(method, problem, self.task.settings, Progress(False))
        return {"fresh": fresh and fresh.to_dict()}
