"""Options that several commands take."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

Problem = Annotated[str, Argument(metavar="PROBLEM", help="A catalogue name, a problem file, or FILE.py:OBJECT.")]
Policies = Annotated[
    list[str] | None,
    Option(
        "--policy",
        metavar="POLICY",
        help="static-rs, rhc, sdp, adp, base-stock, best-base-stock, capped-base-stock, s-S, myopic, myopic-2, "
        "bsp-low-ew, single-sourcing, dual-index, capped-dual-index, empirical, smoothed, FILE.py:OBJECT, "
        "a Stable-Baselines3 AGENT.zip, or all (the default) for every "
        "built-in policy that applies. Repeatable. NAME=A.zip,B.zip is one method's training runs. "
        "A file runs as code.",
    ),
]
RelError = Annotated[float, Option(help="Stop when the half-width is this share of the cost.")]
Confidence = Annotated[float, Option(help="The intervals' confidence.")]
Episodes = Annotated[int | None, Option(help="Run exactly this many episodes instead.")]
MaxEpisodes = Annotated[int, Option(help="Give up on a policy's interval after this many episodes.")]
Estimator = Annotated[str, Option(help="auto, realised, expected or control.")]
Seed = Annotated[int, Option(help="Fixes the episodes.")]
Json = Annotated[bool, Option("--json", help="Print one JSON value and nothing else.")]
Plot = Annotated[Path | None, Option(metavar="FILE", help="Draw the result: .png, .svg or .pdf.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace output files that exist.")]
TimeLimit = Annotated[float | None, Option(metavar="SECONDS", help="Stop playing after about this long.")]
Interval = Annotated[
    str,
    Option(
        help="guarded allows for mistakes too rare to have been seen; plain does not, and needs far fewer episodes."
    ),
]
Information = Annotated[
    str | None, Option(help="What policies see: forecast, demand (past demand only) or sales (past sales only).")
]
