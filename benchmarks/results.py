"""Makes docs/results.csv, and the manual's figures, from studies of the catalogue.

python benchmarks/results.py FOLDER [PATTERN ...]

Each PATTERN, such as arma or demoor/m[23], is a study of the problems whose names start so. By default there is one
for each suite, which takes an hour or two. They are kept in FOLDER, and resume. The file's other suites stay.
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


def percent(gap):
    return "misses" if math.isnan(gap) else f"{100 * gap:z.2f}"


def lines_of(suite, results):
    """Yields a line for each problem of the suite, and then one with each policy's mean gap."""
    gaps = {}
    for name in list_problems(f"{suite}/"):
        line = {"suite": suite, "problem": name.partition("/")[2]}
        rows = results.get(name, {})
        for policy, row in rows.items():
            line |= {"reference_kind": row["reference_kind"], "reference": f"{row['reference']:.6g}"}
            if suite == "m3":
                line |= on_real_series(policy, row)
            elif policy != "sdp" or suite == "unknown":  # elsewhere it is the optimum itself
                line[policy] = percent(row["gap"])
                gaps.setdefault(policy, []).append(row["gap"])
        if rows and suite != "m3":
            line["half_width"] = percent(np.nanmax([row["gap_half_width"] for row in rows.values()]))
        if (published := load_problem(name).published) and published.comparable:
            line["published"] = f"{published.cost:.6g}"
        yield line
    if gaps:
        yield {"suite": suite, "problem": "mean"} | {policy: percent(np.nanmean(own)) for policy, own in gaps.items()}


def on_real_series(policy, row):
    """Returns the baseline's cost, or another policy's paired difference from it."""
    if policy == BASELINE:
        return {f"{policy} cost": f"{float(row['mean']):.0f}"}
    return {
        f"{policy} difference": f"{float(row['difference']):.0f}",
        f"{policy} half_width": f"{float(row['difference_half_width']):.0f}",
    }


def write_lines(lines):
    first = ["suite", "problem", "reference_kind", "reference", "published"]
    others = dict.fromkeys(key for line in lines for key in line if key not in (*first, "half_width"))
    with (DOCS / "results.csv").open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, [*first, *others, "half_width"], lineterminator="\n")
        writer.writeheader()
        writer.writerows(sorted(lines, key=lambda line: list(SUITES).index(line["suite"])))


def write_results(results):
    suites = {name.partition("/")[0] for name in results}
    old = csv.DictReader((DOCS / "results.csv").read_text("utf-8").splitlines())
    kept = [line for line in old if line["suite"] not in suites]
    write_lines([*kept, *(line for suite in suites for line in lines_of(suite, results))])


def main(folder, patterns):
    for pattern in patterns or SUITES:
        study(pattern, folder)
    results = stored(folder)
    write_results(results)
    if set(list_problems("paper/")) <= results.keys():
        figures.draw_all(DOCS / "figures", [row for name in list_problems("paper/") for row in results[name].values()])


if __name__ == "__main__":
    if len(sys.argv) < 2 or any(pattern.partition("/")[0] not in SUITES for pattern in sys.argv[2:]):
        sys.exit(__doc__)
    main(Path(sys.argv[1]), sys.argv[2:])
