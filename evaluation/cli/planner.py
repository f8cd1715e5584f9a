"""The commands for a planner's own sales: `corrlot fit`, `corrlot order` and `corrlot backtest`."""

import re
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

from corrlot_env import save_problem
from corrlot_env.files import check_folder, check_output
from corrlot_env.printing import PrintedTable, printable

from ..progress import Progress
from . import console, options
from .sales import parsed, remarks, with_shared_options

File = Annotated[Path, Argument(help="A sales history or a forecast log: CSV, TSV, xlsx or xls.")]
Item = Annotated[str | None, Option(help="Use only this item.")]
FillRate = Annotated[
    float | None, Option(help="The share of demand to meet from stock, such as 0.95, in place of --penalty-cost.")
]
_RESERVED = re.compile(r"con|prn|aux|nul|com\d|lpt\d", re.IGNORECASE)  # no file may have these names on Windows
_MOST_WARNINGS = 20


@with_shared_options()
def fit_command(
    file: File,
    *,
    out: Annotated[Path, Option(metavar="PROBLEM", help="The problem file to write, or a folder for several items.")],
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
        print(PrintedTable(("item", "file", "model", "held-out error", "seasonal naive"), rows, labels=3))
    exit_on_failures(reports)


def _file_names(items: list[str], folder: Path) -> dict[str, Path]:
    """Returns a file name for each item. They are safe on every system, and distinct even where letter case is
    ignored."""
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
    origins: Annotated[int, Option(help="How many replays to start, in the second half of the data.")] = 6,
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
        for name, one in result.items():
            print(f"{printable(name)}\n{one}\n")
        if result:
            print(f"All items\n{result}")
    else:
        print(result)
    exit_on_failures(reports)


@with_shared_options("horizon", "fixed_cost", "holding_cost", "penalty_cost", "initial_inventory")
def order_command(
    file: File,
    *,
    items: Annotated[
        Path | None, Option(metavar="FILE", help="A table of each item's stock, lead time, costs and pack size.")
    ] = None,
    open_orders: Annotated[
        Path | None, Option(metavar="FILE", help="A table of the open orders: item, quantity and due date.")
    ] = None,
    items_sheet: Annotated[str | None, Option(metavar="SHEET", help="The items' sheet, in a workbook.")] = None,
    open_orders_sheet: Annotated[str | None, Option(metavar="SHEET", help="The open orders' sheet.")] = None,
    save_answers: Annotated[
        Path | None, Option(metavar="FILE", help="Save the flags that say how to read the files, for --answers.")
    ] = None,
    today: Annotated[str | None, Option(metavar="DATE", help="The day of your stock and your order.")] = None,
    lead_time: Annotated[
        str | None, Option(metavar="TIME", help="The time from order to delivery, in periods or as '14 days'.")
    ] = None,
    out: Annotated[Path | None, Option(metavar="FILE", help="Write the list: .csv or .xlsx.")] = None,
    fill_rate: FillRate = None,
    min_order: Annotated[float | None, Option(help="The minimum order quantity.")] = None,
    pack_size: Annotated[float | None, Option(help="Orders are multiples of this.")] = None,
    item: Item = None,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    overwrite: options.Overwrite = False,
    json: options.Json = False,
    **keywords: Any,
) -> None:
    """Turn your sales into today's order list.

    Costs are for one period of the sales file. A flag holds for each item whose own cell in --items is blank.
    """
    from ..planning.order_list import check_list_path, printed_reconciliation
    from ..planning.ordering import order

    if out:
        if out.exists() and any(
            given and given.exists() and out.samefile(given) for given in (file, items, open_orders)
        ):
            raise ValueError(f"--out is one of the files to read, {out}; choose another name")
        check_list_path(out, overwrite)
    keywords = parsed(keywords) | {
        "min_order": min_order,
        "pack_size": pack_size,
        "open_orders": open_orders,
        "today": today,
        "items_sheet": items_sheet,
        "open_orders_sheet": open_orders_sheet,
        "save_answers": save_answers,
    }
    keywords["lead_time"] = int(lead_time) if lead_time and lead_time.isdecimal() else lead_time

    with console.quiet_stdout():
        result = order(
            file, items, fill_rate=fill_rate, item=item, jobs=jobs, scheduler=scheduler, progress=True, **keywords
        )
    if out and result:
        result.save(out, overwrite=overwrite)
    cautions = list(result.warnings)
    if len(cautions) > _MOST_WARNINGS:
        cautions[_MOST_WARNINGS:] = [f"and {len(cautions) - _MOST_WARNINGS:,} more, which --out and --json give"]
    remarks(result.notes, cautions)
    if json:
        console.emit_json(
            {
                "items": result.to_dict(),
                "notes": result.notes,
                "warnings": result.warnings,
                "reconciliation": result.reconciliation,
            }
        )
    elif result and out:
        print(*printed_reconciliation(result.reconciliation), "", result.summary(), f"Wrote {printable(out)}", sep="\n")
    elif result:
        print(result)
    exit_on_failures(result.to_dict())
