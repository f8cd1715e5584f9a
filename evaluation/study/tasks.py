"""The units of a study's work.

Before a study reuses the result of a user's policy, the policy plays a few episodes again. A digest sees code and data,
but not a file of weights or a server. The orders show those too.
"""

import base64
import contextlib
import io
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from corrlot_env import Problem
from corrlot_env.catalogue.designs import Instance
from corrlot_env.checks import Floats
from corrlot_env.episodes import Episodes
from policies.driver import Driver, asks_a_model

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
from . import evidence
from .store import journal_of_run
from .versions import imported_libraries, made_with

Key = tuple[str, str | None]
RANDOM = "its orders differ from one run to the next"
SLOW = "it is too slow to play again"
COSTLY = "each of its calls is counted or paid for"
EARLIER = "an earlier release stored it, without its orders"
_SECONDS = 4.0  # for building the policy, and again for playing it
_MOST_EPISODES = 16
_FEWEST_EPISODES = 2
_MOST_DECISIONS = 2000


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
            record["estimate"]["calls"] += calls_for(record["sample"], problem)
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
            return {"unchecked": COSTLY}
        problem = method.runs[0].problem
        an_episode = problem.horizon * sum(run.speed.an_episode / run.plan.periods for run in method.runs)
        return sample_of(policy, problem, self.settings.seed, building, an_episode)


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
            return {"same": still_orders(method, problem, self.task.settings.seed, self.sample)}
        fresh = cost_on_fresh_episodes(method, problem, self.task.settings, Progress(False))
        return {"fresh": fresh and fresh.to_dict()}


def sample_of(method: Any, problem: Problem, seed: int, building: float, an_episode: float) -> dict[str, Any]:
    """Returns what a result stores for later checks: the `orders` on some `episodes`, or why it must stay `unchecked`.

    Args:
        building, an_episode: the seconds that these took.
    """
    episodes = int(min(_SECONDS / 2 / max(an_episode, 1e-9), _MOST_EPISODES))
    if building > _SECONDS or episodes < _FEWEST_EPISODES:
        return {"unchecked": SLOW}
    episodes = max(min(episodes, _MOST_DECISIONS // problem.horizon), _FEWEST_EPISODES)
    first, second = (_orders(method, problem, seed, episodes) for _ in range(2))
    if not _same(first, second, problem):
        return {"unchecked": RANDOM, "episodes": episodes}
    return {"episodes": episodes, "orders": base64.b64encode(first.astype("<f4").tobytes()).decode()}


def calls_for(sample: dict[str, Any], problem: Problem) -> int:
    """Returns the calls that each run made for the `sample`."""
    return int(2 * sample.get("episodes", 0) * problem.horizon)


def still_orders(method: Any, problem: Problem, seed: int, sample: dict[str, Any]) -> bool:
    """Returns whether the method orders as it did when the `sample` was stored."""
    stored = np.frombuffer(base64.b64decode(sample["orders"]), "<f4").astype(np.float64)
    return _same(_orders(method, problem, seed, sample["episodes"]), stored, problem)


def _orders(method: Any, problem: Problem, seed: int, count: int) -> Floats:
    episodes = Episodes.draw(problem.process, np.random.default_rng(seed), count)
    runs = method if isinstance(method, list | tuple) else [method]
    return np.ravel([Driver("replayed", run, problem, seed).orders_along(episodes) for run in runs]).clip(-1e30, 1e30)


def _same(orders: Floats, others: Floats, problem: Problem) -> bool:
    """Returns whether the orders are the same, apart from what a network's rounding can do on another processor."""
    tolerance = 1e-5 * abs(problem.process.mean.mean())
    return orders.shape == others.shape and np.allclose(orders, others, rtol=1e-5, atol=tolerance)
