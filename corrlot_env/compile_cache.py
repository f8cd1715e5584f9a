"""numba's cache on disk, made safe: a damaged file is compiled again, and a full disk only costs time."""

import contextlib
import hashlib
import pickle
from collections.abc import Callable
from typing import Any

from numba.core import caching, serialize


class CheckedFiles(caching.IndexDataCacheFile):
    """Each entry is stored with a checksum, since loading damaged machine code would crash the process."""

    def load(self, key: Any) -> Any:
        try:
            checksum, content = super().load(key)
            return pickle.loads(content) if checksum == _checksum(key, content) else None
        except Exception:  # a missing or damaged entry can raise anything
            return None

    def save(self, key: Any, data: Any) -> None:
        content = serialize.dumps(data)
        super().save(key, (_checksum(key, content), content))

    def _load_index(self) -> Any:
        try:
            return super()._load_index()
        except Exception:  # the next `save` writes a new one
            return {}


class SafeCache(caching.FunctionCache):
    """Raises `RuntimeError` on creation if there is no folder that it may write to."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = CheckedFiles(self.cache_path, self._impl.filename_base, stamp)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(OSError):
            super().save_overload(signature, compiled)


def _checksum(key: Any, content: bytes) -> str:
    return hashlib.sha256(repr(key).encode() + content).hexdigest()
