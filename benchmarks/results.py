"""Makes the tables of docs/results.md, and the manual's figures, from one study for each suite.

python benchmarks/results.py FOLDER [SUITE ...]

The studies are kept in FOLDER, and resume. With SUITES, only those studies are run, and the manual is left alone.
"""

import re
import sys
from pathlib import Path
from statistics import mean

from corrlot_env import list_problems, load_problem
from evaluation import run_study

DOCS = Path(__file__).resolve().parents[1] / "docs"
MARK = "<!-- benchmarks/results.py writes the rest of this page. -->"
SUITES = (
    "paper", "arma", "mmfe", "systems", "counts", "hard", "dehaybe", "zipkin", "zheng-federgruen", "long-run",
    "demoor", "temizoz", "perishable", "dual-sourcing", "two-suppliers", "unknown",
)  # fmt: skip
# These take minutes each, and get a row with only their published cost.
TOO_SLOW = re.compile(r"temizoz/(m4-L2|m5-L[12])|demoor/m5-L2|zipkin/(?!poisson-p9-).*L(6|8|10)|dehaybe/lost-L[48]")


def study(suite, folder):
    """The paper's suite keeps the paper's stopping rule."""
    rule = {} if suite == "paper" else {"rel_error": 0.002, "max_episodes": 20_000}
    problems = {name: load_problem(name) for name in list_problems(f"{suite}/") if not TOO_SLOW.match(name)}
    result = run_study(problems, folder / suite, progress=True, **rule)
    if result.failures:
        sys.exit(f"{suite}: {result.failures}")
    return result.rows


def table(header, rows):
    lines = [header, ["---", *["--:"] * (len(header) - 1)], *rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def percent(gap):
    return "–" if gap is None else f"{round(100 * gap, 2) + 0.0:.2f}"


def published_cost(name):
    published = load_problem(name).published
    return f"{published.cost:,.6g}" if published and published.comparable else "–"


def problem_line(name, rows, policies, with_published):
    first = next(iter(rows.values()))
    sign = "≥ " if first["reference_kind"] != "optimum" else ""
    cells = [name.partition("/")[2], f"{sign}{first['reference']:,.6g}"]
    if with_published:
        cells.append(published_cost(name))
    cells += [percent(rows[policy]["gap"]) if policy in rows else "–" for policy in policies]
    return [*cells, percent(max(row["gap_half_width"] for row in rows.values()))]


def section(suite, rows):
    """`sdp` is the optimum, so it needs no column."""
    problems = {}
    for row in rows:
        if row["policy"] != "sdp":
            problems.setdefault(row["instance"], {})[row["policy"]] = row
    policies = list(dict.fromkeys(policy for played in problems.values() for policy in played))
    published = filter(None, (load_problem(name).published for name in problems))
    sources = sorted({f"{one.source}: {one.note}" for one in published if one.comparable})
    header = ["Problem", "Optimum", *["Published"] * bool(sources), *(f"`{policy}`" for policy in policies), "±"]
    lines = [problem_line(name, played, policies, bool(sources)) for name, played in problems.items()]
    means = [mean(played[policy]["gap"] for played in problems.values() if policy in played) for policy in policies]
    for name in filter(TOO_SLOW.match, list_problems(f"{suite}/")):
        cost = published_cost(name)
        lines.append([name.partition("/")[2], "not run", *[cost] * bool(sources), *[""] * (len(policies) + 1)])
    lines.append(["**mean**", *[""] * (1 + bool(sources)), *(f"**{percent(gap)}**" for gap in means), ""])
    credit = "".join(f"Published by {source}.\n\n" for source in sources)
    return f"## {suite}\n\n{credit}{table(header, lines)}\n"


def main(folder, chosen):
    studies = {suite: study(suite, folder) for suite in chosen or SUITES}
    if chosen:
        return
    import figures

    page = DOCS / "results.md"
    head = page.read_text("utf-8").partition(MARK)[0]
    page.write_text(f"{head}{MARK}\n\n" + "\n".join(section(*study) for study in studies.items()), "utf-8")
    figures.draw_all(DOCS / "figures", studies["paper"])


if __name__ == "__main__":
    if len(sys.argv) < 2 or not set(sys.argv[2:]) <= set(SUITES):
        sys.exit(__doc__)
    main(Path(sys.argv[1]), sys.argv[2:])
