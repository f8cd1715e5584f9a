"""`corrlot plan`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Option

import policies
from corrlot_env import Problem
from corrlot_env.observations import opening_batch
from corrlot_env.printing import PrintedTable, printable

from ..progress import Progress
from ..registry.files import read_problem
from . import console, options


def plan_command(
    problem: options.Problem,
    regions: Annotated[
        int | None,
        Option(help="How many linear pieces the MILP uses for the expected shortage. By default 10 or more."),
    ] = None,
    solver: Annotated[
        str, Option(help="Use milp (HiGHS), recursion (far quicker) or auto. All find the same plan.")
    ] = "auto",
    write_model: Annotated[Path | None, Option(metavar="FILE", help="Write the MILP: .lp or .mps.")] = None,
    plot: options.Plot = None,
    overwrite: options.Overwrite = False,
    json: options.Json = False,
) -> None:
    """Show when to order, and what to order now.

    The plan is an (R,S) plan: the periods in which to order, and for each the stock level to order up to.
    """
    with console.quiet_stdout():
        loaded = read_problem(problem)
    if write_model:
        from policies.rs.milp import check_model_path

        check_model_path(write_model, overwrite)
    if plot:
        from ..display import plots

        plots.check_figure_path(plot, overwrite)
    with Progress(True):
        policy = policies.StaticRS(loaded, regions=regions, solver=solver)
    plan = policy.plan
    order = float(policy.act_batch(opening_batch(loaded))[0])
    best, kind = _best_order(loaded)
    if write_model:
        policy.write_model(write_model, overwrite=overwrite)
    if plot:
        replayable = loaded.process.replayable
        figure = plots.plot_episode(policy, loaded, demand=loaded.process.mean if replayable else None)
        figure.axes[0].set_title("The plan, " + ("if demand is as forecast" if replayable else "on one episode"))
        plots.save_figure(figure, plot, overwrite)
    if json:
        console.emit_json(
            {"problem": problem, **asdict(plan), "order_now": order, "best_order": best, "best_order_kind": kind}
        )
        return
    rows = [(period, _quantity(level)) for period, level in zip(plan.review_periods, plan.order_up_to)]
    print(printable(problem))
    print(PrintedTable(("review period", "order up to"), rows, labels=0) if rows else "No order pays for itself.")
    if rows and loaded.system:
        print("The plan leaves the ordering terms out. Each order is then fitted to them.")
    if rows and loaded.dynamics.lead_time:
        print("The levels count stock on order as well as stock on hand.")
    print(f"Planned cost: {_quantity(plan.objective)} (the model's estimate; `corrlot compare` measures it)")
    print(f"Order now: {_quantity(order) if order else 'nothing'}")
    if best is not None and abs(best - order) > 0.002 * max(best, order):
        print(f"The {kind} order, if you will decide afresh each period: {_quantity(best) if best else 'nothing'}")


def _best_order(problem: Problem) -> tuple[float | None, str | None]:
    from policies.dp import solve

    try:
        with Progress(True):
            order = float(policies.ApproximateDP(problem).act_batch(opening_batch(problem))[0])
    except ValueError as error:  # no table fits
        console.note(f"note: the optimal order is not known: {error}")
        return None, None
    return order, "near-optimal" if solve(problem).why_not_exact else "optimal"


def _quantity(value: float) -> str:
    return f"{value:,.2f}" if abs(value) >= 10 else f"{value:.4g}"
