"""The serial way to the registers, and the simulator that stands in for a board behind it."""

from collections.abc import Mapping
from typing import Any

from infocus_hw.devices.bridge_protocol import Status
from infocus_hw.devices.bus.frames import field_bits
from infocus_hw.devices.fpga import serial_protocol
from infocus_hw.devices.fpga.registers import MOST_RAW_BITS
from infocus_hw.devices.profile import Profile
from infocus_hw.devices.ready import readiness
from infocus_hw.errors import InputError
from infocus_hw.generate.firmware.fpga.program import Program
from infocus_hw.generate.rendering import render
from infocus_hw.inputs.units import show

_MODULES = ("uart", "line", "request", "reply", "crc")
_SIMULATOR = ("sim/simulator.cpp", "sim/chips.h", "sim/simulator.vlt")
_LEAST_DIVIDER, _FAST_DIVIDER = 8, 4
_MOST_BAUD_ERROR = 0.02
_USUAL_BAUDS = (921600, 460800, 230400, 115200, 57600, 19200, 9600, 1200)
_LEAST_BUFFER_BITS, _MOST_BUFFER_BITS = 10, 12
_LEAST_POLL_CLOCKS = 8


def _can_make(clock: float, baud: int) -> bool:
    divider = round(clock / baud) if baud > 0 else 0
    return divider >= _LEAST_DIVIDER and abs(clock / divider / baud - 1) <= _MOST_BAUD_ERROR


def _divider(clock: float, baud: int) -> int:
    if not _can_make(clock, baud):
        usual = next((rate for rate in _USUAL_BAUDS if _can_make(clock, rate)), 50)
        raise InputError(
            f"a clock of {show(clock, 'Hz')} cannot make {baud:,} baud to within {_MOST_BAUD_ERROR:.0%}, with "
            f"{_LEAST_DIVIDER} clocks or more in a bit; give another --clock, or a --baud such as {usual}"
        )
    return round(clock / baud)


def buffer_bytes(program: Program) -> int:
    """For a request, and as many for its reply. A large beam gets more, so that it takes fewer round trips."""
    wanted = (program.beam.bits * program.lanes.count // 32).bit_length()
    return 1 << min(max(wanted, _LEAST_BUFFER_BITS), _MOST_BUFFER_BITS)


def _serial(program: Program, baud: int) -> dict[str, Any]:
    times, beam_bits = program.times, program.beam.bits * program.lanes.count
    # Checking a slot takes less than a clock for each of its bits.
    longest = times.startup + times.shortest_dwell + beam_bits + MOST_RAW_BITS * program.divider
    return {
        "divider": _divider(program.clock, baud),
        "fast_divider": _FAST_DIVIDER,
        "buffer_bits": buffer_bytes(program).bit_length() - 1,
        "longest_clocks": longest,
        "poll_bits": (2 * longest // _LEAST_POLL_CLOCKS).bit_length(),
        "version": serial_protocol.VERSION,
        "kinds": {"OPEN": serial_protocol.OPEN, "ACCESS": serial_protocol.ACCESS},
        "statuses": {"OK": 0, "NO_SESSION": Status.NO_SESSION.value, "CONTROLLER": serial_protocol.CONTROLLER},
        "endings": list(serial_protocol.Ending),
    }


def _brought_up(profile: Profile) -> dict[int, int]:
    """What the profile leaves to the user, by register: the simulator's chips have had that done."""
    ready, memory = readiness(profile), profile.spec.memory
    values: dict[int, int] = {}
    for check in ready.left_to_user if ready else ():
        values[check.at] = values.get(check.at, 0) | check.wanted
    return values | ({memory.enable.at: memory.enable.off} if memory and memory.spared(profile.spec.bus) else {})


def _chips(profile: Profile) -> dict[str, Any]:
    spec, registers = profile.spec.bus, profile.registers
    in_a_word = 1 if field_bits(spec, "register") else len(registers.addresses)
    steps = [*spec.startup, *(spec.latch if isinstance(spec.latch, list) else ())]
    return {
        "answer": profile.bus.reads_back,
        "register_bits": registers.bits,
        "chain_word_bits": profile.bus.before_bits + in_a_word * registers.bits + profile.bus.after_bits,
        "raw_lengths": sorted({step.bits for step in steps if step.bits}),
        "brought_up": _brought_up(profile),
    }


def uart_files(profile: Profile, program: Program, variables: Mapping[str, Any]) -> dict[str, str]:
    variables = {**variables, "serial": _serial(program, variables["baud"]), "chips": _chips(profile)}
    names = [*(f"rtl/infocus_{module}.v" for module in _MODULES), *_SIMULATOR]
    return {name: "".join(render(f"firmware/fpga/{name}.j2", variables)) for name in names}
