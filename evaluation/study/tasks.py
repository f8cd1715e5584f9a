"""The units of a study's work."""

from typing import Any, NamedTuple

from corrlot_env import __version__
from corrlot_env.catalogue.designs import Instance

from ..progress import Progress, working_time
from ..registry import names as registry
from ..scoring.settings import Settings

Key = tuple[str, str | None]


class Task(NamedTuple):
    """One policy on one instance; with no policy, the instance's optimum or lower bound."""

    key: Key
    instance: Instance
    recipe: Any
    settings: Settings
    keep_costs: bool = False

    def work(self) -> dict[str, Any]:
        from ..scoring.methods import Methods
        from ..scoring.reference import reference_cost
        from .replay import sample_of

        name = self.key[1]
        problem = self.instance.problem()
        if name is None:
            estimate, kind = reference_cost(problem, self.settings)
            return {"estimate": estimate.to_dict(), "kind": kind, "version": __version__}
        began = working_time()
        method = registry.build(self.recipe, problem)
        building = working_time() - began
        methods = Methods({name: method}, problem, self.settings, self.keep_costs)
        methods.simulation.run(Progress(False))
        estimate = methods.estimate(name)
        record: dict[str, Any] = {
            "estimate": estimate.to_dict(),
            "warning": methods.finding(name),
            "runs": methods.run_records(name),
        }
        if self.keep_costs:
            record |= {"quantile": estimate.quantile(), "tail_mean": estimate.tail_mean(), "costs": estimate.costs}
            record["tail_mean_half_width"] = estimate.tail_mean_half_width()
        if not registry.is_built_in_name(self.recipe):
            an_episode = problem.horizon * sum(map(methods.simulation.seconds_a_period, methods.runs(name)))
            record["sample"] = sample_of(method, problem, self.settings.seed, building, an_episode)
        return record


class Check(NamedTuple):
    """Whether the policy of a `task` still orders as in a stored `sample`."""

    task: Task
    sample: dict[str, Any]

    @property
    def key(self) -> Key:
        return self.task.key

    def work(self) -> dict[str, Any]:
        from .replay import still_orders

        problem = self.task.instance.problem()
        method = registry.build(self.task.recipe, problem)
        return {"same": still_orders(method, problem, self.task.settings.seed, self.sample)}
