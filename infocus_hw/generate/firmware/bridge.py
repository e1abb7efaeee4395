"""The sources of a serial-to-SPI bridge, from a profile."""

import math
import re
import zlib
from collections.abc import Iterator
from typing import Any, NamedTuple

from infocus_hw.codebooks.codebook import Codebook
from infocus_hw.devices import bridge_protocol
from infocus_hw.devices.bus.frames import field_bits
from infocus_hw.devices.profile import Profile
from infocus_hw.devices.ready import readiness
from infocus_hw.devices.schema import Step
from infocus_hw.errors import InputError, warn
from infocus_hw.generate.escaping import markdown
from infocus_hw.generate.firmware.boards import Board, Needs, footprint, has_room, require_fit
from infocus_hw.generate.firmware.engine import SOURCES, EngineInC, EngineOption, engine_asked_for
from infocus_hw.generate.firmware.pins import Moves, assign_pins
from infocus_hw.generate.rendering import profile_variables, render

_CORE = (
    *("config.h", "hal.h", "beams.h", "protocol.c"),
    *(f"{module}.{ending}" for module in ("wire", "bus", "chips", "stepping") for ending in "hc"),
)
_FLASH_A_STEP = 24
_FLASH_TO_PEEK, _FLASH_A_CHECK, _FLASH_TO_PUT_BACK = 512, 128, 256
# Before a descriptor in flash: its image's CRC, and its size.
_RECORD_HEAD = 5


class Firmware(NamedTuple):
    """`ram` and `flash` are upper bounds in bytes, and `figures` the JSON keys of the `firmware` command."""

    files: dict[str, str]
    ram: int
    flash: int
    figures: dict[str, Any]


def _steps(profile: Profile) -> list[Step]:
    spec = profile.spec.bus
    return [*spec.startup, *(spec.latch if isinstance(spec.latch, list) else [])]


def _frame_lengths(profile: Profile) -> set[int]:
    """The length in bits of every kind of frame that the bridge sends."""
    bus, registers, memory = profile.bus, profile.registers, profile.spec.memory
    lengths = {step.bits for step in _steps(profile) if step.bits}
    if bus.spec.chain:
        return lengths | {frame.bits for frame in bus.beam(bytes(profile.image_bytes))}
    counts = {(run.stop - run.start) // registers.bytes_each for run in bus.runs}
    counts |= {1} if bus.reads_back or any(step.at is not None for step in _steps(profile)) else set()
    if memory:
        counts |= set(map(len, memory.groups))
        lengths |= {memory.clocks}
    return lengths | {bus.before_bits + count * registers.bits + bus.after_bits for count in counts}


def _select_waits(profile: Profile, board: Board) -> dict[str, int]:
    """Microseconds for each select time that is stated. A board's delay may be a tick short, and its clock 1% fast."""
    spec = profile.spec.bus
    times = spec.select_times
    if spec.select_hold:  # a board's own SPI may return before its last edge
        times["select_hold"] += 1 / min(spec.clock, board.fastest_spi)
    return {key: math.ceil(seconds * 1.01e6) + 1 for key, seconds in times.items()}


def _tables(profile: Profile) -> dict[str, Any]:
    spec, memory, registers = profile.spec.bus, profile.spec.memory, profile.registers
    ordered = [tile for tiles in profile.bus.by_select.values() for tile in tiles]
    place = {address: index * registers.bytes_each for index, address in enumerate(registers.addresses)}
    stored = memory.offsets() if memory else {}
    return {
        "ordered_tiles": ordered if spec.chain or (spec.read_enable and spec.read_enable.at in spec.shared) else [],
        "runs": profile.bus.runs,
        "group_members": [place[address] for address in stored],
        "stored_offsets": [stored[address] for address in sorted(stored)],
    }


def _stored(book: Codebook, *, compact: bool) -> Iterator[tuple[str, list[str]]]:
    for index, name in enumerate(book.names):
        image = book.image(index).tobytes()
        if compact:
            descriptor = book.descriptor(index)
            image = zlib.crc32(image).to_bytes(4, "little") + bytes([len(descriptor)]) + descriptor
        rows = (image[at : at + 16].hex(" ").upper() for at in range(0, len(image), 16))
        yield name, ["0x" + row.replace(" ", ", 0x") for row in rows]


def _flash_to_peek(profile: Profile) -> int:
    ready = readiness(profile)
    return _FLASH_TO_PEEK + _FLASH_A_CHECK * len(ready.checks if ready else ())


def _with_engine(
    profile: Profile, board: Board, book: Codebook | None, option: EngineOption, plain: Needs
) -> tuple[Needs, EngineInC | None, str]:
    """The needs, the engine, and the reason if there is none. Unasked, it gives way to all else."""
    engine, reason = engine_asked_for(profile, book, option)
    if engine is None:
        return plain, None, reason
    compact = book is not None and book.compact
    record = _RECORD_HEAD + max(map(len, map(book.descriptor, range(len(book))))) if book and compact else 0
    needs = plain._replace(ram=plain.ram + engine.ram, tables=plain.tables + engine.flash, record=record)

    def roominess(each: Needs) -> int:
        """How many of these there is room for: the beams, stepping, the check of power, and a spare image."""
        asking = each._replace(tables=each.tables + _flash_to_peek(profile))
        keeping = asking._replace(ram=each.ram + each.image, tables=asking.tables + _FLASH_TO_PUT_BACK)
        wants = [each, asking, keeping] if each.beams and not compact else [each, asking]
        return has_room(board, each, stepping=False) + sum(has_room(board, want, stepping=True) for want in wants)

    # With too many beams, it stays only if they need it, so that the refusal tells the most that can fit.
    fits = has_room(board, needs._replace(beams=0) if compact or option is not None else needs, stepping=False)
    if fits and (option is not None or roominess(needs) >= roominess(plain)):
        return needs, engine, ""
    reason = f"{board.title} has no room for its {engine.ram:,} bytes of RAM and {engine.flash:,} of flash"
    if option is not None:
        raise InputError(f"the engine does not fit: {reason}; choose a larger --board, or leave the engine out")
    return plain, None, reason


def _sketch_name(folder_name: str) -> str:
    """The Arduino IDE wants a sketch to have its folder's name."""
    if re.fullmatch(r"\w[\w.-]{0,62}", folder_name, re.ASCII):
        return f"{folder_name}.ino"
    warn(f"{folder_name!r} cannot name a sketch; for the Arduino IDE, rename the folder to bridge")
    return "bridge.ino"


def _templates(board: Board, sketch: str, *, engine: bool) -> dict[str, str]:
    """Each file's name, and its template."""
    core = {name: f"core/{name}" for name in (*_CORE, *(SOURCES if engine else ()))}
    if not board.arduino:
        return core | {name: f"{board.name}/{name}" for name in (*board.sources, "Makefile", "README.md")}
    renamed = {sketch: "arduino/sketch.ino", "Makefile": f"arduino/{board.arduino.makefile}"}
    return core | renamed | {name: f"arduino/{name}" for name in ("platformio.ini", "README.md")}


def generate_firmware(
    profile: Profile,
    board: Board,
    folder_name: str,
    book: Codebook | None,
    baud: int | None = None,
    *,
    readback: bool = True,
    pins: Moves | None = None,
    engine: EngineOption = None,
) -> Firmware:
    profile.require_registers("firmware")
    if profile.spec.link.text:
        raise InputError(
            f"{profile.name} has firmware of its own, so it needs no bridge; plug it in and use `infocus-hw load`"
        )
    if book is not None:
        profile.require_same(book.profile, "codebook")
    bus, registers, lengths = profile.bus, profile.registers, _frame_lengths(profile)
    reads_back, frame_bytes = bus.reads_back and readback, (max(lengths) + 7) // 8
    memory = profile.spec.memory if reads_back else None
    table_words = 3 * profile.tiles + (2 + bus.spec.chain) * len(bus.runs) + 3 * len(registers.addresses) * bool(memory)
    needs = Needs(
        ram=profile.image_bytes + registers.tile_bytes * (1 + bool(memory)) + frame_bytes,
        tables=2 * table_words + _FLASH_A_STEP * (len(_steps(profile)) + len(bus.spec.select_times)),
        beams=0 if book is None else len(book),
        image=profile.image_bytes,
        selects=len(bus.by_select),
        baud=profile.spec.link.baud if baud is None else int(baud),
    )
    needs, compiled, no_engine = _with_engine(profile, board, book, engine, needs)
    require_fit(board, needs)
    stepping, moves = has_room(board, needs, stepping=True), {} if pins is None else pins
    uses = {"latch": bus.spec.latch == "pin", "steps": stepping, "reads": reads_back}
    wired = assign_pins(board.pinout, board.title, moves, needs.selects, **uses)
    has_trigger = "trigger" in wired.signals or not board.pinout
    # What follows gives way to the last beams that fit, and to stepping.
    ready = readiness(profile) if reads_back else None
    asking = needs._replace(tables=needs.tables + _flash_to_peek(profile))
    peeks = reads_back and bus.spec.has_registers and has_room(board, asking, stepping=stepping)
    needs = asking if peeks else needs
    keeping = needs._replace(ram=needs.ram + needs.image, tables=needs.tables + _FLASH_TO_PUT_BACK)
    spare_image = stepping and has_trigger and bool(memory or needs.beams) and has_room(board, keeping, stepping=True)
    needs = keeping if spare_image else needs
    if ready and not peeks:
        warn("the bridge has no room left to check that the chips' channels are powered up; use fewer beams")
    sketch = _sketch_name(folder_name) if board.arduino else ""
    whole_bytes = not any(length % 8 for length in lengths)
    variables = _tables(profile) | {
        "profile": profile_variables(profile),
        "fingerprint": profile.fingerprint,
        "warnings": profile.spec.notes.warnings,
        "markdown": markdown,
        "board": board,
        "sketch": sketch,
        "codec": bridge_protocol,
        "bus": bus.spec,
        "select_waits": _select_waits(profile, board),
        "memory": memory,
        "spared": memory.spared(bus.spec) if memory else 0,
        "ready": ready if peeks else None,
        "peeks": peeks,
        "register_field": field_bits(bus.spec, "register"),
        "registers": registers,
        "wiring": profile.wiring,
        "image_bytes": needs.image,
        "selects": needs.selects,
        "baud": needs.baud,
        "frame_bytes": frame_bytes,
        "bits_before_data": bus.before_bits,
        "swaps_bytes": bus.spec.swaps_bytes,
        "hardware_spi": whole_bytes and bus.spec.clock >= board.slowest_spi and not wired.spi_moved,
        "pins": wired,
        "stepping": stepping,
        "has_trigger": has_trigger,
        "spare_image": spare_image,
        "reads_back": reads_back,
        "beams": () if book is None else book.names,
        "images": () if book is None else _stored(book, compact=bool(needs.record)),
        "record_bytes": needs.record,
        "engine": None,
    }
    variables |= compiled.variables() if compiled else {}
    templates = _templates(board, sketch, engine=bool(compiled))
    files = {name: "".join(render(f"firmware/{own}.j2", variables)) for name, own in templates.items()}
    ram, flash = footprint(board, needs, stepping=stepping)
    used = {signal.lower(): pin for signal, pin in wired.signals.items()} | {"select": wired.selects}
    figures: dict[str, Any] = {"beams": needs.beams, "ram_bytes": ram, "flash_bytes": flash, "stepping": stepping}
    figures |= {"engine": bool(compiled), "engine_left_out": no_engine or None, "bytes_a_beam": needs.beam}
    return Firmware(files, ram, flash, figures | {"pins": used if board.pinout else {}})
