"""The benchmark rules for two suppliers."""

from typing import Any, Self, cast

import numpy as np

from corrlot_env import DualSourcing, Problem, checks
from corrlot_env.catalogue import ProblemLike
from corrlot_env.checks import Floats
from corrlot_env.demand.process import Batch
from corrlot_env.systems.dual_sourcing import DualSourcingDynamics
from corrlot_env.systems.stock import StandardStock

from ..base import why_not_for
from ..stock_levels.ranges import forecasts_ahead
from .tuned import Tuned, arrives_in_time, has_constant_forecast, optional_limit, optional_number, usual_total

_SUPPLIERS = "regular", "expedited"
Level = float | Floats  # for all episodes, or for each


class _TwoSupplierRule(Tuned):
    @classmethod
    def declines(cls, problem: Problem) -> str | None:
        return why_not_for(problem, DualSourcing)

    @property
    def _leads(self) -> tuple[int, int]:
        system = cast(DualSourcing, self.problem.system)
        return system.regular_lead_time, system.expedited_lead_time

    def _covering(self, lead: int, sds: float) -> float:
        """Returns the mean demand up to and including an order's period of arrival, plus so many standard
        deviations."""
        mean, sd = usual_total(self.problem, lead + 1)
        return mean + sds * sd

    def _in_time(self, period: int) -> list[bool]:
        return [arrives_in_time(self.problem, period, lead) for lead in self._leads]

    def _dual_index(self, period: int, obs: Batch, expedited_level: Level, regular_level: Level, cap: Level) -> Floats:
        stock = StandardStock.of(obs)
        position = cast(DualSourcingDynamics, self._dynamics).expedited_position(stock)
        expedited = np.maximum(expedited_level - position, 0.0)
        regular = np.minimum(regular_level - stock.position - expedited, cap)
        return np.column_stack([regular, expedited]) * self._in_time(period)


class CappedDualIndex(_TwoSupplierRule):
    """For `DualSourcing`: the capped dual index of Sun and Van Mieghem (2019).

    It expedites up to `expedited_level`, counting only what arrives no later than that order. It then orders the whole
    inventory position up to `regular_level` from the regular supplier, but never more than `cap` at once.
    With `cap=math.inf` it is the dual index.

    A parameter that is not given is tuned: on the exact cost in the long run of independent counts, if the rule has few
    enough states, and otherwise by simulation, on episodes of their own that `seed` picks.

    Args:
        problem: a `Problem`, a catalogue name, or the path of a problem file.
        expedited_level: what to expedite up to.
        regular_level: what to order the whole position up to.
        cap: the largest regular order.
        seed: picks the episodes on which a missing parameter is tuned.

    >>> policy = CappedDualIndex("dual-sourcing/d4-h5-b95-L2-c10")
    >>> policy.expedited_level, policy.regular_level, policy.cap
    (4.0, 8.0, 2.0)
    """

    expedited_level: float
    regular_level: float
    cap: float
    _parameters = "expedited_level", "regular_level", "cap"
    reads_forecasts = False

    def __init__(
        self,
        problem: ProblemLike,
        expedited_level: float | None = None,
        regular_level: float | None = None,
        cap: float | None = None,
        *,
        seed: int = 0,
    ) -> None:
        super().__init__(problem)
        given = {
            "expedited_level": optional_number("expedited_level", expedited_level),
            "regular_level": optional_number("regular_level", regular_level),
            "cap": optional_limit("cap", cap, signed=False),
        }
        slow, quick = self._leads
        mean, sd = usual_total(self.problem, 1)
        guesses = [
            {"expedited_level": self._covering(quick, low), "regular_level": self._covering(slow, high), "cap": largest}
            for low in (1.3, 0.5)
            for high in (0.0, -1.0, 1.0)
            for largest in (mean, max(mean - sd / 2, 0.0), mean + sd, mean + 3 * sd)
        ]
        self._settle_near(given, guesses, seed)

    def _with(self, **parameters: float) -> Self:
        trial = super()._with(**parameters)
        checks.number("cap", min(trial.cap, 0.0))
        return trial

    def _orders(self, period: int, obs: Batch) -> Floats:
        return self._dual_index(period, obs, self.expedited_level, self.regular_level, self.cap)


class ForecastDualIndex(_TwoSupplierRule):
    """For `DualSourcing`: the capped dual index, with its levels and its cap following the forecast.

    Each level is the forecast up to and including the period in which that supplier's order arrives, plus a constant.
    The cap is the forecast for the regular order's period of arrival, plus a constant. A parameter that is not given is
    tuned, as for `CappedDualIndex`.

    Args:
        problem: a `Problem`, a catalogue name, or the path of a problem file.
        expedited_margin: what the level for the quick supplier adds to the forecast.
        regular_margin: what the level for the slow supplier adds to the forecast.
        cap_margin: what the cap adds to the forecast. With `math.inf` there is no cap.
        seed: picks the episodes on which a missing parameter is tuned.

    >>> import math
    >>> from corrlot_env import CountDemand
    >>> two = DualSourcing(regular_lead_time=1, expedited_cost=5, holding_cost=1, penalty_cost=19)
    >>> policy = ForecastDualIndex(Problem(CountDemand.poisson([3, 8, 3]), system=two), 2, 4, math.inf)
    >>> policy.act({"period": 0, "inventory": 1, "pipeline": [0], "forecast": [3, 8, 3]}).tolist()
    [10.0, 4.0]
    """

    expedited_margin: float
    regular_margin: float
    cap_margin: float
    _parameters = "expedited_margin", "regular_margin", "cap_margin"

    def __init__(
        self,
        problem: ProblemLike,
        expedited_margin: float | None = None,
        regular_margin: float | None = None,
        cap_margin: float | None = None,
        *,
        seed: int = 0,
    ) -> None:
        super().__init__(problem)
        given = {
            "expedited_margin": optional_number("expedited_margin", expedited_margin),
            "regular_margin": optional_number("regular_margin", regular_margin),
            "cap_margin": optional_limit("cap_margin", cap_margin),
        }
        slow_sd, quick_sd = (usual_total(self.problem, lead + 1)[1] for lead in self._leads)
        _, sd = usual_total(self.problem, 1)
        guesses = [
            {"expedited_margin": low * quick_sd, "regular_margin": high * slow_sd, "cap_margin": room * sd}
            for low in (1.3, 0.5)
            for high in (0.0, -1.0, 1.0)
            for room in (0.0, -0.5, 1.0, 3.0)
        ]
        self._settle_near(given, guesses, seed)

    @classmethod
    def _why_no_baseline(cls, problem: Problem, **keywords: Any) -> str | None:
        return "" if cls.declines(problem) or has_constant_forecast(problem) else None

    def _orders(self, period: int, obs: Batch) -> Floats:
        slow, quick = self._leads
        forecasts = forecasts_ahead(self.problem, obs, slow + 1)
        expedited_level = forecasts[:, : quick + 1].sum(axis=1) + self.expedited_margin
        regular_level = forecasts.sum(axis=1) + self.regular_margin
        return self._dual_index(period, obs, expedited_level, regular_level, forecasts[:, slow] + self.cap_margin)


class SingleSourcing(_TwoSupplierRule):
    """For `DualSourcing`: orders the inventory position up to `level`, from one `supplier` alone.

    `supplier` is "regular" or "expedited". What is not given is tuned, as for `CappedDualIndex`.

    Args:
        problem: a `Problem`, a catalogue name, or the path of a problem file.
        supplier: which one.
        level: the inventory position to order up to.
        seed: picks the episodes on which a missing parameter is tuned.

    >>> SingleSourcing("dual-sourcing/d4-h5-b95-L4-c5").supplier
    'expedited'
    """

    supplier: str
    level: float
    _parameters = "supplier", "level"
    reads_forecasts = False

    def __init__(
        self, problem: ProblemLike, supplier: str | None = None, level: float | None = None, *, seed: int = 0
    ) -> None:
        super().__init__(problem)
        if supplier is None and level is not None:
            raise ValueError("a level belongs to one supplier; give supplier='regular' or 'expedited' too")
        tuned = []
        for self.supplier in _SUPPLIERS if supplier is None else [checks.choice("supplier", supplier, _SUPPLIERS)]:
            guess = self._covering(self._leads[_SUPPLIERS.index(self.supplier)], 1.5)
            cost = self._settle_near({"level": optional_number("level", level)}, [{"level": guess}], seed)
            tuned.append((cost, self.supplier, self.level))
        _, self.supplier, self.level = min(tuned)

    def _orders(self, period: int, obs: Batch) -> Floats:
        used = np.equal(_SUPPLIERS, self.supplier) * self._in_time(period)
        return np.outer(self.level - StandardStock.of(obs).position, used)
