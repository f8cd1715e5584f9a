"""The MILP for an (R,S) policy, from section 5.1 of Xiang, Rossi, Martin-Barragan and Tarim.

    δ_t    1 if there is a review in period t
    P_jt   1 if the last review up to period t was in period j
    I_t    the expected closing inventory, with the opening position before the first period
    H_t    the expected stock on hand, and B_t the expected backorders

With d_t the expected demand, the expected order is `Q_t = I_t + d_t - I_{t-1}`. The model is

    minimise    Σ_t  K·δ_t + c·Q_t + h·H_t + b·B_t
    subject to  0 ≤ Q_t ≤ M·δ_t
                Σ_j P_jt = 1
                P_jt ≥ δ_j - Σ_{j<k≤t} δ_k
                H_t ≥ slope_i·I_t + offset_i·Σ_j σ_jt·P_jt          for each linear piece i
                B_t ≥ (slope_i - 1)·I_t + offset_i·Σ_j σ_jt·P_jt

σ_jt is the standard deviation of the total demand of periods j to t, which is where the correlation enters. The pieces
are those of `model.py`. The manual's page on the paper lists the misprints that are corrected here.
"""

import copy
import re
import tempfile
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path
from typing import Any

import highspy
import numpy as np
import pulp

from corrlot_env.checks import Floats, Records
from corrlot_env.files import check_output, write_file
from corrlot_env.printing import report

MAX_STEPS = 200
_LARGEST_GAP = 1e-4  # between a plan's cost and the bound on it; the default of most solvers


class Milp:
    """The model in PuLP.

    Args:
        rates: the costs K, c, h and b of each step.
        sd: shape `(steps, steps)`, with σ_jt in entry `(j, t)`.
        pieces: the regions of the standard normal.
        demand: each step's expected demand. The first includes the demand of the lead time.
        position: the opening inventory position.
        capacity: the largest order, or None.
        constant: the cost that no order can change.
    """

    def __init__(
        self,
        rates: Records,
        sd: Floats,
        pieces: Records,
        demand: Floats,
        position: float,
        capacity: float | None,
        constant: float = 0.0,
    ) -> None:
        steps = len(demand)
        if steps > MAX_STEPS:
            raise ValueError(f"the MILP is limited to {MAX_STEPS} periods, got {steps}; use solver='recursion'")
        self.model = model = pulp.LpProblem("rs_plan", pulp.LpMinimize)
        net = np.cumsum(demand) - position
        ample = max((net + sd * pieces["mean"][-1]).max(), 0.0)  # no plan orders more than this in all
        reviews = [model.add_variable(f"delta_{t}", 0, 1, "Integer") for t in range(steps)]
        closing = [model.add_variable(f"I_{t}") for t in range(steps)]
        self._net = net
        self._sd = sd
        # Piece i of the stock on hand is slopes[i]·I + sd·offsets[i]; piece 0 is flat.
        slopes = np.append(0.0, np.cumsum(pieces["mass"])).tolist()
        offsets = (pieces["error"][0] - np.append(0.0, np.cumsum(pieces["mass"] * pieces["mean"]))).tolist()
        slopes[-1] = 1.0
        costs = []
        for t, (fixed, unit, holding, penalty, *_) in enumerate(rates.tolist()):
            order = closing[t] + float(demand[t]) - (closing[t - 1] if t else position)
            model += order >= 0, f"no_negative_order_{t}"
            model += order <= float(min(ample, capacity or ample)) * reviews[t], f"order_needs_review_{t}"
            last = [model.add_variable(f"P_{j}_{t}", 0, 1, "Integer") for j in range(t + 1)]
            model += pulp.lpSum(last) == 1, f"one_last_review_{t}"
            for j in range(t + 1):
                since = pulp.lpSum(reviews[j + 1 : t + 1])
                model += last[j] >= (reviews[j] if j else 1) - since, f"last_review_{j}_{t}"
            spread = pulp.lpSum(float(sd[j, t]) * last[j] for j in range(t + 1))
            on_hand = model.add_variable(f"H_{t}", 0)
            backorders = model.add_variable(f"B_{t}", 0)
            for i, (slope, offset) in enumerate(zip(slopes, offsets)):
                model += on_hand >= slope * closing[t] + offset * spread, f"on_hand_{t}_{i}"
                model += backorders >= (slope - 1) * closing[t] + offset * spread, f"backorders_{t}_{i}"
            costs.append(fixed * reviews[t] + unit * order + holding * on_hand + penalty * backorders)
        objective = pulp.lpSum(costs) + constant
        # LP and MPS files drop a constant term, so a fixed variable carries it.
        constant, objective.constant = objective.constant, 0.0
        model += objective + constant * model.add_variable("one", 1, 1)

    def solve(self, solver: Any = None) -> Floats:
        """Returns the total ordered up to each review, and -1 where there is none. It raises unless optimality is
        proved."""
        closing = closing_at_reviews(self.model, len(self._net), solver)
        totals = closing + self._net
        for review in np.flatnonzero(~np.isnan(totals)):  # the solver's tolerance must not leave a certain demand short
            firm = self._net[review:][self._sd[review, review:] == 0]
            totals[review] = max(firm[np.isclose(firm, totals[review], 1e-7, 1e-7)], default=totals[review])
        return np.where(np.isnan(totals), -1.0, np.maximum(totals, 0.0))

    def write(self, path: Path, overwrite: bool) -> None:
        check_model_path(path, overwrite)
        writers = {".lp": self.model.writeLP, ".mps": self.model.writeMPS}
        with tempfile.TemporaryDirectory() as folder:
            draft = Path(folder, "model")
            writers[path.suffix.lower()](str(draft))
            write_file(path, draft.read_bytes(), overwrite=overwrite)


def variables_of(model: pulp.LpProblem) -> dict[str, Any]:
    return {variable.name: variable for variable in model.variables()}


def closing_at_reviews(model: pulp.LpProblem, steps: int, solver: Any = None) -> Floats:
    """Solves the model, and returns I_t for each step that has a review, and NaN for any other."""
    variables = variables_of(model)
    if {name for name in variables if re.fullmatch(r"I_\d+", name)} != {f"I_{t}" for t in range(steps)}:
        raise ValueError(f"the model must be this problem's own, from StaticRS.milp(), with I_0 to I_{steps - 1}")
    _solve(model, solver)
    closing = np.array([variables[f"I_{t}"].varValue or 0.0 for t in range(steps)])
    reviews = (variables.get(f"delta_{t}") for t in range(steps))  # PuLP drops one that can change nothing
    is_review = [review is not None and (review.varValue or 0.0) > 0.5 for review in reviews]
    return np.where(is_review, closing, np.nan)


def _solve(model: pulp.LpProblem, solver: Any) -> None:
    # HiGHS's default gap of 1e-4 is half the evaluator's tolerance, and forking after a threaded solve hangs.
    solver = solver or pulp.HiGHS(msg=False, gapRel=0, gapAbs=0, threads=1, mip_feasibility_tolerance=1e-9)
    if isinstance(solver, pulp.HiGHS):
        solver = copy.copy(solver)
        solver.callSolver = _run_highs
    # A solve fixes HiGHS's thread count, and one with another count then silently solves nothing. So the
    # count is cleared before, for our sake, and after, for the user's.
    highspy.Highs.resetGlobalScheduler(True)
    try:
        outcome = model.solve(solver)
    finally:
        highspy.Highs.resetGlobalScheduler(True)
    if isinstance(solver, pulp.HiGHS):  # PuLP reports a solve that ran out of time as optimal
        status = model.solverModel.getModelStatus().name.removeprefix("k")
        found = model.solverModel.getInfo()
        gap = found.mip_gap if abs(found.objective_function_value - found.mip_dual_bound) > 1e-6 else 0.0
    else:
        if isinstance(outcome, int):
            status = "Optimal" if model.sol_status == 1 else pulp.LpSolution[model.sol_status]
        else:
            status = outcome.status.name
        allowed = getattr(solver, "optionsDict", {})
        gap = max(
            allowed.get("gapRel") or 0.0, (allowed.get("gapAbs") or 0.0) / (abs(pulp.value(model.objective) or 0) or 1)
        )
    if status == "Optimal" and gap > _LARGEST_GAP:
        status = f"it stopped at a gap of up to {gap:.2%}; give it gapRel=0"
    if status != "Optimal":
        raise RuntimeError(f"{type(solver).__name__} did not prove a plan optimal: {status}")


def check_model_path(path: Path, overwrite: bool) -> None:
    if path.suffix.lower() not in (".lp", ".mps"):
        raise ValueError(f"a model file must end in .lp or .mps, got {path.name!r}")
    check_output(path, overwrite)


def _run_highs(model: Any) -> None:
    """Solves on a second thread, since Python hears Ctrl-C only while its first is not in compiled code."""
    highs = model.solverModel
    highs.HandleUserInterrupt = True

    def run() -> None:
        try:
            highs.run()
        finally:
            highspy.Highs.resetGlobalScheduler(True)  # each thread has its own

    with ThreadPoolExecutor(1) as pool:
        solving = pool.submit(run)
        try:
            while wait([solving], timeout=0.5).not_done:
                report("solving the MILP")
        finally:
            highs.cancelSolve()
    solving.result()
