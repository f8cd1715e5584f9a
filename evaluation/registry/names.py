"""Policies by name: the built-in ones, and those in users' files."""

import glob
import inspect
import math
import os
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import policies
from corrlot_env import LotSizing, Problem, checks
from corrlot_env.fingerprint import digest
from corrlot_env.problem import as_a_policy_knows_it, has_target, is_recorded
from policies.base import declines
from policies.belief import why_cannot_follow
from policies.protocol import PolicyLike

from .files import AgentFile, PolicyFile, describe

BUILT_IN: dict[str, tuple[str, dict[str, float]]] = {
    "static-rs": ("StaticRS", {}),
    "rhc": ("RecedingHorizon", {}),
    "sdp": ("SDP", {}),
    "adp": ("ApproximateDP", {}),
    "base-stock": ("BaseStock", {}),
    "best-base-stock": ("CappedBaseStock", {"cap": math.inf}),
    "capped-base-stock": ("CappedBaseStock", {}),
    "s-S": ("ReorderPoint", {}),
    "myopic": ("Myopic", {}),
    "myopic-2": ("Myopic", {"depth": 2}),
    "bsp-low-ew": ("BSPLowEW", {}),
    "forecast-level": ("ForecastLevel", {}),
    "single-sourcing": ("SingleSourcing", {}),
    "dual-index": ("CappedDualIndex", {"cap": math.inf}),
    "capped-dual-index": ("CappedDualIndex", {}),
    "forecast-dual-index": ("ForecastDualIndex", {}),
    "empirical": ("Empirical", {}),
    "smoothed": ("Smoothed", {}),
    "seasonal": ("Seasonal", {}),
}
_ONLY_ON_REQUEST = ("best-base-stock", "capped-base-stock")  # for any system but the standard one
_FORECAST_RULES = ("forecast-level", "forecast-dual-index")
_ON_FORECASTS = ("static-rs", "rhc", "sdp", "adp", "base-stock", "myopic", "myopic-2", *_FORECAST_RULES)
_LEARNERS = ("empirical", "smoothed", "seasonal")
_LONGEST_MYOPIC_2 = 4  # lead time; beyond it states seldom repeat, and each takes long to decide
EVERY = "all"
SAME_AS_ANOTHER = "sdp and adp are the same policy on this problem"
# A name as on the command line, a policy, or a class or function that makes one from the problem.
Recipe = str | PolicyLike | Callable[[Problem], PolicyLike] | Callable[[], PolicyLike]
Recipes = Mapping[str, Recipe | Sequence[Recipe]] | Sequence[str] | None


def applicable(problem: Problem) -> tuple[list[str], dict[str, str]]:
    """The built-in policies to run by default, and why each of the others is left out."""
    learners = [name for name in _LEARNERS if not declines(getattr(policies, BUILT_IN[name][0]), problem)]
    if is_recorded(problem):  # the others need a model, or would be tuned on the very series that they play
        return learners, {}
    names, left_out = _for_an_informed_planner(problem)
    if problem.information == "forecast":
        return names, left_out
    if reason := why_cannot_follow(problem.process, problem.information):
        tuned = problem.system is not None
        blind = [name for name in names if name in _ON_FORECASTS and not (tuned and name == "base-stock")]
        names = [name for name in names if name not in blind]
        left_out = dict.fromkeys(blind, reason)
    return [*names, *learners], left_out


def _for_an_informed_planner(problem: Problem) -> tuple[list[str], dict[str, str]]:
    from policies.dp import solve

    reason = solve(problem).why_not_exact
    delayed = problem.lost_sales and problem.lead_time
    if problem.system is not None or has_target(problem):  # each policy says for itself whether it serves
        kinds = {
            name: getattr(policies, kind)
            for name, (kind, _) in BUILT_IN.items()
            if name not in (*_ONLY_ON_REQUEST, *_LEARNERS)
        }
        repeats = {
            *["adp"] * (not reason),
            *_FORECAST_RULES * (_has_one_forecast(problem) and not isinstance(problem.system, LotSizing)),
        }
        serving = [name for name, kind in kinds.items() if name not in repeats and not declines(kind, problem)]
        return serving, {"sdp": reason} if reason else {}
    left_out = {"sdp": f"it cannot be optimal here, since {reason}"} if reason else {"adp": SAME_AS_ANOTHER}
    if delayed and not (reason or problem.process.whole or problem.long_run):  # `all` has always run adp on these
        left_out = {"sdp": SAME_AS_ANOTHER}
    if solve(problem).why_no_policy:
        left_out["adp"] = "it has no table either"
    # Each literature has its own baselines, which would only repeat others elsewhere.
    names = {"static-rs", "rhc", "sdp", "adp", "base-stock", *["capped-base-stock"] * bool(delayed)}
    if problem.long_run:
        left_out["static-rs"] = "a plan that is made once needs an end, and the long run has none"
        if problem.rates.fixed.any():
            names.add("s-S")
        elif delayed:
            names |= {"best-base-stock", "myopic", "myopic-2"}
            if not problem.process.whole:
                left_out["myopic-2"] = "it needs count demand"
            elif problem.lead_time > _LONGEST_MYOPIC_2 or reason:
                left_out["myopic-2"] = "it is slow with so many states"
    return [name for name in BUILT_IN if name in names and name not in left_out], left_out


def _has_one_forecast(problem: Problem) -> bool:
    """Whether the forecast is always the same number, so that there is nothing to follow."""
    process = problem.process
    independent = process.covariance(0, min(process.horizon, 24)).given(process.mean)
    is_correlated = np.any(independent != np.diag(independent.diagonal()))
    return not (is_correlated or np.ptp(process.mean))


def recipes_of(policies: Recipes) -> dict[str, Any]:
    """Recipes by name, from a list of command-line names or from a dict."""
    if not isinstance(policies, Mapping):
        specs = (
            list(policies or [EVERY])
            if isinstance(policies, Collection | None) and not isinstance(policies, str)
            else [policies]
        )
        if not all(isinstance(spec, str) for spec in specs):
            raise ValueError("policies must be a list of names, or a dict such as {'mine': Mine}")
        return parse(specs)
    if not policies or not all(isinstance(name, str) for name in policies):
        raise ValueError("policies must have at least one entry, and text for names")
    return {name: _recipe(name, item) for name, item in policies.items()}


def _recipe(name: str, item: Any) -> Any:
    if isinstance(item, list | tuple):
        if not item:
            raise ValueError(f"policy {name!r} is an empty list; give at least one training run")
        return [_recipe(name, run) for run in item]
    return parse_one(os.fspath(item))[1] if isinstance(item, str | os.PathLike) else item


def parse(specs: Sequence[str]) -> dict[str, Any]:
    """Recipes by the name to show, from `NAME` and `FILE.py:OBJECT`."""
    recipes: dict[str, Any] = {}
    for spec in dict.fromkeys(specs):
        name, recipe = parse_one(spec)
        taken = name in recipes or (name != spec and name in (*BUILT_IN, EVERY))
        recipes[spec if taken else name] = recipe
    return recipes


def parse_one(spec: str) -> tuple[str, Any]:
    if spec in (*BUILT_IN, EVERY):
        return spec, spec
    if not Path(spec.rpartition(":")[0]).is_file() and not Path(spec).exists() and re.search(r"[=,*?]", spec):
        return _runs(spec)
    if spec.lower().endswith(".zip"):
        return Path(spec).stem, AgentFile.read(Path(spec))
    file, _, attribute = spec.rpartition(":")
    if file.lower().endswith(".py") and attribute:
        return attribute, PolicyFile.read(Path(file), attribute)
    if spec.lower().rstrip(":").endswith(".py"):
        raise ValueError(f"name the policy in the file, as {spec.rstrip(':')}:OBJECT")
    raise ValueError(f"{checks.unknown('policy', spec, (*BUILT_IN, EVERY))} (or give FILE.py:OBJECT)")


def _runs(spec: str) -> tuple[str, Any]:
    """`NAME=A,B,C`, where the name is optional and each part may be a pattern such as `runs/*.zip`."""
    name, _, listed = spec.partition("=") if "=" in spec else ("", "", spec)
    parts = []
    for part in filter(None, listed.split(",")):
        matches = sorted(glob.glob(part)) if re.search(r"[*?]", part) else [part]
        if not matches:
            raise FileNotFoundError(f"no file matches {part}")
        parts += matches
    if not parts:
        raise ValueError(f"policy {spec!r} is an empty list; write NAME=RUN0.zip,RUN1.zip")
    names, recipes = zip(*map(parse_one, parts))
    if any(map(is_every, recipes)):
        raise ValueError(f"{EVERY!r} cannot be one of a list of runs")
    name = name or os.path.commonprefix(names).rstrip("_-0123456789") or listed  # noqa: RUF071
    return name, list(recipes) if len(recipes) > 1 else recipes[0]


def is_every(recipe: Any) -> bool:
    return isinstance(recipe, str) and recipe == EVERY


def is_built_in_name(recipe: Any) -> bool:
    """Whether it is a built-in policy's name, or a list of such."""
    return all(map(is_built_in_name, recipe)) if isinstance(recipe, list) else isinstance(recipe, str)


def expand(recipes: dict[str, Any], problem: Problem | None) -> dict[str, Any]:
    """The recipes with "all" replaced by the built-in policies that apply to `problem`, or to any."""
    expanded: dict[str, Any] = {}
    for name, recipe in recipes.items():
        if is_every(recipe):
            names = applicable(problem)[0] if problem else ["static-rs", "rhc", "base-stock"]
            expanded = {key: key for key in names} | expanded
        else:
            expanded[name] = recipe
    return expanded


def build(recipe: Any, problem: Problem) -> Any:
    """A policy from a built-in name, a file, a class, a function of `problem`, or a policy itself.

    Where the problem hides its demand, a user's class or function cannot read it, unless it has `knows_model = True`.
    """
    if isinstance(recipe, str):
        kind, keywords = BUILT_IN[recipe]
        return getattr(policies, kind)(problem, **keywords)
    if isinstance(recipe, AgentFile):
        return recipe.policy(problem)
    source = recipe.load() if isinstance(recipe, PolicyFile) else recipe
    if isinstance(source, list | tuple):
        return [build(run, problem) for run in source]
    if not isinstance(source, type) and (hasattr(source, "act") or not callable(source)):
        return source
    try:
        parameters = list(inspect.signature(source).parameters)
    except ValueError:  # a compiled function has no signature
        return source
    if not isinstance(source, type) and parameters[:1] != ["problem"]:
        return source
    name = getattr(source, "__name__", "the policy")
    knows_model = getattr(source, "knows_model", False) and problem.information != "forecast"
    if knows_model and is_recorded(problem):
        raise ValueError(f"{name} has knows_model = True, but recorded demand has no model to know")
    is_ours = isinstance(source, type) and source.__module__.startswith("policies.")
    try:
        if not parameters:
            return source()
        policy = source(problem if knows_model or is_ours else as_a_policy_knows_it(problem))
        for run in policy if isinstance(policy, list | tuple) else [policy]:
            if knows_model and not getattr(run, "knows_model", False):
                object.__setattr__(run, "knows_model", True)
    except (Exception, SystemExit) as error:
        raise ValueError(f"building {name} failed: {describe(error)}") from error
    return policy


def build_all(policies: Recipes, problem: Problem) -> dict[str, Any]:
    built = {name: build(recipe, problem) for name, recipe in expand(recipes_of(policies), problem).items()}
    if not built:
        raise ValueError("no built-in policy applies to this problem; give your own, as --policy FILE.py:OBJECT")
    return built


def fingerprint(recipe: Any) -> str:
    if isinstance(recipe, str):
        return f"built-in {recipe}"
    if isinstance(recipe, list):
        return digest([fingerprint(run) for run in recipe])
    return recipe.digest() if isinstance(recipe, PolicyFile | AgentFile) else digest(recipe)
