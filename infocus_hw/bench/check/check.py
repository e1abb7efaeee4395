"""The result of a check, and the check of an array whose state can be seen."""

import math
from dataclasses import asdict, dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from infocus_hw.beams.beam import Beam
from infocus_hw.beams.response import Sweep
from infocus_hw.bench.check.diagnosis import Diagnosis, differing
from infocus_hw.bench.check.state import ArrayState
from infocus_hw.bench.faults import Finding
from infocus_hw.devices.calibration.calibration import Calibration
from infocus_hw.errors import InputError, brief, warn
from infocus_hw.inputs.display import Summary
from infocus_hw.inputs.units import show
from infocus_hw.link.reports import Readback
from infocus_hw.physics.channel import Channel
from infocus_hw.physics.types import Complexes, Floats

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TOLERANCE_DB = 0.5
# Deep in a null, a harmless error is tens of decibels. Gains this far below the designed peak all count as equal.
FLOOR_DB = 30.0


@dataclass(frozen=True, eq=False)
class CheckResult:
    """How an array compares with a beam. Elements and tiles are numbered from 1; `str()` gives the whole story.

    A pass that a wrong beam could have had too is not `conclusive`, and `doubt` then says why.
    """

    expected: Sweep
    measured: Sweep
    tolerance_db: float
    wrong_elements: tuple[int, ...] = ()
    wrong_tiles: tuple[int, ...] = ()
    findings: tuple[Finding, ...] = ()
    removed_loss_db: float | None = None
    removed_delay: float | None = None
    doubt: str | None = None
    trace: str | None = None
    parameter: str | None = None
    positions: Floats | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if not 0 <= self.tolerance_db < math.inf:
            raise InputError(f"a tolerance of {self.tolerance_db} dB cannot be met; give one such as 0.5dB")

    @property
    def error_db(self) -> Floats:
        floor = self.expected.max_gain_db - FLOOR_DB
        return np.maximum(self.measured.gain_db, floor) - np.maximum(self.expected.gain_db, floor)

    @property
    def max_error_db(self) -> float:
        return float(np.abs(self.error_db).max())

    @property
    def worst_frequency(self) -> float:
        return float(self.expected.frequencies[np.abs(self.error_db).argmax()])

    @property
    def passed(self) -> bool:
        return self.max_error_db <= self.tolerance_db + 1e-9 and not self.wrong_elements

    @property
    def conclusive(self) -> bool:
        return self.doubt is None

    def __bool__(self) -> bool:
        return self.passed

    def as_dict(self) -> dict[str, Any]:
        names = (
            "passed",
            "conclusive",
            "doubt",
            "parameter",
            "trace",
            "max_error_db",
            "tolerance_db",
            "removed_loss_db",
        )
        return {name: getattr(self, name) for name in names} | {
            "worst_frequency_hz": self.worst_frequency,
            "wrong_elements": list(self.wrong_elements),
            "wrong_tiles": list(self.wrong_tiles),
            "findings": list(map(asdict, self.findings)),
            "removed_delay_s": self.removed_delay,
        }

    def __str__(self) -> str:
        lines = [
            f"{'passed' if self.passed else 'FAILED'}: the worst error in g(f) is {self.max_error_db:.2f} dB, "
            f"at {show(self.worst_frequency, 'Hz')} (tolerance {self.tolerance_db:g} dB)"
        ]
        if self.removed_loss_db is not None:
            lines.append(f"removed a constant loss of {self.removed_loss_db:.2f} dB before comparing")
        if self.removed_delay is not None:
            period = 1e9 / np.median(np.diff(np.unique(self.measured.frequencies)))
            lines.append(f"removed a cable delay of {self.removed_delay * 1e9:.3f} ns (modulo {period:.4g} ns)")
        elif self.removed_loss_db is not None and np.iscomplexobj(self.measured.g):
            lines.append("no cable delay makes the measured phase follow the designed one; only the gain is judged")
        if self.doubt:
            lines.append(self.doubt)
        if self.wrong_elements:
            lines.append(f"elements that differ ({len(self.wrong_elements):,}): {brief(self.wrong_elements)}")
            lines.append(f"on tiles ({len(self.wrong_tiles):,}): {brief(self.wrong_tiles)}")
        return "\n".join(lines + [f"likely cause: {finding.text}" for finding in self.findings])

    def figure(self) -> "Figure":
        """Both sweeps, their difference, and any elements that differ."""
        from infocus_hw.plots.checks import check_figure

        return check_figure(self)


def designed_sweep(beam: Beam, frequencies: Floats) -> Sweep:
    return Sweep(frequencies, beam.channel().response(beam.excitation, frequencies))


def assumed_errors(beam: Beam) -> Calibration | None:
    """The beam's calibration, if any, at the profile's carrier. An emulator with no errors is taken to have these."""
    errors = beam.calibration
    if errors.phase_errors.any() or errors.dead.any() or errors.wideband():
        return replace(errors, carrier=beam.carrier).at(beam.profile.carrier)
    return None


def _emulated_sweep(beam: Beam, state: ArrayState, frequencies: Floats) -> Complexes:
    """Through the beam's own model of the board, so that only what the emulator does differently shows."""
    excitation = state.excitation(beam.profile)._replace(amplitudes=state.amplitudes * ~beam.calibration.dead)
    return Channel.to(state.model(beam.profile, beam.feed, assumed_errors(beam)), beam.target).response(
        excitation, frequencies
    )


def check_state(
    beam: Beam, state: ArrayState, tolerance_db: float = TOLERANCE_DB, noise: Complexes | float = 0.0
) -> CheckResult:
    if len(state.codes) != beam.profile.elements or state.fingerprint not in (None, beam.profile.fingerprint):
        raise InputError(
            f"the state is of another profile than the beam's, {beam.profile.name}; run the emulator with that one"
        )
    frequencies = beam.band.frequencies()
    measured = _emulated_sweep(beam, state, frequencies)
    result = CheckResult(designed_sweep(beam, frequencies), Sweep(frequencies, measured + noise), tolerance_db)
    diagnosis = Diagnosis(beam, state)
    findings = diagnosis.findings()
    if not (result.passed or diagnosis.wrong.any()):
        text = "every code is right, so look to the elements' own phase and gain errors, or to noise; try `calibrate`"
        findings.append(Finding("element_errors", text))
    return replace(
        result,
        wrong_elements=tuple((np.flatnonzero(diagnosis.wrong) + 1).tolist()),
        wrong_tiles=tuple(diagnosis.tiles),
        findings=tuple(findings),
        positions=beam.positions,
    )


def check_readback(beam: Beam, held: Readback, name: str) -> Summary:
    """Whether a device holds the beam that is called `name`, and is not known to have latched another."""
    only_codes = held.verified_by == "driver"
    rest = beam if only_codes else held
    wrong = (np.flatnonzero(differing(beam, held.codes, rest.active, rest.gain_codes)) + 1).tolist()
    if held.live is None and not wrong:
        what = "driver's codes" if only_codes else "registers"
        warn(f"only the {what} were compared: after a failed load another beam may be live, so then load again")
    return Summary(
        {"passed": held.live is not False and not wrong, "wrong_elements": wrong},
        f"They differ from {name} at element {brief(wrong)}" if wrong else f"They are those of {name}.",
    )
