"""Figures, as matplotlib `Figure` objects. None opens a window."""

import io
import itertools
import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from corrlot_env import Problem, checks, load_problem
from corrlot_env.batch import EpisodeBatch
from corrlot_env.catalogue import ProblemLike
from corrlot_env.checks import Floats
from corrlot_env.demand.process import Batch
from corrlot_env.envs.render import draw_episode, draw_fan, record
from corrlot_env.episodes import Episodes
from corrlot_env.files import check_output, write_file
from corrlot_env.observations import select, unbatch
from corrlot_env.printing import printable
from corrlot_env.problem import informed, is_recorded, require_standard_system
from corrlot_env.systems.presentation import as_order, as_orders
from corrlot_env.systems.stock import take
from policies.base import BuiltIn
from policies.driver import Driver, name_of
from policies.protocol import PolicyLike

from ..comparing.comparison import Comparison, percent

if TYPE_CHECKING:
    from corrlot_env import Fit

    from ..comparing.explanation import Explanation
    from .levels import Levels

_COLOURS = "#E69F00", "#0072B2", "#CC79A7", "#009E73", "#56B4E9", "#D55E00"
_FORMATS = {".png": {}, ".svg": {"Date": None}, ".pdf": {"CreationDate": None}}  # no dates: runs repeat exactly


def label(text: object) -> str:
    """Returns a user's text for matplotlib, which would otherwise read dollar signs as mathematics."""
    return printable(text).replace("$", r"\$")


def check_figure_path(path: Path, overwrite: bool) -> None:
    if path.suffix.lower() not in _FORMATS:
        raise ValueError(f"a plot file must end in .png, .svg or .pdf, got {path.name!r}")
    check_output(path, overwrite)


def figure_bytes(figure: Figure, suffix: str) -> bytes:
    buffer = io.BytesIO()
    with matplotlib.rc_context({"svg.hashsalt": "corrlot", "pdf.fonttype": 42}):
        figure.savefig(buffer, format=suffix[1:], dpi=150, metadata=_FORMATS[suffix])
    return buffer.getvalue()


def save_figure(figure: Figure, path: str | os.PathLike[str], overwrite: bool) -> None:
    write_file(path, figure_bytes(figure, Path(path).suffix.lower()), overwrite=overwrite)


def draw_parts(axes: Any, names: list[str], parts: list[dict[str, float]]) -> None:
    """Draws each name's costs as a stacked bar. Negative parts go to the left of 0."""
    right = np.zeros(len(names))
    left = np.zeros(len(names))
    for part, colour in zip(dict.fromkeys(key for own in parts for key in own), itertools.cycle(_COLOURS)):
        widths = np.array([own.get(part, 0.0) for own in parts])
        title = label(part.removesuffix("_cost"))
        axes.barh(
            range(len(names)), widths, left=np.where(widths < 0, left, right), height=0.6, color=colour, label=title
        )
        right += widths.clip(min=0)
        left += widths.clip(max=0)
    axes.set_yticks(range(len(names)), [label(name) for name in names])
    axes.set_ylim(len(names) - 0.4, -0.6)
    axes.legend(ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1.0), frameon=False, fontsize="small")


def plot_comparison(result: Comparison, explanations: "Mapping[str, Explanation] | None" = None) -> Figure:
    """Draws each policy's cost in its parts, and its gap with its interval. With `explanations`, it draws their regrets
    too.

    Args:
        result: from `compare`.
        explanations: from `explain`, by the policy's name.

    Returns:
        A matplotlib `Figure`. No window opens.

    >>> from evaluation import compare
    >>> def rule(obs):
    ...     return max(40 - obs["inventory"], 0)
    >>> plot_comparison(compare({"rule": rule}, "paper/STA-1", episodes=100)).savefig("gaps.png")
    """
    names = list(result)
    heights = [1.6 + 0.5 * len(names), *([3.2] if explanations else [])]
    figure = Figure(figsize=(9, sum(heights)), layout="constrained")
    top: Any = figure
    if explanations:
        top, bottom = figure.subfigures(2, height_ratios=heights)  # type: ignore[misc]
        draw_regrets(bottom.subplots(), explanations)
    costs, gaps = top.subplots(1, 2, sharey=True)
    draw_parts(costs, names, [result[name].parts for name in names])
    costs.axvline(result.reference.mean, color="0.2", linestyle="--", linewidth=1)
    costs.set_xlabel(f"expected cost{' a period' if result.long_run else ''} (dashed: the {result.reference_kind})")
    for row, name in enumerate(names):
        gap = result.gap(name)
        half_width = result.gap_half_width(name)
        gaps.errorbar(
            100 * gap, row, xerr=100 * min(half_width, 1e6), fmt="o", color="#0072B2", capsize=4, markersize=4
        )
        shown = percent(gap, half_width) if result[name].meets_target else "misses the target"
        gaps.annotate(shown, (1.02, row), xycoords=("axes fraction", "data"), va="center")
    gaps.set_xscale("symlog", linthresh=0.1, linscale=0.7)
    gaps.xaxis.set_major_formatter("{x:g}")
    gaps.axvline(0, color="0.2", linestyle="--", linewidth=1)
    gaps.grid(axis="x", color="0.9")
    gaps.set_xlabel(f"gap to the {result.reference_kind}, % ({100 * result.reference.confidence:g}% interval)")
    return figure


def plot_task_gaps(tasks: list[str], gaps: Mapping[str, list[float]]) -> Figure:
    """Draws each method's gap on each of the benchmark's tasks."""
    figure = Figure(figsize=(8, 4.5), layout="constrained")
    axes = figure.subplots()
    for (name, own), colour, marker in zip(gaps.items(), itertools.cycle(_COLOURS), itertools.cycle("osD^vPX")):
        axes.plot(100 * np.array(own), tasks, marker, color=colour, alpha=0.85, label=label(f" {name}"))
    axes.set_xscale("symlog", linthresh=0.1, linscale=0.5)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set(xlabel="gap to the reference, %", ylim=(len(tasks) - 0.5, -0.5))
    axes.grid(color="0.9")
    figure.legend(loc="outside right center", frameon=False)
    return figure


def plot_explanation(explanations: "Explanation | Mapping[str, Explanation]") -> Figure:
    """Draws the mean regret in each period, of one policy or of several. For a learner, it is the learning curve.

    Args:
        explanations: a result of `explain`, or a dict of them.

    Returns:
        A matplotlib `Figure`. No window opens.

    >>> from evaluation import explain
    >>> def rule(obs):
    ...     return max(40 - obs["inventory"], 0)
    >>> plot_explanation(explain(rule, "paper/STA-1", episodes=100)).savefig("regret.png")
    """
    figure = Figure(figsize=(7, 3.6), layout="constrained")
    draw_regrets(figure.subplots(), explanations if isinstance(explanations, Mapping) else {"regret": explanations})
    return figure


def draw_regrets(axes: Any, explanations: "Mapping[str, Explanation]") -> None:
    for (name, found), colour in zip(explanations.items(), itertools.cycle(_COLOURS)):
        axes.plot(found.by_period, ".-", color=colour, markersize=4, linewidth=1.2, label=label(f" {name}"))
    sizes = np.concatenate([found.by_period for found in explanations.values()])
    usual = np.quantile(np.abs(sizes), 0.75)
    if 0 < 20 * usual < sizes.max():  # a learner's first periods would flatten the rest
        axes.set_yscale("symlog", linthresh=10 ** np.ceil(np.log10(usual)))
        axes.yaxis.set_major_formatter("{x:g}")
    axes.set(xlabel="period", ylabel="mean regret", ylim=(min(sizes.min(), 0.0), None))
    axes.grid(color="0.9")
    axes.legend(frameon=False, fontsize="small")


def plot_episode(
    policy: PolicyLike, problem: ProblemLike, *, seed: int = 0, period: int = 0, demand: ArrayLike | None = None
) -> Figure:
    """Draws one episode's inventory, orders and demand, with the fan of the forecast seen in `period`.

    It is episode 0 of `seed`, or a replay of the path `demand`.

    Args:
        policy: an object with `act(obs)`, or a function of `obs`.
        problem: a `Problem`, a catalogue name, or the path of a problem file.
        seed: fixes the episodes.
        period: whose forecast is drawn.
        demand: a path to replay, with a value for each period.

    Returns:
        A matplotlib `Figure`. No window opens.

    >>> def rule(obs):
    ...     return max(40 - obs["inventory"], 0)
    >>> plot_episode(rule, "paper/STA-1").savefig("episode.png")
    """
    problem = load_problem(problem)
    period = checks.whole("period", period, 0, problem.horizon - 1)
    if demand is None:
        episode = Episodes.draw(problem.process, np.random.default_rng(checks.whole("seed", seed)), 1)
    else:
        episode = Episodes.replay(problem.process, demand, 1, np.random.default_rng(seed))
    decide = Driver(name_of(policy), policy, problem, seed).decider(episode, 0)
    batch = EpisodeBatch(problem, episode)
    history = []
    for t in range(problem.horizon):
        if t == period:
            state = batch.state.demand[0].copy()
        moved = batch.step(decide(batch))
        history.append(
            record(batch.problem.presentation, moved.order[0], moved.demand[0], take(moved.stock, 0), -moved.reward[0])
        )
    figure = Figure(figsize=(8, 5.5), layout="constrained")
    draw_episode(figure, problem if is_recorded(problem) else informed(problem), history, period, state)
    return figure


def plot_fit(fit: "Fit") -> Figure:
    """Draws the history behind a `Fit`, and the fan of its forecast. A long history is cut to its end.

    Args:
        fit: from `corrlot_env.fit`.

    Returns:
        A matplotlib `Figure`. No window opens.

    >>> from corrlot_env import fit
    >>> fitted = fit([100, 120, 90, 110] * 6, horizon=4, fixed_cost=50, holding_cost=1, penalty_cost=9)
    >>> plot_fit(fitted).savefig("forecast.png")
    """
    demand = fit.problem.process
    history = fit.history[-max(120, 4 * demand.horizon) :]
    figure = Figure(figsize=(8, 4), layout="constrained")
    axes = figure.subplots()
    axes.plot(np.arange(-len(history), 0), history, ".-", color="0.15", linewidth=1, label="history")
    draw_fan(axes, demand, 0, demand.opening(1)[0], np.arange(demand.horizon))
    axes.set(xlabel="period (0 is the first to plan)", ylabel="demand")
    axes.set_title(fit.description, fontsize="medium")
    axes.legend(ncols=4, fontsize="small")
    return figure


def plot_decisions(policy: PolicyLike, problem: ProblemLike, *, period: int | None = None) -> Figure:
    """Draws what a policy orders in `period`, over inventory and forecast, beside the best orders.

    Later forecasts move with the period's own as they do on average, and nothing is on order. The default
    period is a third of the way through.

    Args:
        policy: an object with `act(obs)`, or a function of `obs`.
        problem: a `Problem`, a catalogue name, or the path of a problem file.
        period: counted from 0.

    Returns:
        A matplotlib `Figure`. No window opens.

    >>> def rule(obs):
    ...     return max(40 - obs["inventory"], 0)
    >>> plot_decisions(rule, "paper/STA-1", period=2).savefig("decisions.png")
    """
    from policies import ApproximateDP
    from policies.dp import solve

    problem = load_problem(problem)
    require_standard_system(problem, "plot_decisions")
    if problem.information != "forecast":
        raise ValueError(
            "plot_decisions draws orders against the forecast, which this problem hides; try plot_explanation"
        )
    period = checks.whole("period", problem.horizon // 3 if period is None else period, 0, problem.horizon - 1)
    name, forecasts, outlooks = _outlooks(problem, period)
    period = problem.process.clock(period)
    inventories, obs = _with_inventories(problem, outlooks)
    titles = (
        label(name_of(policy)),
        "near-optimal (ApproximateDP)" if solve(problem).why_not_exact else "optimal (SDP)",
    )
    orders = [_ask(each, problem, obs).reshape(len(forecasts), -1) for each in (policy, ApproximateDP(problem))]
    figure = Figure(figsize=(9, 4), layout="constrained")
    panels = figure.subplots(1, 2, sharex=True, sharey=True)
    colours = matplotlib.colormaps["viridis"].with_extremes(bad="0.92")
    for axes, title, values in zip(panels, titles, orders):
        shown = np.ma.masked_equal(values, 0)
        mesh = axes.pcolormesh(
            inventories, forecasts, shown, cmap=colours, vmin=0, vmax=np.max(orders) or 1, rasterized=True
        )
        axes.set(title=title, xlabel="opening inventory")
    panels[0].set_ylabel(f"{name} for period {period}")
    figure.colorbar(mesh, ax=panels, label="order (grey: none)")
    return figure


def plot_levels(levels: "Levels") -> Figure:
    """Draws a policy's s and S against the forecast, or against the last demand if that alone differs between states.

    Args:
        levels: from `order_levels`.

    Returns:
        A matplotlib `Figure`. No window opens.

    >>> from evaluation import order_levels
    >>> from policies import SDP
    >>> plot_levels(order_levels(SDP("arma/ar1-pos-12"), "arma/ar1-pos-12", period=3)).savefig("levels.png")
    """
    figure = Figure(figsize=(6, 4), layout="constrained")
    axes = figure.subplots()
    moves = np.ptp(levels.forecast) > 1e-9 * np.abs(levels.forecast).max()
    name, known = ("forecast", levels.forecast) if moves else ("last demand", levels.last_demand)
    axes.plot(known, np.ma.masked_invalid(levels.S), "o-", color=_COLOURS[1], label="S, the level to order up to")
    axes.plot(known, np.ma.masked_invalid(levels.s), "s-", color=_COLOURS[0], label="s, the reorder point")
    axes.set(xlabel=name, ylabel="inventory position", title=f"Period {levels.period}")
    axes.grid(color="0.9")
    axes.legend()
    return figure


def _outlooks(problem: Problem, period: int) -> tuple[str, Floats, Batch]:
    """Returns the name of the plot's second axis, its values, and an observation for each value."""
    demand = problem.process
    batch = EpisodeBatch(problem, Episodes.draw(problem.process, np.random.default_rng(0), 500))
    for _ in range(period):
        batch.step(np.zeros(500))
    period = batch.period
    seen = batch.observe()
    scale = float(demand.mean.mean()) or 1.0
    varies = np.ptp(seen["forecast"][:, 0]) > 1e-6 * scale
    if demand.shown and np.ptp(seen["demand_state"], axis=0).any():  # only states that occur make sense
        key = (
            seen["forecast"][:, 0] if varies else seen["demand_state"][:, np.ptp(seen["demand_state"], axis=0).argmax()]
        )
        values, rows = np.unique(key, return_index=True)
        chosen = np.unique(np.linspace(0, len(rows) - 1, 40).astype(int))
        return ("forecast" if varies else "demand state"), values[chosen], select(seen, rows[chosen])
    usual = np.append(demand.mean[period:], np.zeros(period))
    moved = seen["forecast"].T - usual[:, None]
    spread = float(moved[0].std())
    if varies:
        slopes = moved @ moved[0] / (moved[0] @ moved[0])
        last_slope = np.polyfit(moved[0], batch.last_seen, 1)[0]
    else:
        spread = 0.1 * scale
        slopes = np.eye(demand.horizon)[0]
        last_slope = 0.0
    shifts = np.linspace(max(-3 * spread, -0.95 * usual[0]), 3 * spread, 40)
    obs = select(seen, slice(len(shifts)))
    obs["forecast"] = (usual + np.outer(shifts, slopes)).clip(min=min(seen["forecast"].min(), 0.0))
    obs["last_demand"] = (demand.mean[period - 1] if period else 0.0) + last_slope * shifts
    return "forecast", usual[0] + shifts, obs


def _with_inventories(problem: Problem, outlooks: Batch) -> tuple[Floats, Batch]:
    scale = float(problem.process.mean.mean()) or 1.0
    cover = outlooks["forecast"][:, : problem.lead_time + 1].sum(axis=1)
    inventories = np.linspace(0 if problem.lost_sales else -1.5 * scale, max(cover.max(), scale) + 1.5 * scale, 80)
    if problem.process.whole:
        inventories = np.unique(np.append(inventories, inventories[-1] + np.arange(3)).round())
    obs = select(outlooks, np.repeat(np.arange(len(cover)), len(inventories)))
    obs["inventory"] = np.tile(inventories, len(cover))
    if problem.lead_time:
        obs["pipeline"][:] = 0.0
    return inventories, obs


def _ask(policy: PolicyLike, problem: Problem, obs: Batch) -> Floats:
    """Returns the policy's orders. It is shown each forecast on the plot's axis, even if it was built for other
    demand."""
    driver = Driver(name_of(policy), policy, policy.problem if isinstance(policy, BuiltIn) else problem)
    count = len(obs["period"])
    if driver.batched:
        driver.reset()
        orders = as_orders(driver.act_batch(select(obs, slice(None))), count)
    else:
        orders = np.empty(count)
        for index in range(count):
            driver.reset()
            orders[index] = as_order(driver.act(unbatch(obs, index)))
    return problem.dynamics.placed(0, orders)
