"""A study's problems, kept in its folder so that its orders can be scored again."""

import contextlib
import warnings
from dataclasses import replace
from pathlib import Path

from corrlot_env import Problem, list_problems, load_problem, save_problem
from corrlot_env.catalogue.designs import Instance
from corrlot_env.problem import Published

from .store import Store


class IsCodeError(LookupError):
    """The problem could not be written as a file, and was not given."""


def keep_problems(store: Store, instances: list[Instance]) -> None:
    """Each that can be written as a file is. The manifest gets what else a report needs of them."""
    store.manifest["problems"] = {}
    for instance in (instance for instance in instances if not instance.error):
        with contextlib.suppress(ValueError):  # it is code, or too large
            save_problem(instance.problem(), _path(store, instance.name), overwrite=True)
        store.manifest["problems"][instance.name] = {
            "information": instance.table.get("information", "forecast"),
            "levels": instance.levels,
            "published": instance.published,
        }


def kept_instance(store: Store, name: str, given: Instance | None) -> Instance:
    """From the folder's file, from the catalogue, or else as `given`. It raises if that is not what was studied."""
    kept = store.manifest["problems"][name]
    in_catalogue = name in list_problems(name)
    has_file = _path(store, name).is_file()
    if not (has_file or in_catalogue or given):
        raise IsCodeError(name)
    with warnings.catch_warnings(action="ignore"):  # they were for its author
        source = _path(store, name) if has_file else given.problem() if given else name
        problem = _seeing(load_problem(source), kept["information"])
        if in_catalogue and problem != _seeing(load_problem(name), kept["information"]):
            raise ValueError("it is not the catalogue's problem of that name")
    instance = Instance.of(name, problem, given.build if given and problem is source else None)
    if has_file and instance.digest() != store.manifest["instances"][name]:  # that of code depends on the machine
        raise ValueError("its problem file has been changed")
    return replace(instance, levels=kept["levels"], published=kept["published"] and Published(*kept["published"]))


def _seeing(problem: Problem, information: str) -> Problem:
    return problem if problem.information == information else replace(problem, information=information)


def _path(store: Store, name: str) -> Path:
    return store.path(name, None).with_suffix(".toml")
