"""Runs a study: every policy on every problem of a suite, stored in a folder as each result is finished."""

import itertools
import os
from functools import partial
from pathlib import Path
from typing import Any

from corrlot_env import checks
from corrlot_env.catalogue.designs import Instance, Suite

from ..comparing.api import default_baseline
from ..comparing.budget import announce_calls_of_a_study
from ..comparing.run import Keep
from ..progress import Progress
from ..registry import names as registry
from ..registry.files import read_instances
from ..settings import CONFIDENCE, MAX_EPISODES, REL_ERROR, Settings
from ..workers import checked_jobs, run_locally, run_on_cluster
from .evidence import keep_problems
from .results import Study, as_csv, runs_as_csv, study_of
from .reuse import StudyWork
from .store import Store, claim
from .tasks import Task

_RESUMES = "; the results so far are kept, and the same command resumes"


def run_study(
    suite: Suite,
    out: str | os.PathLike[str],
    *,
    policies: registry.PolicySources = None,
    rel_error: float = REL_ERROR,
    confidence: float = CONFIDENCE,
    seed: int = 0,
    episodes: int | None = None,
    max_episodes: int = MAX_EPISODES,
    estimator: str = "auto",
    jobs: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: bool = False,
    keep_costs: bool = False,
    time_limit: float | None = None,
    interval: str = "guarded",
    information: str | None = None,
    afresh: bool = False,
    keep_orders: bool = False,
    baseline: str | None = None,
    max_calls: int | None = None,
    trust_stored: bool = False,
) -> Study:
    """Evaluates policies on every problem of a suite, and writes results.csv and report.html to `out`.

    Results already in `out` are kept, so the same call resumes a study, and a call with another policy adds it. A slow
    policy goes on from its last finished episode. Before its result is reused, a policy of your own plays a few
    episodes again, and must order the same. A result that cannot be checked in that way is computed again; or, if it
    was slow or paid for, the study stops and asks. A failure is recorded in its row and does not raise.

    Args:
        suite: a catalogue prefix, a folder of problem files, a design file, `FILE.py:OBJECT`, or a list or
            a dict of problems.
        out: the study's folder.
        policies: names as on the command line, or a dict from a name to one of those, a class or a
            function that takes `problem`, or a policy. By default, every built-in policy that applies.
        rel_error, confidence, seed, episodes, max_episodes, estimator, interval: as for `evaluate`.
        jobs: worker processes; by default one for each core.
        scheduler: the address of a Dask scheduler to use instead.
        overwrite: if `out` was made with other settings, problems or policies, compute again what
            differs instead of raising `ValueError`.
        progress: show progress on standard error.
        keep_costs: store each episode's realised cost, in the NumPy file that a row's `costs` names.
        time_limit: for each policy on each problem.
        information: what policies see, in place of each problem's own setting.
        afresh: compute the references and these policies' results again, whatever `out` holds.
        keep_orders: store each order played, and each problem, so that anyone can check the study by `corrlot verify`.
        baseline: the method from which paired differences are taken. By default the folder's last one, or `rhc`; on
            recorded series, as for `compare`.
        max_calls: for each policy on each problem.
        trust_stored: reuse stored results that cannot be checked, on your word that the policy has not changed.

    Returns:
        A `Study`.

    >>> study = run_study("paper/EMP1-2", "my-study", policies=["rhc"], rel_error=0.01, jobs=1)
    >>> study.rows[0]["gap"] < 0.05
    True
    """
    settings = Settings(rel_error, confidence, seed, episodes, max_episodes, estimator, time_limit, interval, max_calls)
    if jobs is not None and scheduler is not None:
        raise ValueError("give either jobs or scheduler, not both")
    jobs = checked_jobs(jobs)
    sources = registry.sources_of(policies)
    instances = read_instances(suite)
    if information is not None:
        instances = [instance.with_information(information) for instance in instances]
    wanted = {instance.name: _policies_for(instance, sources) for instance in instances}
    used = {name: source for some in wanted.values() for name, source in some.items()}
    order = [name for name in (*registry.BUILT_IN, *sources) if name in used]
    with claim(Path(out), overwrite), Progress(progress) as bar:
        store = Store.for_study(
            Path(out), settings, instances, {name: used[name] for name in order}, overwrite or afresh
        )
        if any(instance.is_recorded for instance in instances) and store.manifest["policies"]:
            store.manifest.setdefault("baseline", default_baseline(store.manifest["policies"]))
        if baseline is not None:
            store.manifest["baseline"] = checks.choice("baseline", baseline, store.manifest["policies"])
        store.save()  # first, so that the folder is a study's from its first file on
        if keep_orders:
            keep_problems(store, instances)
            store.save()
        if episodes and not max_calls and not all(map(registry.is_built_in_name, used.values())):
            announce_calls_of_a_study(settings)
        tasks = []
        for instance in instances:
            for name, source in [(None, None), *wanted[instance.name].items()]:
                key = instance.name, name
                if instance.error:
                    store.write(*key, {"error": instance.error})
                else:  # a cluster's workers may not see the folder
                    journal = None if scheduler else store.journal(*key).absolute()
                    tasks.append(
                        Task(key, instance, source, settings, Keep(keep_costs, keep_orders), journal, trust_stored)
                    )
        run: Any = partial(run_locally, jobs=jobs)
        if scheduler:
            run = partial(run_on_cluster, address=scheduler, bar=bar, advice=_RESUMES)
        unchecked = StudyWork(store, run, bar).complete(tasks, overwrite or afresh, afresh, trust_stored)
        bar.show("writing the report", 0, None)
        from .report import write_report

        _note_libraries(store)
        study = study_of(store, instances, unchecked)
        store.publish("results.csv", as_csv(study.rows))
        store.publish("runs.csv", runs_as_csv(study.runs) if study.runs else None)
        title = Path(suite if isinstance(suite, str | os.PathLike) else f"{len(instances)} problems")
        write_report(study, title.name if title.is_absolute() else title.as_posix(), store)
    return study


def _note_libraries(store: Store) -> None:
    """Notes, for each policy, the versions of the libraries that were loaded where it played."""
    found: dict[str, dict[str, set[str]]] = {}
    for instance, policy in itertools.product(store.manifest["instances"], store.manifest["policies"]):
        for library, version in (store.read(instance, policy) or {}).get("libraries", {}).items():
            found.setdefault(policy, {}).setdefault(library, set()).add(version)
    if found:
        store.manifest["libraries"] = {
            policy: {library: " and ".join(sorted(some[library])) for library in sorted(some)}
            for policy, some in found.items()
        }
        store.save()


def _policies_for(instance: Instance, sources: dict[str, Any]) -> dict[str, Any]:
    if not any(map(registry.is_every, sources.values())):
        return sources
    return registry.expand(sources, None if instance.error else instance.problem())
