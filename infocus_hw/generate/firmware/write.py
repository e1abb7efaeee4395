"""A folder of firmware for any board: the one way in, for Python and the command line."""

import contextlib
import hashlib
import json
import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral
from pathlib import Path
from typing import Any

from infocus_hw.codebooks.codebook import Codebook
from infocus_hw.devices.fpga.registers import SPARE_SLOTS
from infocus_hw.devices.profile import Profile, expect_profile
from infocus_hw.errors import InputError, brief, expect, suggest, warn
from infocus_hw.generate.firmware.boards import BOARDS
from infocus_hw.generate.firmware.bridge import generate_firmware
from infocus_hw.generate.firmware.engine import EngineOption
from infocus_hw.generate.firmware.fpga.build import HX8K_RAM_BLOCKS
from infocus_hw.generate.firmware.fpga.program import duration
from infocus_hw.generate.firmware.fpga.sources import generate_fpga
from infocus_hw.generate.firmware.pins import Moves
from infocus_hw.inputs.display import counted, lines, table
from infocus_hw.inputs.safe_files import Outputs, PathLike, cannot_write, make_folder
from infocus_hw.inputs.units import show

FPGA = "fpga"
_RECORD = ".generated.json"
# A name in the folder or in one below it. The record may have been edited, and must not lead outside.
_INSIDE = re.compile(r"(\w[\w.-]*/)?[\w.-]+")
# The text of each file, and the figures of the report.
_Sources = tuple[dict[str, str], dict[str, Any]]


@dataclass(frozen=True)
class FirmwareReport:
    """What `write_firmware` wrote. `kept` are the files that you had changed, and that were left so.

    `figures` has the sizes, and the pins or times, under the JSON keys of the `firmware` command. Each of several
    `panels` has a report of its own, by its number.
    """

    board: str
    files: list[str]
    kept: list[str]
    figures: dict[str, Any]
    folder: str
    profile: str
    panels: dict[int, "FirmwareReport"] = field(default_factory=dict)

    def as_dict(self) -> dict[str, Any]:
        return {"output": self.folder, "board": self.board, "files": self.files, "kept": self.kept} | self.figures

    def __str__(self) -> str:
        if self.panels:
            return "\n\n".join(f"Panel {number}: {report}" for number, report in self.panels.items())
        if self.board == FPGA:
            what, how, figures = "controller", f"Try `make -C {self.folder} sim`", _of_the_fpga(self.figures)
        else:
            what, how, figures = (
                "bridge",
                f"Build it with `make -C {self.folder}`",
                _of_the_bridge(self.board, self.figures),
            )
        return lines(
            f"Wrote the {what} for {self.profile} to {self.folder}. {how}, and see its README.md.",
            *figures,
            f"Kept your changes to {', '.join(self.kept)}." if self.kept else None,
        )


def write_firmware(
    profile: Profile,
    board: str,
    folder: PathLike,
    *,
    codebook: Codebook | None = None,
    force: bool = False,
    baud: int | None = None,
    readback: bool | None = None,
    pins: Moves | None = None,
    engine: EngineOption = None,
    clock: float | None = None,
    lanes: int | None = None,
    sequence: Sequence[int | str] | None = None,
    sequencer: bool | None = None,
    axi: bool | None = None,
    settle: float | None = None,
    writable: bool | None = None,
    slots: int | None = None,
    uart: bool | None = None,
    prefix: str | None = None,
) -> FirmwareReport:
    """Write the sources for a `board`.

    That is "arduino", "pico", "esp32", "teensy4" (a 4.1), "teensy40", "stm32", "cortex-m", "host" or "fpga".

    A microcontroller gets the serial-to-SPI bridge, with `codebook` in its flash. It takes `baud`, `readback=False`
    where the chips' data output is not wired, and `pins` such as `{"select": [5, 6], "trigger": None}`. It has the
    engine for compact beams where that fits and helps. `engine` is True or False to insist, or else what the engine is
    for, such as `{"calibration": "board.csv"}`: the feed, carrier, bandwidth, bits and calibration of `design`.

    "fpga" gets a controller that plays `codebook`. It takes `clock` (50 MHz), `lanes` (1), the `sequence` of beams to
    step through, and `sequencer=False` or `axi=False` to leave those parts out. A compact codebook brings its engine.
    `settle` is the delay in seconds before its `settled` output rises, and `prefix` replaces "infocus" in its names.
    With `writable` its beams are in `slots` of RAM, and it needs no codebook; `readback=False` then leaves out its data
    input. `uart` makes it writable, and adds a serial port at `baud`.

    Panels each get a folder within `folder`, with their own part of `codebook`. A file that you have changed is
    replaced only with `force`.
    """
    expect_profile(profile)
    expect(codebook, Codebook | None, "a Codebook; get one from load_codebook()")
    expect(baud, Integral | None, "a whole number of baud")
    name = str(board).casefold()
    if name not in (*BOARDS, FPGA):
        raise InputError(f"there is no board {board!r}; {suggest(name, [*BOARDS, FPGA])}")
    for_both = _given(baud=baud, readback=readback)
    for_bridge = _given(pins=pins, engine=engine)
    for_fpga = _given(clock=clock, lanes=lanes, sequence=sequence, sequencer=sequencer, axi=axi, settle=settle)
    for_fpga |= _given(writable=writable, slots=slots, uart=uart, prefix=prefix)
    if name == FPGA and isinstance(engine, Mapping):
        raise InputError(
            "an FPGA takes its carrier, bits, feed and calibration from --codebook; give them to `codebook`"
        )
    if foreign := list(for_bridge if name == FPGA else for_fpga):
        owner = "a microcontroller" if name == FPGA else "--board fpga"
        raise InputError(f"the {foreign[0]} setting is for {owner}, not {name}; leave it out")

    def generate(profile: Profile, book: Codebook | None, folder: PathLike) -> _Sources:
        profile.require_registers("firmware")
        if name == FPGA:
            return generate_fpga(profile, book, **for_both, **for_fpga)
        sketch = Path(os.path.realpath(folder)).name
        made = generate_firmware(profile, BOARDS[name], sketch, book, **for_both, **for_bridge)
        return made.files, made.figures

    if profile.panels:
        if for_bridge.setdefault("engine", False) is not False:
            raise InputError(f"{profile.name} is made of panels, which take no compact beams; leave the engine out")
        return _for_panels(profile, name, codebook, folder, generate, force)
    return _written(profile, name, folder, generate(profile, codebook, folder), force)


def _written(profile: Profile, board: str, folder: PathLike, sources: _Sources, force: bool) -> FirmwareReport:
    files, figures = sources
    kept = write_folder(folder, files, force=force)
    profile.warn_of_hazards()
    return FirmwareReport(board, sorted(files), kept, figures, os.fspath(folder), profile.name)


def _for_panels(
    profile: Profile,
    board: str,
    book: Codebook | None,
    folder: PathLike,
    generate: Callable[[Profile, Codebook | None, PathLike], _Sources],
    force: bool,
) -> FirmwareReport:
    """All is generated before anything is written. A board that has firmware of its own is passed over."""
    if book:
        profile.require_same(book.profile, "codebook")
    own = [each for each in profile.panels if each.profile.spec.driver_only or each.profile.spec.link.text]
    panels = [each for each in profile.panels if each not in own] or profile.panels
    made = {at: generate(at.profile, book and book.panel(at.number), Path(folder, at.stem)) for at in panels}
    for _, figures in made.values() if board != FPGA else ():
        figures["engine_left_out"] = "panels take no compact beams"
    reports = {at: _written(at.profile, board, Path(folder, at.stem), made[at], force) for at in panels}
    if len(panels) < len(profile.panels):
        warn(f"nothing was written for {brief(own)}: such a board has firmware or a driver of its own")
    files, kept = (
        [f"{at.stem}/{name}" for at, report in reports.items() for name in getattr(report, key)]
        for key in ("files", "kept")
    )
    listed = {"panels": [{"panel": at.number} | report.as_dict() for at, report in reports.items()]}
    by_number = {at.number: report for at, report in reports.items()}
    return FirmwareReport(board, files, kept, listed, os.fspath(folder), profile.name, by_number)


def _given(**settings: Any) -> dict[str, Any]:
    return {name: value for name, value in settings.items() if value is not None}


def _of_the_bridge(board_name: str, figures: Mapping[str, Any]) -> Iterator[str]:
    board = BOARDS[board_name]
    if figures["pins"]:
        ram, flash = figures["ram_bytes"], figures["flash_bytes"]
        yield f"It takes at most {ram:,} of {board.ram:,} bytes of RAM, and {flash:,} of {board.flash:,} of flash."
        pins = figures["pins"] | {"select": ",".join(map(str, figures["pins"]["select"]))}
        yield "Pins: " + ", ".join(f"{signal} {pin}" for signal, pin in pins.items()) + "."
    if figures["engine"]:
        yield "It has the engine, and computes compact beams from their descriptors."
    else:
        yield f"The engine for compact beams is left out: {figures['engine_left_out']}."
    if not figures["stepping"]:
        yield "There is no room left for stepping, so `step` will be refused; use fewer beams or a larger --board."


def _of_the_fpga(figures: Mapping[str, Any]) -> Iterator[str]:

    def time(name: str) -> str:
        return f"{duration(figures[f'{name}_s'])} ({figures[f'{name}_clocks']:,} clocks)"

    clock, spi = (show(figures[key], "Hz") for key in ("clock_hz", "spi_clock_hz"))
    size = "{rom_bits:,} bits ({rom_depth:,} words of {rom_width})".format_map(figures)
    beams = counted(figures["beams"], "beam")
    rows = []
    if figures.get("compact"):
        rows.append(("Descriptors", f"{figures['descriptor_bytes']} bytes for each of {beams}"))
    if "slots" in figures:
        rows.append(("RAM", f"{size} for {counted(figures['slots'], 'slot')}, and {SPARE_SLOTS} that `load` uses"))
    rows = [
        *(rows or [("ROM", f"{size} for {beams}")]),
        ("Clock", f"{clock}, and SPI at {spi} on {counted(figures['lanes'], 'lane')}"),
        ("Prepare a beam", time("prepare")),
        ("Trigger to live", time("trigger_to_live")),
        ("Beam to beam", f"{time('shortest_dwell')} or more"),
    ]
    yield table(rows, "<<")
    if figures.get("slowed_by_lanes"):
        yield "The bus is slowed, since for every bit the engine needs a clock for each lane, and one more."
    if not figures["shadow_registers"]:
        yield "These chips have no shadow registers, so a beam is sent only after its trigger."
    if (blocks := figures["ice40_ram_blocks"]) > HX8K_RAM_BLOCKS:
        yield (
            f"It needs about {blocks:,} block RAMs, and the Makefile's iCE40 HX8K has {HX8K_RAM_BLOCKS}: "
            f"use a larger FPGA, or fewer {'--slots' if 'slots' in figures else 'beams'}."
        )


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def _recorded(folder: Path) -> dict[str, str]:
    try:
        digests = json.loads((folder / _RECORD).read_bytes())["sha256"]
        return {name: digest for name, digest in digests.items() if _INSIDE.fullmatch(name)}
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return {}


def write_folder(path: PathLike, files: Mapping[str, str], *, force: bool = False) -> list[str]:
    """Returns the names of the files that the user had changed, and that were left as they are.

    A changed file stays if we would only write what we wrote before. Otherwise it is replaced only by `force`.
    """
    folder, new = Path(path), {name: _digest(text.encode()) for name, text in files.items()}
    old = _recorded(folder)
    try:
        found = {name: _digest((folder / name).read_bytes()) for name in old | new if (folder / name).is_file()}
        edited = [name for name in new if name in found and found[name] not in (old.get(name), new[name]) and not force]
        if clashes := [name for name in edited if old.get(name) != new[name]]:
            raise InputError(
                f"{path} holds your own version of {brief(clashes)}, which would be lost; "
                "choose another folder, or give --force"
            )
    except OSError as error:
        raise cannot_write(path, error) from None
    for place in sorted({(folder / name).parent for name in files}):
        make_folder(place)
    with Outputs() as outputs:
        for name in files.keys() - edited:
            outputs.write(folder / name, files[name])
        outputs.write(folder / _RECORD, json.dumps({"format_version": 1, "sha256": new}, indent=1) + "\n")
    for name in old.keys() - new.keys():
        with contextlib.suppress(OSError):
            if found.get(name) == old[name]:
                (folder / name).unlink()
                (folder / name).parent.rmdir()  # if that was its last file
    return edited
