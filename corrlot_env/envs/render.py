"""An episode so far, as text or as a picture."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .. import checks
from ..checks import Floats
from ..demand import Process
from ..problem import Problem
from ..systems.presentation import Presentation
from ..systems.stock import Stock

MODES = ("rgb_array", "ansi")
_LINE_COLOURS = "#0072B2", "#009E73", "#CC79A7", "#56B4E9", "0.3", "0.6"  # one for each number of a state that is shown


class PeriodRecord(NamedTuple):
    """One period played. `order` has each of its quantities, and `stock` the closing inventory or state by name."""

    order: tuple[float, ...]
    demand: float
    stock: dict[str, float]
    cost: float


History = Sequence[PeriodRecord]


def record(presentation: Presentation, order: Any, demand: float, stock: Stock, cost: float) -> PeriodRecord:
    """Returns what is drawn of one period of one episode."""
    entries: dict[str, Any] = {}
    presentation.show(stock, entries)
    if "inventory" in entries:
        shown = {"inventory": float(entries["inventory"])}
        shown |= {"oldest": float(entries["shelf"][0])} if "shelf" in entries else {}
    else:
        shown = {f"state {k}": value for k, value in enumerate(entries["system_state"][: len(_LINE_COLOURS)].tolist())}
    return PeriodRecord(tuple(np.ravel(order).tolist()), float(demand), shown, float(cost))


def checked_mode(mode: str | None) -> str | None:
    return None if mode is None else checks.choice("render_mode", mode, MODES)


def frame(mode: str, problem: Problem, history: History, state: Floats) -> Any:
    if mode == "ansi":
        return _text(problem, history, state)
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.4, 4.8), dpi=100)
    figure.subplots_adjust(top=0.93, right=0.97, hspace=0.1)
    draw_episode(figure, problem, history, len(history), state)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[:, :, :3].copy()


def _title(problem: Problem, history: History) -> str:
    cost = "cost less revenue" if problem.information == "sales" else "cost"
    return f"{len(history)} of {problem.horizon} periods played, {cost} {sum(row.cost for row in history):,.6g}"


def _seen(problem: Problem) -> str:
    return "sales" if problem.information == "sales" else "demand"


def _text(problem: Problem, history: History, state: Floats) -> str:
    stock = list(history[0].stock) if history else ["inventory"]
    header = "".join(f"{name:>12}" for name in (*problem.presentation.order_names, _seen(problem), *stock, "cost"))
    lines = [_title(problem, history), f"period{header}"]
    for period, row in enumerate(history):
        values = *row.order, row.demand, *row.stock.values(), row.cost
        lines.append(f"{period:6}" + "".join(f"{value:12.5g}" for value in values))
    forecast = problem.process.outlook(problem.process.clock(len(history)), state[None])["forecast"][0]
    ahead = forecast[: min(problem.horizon - len(history), 12)]
    if len(ahead) and problem.information == "forecast":
        lines.append("forecast: " + "  ".join(f"{value:.4g}" for value in ahead))
    return "\n".join(lines) + "\n"


def draw_episode(figure: Any, problem: Problem, history: History, period: int, state: Floats) -> None:
    """Draws stock and orders above. Below, it draws demand and the forecast fan as seen from the demand's `state` in
    `period`."""
    from matplotlib.ticker import MaxNLocator

    stock, demand = figure.subplots(2, 1, sharex=True)
    played = np.arange(len(history))
    names = problem.presentation.order_names
    orders = np.reshape([row.order for row in history], (len(history), len(names)))
    demands = [row.demand for row in history]
    for k, name in enumerate(names):
        colour = ("#E69F00", "#D55E00", "#F0E442")[k % 3]
        stock.bar(played, orders[:, k], bottom=orders[:, :k].sum(axis=1), color=colour, width=0.6, label=name)
    if problem.lead_time:
        arrivals = np.concatenate([problem.opening_pipeline, orders[:, 0]])[: len(played)]
        stock.plot(played[arrivals > 0], arrivals[arrivals > 0], "v", color="#009E73", label="arrival")
    if problem.capacity is not None:
        stock.axhline(problem.capacity, color="#E69F00", linestyle=":", label="capacity")
    for name, colour in zip(history[0].stock if history else ["inventory"], _LINE_COLOURS):
        stock.plot(played, [row.stock[name] for row in history], ".-", color=colour, label=f"closing {name}")
    stock.axhline(0, color="0.4", linewidth=0.8)
    stock.set(title=_title(problem, history), ylabel="units")
    if problem.information == "forecast":
        ahead = np.arange(period, problem.horizon)[: problem.span]
        draw_fan(demand, problem.process, problem.process.clock(period), state, ahead)
    demand.plot(played, demands, ".-", color="0.15", label=_seen(problem))
    demand.set(xlabel="period", ylabel="units", xlim=(-0.6, problem.horizon - 0.4))
    demand.xaxis.set_major_locator(MaxNLocator(integer=True))
    for axes in (stock, demand):
        axes.legend(fontsize="small", ncols=4, framealpha=0.7)


def draw_fan(axes: Any, demand: Process, period: int, state: Floats, x: Any) -> None:
    """Draws the forecast with its central 50% and 90% intervals."""
    bands = demand.fan(period, state, np.array([0.05, 0.95, 0.25, 0.75]))[:, : len(x)]
    for band, label, alpha in ((bands[:2], "90%", 0.15), (bands[2:], "50%", 0.25)):
        axes.fill_between(x, *band, color="#0072B2", alpha=alpha, linewidth=0, label=label)
    axes.plot(x, demand.outlook(period, state[None])["forecast"][0, : len(x)], "--", color="#0072B2", label="forecast")
