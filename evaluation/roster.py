"""Policies by name: the built-in ones, and those in users' files."""

import hashlib
import inspect
import sys
import tempfile
import traceback
import types
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import policies
from corrlot_env import Problem, checks
from corrlot_env.files.text import decode, read_bytes

BUILT_IN = {
    "static-rs": "StaticRS",
    "rhc": "RecedingHorizon",
    "sdp": "SDP",
    "adp": "ApproximateDP",
    "base-stock": "BaseStock",
    "capped-base-stock": "CappedBaseStock",
}
EVERY = "all"
MAX_POLICY_BYTES = 256 * 2**20


def applicable(problem: Problem) -> tuple[list[str], dict[str, str]]:
    """The built-in policies to run by default, and why each of the others is left out."""
    from policies.dp.table import why_not_exact

    reason = why_not_exact(problem)
    left_out = {"sdp": f"it cannot be optimal here, since {reason}"} if reason else {"adp": "here it is sdp"}
    # The capped base stock is the baseline of one literature, and would only repeat base-stock elsewhere.
    names = [name for name in BUILT_IN if name != "capped-base-stock" or (problem.lost_sales and problem.lead_time)]
    return [name for name in names if name not in left_out], left_out


@dataclass(frozen=True)
class PolicyFile:
    """An object in a user's file, with the bytes needed to load it on another machine.

    `files` has the file itself, then the modules beside it that it imports.
    """

    folder: Path
    files: tuple[tuple[str, bytes], ...]
    attribute: str

    @classmethod
    def read(cls, path: Path, attribute: str) -> "PolicyFile":
        if not path.exists():
            raise FileNotFoundError(f"there is no policy file {path}")
        folder = path.resolve().parent
        try:
            files = {path.name: read_bytes(path, MAX_POLICY_BYTES)}
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None
        cls(folder, tuple(files.items()), attribute).load()
        for name, module in sorted(sys.modules.copy().items()):
            top = name.partition(".")[0]
            source = Path(getattr(module, "__dict__", {}).get("__file__") or "")
            beside = source == folder / f"{name}.py" or source.is_relative_to(folder / top)
            if beside and source.suffix == ".py" and top not in ("corrlot_env", "policies", "evaluation"):
                files[source.relative_to(folder).as_posix()] = source.read_bytes()
        return cls(folder, tuple(files.items()), attribute)

    def load(self) -> Any:
        module = _module(self.folder, self.files)
        if not hasattr(module, self.attribute):
            names = [k for k, v in vars(module).items() if callable(v) or hasattr(v, "act")]
            raise ValueError(f"{self.files[0][0]}: {checks.unknown('object', self.attribute, names or ['(none)'])}")
        return getattr(module, self.attribute)

    def digest(self) -> str:
        content = b"".join(hashlib.sha256(data).digest() for _, data in self.files)
        return hashlib.sha256(content + self.attribute.encode()).hexdigest()


_FOLDERS: list[tempfile.TemporaryDirectory[str]] = []
_MODULES: dict[tuple[Path, bytes], types.ModuleType] = {}


@cache
def _folder_with(folder: Path, files: tuple[tuple[str, bytes], ...]) -> Path:
    """`folder` if it holds these files, and otherwise a temporary copy."""
    if all((folder / name).is_file() and (folder / name).read_bytes() == data for name, data in files):
        return folder
    _FOLDERS.append(tempfile.TemporaryDirectory(prefix="corrlot-"))
    for name, data in files:
        target = Path(_FOLDERS[-1].name, name)
        target.parent.mkdir(parents=True, exist_ok=True)
        target.write_bytes(data)
    return Path(_FOLDERS[-1].name)


def _module(folder: Path, files: tuple[tuple[str, bytes], ...]) -> types.ModuleType:
    """Runs the file once, under a name of its own, so that it may be called `policies.py`."""
    name, source = files[0]
    key = folder / name, hashlib.sha256(b"".join(data for _, data in files)).digest()
    if key not in _MODULES:
        folder = _folder_with(folder, files)
        for helper, _ in files[1:]:  # a long-lived worker may hold an older version
            sys.modules.pop(helper.removesuffix(".py").removesuffix("/__init__").replace("/", "."), None)
        module = types.ModuleType(f"_corrlot_policy_{len(_MODULES)}")
        module.__file__, sys.modules[module.__name__] = str(folder / name), module
        # Last on the path, so that the user's modules are found and shadow nothing.
        stale = {str(folder), *(other.name for other in _FOLDERS)}
        sys.path[:] = [*(entry for entry in sys.path[:1]), *(e for e in sys.path[1:] if e not in stale), str(folder)]
        try:
            exec(compile(decode(source)[0], module.__file__, "exec"), vars(module))
        except (Exception, SystemExit) as error:
            raise ValueError(f"{name} failed to load: {describe(error, module.__file__)}") from error
        _MODULES[key] = module
    return _MODULES[key]


def describe(error: BaseException, file: str | None = None) -> str:
    """One line for an exception, with the line of `file` that it passed through last."""
    lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == file]
    return f"{type(error).__name__}: {error}" + (f" (line {lines[-1]})" if lines else "")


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
    file, _, attribute = spec.rpartition(":")
    if file.lower().endswith(".py") and attribute:
        return attribute, PolicyFile.read(Path(file), attribute)
    if spec.lower().rstrip(":").endswith(".py"):
        raise ValueError(f"name the policy in the file, as {spec.rstrip(':')}:OBJECT")
    raise ValueError(f"{checks.unknown('policy', spec, (*BUILT_IN, EVERY))} (or give FILE.py:OBJECT)")


def expand(recipes: dict[str, Any], problem: Problem) -> dict[str, Any]:
    """The recipes with "all" replaced by the built-in policies that apply."""
    expanded: dict[str, Any] = {}
    for name, recipe in recipes.items():
        every = isinstance(recipe, str) and recipe == EVERY
        expanded |= {key: key for key in applicable(problem)[0]} if every else {name: recipe}
    return expanded


def build(recipe: Any, problem: Problem) -> Any:
    """A policy from a built-in name, a file, a class, a function of `problem`, or a policy itself."""
    if isinstance(recipe, str):
        return getattr(policies, BUILT_IN[recipe])(problem)
    source = recipe.load() if isinstance(recipe, PolicyFile) else recipe
    if not isinstance(source, type) and (hasattr(source, "act") or not callable(source)):
        return source
    parameters = list(inspect.signature(source).parameters)
    if not isinstance(source, type) and parameters[:1] != ["problem"]:
        return source
    try:
        return source(problem) if parameters else source()
    except (Exception, SystemExit) as error:
        name = getattr(source, "__name__", "the policy")
        raise ValueError(f"building {name} failed: {describe(error)}") from error
