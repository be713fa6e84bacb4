"""Finds a function or class of the user's, and turns its failures into one line."""

from __future__ import annotations

import hashlib
import importlib
import inspect
import sys
import types
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from ...chain.python_stages import describe_failure
from ...errors import InputError, suggest


@contextmanager
def _their_code(file: str) -> Iterator[None]:
    try:
        yield
    except SyntaxError as error:
        name = Path(error.filename or file).name
        raise InputError(f"{name}, line {error.lineno}: SyntaxError: {error.msg}") from None
    except (Exception, SystemExit) as error:
        raise InputError(describe_failure(error, file)) from error


@cache
def _run_file(path: Path, code: bytes) -> types.ModuleType:
    module = types.ModuleType(f"mamimo_own_{hashlib.sha256(bytes(path) + code).hexdigest()[:16]}")
    module.__file__, sys.modules[module.__name__] = str(path), module
    # As when Python runs a file, the modules beside it can be imported.
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    with _their_code(str(path)):
        exec(compile(code, str(path), "exec", dont_inherit=True), module.__dict__)
    return module


def _module(place: str) -> types.ModuleType:
    if not place.endswith(".py"):
        with _their_code(""):
            return importlib.import_module(place)
    try:
        return _run_file(Path(place), Path(place).read_bytes())
    except OSError as error:
        raise InputError(f"{place}: {error.strerror}; check the path.") from None


def _find(source: str) -> Callable[..., Any]:
    place, _, name = source.rpartition(":")
    module = _module(place)
    found: Any = getattr(module, name, None)
    if not callable(found):
        own = [
            n for n, v in vars(module).items() if getattr(v, "__module__", "") == module.__name__
        ]
        raise InputError(f"{place} has no function or class {name}; {suggest(name, own)}")
    return found


@dataclass(frozen=True)
class Algorithm:
    """Travels to workers as its name, unless it was given as an object."""

    source: Any  # FILE.py:NAME, MODULE:NAME, or a callable
    stamp: str  # changes with its code

    @staticmethod
    def of(given: Any) -> Algorithm:
        if callable(given):
            # Nothing tells whether a live object is the same as in an earlier run.
            return Algorithm(given, uuid.uuid4().hex)
        place, _, name = (part.strip() for part in given.rpartition(":"))
        place = str(Path(place).expanduser().absolute()) if place.endswith(".py") else place
        _find(f"{place}:{name}")
        file = getattr(_module(place), "__file__", None)
        code = Path(file).read_bytes() if file else b""
        return Algorithm(f"{place}:{name}", hashlib.sha256(code).hexdigest())

    @property
    def target(self) -> Callable[..., Any]:
        return _find(self.source) if isinstance(self.source, str) else self.source

    @property
    def name(self) -> str:
        return str(getattr(self.target, "__name__", type(self.target).__name__))

    def options_among(self, options: Mapping[str, Any]) -> dict[str, Any]:
        """Those that it has a parameter for, in the parameter's own case."""
        parameters = inspect.signature(self.target).parameters
        names = {name.lower(): name for name in parameters}
        takes_all = any(p.kind is p.VAR_KEYWORD for p in parameters.values())
        return {names.get(k, k): v for k, v in options.items() if k in names or takes_all}

    def start(self, options: Mapping[str, Any], *arguments: str) -> Callable[..., Any]:
        """A function of the named arguments. A class is made with the options, and then called."""
        work: Any = self.target
        own = self.options_among(options)
        code = getattr(work, "__code__", None) or getattr(work.__call__, "__code__", None)
        file = code.co_filename if code else ""
        if isinstance(self.target, type):
            self._check_call(work, (), own, "its options")
            with _their_code(file):
                work, own = work(**own), {}
        self._check_call(work, arguments, own, f"({', '.join(arguments)})")

        def run(*values: Any) -> Any:
            with _their_code(file):
                return work(*values, **own)

        return run

    def _check_call(self, work: Any, given: tuple[str, ...], own: Any, wanted: str) -> None:
        try:
            inspect.signature(work).bind(*given, **own)
        except TypeError as error:
            raise InputError(f"{self.name} must be callable with {wanted}: {error}.") from None
