"""The benchmark: one method on twelve tasks, and one score. It is a study whose settings are fixed."""

import math
import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, TypedDict, Unpack

import numpy as np

import policies
from corrlot_env import Problem, checks
from corrlot_env.printing import Printed, PrintedTable
from corrlot_env.tasks import TASKS, BenchmarkTask

from .comparing.comparison import percent
from .comparing.methods import MAX_RUNS
from .registry import names as registry
from .registry.files import AgentFile, PolicyFile
from .scoring.statistics import plus_minus
from .study.aggregates import half_width_of_mean
from .study.results import Row, Study
from .study.runner import run_study
from .study.store import Store, read_manifest

# None of these may change. The seed is far above those that training libraries take, which end at 2³².
SETTINGS: dict[str, Any] = {"seed": 7_316_000_000_000_000_019, "episodes": 4096, "confidence": 0.95, "rel_error": 0.002}
Make = Callable[[BenchmarkTask, int], Any]


class StudyKeywords(TypedDict, total=False):
    """The keywords of `run_study` that cannot change a score."""

    jobs: int | None
    scheduler: str | None
    progress: bool
    overwrite: bool
    afresh: bool
    trust_stored: bool


@dataclass(frozen=True, repr=False)
class Benchmark(Printed):
    """One method's result on the benchmark. It prints as a table.

    Attributes:
        name: the method's name.
        score: its mean gap over the twelve tasks, as a fraction. It is NaN if any task has no gap.
        half_width: that of the score's 95% interval. With several seeds, it includes the spread between them.
        rows: each task's row of the study, by the task's id.
        failures: the cause, for each task that has no gap.
        study: the study behind it, with any other methods in its folder.

    >>> result = benchmark("rhc", "benchmark-rhc")  # doctest: +SKIP
    >>> result.gaps["CorrLot/MMFE-v0"] < result.score  # doctest: +SKIP
    True
    """

    name: str
    score: float
    half_width: float
    rows: dict[str, Row]
    failures: dict[str, str]
    study: Study

    @property
    def gaps(self) -> dict[str, float]:
        """The gap on each task that has one, as a fraction, by the task's id."""
        return {task: row["gap"] for task, row in self.rows.items() if task not in self.failures}

    def table(self) -> PrintedTable:
        """Returns each task's reference and gap, and the score."""
        body = []
        for task, row in self.rows.items():
            reference = "" if row["reference"] is None else _reference(row)
            gap = "none" if task in self.failures else percent(row["gap"], row["gap_half_width"])
            body.append([task, row["reference_kind"] or "", reference, gap])
        score = "none" if self.failures else percent(self.score, self.half_width)
        return PrintedTable(("task", "gap is to", "reference", self.name), [*body, ["score", "", "", score]], 2)

    def _parts(self) -> list[str | PrintedTable]:
        runs = max(row["runs"] or 1 for row in self.rows.values())
        training = f"allow for {runs} training seeds" if runs > 1 else "are for this one policy, not for its training"
        return [
            self.table(),
            f"The score is the mean gap. Lower is better. Intervals have 95% confidence, and {training}.",
            "A gap to a lower bound overstates the gap to the optimum.",
            *(f"There is no score, since {task} has no gap: {cause}." for task, cause in self.failures.items()),
        ]


def _reference(row: Row) -> str:
    cost, error = row["reference"], row["reference_half_width"]
    return plus_minus(cost, error) if error > 1e-7 * cost else f"{cost:,.7g}"


def benchmark(
    make: Make | str,
    out: str | os.PathLike[str],
    seeds: int = 3,
    *,
    name: str | None = None,
    **keywords: Unpack[StudyKeywords],
) -> Benchmark:
    """Scores a method on the twelve tasks, and writes benchmark.tex, benchmark.pdf and a study's report to `out`.

    The study keeps its orders, so it resumes, and `corrlot verify` can check it. A folder may hold several methods.

    Args:
        make: a function `make(task, seed)`, where `task.id` is a Gymnasium id and `task.problem` its `Problem`. It
            returns a policy with `act(obs)`, or an agent of that environment, as `AgentPolicy` takes one. Instead of a
            function, give a built-in policy's name, `FILE.py:FUNCTION`, or the path of agents, with `{task}` and
            `{seed}` in it.
        out: the study's folder.
        seeds: how many training seeds to use, from 0 on. A built-in policy that is not trained is played once.
        name: the method's name. By default it is that of the function, the policy or the file.
        keywords: `jobs`, `scheduler`, `progress`, `overwrite`, `afresh` and `trust_stored`, as for `run_study`.

    Returns:
        A `Benchmark`.

    >>> def make(task, seed):
    ...     return lambda observation: [-1.0, 0.0]  # an agent that never orders
    >>> benchmark(make, "never", seeds=1).score > 1  # doctest: +SKIP
    True
    """
    for keyword in keywords:
        checks.choice("keyword", keyword, tuple(StudyKeywords.__annotations__))
    usual_name, source = _source_of(make, checks.whole("seeds", seeds, 1, MAX_RUNS))
    name = name or usual_name
    suite = [task.problem_name for task in TASKS]
    study = run_study(suite, out, policies={name: source}, keep_orders=True, **SETTINGS, **keywords)
    results = {own: _result(study, own) for own in dict.fromkeys(row["policy"] for row in study.rows)}
    _publish(list(results.values()), Path(out))
    return results[name]


def _source_of(make: Make | str, seeds: int) -> tuple[str, Any]:
    """Returns the method's usual name, and what the study builds its policies from."""
    if callable(make):
        return getattr(make, "__name__", "agent"), partial(_runs_of, make=make, seeds=seeds)
    if not isinstance(make, str):
        raise ValueError(f"make must be a function make(task, seed), or a text; got {type(make).__name__}")
    if make in registry.BUILT_IN:
        return make, [make] * seeds if "seed" in registry.BUILT_IN[make].keywords else make
    if make.lower().endswith(".zip"):
        if "{task}" not in make or (seeds > 1 and "{seed}" not in make):
            raise ValueError(f"each task and seed needs its own agent, as in runs/{{task}}-{{seed}}.zip; got {make}")
        paths = {(task.id, seed): make.replace("{task}", task.name) for task in TASKS for seed in range(seeds)}
        agents = {key: AgentFile.read(Path(path.replace("{seed}", str(key[1])))) for key, path in paths.items()}
        return "agent", partial(_runs_of, make=partial(_saved_agent, agents), seeds=seeds)
    name, file = registry.parse_one(make)
    if not isinstance(file, PolicyFile):
        raise ValueError(f"the benchmark scores one method, and {make!r} names several")
    return name, partial(_runs_of, make=file, seeds=seeds)


def _saved_agent(agents: dict[tuple[str, int], AgentFile], task: BenchmarkTask, seed: int) -> Any:
    return agents[task.id, seed].policy(task.problem, task.id)


def _runs_of(problem: Problem, make: Make | PolicyFile, seeds: int) -> list[Any]:
    """Returns a policy for each seed, on the task that has this problem."""
    task = next(task for task in TASKS if task.problem == problem)
    function = make.load() if isinstance(make, PolicyFile) else make
    made = [function(task, seed) for seed in range(seeds)]
    return [one if hasattr(one, "act") else policies.AgentPolicy(one, problem, env_id=task.id) for one in made]


def _result(study: Study, name: str) -> Benchmark:
    own = {row["instance"]: row for row in study.rows if row["policy"] == name}
    missing: Row = dict.fromkeys(study.rows[0]) | {"error": "it has not been played"}
    rows = {task.id: own.get(task.problem_name, missing) for task in TASKS}
    failures = {
        task: row["error"] or row["warning"] or row["no_gap"] for task, row in rows.items() if row["gap"] is None
    }
    if failures:
        return Benchmark(name, math.nan, math.nan, rows, failures, study)
    errors = [100 * row["gap_half_width"] for row in rows.values()]
    half_width = half_width_of_mean(errors, list(rows.values()), study.runs) / 100
    return Benchmark(name, float(np.mean([row["gap"] for row in rows.values()])), half_width, rows, {}, study)


def scoreboard(results: list[Benchmark]) -> PrintedTable:
    """Returns a table with a column of gaps, in percent, for each method."""
    body = [
        [task.name, *(f"{100 * one.gaps[task.id]:z.2f}" if task.id in one.gaps else "none" for one in results)]
        for task in TASKS
    ]
    scores = ["none" if one.failures else plus_minus(100 * one.score, 100 * one.half_width) for one in results]
    return PrintedTable(["gap %", *(one.name for one in results)], [*body, ["score", *scores]])


def _publish(results: list[Benchmark], folder: Path) -> None:
    """Writes the table and the figure of all the folder's methods."""
    from .display.plots import figure_bytes, plot_task_gaps

    store = Store(folder, read_manifest(folder))
    store.publish("benchmark.tex", scoreboard(results).latex())
    gaps = {one.name: [one.gaps.get(task.id, math.nan) for task in TASKS] for one in results}
    store.publish("benchmark.pdf", figure_bytes(plot_task_gaps([task.name for task in TASKS], gaps), ".pdf"))
