"""Real series as a demand."""

import hashlib
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..checks import Floats, Ints
from .base import Demand, as_process
from .process import MAX_COVARIATES, Context
from .unmodelled import Unmodelled

MAX_NUMBERS = 2**27  # of the series, and of their covariates
_MOST_IN_A_FILE = 2**21
_FORMAT = 1


class RecordedDemand(Demand):
    """Real series. Episode `i` is series `i`, and `compare` plays each once. An environment draws them at random.

    It has no model, so its problem needs `information="demand"` or `"sales"`. `demand[:100]` has the first hundred
    series, and `split` divides all of them by time.

    Args:
        series: an array or a DataFrame, with a row for each series and a column for each period, oldest first. All must
            be equally long, with no gaps. A negative value is a return. A frame whose index is of dates has a row
            for each period instead.
        history: so many periods at the start are given, and not played. `obs["history"]` has that many of the latest
            demands, or sales, oldest first.
        covariates: what is known as each period begins, with shape `(series, periods, f)`. The period's own show as
            `obs["covariates"]`.
        whole: round orders to whole units. It is never guessed from the series, since that would depend on the future.

    >>> demand = RecordedDemand([[4, 7, 5, 6, 9], [0, 2, 0, 1, 3]], history=2)
    >>> earlier, later = demand.split(4)
    >>> len(demand), demand.horizon, earlier.horizon, later.series.tolist()
    (2, 3, 2, [[5.0, 6.0, 9.0], [0.0, 1.0, 3.0]])
    """

    series: Floats
    history: int
    covariates: Floats | None
    whole: bool

    def __init__(
        self, series: ArrayLike, history: int = 0, covariates: ArrayLike | None = None, *, whole: bool = False
    ) -> None:
        values = _read_series(series)
        periods = values.shape[1]
        history = checks.whole("history", history, 0, periods - 1)
        if periods - history > checks.MAX_HORIZON:
            raise ValueError(
                f"{periods - history:,} periods would be played, above the limit of {checks.MAX_HORIZON:,}; give a "
                "longer history, or fewer columns"
            )
        if checks.flag("whole", whole) and (values % 1).any():
            raise ValueError(f"whole=True needs whole numbers, but series has {values[values % 1 != 0][0]:g}")
        known = None if covariates is None else _read_covariates(covariates, values.shape)
        vars(self).update(
            series=values, history=history, covariates=known, whole=bool(whole), horizon=periods - history
        )

    def split(self, period: int) -> tuple["RecordedDemand", "RecordedDemand"]:
        """Returns the columns before `period`, and those from it on, whose history is the end of the first part."""
        period = checks.whole("period", period, self.history + 1, self.series.shape[1] - 1)
        return self._part(slice(None), slice(period)), self._part(slice(None), slice(period - self.history, None))

    def sample(self, episodes: int, seed: int | None = None) -> Floats:
        """Returns the played periods of the first so many series, whatever the seed."""
        return self.series[: checks.whole("episodes", episodes, 0, len(self)), self.history :].copy()

    def conditional_covariance(self, period: int, forecast: ArrayLike | None = None) -> Floats:
        """Recorded demand has none, so this raises `ValueError`."""
        raise ValueError("recorded demand has no model, and so no conditional covariance")

    @property
    def mean(self) -> Floats:  # type: ignore[override]
        """Each played period's mean over the series. No policy or environment of CorrLot's reads it."""
        return self.series[:, self.history :].mean(axis=0)

    def __len__(self) -> int:
        return len(self.series)

    def __getitem__(self, rows: int | slice | ArrayLike) -> "RecordedDemand":
        return self._part(np.atleast_1d(np.arange(len(self))[rows]), slice(None))  # type: ignore[index]

    def _part(self, rows: Any, columns: slice) -> "RecordedDemand":
        known = None if self.covariates is None else self.covariates[rows, columns]
        return RecordedDemand(self.series[rows, columns], self.history, known, whole=self.whole)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"a demand process is immutable; build a new one to change {name}")

    def __getstate__(self) -> dict[str, Any]:
        return {
            "pickle format": _FORMAT,
            **{key: vars(self)[key] for key in ("series", "history", "covariates", "whole")},
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        RecordedDemand.__init__(self, state["series"], state["history"], state["covariates"], whole=state["whole"])

    def __repr__(self) -> str:
        return f"<RecordedDemand: {Recorded(self).describe()}; {self.horizon} periods>"


def _read_series(series: Any) -> Floats:
    if hasattr(series, "columns") and _are_dates(series.index) and not _are_dates(series.columns):
        series = series.sort_index().T
    rows = series if isinstance(series, list | tuple) else ()
    if len(lengths := {np.size(row) for row in rows}) > 1:
        raise ValueError(
            f"the series have from {min(lengths):,} to {max(lengths):,} periods, and must be equally long; keep the "
            f"last of each, as in [row[-{min(lengths)}:] for row in series]"
        )
    if np.size(series) > MAX_NUMBERS:
        raise ValueError(f"series has {np.size(series):,} numbers, above the limit of {MAX_NUMBERS:,}")
    for name, kind in series.dtypes.items() if hasattr(series, "columns") else ():
        if getattr(kind, "kind", "O") not in "iuf":
            raise ValueError(
                f"the column {name!r} of series does not hold numbers; if it names them, make it the index"
            )
    values = series.to_numpy(float, na_value=np.nan) if hasattr(series, "iloc") else series
    _refuse_gaps(values, series)
    values = np.atleast_2d(checks.array("series", values, signed=True))
    if values.ndim != 2 or not values.size:
        raise ValueError(
            f"series must have a row for each series and a column for each period; got shape {values.shape}"
        )
    return values


def _are_dates(labels: Any) -> bool:
    return labels.inferred_type in ("datetime64", "datetime", "date", "period")


def _refuse_gaps(values: Any, given: Any) -> None:
    try:
        gaps = np.argwhere(np.isnan(np.atleast_2d(np.ma.filled(np.ma.asarray(values, float), np.nan))))
    except (TypeError, ValueError):  # it is refused later, for what it is
        return
    if len(gaps):
        row, column = gaps[0, :2].tolist()
        if hasattr(given, "columns"):
            row, column = given.index[row], given.columns[column]
        raise ValueError(
            f"series has {len(gaps):,} gaps, first in series {row}, period {column}. Fill them, with 0 if nothing was "
            "sold, or leave out those series or periods"
        )


def _read_covariates(covariates: Any, shape: tuple[int, ...]) -> Floats:
    if np.size(covariates) > MAX_NUMBERS:
        raise ValueError(f"covariates has {np.size(covariates):,} numbers, above the limit of {MAX_NUMBERS:,}")
    given = np.ma.asarray(covariates)
    values = checks.array("covariates", given.astype(float) if given.dtype == bool else given, signed=True)
    values = values[..., None] if values.shape == shape else values
    if values.ndim != 3 or values.shape[:2] != shape or not 1 <= values.shape[2] <= MAX_COVARIATES:
        raise ValueError(
            f"covariates must have shape ({shape[0]}, {shape[1]}, f), as the series have, with f from 1 to "
            f"{MAX_COVARIATES}; got {values.shape}"
        )
    return values


class Recorded(Unmodelled, Context):
    """Recorded series as a `Process`. The state is the series' number, which is never shown.

    Of a period's two shocks, the first is noise, which picks any supply event. The second is that number.
    """

    shocks = 2
    source: RecordedDemand

    def __init__(self, source: RecordedDemand) -> None:
        super().__init__(source.horizon, source.whole)
        count = 0 if source.covariates is None else source.covariates.shape[2]
        vars(self).update(source=source, history_length=source.history, covariate_count=count)

    @property
    def series_count(self) -> int:
        return len(self.source)

    @property
    def batch_limit(self) -> int:
        """The most episodes to hold at once. A learner may keep some hundred numbers for each series and covariate."""
        return max(min(super().batch_limit, 2048 // (1 + self.covariate_count), 2**22 // (1 + self.history_length)), 16)

    def noise(self, rng: np.random.Generator, count: int) -> Floats:
        from scipy.special import ndtr

        draws = super().noise(rng, count)
        draws[:, 1] = np.minimum(np.floor(ndtr(draws[0, 1]) * self.series_count), self.series_count - 1)
        return draws

    def numbered(self, draws: Floats, numbers: Ints) -> Floats:
        """Makes the `draws` those of the series with these `numbers`."""
        draws[:, 1] = numbers
        return draws

    def opening(self, count: int, width: int | None = None) -> Floats:
        return np.zeros((count, 1))

    def opening_of(self, draws: Floats) -> Floats:
        return draws[0, 1, :, None].copy()

    def step(self, period: int, state: Floats, noise: Floats) -> tuple[Floats, Floats]:  # type: ignore[override]
        return self.source.series[_rows(state), self.history_length + period], state

    def covariates(self, period: int, state: Floats) -> Floats:
        if self.source.covariates is None or period >= self.horizon:
            return np.zeros((len(state), self.covariate_count))
        return self.source.covariates[_rows(state), self.history_length + period]

    def history(self, state: Floats) -> Floats:
        return self.source.series[_rows(state), : self.history_length]

    def to_dict(self) -> dict[str, Any]:  # type: ignore[override]
        source = self.source
        if source.series.size * (1 + self.covariate_count) > _MOST_IN_A_FILE:
            raise ValueError(
                f"a problem file holds up to {_MOST_IN_A_FILE:,} recorded numbers; give it as FILE.py:OBJECT"
            )
        known = {} if source.covariates is None else {"covariates": source.covariates.tolist()}
        return {
            "kind": "recorded",
            "history": source.history,
            "whole": source.whole,
            "series": source.series.tolist(),
        } | known

    def identity(self) -> dict[str, Any]:
        return {"kind": "recorded", "digest": self._digest}

    @cached_property
    def _digest(self) -> str:
        source = self.source
        digest = hashlib.sha256(
            f"{source.series.shape} {self.covariate_count} {source.history} {source.whole}".encode()
        )
        for values in (source.series, source.covariates) if source.covariates is not None else (source.series,):
            digest.update(np.ascontiguousarray(values, "<f8").data)
        return digest.hexdigest()

    def describe(self) -> str:
        known = f", {self.covariate_count} covariates" if self.covariate_count else ""
        return f"{self.series_count:,} recorded series, history {self.history_length}{known}"


def _rows(state: Floats) -> Ints:
    return state[:, 0].astype(np.int64)


as_process.register(RecordedDemand, Recorded)
