"""A beam in figures and in words, with advice that comes from designing its alternatives."""

import functools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from infocus_hw.beams.beam import Beam
from infocus_hw.beams.coupling import summarise_coupling
from infocus_hw.beams.design import NULL_DEPTH_DB, redesign
from infocus_hw.beams.file import as_json
from infocus_hw.beams.lobes import spreading_axes
from infocus_hw.beams.setup import Setup
from infocus_hw.beams.surroundings import Surroundings
from infocus_hw.devices.panel import turn_notes
from infocus_hw.errors import warn
from infocus_hw.inputs.display import Summary, lines, sentence, table
from infocus_hw.inputs.units import show, show_place
from infocus_hw.methods.tapers import Taper
from infocus_hw.physics.geometry import FAR, Target
from infocus_hw.physics.types import C, decibels

RATE_NOTE = "Rates are for 1 mW at 290 K, with the paper's path gain, which is 6 dB above Friis's."
FIGURES = ("min_gain_db", "max_gain_db", "ripple_db", "rate_bps", "dispersion_factor")
FAR_NOTE = f"Far is taken as {show(FAR, 'm')}. For levels at your own distance, give it."
_ELEMENT_ERROR_DEG = 5
_TAPER_MISSED_DB = 2

Figures = Mapping[str, float]


def is_a_null(floor_db: float, on_target_db: float) -> bool:
    """Whether a floor is so low that its figure says only how long the search went on."""
    return floor_db < on_target_db - NULL_DEPTH_DB


def floor_text(floor_db: float, on_target_db: float) -> str:
    return "a null" if is_a_null(floor_db, on_target_db) else f"{floor_db:.2f} dB"


def is_wideband(setup: Setup) -> bool:
    """Whether paths across the array can differ by c/B. If not, every method has about the same gain and rate."""
    size = float(np.linalg.norm(np.ptp(setup.profile.positions, axis=0)))
    return size * (2 if setup.feed else 1) * setup.band.bandwidth >= C


def figure_rows(results: Mapping[str, Figures], *, rate: bool = True) -> list[tuple[str, ...]]:
    rows = [
        (name, *(f"{each[key]:.2f} dB" for key in FIGURES[:3]), show(each["rate_bps"], "bit/s"))
        for name, each in results.items()
    ]
    return [row if rate else row[:-1] for row in [("method", "worst gain", "best gain", "ripple", "rate"), *rows]]


def figures_table(results: Mapping[str, Figures], *, rate: bool = True) -> str:
    return table(figure_rows(results, rate=rate), "<>>>>")


def dispersion_note(factor: float) -> str:
    start = f"The dispersion factor at the target is {factor:.3g}"
    if factor >= math.tau:
        return start + "."
    return f"{start}, below 2π: too small for InFocus to help, as the standard beam keeps its focus across this band."


def summarise(beam: Beam, figures: Figures, probe: Target | None, levels: str, *, rate: bool) -> Summary:
    """The `figures` and the text of the `levels` are from the `probe`, if there is one. Advice is only for a target."""

    @functools.cache
    def worst_db(method: str, **changes: Any) -> float:
        return float(redesign(beam, method, **changes).gain_db().min())

    target, factor, lead = beam.aim or beam.peak, 0.0, 0.0
    if beam.aim:
        factor = beam.band.dispersion_factor(beam.channel().paths[~beam.calibration.dead])
    if factor >= math.tau or beam.method == "infocus":
        lead = worst_db("infocus") - worst_db("standard")
    keys: dict[str, Any] = {
        "profile": beam.profile.name,
        "method": beam.method,
        "target": list(target),
        "has_target": beam.has_target,
        "carrier_hz": beam.carrier,
        "bandwidth_hz": beam.bandwidth,
        "bits": beam.bits,
        "taper": beam.taper,
        "elements": beam.profile.elements,
        "active_elements": int(beam.active.sum()),
        **figures,
        "infocus_helps": factor >= math.tau and lead > 0,
    }
    wideband, far = factor >= math.tau or is_wideband(beam.setup), (probe or target).is_far
    rate = rate and wideband and not far and bool(probe or beam.aim)
    texts = [beam.caption]
    if not beam.active.all():
        texts.append(f"{keys['active_elements']:,} of {beam.profile.elements:,} elements are in use.")
    if probe:
        texts.append(f"These figures are as seen from {probe}.")
    elif not beam.aim and beam.active.any():
        texts.append(f"This beam has no target, so these figures are for its peak, {show_place(target)}.")
    texts += [figures_table({beam.method: figures}, rate=rate), levels]
    if beam.descriptor:
        keys |= {"compact": True, "descriptor": beam.descriptor.hex(), "descriptor_bytes": len(beam.descriptor)}
        texts.append(
            f"It is compact: {len(beam.descriptor)} bytes stand for {beam.profile.image_bytes:,} of registers."
        )
    if beam.aim and beam.options.has_places:
        goal = _summarise_goal(beam, worst_db("flat"))
        keys |= goal.keys
        texts.append(goal.text)
    if beam.aim and beam.taper:
        cost = keys["taper_loss_db"] = worst_db(beam.options.method, taper=None) - worst_db(beam.options.method)
        texts.append(f"The taper {beam.taper} costs {cost:.2f} dB at the target, against every element at full gain.")
        if not beam.options.has_floor:
            sidelobes = _summarise_sidelobes(beam)
            keys |= sidelobes.keys
            texts.append(sidelobes.text)
    if beam.aim and not probe:
        if wideband and not beam.model.shifter.delay:
            texts.append(dispersion_note(factor))
        if beam.method == "infocus" and lead < -0.05:
            texts.append(f"InFocus does not help here: --method standard has a worst gain {-lead:.1f} dB higher.")
    if notes := [note.text for note in turn_notes(beam.profile.panels)]:
        keys["panel_notes"] = notes
        texts += map(sentence, notes)
    if (coupling := summarise_coupling(beam)).keys:
        keys |= coupling.keys
        texts.append(coupling.text)
    if far or rate:
        texts.append(FAR_NOTE if far else RATE_NOTE)
    if beam.bits > beam.profile.bits:
        texts.append(f"The hardware has {beam.profile.bits} bits, so this beam can be studied but not loaded.")
    return Summary(keys, lines(*texts))


def _summarise_sidelobes(beam: Beam) -> Summary:
    around, axes = Surroundings(beam), spreading_axes(beam)
    levels = [level for axis in axes if len(axes) > 1 and (level := around.axis_sidelobe_db(axis)) is not None]
    along, across = around.main_lobe().sidelobe_db, max(levels, default=None)
    text = "It has no sidelobe" if along is None else f"Its highest sidelobe is {along:.1f} dB"
    text += " on the cut through boresight and the target"
    text += "." if across is None else f", and {across:.1f} dB along the array's two axes."
    return Summary({"sidelobe_db": along, "axis_sidelobe_db": across}, text)


def warn_of_sidelobes(keys: Mapping[str, Any]) -> None:
    """From a beam's summary, if its taper falls short."""
    levels = [level for name in ("sidelobe_db", "axis_sidelobe_db") if (level := keys.get(name)) is not None]
    if levels and (wanted := Taper.parse(keys["taper"]).level_db) and max(levels) > wanted + _TAPER_MISSED_DB:
        warn(
            f"the taper {keys['taper']} gives sidelobes of {max(levels):.1f} dB here, short of {wanted:g}: the "
            "outline, few or dead elements, nulls, rounding or the steering limit it; `infocus-hw pattern` shows them"
        )


def _summarise_goal(beam: Beam, flat_db: float) -> Summary:
    asked, aimed = beam.options, float(beam.gain_db().min())
    near = f"within {show(asked.within, 'm')} of " if asked.within else ""
    spans = ", and across that ".join(f"from {low:g}° to {high:g}°" for low, high in asked.sector_deg)
    names = [f"the sector {spans}"] if spans else []
    if near or not spans:
        names.append(f"{near}the target")
    names += [near + show_place(each) for each in asked.also]
    width = f"{asked.null_width_deg:g}°" if asked.null_width_deg else asked.null_width and show(asked.null_width, "m")
    rows = [
        (name, "has a null" if is_a_null(floor, aimed) else f"at least {floor:.2f} dB")
        for name, floor in zip(names, beam.floors_db, strict=True)
    ]
    rows += [
        (f"a null at {show_place(null)}" + (f", {width} wide" if width else ""), f"at most {level:.2f} dB")
        for null, level in zip(asked.nulls, beam.nulls_db, strict=True)
    ]
    texts = [
        table([("where", "gain over the band"), *rows], "<>"),
        f"The floor is {floor_text(beam.floor_db, aimed)}. "
        f"A flat beam for the target alone has {flat_db:.2f} dB exactly there.",
    ]
    with_unit = {"within": "within_m", "null_width": "null_width_m"}
    keys = {with_unit.get(name, name): as_json(value) for name, value in asked.goal.items() if name != "cell"}
    keys |= {"floor_db": beam.floor_db, "floors_db": list(beam.floors_db)}
    if beam.null_db is not None:
        filled = _filled_null_db(beam)
        keys |= {"null_db": beam.null_db, "nulls_db": list(beam.nulls_db), "null_with_errors_db": filled}
        texts.append(
            f"Nulls are {beam.floor_db - beam.null_db:.1f} dB below the floor. With {_ELEMENT_ERROR_DEG}° rms of phase "
            f"error in the elements, expect {beam.floor_db - filled:.0f} dB."
        )
    return Summary(keys, lines(*texts))


def _filled_null_db(beam: Beam) -> float:
    """The highest mean gain at any null, once every element's phase is wrong by a few degrees at random."""
    frequencies = beam.band.frequencies(33)
    scattered = np.array([beam.channel(at).scattered(beam.excitation, frequencies).max() for at in beam.options.nulls])
    return float(
        decibels(np.hypot(scattered * math.radians(_ELEMENT_ERROR_DEG), 10 ** np.divide(beam.nulls_db, 20))).max()
    )
