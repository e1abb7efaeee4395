"""An array and an instrument that measures it."""

import numbers
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from infocus_hw.beams.beam import Beam, expect_beam
from infocus_hw.beams.file import Origin
from infocus_hw.beams.pattern import pattern
from infocus_hw.beams.response import Sweep
from infocus_hw.beams.setup import Setup
from infocus_hw.beams.weights import coded, setup_for
from infocus_hw.bench.check.check import TOLERANCE_DB, CheckResult, assumed_errors
from infocus_hw.bench.instruments.base import Instrument, meter_for
from infocus_hw.bench.loop import locate as locating
from infocus_hw.bench.loop import tune as tuning
from infocus_hw.bench.loop.follow import follow
from infocus_hw.bench.loop.location import LocateResult
from infocus_hw.bench.loop.readings import MOST_POINTS, ReadingTable, Recorder, tuned_beam
from infocus_hw.bench.loop.tuning import TuneResult
from infocus_hw.bench.pattern import MeasuredPattern, angles_for, measure_pattern
from infocus_hw.bench.scan import ScanResult, scan
from infocus_hw.bench.verify.decision import TOLERANCE_DEG, VerifyResult
from infocus_hw.bench.verify.verify import verify
from infocus_hw.codebooks.codebook import Codebook, expect_codebook
from infocus_hw.devices.calibration.calibration import Calibration
from infocus_hw.errors import DeviceError, InputError, Progress, expect, warn
from infocus_hw.inputs.safe_files import PathLike, make_folder, save_figure
from infocus_hw.inputs.units import show
from infocus_hw.lazy import cached_property
from infocus_hw.link.array import Array
from infocus_hw.link.reports import LoadReport
from infocus_hw.methods.paths.sounding import Values
from infocus_hw.physics.band import POINTS
from infocus_hw.physics.channel import require_in_front
from infocus_hw.physics.geometry import Distance, Point, Span, Target, as_target
from infocus_hw.physics.types import Floats

_LOWEST, _HIGHEST = 1e6, 1e15
_SAME_FREQUENCY = 1e-4
# Far above any level, and below the 9.9e37 that SCPI instruments give for an overload.
_LARGEST_READING = 1e30


class Bench:
    """Loads beams into `array`, and measures them with `instrument`. A failed assertion is drawn to `plot`.

    `scanned` and `measured_pattern` are the results of the latest `scan` and `pattern`, also if they were interrupted.
    """

    def __init__(self, array: Array, instrument: Instrument, *, plot: PathLike | None = None) -> None:
        self.array, self.profile = array, array.profile
        self.scanned: ScanResult | None = None
        self.measured_pattern: MeasuredPattern | None = None
        self._meter, self._plot = meter_for(instrument), plot
        self._loaded: Beam | None = None
        self._recording: Recorder | None = None

    @cached_property
    def only_frequency(self) -> float | None:
        """The instrument's, if it works at just one."""
        fixed = getattr(self._meter.instrument, "frequency", None)
        if isinstance(fixed, numbers.Real) and _LOWEST <= float(fixed) <= _HIGHEST:
            return float(fixed)
        if isinstance(fixed, numbers.Real | str):
            warn(
                f"the instrument's frequency, {fixed!r}, is no number of hertz and was not used, so its readings are "
                "taken to be at the frequencies asked for; if it works at only one, write that as in 10.41e9"
            )
        return None

    def conflict(self, frequencies: float | Floats) -> str | None:
        """Why the instrument cannot read at these frequencies, or None."""
        only, low, high = self.only_frequency, float(np.min(frequencies)), float(np.max(frequencies))
        if only is None or np.allclose([low, high], only, rtol=_SAME_FREQUENCY):
            return None
        works = f"the instrument works at {show(only, 'Hz')} alone"
        if low < high:
            return f"{works}, and cannot sweep from {show(low, 'Hz')} to {show(high, 'Hz')}; measure at one point"
        return f"{works}, not at {show(low, 'Hz')}; leave the frequency out, or change the instrument's"

    def load(self, beam: Beam) -> LoadReport:
        self._loaded = None
        report = self.array.load(beam)
        self._loaded = beam
        return report

    def measure(
        self, probe: Point | Beam | None = None, *, frequencies: ArrayLike | None = None, points: int = POINTS
    ) -> Sweep:
        """g(f) at a point, or at a beam's target. The defaults are the target and band of the beam loaded last."""
        beam = probe if isinstance(probe, Beam) else self._loaded
        if probe is None or isinstance(probe, Beam):
            if beam is None:
                raise InputError("no beam has been loaded, so there is no target; give the point to measure at")
            probe = beam.target
        if frequencies is None:
            frequencies = (beam.band if beam else self.profile.band).frequencies(points)
        hertz = _hertz(frequencies)
        if conflict := self.conflict(hertz):
            warn(conflict)
        return self._read(hertz, as_target(probe), beam.feed if beam else None)

    def _read(
        self, hertz: Floats, probe: Target | None, feed: Target | None, assumed: Calibration | None = None
    ) -> Sweep:
        answer = self._meter.measure(hertz, probe, feed, assumed)
        try:
            g = np.atleast_1d(answer)
        except ValueError:  # rows of several lengths
            g = np.zeros(0)
        if g.shape != hertz.shape or g.dtype.kind not in "iufc" or not np.isfinite(g).all():
            raise DeviceError(f"the instrument did not return {len(hertz)} finite numbers, one for each frequency")
        if not np.iscomplexobj(g) and (g < 0).any():
            raise DeviceError("the instrument returned negative numbers; it must give amplitudes, not decibels")
        g = g.astype(np.complex128 if np.iscomplexobj(g) else np.float64)
        if (largest := np.abs([g.real, g.imag]).max()) > _LARGEST_READING:
            raise DeviceError(f"the instrument returned {largest:.3g}, which is no level; check that it is in range")
        return Sweep(hertz, g)

    def _one_frequency(self, beam: Beam, frequency: float | None) -> Floats:
        expect(frequency, numbers.Real | None, "a plain number of hertz, such as 10.4e9")
        hertz, band = _hertz((self.only_frequency or beam.carrier) if frequency is None else frequency), beam.band
        if conflict := self.conflict(hertz[0]):
            raise InputError(conflict)
        if abs(hertz[0] - band.carrier) > band.bandwidth / 2 + _SAME_FREQUENCY * band.carrier:
            warn(
                f"the readings are at {show(hertz[0], 'Hz')}, outside the beam's band of {show(band.low, 'Hz')} to "
                f"{show(band.high, 'Hz')}, and say little of it; measure within the band, or design for that --carrier"
            )
        return hertz

    def verify(
        self,
        beam: Beam,
        *,
        tolerance_deg: float = TOLERANCE_DEG,
        frequency: float | None = None,
        progress: Progress | None = None,
    ) -> VerifyResult:
        """Load the beam, prove from 40 readings of power at its target that it is on the air, and leave it live.

        The loss need not be known. `tolerance_deg` is the rms error that the elements may have. The readings are at
        the carrier, or at `frequency`.
        """
        expect_beam(beam)
        self.profile.require_same(beam.profile, "beam")
        hertz, assumed = self._one_frequency(beam, frequency), assumed_errors(beam)

        def read() -> float:
            return float(abs(self._read(hertz, beam.target, beam.feed, assumed).g[0]))

        return verify(beam, self.load, read, float(hertz[0]), tolerance_deg, progress)

    def assert_verified(
        self, beam: Beam, *, tolerance_deg: float = TOLERANCE_DEG, frequency: float | None = None
    ) -> VerifyResult:
        """`verify`, raising AssertionError if it fails or is too noisy to tell."""
        __tracebackhide__ = True
        result = self.verify(beam, tolerance_deg=tolerance_deg, frequency=frequency)
        if not result.passed:
            raise AssertionError(str(result) + self._drawn(result))
        return result

    def scan(
        self,
        book: Codebook,
        probe: Point | None = None,
        *,
        points: int = 1,
        frequency: float | None = None,
        progress: Progress | None = None,
    ) -> ScanResult:
        """Make each beam live in turn, measure it at `probe`, and leave the best one live.

        One reading is at the carrier, or at `frequency`; with more `points` it is the worst gain across the band.
        If the probe's position is not known, the instrument is told boresight.
        """
        expect_codebook(book)
        self.profile.require_same(book.profile, "codebook")
        if points != 1 and frequency is not None:
            raise InputError("several points span the codebook's band; give either them or one frequency")
        first, known = book[0], None if probe is None else as_target(probe)
        hertz = self._one_frequency(first, frequency) if points == 1 else book.band.frequencies(points)
        if conflict := self.conflict(hertz):
            raise InputError(conflict)
        where = known or Target.polar(float(np.median([target.distance for target in book.targets])))
        require_in_front(first.model, where)
        self.scanned, assumed = None, assumed_errors(first)

        def read() -> Floats:
            return self._read(hertz, where, first.feed, assumed).gain_db

        for result in scan(book, known, hertz, self.load, read):
            self.scanned = result
            if progress and not result.again_db:
                progress(len(result.measured_db), len(book))
        if doubt := result.doubt:
            warn(doubt)
        return result

    def pattern(
        self,
        beam: Beam,
        angles_deg: ArrayLike | None = None,
        *,
        cut: str | float | None = None,
        distance: Distance | None = None,
        frequency: float | None = None,
        move: Callable[[Target], None] | None = None,
        progress: Progress | None = None,
    ) -> MeasuredPattern:
        """Load the beam, and measure it at some angles of a cut, or at so many. The beam is left live.

        `cut` and `distance` are as in `pattern`. Each place is the instrument's `probe`; if it has no positioner,
        `move` is called with it first. The readings are at the carrier, or at `frequency`.
        """
        expect_beam(beam)
        self.profile.require_same(beam.profile, "beam")
        modelled, hertz = pattern(beam, cut=cut, distance=distance), self._one_frequency(beam, frequency)
        angles, assumed, self.measured_pattern = angles_for(modelled, angles_deg), assumed_errors(beam), None

        def read(probe: Target) -> float:
            if move:
                move(probe)
            return self._read(hertz, probe, beam.feed, assumed).min_gain_db

        self.load(beam)
        for result in measure_pattern(modelled, angles, float(hertz[0]), read):
            self.measured_pattern = result
            if progress:
                progress(len(result.angles_deg), len(angles))
        if doubt := result.doubt:
            warn(doubt)
        return result

    def locate(
        self,
        region: str | Sequence[Span],
        *,
        feed: Point | None = None,
        most_readings: int | None = None,
        points: int | None = None,
        frequency: float | None = None,
        power_only: bool = False,
        progress: Progress | None = None,
        **model: Any,
    ) -> LocateResult:
        """Find the receiver in a region, which is given as for a cover, and leave the beam for it live.

        If it is not found, the beam from before is live. Each reading is a sweep of 5 `points` if the instrument can do
        that, or else is at the carrier or at `frequency`. `feed`, `calibration`, `carrier` and `bandwidth` are as for
        `design`.
        """
        recorder = self._recorder(model | {"feed": feed}, points, locating.POINTS, frequency, power_only, progress)
        locator, start = locating.Locator.of(recorder, region, most_readings), self._live(recorder.setup)
        with recorder.falling_back_on(start):
            result = locator.locate()
        if start and not result.found:
            self.load(start)
        elif not result.found:
            warn("the beam from before could not be read from the board, so a test beam is live; load your own")
        return result

    def follow(
        self,
        region: str | Sequence[Span],
        *,
        feed: Point | None = None,
        most_readings: int | None = None,
        points: int | None = None,
        frequency: float | None = None,
        power_only: bool = False,
        **model: Any,
    ) -> Iterator[LocateResult]:
        """`locate`, and then without end a result for each step of keeping the beam on the receiver as it moves.

        When the receiver is lost, the steps are searches until it is found again.
        """
        recorder = self._recorder(model | {"feed": feed}, points, locating.POINTS, frequency, power_only, None)
        return follow(locating.Locator.of(recorder, region, most_readings), self._live(recorder.setup))

    def tune(
        self,
        *,
        feed: Point | None = None,
        most_readings: int | None = None,
        points: int | None = None,
        minimise: bool = False,
        frequency: float | None = None,
        power_only: bool = False,
        progress: Progress | None = None,
        **model: Any,
    ) -> TuneResult:
        """Leave live the codes that give the receiver its highest worst level in the band, or with `minimise` a null.

        If they read no better than the beam that was live, that one is put back. A sweep has 17 `points`. The other
        keywords are as for `locate`.
        """
        recorder = self._recorder(model | {"feed": feed}, points, tuning.POINTS, frequency, power_only, progress)
        return tuning.tune(recorder, most_readings, self._live(recorder.setup), minimise)

    @property
    def taken(self) -> ReadingTable | None:
        """The codes and readings of the latest `locate` or `tune`, also if that was interrupted."""
        return self._recording.table if self._recording else None

    def _recorder(
        self,
        model: dict[str, Any],
        points: int | None,
        usual: int,
        frequency: float | None,
        power_only: bool,
        progress: Progress | None,
    ) -> Recorder:
        self._recording = None
        setup = setup_for(self.profile, model, "most_readings", "points", "frequency", "power_only")
        setup.require_hardware_bits()
        if not (points is None or (isinstance(points, numbers.Integral) and 1 <= points <= MOST_POINTS)):
            raise InputError(f"{points!r} points cannot be used; give a whole number from 1 to {MOST_POINTS}")
        if points not in (None, 1) and frequency is not None:
            raise InputError("several points span the band; give either them or one frequency")
        blank = tuned_beam(setup, np.zeros(self.profile.elements, np.uint16))
        one, assumed = self._one_frequency(blank, frequency), assumed_errors(blank)
        sweeps = points != 1 if points else frequency is None and self.only_frequency is None
        hertz = setup.band.frequencies(points or usual) if sweeps else one
        if conflict := self.conflict(hertz):
            raise InputError(conflict)

        def read(frequencies: Floats) -> Values:
            return self._read(frequencies, None, setup.feed, assumed).g

        fallback = one if sweeps and points is None else None
        self._recording = Recorder(
            setup,
            self.load,
            read,
            hertz,
            fallback=fallback,
            power_only=power_only,
            progress=progress,
            compact_beam=lambda target: self.array.compact_beam(setup, target),
        )
        return self._recording

    def _live(self, setup: Setup) -> Beam | None:
        """The beam that the board holds, or if it cannot say, the one that was loaded last."""
        try:
            held = self.array.read()
            beam = coded(
                setup, np.where(held.active, held.codes, held.codes.clip(0)), held.gain_codes, held.active, None
            )
            image = beam.registers()
        except (DeviceError, InputError):
            return self._loaded
        if held.live is False and held.verified_by != "chips":
            return self._loaded
        if self._loaded and np.array_equal(self._loaded.registers(), image):
            return self._loaded
        return replace(beam, origin=Origin("readback"))

    def check(self, beam: Beam, tolerance_db: float = TOLERANCE_DB, *, loss_db: float | None = None) -> CheckResult:
        """Measure at the beam's target, and compare. `loss_db` is the set-up's own loss, which is otherwise fitted.

        It warns if a wrong beam could have passed.
        """
        expect_beam(beam)
        expect(tolerance_db, numbers.Real, "a plain number of decibels, such as 0.5")
        self.profile.require_same(beam.profile, "beam")
        result = self._meter.check(beam, lambda: self.measure(beam), tolerance_db, loss_db)
        if result.doubt:
            warn(result.doubt)
        return result

    def assert_response(
        self, beam: Beam, tolerance_db: float = TOLERANCE_DB, *, loss_db: float | None = None
    ) -> CheckResult:
        """`check`, raising AssertionError if it fails. It does not load the beam."""
        __tracebackhide__ = True
        result = self.check(beam, tolerance_db, loss_db=loss_db)
        if not result.passed:
            raise AssertionError(str(result) + self._drawn(result))
        return result

    def _drawn(self, result: CheckResult | VerifyResult) -> str:
        if self._plot is None:
            return ""
        try:
            make_folder(Path(self._plot).parent)
            save_figure(result.figure(), self._plot)
        except InputError as error:
            return f"\nno plot: {error}"
        return f"\nplot: {self._plot}"


def _hertz(frequencies: ArrayLike) -> Floats:
    hertz = np.atleast_1d(np.asarray(frequencies, np.float64))
    if hertz.ndim != 1 or not (hertz.size and np.all((hertz >= _LOWEST) & (hertz <= _HIGHEST))):
        raise InputError("frequencies are a list of numbers in hertz, from 1e6 (1 GHz is 1e9)")
    return hertz
