"""Compiling with numba, wherever the package is installed."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from llvmlite import ir
from numba import extending, njit


def _remove_outdated_index(function: Callable[..., Any], cache: Path) -> None:
    """numba unpickles a function's index before it checks the date, and fails if an upgrade took a class away."""
    source = Path(function.__code__.co_filename)
    for index in cache.glob(f"{source.stem}.{function.__name__}-*.nbi"):
        with suppress(OSError):  # another process may have removed it
            if index.stat().st_mtime < source.stat().st_mtime:
                index.unlink()


def cached_if_possible(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """numba keeps compiled code in NUMBA_CACHE_DIR, beside the source, or in the home folder.

    If it can write to none of them, each process compiles afresh. The shared temporary folder is no
    substitute, since numba runs what it finds in its cache and another user could put code there.
    """

    def compile_function(function: Callable[..., Any]) -> Any:
        try:
            cached: Any = njit(cache=True, **options)(function)
        except RuntimeError:
            return njit(**options)(function)
        if cached is not function:  # with NUMBA_DISABLE_JIT, numba gives the function back
            _remove_outdated_index(function, Path(cached.stats.cache_path))
        return cached

    return compile_function


compiled = cached_if_possible(nogil=True)
intrinsic: Any = extending.intrinsic


@intrinsic
def lowest_bit(typing: Any, bits: Any) -> Any:
    """The place of an integer's lowest bit that is set, or its number of bits if none is."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], ir.IntType(1)(0))

    return bits(bits), generate
