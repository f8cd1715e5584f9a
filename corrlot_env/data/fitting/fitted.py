"""What the estimators of demand are asked and what they return, with the record of past errors that sets the spread."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ...checks import Floats

LEVEL = 0.9
TOTAL_PERIODS = 4
USUAL_FACTOR = 1.12  # by which real sales miss more than a fitted model expects; for when nothing else is known
_Z = 1.6448536269514722
_MEAN_SIZE = (2 / np.pi) ** 0.5  # of a standard normal
_PRIOR_PERIODS = 16
_DRIFT_OF_A_LEVEL = 1.0
_DRIFT_OF_A_LINE = 2.0
_MOST_DRIFT = 0.3
_LONG_HISTORY = 500
FEWEST_PERIODS = 8
MODELS = ("auto", "additive", "multiplicative", "counts")
NEGATIVE_SDS = 2.3263  # a mean within this many sds of zero gives negative demand 1% of the time
CLEARLY_BETTER = 6.0  # a difference in BIC; less keeps the additive model, whose optimum is often exact


class ErrorRecord(NamedTuple):
    """Past forecast errors in standard deviations of the model, for single periods and for totals, from so many
    `periods`."""

    singles: Floats
    totals: Floats
    periods: int

    @property
    def factor(self) -> float:
        """The factor on the standard deviations that would have been right. It averages sizes, since squares follow one
        outlier."""
        return float(
            np.mean([np.abs(part).clip(0, 6).mean() for part in (self.singles, self.totals) if len(part)]) / _MEAN_SIZE
        )

    def blended(self, prior: float | None) -> float:
        """Returns a factor between the record's own and `prior`. The shorter the record, the nearer it is to
        `prior`."""
        own = self.periods and self.factor
        prior = prior or USUAL_FACTOR
        return float(np.sqrt((self.periods * own**2 + _PRIOR_PERIODS * prior**2) / (self.periods + _PRIOR_PERIODS)))

    def coverage(self, factor: float) -> dict[str, float] | None:
        if not len(self.totals):
            return None
        single, total = (float(np.mean(np.abs(part) <= _Z * factor)) for part in (self.singles, self.totals))
        return {"level": LEVEL, "periods": single, "totals": total, "forecasts": len(self.singles), "factor": factor}


def error_record(trials: Sequence[tuple[Floats, float]], weights: Floats, periods: int) -> ErrorRecord:
    """Returns the record of some trials. Each has one origin's errors, and the sd of a shock. `weights` are a shock's
    effects."""
    single = np.sqrt(np.cumsum(weights**2))
    total = np.sqrt(np.sum(np.cumsum(weights[:TOTAL_PERIODS]) ** 2))
    singles = [error for errors, sd in trials for error in errors / (sd * single[: len(errors)])]
    totals = [errors[:TOTAL_PERIODS].sum() / (sd * total) for errors, sd in trials if len(errors) >= TOTAL_PERIODS]
    return ErrorRecord(np.array(singles), np.array(totals), periods if trials else 0)


def pooled(records: Sequence[ErrorRecord]) -> float:
    """Returns the factor that several items have in common, drawn towards the usual one if they say little."""
    periods = [_PRIOR_PERIODS, *(record.periods for record in records)]
    return float(np.average([USUAL_FACTOR, *(record.factor for record in records)], weights=periods))


def drift(periods: int, trend: bool) -> float:
    """Returns the share of each shock that is taken to last, where a fit has a fixed level or a fixed line.

    A short history cannot tell such a fit from one that drifts, and its level is only an estimate. Both errors stay
    the same from one period to the next, so they matter far more to a total than their size in one period suggests.
    """
    share = (_DRIFT_OF_A_LINE if trend else _DRIFT_OF_A_LEVEL) / np.sqrt(periods)
    return float(min(share, _MOST_DRIFT)) if periods < _LONG_HISTORY else 0.0


def one_factor(weights: Floats) -> tuple[float, float]:
    """Returns the `ar` and `ma` of the ARMA(1,1) whose shock has most nearly these effects on the totals of later
    periods.

    Its optimal policy is exact and quick to find.
    """
    wanted = np.cumsum(weights[1:])
    decays = np.linspace(0.0, 1.0, 101)
    totals = np.cumsum(decays[:, None] ** np.arange(len(wanted)), axis=1)
    firsts = totals @ wanted / (totals**2).sum(axis=1)
    best = ((firsts[:, None] * totals - wanted) ** 2).sum(axis=1).argmin()
    return float(decays[best]), float(firsts[best] - decays[best])


@dataclass(frozen=True)
class Request:
    """What an estimator is asked for.

    Attributes:
        leads: how many periods ahead matter most.
        spread: the factor on the standard deviations that the file's other items needed.
        index: their season's share, for each past and coming period.
        known: the past periods that count, if not all do.
    """

    horizon: int
    seasons: tuple[int, ...] = ()
    model: str = "auto"
    leads: int = 8
    spread: float | None = None
    index: Floats | None = None
    known: Any = None


@dataclass(frozen=True)
class Fitted:
    """A fitted demand. `details` are plain numbers and lists, and `warnings` say where the fit is poor."""

    demand: Any  # a `Demand` that is a `Process` too
    description: str
    details: dict[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    record: ErrorRecord | None = None
