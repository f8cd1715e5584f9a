"""The little that scoring knows of a policy. It is plain data, so that it can be stored beside the orders."""

from typing import Any, NamedTuple

from corrlot_env import Problem
from corrlot_env.problem import dynamics_of
from policies.base import Control

from .plan import RunPlan


class Traits(NamedTuple):
    """None of them moves an estimate's mean. They only let its interval be narrower.

    Attributes:
        built_in: whether it is one of ours, which hold no chance.
        optimal: whether it is the problem's own optimal table, which has no regret.
        rule: the `plain_data` of a built-in rule that has a control variate of its own.
    """

    built_in: bool = False
    optimal: bool = False
    rule: dict[str, Any] | None = None

    def control(self, problem: Problem) -> Control:
        from policies.dp import solve
        from policies.pickling import from_plain_data

        if self.rule is None:
            return solve(problem).control()
        rule = from_plain_data(self.rule, problem)
        return rule.own_control() or solve(problem).control_for(rule.targets())  # type: ignore[no-any-return]

    def assumed_mistake(self, problem: Problem, plan: RunPlan, mean_cost: float) -> float:
        """The size of the rare mistake that a guarded interval allows for, even though none was seen."""
        if self.built_in and problem.process.certain and not dynamics_of(problem).has_events:
            return 0.0  # neither demand nor the policy holds any chance
        return abs(mean_cost) * plan.mistake
