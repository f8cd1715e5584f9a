"""What a user may say about a file to settle what it leaves open."""

from dataclasses import dataclass

from ... import checks
from .dates import WEEK_STARTS

_CHOICES = {
    "decimal": (".", ","),
    "date_order": ("dmy", "mdy", "ymd"),
    "week_start": WEEK_STARTS,
    "total_by": ("day", "week", "month", "quarter", "year"),
    "missing": ("zero", "skip", "interpolate"),
}
ANSWERS = "role", "keep", "drop", "subtract", "ignore"


@dataclass(frozen=True)
class Layout:
    """How to read a file. A column is given by its header or its number, from 1. "none" says that there is no such
    column.

    `item_column` may be several, as a list or with commas between. So may each of `ANSWERS`, as a list.
    """

    demand_column: str | None = None
    date_column: str | None = None
    item_column: str | None = None
    made_in_column: str | None = None
    made_for_column: str | None = None
    actual_column: str | None = None
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    total_by: str | None = None
    missing: str | None = None
    forecast_column: str | None = None
    by_place: bool = False  # whether a store's column is part of the item, unless `item_column` says otherwise
    week_start: str | None = None
    items_sheet: str | None = None
    open_orders_sheet: str | None = None
    role: tuple[str, ...] = ()
    keep: tuple[str, ...] = ()
    drop: tuple[str, ...] = ()
    subtract: tuple[str, ...] = ()
    ignore: tuple[str, ...] = ()
    from_file: bool = False  # whether answers were saved earlier, and so may not know all of today's values

    def __post_init__(self) -> None:
        if self.item_column is not None:
            parts = self.item_column if isinstance(self.item_column, list | tuple) else [self.item_column]
            object.__setattr__(self, "item_column", ",".join(map(str, parts)) or None)
        for name in ANSWERS:
            object.__setattr__(self, name, texts_of(name, getattr(self, name)))
        for name, known in _CHOICES.items():
            if getattr(self, name) is not None:
                checks.choice(name, getattr(self, name), known)


def texts_of(name: str, given: object) -> tuple[str, ...]:
    """Returns None, one text or several as a tuple of texts."""
    texts = () if given is None else given if isinstance(given, list | tuple) else (given,)
    if not all(isinstance(text, str) for text in texts):
        raise ValueError(f"{name} must be a text, or a list of texts; got {given!r}")
    return tuple(texts)
