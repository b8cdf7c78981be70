"""How kernels are compiled and cached.

Kernels allocate nothing and release the interpreter lock, so plain threads run them in parallel
and a forked process inherits no thread pool. Models reach them as arrays: one compilation serves
every model.
"""

import ast
import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

F = TypeVar("F", bound=Callable[..., Any])

# Without numba's runtime, passing a tuple of arrays costs no reference counting.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


class _Deferred(JITCodeLibrary):  # type: ignore[misc]
    """The code of a piece, left for the kernels that call it to optimise and translate.

    numba would do both for the piece, and again for each caller up the chain, which triples the
    time of a first run. If a later numba drops these names, it simply goes back to that.
    """

    def _optimize_final_module(self) -> None:
        if getattr(self, "_shared_module", False) is not None:
            super()._optimize_final_module()
            return
        self._shared_module = self._final_module.clone()
        copies = zip(self._final_module.functions, self._shared_module.functions, strict=True)
        for own, shared in copies:
            if not own.is_declaration:
                own.linkage, shared.linkage = "available_externally", "linkonce_odr"
                if b"alwaysinline" not in b" ".join(shared.attributes) and "microsim" in own.name:
                    shared.add_function_attribute("noinline")


class _PieceCompiler(Compiler):  # type: ignore[misc]
    def __init__(self, typing: Any, target: Any, _: Any, *others: Any) -> None:
        super().__init__(typing, target, _Deferred(target.codegen(), "piece"), *others)


def _piece(function: F, **options: Any) -> F:
    options |= {"no_cpython_wrapper": True, "pipeline_class": _PieceCompiler, **_OPTIONS}
    return cast(F, numba.njit(**options)(function))


def inlined(function: F) -> F:
    """A small piece of a kernel, merged into its callers."""
    return _piece(function, forceinline=True)


def helper(function: F) -> F:
    """A larger piece of a kernel, or one that is seldom reached."""
    return _piece(function)


def reducing(function: F) -> F:
    """A helper whose sums may be reordered, so that its loops use vector instructions."""
    return _piece(function, fastmath={"reassoc"})


def kernel(function: F) -> F:
    """An entry point, cached on disk wherever that is possible.

    numba only notices edits to the file that holds the function. The name under which it is
    cached therefore carries a digest of the compiled modules that it draws on, and their imports.
    """
    function.__qualname__ += f"_{_sources_digest(function.__module__)}"
    try:
        return cast(F, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # No writable folder for the cache.
        return cast(F, numba.njit(**_OPTIONS)(function))


@cache
def _sources_digest(module: str) -> str:
    sources: dict[str, bytes] = {}
    pending = [module]
    while pending:
        name = pending.pop()
        path = Path(__file__).parents[2].joinpath(*name.split(".")).with_suffix(".py")
        if name not in sources and path.is_file():
            sources[name] = path.read_bytes()
            if __name__.encode() in sources[name]:
                pending += _imports(sources[name])
    return hashlib.sha256(b"".join(sources[name] for name in sorted(sources))).hexdigest()[:12]


def _imports(source: bytes) -> list[str]:
    """Every module that a `from … import …` may name."""
    lines = [node for node in ast.parse(source).body if isinstance(node, ast.ImportFrom)]
    inner = [f"{line.module}.{alias.name}" for line in lines for alias in line.names]
    return [*(str(line.module) for line in lines), *inner]
