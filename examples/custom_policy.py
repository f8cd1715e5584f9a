"""A policy of your own: corrlot compare --policy all --policy examples/custom_policy.py:CoverAhead"""

import math


class CoverAhead:
    """When the coming period looks short, orders for as many periods as the economic order quantity lasts."""

    def __init__(self, problem):
        usual_demand = problem.demand.mean.mean()
        self.periods = math.ceil(1.3 * math.sqrt(2 * problem.fixed_cost / (problem.holding_cost * usual_demand)))

    def act(self, obs):
        if obs["inventory"] >= obs["forecast"][0] - 3:
            return 0.0
        return 1.05 * obs["forecast"][: self.periods].sum() - obs["inventory"]


if __name__ == "__main__":
    from corrlot_env import load_problem
    from evaluation import check_policy, compare, explain
    from policies import RecedingHorizon

    problem = load_problem("paper/LCY1-9")
    check_policy(CoverAhead(problem), problem)
    print(compare({"mine": CoverAhead(problem), "rhc": RecedingHorizon(problem)}, problem, rel_error=0.001))
    print(explain(CoverAhead(problem), problem))
