"""Keep compiled code on disk. Whatever goes wrong here costs a compilation, and nothing more."""

import hashlib
import pickle
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any
from uuid import uuid4

import numba
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

_CHECKSUM_BYTES = hashlib.sha256().digest_size


class KernelCache(FunctionCache):
    """Numba chooses the folder. Its index is not used: that misses edits to a callee's file,
    and processes that compile different types race for it."""

    def __init__(self, function: Any, allocates: bool) -> None:
        super().__init__(function)
        self._allocates = allocates
        self._cache_file = _Files(Path(self.cache_path), self._impl.filename_base)

    def _index_key(self, signature: Any, codegen: Any) -> str:
        """The types, the processor that is compiled for, and the sources."""
        return repr((signature, codegen.magic_tuple(), numba.__version__, _sources()))

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Numba would first import all that it can compile. Only code that allocates needs that."""
        if self._allocates:
            return super().load_overload(signature, context)
        with suppress(OSError):
            return self._load_overload(signature, context)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError):
            super().save_overload(signature, compiled)


class _Files:
    """One file for each key, which starts with its own checksum."""

    def __init__(self, folder: Path, stem: str) -> None:
        self.folder, self.stem = folder, stem

    def _path(self, key: str) -> Path:
        return self.folder / f"{self.stem}.{hashlib.sha256(key.encode()).hexdigest()[:16]}.nbc"

    def load(self, key: str) -> Any:
        try:
            stored = self._path(key).read_bytes()
        except OSError:
            return None
        checksum, body = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
        return pickle.loads(body) if hashlib.sha256(body).digest() == checksum else None

    def save(self, key: str, data: Any) -> None:
        body, temporary = dumps(data), self.folder / f"{uuid4().hex}.partial"
        try:
            temporary.write_bytes(hashlib.sha256(body).digest() + body)
            temporary.replace(self._path(key))
        finally:
            temporary.unlink(missing_ok=True)


@cache
def _sources() -> str:
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()
