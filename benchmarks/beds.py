"""Times the optima of perishables and dual sourcing beside mdpax and idinn, and the bound for long lead times.

python benchmarks/beds.py [GROUP ...]
groups: suites, peers, bounds, backups. The peers need: pip install --no-deps mdpax==0.2.2 idinn==0.2.0, and
pip install tensorboard jax chex numpyro loguru jaxtyping hydra-core orbax-checkpoint
"""

import sys
import time
from unittest import mock

import subjects as s
from run import measure, row

from corrlot_env import list_problems, load_problem
from corrlot_env.systems import standard
from evaluation import lower_bound
from policies.dp import solve
from policies.dp.table import solution
from policies.dp.table.general import limit_search
from policies.dp.table.general.profile import profile_of


def ours(name):
    def work():
        solve.cache_clear()
        solve(load_problem(name)).optimum()

    return s.timed(work)


def mdpax(name):
    """To a span of 0.0001, where ours goes on to a thousandth of that."""
    from mdpax.problems import DeMoorSingleProductPerishable
    from mdpax.solvers import RelativeValueIteration

    problem = load_problem(name)
    system = problem.system

    def work():
        theirs = DeMoorSingleProductPerishable(
            max_useful_life=system.shelf_life, lead_time=system.lead_time, issue_policy=system.issuing
        )
        found = RelativeValueIteration(problem=theirs, epsilon=1e-4, verbose=0).solve()
        assert abs(found.info.gain + solve(problem).optimum().cost) < 1e-3

    return s.timed(work)


def idinn(name, most):
    """To a change of 0.001 in a hundred sweeps."""
    from idinn.demand import UniformDemand
    from idinn.dual_controller.dynamic_programming import DynamicProgrammingController
    from idinn.sourcing_model import DualSourcingModel

    problem = load_problem(name)
    system = problem.system
    leads = system.regular_lead_time, system.expedited_lead_time
    costs = system.regular_cost, system.expedited_cost, system.holding_cost, system.penalty_cost

    def work():
        controller = DynamicProgrammingController()
        controller.fit(DualSourcingModel(*leads, *costs, 0, UniformDemand(0, most)), tolerance=1e-3)
        assert abs(controller.vf / solve(problem).optimum().cost - 1) < 0.01

    return s.timed(work)


def suites():
    for what, prefix in (("all 48 of dual-sourcing/", "dual-sourcing/"), ("De Moor's largest", "demoor/m5-L2-w7-lifo")):
        code = f"import corrlot_env, policies; [policies.SDP(name) for name in corrlot_env.list_problems({prefix!r})]"
        print(f"| {what} | {measure(sys.executable, '-c', code)} |", flush=True)


def peers():
    for name, peer_name, peer in (
        ("demoor/m4-L1-w7-fifo", "mdpax", mdpax),
        ("dual-sourcing/d4-h5-b95-L2-c10", "idinn", lambda name: idinn(name, 4)),
    ):
        ours(name)()  # compiles
        row(f"the optimum of {name}", ours(name), peer_name, peer(name), 2)


def bounds():
    for name in (name for name in list_problems("zipkin/") if load_problem(name).lead_time > 4):
        start = time.perf_counter()
        bound = lower_bound(name)
        above = load_problem(name).published.cost / bound.mean - 1
        print(f"| {name} | {bound.mean:.3f} | {above:.1%} | {time.perf_counter() - start:.0f} s |", flush=True)


def backups():
    """Each compiled backup beside the general table, which serves if it is taken off the list."""
    every = solution._BACKUPS  # noqa: SLF001

    def filled_by(backups, problem):
        def work():
            for cache in (solve, profile_of, limit_search._searched_limits):  # noqa: SLF001
                cache.cache_clear()
            with mock.patch.object(solution, "_BACKUPS", backups), mock.patch.object(*model(problem)):
                assert solve(problem).optimum().error < 1e-5 * solve(problem).optimum().cost

        return s.timed(work)

    def model(problem):
        """The standard system offers the general table no model under counts."""
        dynamics = problem.dynamics
        offered = dynamics.model() or standard._StandardModel(dynamics, problem.capacity)  # noqa: SLF001
        return type(dynamics), "model", lambda self: offered

    for name in ("zipkin/poisson-p9-L3", "demoor/m4-L1-w7-fifo", "dual-sourcing/d8-h5-b95-L3-c10"):
        problem = load_problem(name)
        filled_by(every, problem)()  # compiles
        row(f"the optimum of {name}", filled_by(every, problem), "the general table", filled_by(every[3:], problem), 2)


GROUPS = {"suites": suites, "peers": peers, "bounds": bounds, "backups": backups}

if __name__ == "__main__":
    if not set(sys.argv[1:]) <= GROUPS.keys():
        sys.exit(__doc__)
    for group in sys.argv[1:] or GROUPS:
        GROUPS[group]()
