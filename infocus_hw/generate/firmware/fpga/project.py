"""What a vendor's project needs around the controller: a wrapper for a block design, and timing constraints."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from infocus_hw.generate.firmware.fpga.program import Program
from infocus_hw.generate.rendering import render

_CONSTRAINTS = ("constraints/infocus.xdc", "constraints/infocus.sdc")
_WRAPPER = "vivado/infocus_ip.v"
# Nanoseconds between a flip-flop and its pin. Small FPGAs meet these, and a fast bus needs less.
_SLOWEST_OUTPUT, _SLOWEST_INPUT = 10.0, 5.0


class PinTimes(NamedTuple):
    """In nanoseconds: a clock, the shorter half of a bit on the bus, and what the FPGA's pins may take."""

    clock: float
    half: float
    output: float
    input: float


def _pin_times(program: Program) -> PinTimes:
    clock = 1e9 / program.clock
    half = program.divider // 2 * clock
    return PinTimes(clock, half, min(half / 2, _SLOWEST_OUTPUT), min(half / 4, _SLOWEST_INPUT))


def project_files(program: Program, variables: Mapping[str, Any]) -> dict[str, str]:
    names = (*_CONSTRAINTS, _WRAPPER) if variables["axi"] else _CONSTRAINTS
    return {
        name: "".join(render(f"firmware/fpga/{name}.j2", {**variables, "ns": _pin_times(program)})) for name in names
    }
