"""A study folder: `study.json` says what it is a study of, and `results/` has a file for each result."""

import contextlib
import hashlib
import io
import json
import platform
import warnings
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path
from typing import Any

import filelock
import numpy as np

from corrlot_env import __version__
from corrlot_env.catalogue.designs import Instance
from corrlot_env.files.atomic import check_folder, write_file

from ..registry.names import fingerprint
from ..scoring.settings import Settings

FORMAT = 1
OUTPUTS = ("study.json", "results", "results.csv", "runs.csv", "report.html", "tables", "figures")
_EARLY_VERSIONS = "0.1.0", "0.2.0"
_OPAQUE = "may have changed, since its class holds something that cannot be looked into"
_LIBRARIES = ("gymnasium", "numpy", "scipy", "numba", "pulp", "highspy")


def versions() -> dict[str, str]:
    found = {"python": platform.python_version(), "corrlot": __version__}
    for name in _LIBRARIES:
        try:
            found[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            found[name] = "not installed"
    return found


@contextlib.contextmanager
def claim(folder: Path, overwrite: bool) -> Iterator[None]:
    """Keeps other studies out of `folder`. The system frees the lock however the process ends."""
    if folder.is_file():
        raise ValueError(f"{folder} is a file; a study needs a folder")
    taken = [name for name in OUTPUTS if (folder / name).exists()]
    if taken and "study.json" not in taken and not overwrite:
        raise ValueError(f"{folder} is not a study folder but holds {', '.join(taken)}; choose another folder")
    check_folder(folder, folder)
    folder.mkdir(parents=True, exist_ok=True)
    try:
        lock = filelock.FileLock(folder / ".lock").acquire(blocking=False)
    except filelock.Timeout:
        raise ValueError(f"another study is running in {folder}; wait for it, or choose another folder") from None
    with lock:
        yield


def publish(path: Path, content: str | bytes | None) -> None:
    """Replaces one of a study's outputs, or with no content removes it.

    Windows refuses while a spreadsheet or a viewer holds the file. The others must still be written.
    """
    spare = path.with_stem(f"{path.stem}.new")
    try:
        if content is None:
            path.unlink(missing_ok=True)
        else:
            write_file(path, content, overwrite=True)
    except PermissionError:
        if content is not None:
            write_file(spare, content, overwrite=True)
        instead = "" if content is None else f"; the new one is {spare.name}"
        warnings.warn(f"{path} is open in another program, and is out of date{instead}", stacklevel=2)


def differs(folder: Path, changes: list[str]) -> ValueError:
    listed = "; ".join(changes[:5]) + (f"; and {len(changes) - 5} more" if len(changes) > 5 else "")
    return ValueError(
        f"{folder} holds a different study: {listed}. Choose another folder, or pass --overwrite "
        "(overwrite=True in Python) to compute again what differs"
    )


class Store:
    """A result's file is named by a digest of all that it depends on, so a stale one is never found.

    The folder keeps the policies of earlier runs, and reports them beside the present ones.
    """

    def __init__(
        self, folder: Path, settings: Settings, instances: list[Instance], recipes: dict[str, Any], overwrite: bool
    ) -> None:
        self.folder = folder
        self.manifest: dict[str, Any] = {
            "format": FORMAT,
            "settings": settings.to_dict(),
            "versions": [versions()],
            "policies": {name: fingerprint(recipe) for name, recipe in recipes.items()},
            "instances": {item.name: "" if item.error else item.digest() for item in instances},
        }
        if (folder / "study.json").exists():
            old = self._read_manifest()
            self._recognise(old, instances, recipes)
            opaque = [item.name for item in instances if item.is_opaque]
            self._continue(old, opaque, overwrite)
        write_file(folder / "study.json", json.dumps(self.manifest, indent=1), overwrite=True)

    def _read_manifest(self) -> dict[str, Any]:
        try:
            old = json.loads((self.folder / "study.json").read_text("utf-8-sig"))
            newer = old["format"] > FORMAT
            if not newer and any(type(old[key]) is not type(value) for key, value in self.manifest.items()):
                raise TypeError
        except (ValueError, KeyError, TypeError):
            raise ValueError(f"{self.folder / 'study.json'} is not a study's record; choose another folder") from None
        if newer:
            raise ValueError(
                f"{self.folder} has format {old['format']}, newer than this release's {FORMAT}; upgrade corrlot"
            )
        return dict(old)

    def _recognise(self, old: dict[str, Any], instances: list[Instance], recipes: dict[str, Any]) -> None:
        """Users' objects that a release before 0.3 stored keep the digests that it gave them.

        The folder notes which present digest each stands for, so that from then on only that is trusted.
        """
        from .earlier_digests import earlier_instance_digest, earlier_policy_digest

        known = old.get("earlier digests", {})
        is_early = any(made["corrlot"] in _EARLY_VERSIONS for made in old["versions"])
        objects: dict[str, Any] = {"policies": recipes, "instances": {item.name: item for item in instances}}
        for part, earlier in ("policies", earlier_policy_digest), ("instances", earlier_instance_digest):
            for name, now in self.manifest[part].items():
                stored = old[part].get(name)
                unmet = is_early and now and stored not in (None, "", now, *known.values())
                if unmet and earlier(objects[part][name]) == stored:
                    known[now] = stored
                self.manifest[part][name] = known.get(now, now)
        if known:
            self.manifest["earlier digests"] = known

    def _continue(self, old: dict[str, Any], opaque: list[str], overwrite: bool) -> None:
        new = self.manifest
        changes = [
            f"{key} was {old['settings'].get(key, 'not set')} and is now {new['settings'].get(key, 'not set')}"
            for key in old["settings"] | new["settings"]
            if old["settings"].get(key) != new["settings"].get(key)
        ]
        changes += [f"policy {k!r} has changed" for k, v in old["policies"].items() if new["policies"].get(k, v) != v]
        for name, digest in old["instances"].items():
            if digest and new["instances"].get(name) not in (digest, ""):
                change = "has changed" if name in new["instances"] else "is gone"
                changes.append(f"problem {name!r} {_OPAQUE if name in opaque else change}")
        if changes and not overwrite:
            raise differs(self.folder, changes)
        new["policies"] = old["policies"] | new["policies"]
        new["versions"] = old["versions"] + [now for now in new["versions"] if now not in old["versions"]]

    def _path(self, instance: str, policy: str | None) -> Path:
        manifest = self.manifest
        key = (
            instance,
            manifest["instances"][instance],
            policy,
            manifest["policies"].get(policy),
            manifest["settings"],
        )
        digest = hashlib.sha256(json.dumps(key, sort_keys=True).encode()).hexdigest()
        return self.folder / "results" / f"{digest[:32]}.json"

    def read(self, instance: str, policy: str | None) -> dict[str, Any] | None:
        """A policy's result, or with `None` the instance's reference cost. A damaged file counts as none."""
        try:
            record = json.loads(self._path(instance, policy).read_text("utf-8"))
            return dict(record) if "estimate" in record or "error" in record else None
        except (FileNotFoundError, ValueError, TypeError):
            return None

    def is_complete(self, instance: str, policy: str | None, keep_costs: bool) -> bool:
        record = self.read(instance, policy) or {}
        has_costs = "costs" in record and (self.folder / record["costs"]).is_file()
        return "estimate" in record and (has_costs or not keep_costs or policy is None)

    def write(self, instance: str, policy: str | None, record: dict[str, Any]) -> None:
        if "costs" in record:  # first, so that no record names a file that is not there
            path = self._path(instance, policy).with_suffix(".npy")
            buffer = io.BytesIO()
            np.save(buffer, record["costs"])
            write_file(path, buffer.getvalue(), overwrite=True)
            record = record | {"costs": path.relative_to(self.folder).as_posix()}
        content = json.dumps({"instance": instance, "policy": policy, **record})
        write_file(self._path(instance, policy), content, overwrite=True)
