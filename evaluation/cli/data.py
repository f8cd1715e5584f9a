"""`corrlot fit` and `corrlot backtest`."""

import inspect
import re
from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

from corrlot_env import save_problem
from corrlot_env.files.atomic import check_folder, check_output
from corrlot_env.printing import Table, printable

from ..progress import Progress
from . import console, options

File = Annotated[Path, Argument(help="A sales history or a forecast log: CSV, TSV, xlsx or xls.")]
Item = Annotated[str | None, Option(help="Only this item.")]
FillRate = Annotated[
    float | None, Option(help="The share of demand to meet from stock, such as 0.95, in place of --penalty-cost.")
]
_LISTS = ("fixed_cost", "holding_cost", "penalty_cost", "unit_cost", "initial_pipeline")
_RESERVED = re.compile(r"con|prn|aux|nul|com\d|lpt\d", re.IGNORECASE)  # no file may have these names on Windows


def _shared(
    *,
    horizon: Annotated[int, Option(help="How many periods to plan.")],
    fixed_cost: Annotated[
        str, Option(metavar="COST", help="For each order. Any cost may be a list, one a period: '5 5 9'.")
    ],
    holding_cost: Annotated[str, Option(metavar="COST", help="For each unit in stock at the end of a period.")],
    penalty_cost: Annotated[str, Option(metavar="COST", help="For each unit short at the end of a period.")],
    unit_cost: Annotated[str, Option(metavar="COST", help="For each unit ordered.")] = "0",
    initial_inventory: Annotated[float, Option(help="The stock on hand now.")] = 0.0,
    lead_time: Annotated[int, Option(help="Periods until an order arrives.")] = 0,
    initial_pipeline: Annotated[
        str | None, Option(metavar="LIST", help="What is due in each period of the lead time: '20 0 35'.")
    ] = None,
    lost_sales: Annotated[
        bool, Option("--lost-sales", help="Unmet demand is lost, and is not delivered late.")
    ] = False,
    capacity: Annotated[float | None, Option(help="The largest order.")] = None,
    discount: Annotated[float, Option(help="The factor on each later period's costs.")] = 1.0,
    season: Annotated[int | None, Option(help="Periods in a season; 1 for none.")] = None,
    model: Annotated[
        str, Option(help="Errors are: additive, multiplicative (growing with sales), counts (slow items) or auto.")
    ] = "auto",
    demand_column: Annotated[str | None, Option(help="The column of sales: its header, or its number from 1.")] = None,
    date_column: Annotated[str | None, Option(help="The column of dates, or none.")] = None,
    item_column: Annotated[
        list[str] | None, Option(help="The column that names the item; or several, as item,store; or none.")
    ] = None,
    forecast_column: Annotated[str | None, Option(help="The column of your own forecast, to use it.")] = None,
    made_in_column: Annotated[
        str | None, Option(help="In a log of past forecasts: the column of when each was made.")
    ] = None,
    made_for_column: Annotated[
        str | None, Option(help="In such a log: the column of the period that it is for.")
    ] = None,
    actual_column: Annotated[str | None, Option(help="In such a log: the column of the demand that came.")] = None,
    sheet: Annotated[str | None, Option(help="The workbook's sheet.")] = None,
    encoding: Annotated[str | None, Option(help="The files' code page, such as cp1252, if not UTF-8.")] = None,
    decimal: Annotated[str | None, Option(help="The decimal mark: . or ,")] = None,
    date_order: Annotated[str | None, Option(help="How 01/02/03 is read: dmy, mdy or ymd.")] = None,
    total_by: Annotated[str | None, Option(help="Add the sales up by day, week, month, quarter or year.")] = None,
    missing: Annotated[
        str | None, Option(help="What to do with a period that has no row: zero, interpolate or skip.")
    ] = None,
    week_start: Annotated[
        str | None, Option(help="If weeks are numbered as a spreadsheet does: sunday or monday.")
    ] = None,
    role: Annotated[
        list[str] | None,
        Option(
            metavar="COLUMN=ROLE",
            help="What a column is. Start this and the next four with items: or open-orders: for those files.",
        ),
    ] = None,
    keep: Annotated[
        list[str] | None,
        Option(metavar="COLUMN=VALUE", help="Count only the rows with this value, or with any that is so named."),
    ] = None,
    drop: Annotated[
        list[str] | None, Option(metavar="COLUMN=VALUE", help="Leave out the rows with this value.")
    ] = None,
    subtract: Annotated[
        list[str] | None, Option(metavar="COLUMN=VALUE", help="Count the rows with this value as returns.")
    ] = None,
    ignore: Annotated[list[str] | None, Option(metavar="COLUMN", help="This column does not matter.")] = None,
    answers: Annotated[
        Path | None, Option(metavar="FILE", help="Such flags, as `order --save-answers` saved them.")
    ] = None,
) -> None:
    """The options of the commands that read sales. Only the signature is used."""


def shared_parameters() -> dict[str, inspect.Parameter]:
    return dict(inspect.signature(_shared).parameters)


def showing(command: Callable[..., None], parameters: list[inspect.Parameter]) -> Callable[..., None]:
    """Shows Typer those options in place of the command's `**keywords`, but for any that it has itself."""
    *own, _ = inspect.signature(command).parameters.values()
    more = [parameter for parameter in parameters if parameter.name not in command.__annotations__]
    command.__signature__ = inspect.Signature([*own, *more])  # type: ignore[attr-defined]
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in more} | command.__annotations__
    return command


def with_shared_options(*optional: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """With some no longer required."""
    shared = [one.replace(default=None) if name in optional else one for name, one in shared_parameters().items()]
    return partial(showing, parameters=shared)


def parsed(keywords: dict[str, Any]) -> dict[str, Any]:
    """With costs as numbers, and without the options that were not given."""
    for name in _LISTS:
        if (text := keywords.get(name)) is not None:
            try:
                # One comma could be a decimal mark or a thousands separator, so it never makes a list of costs.
                parts = text.replace(",", " ") if text.count(",") > 1 or name == "initial_pipeline" else text
                values = [float(part) for part in parts.split()]
            except ValueError:
                flag = name.replace("_", "-")
                raise ValueError(
                    f"--{flag} must be a number such as 1.5, or several with spaces between; got {text!r}"
                ) from None
            keywords[name] = values[0] if len(values) == 1 and name != "initial_pipeline" else values
    return {name: value for name, value in keywords.items() if value is not None}


@with_shared_options()
def fit_command(
    file: File,
    *,
    out: Annotated[Path, Option(metavar="PROBLEM", help="The problem file; a folder if there are several items.")],
    item: Item = None,
    plot: options.Plot = None,
    overwrite: options.Overwrite = False,
    json: options.Json = False,
    **keywords: Any,
) -> None:
    """Forecast your demand, and save it as a problem file."""
    from corrlot_env.data.fitting.api import Fitter, only

    from ..display import plots

    fitter = Fitter(**parsed(keywords))
    if not out.exists() or out.is_dir():
        check_folder(out if out.is_dir() else out.parent, out)
    if plot:
        plots.check_figure_path(plot, overwrite)
    items = fitter.read(file)
    if out.exists() and out.samefile(file):
        raise ValueError(f"--out is the data file itself, {file}; choose another name")
    if item is None and None not in items and (len(items) > 1 or out.suffix.lower() != ".toml"):
        if plot or out.is_file() or out.suffix.lower() == ".toml":
            raise ValueError(
                f"{file} has {len(items)} items: give a folder as --out and no --plot, or choose one with --item"
            )
        _fit_items(fitter, items, out, overwrite, json)
        return
    check_output(out, overwrite)
    result = fitter.fit(only(items, item))
    save_problem(result.problem, out, overwrite=overwrite)
    if plot:
        plots.save_figure(plots.plot_fit(result), plot, overwrite)
    remarks(result.notes, result.warnings)
    if json:
        console.emit_json(_as_json(result, out))
    else:
        print(f"{result.summary()}\nWrote {printable(out)}")


def _fit_items(fitter: Any, items: dict[Any, Any], folder: Path, overwrite: bool, json: bool) -> None:
    paths = _file_names(list(items), folder)
    reports = dict[str, dict[str, Any]]()
    for path in paths.values():
        check_output(path, overwrite)
    with Progress(True) as bar:
        for done, (name, result) in enumerate(fitter.fit_each(items), 1):
            bar.show("items", done, len(items))
            if isinstance(result, ValueError):
                reports[name] = {"error": str(result)}
                continue
            save_problem(result.problem, paths[name], overwrite=overwrite)
            reports[name] = _as_json(result, paths[name])
    fitted = {name: report for name, report in reports.items() if "error" not in report}
    remarks(
        list(dict.fromkeys(note for report in fitted.values() for note in report["notes"])),
        [f"{name}: {warning}" for name, report in fitted.items() for warning in report["warnings"]],
    )
    if json:
        console.emit_json({"folder": str(folder), "items": reports})
    elif fitted:
        rows = (
            (
                name,
                paths[name].name,
                report["model"],
                *(f"{report['holdout'][k]:.4g}" if report["holdout"] else "" for k in ("error", "naive_error")),
            )
            for name, report in fitted.items()
        )
        if covered := [c for report in fitted.values() if (c := report["details"].get("coverage"))]:
            periods, totals = (sum(c[key] for c in covered) / len(covered) for key in ("periods", "totals"))
            print(f"On the past, 90% intervals covered {periods:.0%} of periods and {totals:.0%} of 4-period totals.")
        print(Table(("item", "file", "model", "held-out error", "seasonal naive"), rows, labels=3))
    exit_on_failures(reports)


def _file_names(items: list[str], folder: Path) -> dict[str, Path]:
    """Safe on every system, and distinct even where letter case is ignored."""
    paths = {}
    taken = set()
    for item in items:
        stem = re.sub(r"[^\w-]+", "_", item).strip("_-")[:60] or "item"
        stem = name = f"{stem}_" if _RESERVED.fullmatch(stem) else stem
        copies = 1
        while name.casefold() in taken:
            copies += 1
            name = f"{stem}-{copies}"
        taken.add(name.casefold())
        paths[item] = folder / f"{name}.toml"
    return paths


def _as_json(result: Any, path: Path) -> dict[str, Any]:
    report = {"problem": str(path), "model": result.description, "forecast": result.problem.process.mean}
    return report | {key: getattr(result, key) for key in ("details", "holdout", "notes", "warnings")}


def remarks(notes: Any, warnings: Any = ()) -> None:
    for kind, texts in (("note", notes), ("warning", warnings)):
        for text in texts:
            console.note(f"{kind}: {printable(text)}")


def exit_on_failures(reports: dict[str, dict[str, Any]]) -> None:
    failed = {name: report["error"] for name, report in reports.items() if "error" in report}
    for name, error in failed.items():
        console.note(f"failed: {name!r}: {error}")
    if failed:
        raise Exit(console.BAD_INPUT if len(failed) == len(reports) else console.FAILED)


@with_shared_options("penalty_cost")
def backtest_command(
    file: File,
    *,
    policy: options.Policies = None,
    origins: Annotated[int, Option(help="How many starting points, over the second half of the data.")] = 6,
    fill_rate: FillRate = None,
    item: Item = None,
    json: options.Json = False,
    **keywords: Any,
) -> None:
    """Show what each policy would have cost on your past sales.

    At each of several past dates it forecasts from the sales before, and replays the sales that followed.
    """
    from ..planning.backtesting import Backtests, backtest

    with console.quiet_stdout():
        result = backtest(
            file, origins=origins, policies=policy, item=item, fill_rate=fill_rate, progress=True, **parsed(keywords)
        )
    each = result if isinstance(result, Backtests) else {"": result}
    reports = {name: {"policies": one.summary(), **asdict(one)} for name, one in each.items()}
    remarks(dict.fromkeys(note for one in each.values() for note in one.notes))
    if isinstance(result, Backtests):
        reports |= {name: {"error": cause} for name, cause in result.failures.items()}
    if json:
        console.emit_json(
            {"items": reports, "total": result.summary()} if isinstance(result, Backtests) else reports[""]
        )
    elif isinstance(result, Backtests):
        print(
            "\n\n".join(
                [
                    *(f"{printable(name)}\n{one}" for name, one in result.items()),
                    *[f"All items\n{result}"] * bool(result),
                ]
            )
        )
    else:
        print(result)
    exit_on_failures(reports)
