"""The unit of a study's work."""

from typing import Any, NamedTuple

from corrlot_env.catalogue.designs import Instance

from ..progress import Progress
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

        name = self.key[1]
        problem = self.instance.problem()
        if name is None:
            estimate, kind = reference_cost(problem, self.settings)
            return {"estimate": estimate.to_dict(), "kind": kind}
        methods = Methods({name: registry.build(self.recipe, problem)}, problem, self.settings, self.keep_costs)
        methods.simulation.run(Progress(False))
        estimate = methods.estimate(name)
        record: dict[str, Any] = {
            "estimate": estimate.to_dict(),
            "warning": methods.finding(name),
            "runs": methods.run_records(name),
        }
        if self.keep_costs:
            record |= {"quantile": estimate.quantile(), "tail_mean": estimate.tail_mean(), "costs": estimate.costs}
        return record
