"""`corrlot study`, `corrlot benchmark` and `corrlot verify`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

from corrlot_env.printing import printable

from . import console, options
from .sales import problem_of_sales, with_simulation_options

_FAILURES_SHOWN = 5
Overwrite = Annotated[
    bool, Option("--overwrite", help="If DIR has results for other settings or policies, replace them.")
]
Afresh = Annotated[bool, Option("--afresh", help="Compute these results again, whatever DIR holds.")]
TrustStored = Annotated[
    bool,
    Option(
        "--trust-stored", help="Reuse stored results that cannot be checked. You vouch that the policy is the same."
    ),
]


@with_simulation_options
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
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    overwrite: Overwrite = False,
    keep_costs: Annotated[
        bool, Option("--keep-costs", help="Store each episode's cost, its 95% quantile, and the mean above that.")
    ] = False,
    information: options.Information = None,
    afresh: Afresh = False,
    trust_stored: TrustStored = False,
    keep_orders: Annotated[
        bool, Option("--keep-orders", help="Store each order, so that anyone can check the study by `corrlot verify`.")
    ] = False,
    baseline: Annotated[
        str | None, Option(metavar="POLICY", help="Paired differences are from this method. The default is rhc.")
    ] = None,
    json: options.Json = False,
    **keywords: Any,
) -> None:
    """Run policies on many problems, and write a report.

    DIR gets results.csv, report.html, and the tables and figures for a paper.
    """
    from ..study.runner import run_study

    settings = options.take_settings(keywords)
    with console.quiet_stdout():
        sales = problem_of_sales(suite, information, keywords)
        study = run_study(
            {Path(suite).stem: sales} if sales else suite,
            out,
            policies=policy,
            jobs=jobs,
            scheduler=scheduler,
            overwrite=overwrite,
            progress=True,
            keep_costs=keep_costs,
            information=information,
            afresh=afresh,
            trust_stored=trust_stored,
            keep_orders=keep_orders,
            baseline=baseline,
            **settings,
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


def benchmark_command(
    policy: Annotated[
        str,
        Option(
            "--policy",
            metavar="POLICY",
            help="A built-in policy; FILE.py:FUNCTION for your own function make(task, seed); or Stable-Baselines3 "
            "agents, such as runs/{task}-{seed}.zip. A file runs as code, so it must be one that you trust.",
        ),
    ],
    out: Annotated[Path, Option(metavar="DIR", help="The benchmark's folder. The same command resumes it.")],
    seeds: Annotated[int, Option(help="How many training seeds to use, from 0 on.")] = 3,
    name: Annotated[str | None, Option(help="The method's name in the tables.")] = None,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    overwrite: Overwrite = False,
    afresh: Afresh = False,
    trust_stored: TrustStored = False,
    json: options.Json = False,
) -> None:
    """Score a method on the benchmark's twelve tasks.

    The score is the mean gap to the optimum, or to a lower bound. DIR gets benchmark.tex, benchmark.pdf and a study's
    report, for all the methods that were run with it.
    """
    from ..benchmarking import benchmark

    reuse: dict[str, Any] = {"overwrite": overwrite, "afresh": afresh, "trust_stored": trust_stored}
    with console.quiet_stdout():
        result = benchmark(policy, out, seeds, name=name, jobs=jobs, scheduler=scheduler, progress=True, **reuse)
    if json:
        console.emit_json({key: getattr(result, key) for key in ("name", "score", "half_width", "gaps", "failures")})
    else:
        print(result)
    if result.failures:
        raise Exit(console.FAILED)


def verify_command(
    folder: Annotated[Path, Argument(metavar="DIR", help="The folder of a study that was run with --keep-orders.")],
    problems: Annotated[
        str | None,
        Option(
            metavar="FILE.py:OBJECT",
            help="The file that defines the study's problems, if they are code. It is run, so read it first.",
        ),
    ] = None,
    jobs: options.Jobs = None,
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
