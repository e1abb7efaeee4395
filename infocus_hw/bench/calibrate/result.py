"""What a calibration found, as JSON and in words."""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from infocus_hw.bench.calibrate.wiring import WiringVerdict
from infocus_hw.devices.calibration.calibration import Calibration
from infocus_hw.errors import brief
from infocus_hw.inputs.display import lines
from infocus_hw.inputs.units import show

_WEAK_DB = 6

Grouping = Literal["element", "tile", "panel"]
Sign = Literal["right", "reversed", "unknown"]


@dataclass(frozen=True, eq=False)
class CalibrationResult:
    """`sign` judges the profile's. If it is reversed, the `calibration` is for the profile once that is corrected.

    The uncertainties are the rms error to expect over the living elements; gains and delays that noise could have
    given are left at zero. `band` is where the delays were measured, or None. `gain_db` is what the calibration adds to
    the standard beam, from one reading with it and one without. `wiring` is unknown unless there was a second probe
    position. `doubts` are the warnings about the readings. It is `ambiguous` if quite another solution fits as well.
    `panel_phases_deg` is each panel's mean lead over the first living one, or None for one that is dead.
    """

    calibration: Calibration
    sign: Sign
    by: Grouping
    readings: int
    uncertainty_deg: float
    gain_db: float
    gain_uncertainty_db: float = math.inf
    delay_uncertainty: float | None = None
    band: tuple[float, float] | None = None
    wiring: WiringVerdict = "unknown"
    wiring_note: str = ""
    miswired: tuple[int, ...] = ()
    sign_note: str = ""
    doubts: tuple[str, ...] = ()
    ambiguous: bool = False
    panel_phases_deg: tuple[float | None, ...] = ()

    @property
    def passed(self) -> bool:
        """Whether nothing was found that a calibration cannot mend, and the calibration is the only one that fits."""
        return self.sign != "reversed" and self.wiring != "wrong" and not self.ambiguous

    def as_dict(self) -> dict[str, Any]:
        found, alive = self.calibration, ~self.calibration.dead
        names = ("sign", "by", "readings", "uncertainty_deg", "gain_db", "gain_uncertainty_db", "wiring", "wiring_note")
        return {name: getattr(self, name) for name in names} | {
            "miswired": list(self.miswired),
            "doubts": list(self.doubts),
            "ambiguous": self.ambiguous,
            "dead": (np.flatnonzero(found.dead) + 1).tolist(),
            "phase_rms_deg": float(np.degrees(found.phase_errors[alive].std())),
            "gain_rms_db": float(found.gain_errors_db[alive].std()),
            "delay_rms_s": self.band and float(found.delay_errors[alive].std()),
            "delay_uncertainty_s": self.delay_uncertainty,
            "carrier_hz": found.carrier,
            "band_hz": self.band and list(self.band),
            **({"panel_phases_deg": list(self.panel_phases_deg)} if self.panel_phases_deg else {}),
        }

    def __str__(self) -> str:
        def errors(rms: float, uncertainty: float, unit: str) -> str:
            size = f"{rms:.3g} {unit} rms" if rms else "none above the noise"
            return f"{size}, ±{round(uncertainty, 3):.2g} {unit}"

        keys = self.as_dict()
        delays = f"not measured, since the readings were of use at {show(keys['carrier_hz'], 'Hz')} alone"
        if self.band and self.delay_uncertainty is not None:
            low, high = (show(edge, "Hz") for edge in self.band)
            delays = f"{errors(keys['delay_rms_s'] * 1e12, self.delay_uncertainty * 1e12, 'ps')}, from {low} to {high}"
        phases = f"{keys['phase_rms_deg']:.1f}° rms, ±{self.uncertainty_deg:.1f}°"
        gains = self.calibration.gain_errors_db
        weak = np.flatnonzero(~self.calibration.dead & (gains < np.quantile(gains, 0.75) - _WEAK_DB)) + 1
        leads = ("dead" if lead is None else f"{lead:z.1f}°" for lead in self.panel_phases_deg)
        return lines(
            f"{self.readings:,} readings, by {self.by}: errors of {phases}.",
            f"Gain errors: {errors(keys['gain_rms_db'], self.gain_uncertainty_db, 'dB')}. Delay errors: {delays}.",
            f"Dead elements: {brief(keys['dead'], 20) or 'none'}. The focused beam gains {self.gain_db:.2f} dB.",
            f"Alive, but over {_WEAK_DB} dB weaker than the rest: {brief(weak, 20)}." if len(weak) else None,
            f"The phase of each panel in turn, as a lead: {', '.join(leads)}." if self.panel_phases_deg else None,
            None if self.by == "element" else f"Errors that differ within a {self.by} were not measured.",
            "FAILED: the readings leave two solutions, and this may be the wrong one." if self.ambiguous else None,
            self.sign_note,
            f"FAILED. {self.wiring_note}" if self.wiring == "wrong" else self.wiring_note,
        )
