"""The generated folder, through its own Makefile: the testbench, lint, the proof and the bitstream."""

import json
import re
import subprocess
from pathlib import Path

import pytest

from rigs.fpga.folders import breaks_a_claim, edit, generate, make, ports, run_header, variant
from rigs.random_profiles import random_profile
from support import need, profile, run

pytestmark = pytest.mark.slow
slow = pytest.mark.slow
GUARD = "was_ready[1] && armed && !busy;"


def with_latch_pin():
    return variant("pe44820-x8", latch="pin", clock="25MHz")


KINDS = {
    "pin": lambda: generate(with_latch_pin(), beams=1),
    "writes": lambda: generate("cn0566", lanes=2, axi=False, sequence=[2, 2, 0]),
    "broadcast": lambda: generate("kiosk-60ghz", lanes=25, sequencer=False, clock=20e6),
    "select": lambda: generate("maps010164-x8", beams=4, lanes=3, sequencer=False, axi=False),
    "select times": lambda: generate(variant("maps010164-x8", select_hold="1us", select_high="90ns"), settle=1e-6),
    "writable": lambda: generate(variant("stingray-rx", clock="25MHz"), lanes=8, uart=True, slots=3, prefix="left"),
    "bare slots": lambda: generate("pe44820-x8", 0, writable=True, slots=1, sequencer=False, readback=False),
    "random": lambda: generate(random_profile(18), lanes=4, clock=3e6),
}


@pytest.mark.parametrize("kind", KINDS)
def test_the_testbench_passes_lint_is_clean_and_the_proof_holds(kind):
    for program in ("iverilog", "verilator", "yosys"):
        need(program, program)
    stated = KINDS[kind]()
    said = make("-s", "sim", "lint", "prove")
    assert re.search(f"PASS: {stated['beams']} beams.* Prepared in {stated['prepare_clocks']} clocks", said)
    assert "Induction step proven" in said
    assert "warning" not in said.lower()


@pytest.mark.parametrize(
    ("name", "old", "new", "words"),
    [
        ("controller", GUARD, "1'b1;", "not flagged"),
        ("controller", "wanted < BEAMS", "wanted <= BEAMS", "another time"),
        ("controller", ".CPHA(1'b0)", ".CPHA(1'b1)", "mosi changed"),
        ("controller", ".DIVIDER(2)", ".DIVIDER(3)", "another time"),
        ("rom", "words[11] = 32'h", "words[11] = ~32'h", "not those of the profile"),
    ],
)
def test_the_testbench_finds_a_planted_fault(name, old, new, words):
    need("iverilog", "iverilog")
    generate(with_latch_pin())
    edit(f"rtl/infocus_{name}.v", old, new)
    assert words in make("sim", passes=False)


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("controller", GUARD, "1'b1;"),
        ("controller", GUARD, "was_ready[1] && armed && !busy || busy && first_row == BEAM_ROW;"),
        pytest.param("player", "bits_left == 1;", "bits_left <= 2;", marks=slow),
    ],
)
def test_the_proof_fails_without_the_guard(name, old, new):
    need("yosys", "yosys")
    generate(variant("maps010164-x8", latch="pin", clock="25MHz"), lanes=8)
    edit(f"rtl/infocus_{name}.v", old, new)
    assert "proof did fail" in make("prove", passes=False)
    assert breaks_a_claim("proof", 40)


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("top", "(stop || cancelled && !preparing)", "(stop && running || cancelled && !preparing)"),
        ("top", "free && !preparing_next", "free"),
        ("top", "trigger_sync[1] && pin_refuses || ", ""),
        ("top", "!trigger_sync[1] && pin_open;", "!trigger_sync[1] && ready && armed;"),
        ("sequencer", "position + 1'b1", "position + 2'd2"),
    ],
)
def test_the_proof_finds_a_fault_in_the_sequencer_or_the_triggers_way_in(name, old, new):
    generate(variant("maps010164-x8", latch="pin", clock="25MHz"), lanes=8)
    edit(f"rtl/infocus_{name}.v", old, new)
    assert breaks_a_claim("top", 24)


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("top", " && !on_timer", ""),
        ("sequencer", "(timed || start) && dwell != 0", "start ? dwell != 0 : timed"),
        ("axi", " && !short_dwell", ""),
    ],
)
def test_the_proof_fails_with_a_fault_in_a_timed_run(name, old, new):
    """A search from reset finds these too, but takes many times as long."""
    need("yosys", "yosys")
    generate(with_latch_pin())
    edit(f"rtl/infocus_{name}.v", old, new)
    Path("fw/build").mkdir()
    done = subprocess.run(["yosys", "-q", "-s", "formal/top.ys"], cwd="fw", capture_output=True, text=True)
    assert "proof did fail" in done.stderr


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("{trigger_sync[0], trigger};", "{trigger_sync[0], trigger && !rst};"),
        ("own_trigger <= tick || soft_trigger;", "own_trigger <= trigger;"),
    ],
)
def test_the_proof_finds_logic_or_a_second_flip_flop_on_the_raw_pin(old, new):
    need("yosys", "yosys")
    generate(with_latch_pin())
    edit("rtl/infocus_top.v", old, new)
    assert "Assertion failed: selection" in make("prove", passes=False)


@pytest.mark.parametrize(
    "writable", [{}, {"writable": True, "slots": 3}, {"uart": True, "slots": 3, "readback": False}]
)
@pytest.mark.parametrize("sequencer", [True, False])
def test_the_header_is_strict_c99(sequencer, writable):
    need("gcc", "gcc")
    generate("cn0566", sequencer=sequencer, **writable)
    Path("main.c").write_text('#include "infocus_fpga.h"\nint main(void) { return INFOCUS_BEAMS; }\n')
    run("gcc", "-std=c99", "-pedantic", "-Wall", "-Wextra", "-Wconversion", "-Werror", "-Ifw/include", "main.c")
    assert subprocess.run("./a.out").returncode == (5 if writable else 3)


@slow
def test_the_headers_functions_drive_the_verilog():
    generate(with_latch_pin())
    assert run_header() == "passed\n"


@slow
def test_16_kiosk_beams_on_25_lanes_route_for_an_hx8k_at_100_mhz():
    for program, package in (("yosys", "yosys"), ("nextpnr-ice40", "nextpnr-ice40"), ("icepack", "fpga-icestorm")):
        need(program, package)
    stated = generate(profile("kiosk-60ghz"), beams=16, lanes=25, clock=100e6)
    assert "PASS: 16 beams" in make()
    report = json.loads(Path("fw/build/report.json").read_text())
    assert [clock["achieved"] >= 100 for clock in report["fmax"].values()] == [True]
    assert report["utilization"]["ICESTORM_RAM"]["used"] == stated["ice40_ram_blocks"]
    assert Path("fw/build/infocus_top.bin").stat().st_size > 100_000


def test_the_readme_states_the_wiring_and_the_times():
    generate("cn0566", lanes=2)
    readme = Path("fw/README.md").read_text()
    assert "| `mosi[1]` | `cs_n[1]` | tile 2 (BEAM1) at address 0 |\n" in readme
    assert "takes `prepare` to `ready` | 4,206 | 84.12 us |\n" in readme
    assert "No FPGA has run" in readme
    assert "--clock" not in readme


def test_the_readme_names_a_clock_that_would_reach_the_chips_rate():
    assert generate("pe44820-x8", clock=25e6)["spi_clock_hz"] == pytest.approx(25e6 / 3)
    assert "`--clock 30MHz`" in Path("fw/README.md").read_text()


def test_the_core_has_the_fixed_inputs_and_no_others():
    generate("stingray-rx", lanes=3)
    inputs = [("", "clk"), ("", "rst"), ("[15:0]", "index"), ("", "prepare"), ("", "trigger")]
    assert [port[1:] for port in ports("controller") if port[0] == "in"] == inputs
    assert {("out", "[2:0]", "mosi"), ("out", "[1:0]", "cs_n")} < set(ports("controller"))
