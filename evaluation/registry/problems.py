"""Problems in users' Python files, for the command line and for studies."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from corrlot_env import Problem, load_problem
from corrlot_env.catalogue.designs import Instance, Suite, read_suite

from .files import PolicyFile, describe


@dataclass(frozen=True)
class _InFile:
    """Builds one of a file's problems again, on any machine."""

    file: PolicyFile
    name: str

    def __call__(self) -> Problem:
        return _problems_of(self.file)[self.name]


def read_problem(spec: str) -> Problem:
    """From a catalogue name, a problem file, or `FILE.py:OBJECT`."""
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
    """One problem, or those of a suite."""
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
    """The object is a problem, a list or a dict of them, or a function that gives one of those."""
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
