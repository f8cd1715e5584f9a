"""A study folder: `study.json` says what it is a study of, and `results/` has a file for each result."""

import contextlib
import hashlib
import itertools
import json
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import filelock

from corrlot_env.catalogue.designs import Instance
from corrlot_env.files import check_folder, write_file

from ..comparing.methods import MAX_RUNS
from ..comparing.run import Keep
from ..registry.names import fingerprint
from ..settings import Settings
from .versions import versions

FORMAT = 1
OUTPUTS = ("study.json", "results", "results.csv", "runs.csv", "report.html", "tables", "figures")
_PUBLISHED = "results.csv", "runs.csv", "report.html", "tables/*.tex", "figures/*.svg", "figures/*.pdf"
_BESIDE = {"costs": ".npy", "orders": ".npz"}  # files beside a result's own
_EARLY_VERSIONS = "0.1.0", "0.2.0"
_OPAQUE = "may have changed, since its class holds something that cannot be inspected"
_PARTS = {"format": int, "settings": dict, "versions": list, "policies": dict, "instances": dict}


@contextlib.contextmanager
def claim(folder: Path, overwrite: bool) -> Iterator[None]:
    """Keeps other studies out of `folder`. The system frees the lock however the process ends."""
    if folder.is_file():
        raise ValueError(f"{folder} is a file; a study needs a folder")
    taken = [name for name in OUTPUTS if (folder / name).exists()]
    if taken and "study.json" not in taken and not overwrite:
        raise ValueError(f"{folder} is not a study folder but holds {', '.join(taken)}; choose another folder")
    refuse_links(folder)
    check_folder(folder, folder)
    folder.mkdir(parents=True, exist_ok=True)
    try:
        lock = filelock.FileLock(folder / ".lock").acquire(blocking=False)
    except filelock.Timeout:
        raise ValueError(f"another study is running in {folder}; wait for it, or choose another folder") from None
    except OSError as error:
        raise OSError(f"{folder} cannot be locked ({error.strerror}); choose a folder on a local disk") from None
    with lock:
        yield


def refuse_links(folder: Path) -> None:
    """Raises if the folder holds a link, which could lead a write or a check to a file outside it."""
    own = [folder / name for name in (*OUTPUTS, ".lock")]
    for path in itertools.chain(own, *(place.iterdir() for place in own if place.is_dir())):
        if path.is_symlink():
            raise ValueError(f"{path} is a link, which a study never follows; remove it, or choose another folder")


def _outputs_in(folder: Path) -> list[str]:
    found = (path for pattern in _PUBLISHED for path in folder.glob(pattern))
    return sorted(path.relative_to(folder).as_posix() for path in found)


def _is_of_runs(folder: Path) -> bool:
    return b"instance,policy,run," in (folder / "runs.csv").read_bytes()[:32]


def differs(folder: Path, changes: list[str]) -> ValueError:
    listed = "; ".join(changes[:5]) + (f"; and {len(changes) - 5} more" if len(changes) > 5 else "")
    return ValueError(
        f"{folder} holds a different study: {listed}. Choose another folder, or pass --overwrite "
        "(overwrite=True in Python) to compute again what differs"
    )


def read_manifest(folder: Path) -> dict[str, Any]:
    try:
        manifest = json.loads((folder / "study.json").read_text("utf-8-sig"))
        newer = manifest["format"] > FORMAT
        if not newer and any(type(manifest[key]) is not kind for key, kind in _PARTS.items()):
            raise TypeError
    except (ValueError, KeyError, TypeError):
        raise ValueError(
            f"{folder / 'study.json'} is not a study's record, or is damaged or cut short; choose another folder"
        ) from None
    if newer:
        raise ValueError(
            f"{folder} has format {manifest['format']}, newer than this release's {FORMAT}; upgrade corrlot"
        )
    return dict(manifest)


class Store:
    """A study's folder. A result's file is named by a digest of all that it depends on, so a stale one is never found.

    The folder keeps the policies of earlier runs, and reports them beside the present ones.
    """

    def __init__(self, folder: Path, manifest: dict[str, Any]) -> None:
        self.folder = folder
        self.manifest = manifest

    @classmethod
    def for_study(
        cls, folder: Path, settings: Settings, instances: list[Instance], sources: dict[str, Any], overwrite: bool
    ) -> "Store":
        """Returns a store that goes on from what the folder holds. Nothing is written until it is saved."""
        manifest = {
            "format": FORMAT,
            "settings": settings.to_dict(),
            "versions": [versions()],
            "policies": {name: fingerprint(source) for name, source in sources.items()},
            "instances": {item.name: "" if item.error else item.digest() for item in instances},
            "written": [],
        }
        store = cls(folder, manifest)
        if (folder / "study.json").exists():
            old = read_manifest(folder)
            store._recognise(old, instances, sources)
            store._continue(old, [item.name for item in instances if item.is_opaque], overwrite)
        elif overwrite:  # the user has let it into a folder that holds such files
            manifest["written"] = _outputs_in(folder)
        return store

    def save(self) -> None:
        write_file(self.folder / "study.json", json.dumps(self.manifest, indent=1), overwrite=True)

    def publish(self, name: str, content: str | bytes | None) -> None:
        """Replaces one of the study's outputs, or with no content removes it. A user's own file is left alone.

        Windows refuses while a spreadsheet or a viewer holds the file. The others must still be written.
        """
        path = self.folder / name
        written = self.manifest["written"]
        if name not in written:
            if content is None:
                return
            if path.exists():
                raise FileExistsError(f"{path} was not written by this study; move it, and the same command resumes")
            written.append(name)
            self.save()
        try:
            if content is None:
                path.unlink(missing_ok=True)
                written.remove(name)
                self.save()
            else:
                write_file(path, content, overwrite=True)
        except PermissionError:
            spare = Path(name).with_stem(f"{path.stem}.new")
            if content is not None and ".new." not in name:
                self.publish(spare.as_posix(), content)
            instead = "" if content is None else f"; the new one is {spare.name}"
            warnings.warn(f"{path} is open in another program, and is out of date{instead}", stacklevel=2)

    def _recognise(self, old: dict[str, Any], instances: list[Instance], sources: dict[str, Any]) -> None:
        """Gives users' objects the digests under which a release before 0.3 stored them.

        The folder notes which present digest each stands for, so that from then on only that is trusted.
        """
        from .earlier_digests import earlier_instance_digest, earlier_policy_digest

        known = old.get("earlier digests", {})
        is_early = any(made["corrlot"] in _EARLY_VERSIONS for made in old["versions"])
        objects: dict[str, Any] = {"policies": sources, "instances": {item.name: item for item in instances}}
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
        new |= {key: old[key] for key in ("baseline", "problems", "libraries", "written") if key in old}
        if "written" not in old:  # releases before 0.4 kept no list, and wrote runs.csv only for training runs
            new["written"] = [
                name for name in _outputs_in(self.folder) if name != "runs.csv" or _is_of_runs(self.folder)
            ]

    def path(self, instance: str, policy: str | None) -> Path:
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
        """Returns a policy's result, or with `None` the instance's reference cost. A damaged file counts as missing."""
        try:
            record = json.loads(self.path(instance, policy).read_text("utf-8"))
            return dict(record) if "estimate" in record or "error" in record else None
        except (FileNotFoundError, ValueError, TypeError):
            return None

    def journal(self, instance: str, policy: str | None) -> Path:
        """Returns how the names of a result's journals begin. Each run has one until the result is complete."""
        return self.path(instance, policy).with_suffix(".unfinished")

    def forget_journal(self, instance: str, policy: str | None) -> None:
        for run in range(MAX_RUNS if policy else 0):
            journal_of_run(self.journal(instance, policy), run).unlink(missing_ok=True)

    def kept(self, instance: str, policy: str | None) -> Keep:
        """Returns what a stored result has of each episode."""
        record = self.read(instance, policy) or {}
        path = self.path(instance, policy)
        return Keep(*(key in record and path.with_suffix(suffix).is_file() for key, suffix in _BESIDE.items()))

    def is_complete(self, instance: str, policy: str | None, keep: Keep) -> bool:
        if "estimate" not in (self.read(instance, policy) or {}):
            return False
        return policy is None or all(has or not wanted for has, wanted in zip(self.kept(instance, policy), keep))

    def write(self, instance: str, policy: str | None, record: dict[str, Any]) -> None:
        """Stores a record. Its `costs` and `orders` are the contents of files, whose names then take their place."""
        path = self.path(instance, policy)
        for key, suffix in _BESIDE.items():  # first, so that no record names a file that is not there
            if key in record:
                write_file(path.with_suffix(suffix), record[key], overwrite=True)
                record = record | {key: path.with_suffix(suffix).relative_to(self.folder).as_posix()}
        write_file(path, json.dumps({"instance": instance, "policy": policy, **record}), overwrite=True)
        if "estimate" in record:
            self.forget_journal(instance, policy)

    def add(self, instance: str, policy: str | None, entries: dict[str, Any]) -> None:
        """Adds entries to a stored record."""
        record = self.read(instance, policy) or {}
        write_file(self.path(instance, policy), json.dumps(record | entries), overwrite=True)


def journal_of_run(stem: Path, run: int) -> Path:
    return stem.with_name(f"{stem.name}-{run}")
