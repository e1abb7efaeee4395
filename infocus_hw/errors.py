"""What can go wrong, sorted by whose move it is next."""

import contextlib
import difflib
import reprlib
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextvars import ContextVar
from types import UnionType

# Exit statuses, which the server gives too.
BAD_INPUT, DEVICE_FAILED, INTERRUPTED = 2, 3, 130


class InfocusError(Exception):
    """Base of every error that this package raises on purpose."""


class InputError(InfocusError, ValueError):
    """An argument or a file cannot be used. Nothing was changed."""


class ProfileError(InputError):
    """A profile has faults. `faults` lists them all, as (key, message)."""

    def __init__(self, source: str, faults: Sequence[tuple[str, str]]) -> None:
        super().__init__(source, faults)
        self.source = source
        self.faults = list(faults)

    def __str__(self) -> str:
        lines = [f"{key}: {message}" for key, message in self.faults]
        if len(lines) == 1:
            return f"profile {self.source}: {lines[0]}"
        return "\n  ".join([f"profile {self.source} has {len(lines)} faults:", *lines])


class DeviceError(InfocusError):
    """The port, the device or an instrument failed. After a load, the new beam was not made live.

    With several panels, `panels` has each one's number, `port`, `error`, and what is `live`: "old", "new" or "unknown".
    """

    def __init__(self, *args: object, panels: Sequence[Mapping[str, object]] = ()) -> None:
        super().__init__(*args)
        self.panels = panels


class OutcomeUnknownError(DeviceError):
    """The link failed after the order to switch beams went out, so the host cannot know which beam is live."""


def outcome_keys(error: DeviceError) -> dict[str, object]:
    """What its JSON says of the live beam."""
    panels = {"panels": list(error.panels)} if error.panels else {}
    return {"outcome_unknown": isinstance(error, OutcomeUnknownError), **panels}


class InfocusWarning(UserWarning):
    """The work goes on, but the result may not be what was meant."""


_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


def warn(message: str) -> None:
    if (collected := _collected.get()) is None:
        warnings.warn(message, InfocusWarning, stacklevel=3)
    elif message not in collected:
        collected.append(message)


@contextlib.contextmanager
def collecting_warnings(*earlier: str) -> Iterator[list[str]]:
    """The warnings of this thread or task go to a list. `warnings.catch_warnings` would take those of all."""
    token = _collected.set(collected := list(earlier))
    try:
        yield collected
    finally:
        _collected.reset(token)


def expect(value: object, kind: type | UnionType, wanted: str) -> None:
    """Refuse an argument of the wrong type, before it fails somewhere deep inside."""
    if not isinstance(value, kind):
        raise InputError(f"{reprlib.repr(value)} is not {wanted}")


def closest(word: str, choices: Iterable[str], cutoff: float = 0.6) -> str | None:
    """The choice that `word` is most likely a misspelling of."""
    matches = difflib.get_close_matches(word[:100].casefold(), list(choices), n=1, cutoff=cutoff)
    return matches[0] if matches else None


def suggest(word: str, choices: Iterable[str]) -> str:
    """The end of a message about an unknown name: the likely one, or else the list."""
    names = list(choices)
    match = closest(word, names)
    return f"did you mean {match!r}?" if match else f"choose from {brief(names, 20)}"


def brief(items: Iterable[object], most: int = 8) -> str:
    """A list for a message, cut short if it is long."""
    listed = list(items)
    more = f" and {len(listed) - most:,} more" if len(listed) > most else ""
    return ", ".join(map(str, listed[:most])) + more


Progress = Callable[[int, int], None]
