"""The options that say how to read a sales file, and such a file as the problem of `compare` or `study`."""

import inspect
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from corrlot_env import Problem
from corrlot_env.printing import printable

from . import console, options
from .options import showing

_ENDINGS = ".csv", ".tsv", ".txt", ".xlsx", ".xls"
_OF_THE_SYSTEM = "fixed_cost", "holding_cost", "penalty_cost", "unit_cost", "lead_time", "capacity"
_OF_THE_FILE = """demand_column date_column item_column sheet encoding decimal date_order total_by missing week_start
role keep drop subtract ignore answers"""


def _own(
    *,
    history: Annotated[
        int | None,
        Option(help="This many periods are given as history. This flag and those below are for a sales file."),
    ] = None,
    periods: Annotated[int | None, Option(help="Keep this many of the last periods, history included.")] = None,
) -> None:
    """Declares the options that only `compare` and `study` have for a sales file."""


def with_simulation_options(command: Callable[..., None]) -> Callable[..., None]:
    """Gives a command the options of `Settings`, and those that make a problem of a sales file."""
    shared = shared_parameters()
    optional = [shared[name].replace(default=None) for name in (*_OF_THE_SYSTEM, *_OF_THE_FILE.split())]
    optional.insert(len(_OF_THE_SYSTEM), shared["lost_sales"])
    return showing(command, [*options.SETTINGS, *inspect.signature(_own).parameters.values(), *optional])


def problem_of_sales(spec: str, information: str | None, keywords: dict[str, Any]) -> Problem | None:
    """Returns the problem of playing the sales in the file `spec`, or None if that is no sales file."""
    given = {name: value for name, value in parsed(keywords).items() if value is not False}
    is_toml = Path(spec).suffix.lower() == ".txt" and not given  # a problem file may have any name
    if Path(spec).suffix.lower() not in _ENDINGS or is_toml:
        if given:
            raise ValueError(f"--{next(iter(given)).replace('_', '-')} is for a sales file, and {spec} has its own")
        return None
    from corrlot_env.data.recording import recorded_sales

    if not given.keys() >= {"holding_cost", "penalty_cost"}:
        raise ValueError(f"to play the sales in {spec}, give --holding-cost and --penalty-cost")
    system = {name: given.pop(name) for name in (*_OF_THE_SYSTEM, "lost_sales") if name in given}
    demand, notes = recorded_sales(spec, given.pop("history", 0), given.pop("periods", None), given)
    remarks(notes)
    system.setdefault("fixed_cost", 0)
    return Problem(demand, **system, information=information or "demand")


_LISTS = ("fixed_cost", "holding_cost", "penalty_cost", "unit_cost", "initial_pipeline")


def _shared(
    *,
    horizon: Annotated[int, Option(help="How many periods to plan.")],
    fixed_cost: Annotated[
        str, Option(metavar="COST", help="The cost of each order. Any cost may be a list by period: '5 5 9'.")
    ],
    holding_cost: Annotated[str, Option(metavar="COST", help="The cost of a unit in stock after a period.")],
    penalty_cost: Annotated[str, Option(metavar="COST", help="The cost of a unit short after a period.")],
    unit_cost: Annotated[str, Option(metavar="COST", help="The cost of each unit ordered.")] = "0",
    initial_inventory: Annotated[float, Option(help="The stock on hand now.")] = 0.0,
    lead_time: Annotated[int, Option(help="The number of periods until an order arrives.")] = 0,
    initial_pipeline: Annotated[
        str | None, Option(metavar="LIST", help="What is due in each period of the lead time: '20 0 35'.")
    ] = None,
    lost_sales: Annotated[
        bool, Option("--lost-sales", help="Unmet demand is lost, and is not delivered late.")
    ] = False,
    capacity: Annotated[float | None, Option(help="The largest order.")] = None,
    discount: Annotated[float, Option(help="The discount factor per period.")] = 1.0,
    season: Annotated[int | None, Option(help="The number of periods in a season, or 1 for none.")] = None,
    model: Annotated[
        str, Option(help="The form of the errors: additive, multiplicative, counts (for slow items) or auto.")
    ] = "auto",
    demand_column: Annotated[str | None, Option(help="The column of sales: its header, or its number from 1.")] = None,
    date_column: Annotated[str | None, Option(help="The column of dates, or none.")] = None,
    item_column: Annotated[
        list[str] | None, Option(help="The column that names the item; or several, as item,store; or none.")
    ] = None,
    forecast_column: Annotated[str | None, Option(help="Use your own forecast, from this column.")] = None,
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
        str | None, Option(help="The first day of a week that a spreadsheet has numbered: sunday or monday.")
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
        Option(metavar="COLUMN=VALUE", help="Count only the rows with this value. Repeat it for more values."),
    ] = None,
    drop: Annotated[
        list[str] | None, Option(metavar="COLUMN=VALUE", help="Leave out the rows with this value.")
    ] = None,
    subtract: Annotated[
        list[str] | None, Option(metavar="COLUMN=VALUE", help="Count the rows with this value as returns.")
    ] = None,
    ignore: Annotated[list[str] | None, Option(metavar="COLUMN", help="This column does not matter.")] = None,
    answers: Annotated[
        Path | None, Option(metavar="FILE", help="Read the flags that `order --save-answers` saved.")
    ] = None,
) -> None:
    """The options of the commands that read sales. Only the signature is used."""


def shared_parameters() -> dict[str, inspect.Parameter]:
    return dict(inspect.signature(_shared).parameters)


def with_shared_options(*optional: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Returns a decorator that gives a command those options. The ones named in `optional` are no longer required."""
    shared = [one.replace(default=None) if name in optional else one for name, one in shared_parameters().items()]
    return partial(showing, parameters=shared)


def parsed(keywords: dict[str, Any]) -> dict[str, Any]:
    """Returns the keywords with costs as numbers, and without the options that were not given."""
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


def remarks(notes: Any, warnings: Any = ()) -> None:
    for kind, texts in (("note", notes), ("warning", warnings)):
        for text in texts:
            console.note(f"{kind}: {printable(text)}")
