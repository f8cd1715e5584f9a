"""report.html, and the same tables and figures as files for a paper."""

import base64
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from matplotlib.figure import Figure

from corrlot_env.printing import PrintedTable, printable

from ..display.plots import draw_parts, figure_bytes, label
from .results import Row, Study, baseline_of, by_policy, gaps, labelled, labels, notes
from .store import Store
from .tables import TABLE_NAMES, make_tables, mean_parts

_SMALLEST_GAP = 0.001  # percent; a log axis has no zero


def plot_gaps(rows: list[Row]) -> Figure:
    values = {name: np.maximum(gaps(some), _SMALLEST_GAP) for name, some in by_policy(rows).items() if gaps(some)}
    figure = Figure(figsize=(7, 1.2 + 0.55 * len(values)), layout="constrained")
    axes = figure.subplots()
    axes.boxplot(
        list(values.values()),
        tick_labels=[label(name) for name in values],
        orientation="horizontal",
        widths=0.55,
        patch_artist=True,
        boxprops={"facecolor": "#CFE6F5"},
        medianprops={"color": "#D55E00", "linewidth": 2},
        flierprops={"markersize": 4, "markeredgecolor": "0.35"},
    )
    kinds = " or ".join(sorted({row["reference_kind"] for row in rows if row["gap"] is not None}, reverse=True))
    axes.set(xscale="log", xlabel=f"gap to the {kinds}, % (gaps below {_SMALLEST_GAP} are drawn at {_SMALLEST_GAP})")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.invert_yaxis()
    axes.grid(axis="x", color="0.9")
    return figure


def _plot_profile(rows: list[Row]) -> Figure:
    figure = Figure(figsize=(7, 3.4), layout="constrained")
    axes = figure.subplots()
    widest = max(2 * max(gaps(rows)), 1.0)
    for index, (name, some) in enumerate(by_policy(rows).items()):
        steps = np.sort(np.maximum(gaps(some), 10 * _SMALLEST_GAP))
        shares = 100 * np.minimum(np.arange(len(steps) + 2), len(steps)) / len(some)
        axes.step(
            [10 * _SMALLEST_GAP, *steps, widest],
            shares,
            where="post",
            label=label(f" {name}"),
            linestyle=("-", "--", "-.")[index % 3],
        )
    axes.set(xscale="log", xlabel="gap, %", ylabel="instances within that gap, %", ylim=(-2, 102))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.grid(color="0.9")
    figure.legend(loc="outside right center", frameon=False, fontsize="small")
    return figure


def _plot_costs(rows: list[Row]) -> Figure:
    parts = mean_parts(rows)
    figure = Figure(figsize=(7, 1.3 + 0.5 * len(parts)), layout="constrained")
    axes = figure.subplots()
    draw_parts(axes, list(parts), list(parts.values()))
    axes.set_xlabel("expected cost, mean over the instances")
    return figure


def write_report(study: Study, suite: str, store: Store) -> None:
    rows = labelled(study.rows, labels(study.rows))
    images = {}
    tables = make_tables(study.rows, study.runs, store.manifest)
    for name in TABLE_NAMES:
        store.publish(f"tables/{name}.tex", tables[name].latex() if name in tables else None)
    for name, plot in (("gaps", plot_gaps), ("profile", _plot_profile), ("costs", _plot_costs)):
        figure = plot(rows) if gaps(rows) or (name == "costs" and mean_parts(rows)) else None
        svg, pdf = (figure_bytes(figure, suffix) if figure else None for suffix in (".svg", ".pdf"))
        store.publish(f"figures/{name}.svg", svg)
        store.publish(f"figures/{name}.pdf", pdf)
        images[name] = svg and base64.b64encode(svg).decode()
    store.publish("report.html", page(study, suite, store.manifest, tables, images))


def page(
    study: Study, suite: str, manifest: dict[str, Any], tables: dict[str, PrintedTable], images: dict[str, Any]
) -> str:
    rows = study.rows
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters["printable"] = printable
    return environment.from_string(Path(__file__).with_name("report.html").read_text("utf-8")).render(
        recorded=bool(study.baseline),
        baseline=baseline_of(manifest),
        suite=suite,
        manifest=manifest,
        tables=tables,
        images=images,
        failures=study.failures,
        findings=study.warnings,
        notes=notes(rows),
        bounded=len({row["instance"] for row in rows if row["reference_kind"] == "lower bound"}),
        unsolved={row["instance"]: row["no_gap"] for row in rows if row["no_gap"]},
        sources=dict.fromkeys((row["published_source"], row["published_note"]) for row in rows if row["published"]),
        loose=sum(row["converged"] is False for row in rows),
    )
