"""The controller under cocotb and Icarus, with its pins played into the chip model."""

import shutil
from pathlib import Path

import pytest

from rigs.fpga.folders import book_for, generate, simulate, variant
from rigs.random_profiles import random_profile
from support import SHIPPED, need, need_module, profile, run

pytestmark = pytest.mark.slow
SPI = [name for name in SHIPPED if not profile(name).spec.link.text]
SEEDS = [8, 9, 18, 5, 26, 10, 12, 19]
RAW_LATCH = [{"wait": "1us"}, {"bits": 5, "value": 9}, {"wait": "2us"}]


def shipped():
    for name in SPI:
        large = profile(name).tiles > 100
        for lanes in (1, 41 if large else min(profile(name).tiles, 3)):
            yield pytest.param(name, lanes, 1 if large and lanes == 1 else 3)


@pytest.mark.parametrize(("name", "lanes", "beams"), list(shipped()))
def test_every_beam_of_a_shipped_profile(name, lanes, beams):
    generate(name, beams, lanes=lanes)
    simulate("core_bench", "every_beam", 1)


@pytest.mark.parametrize("several", [False, True])
@pytest.mark.parametrize("seed", SEEDS)
def test_every_beam_of_a_random_profile(seed, several):
    board = random_profile(seed)
    generate(board, lanes=2 + seed % (board.tiles - 1) if several else 1, clock=(2 + seed % 4) * 1e6)
    simulate("core_bench", "every_beam", 1)


def test_the_random_profiles_cover_every_mode_frame_and_latch():
    buses = [random_profile(seed).spec.bus for seed in SEEDS]
    assert {bus.mode for bus in buses} == {0, 1, 2, 3}
    assert {bus.bit_order for bus in buses} == {"msb", "lsb"}
    assert {bus.latch if isinstance(bus.latch, str) else bus.latch[0].broadcast for bus in buses} == {
        "pin", "select", False, True
    }  # fmt: skip
    assert {(bus.chain, len(bus.word) > 1) for bus in buses} == {(True, True), (True, False), (False, True)}
    assert any(bus.burst for bus in buses)
    assert any(bus.pad for bus in buses)


def test_a_tapered_codebook_sets_the_gains():
    board = profile("stingray-tx")
    book = book_for(board, taper="hann")
    assert len(set(board.registers.gain_codes(board.wiring, book.image(0)))) > 2
    generate(board, book=book, lanes=8)
    simulate("core_bench", "every_beam", 1)


@pytest.mark.parametrize(
    ("name", "bus", "lanes"),
    [
        ("pe44820-x8", {}, 2),
        ("pe44820-x8", {"latch": "pin", "mode": 3}, 1),
        ("cn0566", {"latch": RAW_LATCH, "clock": "25MHz"}, 2),
    ],
)
def test_triggers_and_indices_that_must_be_refused(name, bus, lanes):
    generate(variant(name, **bus), lanes=lanes)
    simulate("core_bench", r"\.(?!select_times)\w+$", 5)


@pytest.mark.parametrize("mode", [0, 3])
def test_a_selects_set_up_hold_and_high_times(mode):
    times = {"select_setup": "130ns", "select_hold": "50ns", "select_high": "210ns"}
    generate(variant("cn0566", clock="25MHz", mode=mode, **times))
    simulate("core_bench", "select_times|every_beam", 2)


def test_the_synthesised_netlist():
    need("yosys", "yosys")
    generate(variant("cn0566", clock="25MHz", mode=1), lanes=2)
    script = "synth_ice40 -top infocus_controller; select -assert-min 1 t:SB_RAM40_4K; write_verilog -noattr netlist.v"
    run("yosys", "-q", "-p", script, *Path("fw/rtl").iterdir())
    cells = Path(shutil.which("yosys")).resolve().parents[1] / "share/yosys/ice40/cells_sim.v"
    defines = {"NO_ICE40_DEFAULT_ASSIGNMENTS": 1}
    simulate("core_bench", "every_beam|bad", 2, sources=["netlist.v", cells], defines=defines, timescale=("1ns", "1ps"))


@pytest.mark.parametrize(
    ("settings", "tests", "count"),
    [
        ({}, r"\.(axi|sequencer)_", 13),
        ({"sequence": [2, 0, 1]}, r"\.sequencer_has", 1),
        ({"writable": True}, r"\.(axi|sequencer)_", 13),
        ({"sequencer": False}, r"\.axi_", 7),
        ({"axi": False, "sequence": [2, 0, 1]}, r"\.pins_", 4),
    ],
)
def test_the_sequencer_and_the_registers(settings, tests, count):
    need_module("cocotbext.axi", "cocotbext-axi")
    generate(variant("pe44820-x8", latch="pin", clock="25MHz"), **settings)
    simulate("top_bench", tests, count, "infocus_top")
