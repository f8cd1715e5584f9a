"""Policies and problems in users' files. They are held as bytes, so that they can travel to other machines."""

import ast
import hashlib
import pickle
import re
import sys
import tempfile
import threading
import traceback
import types
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from corrlot_env import Problem, checks, load_problem
from corrlot_env.catalogue.designs import Instance, Suite, read_suite
from corrlot_env.files import decode, read_bytes

MAX_POLICY_BYTES = 256 * 2**20
_PACKAGES = ("corrlot_env", "policies", "evaluation")
_HIDDEN = "Your {0} is hidden by CorrLot's own package {1!r}, which is imported in its place; rename yours"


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
        folder = path.resolve().parent
        files = {path.name: _read(path)}
        try:
            cls(folder, tuple(files.items()), attribute).load()
        except ValueError as error:
            hidden = [own.name for own in _hidden_modules(folder) if own.name != path.name]
            if hidden and isinstance(error.__cause__, ImportError | AttributeError):
                raise ValueError(f"{error}. {_HIDDEN.format(hidden[0], Path(hidden[0]).stem)}") from error.__cause__
            raise
        for name, module in sorted(sys.modules.copy().items()):
            top = name.partition(".")[0]
            source = Path(getattr(module, "__dict__", {}).get("__file__") or "")
            beside = source == folder / f"{name}.py" or source.is_relative_to(folder / top)
            if beside and source.suffix == ".py" and top not in _PACKAGES:
                files[source.relative_to(folder).as_posix()] = source.read_bytes()
        _check_imports(folder, files)
        return cls(folder, tuple(files.items()), attribute)

    def load(self) -> Any:
        with _LOADING:  # a Dask worker may run tasks in several threads
            module = _module(self.folder, self.files)
        if not hasattr(module, self.attribute):
            names = [k for k, v in vars(module).items() if callable(v) or hasattr(v, "act")]
            raise ValueError(f"{self.files[0][0]}: {checks.unknown('object', self.attribute, names or ['(none)'])}")
        return getattr(module, self.attribute)

    def digest(self) -> str:
        content = b"".join(hashlib.sha256(data).digest() for _, data in self.files)
        return hashlib.sha256(content + self.attribute.encode()).hexdigest()


def _hidden_modules(folder: Path) -> list[Path]:
    """Returns the user's modules and packages that have the name of one of ours."""
    if folder == Path(__file__).resolve().parents[1]:
        return []
    places = [folder / f"{name}{ending}" for name in _PACKAGES for ending in (".py", "")]
    return [place for place in places if place.is_file() or any(place.glob("*.py"))]


def _check_imports(folder: Path, files: dict[str, bytes]) -> None:
    """Warns if `files` import a hidden module, and raises if they take from ours a name that it has too."""
    for own in _hidden_modules(folder):
        sources = [own] if own.is_file() else own.glob("*.py")
        theirs = b"\n".join(source.read_bytes() for source in sources).decode(errors="replace")
        defined = set(re.findall(r"(?m)^(?:class |def |(?=\w+ *[:=]))(\w+)", theirs))
        for name, content in files.items():
            nodes = list(ast.walk(ast.parse(decode(content)))) if name != own.name else []
            froms = [node for node in nodes if isinstance(node, ast.ImportFrom) and node.module == own.stem]
            used = {alias.name for node in froms for alias in node.names}
            if any(alias.name == own.stem for node in nodes if isinstance(node, ast.Import) for alias in node.names):
                used |= {"*", *(node.attr for node in nodes if isinstance(node, ast.Attribute))}
            message = f"{name} imports {own.stem!r}. {_HIDDEN.format(own.name, own.stem)}"
            if used & defined:
                raise ValueError(message)
            if used:
                warnings.warn(f"{message} if you meant it", stacklevel=2)


_LOADING = threading.RLock()
_FOLDERS: list[tempfile.TemporaryDirectory[str]] = []
_MODULES: dict[tuple[Path, bytes], types.ModuleType] = {}


@cache
def _folder_with(folder: Path, files: tuple[tuple[str, bytes], ...]) -> Path:
    """Returns `folder` if it holds these files, and otherwise a temporary copy of them."""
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
    import cloudpickle

    name, source = files[0]
    key = folder / name, hashlib.sha256(b"".join(data for _, data in files)).digest()
    if key not in _MODULES:
        folder = _folder_with(folder, files)
        for helper, _ in files[1:]:  # a long-lived worker may hold an older version
            sys.modules.pop(helper.removesuffix(".py").removesuffix("/__init__").replace("/", "."), None)
        module = types.ModuleType(f"_corrlot_policy_{len(_MODULES)}")
        module.__file__ = str(folder / name)
        sys.modules[module.__name__] = module
        cloudpickle.register_pickle_by_value(module)  # another process could not import it
        # Last on the path, so that the user's modules are found and shadow nothing.
        stale = {str(folder), *(other.name for other in _FOLDERS)}
        sys.path[:] = [*sys.path[:1], *(e for e in sys.path[1:] if e not in stale), str(folder)]
        try:
            exec(compile(decode(source), module.__file__, "exec"), vars(module))
        except (Exception, SystemExit) as error:
            raise ValueError(f"{name} failed to load: {describe(error, module.__file__)}") from error
        _MODULES[key] = module
    return _MODULES[key]


@dataclass(frozen=True)
class AgentFile:
    """A saved Stable-Baselines3 agent, and the `VecNormalize` statistics saved beside it, as bytes."""

    name: str
    content: bytes
    statistics: bytes | None
    statistics_name: str

    @classmethod
    def read(cls, path: Path) -> "AgentFile":
        from policies.agents.stable_baselines import load_agent, met_vec_normalize

        content = _read(path)
        # CheckpointCallback saves PREFIX_N_steps.zip with PREFIX_vecnormalize_N_steps.pkl.
        checkpoint = re.sub(r"_(\d+_steps)$", r"_vecnormalize_\1", path.stem)
        names = [f"{path.stem}_vecnormalize.pkl", *([f"{checkpoint}.pkl"] if checkpoint != path.stem else [])]
        found = [file for file in map(path.with_name, names) if file.exists()]
        used = met_vec_normalize(load_agent(path.name, content)) and found
        return cls(path.name, content, _read(found[0]) if used else None, names[-1])

    def policy(self, problem: Problem, env_id: str | None = None) -> Any:
        from corrlot_env.rl.ids import id_of
        from policies.agents.policy import AgentPolicy
        from policies.agents.stable_baselines import load_agent, saw_plain_observations

        agent = load_agent(self.name, self.content)
        env_id = env_id or id_of(agent.observation_space, agent.action_space)
        if self.statistics:
            return AgentPolicy(agent, problem, normalize=pickle.loads(self.statistics).normalize_obs, env_id=env_id)
        if agent.num_timesteps and not saw_plain_observations(agent, problem.horizon):
            raise ValueError(
                f"{self.name} was trained with VecNormalize; save its statistics beside it, as {self.statistics_name}"
            )
        try:
            return AgentPolicy(agent, problem, env_id=env_id)
        except ValueError as error:
            raise ValueError(f"{self.name}: {error} (keywords go to AgentPolicy, in a policy file)") from None

    def digest(self) -> str:
        return hashlib.sha256(self.content + (self.statistics or b"")).hexdigest()


def _read(path: Path) -> bytes:
    if not path.exists():
        raise FileNotFoundError(f"there is no file {path}")
    try:
        return read_bytes(path, MAX_POLICY_BYTES)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def describe(error: BaseException, file: str | None = None) -> str:
    """Returns one line for an exception, with the line of `file` that it passed through last."""
    lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == file]
    return f"{type(error).__name__}: {error}" + (f" (line {lines[-1]})" if lines else "")


@dataclass(frozen=True)
class _InFile:
    """Builds one of a file's problems again, on any machine."""

    file: PolicyFile
    name: str

    def __call__(self) -> Problem:
        return _problems_of(self.file)[self.name]


def read_problem(spec: str) -> Problem:
    """Returns the problem that a catalogue name, a problem file or `FILE.py:OBJECT` stands for."""
    file = _code_file(spec)
    if file is None:
        return load_problem(spec)
    problems = _problems_of(file)
    if len(problems) > 1:
        raise ValueError(f"{spec} holds {len(problems)} problems; `corrlot study` takes several")
    return next(iter(problems.values()))


def read_instances(suite: Suite) -> list[Instance]:
    file = _code_file(suite) if isinstance(suite, str) else None
    if file is None:
        return read_suite(suite)
    return [Instance.of(name, problem, _InFile(file, name)) for name, problem in _problems_of(file).items()]


def read_problems(suite: Suite) -> list[Problem]:
    """Returns one problem, or those of a suite, as a list."""
    if isinstance(suite, Problem):
        return [suite]
    instances = read_instances(suite)
    for instance in (instance for instance in instances if instance.error):
        raise ValueError(instance.error)
    return [instance.problem() for instance in instances]


def _code_file(spec: str) -> PolicyFile | None:
    file, _, attribute = spec.rpartition(":")
    if spec.lower().rstrip(":").endswith(".py"):
        raise ValueError(
            f"{spec} is not valid TOML; to run it as code, name the problem in it, as {spec.rstrip(':')}:OBJECT"
        )
    return PolicyFile.read(Path(file), attribute) if file.lower().endswith(".py") else None


def _problems_of(file: PolicyFile) -> dict[str, Problem]:
    """Returns the file's problems by name. Its object is a problem, a list or dict of them, or a function that gives
    those."""
    found = file.load()
    if callable(found) and not isinstance(found, type):
        try:
            found = found()
        except Exception as error:
            raise ValueError(f"{file.attribute}() failed: {describe(error)}") from error
    if isinstance(found, Sequence) and not isinstance(found, str):
        found = {f"{file.attribute}-{number}": problem for number, problem in enumerate(found, 1)}
    problems = (
        {str(name): problem for name, problem in found.items()}
        if isinstance(found, Mapping)
        else {file.attribute: found}
    )
    if not problems or not all(isinstance(problem, Problem) for problem in problems.values()):
        raise ValueError(
            f"{file.files[0][0]}:{file.attribute} must be a Problem, such as Problem(MyDemand(), fixed_cost=…)"
        )
    return problems
