"""What a user may say about a file to settle what it leaves open."""

from dataclasses import dataclass

from ... import checks

_CHOICES = {
    "decimal": (".", ","),
    "date_order": ("dmy", "mdy", "ymd"),
    "total_by": ("day", "week", "month", "quarter", "year"),
    "missing": ("zero", "skip", "interpolate"),
}


@dataclass(frozen=True)
class Layout:
    """A column is given by its header or its number, from 1; "none" says that there is no such column."""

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

    def __post_init__(self) -> None:
        for name, known in _CHOICES.items():
            if getattr(self, name) is not None:
                checks.choice(name, getattr(self, name), known)
