"""What a language model is told: each system's rules and costs in words, and then all that a policy may know."""

import inspect
import warnings
from collections.abc import Mapping
from functools import singledispatch
from typing import Any, NamedTuple

import numpy as np

from corrlot_env import DualSourcing, LotSizing, Perishable, Problem
from corrlot_env.demand.custom import Custom
from corrlot_env.demand.process import Batch

_MOST_LISTED = 40  # of a user's orders
_STOCK = "Stock on hand"
_NET_STOCK = "Stock on hand (negative means backorders)"
_DUE = "Deliveries on their way, first the one that arrives in this period"
QUESTION = "How much do you order now?"
_RECALLED_IN_THE_LONG_RUN = 100  # periods


class RulesInWords(NamedTuple):
    """A system, as a prompt describes it.

    Attributes:
        sentences: how stock moves, and what that costs.
        entries: what each of the system's entries in an observation means.
        reply: what an order is.
    """

    sentences: list[str]
    entries: dict[str, str]
    reply: str = "the quantity to order, as one number"


def numbers(values: Any) -> str:
    return ", ".join(
        np.format_float_positional(value + 0.0, precision=6, fractional=abs(value) >= 1e6, trim="-")
        for value in np.ravel(values).astype(float).tolist()
    )


def own_docstring(source: object) -> str:
    """Returns the docstring of the object's class. It is empty if there is only the signature that a dataclass is
    given."""
    text = inspect.cleandoc(type(source).__doc__ or "")
    return "" if text.startswith(f"{type(source).__name__}(") else text


def rules_of(problem: Problem) -> RulesInWords:
    rules = _rules(problem.system, problem)
    return rules._replace(sentences=list(filter(None, rules.sentences)))


@singledispatch
def _rules(system: object, problem: Problem) -> RulesInWords:
    """Returns the rules of a kind of system. A user's own class describes itself."""
    dynamics = problem.dynamics
    if not (text := own_docstring(system)):
        warnings.warn(f"{dynamics.name} has no docstring, so the prompt cannot state its rules or costs", stacklevel=4)
    orders = problem.presentation.listed_orders()
    listed = "; ".join(map(numbers, orders))
    if len(orders) > _MOST_LISTED:
        listed = f"{len(orders)} orders, from {numbers(orders.min(axis=0))} to {numbers(orders.max(axis=0))}"
    sentences = [text, f"What you order becomes the nearest of these: {listed}."]
    rules = RulesInWords(sentences, {"system_state": "The system's state"})
    return rules._replace(reply=f"the order, as {orders[0].size} numbers") if dynamics.order_shape else rules


@_rules.register(type(None))
def _standard(system: None, problem: Problem) -> RulesInWords:
    sentences = [
        _timing(problem.lead_time),
        f"An order above {numbers(problem.capacity)} is cut to that." if problem.capacity else "",
        *_costs(problem, problem.lost_sales),
    ]
    return RulesInWords(sentences, {"inventory": _STOCK if problem.lost_sales else _NET_STOCK, "pipeline": _DUE})


@_rules.register
def _perishable(system: Perishable, problem: Problem) -> RulesInWords:
    sentences = [
        _timing(system.lead_time),
        f"A unit can be sold in {_periods(system.shelf_life)}, from the one in which it arrives. Then it expires.",
        f"Demand takes the {'oldest' if system.issuing == 'fifo' else 'newest'} units first.",
        *_limits(system),
        *_costs(system, lost_sales=True),
        f"Each unit that expires costs {numbers(system.waste_cost)}, and nothing to hold in that period.",
    ]
    shelf = "That stock by remaining life, first the units that expire at the end of this period"
    return RulesInWords(sentences, {"inventory": _STOCK, "shelf": shelf, "pipeline": _DUE})


@_rules.register
def _two_suppliers(system: DualSourcing, problem: Problem) -> RulesInWords:
    sentences = [
        "In each period you order from two suppliers, deliveries arrive, and then demand comes.",
        f"A regular order {_arrives(system.regular_lead_time)}, and costs {numbers(system.regular_cost)} a unit.",
        f"An expedited one {_arrives(system.expedited_lead_time)}, and costs {numbers(system.expedited_cost)} a unit.",
        *_stock_costs(system, lost_sales=False),
    ]
    reply = "the regular order and then the expedited order, as two numbers"
    return RulesInWords(sentences, {"inventory": _NET_STOCK, "pipeline": _DUE}, reply)


@_rules.register
def _lot_sizing(system: LotSizing, problem: Problem) -> RulesInWords:
    sentences = [_timing(system.lead_time), *_limits(system), *_costs(system, system.lost_sales)]
    if system.pack_size:
        sentences.append(f"An order is rounded to whole packs of {numbers(system.pack_size)} units.")
    if system.min_order:
        sentences.append(f"An order is 0 or at least {numbers(system.min_order)}; any other becomes the nearer.")
    if system.truck_size and system.truck_cost:
        sentences.append(
            f"Each truck of {numbers(system.truck_size)} that is begun costs {numbers(system.truck_cost)}."
        )
    for least, price in (system.price_breaks or {}).items():
        sentences.append(f"In an order of {numbers(least)} or more, every unit costs {numbers(price)} instead.")
    if system.yields:
        sentences.append(f"All that is ordered is paid for, but the share that is good is {_law(system.yields)}.")
    if system.outages:
        fails, recovers = map(numbers, system.outages)
        sentences.append(
            f"After each period a working supplier goes down with probability {fails}, and one that is down comes "
            f"back with probability {recovers}. While it is down no order is placed."
        )
    if system.salvage_value:
        sentences.append(f"Each unit on hand after the last period earns {numbers(system.salvage_value)}.")
    entries = {
        "inventory": _STOCK if system.lost_sales else _NET_STOCK,
        "pipeline": "Orders of the last periods still out, oldest first" if _is_law(system.lead_time) else _DUE,
        "supplier_up": "The supplier is working (1 for yes, 0 for no)",
    }
    return RulesInWords(sentences, entries)


def _timing(lead_time: Any) -> str:
    return f"In each period you order, deliveries arrive, and then demand comes. An order {_arrives(lead_time)}."


def _arrives(lead_time: Any) -> str:
    if _is_law(lead_time):
        return f"arrives so many periods later: {_law(lead_time)}"
    return f"arrives {_periods(lead_time)} later" if lead_time else "arrives at once, in time for this period's demand"


def _is_law(value: object) -> bool:
    return isinstance(value, Mapping)


def _law(chances: Mapping[Any, float]) -> str:
    return ", or ".join(f"{numbers(value)} with probability {numbers(chance)}" for value, chance in chances.items())


def _periods(count: int) -> str:
    return "1 period" if count == 1 else f"{count} periods"


def _limits(system: Perishable | LotSizing) -> list[str]:
    limits = {
        "An order above {} is cut to that.": system.max_order,
        "An order is cut so that the stock and all on order come to no more than {}.": system.max_position,
    }
    return [sentence.format(numbers(limit)) for sentence, limit in limits.items() if limit]


def _costs(system: Any, lost_sales: bool) -> list[str]:
    return [
        f"Placing an order costs {_cost(system.fixed_cost)}, whatever its size." if np.any(system.fixed_cost) else "",
        f"Each unit ordered costs {_cost(system.unit_cost)}." if np.any(system.unit_cost) else "",
        *_stock_costs(system, lost_sales),
    ]


def _stock_costs(system: Any, lost_sales: bool) -> list[str]:
    unmet = "is lost, and each unit lost" if lost_sales else "waits, and each unit waiting at the end of a period"
    return [
        f"Each unit on hand at the end of a period costs {_cost(system.holding_cost)}.",
        f"Demand that is not met {unmet} costs {_cost(system.penalty_cost)}.",
    ]


def _cost(cost: Any) -> str:
    return f"[{numbers(cost)}] in the periods from the first to the last" if np.ndim(cost) else numbers(cost)


class Past(NamedTuple):
    """An episode so far, oldest first: what the policy has been shown, and what it has asked for."""

    seen: list[float]
    orders: list[Any]
    covariates: list[Any]


class Prompter:
    """Writes the prompts. It reads the demand's model only if the problem shows its forecasts."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._rules = rules_of(problem)
        self._opening = "\n".join([*self._goal(), *self._rules.sentences, *self._demand()])

    def _goal(self) -> list[str]:
        problem = self._problem
        lines = [f"You order one item for {problem.horizon} periods. Make the expected total cost as low as you can."]
        if problem.long_run:
            lines = ["You order one item, period after period without end. Keep the average cost a period low."]
        if problem.discount < 1:
            lines.append(f"Each period's costs count {numbers(problem.discount)} times as much as the one before.")
        if problem.service_level:
            lines.append(
                "In every period that an order can reach, the probability that nothing is short at its end must be at "
                f"least {numbers(problem.service_level)}."
            )
        if problem.fill_rate:
            lines.append(
                f"At least {numbers(100 * problem.fill_rate)}% of the expected demand of the periods that an order can "
                "reach must be met from stock."
            )
        return lines

    def _demand(self) -> list[str]:
        problem = self._problem
        lines = ["Orders are rounded to whole units."] if problem.process.whole else []
        if problem.information == "sales":
            return [
                *lines,
                "You have no forecast, and see only sales: when stock ran out, demand may have been higher.",
            ]
        if problem.information == "demand":
            return [*lines, "You have no forecast, but see each period's demand once it has come."]
        own = own_docstring(problem.demand) if isinstance(problem.process, Custom) else ""
        return [*lines, f"The demand: {own}"] if own else lines

    def prompt(self, obs: Batch, past: Past) -> str:
        problem = self._problem
        period = int(obs["period"])
        lines = [] if problem.long_run else [f"This is period {period + 1} of {problem.horizon}."]
        lines += self._history(past)
        lines += [f"{meaning}: {numbers(obs[key])}" for key, meaning in self._rules.entries.items() if key in obs]
        if "covariates" in obs:
            lines += [f"Covariates of this period, which may bear on its demand: {numbers(obs['covariates'])}"]
        if problem.information == "forecast":
            lines += self._outlook(period, obs)
        question = f'{QUESTION} End your reply with a line that has "Order:" and then {self._rules.reply}.'
        return "\n".join([self._opening, "", *lines, "", question])

    def again(self, prompt: str) -> str:
        return f"{prompt}\nYour last reply gave no clear order. Reply with nothing but {self._rules.reply}."

    def _history(self, past: Past) -> list[str]:
        latest = slice(-_RECALLED_IN_THE_LONG_RUN if self._problem.long_run else 0, None)
        what = "Sales" if self._problem.information == "sales" else "Demand"
        lines = {
            f"{what} so far": numbers(past.seen[latest]),
            "Your orders so far": _listed(past.orders[latest]),
            "Covariates of the periods in which you ordered": _listed(past.covariates[latest]),
        }
        return [f"{title}, oldest first: {listed}" for title, listed in lines.items() if listed]

    def _outlook(self, period: int, obs: Batch) -> list[str]:
        process = self._problem.process
        forecast = np.asarray(obs["forecast"], float)[: process.horizon - period]
        variances = np.diag(process.covariance(period, len(forecast)).given(forecast))
        lines = [
            f"Expected demand, from this period on: {numbers(forecast)}",
            f"Its standard deviation: {numbers([float(f'{sd:.3g}') for sd in np.sqrt(variances.clip(0))])}",
        ]
        return [*lines, f"The demand's state: {numbers(obs['demand_state'])}"] if "demand_state" in obs else lines


def _listed(periods: list[Any]) -> str:
    return ", ".join(f"({numbers(values)})" if np.size(values) > 1 else numbers(values) for values in periods)
