"""Options that several commands take."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from ..registry.names import BUILT_IN
from ..settings import CONFIDENCE, MAX_EPISODES, REL_ERROR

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
BUILT_IN_POLICIES = "\b\nBuilt-in policies:\n" + "\n".join(
    f"  {name} {entry.legend}" for name, entry in BUILT_IN.items()
)
Json = Annotated[bool, Option("--json", help="Print one JSON value and nothing else.")]
Plot = Annotated[Path | None, Option(metavar="FILE", help="Draw the result: .png, .svg or .pdf.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace output files that exist.")]
Information = Annotated[
    str | None,
    Option(
        help="What policies see: forecast (the true forecasts), demand (past demand only) or sales (past sales only)."
    ),
]


def showing(command: Callable[..., None], parameters: list[inspect.Parameter]) -> Callable[..., None]:
    """Shows Typer those options in place of the command's `**keywords`, but for any that it has itself."""
    *own, _ = inspect.signature(command).parameters.values()
    more = [parameter for parameter in parameters if parameter.name not in command.__annotations__]
    command.__signature__ = inspect.Signature([*own, *more])  # type: ignore[attr-defined]
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in more} | command.__annotations__
    return command


Jobs = Annotated[int | None, Option(help="The number of worker processes. By default there is one for each core.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on the Dask scheduler at this address.")]


def _settings(
    *,
    rel_error: Annotated[
        float, Option(help="Simulate until the interval is this narrow: 0.01 means ±1% of the cost.")
    ] = REL_ERROR,
    confidence: Annotated[float, Option(help="The confidence level of the intervals.")] = CONFIDENCE,
    episodes: Annotated[
        int | None, Option(help="Simulate exactly this many episodes, whatever --rel-error is.")
    ] = None,
    max_episodes: Annotated[
        int, Option(help="Stop after this many episodes, even if the interval is still wide.")
    ] = MAX_EPISODES,
    estimator: Annotated[
        str,
        Option(
            help="How an episode is scored: realised (the costs paid), expected or control (the same mean, with less "
            "noise), or auto (the least noisy)."
        ),
    ] = "auto",
    seed: Annotated[int, Option(help="The same seed gives the same simulated demand.")] = 0,
    time_limit: Annotated[
        float | None, Option(metavar="SECONDS", help="Stop simulating after about this long, with a wider interval.")
    ] = None,
    interval: Annotated[
        str,
        Option(
            help="guarded allows for a rare mistake that no episode has shown. plain does not, and needs far fewer "
            "episodes."
        ),
    ] = "guarded",
    max_calls: Annotated[
        int | None,
        Option(metavar="N", help="Ask a policy for at most this many decisions, warm-ups and checks included."),
    ] = None,
) -> None:
    """Declares an option for each field of `Settings`."""


SETTINGS = list(inspect.signature(_settings).parameters.values())


def take_settings(keywords: dict[str, Any]) -> dict[str, Any]:
    """Removes the fields of `Settings` from a command's keywords, and returns them."""
    return {parameter.name: keywords.pop(parameter.name) for parameter in SETTINGS}
