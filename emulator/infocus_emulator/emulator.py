"""An emulated array: a line, a bridge or a board's own firmware, chips, and elements."""

import functools
import itertools
import time
import weakref
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from infocus_emulator.analyser import AnalyserServer
from infocus_emulator.bridge import WINDOW, Bridge, InFlash
from infocus_emulator.chips import Chips
from infocus_emulator.iiod import Kernel
from infocus_emulator.impairments import Elements, Impairments
from infocus_emulator.line import Line, LinkFaults
from infocus_emulator.room import Room
from infocus_emulator.serve import IiodServer, LineServer, Server
from infocus_emulator.text_board import TextBoard
from infocus_hw.beams.beam import Beam
from infocus_hw.beams.response import Sweep
from infocus_hw.bench.check.check import CheckResult, check_state
from infocus_hw.bench.check.state import ArrayState
from infocus_hw.bench.instruments.base import Meter, meter_for
from infocus_hw.codebooks.codebook import Codebook
from infocus_hw.devices.bus.frames import parse_actions
from infocus_hw.devices.calibration.calibration import Calibration
from infocus_hw.devices.engine.descriptor import MOST_BYTES
from infocus_hw.devices.joined import JoinedProfile
from infocus_hw.devices.profile import Profile, expect_profile
from infocus_hw.errors import InputError
from infocus_hw.generate.firmware.boards import BOARDS, Needs, require_fit
from infocus_hw.generate.firmware.engine import EngineOption, engine_asked_for
from infocus_hw.inputs.safe_files import PathLike, save_figure
from infocus_hw.lazy import cached_property
from infocus_hw.link.routes import Ports
from infocus_hw.physics.channel import Channel, require_in_front
from infocus_hw.physics.geometry import Point, Target, as_target
from infocus_hw.physics.types import Complexes, Floats

BY_NUMBER: "weakref.WeakValueDictionary[str, Emulator]" = weakref.WeakValueDictionary()
_numbers = itertools.count(1)


def _flash(profile: Profile, book: Codebook | None, *, has_engine: bool) -> list[InFlash]:
    if book is None:
        return []
    profile.require_same(book.profile, "codebook")
    compact = has_engine and book.compact
    needs = Needs(0, 0, len(book), profile.image_bytes, 1, profile.spec.link.baud, MOST_BYTES if compact else 0)
    require_fit(BOARDS["host"], needs)
    images = enumerate(book.image(index).tobytes() for index in range(len(book)))
    return [InFlash(zlib.crc32(image), book.descriptor(at) if compact else image, compact) for at, image in images]


@dataclass
class Inside:
    """An emulator's parts, for rigs that put a part of their own in the place of one, or watch what it does.

    `device` is the bridge or the board's own firmware. `kernel` stands in their place for a Linux board.
    """

    line: Line
    device: Bridge | TextBoard
    chips: Chips
    elements: Elements
    room: Room
    make_kernel: Callable[[], Kernel]

    @cached_property
    def kernel(self) -> Kernel:
        return self.make_kernel()


class Emulator:
    """An array that knows nothing but its profile and the bytes that it is sent.

    Connect to `url` in this process, or `serve` it to others. `window` is the receive buffer that the bridge
    announces, and `codebook` what it has in flash. `on_latch` is called with the new state at each latch, before the
    host is answered. `engine` is as for `write_firmware`.

    For a profile of panels it has an emulator for each in `panels`, and its `url` is the list of theirs.
    """

    panels: Sequence["Emulator"] = ()
    url: Ports

    def __new__(cls, profile: object = None, *_: Any, **__: Any) -> "Emulator":
        from infocus_emulator.panels import PanelsEmulator  # which is made of these

        return super().__new__(PanelsEmulator if cls is Emulator and isinstance(profile, JoinedProfile) else cls)

    def __init__(
        self,
        profile: Profile,
        *,
        impairments: Impairments | None = None,
        faults: LinkFaults | None = None,
        codebook: Codebook | None = None,
        engine: EngineOption = None,
        window: int = WINDOW,
        on_latch: Callable[[ArrayState], None] | None = None,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        expect_profile(profile)
        if profile.panels:
            profile.require_registers(type(self).__name__)
        if not 32 <= window <= 0xFFFF:
            raise InputError(f"a window of {window} bytes cannot be announced; give one from 32 to 65535")
        self.profile, self.impairments, self.latches = profile, impairments or Impairments(), 0
        if codebook and profile.spec.link.text:
            raise InputError(f"the firmware of {profile.name} stores no beams; leave the codebook out")
        if engine not in (None, False) and profile.spec.link.text:
            raise InputError(f"the firmware of {profile.name} computes no beams; leave the engine out")
        self._on_latch = on_latch
        self._elements, self._room = Elements(profile, self.impairments), Room(self.impairments)
        self._chips = Chips(profile)
        if self.impairments.corrupt_tiles:
            self._chips.tamper = self._corrupt
        device: Bridge | TextBoard
        if profile.spec.link.text:
            device = TextBoard(profile, self._chips, self._latch)
        else:
            compiled = engine_asked_for(profile, codebook, engine)[0]
            flash = _flash(profile, codebook, has_engine=bool(compiled))
            device = Bridge(profile, self._chips.run, self._latch, flash, window, compiled.engine if compiled else None)
        self._faults = faults or LinkFaults()
        self._line = Line(device, self._faults, clock)
        kernel = functools.partial(Kernel, profile, self._chips.run, self._begin_latch, self._end_latch)
        self.inside = Inside(self._line, device, self._chips, self._elements, self._room, kernel)
        number = str(next(_numbers))
        BY_NUMBER[number] = self
        self.url = f"emu://#{number}"

    def state(self) -> ArrayState:
        """What the elements are doing now."""
        with self._line.between_steps():
            state = self._elements.state(self._chips.live_image(), self._chips.shadow_image())
            return replace(state, amplitudes=state.amplitudes * self._chips.powered())

    @property
    def live(self) -> bool:
        """The bridge's live output, which is high while a beam that it has stepped to is live."""
        return self._line.live

    @property
    def receiver(self) -> Target | None:
        """Where the next reading finds the receiver. Set it to put the receiver somewhere, at rest."""
        return self._room.receiver

    @receiver.setter
    def receiver(self, place: Point | None) -> None:
        self._room.place(place)

    def trigger(self, edges: int = 1) -> None:
        """Pulse the bridge's trigger pin. Edges after the first come while the beam is changing, and are missed."""
        if not (isinstance(edges, int) and edges >= 1):
            raise InputError(f"{edges!r} edges cannot be sent; give 1 or more")
        self._line.pulse(edges)
        with self._line.between_steps():
            pass

    def measure(
        self,
        frequencies: ArrayLike,
        probe: Point | None = None,
        *,
        feed: Point | None = None,
        assumed: Calibration | None = None,
    ) -> Complexes:
        """A virtual network analyser: g(f) at any point, or else at the receiver. This makes it an Instrument.

        The `assumed` errors stand in for each kind that the impairments leave out.
        """
        hertz, state = np.atleast_1d(np.asarray(frequencies, np.float64)), self.state()
        place = self._room.next_place() if probe is None else as_target(probe)
        channel = Channel.to(state.model(self.profile, None if feed is None else as_target(feed), assumed), place)
        excitation = state.excitation(self.profile)
        if assumed:
            excitation = excitation._replace(amplitudes=excitation.amplitudes * ~assumed.dead)
        return self._room.response(channel, place, excitation, hertz) + self._elements.noise(channel, hertz)

    def draw(self, path: PathLike, probe: Point | None = None, *, feed: Point | None = None) -> None:
        """Save a picture of the phases, and of the field and g(f) at `probe` or else at the focus."""
        save_view(self.profile, self.state(), path, *(None if at is None else as_target(at) for at in (probe, feed)))

    def play_spi(self, text: str) -> None:
        """Put frames straight on the chips' bus, as `export --format spi` and the host firmware write them."""
        self.profile.require_registers("playing SPI frames", "load a beam through its url")
        for action in parse_actions(text):
            self._chips.run(action)

    def serve(self, tcp: str | None = None, *, iio: bool = False) -> Server:
        """Serve on a pty, or at `HOST:PORT`. In a `with` block the server runs in a thread; `.port` is its name.

        With `iio` it is a Linux board's iiod, on loopback, and there is no bridge.
        """
        self.profile.require_registers("serving an emulator on a port", "give --port emu://, or in Python its url")
        return IiodServer(self.inside.kernel, self._faults, tcp) if iio else LineServer(self._line, tcp)

    def serve_analyser(self, tcp_port: int = 0, *, feed: Point | None = None) -> Server:
        """Serve the receiver as a SCPI network analyser on loopback, as `serve` does. `.port` is its VISA resource."""
        if self.receiver is None:
            raise InputError(
                "an analyser measures at the receiver; give one, with --receiver or Impairments(receiver=)"
            )
        require_in_front(self.state().model(self.profile, None if feed is None else as_target(feed)), self.receiver)
        return AnalyserServer(functools.partial(self.measure, feed=feed), self.profile.band, tcp_port)

    def _corrupt(self, tile: int, register: int, data: bytes) -> bytes:
        registers = self.profile.registers
        if tile + 1 not in self.impairments.corrupt_tiles or register not in registers.addresses:
            return data
        flipped = (value ^ (1 << registers.bits) - 1 for value in registers.values(data))
        return b"".join(value.to_bytes(registers.bytes_each) for value in flipped)

    def _latch(self, act: Callable[[], None]) -> None:
        self._begin_latch()
        act()
        self._end_latch()

    def _begin_latch(self) -> None:
        self.latches += 1
        self._chips.ignore_latch = self.latches in self.impairments.missed_latches

    def _end_latch(self) -> None:
        if self._on_latch:
            self._on_latch(self.state())


@meter_for.register(Emulator)
class _EmulatorAsMeter(Meter):
    """It must be told what is not in the bytes. It shows every element's state, and has no cables, so no loss.

    A receiver has no positioner: it stays where it is, wherever the host takes it to be.
    """

    def measure(
        self, frequencies: Floats, probe: Target | None, feed: Target | None, assumed: Calibration | None
    ) -> Any:
        probe = None if self.instrument.receiver else probe
        return self.instrument.measure(frequencies, probe, feed=feed, **({"assumed": assumed} if assumed else {}))

    def check(self, beam: Beam, sweep: Callable[[], Sweep], tolerance_db: float, loss_db: float | None) -> CheckResult:
        if not self.instrument._room.empty:
            return super().check(beam, sweep, tolerance_db, loss_db or 0.0)
        noise = self.instrument._elements.noise(beam.channel(), beam.band.frequencies())
        return check_state(beam, self.instrument.state(), tolerance_db, noise)


def save_view(profile: Profile, state: ArrayState, path: PathLike, probe: Target | None, feed: Target | None) -> None:
    from infocus_hw.plots.boards import live_figure

    save_figure(live_figure(profile, state.model(profile, feed), state.excitation(profile), state.phases, probe), path)
