"""Opening the instrument that a user names: a network analyser, or an object in a Python module of their own."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from infocus_hw.bench.instruments.base import Instrument, Meter, meter_for
from infocus_hw.bench.instruments.scpi import ScpiAnalyser
from infocus_hw.errors import DeviceError, InputError
from infocus_hw.inputs.user_code import Role, their_code, users_object

_INSTRUMENT = Role("instrument", "measure", "frequencies, probe", "MODULE:NAME or FILE.py:NAME, as in my_bench:Meter")


@contextlib.contextmanager
def open_instrument(
    visa: str | None = None,
    instrument: str | None = None,
    channel: int | None = None,
    sweep_timeout: float | None = None,
    dialect: str | None = None,
    *,
    folder: Path | None = None,
) -> Iterator[Instrument | None]:
    """The analyser at `visa`, or the `instrument` MODULE:NAME, which is looked for in `folder` first; or None."""
    settings: dict[str, Any] = {"channel": channel, "timeout": sweep_timeout, "dialect": dialect}
    settings = {name: value for name, value in settings.items() if value is not None}
    if visa is not None and instrument is not None:
        raise InputError("both an analyser and an instrument of your own are named; give one of them")
    if settings and visa is None:
        raise InputError("the channel, the dialect and the time limit are an analyser's; name it, or leave them out")
    if visa is not None:
        with ScpiAnalyser(visa, **settings) as analyser:
            yield analyser
    elif instrument is not None:
        with users_object(instrument, _INSTRUMENT, folder or Path()) as own:
            yield _Own(instrument, own)
    else:
        yield None


class _Own:
    """A user's instrument, whose failures are a DeviceError."""

    def __init__(self, name: str, instrument: Any) -> None:
        self._name, self.instrument = name, instrument

    def __getattr__(self, name: str) -> Any:
        return getattr(self.instrument, name)

    def measure(self, *arguments: Any, **options: Any) -> Any:
        with their_code(f"the instrument {self._name} failed", DeviceError):
            return self.instrument.measure(*arguments, **options)


@meter_for.register
def _meter_through(own: _Own) -> Meter:
    return type(meter_for(own.instrument))(own)
