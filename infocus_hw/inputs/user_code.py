"""An object in a Python module of the user's own, named as MODULE:NAME: an instrument, or a board's driver."""

import contextlib
import importlib
import importlib.util
import inspect
import os
import sys
import threading
import traceback
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from infocus_hw.errors import DeviceError, InfocusError, InputError, suggest, warn
from infocus_hw.inputs.safe_files import note_read


class Role(NamedTuple):
    """What the object is called in messages, the method that it must have, and how such a one is named."""

    noun: str
    method: str
    arguments: str
    form: str

    def filled_by(self, thing: object) -> bool:
        return callable(getattr(thing, self.method, None)) and not isinstance(thing, type)


class _PrintsToStderr:
    """As redirect_stdout, which could leave standard output redirected if two threads used it."""

    def __init__(self) -> None:
        self._lock, self._users, self._redirect = threading.Lock(), 0, contextlib.ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._redirect.enter_context(contextlib.redirect_stdout(sys.stderr))
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._redirect.close()


_PRINTS_TO_STDERR = _PrintsToStderr()


@contextlib.contextmanager
def their_code(doing: str, kind: type[InfocusError]) -> Iterator[None]:
    """A fault in a user's code becomes one line that says where it was. What it prints stays out of our JSON."""
    try:
        with _PRINTS_TO_STDERR:
            yield
    except InfocusError:
        raise
    except (Exception, SystemExit) as error:
        not_theirs = ("<", sys.base_prefix, sys.prefix, str(Path(__file__).parents[1]) + os.sep)
        theirs = [at for at in traceback.extract_tb(error.__traceback__) if not at.filename.startswith(not_theirs)]
        place = f" ({Path(theirs[-1].filename).name}, line {theirs[-1].lineno})" if theirs else ""
        raise kind(f"{doing}: {type(error).__name__}: {' '.join(str(error).split())[:300]}{place}") from error


@contextlib.contextmanager
def users_object(name: str, role: Role, folder: Path) -> Iterator[Any]:
    """From `folder` first. A ready object is used as it is. What a class or a function makes is ours to close."""
    found, closing = _find(name, role, folder), contextlib.ExitStack()
    try:
        if callable(found) and not role.filled_by(found):
            _require_no_arguments(name, role, found)
            with their_code(f"the {role.noun} {name} did not start", DeviceError):
                found = found()
                if isinstance(found, contextlib.AbstractContextManager):
                    entered = closing.enter_context(found)
                    found = found if entered is None else entered
                elif hasattr(found, "close"):
                    closing.callback(found.close)
        if not role.filled_by(found):
            raise InputError(f"{name} is no {role.noun}; it needs a method {role.method}({role.arguments})")
        yield found
    finally:
        try:
            with their_code(f"the {role.noun} {name} did not close", DeviceError):
                closing.close()
        except DeviceError as error:
            warn(str(error))  # the work is done, and must not be lost to this


def _require_no_arguments(name: str, role: Role, make: Any) -> None:
    try:
        with contextlib.suppress(ValueError):  # some built-in callables have no signature
            inspect.signature(make).bind()
    except TypeError as error:
        raise InputError(
            f"{name} is called with no arguments ({error}); name a class or a function that makes the {role.noun} so"
        ) from None


def _find(name: str, role: Role, folder: Path) -> Any:
    source, _, attribute = (part.strip() for part in name.rpartition(":"))
    if not (source and attribute.isidentifier()):
        raise InputError(f"{name!r} names no {role.noun}; write {role.form}")
    is_path = source.endswith(".py") or not all(map(str.isidentifier, source.split(".")))
    path = Path(os.path.abspath(folder / os.path.expanduser(source.removesuffix(".py") + ".py")))
    if is_path and not os.path.isfile(path):
        raise InputError(f"there is no file {path}; check the {role.noun}'s path")
    with their_code(f"cannot import {source}", InputError):
        home = str(path.parent if os.path.isfile(path) else folder.absolute())
        if home not in sys.path:
            sys.path.append(home)  # last, so that the files beside it can be imported and hide nothing
        importlib.invalidate_caches()
        module = _import_file(path) if os.path.isfile(path) else importlib.import_module(source)
    note_read(getattr(module, "__file__", None) or path)
    if not hasattr(module, attribute):
        names = [name for name in vars(module) if not name.startswith("_")]
        raise InputError(f"{source} has no {attribute}; {suggest(attribute, names)}")
    return getattr(module, attribute)


def _import_file(path: Path) -> ModuleType:
    """The file runs once, also if tests import it by name. It displaces no other module of that name."""
    for name in (path.stem, str(path)):
        if getattr(sys.modules.get(name), "__file__", None) == str(path):
            return sys.modules[name]
    spec = importlib.util.spec_from_file_location(str(path), path)
    assert spec
    assert spec.loader
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    try:
        spec.loader.exec_module(module)
    except BaseException:
        del sys.modules[spec.name]
        raise
    return module
