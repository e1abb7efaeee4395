"""An aperture of panels, as one array: each board has an Array of its own, and they work side by side.

Every link says where its latch begins, by `Outcome.at_stake`. There each panel waits until all have come as far.
"""

import contextlib
import contextvars
import functools
import itertools
import threading
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from infocus_hw.beams.beam import Beam, expect_beam
from infocus_hw.beams.setup import Setup
from infocus_hw.codebooks.codebook import Codebook
from infocus_hw.devices.panel import Panel
from infocus_hw.devices.profile import Profile
from infocus_hw.devices.ready import ElementsOff
from infocus_hw.errors import DeviceError, InfocusError, InputError, OutcomeUnknownError, Progress, brief
from infocus_hw.inputs.display import sentence
from infocus_hw.link.aiming import DesignerCache
from infocus_hw.link.array import MOST_STEPS, Array
from infocus_hw.link.base import StepReport, StoredIn, Tracer, VerifiedBy
from infocus_hw.link.outcome import UNTOUCHED
from infocus_hw.link.python import is_driver_port
from infocus_hw.link.reports import LoadReport, OnPanel, Readback
from infocus_hw.physics.geometry import Target

T = TypeVar("T")

_LEAST_TRUSTED = ("nothing", "driver", "firmware", "bridge", "chips")
_LIVE = {"new": "the new beam is live on", "old": "the old beam is live on", "unknown": "it is unknown what is live on"}


class _Gate:
    """It opens once every panel has come to it, unless it is shut first. Either is for good."""

    def __init__(self, panels: Iterable[Panel]) -> None:
        self._missing, self._shut, self._changed = set(panels), False, threading.Condition()
        self.turned_back: set[Panel] = set()

    def reach(self, panel: Panel) -> None:
        with self._changed:
            if not self._shut:
                self._missing.discard(panel)
            self._changed.notify_all()

    def shut(self) -> None:
        with self._changed:
            self._shut = bool(self._missing)
            self._changed.notify_all()

    def require_open(self, panel: Panel) -> None:
        if self._shut:
            self.turned_back.add(panel)
            raise DeviceError("it was held back")

    def pass_through(self, panel: Panel) -> None:
        self.reach(panel)
        with self._changed:
            self._changed.wait_for(lambda: self._shut or not self._missing)
        self.require_open(panel)


class PanelArray(Array):
    """What `connect` returns for a profile of panels. Each board is opened, used and closed by a thread of its own."""

    def __init__(
        self, ports: Sequence[str], profile: Profile, timeout: float | None, trace: Tracer | None, baud: int | None
    ) -> None:
        self.profile, self.designers, self.port = profile, DesignerCache(profile), ", ".join(ports)
        self._ports = dict(zip(profile.panels, ports, strict=True))
        self._threads = {panel: ThreadPoolExecutor(1, str(panel)) for panel in profile.panels}
        self._boards: dict[Panel, Array] = {}
        # Each is that of the work which the panel's thread is at.
        self._gates: dict[Panel, _Gate] = {}
        self._one_at_a_time = threading.Lock()

        def open_board(panel: Panel) -> None:
            port, traced = self._ports[panel], trace and (lambda line: trace(f"{panel}: {line}"))
            # Two threads must not import the user's module at once.
            with self._one_at_a_time if is_driver_port(port) else contextlib.nullcontext():
                board = self._boards[panel] = Array(port, panel.profile, timeout, traced, baud, panel)
            board.outcome.before_latch = lambda: self._gates[panel].pass_through(panel)

        profile.warn_of_hazards()
        try:
            self._on_each(open_board)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        threads, self._threads = self._threads, {}
        closing = [thread.submit(self._close_board, panel) for panel, thread in threads.items()]
        for thread in threads.values():
            thread.shutdown()
        for each in closing:
            each.result()

    def _close_board(self, panel: Panel) -> None:
        if board := self._boards.get(panel):
            board.close()

    def load(self, beam: Beam, *, progress: Progress | None = None) -> LoadReport:
        started = time.monotonic()
        expect_beam(beam)
        self.profile.require_same(beam.profile, "beam")
        beam.require_loadable()
        parts = {panel: beam.panel(panel.number) for panel in self._ports}
        shared = self._shared(progress, {panel: panel.profile.image_bytes for panel in self._ports})
        reports = self._on_each(lambda at: self._boards[at].load(parts[at], progress=shared(at)), changing=True)
        return self._as_one(reports, started, beam)

    def compact_beam(self, setup: Setup, target: Target) -> None:
        return None

    def read(self) -> Readback:
        held = self._on_each(lambda panel: self._boards[panel].read())
        gains = [each.gain_codes for each in held if each.gain_codes is not None]
        return Readback(
            np.concatenate([each.codes for each in held]),
            np.concatenate([each.active for each in held]),
            _all_of([each.live for each in held]),
            _least_trusted(each.verified_by for each in held),
            np.concatenate(gains) if len(gains) == len(held) else None,
            self._elements_off(each.elements_off for each in held),
            self._by_panel(held),
        )

    def is_live(self, beam: Beam | None) -> bool | None:
        return _all_of(self._on_each(lambda panel: self._boards[panel].is_live(beam and beam.panel(panel.number))))

    @property
    def stores_in_chips(self) -> bool:
        return any(board.stores_in_chips for board in self._boards.values())

    def store(self, book: Codebook, *, progress: Progress | None = None) -> None:
        self._require_ours(book)
        each = self._shared(progress, dict.fromkeys(self._ports, len(book)))
        self._on_each(lambda panel: self._boards[panel].store(book.panel(panel.number), progress=each(panel)))

    def switch(self, book: Codebook, key: int | str, *, source: StoredIn | None = None) -> LoadReport:
        started = time.monotonic()
        self._require_ours(book)
        index = book.index(key)
        reports = self._on_each(
            lambda panel: self._boards[panel].switch(book.panel(panel.number), index, source=source), changing=True
        )
        return self._as_one(reports, started)

    def step(self, book: Codebook | None = None, **plan: Any) -> StepReport:
        if book is not None:
            self._require_ours(book)
        if plan.get("dwell") is not None:
            raise InputError(
                f"each panel of {self.profile.name} would time a dwell by its own clock, and they would drift apart; "
                "wire one trigger to all their trigger pins, and give --trigger"
            )
        if isinstance(plan.get("sequence"), Iterable) and not isinstance(plan["sequence"], str):
            plan["sequence"] = list(itertools.islice(plan["sequence"], MOST_STEPS + 1))
        reports = self._on_each(
            lambda panel: self._boards[panel].step(book and book.panel(panel.number), **plan), changing=book is not None
        )
        return self._in_step(reports)

    def _in_step(self, reports: list[StepReport]) -> StepReport:
        """The panels are asked at slightly different times, so their counts may differ until all are at rest."""
        states = {each.state for each in reports}
        moving = "running" in states and states <= {"running", "finished"}
        if not moving and len({(each.state, each.index) for each in reports}) > 1:
            counts = (
                f"{panel} is {each.state} after {each.steps:,} steps"
                for panel, each in zip(self._ports, reports, strict=True)
            )
            raise OutcomeUnknownError(
                f"the panels are out of step: {brief(counts)}; check that one trigger reaches them all. They hold "
                "parts of different beams: load one.",
                panels=[self._fate(panel, "unknown") for panel in self._ports],
            )
        return replace(
            min(reports, key=lambda each: (each.state != "running", each.steps)),
            missed=max(each.missed for each in reports),
            change_s=max(each.change_s for each in reports),
            verified_by=_least_trusted(each.verified_by for each in reports),
            elements_off=self._elements_off(each.elements_off for each in reports),
        )

    def _shared(self, progress: Progress | None, totals: dict[Panel, int]) -> Callable[[Panel], Progress]:
        """Each panel's part of the `progress`. It also ends a panel's work early once another has failed."""
        done, whole = dict.fromkeys(totals, 0), sum(totals.values())

        def note(panel: Panel, count: int, total: int) -> None:
            self._gates[panel].require_open(panel)
            with self._one_at_a_time:
                done[panel] = totals[panel] * count // max(total, 1)
                if progress:
                    progress(sum(done.values()), whole)

        return lambda panel: functools.partial(note, panel)

    def _on_each(self, work: Callable[[Panel], T], *, changing: bool = False) -> list[T]:
        """Do the work for all panels at once. If any fails, or on Ctrl-C, say what is live on each."""
        if not self._threads:
            raise DeviceError(f"the ports {self.port} are closed; connect again")
        gate = _Gate(self._ports)

        def run(panel: Panel) -> T:
            self._gates[panel] = gate
            try:
                result = work(panel)
            except BaseException:
                gate.shut()
                raise
            gate.reach(panel)
            return result

        jobs: dict[Panel, Future[T]] = {}
        interrupt = None
        try:
            for panel, thread in self._threads.items():
                jobs[panel] = thread.submit(contextvars.copy_context().run, run, panel)
            _finish(jobs.values())
        except KeyboardInterrupt as stop:
            gate.shut()
            interrupt = stop
            try:
                _finish(jobs.values())
            except KeyboardInterrupt as again:
                again.__notes__ = ["It is unknown which beam is live on each panel: load again."] if changing else []
                raise
        errors = {panel: error for panel, job in jobs.items() if (error := job.exception())}
        if interrupt or errors:
            raise self._failure(errors, interrupt, set(jobs) if changing else None, gate.turned_back)
        return [job.result() for job in jobs.values()]

    def _failure(
        self,
        errors: dict[Panel, BaseException],
        interrupt: BaseException | None,
        changed: set[Panel] | None,
        held_back: set[Panel],
    ) -> BaseException:
        """`changed` are the panels that were set to change their beam, or None if the work was not to."""

        def live(panel: Panel) -> str:
            if panel not in errors:
                return "new" if changed and panel in changed else "old"
            unforeseen = changed and not isinstance(errors[panel], InfocusError)
            in_doubt = isinstance(errors[panel], OutcomeUnknownError) or (
                unforeseen and self._boards[panel].outcome.in_doubt
            )
            return "unknown" if in_doubt else "old"

        fates = {panel: live(panel) for panel in self._ports}
        untouched = set(fates.values()) == {"old"}
        said = _what_is_live(fates)
        if other := interrupt or next((each for each in errors.values() if not isinstance(each, InfocusError)), None):
            other.__notes__ = [] if changed is None else [said]
            return other
        causes = {panel: error for panel, error in errors.items() if panel not in held_back}
        causes |= {
            panel: error
            for panel, error in errors.items()
            if panel in held_back and changed and self._boards[panel].outcome.remarks
        }
        message = _by_cause(causes)
        if untouched and any(isinstance(error, InputError) for error in causes.values()):
            return InputError(message.removesuffix("."))
        return (DeviceError if untouched else OutcomeUnknownError)(
            message if changed is None else f"{message} {said}",
            panels=[self._fate(panel, fate, causes.get(panel)) for panel, fate in fates.items()],
        )

    def _fate(self, panel: Panel, live: str, error: BaseException | None = None) -> dict[str, object]:
        return {"panel": panel.number, "port": self._ports[panel], "live": live, "error": error and str(error)}

    def _by_panel(self, results: Iterable[LoadReport | Readback]) -> tuple[OnPanel, ...]:
        return tuple(map(OnPanel, self._ports, self._ports.values(), results))

    def _elements_off(self, by_panel: Iterable[ElementsOff]) -> ElementsOff:
        """None if none is known to be off, and some panel was not asked."""
        known = dict(zip(self._ports, by_panel, strict=True))
        off = tuple(panel.elements.start + number for panel, numbers in known.items() for number in numbers or ())
        return None if not off and None in known.values() else off

    def _as_one(self, reports: list[LoadReport], started: float, beam: Beam | None = None) -> LoadReport:
        return LoadReport(
            elements=self.profile.elements,
            tiles=self.profile.tiles,
            tiles_sent=sum(each.tiles_sent for each in reports),
            verified=all(each.verified for each in reports),
            verified_by=_least_trusted(each.verified_by for each in reports),
            bytes_sent=sum(each.bytes_sent for each in reports),
            seconds=time.monotonic() - started,
            elements_off=self._elements_off(each.elements_off for each in reports),
            beam=beam,
            panels=self._by_panel(reports),
        )


def _finish(jobs: Iterable[Future[Any]]) -> None:
    # A wait is not always woken by Ctrl-C, which should come before the latch if it can.
    while wait(jobs, 0.02).not_done:
        pass


def _all_of(answers: list[bool | None]) -> bool | None:
    return False if False in answers else None if None in answers else True


def _least_trusted(words: Iterable[VerifiedBy]) -> VerifiedBy:
    return min(words, key=_LEAST_TRUSTED.index)


def _by_cause(errors: dict[Panel, BaseException]) -> str:
    """Each different message once, with the panels that gave it."""
    alike: dict[str, list[Panel]] = {}
    for panel, error in errors.items():
        alike.setdefault(str(error).replace(f" {UNTOUCHED}", "").rstrip("."), []).append(panel)
    return " ".join(f"{brief(panels)}: {text}." for text, panels in alike.items())


def _what_is_live(fates: dict[Panel, str]) -> str:
    if set(fates.values()) == {"old"}:
        return "The new beam was not made live on any panel."
    groups = {words: [panel for panel, each in fates.items() if each == fate] for fate, words in _LIVE.items()}
    text = "; ".join(f"{words} {brief(panels, len(panels))}" for words, panels in groups.items() if panels)
    return sentence(text) + ("" if set(fates.values()) == {"new"} else " Load again.")
