"""A compact codebook, which the controller plays through the engine."""

import json
import re
from pathlib import Path

import pytest

import infocus_hw as ih
from infocus_hw.generate.firmware.fpga import build, tables
from rigs.engines import random_targets
from rigs.fpga.descriptors import RandomBook, random_calibration, small_kiosk
from rigs.fpga.folders import book_for, edit, generate, make, ports, run_header, simulate, variant
from rigs.random_profiles import random_profile
from support import FEED, need, need_module, profile, quietly, run

slow = pytest.mark.slow
COMMAND = "firmware --board fpga --codebook beams.book -o fw --profile"
DISC = {"shape": "disc", "radius": "15mm", "across": 11}
GRID = {"shape": "grid", "columns": 7, "rows": 5, "pitch": ["2.5mm", "3.1mm"]}
UNEVEN = {"shape": "points", "points": [[x, y, 0.002] for y in (0.01, 0.013, 0.02) for x in (-0.004, 0, 0.001, 0.009)]}


def with_latch_pin():
    return variant("pe44820-x8", latch="pin", clock="25MHz")


def calibrated(board, dead, **options):
    return RandomBook(board, 7, calibration=random_calibration(board, 7, dead), **options)


# Each kind's codebook, its lanes, and the tables that it needs besides those that all have.
KINDS = {
    "one element": (
        lambda: RandomBook(small_kiosk(GRID | {"columns": 1, "rows": 1}, tiling={"channels": 1}), 0),
        1,
        [],
    ),
    "grid that overhangs": (lambda: RandomBook(small_kiosk(GRID | {"start": "bottom-right"}), 1), 2, ["margins"]),
    "disc": (lambda: RandomBook(small_kiosk(DISC), 2), 1, ["margins"]),
    "disc without blocks": (lambda: RandomBook(small_kiosk(DISC, tiling={"channels": 7}), 3), 5, ["elements"]),
    "uneven lattice": (lambda: RandomBook(small_kiosk(UNEVEN, tiling={"channels": 4}), 4), 1, ["places"]),
    "feed": (lambda: RandomBook(small_kiosk(DISC | {"reflecting": True}), 5, feed=FEED), 3, ["elements", "margins"]),
    "five states": (lambda: RandomBook(small_kiosk(GRID, states={"count": 5, "sign": "lag"}), 6), 1, ["margins"]),
    "calibration": (lambda: calibrated(small_kiosk(DISC), 0, carrier=61e9), 1, ["elements", "margins"]),
    "I/Q and dead elements": (lambda: calibrated(profile("stingray-rx"), 3), 8, ["elements"]),
    "kiosk": (lambda: RandomBook(profile("kiosk-60ghz"), 8, targets=1), 25, []),
}


def check_against_the_model(book, lanes, *targets):
    """The bus is as fast as the engine can follow. The testbench's checksums are of the model's frames."""
    need("iverilog", "iverilog")
    need("verilator", "verilator")
    stated = generate(book.profile, book=book, lanes=lanes, clock=2 * book.profile.spec.bus.clock)
    assert stated["spi_clock_hz"] == pytest.approx(stated["clock_hz"] / (lanes + 1))
    said = make("-s", "sim", "lint", *targets)
    assert f"PASS: {len(book)} of {len(book)} beams. Prepared in {stated['prepare_clocks']} clocks" in said
    assert "warning" not in said.lower()
    return said


@slow
@pytest.mark.parametrize("kind", KINDS)
def test_the_verilog_gives_the_models_bits(kind):
    book, lanes, needed = KINDS[kind]
    check_against_the_model(book(), lanes)
    assert [name for name in ("elements", "margins", "places") if Path(f"fw/rtl/infocus_{name}.v").exists()] == needed


@slow
@pytest.mark.parametrize("seed", [8, 9, 18, 5, 26, 10, 12, 19])
def test_on_any_bus_it_gives_them_and_the_proof_holds(seed):
    """test_simulated.py shows that these profiles have every mode, frame and latch. Some have uneven states."""
    need("yosys", "yosys")
    board = random_profile(seed)
    said = check_against_the_model(RandomBook(board, seed), 1 + seed % board.tiles, "prove")
    assert said.count("Induction step proven") == 3


@slow
def test_a_large_table_is_read_from_a_file(monkeypatch):
    monkeypatch.setattr(tables, "MOST_INLINE", 100)
    check_against_the_model(calibrated(small_kiosk(DISC), 2), 1)
    assert "initial words" not in Path("fw/rtl/infocus_elements.v").read_text()
    assert "`tables/infocus_elements.hex`" in Path("fw/README.md").read_text()


@slow
@pytest.mark.parametrize(
    ("target", "name", "old", "new", "words"),
    [
        ("sim", "root", "2'b11}", "2'b10}", "not those of the profile"),
        ("sim", "engine", "intact && ", "", "another time"),
        ("prove", "core", "was_ready[1] && armed && !busy;", "was_ready[1] && armed || loading;", "proof did fail"),
        ("prove", "core", "if (loading && loaded)", "if (loading)", "proof did fail"),
        ("prove", "core", ".DIVIDER(3)", ".DIVIDER(2)", "proof did fail"),
    ],
)
def test_a_planted_fault_is_found(target, name, old, new, words):
    need("iverilog", "iverilog")
    need("yosys", "yosys")
    generate(with_latch_pin(), book=RandomBook(with_latch_pin(), 0), lanes=2)
    edit(f"rtl/infocus_{name}.v", old, new)
    assert words in make(target, passes=False)


@slow
@pytest.mark.parametrize("latch", ["pin", "select"])
def test_the_controller_behaves_as_it_does_with_any_codebook(latch):
    board = variant("pe44820-x8", latch=latch, clock="25MHz")
    generate(board, book=book_for(board, compact=True, method="infocus"))
    simulate("core_bench", r"\.(?!select_times)\w+$", 5)


@slow
@pytest.mark.parametrize(
    ("settings", "tests", "count"),
    [
        ({}, r"\.(axi|sequencer|descriptor)_", 17),
        ({"sequencer": False}, r"\.descriptor_", 4),
        ({"axi": False, "sequence": [2, 0, 1]}, r"\.pins_", 4),
    ],
)
def test_the_sequencer_and_the_registers(settings, tests, count):
    need_module("cocotbext.axi", "cocotbext-axi")
    generate(with_latch_pin(), book=book_for(with_latch_pin(), compact=True), **settings)
    simulate("top_bench", tests, count, "infocus_top")


@slow
def test_the_headers_functions_drive_the_verilog():
    book = book_for(with_latch_pin(), compact=True, method="infocus")
    generate(book.profile, book=book)
    Path("fw/include/descriptor.h").write_text(", ".join(map(str, book.descriptor(1))))
    assert run_header() == "passed with a descriptor\n"
    strict = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Wconversion", "-Werror", "-fsyntax-only"]
    run("gcc", *strict, "fw/include/infocus_fpga.h")


@slow
def test_the_verilog_gives_the_models_bits_for_the_papers_array():
    need("verilator", "verilator")
    need("g++", "g++")
    stated = generate("paper-300ghz", book=RandomBook(profile("paper-300ghz"), 9))
    assert f"PASS: 7 of 7 beams. Prepared in {stated['prepare_clocks']} clocks" in make("fastsim")


@slow
def test_64_of_the_papers_infocus_beams_route_for_an_hx8k_at_90_mhz():
    for program, package in (("yosys", "yosys"), ("nextpnr-ice40", "nextpnr-ice40"), ("icepack", "fpga-icestorm")):
        need(program, package)
    board = profile("paper-300ghz")
    with quietly():
        book = ih.build_codebook(board, random_targets(0, 64), "beams.book", method="infocus", compact=True)
    stated = generate(board, book=book, clock=90e6)
    bits = sum(frame.bits for frame in board.bus.beam(book.image(0).tobytes()))
    assert stated["prepare_s"] <= 1.1 * bits / stated["spi_clock_hz"]

    make("bitstream")
    report = json.loads(Path("fw/build/report.json").read_text())
    assert [clock["achieved"] >= 90 for clock in report["fmax"].values()] == [True]
    assert report["utilization"]["ICESTORM_RAM"]["used"] == stated["ice40_ram_blocks"]


@pytest.mark.parametrize("settings", [{}, {"sequencer": False}, {"axi": False}])
def test_a_compact_codebook_changes_no_port(settings):
    generate("cn0566", **settings)
    ordinary = ports("controller"), ports("top")
    generate("cn0566", book=book_for(profile("cn0566"), compact=True), **settings)
    assert (ports("controller"), ports("top")) == ordinary


def test_the_id_tells_builds_apart_and_the_engines_id_calibrations():
    board = profile("cn0566")

    def ids(book, **settings):
        generate(book.profile, book=book, **settings)
        header = Path("fw/include/infocus_fpga.h").read_text()
        return re.findall(r"INFOCUS_(?:ROM_ID|THIS_ENGINE) +(0x\w+)", header)

    plain = RandomBook(board, 7)
    builds = [ids(plain, **each) for each in ({}, {"clock": 51e6}, {"sequencer": False}, {"lanes": 2})]
    builds += [ids(RandomBook(variant("cn0566", mode=3), 7)), ids(RandomBook(board, 8)), ids(calibrated(board, 0))]
    designs, engines = zip(*builds, strict=True)
    assert len(set(designs)) == len(builds)
    assert [engine == engines[0] for engine in engines] == [True] * 6 + [False]


def test_the_command_states_the_descriptors_and_what_lanes_cost(cli):
    book_for(profile("kiosk-60ghz"), compact=True)
    stated = cli(f"{COMMAND} kiosk-60ghz --json").json
    assert (stated["compact"], stated["descriptor_bytes"], stated["spi_clock_hz"]) == (True, 16, 10e6)
    assert stated["prepare_s"] <= 1.1 * 25 * 208 / 10e6
    assert "each lane" not in cli(f"{COMMAND} kiosk-60ghz").out
    said = cli(f"{COMMAND} kiosk-60ghz --lanes 9").out
    assert all(words in said for words in ("16 bytes for each of 3 beams", "SPI at 5 MHz", "a clock for each lane"))


def test_elements_far_from_the_origin_are_refused():
    board = small_kiosk({"shape": "points", "points": [[25, 0, 0], [25.002, 0, 0]]}, tiling={"channels": 2})
    with pytest.raises(ih.InputError, match="25 m from the origin"):
        generate(board, book=RandomBook(board, 0, targets=0))


def test_tables_past_the_limit_are_refused(monkeypatch):
    monkeypatch.setattr(build, "MAX_ROM_BITS", 5000)
    with pytest.raises(ih.InputError, match="over the limit of 5,000"):
        generate("cn0566", book=RandomBook(profile("cn0566"), 0))
