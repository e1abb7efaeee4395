"""The controller's folder, from a profile and a codebook."""

import itertools
import math
import re
import warnings
import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from infocus_hw.codebooks.codebook import Codebook
from infocus_hw.devices.fpga.lanes import Transfer
from infocus_hw.devices.fpga.registers import MOST_RAW_BITS, Reg
from infocus_hw.devices.fpga.slots import checksum
from infocus_hw.devices.profile import Profile
from infocus_hw.devices.reading.loader import load_profile, shipped_names
from infocus_hw.generate.escaping import markdown
from infocus_hw.generate.firmware.fpga import tables
from infocus_hw.generate.firmware.fpga.build import HX8K_RAM_BLOCKS, FpgaBuild
from infocus_hw.generate.firmware.fpga.ports import axi_signals, span, top_ports
from infocus_hw.generate.firmware.fpga.program import Program, duration
from infocus_hw.generate.firmware.fpga.project import project_files
from infocus_hw.generate.firmware.fpga.register_map import register_map
from infocus_hw.generate.firmware.fpga.settings import DEFAULT_PREFIX, FpgaSettings
from infocus_hw.generate.firmware.fpga.uart import uart_files
from infocus_hw.generate.rendering import profile_variables, render
from infocus_hw.inputs.units import show

_SIMULATED_CLOCKS = 1_000_000  # about what `make sim` spends on a compact codebook's beams
_ENGINE = ("engine", "store", "walk", "squares", "root", "psi", "delay")


class Sources(NamedTuple):
    """`figures` are the JSON keys of the `firmware` command."""

    files: dict[str, str]
    figures: dict[str, Any]


class _Section(NamedTuple):
    """One job's part of the memory, and the checksum of what it sends."""

    title: str
    start: int
    words: list[str]
    checksum: int


def _sections(build: FpgaBuild) -> Iterator[_Section]:
    program, book = build.program, build.book

    def section(title: str, start: int, transfers: Sequence[Transfer], *, stored: bool = True) -> _Section:
        levels = program.lanes.levels(transfers)
        return _Section(title, start, program.words(levels) if stored else [], program.checksum(transfers, levels))

    yield section("The start-up", 0, program.startup.transfers)
    yield section("The latch", program.size(program.startup), program.latch.transfers)
    if book is not None:
        for index, name in enumerate(book.names):
            transfers = program.lanes.beam(book.image(index))
            yield section(f"Beam {index}: {name}", program.depth(index), transfers, stored=not book.compact)


def _trial_beam(program: Program) -> dict[str, Any]:
    """What the testbench writes to a slot: channel bits in no pattern, which no codebook has."""
    lanes = program.lanes
    shape = lanes.profile.tiles, lanes.profile.registers.channel_places.size
    transfers = lanes.beam(lanes.image_with(np.arange(math.prod(shape)).reshape(shape) ** 2 // 7 % 2))
    levels = lanes.levels(transfers)
    words = program.format.pack(levels)
    return {"words": words.tolist(), "checksum": checksum(words), "sent": program.checksum(transfers, levels)}


def _simulated_stride(program: Program, beams: int) -> int:
    """`make sim` checks one of so many beams."""
    return min(math.ceil(beams * program.times.shortest_dwell / _SIMULATED_CLOCKS), beams)


def _variables(build: FpgaBuild, sections: Sequence[_Section]) -> dict[str, Any]:
    profile, program, settings = build.profile, build.program, build.settings
    by_wire = sorted(program.lanes.places, key=lambda place: (place.lane, place.select, place.address))
    memory, filled_words = "ram" if build.slots else "rom", program.depth(build.in_memory)
    memory_file = f"tables/infocus_{memory}.hex" if filled_words > tables.MOST_INLINE else None
    port_groups = top_ports(settings, program.selects)
    return build.figures() | {
        "profile": profile_variables(profile),
        "warnings": profile.spec.notes.warnings,
        "bus": profile.spec.bus,
        "program": program,
        "sections": sections,
        "indices": build.indices,
        "memory": memory,
        "memory_file": memory_file,
        "filled_words": filled_words,
        "table_files": [name for name in (memory_file, *(table.file for table in build.tables)) if name],
        "engine": build.engine,
        "writable": build.slots,
        "guard": build.guard,
        "readback": settings.has_miso,
        "reads_chips": settings.has_miso and profile.bus.reads_back,
        "raw_disarms": profile.spec.bus.chain and program.has_shadow,
        "trial": _trial_beam(program) if build.slots else None,
        "most_raw_bits": MOST_RAW_BITS,
        "offsets": Reg,
        "core": "infocus_core" if build.engine or build.slots else "infocus_controller",
        "top": "infocus_top" if settings.has_top else "infocus_controller",
        "top_port_groups": port_groups,
        "top_ports": list(itertools.chain(*port_groups)),
        "simulated_stride": _simulated_stride(program, build.beams) if build.engine else 1,
        "width": build.widths,
        "wires": [list(group) for _, group in itertools.groupby(by_wire, lambda place: (place.lane, place.select))],
        "tile_names": profile.wiring.names,
        "sequencer": settings.sequencer,
        "entries": build.entries,
        "in_order": settings.sequence is None,
        "axi": settings.axi,
        "axi_signals": axi_signals(build.address_bits),
        "address_bits": build.address_bits,
        "uart": settings.uart,
        "baud": profile.spec.link.baud if settings.baud is None else settings.baud,
        "hx8k_ram_blocks": HX8K_RAM_BLOCKS,
        "markdown": markdown,
        "span": span,
        "show": show,
        "time": lambda clocks: duration(clocks / program.clock),
        **_register_variables(build, 0),
    }


def _register_variables(build: FpgaBuild, identity: int) -> dict[str, Any]:
    list_bits = build.list_bits if build.settings.sequencer else None
    registers = register_map(build.constants(identity), list_bits) if build.settings.registers else []
    return {"registers": registers, "rom_id": identity}


def _render(name: str, variables: Mapping[str, Any]) -> str:
    return "".join(render(f"firmware/fpga/{name}.j2", variables))


def _design(build: FpgaBuild, variables: Mapping[str, Any]) -> dict[str, str]:
    """The Verilog and its tables."""
    settings = build.settings
    modules = {
        ("controller", "player", "script"): True,
        ("top",): settings.has_top,
        ("sequencer",): settings.sequencer,
        ("axi",): settings.registers,
        ("slots", "raw"): build.slots,
        ("guard",): build.guard,
        ("arbiter",): settings.uart,
        _ENGINE: build.engine,
    }
    names = [f"rtl/infocus_{module}.v" for group, wanted in modules.items() if wanted for module in group]
    files = {name: _render(name, variables) for name in names}
    files[f"rtl/infocus_{variables['memory']}.v"] = _render("rtl/infocus_rom.v", variables)
    if variables["memory_file"]:
        files[variables["memory_file"]] = "".join(f"{word}\n" for each in variables["sections"] for word in each.words)
    if variables["core"] == "infocus_core":
        # The core has more ports, so a wrapper without them takes its name.
        files["rtl/infocus_core.v"] = files["rtl/infocus_controller.v"]
        files["rtl/infocus_controller.v"] = _render("rtl/wrapper.v", variables)
    for table in build.tables:
        files[f"rtl/infocus_{table.name}.v"] = _render("rtl/table.v", {**variables, "table": table})
        if table.file:
            files[table.file] = table.file_text()
    if settings.uart:
        files |= uart_files(build.profile, build.program, variables)
    return files


def _is_shipped(profile: Profile) -> bool:
    if profile.name not in shipped_names():
        return False
    with warnings.catch_warnings(action="ignore"):
        shipped = load_profile(profile.name)
    ours, theirs = (each.spec.bus.model_dump(exclude={"protected"}) for each in (shipped, profile))
    return (shipped.fingerprint, ours) == (profile.fingerprint, theirs)


def _identity(build: FpgaBuild, sections: Sequence[_Section], design: Mapping[str, str]) -> int:
    """A checksum of the design's text.

    Release 1.1's was of the frames alone. A shipped profile with no setting but its lanes is told apart by those, and
    keeps that value, so that programs which were compiled against its header still find their controller.
    """
    if replace(build.settings, lanes=1) == FpgaSettings() and not build.engine and _is_shipped(build.profile):
        return zlib.crc32(b"".join(section.checksum.to_bytes(4) for section in sections))
    return zlib.crc32("".join([build.settings.prefix, *design.values()]).encode())


def _with_prefix(files: Mapping[str, str], prefix: str) -> dict[str, str]:
    """The templates write every module, file, function and macro with the default prefix."""
    names = {f"{DEFAULT_PREFIX}_": f"{prefix}_", f"{DEFAULT_PREFIX.upper()}_": f"{prefix.upper()}_"}
    ours = re.compile(f"(?:{'|'.join(names)})(?!hw\\b|emulator\\b)")

    def renamed(text: str) -> str:
        return ours.sub(lambda found: names[found[0]], text)

    return {renamed(name): renamed(text) for name, text in files.items()}


def generate_fpga(profile: Profile, book: Codebook | None, **given: Any) -> Sources:
    """`given` are fields of FpgaSettings."""
    settings = FpgaSettings(**given)
    build = FpgaBuild(profile, book, replace(settings, writable=settings.writable or settings.uart))
    sections = list(_sections(build))
    variables = _variables(build, sections)
    files = _design(build, variables)
    variables |= _register_variables(build, _identity(build, sections, files))
    names = ["sim/testbench.v", "formal/proof.sv", "formal/proof.ys", "Makefile", "README.md"]
    if settings.has_top:
        names += ["formal/top.sv", "formal/top.ys"]
    if settings.registers:
        names += ["rtl/infocus_axi.v", "include/infocus_fpga.h"]
    files |= {name: _render(name, variables) for name in names} | project_files(build.program, variables)
    return Sources(_with_prefix(files, settings.prefix.rstrip("_")), build.figures())
