"""What a language model is told: the rules, and then all that a policy may know."""

from typing import Any, NamedTuple

import numpy as np

from corrlot_env import Problem
from corrlot_env.demand.custom import Custom
from corrlot_env.demand.process import Batch

from .rules import numbers, own_docstring, rules_of

QUESTION = "How much do you order now?"
_RECALLED_IN_THE_LONG_RUN = 100  # periods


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
