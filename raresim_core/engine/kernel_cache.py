"""Compiled kernels on disk."""

import inspect
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from pickle import UnpicklingError
from types import FunctionType

from numba.core.base import BaseContext
from numba.core.caching import FunctionCache
from numba.core.compiler import CompileResult

from ..sources import digest_with_imports


class KernelCache(FunctionCache):
    """numba's own cache has no option for either of two things that are needed here.

    It watches only a kernel's own file, though the routines and constants of other files are
    compiled in. So the digest of all that the file imports goes into the names of the cached files.
    And it raises if the disk is full, where compiling again at the next start will do.
    """

    def __init__(self, function: Callable[..., object]) -> None:
        source = Path(inspect.getfile(function))
        self.digest = digest_with_imports(source)
        self.versions = f"{source.stem}.{function.__name__}[.-]*.nb[ic]"
        namesake = FunctionType(
            function.__code__, function.__globals__, closure=function.__closure__
        )
        namesake.__qualname__ = f"{function.__name__}.{self.digest}"
        super().__init__(namesake)

    def load_overload(
        self, sig: tuple[object, ...], target_context: BaseContext
    ) -> CompileResult | None:
        try:
            found = super().load_overload(sig, target_context)
        except (OSError, EOFError, UnpicklingError):
            self._remove(lambda name: self.digest in name)
            return None
        # Two processes that save at once can leave the index pointing at the code for other types.
        return found if found is not None and tuple(found.signature.args) == tuple(sig) else None

    def save_overload(self, sig: tuple[object, ...], data: CompileResult) -> None:
        self._remove(lambda name: self.digest not in name)
        with suppress(OSError, EOFError, UnpicklingError):
            super().save_overload(sig, data)

    def _remove(self, is_stale: Callable[[str], bool]) -> None:
        with suppress(OSError):
            for file in Path(self.cache_path).glob(self.versions):
                if is_stale(file.name):
                    file.unlink()
