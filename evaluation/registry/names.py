"""Policies by name: the built-in ones, and those in users' files."""

import glob
import inspect
import math
import os
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import policies
from corrlot_env import Problem, checks
from corrlot_env.fingerprint import digest
from corrlot_env.problem import as_a_policy_knows_it, is_recorded
from policies.protocol import PolicyLike

from .files import AgentFile, PolicyFile, describe


class _BuiltInName(NamedTuple):
    """The class behind a built-in policy's name, what the policy does, and the keywords that the class is given."""

    class_name: str
    legend: str
    keywords: Mapping[str, float] = {}


BUILT_IN = {
    name: _BuiltInName(*entry)  # type: ignore[arg-type]
    for name, *entry in (
        ("static-rs", "StaticRS", "plans when to order, and up to what level, once at the start, by a MILP"),
        ("rhc", "RecedingHorizon", "plans its orders by a MILP, and again in every period (a receding horizon)"),
        ("sdp", "SDP", "is the optimal policy, by stochastic dynamic programming"),
        ("adp", "ApproximateDP", "is a near-optimal policy, by approximate dynamic programming"),
        ("base-stock", "BaseStock", "ignores the fixed cost, and orders up to a level in every period"),
        ("best-base-stock", "CappedBaseStock", "orders up to the best fixed level in every period", {"cap": math.inf}),
        ("capped-base-stock", "CappedBaseStock", "orders up to a fixed level, but never more than a cap at once"),
        ("s-S", "ReorderPoint", "orders up to a level S when stock has fallen to s"),
        ("myopic", "Myopic", "orders what is cheapest for the period in which the order arrives"),
        ("myopic-2", "Myopic", "orders what is cheapest for the two periods from the order's arrival", {"depth": 2}),
        ("bsp-low-ew", "BSPLowEW", "orders up to a level, and adds what is likely to expire"),
        (
            "forecast-level",
            "ForecastLevel",
            "orders up to the forecast plus a tuned constant, when the stock will run low",
        ),
        ("single-sourcing", "SingleSourcing", "buys from the better one of the two suppliers alone"),
        (
            "dual-index",
            "CappedDualIndex",
            "orders up to one level from the quick supplier, and to another from the slow one",
            {"cap": math.inf},
        ),
        (
            "capped-dual-index",
            "CappedDualIndex",
            "orders up to a level from each supplier, with a cap on the slow one's order",
        ),
        ("forecast-dual-index", "ForecastDualIndex", "is the capped dual index, with levels that follow the forecast"),
        ("neural", "NeuralPolicy", "is a small neural network that is first trained on the problem", {"seed": 0}),
        ("empirical", "Empirical", "learns its levels from all the demand seen so far"),
        ("smoothed", "Smoothed", "learns its levels from recent demand, by exponential smoothing"),
        ("seasonal", "Seasonal", "learns a level, a season and the effects of any covariates"),
    )
}
_NEED_TORCH = ("NeuralPolicy",)  # these are not even asked whether `all` runs them
EVERY = "all"
# A name as on the command line, a policy, or a class or function that makes one from the problem.
PolicySource = str | PolicyLike | Callable[[Problem], PolicyLike] | Callable[[], PolicyLike]
PolicySources = Mapping[str, PolicySource | Sequence[PolicySource]] | Sequence[str] | None


def applicable(problem: Problem) -> tuple[list[str], dict[str, str]]:
    """Returns the built-in policies that `all` runs, and the reason for leaving out each one that a user may miss."""
    reasons = {
        name: getattr(policies, kind).why_left_out(problem, **keywords)
        for name, (kind, _, keywords) in BUILT_IN.items()
        if kind not in _NEED_TORCH
    }
    names = [name for name, reason in reasons.items() if reason is None]
    return names, {name: reason for name, reason in reasons.items() if reason}


def sources_of(policies: PolicySources) -> dict[str, Any]:
    """Returns the source of each policy by its name, from a list of command-line names or from a dict."""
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
    return {name: _source(name, item) for name, item in policies.items()}


def _source(name: str, item: Any) -> Any:
    if isinstance(item, list | tuple):
        if not item:
            raise ValueError(f"policy {name!r} is an empty list; give at least one training run")
        return [_source(name, run) for run in item]
    return parse_one(os.fspath(item))[1] if isinstance(item, str | os.PathLike) else item


def parse(specs: Sequence[str]) -> dict[str, Any]:
    """Returns the source of each policy by the name to show, from texts such as `NAME` and `FILE.py:OBJECT`."""
    sources: dict[str, Any] = {}
    for spec in dict.fromkeys(specs):
        name, source = parse_one(spec)
        taken = name in sources or (name != spec and name in (*BUILT_IN, EVERY))
        sources[spec if taken else name] = source
    return sources


def parse_one(spec: str) -> tuple[str, Any]:
    if spec in BUILT_IN and BUILT_IN[spec].class_name in _NEED_TORCH:
        getattr(policies, BUILT_IN[spec].class_name)  # a missing extra is then one error, and not one for each problem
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
    """Reads `NAME=A,B,C`. The name is optional, and each part may be a pattern such as `runs/*.zip`."""
    name, _, listed = spec.partition("=") if "=" in spec else ("", "", spec)
    parts = []
    for part in filter(None, listed.split(",")):
        matches = sorted(glob.glob(part)) if re.search(r"[*?]", part) else [part]
        if not matches:
            raise FileNotFoundError(f"no file matches {part}")
        parts += matches
    if not parts:
        raise ValueError(f"policy {spec!r} is an empty list; write NAME=RUN0.zip,RUN1.zip")
    names, sources = zip(*map(parse_one, parts))
    if any(map(is_every, sources)):
        raise ValueError(f"{EVERY!r} cannot be one of a list of runs")
    name = name or os.path.commonprefix(names).rstrip("_-0123456789") or listed  # noqa: RUF071
    return name, list(sources) if len(sources) > 1 else sources[0]


def is_every(source: Any) -> bool:
    return isinstance(source, str) and source == EVERY


def is_built_in_name(source: Any) -> bool:
    """Returns whether the source is a built-in policy's name, or a list of such names."""
    return all(map(is_built_in_name, source)) if isinstance(source, list) else isinstance(source, str)


def expand(sources: dict[str, Any], problem: Problem | None) -> dict[str, Any]:
    """Returns the sources with "all" replaced by the built-in policies that apply to `problem`, or to any problem."""
    expanded: dict[str, Any] = {}
    for name, source in sources.items():
        if is_every(source):
            names = applicable(problem)[0] if problem else ["static-rs", "rhc", "base-stock"]
            expanded = {key: key for key in names} | expanded
        else:
            expanded[name] = source
    return expanded


def build(source: Any, problem: Problem, run: int = 0) -> Any:
    """Returns the policy that a built-in name, a file, a class, a function of `problem` or a policy itself stands for.

    Where the problem hides its demand, a user's class or function cannot read it, unless it has `knows_model = True`.
    """
    if isinstance(source, str):
        kind, _, keywords = BUILT_IN[source]
        seed = {"seed": run} if "seed" in keywords else {}  # each of a list of runs has its own
        return getattr(policies, kind)(problem, **{**keywords, **seed})
    if isinstance(source, AgentFile):
        return source.policy(problem)
    maker = source.load() if isinstance(source, PolicyFile) else source
    if isinstance(maker, list | tuple):
        return [build(one, problem, number) for number, one in enumerate(maker)]
    if not isinstance(maker, type) and (hasattr(maker, "act") or not callable(maker)):
        return maker
    try:
        parameters = list(inspect.signature(maker).parameters)
    except ValueError:  # a compiled function has no signature
        return maker
    if not isinstance(maker, type) and parameters[:1] != ["problem"]:
        return maker
    name = getattr(maker, "__name__", "the policy")
    knows_model = getattr(maker, "knows_model", False) and problem.information != "forecast"
    if knows_model and is_recorded(problem):
        raise ValueError(f"{name} has knows_model = True, but recorded demand has no model to know")
    is_ours = isinstance(maker, type) and maker.__module__.startswith("policies.")
    try:
        if not parameters:
            return maker()
        policy = maker(problem if knows_model or is_ours else as_a_policy_knows_it(problem))
        for one in policy if isinstance(policy, list | tuple) else [policy]:
            if knows_model and not getattr(one, "knows_model", False):
                object.__setattr__(one, "knows_model", True)
    except (Exception, SystemExit) as error:
        raise ValueError(f"building {name} failed: {describe(error)}") from error
    return policy


def build_all(policies: PolicySources, problem: Problem) -> dict[str, Any]:
    built = {name: build(source, problem) for name, source in expand(sources_of(policies), problem).items()}
    if not built:
        raise ValueError("no built-in policy applies to this problem; give your own, as --policy FILE.py:OBJECT")
    return built


def fingerprint(source: Any) -> str:
    if isinstance(source, str):
        return f"built-in {source}"
    if isinstance(source, list):
        return digest([fingerprint(run) for run in source])
    return source.digest() if isinstance(source, PolicyFile | AgentFile) else digest(source)
