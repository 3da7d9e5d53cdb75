"""Keep Numba's machine code on disk, so that no state of the files can harm a run.

Numba's own cache numbers a function's files, and lists them in an index. Two processes that save at
once can take the same number, and the index then leads to code for another processor or for other
arguments. A file that is damaged, or cannot be written, raises an error.

This cache has no index. A file's name tells what its code is for, and its first bytes are a
checksum. If a file is missing or fails that check, the kernel is compiled and saved again.
"""

from __future__ import annotations

import hashlib
import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from pathlib import Path

import llvmlite
import numba
from numba.core import serialize
from numba.core.base import BaseContext
from numba.core.caching import CompileResultCacheImpl, NullCache
from numba.core.codegen import CPUCodegen
from numba.core.compiler import CompileResult

from wg_dolfinx.storage import replace_file

# So many hexadecimal digits of a hash tell the files of one kernel apart.
_DIGITS_IN_A_NAME = 20
_CHECKSUM_BYTES = hashlib.sha256().digest_size


class KernelCache(NullCache):
    """The files of one kernel. Numba calls the methods, for each *overload*: a set of types.

    Args:
        function: The kernel's Python function.
        source_digest: A hash of all the source that goes into its code.
    """

    def __init__(self, function: Callable, source_digest: str) -> None:
        self._function = function
        self._source_digest = source_digest

    def load_overload(self, signature: object, context: BaseContext) -> CompileResult | None:
        """The code for these types of arguments, or None if it has to be compiled."""
        if self._packer is None:
            return None
        path = self._path(self._packer, signature, context.codegen())
        try:
            content = path.read_bytes()
        except OSError:
            return None

        checksum = content[:_CHECKSUM_BYTES]
        payload = content[_CHECKSUM_BYTES:]
        if checksum != self._checksum(path, payload):
            return None

        context.refresh()  # Numba must know all types before it unpacks any code.
        saved_signature, code = pickle.loads(payload)
        if saved_signature != signature:  # Two types may print alike, and so share a file.
            return None
        return self._packer.rebuild(context, code)

    def save_overload(self, signature: object, result: CompileResult) -> None:
        """Keep the code for these types of arguments, if the disk allows."""
        if self._packer is None or not self._packer.check_cachable(result):
            return
        path = self._path(self._packer, signature, result.codegen)
        payload = serialize.dumps((signature, self._packer.reduce(result)))
        with suppress(OSError):
            replace_file(path, self._checksum(path, payload) + payload)

    @cached_property
    def _packer(self) -> CompileResultCacheImpl | None:
        """Numba's own means to pack code, and to choose a folder. None if there is no cache."""
        if self._function.__closure__:  # Its code has values that the source does not show.
            return None
        try:
            return CompileResultCacheImpl(self._function)
        except RuntimeError:  # No folder can be written.
            return None

    @staticmethod
    def _path(packer: CompileResultCacheImpl, signature: object, codegen: CPUCodegen) -> Path:
        processor = codegen.magic_tuple()  # its architecture, model and instruction sets
        purpose = f"{signature} {processor} {numba.__version__} {llvmlite.__version__}"
        digest = hashlib.sha256(purpose.encode()).hexdigest()[:_DIGITS_IN_A_NAME]
        return Path(packer.locator.get_cache_path(), f"{packer.filename_base}.{digest}.nbc")

    def _checksum(self, path: Path, payload: bytes) -> bytes:
        """It also covers the file's name and the source, so other code or older code fails it."""
        return hashlib.sha256(f"{path.name} {self._source_digest}".encode() + payload).digest()
