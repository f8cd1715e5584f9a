"""`corrlot study` and `corrlot verify`."""

import logging
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

from corrlot_env.printing import printable

from ..settings import CONFIDENCE, MAX_EPISODES, REL_ERROR
from . import console, options
from .sales import problem_of_sales, with_sales_options

_FAILURES_SHOWN = 5


@with_sales_options
def study_command(
    suite: Annotated[
        str,
        Argument(
            help="The start of some names in `corrlot list`, such as arma; a folder of problem files; a .toml design "
            "file; a sales file; or FILE.py:OBJECT for a list of problems in a Python file."
        ),
    ],
    out: Annotated[Path, Option(metavar="DIR", help="The study's folder. The same command resumes it.")],
    policy: options.Policies = None,
    rel_error: options.RelError = REL_ERROR,
    confidence: options.Confidence = CONFIDENCE,
    episodes: options.Episodes = None,
    max_episodes: options.MaxEpisodes = MAX_EPISODES,
    estimator: options.Estimator = "auto",
    seed: options.Seed = 0,
    jobs: Annotated[int | None, Option(help="Worker processes; by default one for each core.")] = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster.")] = None,
    overwrite: Annotated[
        bool, Option("--overwrite", help="If DIR has results for other settings or policies, replace them.")
    ] = False,
    keep_costs: Annotated[
        bool, Option("--keep-costs", help="Store each episode's cost, its 95% quantile, and the mean above that.")
    ] = False,
    time_limit: options.TimeLimit = None,
    interval: options.Interval = "guarded",
    information: options.Information = None,
    afresh: Annotated[bool, Option("--afresh", help="Compute these results again, whatever DIR holds.")] = False,
    trust_stored: Annotated[
        bool, Option("--trust-stored", help="Reuse stored results that cannot be checked, as the policy is unchanged.")
    ] = False,
    keep_orders: Annotated[
        bool, Option("--keep-orders", help="Store each order, so that anyone can check the study by `corrlot verify`.")
    ] = False,
    baseline: Annotated[
        str | None, Option(metavar="POLICY", help="The method to take paired differences from; by default rhc.")
    ] = None,
    max_calls: options.MaxCalls = None,
    json: options.Json = False,
    **keywords: Any,
) -> None:
    """Run policies on many problems, and write a report.

    DIR gets results.csv, report.html, and the tables and figures for a paper.
    """
    from ..study.runner import run_study

    logging.getLogger("distributed.client").disabled = True  # it logs a traceback for what we report in a line
    with console.quiet_stdout():
        sales = problem_of_sales(suite, information, keywords)
        study = run_study(
            {Path(suite).stem: sales} if sales else suite,
            out,
            policies=policy,
            rel_error=rel_error,
            confidence=confidence,
            seed=seed,
            episodes=episodes,
            max_episodes=max_episodes,
            estimator=estimator,
            jobs=jobs,
            scheduler=scheduler,
            overwrite=overwrite,
            progress=True,
            keep_costs=keep_costs,
            time_limit=time_limit,
            interval=interval,
            information=information,
            afresh=afresh,
            trust_stored=trust_stored,
            keep_orders=keep_orders,
            baseline=baseline,
            max_calls=max_calls,
        )
    if json:
        findings = [f"{row['policy']} on {row['instance']}: {row['warning']}" for row in study.warnings]
        report = {"suite": suite, "folder": str(out), "failed": len(study.failures), "warnings": findings}
        console.emit_json(report | {"results": study.rows, "runs": study.runs})
    else:
        print(f"{study}\nReport: {printable(out / 'report.html')}")
    for row in study.failures[:_FAILURES_SHOWN]:
        console.note(f"failed: {row['policy']} on {row['instance']}: {row['error']}")
    if study.failures:
        console.note(f"{len(study.failures)} results failed; the same command tries them again")
        raise Exit(console.FAILED)


def verify_command(
    folder: Annotated[Path, Argument(metavar="DIR", help="The folder of a study that was run with --keep-orders.")],
    problems: Annotated[
        str | None,
        Option(
            metavar="FILE.py:OBJECT",
            help="The study's problems, if they are code of the author's. It is run, so read it first.",
        ),
    ] = None,
    jobs: Annotated[int | None, Option(help="Worker processes; by default one for each core.")] = None,
    json: options.Json = False,
) -> None:
    """Check a study's figures, without its policies.

    It scores the stored orders again, and runs no code from DIR. The exit status is 1 if anything differs, and 2 if
    something could not be checked.
    """
    from ..study.verification import verify

    with console.quiet_stdout():
        found = verify(folder, problems, jobs, progress=True)
    if json:
        console.emit_json({"folder": str(folder), "verified": found.verified, **asdict(found)})
    else:
        print(found)
    if not found.verified:
        raise Exit(console.FAILED if found.faults else console.BAD_INPUT)
