"""A profile in figures and in words."""

import textwrap
from typing import Any

from infocus_hw.devices.panel import turn_notes
from infocus_hw.devices.profile import Profile
from infocus_hw.inputs.display import Summary, lines, sentence, table
from infocus_hw.inputs.units import show


def facts_of(profile: Profile) -> dict[str, Any]:
    return {
        "name": profile.name,
        "description": profile.spec.description,
        "elements": profile.elements,
        "tiles": profile.tiles,
        "bits": profile.bits,
        "carrier_hz": profile.carrier,
        "bandwidth_hz": profile.bandwidth,
    }


def _verification(profile: Profile) -> str:
    if text := profile.spec.link.text:
        if not text.read:
            return "nothing: the board's own firmware cannot be read back"
        return "the board's own firmware repeats the pattern, after it is live"
    if profile.bus.reads_back:
        return "every register is read back from the chips before the latch"
    return "only the bridge's copy is checked: the chips cannot be read back"


def _tiles(profile: Profile) -> str:
    return f"{profile.tiles:,} of {profile.wiring.elements.shape[1]} channels, {profile.image_bytes:,} bytes in all"


def _way_to_the_board(profile: Profile) -> list[tuple[str, str]]:
    bus, link = profile.spec.bus, profile.spec.link
    if profile.panels:
        return [("link", f"{len(profile.panels)} panels: give --port once for each, in this order")]
    if profile.spec.driver_only:
        return [
            ("link", "its own driver, with --port python:MODULE:NAME"),
            ("verified", "the codes that the driver reads back, if it has read()"),
        ]
    times = "".join(f", {key} {show(seconds, 's')}" for key, seconds in bus.select_times.items())
    return [
        ("bus", f"SPI mode {bus.mode}, {bus.bit_order} first, up to {show(bus.clock, 'Hz')}{times}"),
        ("link", f"{link.baud} baud, to {'its own firmware' if link.text else 'a generated bridge'}"),
        ("verified", _verification(profile)),
    ]


def _summarise_panels(profile: Profile) -> Summary:
    if not profile.panels:
        return Summary({}, "")
    rows: list[tuple[object, ...]] = [("panel", "profile", "at", "turn", "elements", "tiles", "fingerprint")]
    for panel in profile.panels:
        board, spans = panel.profile, (f"{each.start + 1} to {each.stop}" for each in (panel.elements, panel.tiles))
        rows.append((panel.number, board.name, panel.place, f"{panel.turn_deg:g}°", *spans, board.fingerprint.hex()))
    notes = [note.text for note in turn_notes(profile.panels)]
    frame = "Seen from the front, x is to the right, y is up, and turns are anticlockwise. Targets count from 0, 0."
    keys = {"panels": [panel.as_dict() for panel in profile.panels], "panel_notes": notes}
    return Summary(keys, lines("", table(rows, "><<><<<"), frame, *map(sentence, notes)))


def summarise_profile(profile: Profile) -> Summary:
    spec, notes = profile.spec, profile.spec.notes.model_dump()
    band = f"{show(profile.bandwidth, 'Hz')} around {show(profile.carrier, 'Hz')}"
    if spec.band.limits:
        band += f"; works from {show(spec.band.limits[0], 'Hz')} to {show(spec.band.limits[1], 'Hz')}"
    tilt = profile.facing.tilt_deg
    shape = spec.geometry.shape, "reflecting" if spec.geometry.reflecting else "", f"tilted {tilt:.3g}°" if tilt else ""
    rows = [
        ("elements", f"{profile.elements:,} ({', '.join(filter(None, shape))})"),
        *([] if spec.driver_only else [("tiles", _tiles(profile))]),
        ("states", f"{profile.state_count}; a greater code is a {spec.states.direction}"),
        ("band", band),
        *_way_to_the_board(profile),
        ("fingerprint", profile.fingerprint.hex()),
    ]
    solved = spec.embedded.taken if spec.embedded else {}
    rows += [(name.replace("_", " "), text) for name, text in solved.items()]
    elements = filter(None, (board.spec.element for board in profile.boards))
    rows += [("S-matrix", element.touchstone.source) for element in elements if element.touchstone]
    panels = _summarise_panels(profile)
    texts = [f"{profile.name}: {spec.description}", table(rows, "<<"), panels.text or None]
    for heading in filter(notes.get, notes):
        texts.append(f"\n{heading.capitalize()}:")
        texts += [textwrap.fill(note, 110, initial_indent="  - ", subsequent_indent="    ") for note in notes[heading]]
    keys = facts_of(profile) | {"fingerprint": profile.fingerprint.hex()} | notes | panels.keys
    return Summary(keys | ({"embedded": solved} if solved else {}), lines(*texts))
