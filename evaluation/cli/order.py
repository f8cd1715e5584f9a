"""`corrlot order`."""

import logging
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from corrlot_env.printing import printable

from . import console, options
from .data import File, FillRate, Item, exit_on_failures, parsed, remarks, with_shared_options

_MOST_WARNINGS = 20


@with_shared_options("horizon", "fixed_cost", "holding_cost", "penalty_cost", "initial_inventory")
def order_command(
    file: File,
    *,
    items: Annotated[
        Path | None, Option(metavar="FILE", help="Each item's stock, lead time, costs and pack size.")
    ] = None,
    open_orders: Annotated[
        Path | None, Option(metavar="FILE", help="What is on its way: item, quantity and due.")
    ] = None,
    items_sheet: Annotated[str | None, Option(metavar="SHEET", help="The items' sheet, in a workbook.")] = None,
    open_orders_sheet: Annotated[str | None, Option(metavar="SHEET", help="The open orders' sheet.")] = None,
    save_answers: Annotated[
        Path | None, Option(metavar="FILE", help="Save the flags on how to read the files, for --answers.")
    ] = None,
    today: Annotated[str | None, Option(metavar="DATE", help="The day of your stock and your order.")] = None,
    lead_time: Annotated[
        str | None, Option(metavar="TIME", help="From order to delivery: periods, or '14 days', '3 weeks'.")
    ] = None,
    out: Annotated[Path | None, Option(metavar="FILE", help="Write the list: .csv or .xlsx.")] = None,
    fill_rate: FillRate = None,
    min_order: Annotated[float | None, Option(help="The least that may be ordered.")] = None,
    pack_size: Annotated[float | None, Option(help="Orders are multiples of this.")] = None,
    item: Item = None,
    jobs: Annotated[int | None, Option(help="Processes; by default one for each core.")] = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler.")] = None,
    overwrite: options.Overwrite = False,
    json: options.Json = False,
    **keywords: Any,
) -> None:
    """Turn your sales into today's order list.

    Costs are for one period of the sales file. A flag holds for each item whose own cell in --items is blank.
    """
    from ..planning.order_list import check_list_path
    from ..planning.ordering import order
    from ..planning.reconciliation import printed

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
    logging.getLogger("distributed.client").disabled = True  # it logs a traceback for what we report in a line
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
        print(*printed(result.reconciliation), "", result.summary(), f"Wrote {printable(out)}", sep="\n")
    elif result:
        print(result)
    exit_on_failures(result.to_dict())
