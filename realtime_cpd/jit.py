"""The one policy for numba kernels.

Compiling delays a user's first start. So a kernel is for work that NumPy would need many calls for on every
hop, and keeps to plain loops: one assignment of an array to a slice takes seconds to compile, and an
outer loop of a constant length is unrolled, and each copy optimised. It fills arrays that it is given,
scratch too, unless it needs `np.dot`: making one slows the compiler, and returning one slows every call.
An inner loop that stores to two rows of one array does not vectorise if the rows move with the outer loop.
"""

import ast
import inspect
import sys
import zlib
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., object])

_OPTIONS: dict[str, Any] = {
    # Sums may be reordered so that loops vectorise, but NaN and infinity keep their meaning.
    "fastmath": {"reassoc", "contract", "nsz"},
    # Each caller gets its own copy of a callee, with sums reordered anew. Left as calls, all would go to the
    # copy that was loaded first, and that is another one when compiling than when reading the cache.
    "forceinline": True,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}
_ALLOCATING = frozenset(("empty", "zeros", "ones", "copy", "dot"))
_modules_with_kernels: set[str] = set()
_kernels: list[tuple[Any, tuple[Any, ...]]] = []


def kernel(signature: str, *, is_optional: bool = False) -> Callable[[Function], Function]:
    """Compile on first use, release the GIL, and cache on disk where a folder is writable.

    `signature` has the arguments' types in numba's short names, so that the kernel can be compiled
    beforehand: "f4[2], (f8, i8)" is a C-ordered float32 matrix, and a tuple of a float and an int.
    `compile_all` leaves out one that `is_optional`, since most users never need it.
    """

    def decorate(function: Function) -> Function:
        _modules_with_kernels.add(function.__module__)
        # numba names the cache file after the function, and itself notices changes in one source file only.
        function.__qualname__ += f"_{_fingerprint(function.__module__):08x}"
        # Counting references to arrays takes time to compile, and is needed only where some are made.
        allocates = not _ALLOCATING.isdisjoint(function.__code__.co_names)
        options = _OPTIONS | {"nogil": True, "_nrt": allocates}
        njit: Any = numba.njit
        try:
            compiled = njit(cache=True, **options)(function)
        except RuntimeError:
            compiled = njit(**options)(function)
        types = tuple(_numba_type(ast.parse(f"({signature},)", mode="eval").body))
        if not is_optional:
            # Those come first, so that only one of two processes compiles numba's own `dot` and `empty`.
            _kernels.insert(0 if allocates else len(_kernels), (compiled, types))
        return cast(Function, compiled)

    return decorate


def inlined(function: Function) -> Function:
    """A part of kernels that allocates nothing. It compiles faster, and called from Python it is Python."""
    _modules_with_kernels.add(function.__module__)
    return register_jitable(_nrt=False, **_OPTIONS)(function)


def compile_all(backwards: bool = False, when_compiling: Callable[[], object] = lambda: None) -> None:
    """Load every kernel imported so far from the cache, or compile it. Says when the first is not there.

    A second process that goes `backwards` halves the wait: each finds the other's kernels in the cache.
    """
    with event.install_listener("numba:compile", _OnFirstStart(when_compiling)):
        for compiled, types in _kernels[:: -1 if backwards else 1]:
            compiled.compile(types)


class _OnFirstStart(event.Listener):
    def __init__(self, callback: Callable[[], object]) -> None:
        self._callbacks = [callback]

    def on_start(self, _: object) -> None:
        if self._callbacks:
            self._callbacks.pop()()

    def on_end(self, _: object) -> None:
        pass


def _numba_type(node: Any) -> Any:
    if isinstance(node, ast.Tuple):
        return numba.types.BaseTuple.from_types([_numba_type(part) for part in node.elts])
    if isinstance(node, ast.Subscript):
        return numba.types.Array(_numba_type(node.value), ast.literal_eval(node.slice), "C")
    return getattr(numba.types, node.id)


@cache
def _fingerprint(module: str) -> int:
    """Of this policy, a module, and what its kernels may import by name: numbers and other kernels."""
    parts = [inspect.getsource(sys.modules[name]) for name in (__name__, module)]
    for name, value in vars(sys.modules[module]).items():
        if name.isupper() and isinstance(value, int | float):
            parts.append(f"{name}={value}")
        elif (home := getattr(value, "__module__", module)) != module and home in _modules_with_kernels:
            parts.append(str(_fingerprint(home)))
    return zlib.crc32("\n".join(parts).encode())
