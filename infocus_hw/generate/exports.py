"""Exports, and those of them that hold what a board is set to: SPI frames, registers or a table of elements."""

import re
from collections import namedtuple
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from infocus_hw.beams.beam import Beam, expect_beam
from infocus_hw.codebooks.codebook import Codebook
from infocus_hw.devices.profile import Profile
from infocus_hw.devices.text_protocol import BoardCommands
from infocus_hw.errors import InputError, suggest, warn
from infocus_hw.generate.rendering import MAX_TEMPLATE_BYTES, Lazy, profile_variables, render_to
from infocus_hw.generate.weights import SOURCE_NAMES, lost_in_weights, write_excitations, write_weights
from infocus_hw.inputs.display import lines
from infocus_hw.inputs.kinds import require_text_name
from infocus_hw.inputs.safe_files import Outputs, PathLike, sparing_inputs
from infocus_hw.inputs.text import read_text
from infocus_hw.physics.types import decibels

_RADIATED = {
    "weights": "amplitudes, where 1 is full gain, in element order",
    "hfss": "watts into each mode, for Edit Sources",
    "cst": "amplitudes, for an array's TSV file",
}
FORMATS = ("spi", "registers", "csv", *_RADIATED)
_CORRECTED = (
    "It holds what the shifters are set to, with the calibration taken off, so an ideal array fed with it would point "
    "elsewhere. --format weights gives what radiates."
)


class Element(NamedTuple):
    number: int
    x: float
    y: float
    z: float
    tile: int
    channel: int
    code: int
    phase_deg: float
    ideal_phase_deg: float
    active: bool


# Templates unpack an element, so only those of a beam that sets gains are longer.
ElementWithGain = namedtuple("ElementWithGain", [*Element._fields, "gain_code", "gain_db"])  # type: ignore[misc]


class Register(NamedTuple):
    address: int
    value: int


class Tile(NamedTuple):
    number: int
    name: str
    select: int
    address: int
    registers: list[Register]


def _elements(beam: Beam) -> list[tuple[Any, ...]]:
    tiles, channels = beam.profile.wiring.slots()
    numbers, degrees = np.arange(1, len(tiles) + 1), np.degrees([beam.phases, beam.ideal_phases])
    columns = [numbers, *beam.positions.T, tiles + 1, channels + 1, beam.codes, *degrees, beam.active]
    if beam.gain_codes is None or not beam.profile.gain:
        return list(map(Element, *(column.tolist() for column in columns)))
    columns += [beam.gain_codes, decibels(beam.profile.gain.amplitudes[beam.gain_codes])]
    return list(map(ElementWithGain, *(column.tolist() for column in columns)))


def _tiles(beam: Beam) -> Iterator[Tile]:
    wiring, registers = beam.profile.wiring, beam.profile.registers
    for index, row in enumerate(beam.registers()):
        values = list(map(Register, registers.addresses, registers.values(row.tobytes())))
        yield Tile(index + 1, wiring.names[index], wiring.selects[index], wiring.addresses[index], values)


def _command(beam: Beam) -> str | None:
    profile, text = beam.profile, beam.profile.spec.link.text
    commands = text and BoardCommands(text, profile.registers, profile.wiring.addresses)
    return commands.as_text(beam.registers().tobytes()) if commands else None


@dataclass(frozen=True)
class Exported:
    """What `export` returns. Its `phases` are those that are "radiated", or those that the "shifters" are set to."""

    path: str
    format: str | None
    phases: str
    note: str | None

    def as_dict(self) -> dict[str, Any]:
        return {"output": self.path, "format": self.format, "phases": self.phases}

    def __str__(self) -> str:
        return lines(f"Wrote {self.path}", self.note)


@sparing_inputs()
def export(
    beam: Beam | Codebook,
    path: PathLike,
    format: str | None = None,
    *,
    template: PathLike | None = None,
    source_names: str | None = None,
) -> Exported:
    """Write a beam as `format` spi (bus frames), registers or csv (a row an element), or by a Jinja `template`.

    Those hold what the board is set to. The formats weights, hfss and cst hold what then radiates. Weights may be a
    whole codebook's, and are a table unless `path` ends in .npy or .mat. HFSS's `source_names` have {} for the number.
    """
    is_array = Path(path).suffix.casefold() in (".npy", ".mat")
    if format is None and template is None:
        format = "weights" if is_array else None
        if format is None:
            raise InputError(f"say what to write: --format {', '.join(FORMATS)}, or --template FILE")
    if format is not None and format not in FORMATS:
        raise InputError(f"unknown format {format!r}; {suggest(str(format), FORMATS)}")
    if source_names is not None and format != "hfss":
        raise InputError("only HFSS's sources have names; give --format hfss, or leave the names out")
    if template is not None and format in _RADIATED:
        raise InputError(f"a template is given what the board is set to; leave out either it or --format {format}")
    if template is None and not (is_array and format == "weights"):
        require_text_name(path, "end its name in .csv or .txt, or for a .npy or a .mat give --format weights")
    if format != "weights" or not isinstance(beam, Codebook):
        expect_beam(beam)
    with Outputs() as outputs, outputs.open(path) as file:
        if format == "weights" or isinstance(beam, Codebook):
            write_weights(file, beam, path)
        elif format in _RADIATED:
            write_excitations(file, beam, format, SOURCE_NAMES if source_names is None else source_names)
        else:
            _write_settings(file, beam, format or "", template)
    if format in _RADIATED:
        return Exported(str(path), format, "radiated", _radiated_note(beam, format, with_codes=not is_array))
    beam.profile.warn_of_hazards()
    return Exported(str(path), format, "shifters", _CORRECTED if beam.setup.model.phase_errors.any() else None)


def _radiated_note(beams: Beam | Codebook, format: str, *, with_codes: bool) -> str:
    errors = beams.setup.calibration
    calibrated = errors.phase_errors.any() or errors.gain_errors_db.any()
    lost = None if format == "weights" and with_codes else lost_in_weights(beams)
    return lines(
        f"It holds what radiates at the carrier, with a lead as a positive phase: {_RADIATED[format]}.",
        "The calibration's corrections are not in it; give the same --calibration to import it again."
        if calibrated
        else None,
        "These are the cells' own weights, without the feed's illumination." if beams.setup.feed else None,
        f"Weights cannot give back {lost}; a table of them has the codes too." if lost else None,
    )


def _warn_if_gains_are_left_out(template: PathLike) -> None:
    if not re.search(
        r"\b(gain_codes?|gain_db|registers|frames|command|include)\b", read_text(template, MAX_TEMPLATE_BYTES)
    ):
        warn(f"this beam sets each element's gain, and {template} does not write it; add `gain_codes` to the template")


def _warn_if_active_is_left_out(template: PathLike) -> None:
    if not re.search(r"\b(active|registers|frames|command|include)\b", read_text(template, MAX_TEMPLATE_BYTES)):
        warn(f"this beam switches elements off, and {template} does not write that; add each element's `active`")


def _of_registers(profile: Profile, name: str, compute: Callable[[], Any]) -> Lazy:
    def checked() -> Any:
        profile.require_registers(f"a template's `{name}`", "use `codes` or `elements`")
        return compute()

    return Lazy(checked)


def _write_settings(file: BinaryIO, beam: Beam, kind: str, template: PathLike | None = None) -> None:
    """`kind` is spi, registers or csv. docs/files.md lists the variables that a `template` may use."""
    beam.setup.require_hardware_bits()
    if kind in ("spi", "registers"):
        beam.profile.require_registers(f"--format {kind}", "write its codes with --format csv")
    if template is not None and beam.gain_codes is not None:
        _warn_if_gains_are_left_out(template)
    if template is not None and not beam.origin.designed and (beam.active == beam.calibration.dead).any():
        _warn_if_active_is_left_out(template)
    profile, bus = beam.profile, beam.profile.bus
    described = ("method", "has_target", "carrier", "bandwidth", "bits", "taper")
    variables: dict[str, Any] = {
        "profile": profile_variables(profile),
        "beam": Lazy(lambda: {name: getattr(beam, name) for name in described} | {"target": beam.aim or beam.peak}),
        "codes": Lazy(beam.codes.tolist),
        "gain_codes": None if beam.gain_codes is None else Lazy(beam.gain_codes.tolist),
        "elements": Lazy(lambda: _elements(beam)),
        "tiles": _of_registers(profile, "tiles", lambda: list(_tiles(beam))),
        "register_bits": _of_registers(profile, "register_bits", lambda: profile.registers.bits),
        "startup": _of_registers(profile, "startup", lambda: list(bus.startup())),
        "frames": _of_registers(profile, "frames", lambda: list(bus.beam(beam.registers().tobytes()))),
        "latch": _of_registers(profile, "latch", lambda: list(bus.latch())),
        "command": Lazy(lambda: _command(beam)),
    }
    render_to(file, f"export/{kind}.j2", variables, template)
