"""A board behind a driver of the user's own, at `python:MODULE:NAME`.

The driver has write(beam), and may have read(), which gives a code for each element, and close().
"""

import contextlib
import inspect
import reprlib
from pathlib import Path
from typing import Any

import numpy as np

from infocus_hw.beams.beam import Beam
from infocus_hw.devices.profile import Profile
from infocus_hw.errors import DeviceError, InputError, Progress, brief
from infocus_hw.inputs.user_code import Role, their_code, users_object
from infocus_hw.link.base import Held, Link, Loaded, Tracer, VerifiedBy
from infocus_hw.physics.types import Integers

_DRIVER = Role("driver", "write", "beam", "python:MODULE:NAME or python:FILE.py:NAME, as in python:my_board:Driver")
_DOUBT = "It is unknown which beam is live, and the board may hold parts of two: load again."


def is_driver_port(port: str) -> bool:
    return port.strip().casefold().startswith("python:")


class PythonLink(Link):
    def __init__(self, port: str, profile: Profile, timeout: float, trace: Tracer | None) -> None:
        super().__init__(profile, timeout, trace)
        self.name, self.outcome.doubt = port.partition(":")[2].removeprefix("//").strip(), _DOUBT
        self._closing, self._reads = contextlib.ExitStack(), False
        self._driver: Any = None
        self._written: Beam | None = None

    @property
    def verified_by(self) -> VerifiedBy:
        return "driver" if self._reads else "nothing"

    def greet(self) -> None:
        self._driver = self._closing.enter_context(users_object(self.name, _DRIVER, Path()))
        self._reads = callable(getattr(self._driver, "read", None))
        self._require_method("write", "beam")
        if self._reads:
            self._require_method("read")

    def _require_method(self, name: str, *arguments: str) -> None:
        """A call of a coroutine or a generator would return at once, with nothing done."""
        method, way_out = getattr(self._driver, name), f"write it as def {name}({', '.join(['self', *arguments])})"
        deferred = inspect.iscoroutinefunction, inspect.isasyncgenfunction, inspect.isgeneratorfunction
        if any(test(method) for test in deferred):
            raise InputError(f"{name}() of {self.name} is async or yields, so a call would not run it; {way_out}")
        try:
            with contextlib.suppress(ValueError):  # some built-in callables have no signature
                inspect.signature(method).bind(*arguments)
        except TypeError as error:
            raise InputError(f"{name}() of {self.name} cannot be called ({error}); {way_out}") from None

    def close(self) -> None:
        self._driver = None
        self._closing.close()

    def load_beam(self, beam: Beam, image: bytes, progress: Progress) -> Loaded:
        self._require_open()
        if self.trace:
            self.trace(f"> write {brief(beam.codes.tolist(), 64)}")
        self._written = None
        with self.outcome.at_stake(), their_code(f"write() of the driver {self.name} failed", DeviceError):
            if self._driver.write(beam) is False:
                raise DeviceError(f"write() of the driver {self.name} returned False")
        if self._reads and (wrong := self._differing(beam, self._codes())):
            raise DeviceError(
                f"verification failed: read() of the driver {self.name} gives other codes for element {brief(wrong)}; "
                "check the board, and that write() and read() number the elements alike"
            )
        self._written = beam
        progress(len(image), len(image))
        return Loaded(self.profile.tiles)

    def read(self) -> Held:
        self._require_open()
        if not self._reads:
            raise InputError(f"the driver {self.name} cannot be read back; give it a read() that returns the codes")
        profile, codes, beam = self.profile, self._codes(), self._written
        if beam and not self._differing(beam, codes):
            return Held(profile.registers.pack(profile.wiring, codes, beam.active, beam.gain_codes).tobytes(), True)
        image = profile.registers.pack(profile.wiring, codes, np.ones(profile.elements, np.bool_))
        return Held(image.tobytes(), False if beam else None)

    def _require_open(self) -> None:
        if self._driver is None:
            raise DeviceError(f"port python:{self.name} is closed; connect again")

    def _differing(self, beam: Beam, codes: Integers) -> list[int]:
        """The numbers of the elements in use that have other codes."""
        first = self.profile.first_codes
        return list(map(int, np.flatnonzero(beam.active & (first[codes] != first[beam.codes])) + 1))

    def _codes(self) -> Integers:
        with their_code(f"read() of the driver {self.name} failed", DeviceError):
            answer = self._driver.read()
            codes = np.asarray(list(answer) if isinstance(answer, bytes) else answer)
        count, states = self.profile.elements, self.profile.state_count
        if codes.shape != (count,) or codes.dtype.kind not in "biuf" or not np.isin(codes, np.arange(states)).all():
            raise DeviceError(
                f"read() of the driver {self.name} gave {' '.join(reprlib.repr(answer).split())}; it must give one "
                f"flat list of {count:,} codes from 0 to {states - 1}, in the order of the elements"
            )
        if self.trace:
            self.trace(f"< read {brief(codes.tolist(), 64)}")
        return codes.astype(np.intp)

    def _stores_no_beams(self) -> InputError:
        return InputError(f"the driver {self.name} is handed one beam at a time; use `load BOOK --index N`")
