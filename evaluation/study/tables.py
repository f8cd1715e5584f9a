"""The report's tables, as cells of text."""

from collections.abc import Callable
from typing import Any

import numpy as np

from corrlot_env.catalogue import paper
from corrlot_env.catalogue.published import long_run_costs
from corrlot_env.printing import PrintedTable

from ..comparing.diagnostics import NOT_TRUSTED
from ..registry.names import fingerprint
from ..scoring.statistics import plus_minus
from .aggregates import differences, improvement, interquartile_means, mean_gaps, profile, training_runs
from .results import BEST, COLUMNS, TIED, Row, baseline_of, by_policy, gaps, labelled, labels, summary

TABLE_NAMES = (
    "summary",
    "problem-differences",
    "problem-costs",
    "problem-gaps",
    "iqm",
    "improvement",
    "means",
    "profile",
    "differences",
    "runs",
    "pivot",
    "worst",
    "costs",
    "published-gaps",
    "published-pivot",
    "published-costs",
    "published-long-run",
    "published-best",
)
_SYMBOLS = {"fixed_cost": "K", "unit_cost": "c", "holding_cost_setting": "h", "penalty_cost_setting": "b"}
_MOST_LEVELS = 15
_WORST_SHOWN = 5


def make_tables(rows: list[Row], runs: list[Row], manifest: dict[str, Any]) -> dict[str, PrintedTable]:
    """Returns the report's tables, each by the name of its LaTeX file."""
    names = {name: name for name in (*manifest["policies"], baseline_of(manifest))} | labels(rows)
    rows, runs = labelled(rows, names), labelled(runs, names)
    fingerprints = {names[name]: own for name, own in manifest["policies"].items()}  # a user's may have a built-in name
    baseline = names[baseline_of(manifest)]
    tables = {
        "summary": PrintedTable(*summary(rows)),
        "pivot": _pivot(rows),
        "worst": _worst(rows),
        "costs": _costs(rows),
    }
    tables |= {
        "means": mean_gaps(rows, runs),
        "profile": profile(rows),
        "differences": differences(rows, runs, baseline),
    }
    tables |= {"problem-costs": _costs_by_problem(rows), "problem-gaps": _gaps_by_problem(rows)}
    tables["problem-differences"] = _differences_by_problem(rows, baseline)
    tables |= {"iqm": interquartile_means(rows, runs), "improvement": improvement(rows, runs, baseline)}
    tables["runs"] = training_runs(runs)
    tables["published-long-run"] = _published_long_run(rows, fingerprints)
    tables["published-best"] = _published_best(rows)
    ours = [row for row in rows if row["instance"].startswith("paper/") and row["gap"] is not None]
    ours = [row for row in ours if fingerprints[row["policy"]] == fingerprint(row["policy"])]
    complete = [row for some in by_policy(ours).values() if len(some) == len(paper.published_costs()) for row in some]
    tables |= {"published-gaps": _published_gaps(complete), "published-pivot": _published_pivot(complete)}
    return {name: table for name, table in (tables | {"published-costs": _published_costs(ours)}).items() if table.body}


def _groups(rows: list[Row]) -> list[tuple[str, str, list[Row]]]:
    """Returns each level of each setting that varies, with its rows, and then all rows."""
    groups = []
    for factor in dict.fromkeys(key for row in rows for key in row if key not in COLUMNS):
        levels: list[Any] = list(dict.fromkeys(row[factor] for row in rows if factor in row))
        if 1 < len(levels) <= _MOST_LEVELS:
            numeric = all(isinstance(level, int | float) and not isinstance(level, bool) for level in levels)
            for level in sorted(levels) if numeric else levels:
                some = [row for row in rows if row.get(factor) == level]
                groups.append((_SYMBOLS.get(factor, factor), f"{level:g}" if numeric else str(level), some))
    return [*groups, ("all", "", rows)]


def _spread(rows: list[Row], policy: str) -> list[str]:
    values = gaps([row for row in rows if row["policy"] == policy])
    if not values:
        return ["", ""]
    low, median, high = np.percentile(values, [25, 50, 75])
    return [f"{median:z.2f}", f"{high - low:.2f}"]


def _pivot(rows: list[Row]) -> PrintedTable:
    policies = list(by_policy(rows))
    header = ["setting", "level", *(f"{policy} {measure}" for policy in policies for measure in ("median", "IQR"))]
    return PrintedTable(
        header, [[a, b, *(c for p in policies for c in _spread(some, p))] for a, b, some in _groups(rows)], 2
    )


def _worst(rows: list[Row]) -> PrintedTable:
    body = []
    for policy, some in by_policy(rows).items():
        clear = [row for row in some if row["gap"] is not None and row["gap"] > row["gap_half_width"]]
        for row in sorted(clear, key=lambda row: -row["gap"])[:_WORST_SHOWN]:
            cost = plus_minus(row["mean"], row["half_width"])
            gap = plus_minus(100 * row["gap"], 100 * row["gap_half_width"])
            body.append([policy, row["instance"], row["reference_kind"], cost, gap])
    return PrintedTable(["policy", "instance", "gap is to", "cost", "gap %"], body, 3)


def mean_parts(rows: list[Row]) -> dict[str, dict[str, float]]:
    """Returns the mean of each part of each policy's cost. An instance whose system has no such part counts as 0."""
    groups = by_policy([row for row in rows if row["trusted"]])
    names = dict.fromkeys(name for some in groups.values() for row in some for name in row["parts"])
    return {
        policy: {name: float(np.mean([row["parts"].get(name, 0.0) for row in some])) for name in names}
        for policy, some in groups.items()
    }


def _costs(rows: list[Row]) -> PrintedTable:
    means = mean_parts(rows)
    body = []
    for policy, parts in means.items():
        own = [row for row in rows if row["policy"] == policy and row["trusted"]]
        rates = [100 * row["fill_rate"] for row in own if row["fill_rate"] is not None]
        figures = *parts.values(), sum(parts.values()), np.mean([row["orders"] for row in own])
        body.append([policy, *(f"{value:z,.2f}" for value in figures), f"{np.mean(rates):.2f}" if rates else ""])
    names = (name.removesuffix("_cost") for name in next(iter(means.values()), {}))
    return PrintedTable(["policy", *names, "total", "orders", "fill rate %"], body)


def _published_gaps(rows: list[Row]) -> PrintedTable:
    body = []
    for policy, *figures in (line[:1] + line[2:5] for line in summary(rows)[1]):
        if policy in paper.PUBLISHED_GAPS:
            body += [[policy, "this study", *figures], [policy, "the paper", *paper.PUBLISHED_GAPS[policy]]]
    return PrintedTable(["policy", "source", "mean gap %", "median gap %", "worst gap %"], body, 2)


def _published_pivot(rows: list[Row]) -> PrintedTable:
    groups = _groups([row for row in rows if row["policy"] == "rhc"])
    groups = [(a, b, some) for a, b, some in groups if some and a in paper.PUBLISHED_PIVOT]
    body = [[a, b, *_spread(some, "rhc"), *paper.PUBLISHED_PIVOT[a][b].split()] for a, b, some in groups]
    return PrintedTable(["setting", "level", "median", "IQR", "paper median", "paper IQR"], body, 2)


def _published_costs(rows: list[Row]) -> PrintedTable:
    published = paper.published_costs()
    body = [
        [
            row["instance"],
            f"{row['reference']:.2f}",
            f"{row['mean']:.2f}",
            f"{cost:.2f}",
            f"{100 * (row['mean'] / cost - 1):+z.2f}",
        ]
        for row in rows
        if row["policy"] == "rhc" and (cost := published.get(row["instance"]))
    ]
    return PrintedTable(["instance", "optimum", "rhc", "published rhc", "difference %"], body)


def _published_long_run(rows: list[Row], fingerprints: dict[str, str]) -> PrintedTable:
    """Returns the optimum of each instance, and each built-in policy whose cost is in print."""
    published = long_run_costs()
    found = {}
    for row in (row for row in rows if row["gap"] is not None):
        if row["reference_kind"] == "optimum":
            found[row["instance"], "sdp"] = "optimum", f"{row['reference']:.4f}"
        if row["policy"] != "sdp" and fingerprints[row["policy"]] == fingerprint(row["policy"]):
            found[row["instance"], row["policy"]] = row["policy"], plus_minus(row["mean"], row["half_width"])
    body = [[key[0], *shown, published[key]] for key, shown in found.items() if key in published]
    return PrintedTable(["instance", "policy", "this study", "published"], body, 2)


def _published_best(rows: list[Row]) -> PrintedTable:
    """Returns each instance's optimum or bound, and its cheapest policy, beside the best cost in print."""
    cheapest: dict[str, Row] = {}
    for row in (row for row in rows if row["published"] is not None and row["gap"] is not None):
        cheapest[row["instance"]] = min(cheapest.get(row["instance"], row), row, key=lambda one: one["mean"])
    body = [
        [
            name,
            row["published_source"],
            row["policy"],
            plus_minus(row["mean"], row["half_width"]),
            f"{row['reference']:.4f}" + ("" if row["reference_kind"] == "optimum" else " (bound)"),
            f"{row['published']:,g}",
            f"{100 * (row['published'] - row['reference']) / abs(row['reference']):+z.2f}"
            if row["published_comparable"]
            else "",
        ]
        for name, row in cheapest.items()
    ]
    return PrintedTable(
        ["instance", "source", "cheapest here", "its cost", "optimum", "published", "above it %"], body, 3
    )


def _costs_by_problem(rows: list[Row]) -> PrintedTable:
    return _by_problem(rows, "mean", lambda row: plus_minus(row["mean"], row["half_width"]), with_reference=True)


def _gaps_by_problem(rows: list[Row]) -> PrintedTable:
    """Returns each method's gap on each problem, in percent."""
    return _by_problem(rows, "gap", lambda row: plus_minus(round(100 * row["gap"], 10), 100 * row["gap_half_width"]))


def _differences_by_problem(rows: list[Row], baseline: str) -> PrintedTable:
    """Returns each cost less that of the `baseline`."""

    def cell(row: Row) -> str:
        difference = plus_minus(row["difference"], row["difference_half_width"])
        return difference if row["paired"] else f"{difference} (not paired)"

    return _by_problem([row for row in rows if row["policy"] != baseline], "difference", cell)


def _by_problem(rows: list[Row], figure: str, cell: Callable[[Row], str], with_reference: bool = False) -> PrintedTable:
    """Returns the table of the problems on which some method has that `figure`."""
    shown = {row["instance"] for row in rows if row[figure] is not None or row["trusted"] is False}
    methods = list(by_policy([row for row in rows if row["instance"] in shown]))
    lines: dict[str, dict[str, Row]] = {}
    for row in (row for row in rows if row["instance"] in shown):
        lines.setdefault(row["instance"], {})[row["policy"]] = row
    header = ["problem", "reference", *methods] if with_reference else ["problem", *methods]
    body: list[list[str]] = []
    bold = []
    for name, line in lines.items():
        cells = [name, _reference(list(line.values()))] if with_reference else [name]
        for found in map(line.get, methods):
            if found and found["standing"] == BEST:
                bold.append((len(body), len(cells)))
            cells.append(_text(found, figure, cell) if found else "")
        body.append(cells)
    return PrintedTable(header, body, bold=bold)


def _text(row: Row, figure: str, cell: Callable[[Row], str]) -> str:
    remark = "misses" if row["meets_target"] is False else ""
    if row["trusted"] is False:
        remark = NOT_TRUSTED
    if row[figure] is None:
        return "failed" if row["error"] else remark
    text = cell(row) + ("†" if row["standing"] == TIED else "")
    return f"{text} ({remark})" if remark else text


def _reference(rows: list[Row]) -> str:
    for row in (row for row in rows if row["reference"] is not None):
        kind = "" if row["reference_kind"] == "optimum" else f" ({row['reference_kind']})"
        return f"{row['reference']:,.6g}{kind}"
    return ""
