"""A board that stays open, and what is known to be live on it."""

import contextlib
import itertools
import re
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from infocus_hw.beams.beam import Beam
from infocus_hw.beams.file import as_json
from infocus_hw.beams.weights import from_readback
from infocus_hw.devices.ready import ElementsOff
from infocus_hw.errors import DeviceError, InfocusError, InputError, OutcomeUnknownError, collecting_warnings
from infocus_hw.link.array import Array
from infocus_hw.link.base import VerifiedBy, listing
from infocus_hw.link.reports import LoadReport

LOOK_EVERY = 1.0
_SILENT_AFTER = 1.0
# A board that is slow to look at is left alone for so many times as long, up to so many seconds.
_REST, _LONGEST_REST = 5, 2.0
_NOT_LATCHED = "the board has been given no beam since it started, or no longer holds the one it latched; load one"
_NO_RECORD = "nothing on this port records which beam was latched; load one"
_CHANGED = "the board no longer has the beam that was loaded: it has restarted, or another program changed it"
# Once one is gone, its number soon belongs to another program's terminal.
_PSEUDO_TERMINAL = re.compile(r"(\w+:)?/dev/(pts/|ttys)\d+")
_numbers = itertools.count(1)


@dataclass(frozen=True, eq=False)
class KnownBeam:
    """A beam under the number that requests call it by. `index` is its place in the codebook, if it is from there.

    A `trial` is one that a search loaded, and has not given as its result.
    """

    beam: Beam
    warnings: tuple[str, ...] = ()
    index: int | None = None
    trial: bool = False
    id: int = field(default_factory=_numbers.__next__)

    @property
    def options(self) -> dict[str, Any]:
        """The keywords of `design` that are not at their defaults, but for the calibration."""
        beam, profile = self.beam, self.beam.profile
        usual = {"carrier": profile.carrier, "bandwidth": profile.bandwidth, "bits": profile.bits, "cell": True}
        changed = beam.setup.options.changed() | beam.options.changed()
        return {name: as_json(value) for name, value in changed.items() if value != usual.get(name)}

    def as_dict(self) -> dict[str, Any]:
        described = {
            "id": self.id,
            "method": "test" if self.trial else self.beam.method,
            "target": as_json(self.beam.aim),
        }
        return described | {"options": self.options, "warnings": list(self.warnings)}


class Live(NamedTuple):
    known: KnownBeam
    verified_by: VerifiedBy
    elements_off: ElementsOff

    def as_dict(self) -> dict[str, Any]:
        return self.known.as_dict() | {"verified_by": self.verified_by} | listing(self.elements_off)


class BoardStatus(NamedTuple):
    """Either `live`, or why that is `unknown`. `lost` is the error of a board that is not there."""

    live: Live | None = None
    unknown: str | None = None
    lost: str | None = None

    @property
    def known(self) -> KnownBeam:
        if self.live is None:
            raise InputError(f"no beam is known to be live: {self.unknown}")
        return self.live.known


class WatchedBoard:
    """One thread has it at a time. While none has, it is asked whether its beam is still live, or is opened again.

    `model` has the keywords for a beam that is read from it. `changed` is called after each change of `status`.
    """

    def __init__(
        self, ports: Sequence[str], connect: Callable[[], Array], model: Mapping[str, Any], changed: Callable[[], None]
    ) -> None:
        self._connect, self._model, self._changed = connect, model, changed
        self._lock, self._wake, self._closed = threading.RLock(), threading.Event(), False
        self._asked_at: float | None = None
        # What may turn out to be live after a failure: the last beam that was, and the last that was tried.
        self._loaded: KnownBeam | None = None
        self._tried: KnownBeam | None = None
        self._array: Array | None = None
        self._must_read = False
        self.status = BoardStatus()
        self._never_returns: str | None = None
        self._open()
        self._never_returns = next(filter(_PSEUDO_TERMINAL.fullmatch, ports), None)

    def start_watching(self) -> None:
        threading.Thread(target=self._watch, name="infocus-hw board", daemon=True).start()

    @property
    def silent(self) -> bool:
        """Whether a board that was there has left a question unanswered for longer than it should."""
        asked_at = self._asked_at
        return asked_at is not None and time.monotonic() - asked_at > _SILENT_AFTER

    @contextlib.contextmanager
    def held(self) -> Iterator[Array]:
        with self._lock:
            if self._closed:
                raise DeviceError("the server is closing, and nothing was written")
            try:
                array = self._array or self._open()
            except InfocusError as error:
                raise DeviceError(f"the board is lost, and nothing was written: {error}") from None
            yield array

    def make_live(self, known: KnownBeam, act: Callable[[Array], LoadReport] | None = None) -> LoadReport:
        """Load the beam, or have `act` make it live in another way."""
        with self.held() as array:
            self._tried = known
            try:
                report = act(array) if act else array.load(known.beam)
            except InputError:
                raise
            except BaseException as error:
                if isinstance(error, OutcomeUnknownError) or not isinstance(error, DeviceError):
                    self._set(BoardStatus(unknown=str(error)))
                    self._must_read = True
                self._wake.set()
                raise
            self._loaded, self._must_read = known, False
            self._set(BoardStatus(Live(known, report.verified_by, report.elements_off)))
            return report

    def accept(self, result: Beam | None) -> None:
        """If a search's result is the trial that is live, that is a trial no longer."""
        if (live := self.status.live) and live.known.trial and live.known.beam is result:
            self._loaded = KnownBeam(live.known.beam)
            self._set(BoardStatus(live._replace(known=self._loaded)))

    def close(self) -> None:
        """Once whoever has the board has finished with it."""
        with self._lock:
            self._closed = True
            self._wake.set()
            self._let_go()

    def _set(self, status: BoardStatus) -> None:
        self.status = status
        self._changed()

    def _let_go(self) -> None:
        array, self._array = self._array, None
        if array:
            with contextlib.suppress(DeviceError):
                array.close()

    def _open(self) -> Array:
        if self._never_returns:
            raise DeviceError(
                f"lost the connection to {self._never_returns}, a pseudo-terminal, which is not opened again; restart "
                "the server, or give `emulate` a --tcp port"
            )
        array = self._array = self._connect()
        try:
            self._read(array)
        except BaseException:
            self._let_go()
            raise
        return array

    def _read(self, array: Array, doubt: str | None = None) -> None:
        """Take the board's word for what is live. If it has none to give, a `doubt` stands."""
        try:
            status = BoardStatus(self._live_on(array))
        except InfocusError as error:
            status = BoardStatus(unknown=doubt or str(error))
        self._must_read = False
        self._set(status)

    def _live_on(self, array: Array) -> Live:
        if not (held := array.read()).live:
            raise InputError(_NO_RECORD if held.live is None else _NOT_LATCHED)
        ours = (each for each in (self._loaded, self._tried) if each and array.is_live(each.beam))
        known = next(ours, None) or KnownBeam(
            from_readback(array.profile, held.codes, held.active, held.gain_codes, **self._model)
        )
        return Live(known, held.verified_by, held.elements_off)

    def _watch(self) -> None:
        pause = LOOK_EVERY
        while not self._closed:
            self._wake.wait(pause)
            self._wake.clear()
            with self._lock, collecting_warnings():
                started = time.monotonic()
                if not self._closed:
                    self._look()
                rest = min(_REST * (time.monotonic() - started), _LONGEST_REST) if self.status.live else 0
                pause = max(LOOK_EVERY, rest)

    def _look(self) -> None:
        try:
            if self._array is None:
                self._open()
            else:
                self._ask(self._array)
        except Exception as error:  # whatever a driver raises, the watch must go on
            self._set(BoardStatus(unknown="the board is lost", lost=str(error)))
            self._let_go()

    def _ask(self, array: Array) -> None:
        live, self._asked_at = self.status.live, time.monotonic()
        try:
            still = array.is_live(live.known.beam if live else None)
        finally:
            self._asked_at = None
        if live and still is False:
            self._set(BoardStatus(unknown=_CHANGED))
            self._must_read = True
        if self._must_read:
            self._read(array, self.status.unknown)
