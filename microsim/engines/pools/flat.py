"""Values as JSON and the bytes of their arrays: to store results, and to tell inputs apart.

Unlike a pickle, this form names nothing to call. Reading it makes numbers, text, arrays, tables
and containers, and fills in the attributes of microsim's own classes without running their code.
"""

import copyreg
import hashlib
import json
import sys
from collections.abc import Iterator
from functools import cache, cached_property
from types import CodeType, FunctionType, MappingProxyType, ModuleType
from typing import Any

import numpy as np
import pandas as pd
from numpy.lib.format import descr_to_dtype, dtype_to_descr

from microsim.engines.pools.release import LIBRARIES

CONTAINERS: dict[str, Any] = {kind.__name__: kind for kind in (list, tuple, set, frozenset)}
VERSIONED = {"microsim", "pydantic", *LIBRARIES, *sys.stdlib_module_names}
"""Packages whose functions are known by their name and the `release`."""


class NotFlat(Exception):
    """The value holds something that has no flat form."""


def to_bytes(value: object) -> bytes:
    flat = _Flattener()
    return b"".join([json.dumps(flat(value)).encode(), b"\n", *flat.buffers])


def from_bytes(content: bytes) -> Any:
    tree, _, buffers = content.partition(b"\n")
    return _Builder(buffers)(json.loads(tree))


def fingerprint(value: object) -> bytes:
    """Equal for equal values in any process, whatever their objects have cached."""
    flat = _Describer()
    digest = hashlib.sha256(json.dumps(flat(value)).encode())
    for buffer in flat.buffers:
        digest.update(buffer)
    return digest.digest()


class _Flattener:
    """A value becomes itself if JSON has it, and otherwise a list that opens with its kind."""

    def __init__(self) -> None:
        self.buffers: list[bytes] = []
        self.size = 0

    def __call__(self, value: Any) -> Any:
        kind = type(value)
        if value is None or kind in (bool, int, float, str):
            return value
        if kind is np.ndarray:
            return self._array(value)
        if kind in (list, tuple):
            return [kind.__name__, *map(self, value)]
        if kind in (set, frozenset):
            return [kind.__name__, *map(self, sorted(value, key=fingerprint))]
        if kind is dict:
            return ["dict", *map(self, value.items())]
        if isinstance(value, np.generic):
            return ["scalar", self(np.asarray(value))]
        if value is pd.NA:
            return ["missing"]
        if isinstance(value, pd.DataFrame | pd.Series | pd.Index):
            return self._labelled(value)
        if isinstance(value, tuple) and _is_ours(kind):
            return ["named", kind.__module__, kind.__qualname__, *map(self, value)]
        if _is_ours(kind) and _is_plain(kind):
            return ["object", kind.__module__, kind.__qualname__, self(_attributes(value))]
        return self._other(value)

    def _other(self, value: Any) -> Any:
        raise NotFlat(type(value).__name__)

    def _array(self, array: Any) -> Any:
        if array.dtype == object:
            return ["objects", array.shape, *map(self, array.ravel())]
        if array.dtype.hasobject:
            raise NotFlat(str(array.dtype))
        self.buffers.append(array.tobytes())
        start, self.size = self.size, self.size + array.nbytes
        return ["array", _descr(array.dtype), array.shape, start, self.size]

    def _labelled(self, value: Any) -> Any:
        if isinstance(value, pd.DataFrame):
            columns = [self._column(column) for _, column in value.items()]
            return ["frame", self(value.index), self(value.columns), self(value.attrs), *columns]
        if isinstance(value, pd.Series):
            return ["series", self(value.index), self(value.name), self._column(value)]
        if isinstance(value, pd.RangeIndex):
            return ["range", value.start, value.stop, value.step, self(value.name)]
        levels = [self._column(value.get_level_values(k)) for k in range(value.nlevels)]
        return ["index", isinstance(value, pd.MultiIndex), self(list(value.names)), *levels]

    def _column(self, column: Any) -> Any:
        dtype = column.dtype
        if isinstance(dtype, pd.CategoricalDtype):
            return ["categories", self(column.array.codes), self(dtype.categories), dtype.ordered]
        values = column.to_numpy(None if isinstance(dtype, np.dtype) else object)
        return ["column", str(dtype), self(values)]


class _Describer(_Flattener):
    """Also takes what cannot be rebuilt, such as functions: enough to tell two of them apart."""

    def _other(self, value: Any) -> Any:
        if isinstance(value, bytes | complex | type(...)):
            return ["literal", repr(value)]
        if isinstance(value, MappingProxyType):
            return self(dict(value))
        if isinstance(value, CodeType):
            parts: tuple[Any, ...] = (value.co_code, value.co_consts, value.co_names)
            return ["code", value.co_qualname, self(parts)]
        if isinstance(value, FunctionType):
            cells = [cell.cell_contents for cell in value.__closure__ or ()]
            parts = (value.__code__, value.__defaults__, value.__kwdefaults__, cells)
            return ["function", _versioned(value.__globals__["__name__"]), self(parts)]
        if isinstance(value, type):
            return ["class", _versioned(value.__module__), value.__qualname__]
        if isinstance(value, ModuleType):
            return ["module", _versioned(value.__name__)]
        try:
            reduce = copyreg.dispatch_table.get(type(value))
            recipe = reduce(value) if reduce else value.__reduce_ex__(4)
        except TypeError:
            raise NotFlat(type(value).__name__) from None
        if isinstance(recipe, str):
            return ["global", _versioned(getattr(value, "__module__", None) or ""), recipe]
        return ["recipe", *(self(list(p) if isinstance(p, Iterator) else p) for p in recipe)]


class _Builder:
    def __init__(self, buffers: bytes) -> None:
        self.buffers = memoryview(buffers)

    def __call__(self, tree: Any) -> Any:
        match tree:
            case None | bool() | int() | float() | str():
                return tree
            case ["array", descr, shape, start, end]:  # frombuffer refuses Python objects.
                return np.frombuffer(self.buffers[start:end], _dtype(descr)).reshape(shape).copy()
            case ["objects", shape, *items]:
                return np.fromiter(map(self, items), object, len(items)).reshape(shape)
            case ["scalar", array]:
                return self(array)[()]
            case ["dict", *items]:
                return dict(map(self, items))
            case ["named", module, name, *items]:
                return tuple.__new__(_our_class(module, name), map(self, items))
            case ["object", module, name, attributes]:
                made: Any = object.__new__(_our_class(module, name))
                vars(made).update(self(attributes))
                return made
            case [kind, *items] if kind in CONTAINERS:
                return CONTAINERS[kind](map(self, items))
        return self._labelled(tree)

    def _labelled(self, tree: Any) -> Any:
        match tree:
            case ["missing"]:
                return pd.NA
            case ["column", dtype, values]:
                return pd.Series(self(values), dtype=dtype)
            case ["categories", codes, names, ordered]:
                return pd.Series(pd.Categorical.from_codes(self(codes), self(names), ordered))
            case ["range", start, stop, step, name]:
                return pd.RangeIndex(start, stop, step, name=self(name))
            case ["index", False, names, level]:
                name, values = self(names)[0], self(level)
                return pd.Index(values, dtype=values.dtype).set_names([name])
            case ["index", True, names, *levels]:
                return pd.MultiIndex.from_arrays(names=self(names), arrays=[*map(self, levels)])
            case ["series", *parts]:
                index, name, values = map(self, parts)
                return values.set_axis(index).rename(name)
            case ["frame", *parts]:
                index, names, attrs, *columns = map(self, parts)
                frame = pd.DataFrame(dict(enumerate(columns)), index=range(len(index)))
                frame.index, frame.columns, frame.attrs = index, names, attrs
                return frame
        raise NotFlat(str(tree)[:40])


@cache
def _descr(dtype: np.dtype[Any]) -> str:
    return json.dumps([dtype_to_descr(dtype), dtype.isalignedstruct])


@cache
def _dtype(text: str) -> np.dtype[Any]:
    descr, aligned = json.loads(text)
    dtype = descr_to_dtype(descr)
    return np.dtype([(name, dtype[name]) for name in dtype.names or ()], True) if aligned else dtype


def _attributes(value: object) -> dict[str, Any]:
    kind = type(value)
    return {
        name: held
        for name, held in sorted(vars(value).items())
        if not isinstance(getattr(kind, name, None), cached_property)
    }


def _is_ours(kind: type) -> bool:
    return kind.__module__.startswith("microsim.") and "." not in kind.__qualname__


def _is_plain(kind: type) -> bool:
    """Whether the attributes of its objects are all there is to them."""
    hooks = ("__reduce_ex__", "__reduce__", "__getstate__", "__new__")
    inherits = all(getattr(kind, hook) is getattr(object, hook) for hook in hooks)
    return inherits and not any(vars(base).get("__slots__") for base in kind.__mro__)


def _our_class(module: str, name: str) -> Any:
    """Only among the modules already loaded: a file never causes an import."""
    kind = vars(sys.modules[module]).get(name) if module in sys.modules else None
    if not (isinstance(kind, type) and _is_ours(kind)):
        raise NotFlat(f"{module}.{name}")
    return kind


def _versioned(module: str) -> str:
    if module.partition(".")[0] not in VERSIONED:
        raise NotFlat(f"code from {module}")
    return module
