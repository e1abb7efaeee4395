"""An array at the other end of a port."""

import contextlib
import itertools
import zlib
from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any, Self

import numpy as np

from infocus_hw.beams.beam import Beam, expect_beam
from infocus_hw.beams.compact import engine_for
from infocus_hw.beams.design import Designer
from infocus_hw.beams.options import DesignOptions, takes_options
from infocus_hw.beams.setup import Setup
from infocus_hw.codebooks.codebook import Codebook, expect_codebook
from infocus_hw.devices.bridge_protocol import LONGEST_DWELL_US
from infocus_hw.devices.bus.rules import protected_memory_faults
from infocus_hw.devices.panel import Panel
from infocus_hw.devices.profile import Profile, expect_profile
from infocus_hw.devices.ready import ElementsOff, readiness
from infocus_hw.errors import InputError, Progress, brief, expect, warn
from infocus_hw.link.aiming import DesignerCache
from infocus_hw.link.base import Loaded, StepPlan, StepReport, StoredIn, Tracer
from infocus_hw.link.outcome import Outcome
from infocus_hw.link.reports import LoadReport, Readback
from infocus_hw.link.routes import Ports, open_link, ports_for
from infocus_hw.link.serial.stream import Stream
from infocus_hw.physics.geometry import Point, Target

MOST_STEPS = 0xFFFF


class Array:
    """What `connect` returns. Use it in a `with` block, or `close` it. A board may be a `panel` of an aperture."""

    def __init__(
        self,
        stream: str | Stream,
        profile: Profile,
        timeout: float | None = None,
        trace: Tracer | None = None,
        baud: int | None = None,
        panel: Panel | None = None,
    ) -> None:
        self.profile, self.designers, self._panel = profile, DesignerCache(profile), panel
        self.port = stream if isinstance(stream, str) else stream.name
        self._link = open_link(stream, profile, baud, timeout, trace)
        self._reported_bytes = 0
        try:
            self._link.greet()
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._link.close()

    @property
    def outcome(self) -> Outcome:
        return self._link.outcome

    def load(self, beam: Beam, *, progress: Progress | None = None) -> LoadReport:
        """Send a beam, verify it, and make it live. `progress` is called with the bytes done and their total.

        A compact beam goes as its descriptor to a bridge that can compute it, and tile by tile to any other device.
        After a DeviceError the old beam is still live, unless it is an OutcomeUnknownError.
        """
        started = self._link.now()
        expect_beam(beam)
        self.profile.require_same(beam.profile, "beam")
        image, progress = beam.registers().tobytes(), progress or (lambda *_: None)
        with self._changing_the_beam():
            loaded = self._link.load_beam(beam, image, progress)
        return self._report(loaded, started, beam)

    @takes_options
    def aim(self, target: Point, **options: Any) -> LoadReport:
        """Design a beam with the options of `design`, and load it. The report has it as `beam`.

        It is compact if the options and the board allow, unless `compact` says. The work that targets share is kept
        from one call to the next, for as long as the options stay the same.
        """
        return self.load(self.designers.of(options).checked_beam(target))

    def compact_beam(self, setup: Setup, target: Target) -> Beam | None:
        """The compact beam that `aim` would load, if this device can compute it. It is for `locate --follow`."""
        designer, theirs = Designer(setup, DesignOptions(compact=True)), self._link.engine()
        with contextlib.suppress(InputError):
            if theirs is not None and theirs == engine_for(setup).identity:
                return designer.beam(target)
        return None

    def read(self) -> Readback:
        """Read the registers back: from the chips where they allow it, else from the bridge or the firmware."""
        held, registers, wiring = self._link.read(), self.profile.registers, self.profile.wiring
        image = np.frombuffer(held.image, np.uint8).reshape(self.profile.tiles, -1)
        codes, active = registers.unpack(wiring, image)
        by = self._link.verified_by
        gain_codes = None if by == "driver" and not held.live else registers.gain_codes(wiring, image)
        return Readback(codes, active, held.live, by, gain_codes, held.elements_off)

    def is_live(self, beam: Beam | None) -> bool | None:
        """Whether the device still has this beam live, or None if it cannot tell. It is quick, and for `serve`.

        With no beam it only shows, by raising no DeviceError, that the device is there.
        """
        return self._link.is_live(beam.registers().tobytes() if beam else None)

    @property
    def stores_in_chips(self) -> bool:
        return self._link.stores_in_chips

    def store(self, book: Codebook, *, progress: Progress | None = None) -> None:
        """Put a codebook in the chips' own beam memory, or an FPGA's, and read it back. `progress` counts beams."""
        self._require_ours(book)
        self._link.require_memory()
        self._spare_protected("chips")
        memory = self.profile.spec.memory
        if self._link.stores_in_chips and memory and len(book) > memory.beams:
            raise InputError(f"the codebook has {len(book):,} beams and the chips hold {memory.beams}; use fewer")
        # A damaged beam is found before the first one replaces what the chips hold.
        images = [book.image(index).tobytes() for index in range(len(book))]
        self._link.store_all(images, progress or (lambda *_: None))

    def switch(self, book: Codebook, key: int | str, *, source: StoredIn | None = None) -> LoadReport:
        """Make a stored beam live, once it is known to be the codebook's, so that no other beam can pass for it.

        The `source` is "flash" or "chips": by default the bridge's flash if that holds beams, else the chips' memory.
        """
        started = self._link.now()
        self._require_ours(book)
        index = book.index(key)
        if source not in (None, "flash", "chips") or index > 0xFFFF:
            raise InputError(f"no device stores beam {index} in {source or 'flash'}; use flash or chips, or load it")
        self._spare_protected(source)
        image = book.image(index).tobytes()
        with self._changing_the_beam():
            loaded = self._link.switch_to(book, index, image, source)
        return self._report(loaded, started)

    def step(
        self,
        book: Codebook | None = None,
        *,
        trigger: bool = False,
        dwell: float | None = None,
        sequence: Iterable[int | str] | None = None,
        passes: int | None = None,
        source: StoredIn | None = None,
        stop: bool = False,
    ) -> StepReport:
        """Set a bridge stepping through the beams of `book` that it has stored; or without one, ask how far it is.

        With `trigger`, each rising edge of its trigger pin makes the next beam live. With `dwell`, each beam is held
        for so many seconds. It goes `passes` times, or for ever, through the `sequence` of indices or names, or the
        whole book. `source` is as for `switch`. `step(stop=True)` ends it and keeps the live beam. A load, a switch or
        a store ends it too.
        """
        if book is None:
            if trigger or any(setting is not None for setting in (dwell, sequence, passes, source)):
                raise InputError("stepping starts from a codebook; give it first, as in step(book, dwell=0.01)")
            with self._link.outcome.told(stepping=self._link.may_be_stepping, changing=False):
                return self._link.stepping(stop=stop)
        self._require_ours(book)
        if stop or bool(trigger) == (dwell is not None):
            raise InputError("give a codebook with either trigger=True or a dwell; to stop, call step(stop=True)")
        plan = _plan_steps(book, sequence, source, dwell, passes)
        self._spare_protected(source)
        with self._changing_the_beam():
            report = self._link.start_stepping(plan)
        self._warn_of(report.elements_off)
        return report

    def _require_ours(self, book: Codebook) -> None:
        expect_codebook(book)
        self.profile.require_same(book.profile, "codebook")

    def _spare_protected(self, source: StoredIn | None) -> None:
        """A profile out of a file of release 1.0 may have its beam memory over a protected register."""
        spec, in_chips = self.profile.spec, self._link.stores_in_chips and source != "flash"
        if spec.memory and in_chips and (fault := next(protected_memory_faults(spec.bus, spec.memory), None)):
            raise InputError(
                f"the beam memory of {self.profile.name} cannot be used ({': '.join(fault)}); build the codebook "
                "again from a mended profile, load each beam, or take them from flash"
            )

    def _changing_the_beam(self) -> contextlib.AbstractContextManager[None]:
        return self._link.outcome.told(stepping=self._link.may_be_stepping)

    def _warn_of(self, elements_off: ElementsOff) -> None:
        if elements_off:
            first, board = (self._panel.elements.start, str(self._panel)) if self._panel else (0, self.profile.name)
            warn(
                f"{len(elements_off):,} of the {self.profile.elements:,} elements of {board} are powered down, and so "
                f"not in the beam: {brief((first + number for number in elements_off), 32)}; turn their channels on "
                "with the board's own software"
            )

    def _report(self, loaded: Loaded, started: float, beam: Beam | None = None) -> LoadReport:
        link, profile = self._link, self.profile
        sent, self._reported_bytes = link.bytes_sent - self._reported_bytes, link.bytes_sent
        by, seconds, off = link.verified_by, link.now() - started, loaded.elements_off
        self._warn_of(off)
        old_firmware = off is None and by == "chips" and readiness(profile) is not None
        figures = (profile.elements, profile.tiles, loaded.tiles_sent, by != "nothing", by, sent, seconds)
        return LoadReport(*figures, off, loaded.compact, beam, old_firmware)


def connect(
    port: Ports, profile: Profile, *, baud: int | None = None, timeout: float | None = None, trace: Tracer | None = None
) -> Array:
    """Open a port, wait for the device and make sure that it runs `profile`, as far as it can tell.

    `port` is anything that pyserial opens, `ip:HOST[:PORT]` for iiod, `spidev:DEVICE,...`, `ftdi://...` for an FTDI
    adapter, `fpga:PORT` or `uio:DEVICE` for the FPGA controller, `python:MODULE:NAME` for a driver of your own, or
    `emu://`. `timeout` is how many seconds of silence to bear, a boot included: 4 by default. If it is given, a serial
    port that is not there yet is waited for as long. `trace` is called with a line for each message.

    For a profile of panels, give a list with a port for each, in their order.
    """
    expect_profile(profile)
    ports = ports_for(port, profile)
    if profile.panels:
        from infocus_hw.link.panels import PanelArray  # which is made of these

        return PanelArray(ports, profile, timeout, trace, baud)
    return Array(ports[0], profile, timeout, trace, baud)


def _plan_steps(
    book: Codebook,
    sequence: Iterable[int | str] | None,
    source: StoredIn | None,
    dwell: float | None,
    passes: int | None,
) -> StepPlan:
    if source not in (None, "flash", "chips"):
        raise InputError(f"no device stores beams in {source}; use flash or chips")
    if dwell is not None and not (isinstance(dwell, Real) and 1e-6 <= dwell <= LONGEST_DWELL_US / 1e6):
        raise InputError(f"a dwell of {dwell!r} s cannot be timed; give one from 1 us to {LONGEST_DWELL_US / 1e6:g} s")
    if passes is not None and not (isinstance(passes, Integral) and 1 <= passes <= MOST_STEPS):
        raise InputError(f"{passes!r} passes cannot be counted; give 1 to {MOST_STEPS:,}, or leave it out for no end")
    keys = range(len(book)) if sequence is None else [sequence] if isinstance(sequence, str) else sequence
    expect(keys, Iterable, "a list of the codebook's indices or names")
    indices = [book.index(key) for key in itertools.islice(keys, MOST_STEPS + 1)]
    if not 1 <= len(indices) <= MOST_STEPS or max(indices) >= MOST_STEPS:
        raise InputError(f"a bridge steps through 1 to {MOST_STEPS:,} beams, with indices below that; list others")
    crcs = {index: zlib.crc32(book.image(index).tobytes()) for index in set(indices)}
    beams = [(index, crcs[index]) for index in indices]
    return StepPlan(beams, source, round((dwell or 0) * 1e6), int(passes or 0), book)
