"""The versions of the software that a result was made with."""

import contextlib
import hashlib
import platform
import re
import sys
from functools import cache
from importlib import metadata

from corrlot_env import __version__

_OUR_LIBRARIES = ("gymnasium", "numpy", "scipy", "numba", "pulp", "highspy")


def versions() -> dict[str, str]:
    """Returns the versions of all the software that scoring rests on."""
    return {"python": platform.python_version(), "corrlot": __version__} | {n: _version(n) for n in _OUR_LIBRARIES}


@cache
def arithmetic() -> str:
    """Returns a digest of all that decides how numbers are rounded here."""
    import llvmlite.binding
    from threadpoolctl import threadpool_info

    kernels = sorted({str(pool["architecture"]) for pool in threadpool_info() if "architecture" in pool})
    return hashlib.sha256(repr((versions(), llvmlite.binding.get_host_cpu_name(), kernels)).encode()).hexdigest()[:16]


def is_before(version: str, other: str) -> bool:
    first, second = (tuple(map(int, re.findall(r"\d+", one)[:3])) for one in (version, other))
    return first < second


@cache
def random_numbers() -> str:
    """Returns a digest of NumPy's normals. Those in the tails depend on how the system's maths library rounds."""
    import numpy as np

    return hashlib.sha256(np.random.default_rng(0).standard_normal(2**20).tobytes()).hexdigest()[:16]


def made_with() -> dict[str, str]:
    """Returns what a stored result says of where it was computed."""
    return {"version": __version__, "arithmetic": arithmetic(), "random numbers": random_numbers()}


def imported_libraries() -> dict[str, str]:
    """Returns the versions of the libraries that this process has loaded, which include those of any policy it
    played."""
    packages = {name.partition(".")[0] for name in sys.modules.copy()}
    libraries = {library for package in packages for library in _providers().get(package, ()) if library}
    return {library: _version(library) for library in sorted(libraries)}


@cache
def _providers() -> dict[str, list[str]]:
    return dict(metadata.packages_distributions())


@cache
def _version(library: str) -> str:
    with contextlib.suppress(metadata.PackageNotFoundError):
        return metadata.version(library)
    return "not installed"
