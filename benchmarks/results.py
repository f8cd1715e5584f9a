"""Makes the tables of docs/results.md, and the manual's figures, from studies of the catalogue.

python benchmarks/results.py FOLDER [PATTERN ...]

Each PATTERN, such as arma or demoor/m[23], is a study of the problems whose names start so. By default there is one
for each suite, which takes an hour or two. They are kept in FOLDER, and resume. The page's other suites stay.
"""

import csv
import math
import re
import sys
from pathlib import Path

import figures
import numpy as np

from corrlot_env import list_problems, load_problem
from evaluation import run_study

DOCS = Path(__file__).resolve().parents[1] / "docs"
MARK = "<!-- benchmarks/results.py writes the rest of this page. -->"
RULE = {"rel_error": 0.002, "max_episodes": 20_000}
SHORTER_RULE = RULE | {"max_episodes": 1000}  # for long episodes and long runs, each of which says more
SUITES = {
    "paper": {},  # the paper's own rule
    **dict.fromkeys(["arma", "mmfe", "systems", "counts", "hard", "zheng-federgruen", "long-run"], RULE),
    **dict.fromkeys(["zipkin", "dehaybe", "demoor", "temizoz", "perishable"], SHORTER_RULE),
    **dict.fromkeys(["dual-sourcing", "two-suppliers"], SHORTER_RULE),
    **dict.fromkeys(["fresh", "expediting", "terms", "service"], RULE),
    "hendrix": SHORTER_RULE,
    **dict.fromkeys(["unknown", "learning", "shifted"], SHORTER_RULE),
    "m3": {},  # each series once
}
BASELINE = "smoothed"
FIGURES = ("gap", "gap_half_width", "reference")


def study(pattern, folder):
    problems = {name: load_problem(name) for name in list_problems() if re.match(pattern, name)}
    out = folder / re.sub(r"\W+", "-", pattern)
    result = run_study(problems, out, progress=True, **SUITES[pattern.partition("/")[0]])
    if result.failures:
        sys.exit(f"{pattern}: {result.failures}")


def stored(folder):
    """Each result, by its problem and then by its policy."""
    results = {}
    for path in sorted(folder.glob("*/results.csv")):
        for row in csv.DictReader(path.read_text("utf-8-sig").splitlines()):
            if row["gap"] or row.get("meets_target") == "False" or row["reference_kind"] == "hindsight":
                results.setdefault(row["instance"], {})[row["policy"]] = row | {
                    k: float(row[k] or "nan") for k in FIGURES
                }
    return results


def table(header, rows):
    lines = [header, ["---", *["--:"] * (len(header) - 1)], *rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def percent(gap):
    return "misses" if math.isnan(gap) else f"{round(100 * gap, 2) + 0.0:.2f}"


def cells(rows, published):
    """A problem's line, by column."""
    line = {"Optimum": "not run", "Published": f"{published.cost:,.6g}" if published else "–"}
    for policy, row in rows.items():
        line["Optimum"] = f"{'' if row['reference_kind'] == 'optimum' else '≥ '}{row['reference']:,.6g}"
        line[f"`{policy}`"] = percent(row["gap"])
    if rows:
        line["±"] = percent(np.nanmax([row["gap_half_width"] for row in rows.values()]))
    return line


def section(suite, results):
    played = {name: results.get(name, {}) for name in list_problems(f"{suite}/")}
    published = {name: one for name in played if (one := load_problem(name).published) and one.comparable}
    policies = list(dict.fromkeys(policy for rows in played.values() for policy in rows))
    if suite != "unknown":  # elsewhere it is the optimum itself
        policies = [policy for policy in policies if policy != "sdp"]
    columns = ["Optimum", *["Published"] * bool(published), *(f"`{policy}`" for policy in policies), "±"]
    lines = []
    for name, rows in played.items():
        line = cells(rows, published.get(name))
        lines.append([name.partition("/")[2], *(line.get(column, "–") for column in columns)])
    means = {f"`{p}`": np.nanmean([rows[p]["gap"] for rows in played.values() if p in rows]) for p in policies}
    lines.append(["**mean**", *(f"**{percent(means[column])}**" if column in means else "" for column in columns)])
    sources = sorted({f"Published by {one.source}: {one.note}.\n\n" for one in published.values()})
    return f"## {suite}\n\n{''.join(sources)}{table(['Problem', *columns], lines)}\n"


def differences(suite, results):
    """On real series, each method's cost less that of the baseline."""
    played = {name: results[name] for name in list_problems(f"{suite}/")}
    others = [policy for policy in next(iter(played.values())) if policy != BASELINE]
    lines = [
        [
            name.partition("/")[2],
            f"{rows[BASELINE]['reference']:,.0f}",
            f"{float(rows[BASELINE]['mean']):,.0f}",
            *(f"{float(rows[p]['difference']):+,.0f} ± {float(rows[p]['difference_half_width']):,.0f}" for p in others),
        ]
        for name, rows in played.items()
    ]
    header = ["Problem", "Hindsight", f"`{BASELINE}`", *(f"`{policy}`, less that" for policy in others)]
    return f"## {suite}\n\n{table(header, lines)}\n"


def write_page(results):
    page = DOCS / "results.md"
    head, _, rest = page.read_text("utf-8").partition(MARK)
    sections = {text.partition("\n")[0]: f"## {text.strip()}\n" for text in rest.split("\n## ")[1:]}
    for suite in {name.partition("/")[0] for name in results}:
        sections[suite] = (differences if suite == "m3" else section)(suite, results)
    page.write_text(f"{head}{MARK}\n\n" + "\n".join(sections[suite] for suite in SUITES if suite in sections), "utf-8")


def main(folder, patterns):
    for pattern in patterns or SUITES:
        study(pattern, folder)
    results = stored(folder)
    write_page(results)
    if set(list_problems("paper/")) <= results.keys():
        figures.draw_all(DOCS / "figures", [row for name in list_problems("paper/") for row in results[name].values()])


if __name__ == "__main__":
    if len(sys.argv) < 2 or any(pattern.partition("/")[0] not in SUITES for pattern in sys.argv[2:]):
        sys.exit(__doc__)
    main(Path(sys.argv[1]), sys.argv[2:])
