"""Options that several commands take."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ..registry.legend import LEGEND

PROBLEM_HELP = "A name from `corrlot list`, a .toml problem file, or FILE.py:OBJECT for a Problem in a Python file."
Problem = Annotated[str, Argument(metavar="PROBLEM", help=PROBLEM_HELP)]
Policies = Annotated[
    list[str] | None,
    Option(
        "--policy",
        metavar="POLICY",
        help="A built-in policy, listed below; all (the default) for each of them that applies; FILE.py:OBJECT for "
        "your own; or a Stable-Baselines3 AGENT.zip. NAME=A.zip,B.zip reports several training runs as one method. "
        "Repeat the flag for more policies. A file runs as code, so it must be one that you trust.",
    ),
]
# "\b" keeps the lines as they are.
BUILT_IN_POLICIES = "\b\nBuilt-in policies:\n" + "\n".join(f"  {name} {does}" for name, does in LEGEND.items())
RelError = Annotated[
    float, Option(help="Simulate until the cost is known to within this share: 0.01 is ±1%. Larger is quicker.")
]
Confidence = Annotated[float, Option(help="How often an interval should contain the true cost.")]
Episodes = Annotated[int | None, Option(help="Simulate exactly this many episodes, whatever --rel-error is.")]
MaxEpisodes = Annotated[int, Option(help="Stop after this many episodes, even if the interval is still wide.")]
Estimator = Annotated[
    str,
    Option(
        help="How an episode is scored: realised (the costs paid), expected or control (the same mean, with less "
        "noise), or auto (the least noisy)."
    ),
]
Seed = Annotated[int, Option(help="The same seed gives the same simulated demand.")]
Json = Annotated[bool, Option("--json", help="Print one JSON value and nothing else.")]
Plot = Annotated[Path | None, Option(metavar="FILE", help="Draw the result: .png, .svg or .pdf.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace output files that exist.")]
TimeLimit = Annotated[
    float | None, Option(metavar="SECONDS", help="Stop simulating after about this long, with a wider interval.")
]
Interval = Annotated[
    str, Option(help="guarded allows for a rare mistake of limited size; plain does not, and needs far fewer episodes.")
]
Information = Annotated[
    str | None,
    Option(
        help="What policies see: forecast (the true forecasts), demand (past demand only) or sales (past sales only)."
    ),
]
MaxCalls = Annotated[
    int | None, Option(metavar="N", help="Ask a policy for at most so many decisions, warm-ups and checks included.")
]
