"""The `corrlot` command."""

from functools import partial
from typing import Annotated

import typer

import corrlot_env

from . import catalogue, compare, options, plan, planner, study
from .console import run

app = typer.Typer(
    help="See how far an ordering policy is from optimal, or turn your sales into an order list. "
    "Start with `corrlot compare`.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command("list")(catalogue.list_command)
app.command("compare", epilog=options.BUILT_IN_POLICIES)(compare.compare_command)
app.command("plan")(plan.plan_command)
app.command("study", epilog=options.BUILT_IN_POLICIES)(study.study_command)
app.command("benchmark", epilog=options.BUILT_IN_POLICIES)(study.benchmark_command)
app.command("verify")(study.verify_command)
app.command("fit")(planner.fit_command)
app.command("order")(planner.order_command)
app.command("backtest", epilog=options.BUILT_IN_POLICIES)(planner.backtest_command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"corrlot {corrlot_env.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version.", callback=_show_version, is_eager=True)
    ] = False,
) -> None:
    pass


def main() -> None:
    run(partial(app, windows_expand_args=False))  # `--policy ppo=runs/*.zip` is expanded by the command itself
