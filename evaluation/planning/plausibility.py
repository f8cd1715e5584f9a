"""Sets an order beside what recent sales alone would suggest."""

import math
from typing import NamedTuple

import numpy as np

from corrlot_env.checks import Floats
from corrlot_env.data.reading.series import Series

_RECENT = {"day": 28, "week": 13}  # periods; in any other unit, 6
_YEAR = {"day": 364, "week": 52, "month": 12, "quarter": 4, "year": 1}
_FEWEST_SALES = 5  # in the recent periods, which for a slow item reach back up to a year
_FAR = 2.0


class Recent(NamedTuple):
    """The sales of the last normal `periods`."""

    mean: float
    sd: float
    periods: int


def recent_sales(series: Series) -> Recent:
    values = series.demand[series.known]
    unit = series.calendar.unit
    sales = np.flatnonzero(values[::-1])
    enough = sales[_FEWEST_SALES - 1] + 1 if len(sales) >= _FEWEST_SALES else len(values)
    recent = values[-max(_RECENT.get(unit, 6), min(enough, _YEAR.get(unit, 24))) :]
    return Recent(float(recent.mean()), float(recent.std()), len(recent))


def periods_covered(quantity: float, forecast: Floats) -> float:
    """Returns for how many periods a quantity lasts. Beyond the forecast's end, demand is taken to be its mean."""
    needed = np.append(0.0, np.cumsum(forecast))
    if quantity <= 0:
        return 0.0
    if quantity <= needed[-1]:
        return float(np.interp(quantity, needed, np.arange(len(needed))))
    return len(forecast) * quantity / needed[-1] if needed[-1] > 0 else math.inf


def why_implausible(series: Series, order: float, stock: float, forecast: Floats, lead: int, batch: float) -> list[str]:
    """Returns a warning for each way in which the forecast or the order is far from recent sales. `batch` is a usual
    order's size."""
    recent = recent_sales(series)
    year = _YEAR.get(series.calendar.unit, 52) // series.calendar.step or 1
    ahead = min(lead + 4, len(forecast))
    usual = [recent.mean]
    if len(series.demand) >= year >= ahead:  # a season may explain it
        usual.append(float(series.demand[-year:][:ahead].mean()))
    coming = float(forecast[:ahead].mean())
    is_whole = not (series.demand % 1).any()
    poisson_sd = math.sqrt(max(coming, 0.0)) if is_whole else 0.0
    noise = 3 * max(recent.sd, poisson_sd) / math.sqrt(min(recent.periods, 13))
    sold = f"recent sales are {recent.mean:,.3g} a period"
    last_year = series.demand[series.known][-year:]
    yearly = float(last_year.mean()) * year
    found = []
    if coming > _FAR * max(usual) + noise or coming < min(usual) / _FAR - noise:
        found.append(f"the forecast is {coming:,.3g} a period, but {sold}; check it")
    if order > max(_FAR * yearly, 1) and stock >= 0:
        found.append(
            f"the order of {order:,g} is far more than the {yearly:,.3g} that it sells in {year} periods; check it"
        )
    elif (
        order
        and stock + order > _FAR * (max(usual) * (lead + 1) + batch + 3 * last_year.std() * math.sqrt(lead + 1)) + 1
    ):
        found.append(f"the order of {order:,g} is far more than sales suggest: {sold}; check it")
    return found
