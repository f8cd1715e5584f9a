"""How built-in policies are pickled: as their public class, their problem and their parameters. All else is built
again."""

import copy
import json
from collections.abc import Mapping
from typing import Any, ClassVar, Self

import numpy as np

from corrlot_env import Problem

FORMAT = 1
# What built-in policies work out for themselves. Any other attribute is a user's own, and is kept.
_DERIVED = frozenset(
    """
    _belief _constraints _dynamics _entries _exact _fallback _last_useful _levels _means _memo _network
    _placed _plain _planner _regions _rule _safety _shape _shapes _share _solution _stand_in
    """.split()  # noqa: SIM905
)


class Rebuilt:
    """A policy that is built again when it is unpickled. Each of `_parameters` is both an attribute and a keyword of
    `__init__`."""

    problem: Problem
    _parameters: ClassVar[tuple[str, ...]] = ()

    def _parameter_values(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self._parameters}

    def _rebuild(self, problem: Problem, parameters: dict[str, Any]) -> None:
        _built_in_class(type(self)).__init__(self, problem, **parameters)

    def __getstate__(self) -> dict[str, Any]:
        parameters = self._parameter_values()
        own = {name: value for name, value in vars(self).items() if name not in {*_DERIVED, *parameters, "problem"}}
        return {"pickle format": FORMAT, "problem": self.problem, "parameters": parameters, "attributes": own}

    def __setstate__(self, record: dict[str, Any]) -> None:
        if "pickle format" not in record:
            raise ValueError("this policy was pickled before release 0.3; open it with evaluation.load_pickle")
        if record["pickle format"] > FORMAT:
            raise ValueError(f"this {type(self).__name__} was pickled by a later release; upgrade corrlot")
        vars(self).update(record["attributes"])  # a subclass's methods may need them while it is built
        self._rebuild(record["problem"], record["parameters"])
        vars(self).update(record["attributes"])

    def __reduce_ex__(self, protocol: Any) -> Any:
        if type(self) is not _built_in_class(type(self)):
            return super().__reduce_ex__(protocol)
        return blank, (type(self).__name__,), self.__getstate__()

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        """Returns a copy that shares the problem and the tables, which never change."""
        twin = memo[id(self)] = copy.copy(self)
        for name in vars(self).keys() - (_DERIVED - {"_belief"}) - {"problem"}:
            vars(twin)[name] = copy.deepcopy(vars(self)[name], memo)
        return twin


def blank(name: str) -> object:
    """Returns an instance of the public class of that name. Pickles name this function, so it must stay here."""
    import policies

    return object.__new__(getattr(policies, name))


def plain_data(policy: Rebuilt) -> dict[str, Any]:
    """Returns a built-in policy's class and parameters, as JSON would give them back."""
    data = {"class": type(policy).__name__, "parameters": policy.__getstate__()["parameters"]}
    return dict(json.loads(json.dumps(data, default=lambda value: np.asarray(value).tolist())))


def from_plain_data(data: Mapping[str, Any], problem: Problem) -> Any:
    """Builds the policy that `plain_data` describes. It builds nothing but a built-in policy, whatever the `data`
    say."""
    import policies

    kind = getattr(policies, data["class"]) if data["class"] in dir(policies) else None
    if not (isinstance(kind, type) and issubclass(kind, Rebuilt)):
        raise ValueError(f"{data['class']!r} is no built-in policy")
    policy = object.__new__(kind)
    policy.__setstate__(
        {"pickle format": FORMAT, "problem": problem, "parameters": data["parameters"], "attributes": {}}
    )
    return policy


def _built_in_class(kind: type) -> Any:
    """Returns the class itself, or for a user's subclass the built-in class that it extends."""
    return next(base for base in kind.__mro__ if base.__module__.startswith("policies."))
