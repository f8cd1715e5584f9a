"""An episode so far, as text or as a picture."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import checks
from ..checks import Floats
from ..problem import Problem

MODES = ("rgb_array", "ansi")
History = Sequence[Sequence[float]]  # for each period played: order, demand, closing inventory, cost


def checked_mode(mode: str | None) -> str | None:
    return None if mode is None else checks.choice("render_mode", mode, MODES)


def frame(mode: str, problem: Problem, history: History, forecast: Floats) -> Any:
    if mode == "ansi":
        return _text(problem, history, forecast)
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.4, 4.8), dpi=100)
    figure.subplots_adjust(top=0.93, right=0.97, hspace=0.1)
    draw_episode(figure, problem, history, len(history), forecast)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[:, :, :3].copy()


def _title(problem: Problem, history: History) -> str:
    return f"{len(history)} of {problem.horizon} periods played, cost {sum(row[3] for row in history):,.6g}"


def _text(problem: Problem, history: History, forecast: Floats) -> str:
    lines = [_title(problem, history), f"period{'order':>12}{'demand':>12}{'inventory':>12}{'cost':>12}"]
    lines += [f"{t:6}" + "".join(f"{value:12.5g}" for value in row) for t, row in enumerate(history)]
    ahead = forecast[: min(problem.horizon - len(history), 12)]
    if len(ahead):
        lines.append("forecast: " + "  ".join(f"{value:.4g}" for value in ahead))
    return "\n".join(lines) + "\n"


def draw_episode(figure: Any, problem: Problem, history: History, period: int, forecast: Floats) -> None:
    """Stock and orders above; demand, and the fan of the `forecast` seen in `period`, below."""
    from matplotlib.ticker import MaxNLocator

    stock, demand = figure.subplots(2, 1, sharex=True)
    played = np.arange(len(history))
    orders, demands, closing, _ = np.reshape(history, (-1, 4)).T
    stock.bar(played, orders, color="#E69F00", width=0.6, label="order")
    if problem.lead_time:
        arrivals = np.concatenate([problem._pipeline, orders])[: len(played)]
        stock.plot(played[arrivals > 0], arrivals[arrivals > 0], "v", color="#009E73", label="arrival")
    if problem.capacity is not None:
        stock.axhline(problem.capacity, color="#E69F00", linestyle=":", label="capacity")
    stock.plot(played, closing, ".-", color="#0072B2", label="closing inventory")
    stock.axhline(0, color="0.4", linewidth=0.8)
    stock.set(title=_title(problem, history), ylabel="units")
    draw_fan(demand, problem.demand, period, forecast, np.arange(period, problem.horizon))
    demand.plot(played, demands, ".-", color="0.15", label="demand")
    demand.set(xlabel="period", ylabel="units", xlim=(-0.6, problem.horizon - 0.4))
    demand.xaxis.set_major_locator(MaxNLocator(integer=True))
    for axes in (stock, demand):
        axes.legend(fontsize="small", ncols=4, framealpha=0.7)


def draw_fan(axes: Any, demand: Any, period: int, forecast: Floats, x: Any) -> None:
    """The forecast with its central 50% and 90% intervals."""
    mean = forecast[: demand.horizon - period]
    sd = np.sqrt(np.diag(demand._shock_covariance(period)))
    for z, label, alpha in ((1.6449, "90%", 0.15), (0.6745, "50%", 0.25)):
        low, high = (mean * np.exp(s * sd - sd**2 / 2) if demand.multiplicative else mean + s * sd for s in (-z, z))
        axes.fill_between(x, low, high, color="#0072B2", alpha=alpha, linewidth=0, label=label)
    axes.plot(x, mean, "--", color="#0072B2", label="forecast")
