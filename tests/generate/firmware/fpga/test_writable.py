"""--writable: slots, raw frames, the guard, and releasing the bus."""

from pathlib import Path

import pytest

import infocus_hw as ih
from rigs.fpga.descriptors import small_kiosk
from rigs.fpga.folders import book_for, breaks_a_claim, edit, generate, make, ports, run_header, simulate, variant
from rigs.random_profiles import random_profile
from support import need, need_module, profile

slow = pytest.mark.slow
ALL = r"\.(slots|raw|the)_"


def small(**bus):
    return variant("pe44820-x8", **{"latch": "pin", "clock": "25MHz"} | bus)


def run_bench(tests, count):
    need_module("cocotbext.axi", "cocotbext-axi")
    simulate("writable_bench", tests, count, "infocus_top")


@slow
@pytest.mark.parametrize(
    ("bus", "settings"),
    [
        ({}, {}),
        ({"mode": 3, "latch": "select"}, {"lanes": 3}),
        ({"mode": 1, "select_setup": "70ns", "select_hold": "50ns"}, {"lanes": 8, "clock": 75e6}),
    ],
)
def test_slots_raw_frames_and_release(bus, settings):
    generate(small(**bus), writable=True, slots=3, **settings)
    run_bench(ALL, 7)


@slow
def test_a_raw_frame_spoils_a_beam_that_waits_in_a_chain():
    generate(variant("hmc647a-x8", clock="25MHz"), writable=True, slots=3)
    run_bench(r"\.chain_", 1)
    make("-s", "prove")


@slow
def test_without_read_back_a_raw_frame_stays_as_it_was_written():
    generate(small(mode=2), writable=True, slots=3, readback=False)
    run_bench(r"\.raw_", 1)


@slow
@pytest.mark.parametrize("latch", ["pin", "select"])
def test_a_compact_codebook_has_slots_beside_it(latch):
    board = small(latch=latch)
    generate(board, book=book_for(board, compact=True), writable=True, slots=2)
    run_bench(r"\.(slots_do|raw_|descriptor_)", 3)


@slow
def test_nothing_writes_what_a_stingray_protects():
    generate("stingray-rx", writable=True, clock=25e6)
    run_bench(r"\.guard_", 2)


def protecting(chain, burst, bit_order):
    """A random board, with the rest of its bus as it comes."""
    boards = map(random_profile, range(200))
    buses = ((board, board.spec.bus) for board in boards if board.registers.bits >= 8)
    board = next(
        board
        for board, bus in buses
        if (bus.has_registers, bus.chain, bus.burst, bus.bit_order, bus.pad) == (True, chain, burst, bit_order, False)
        and (chain or board.bus.reads_back)
    )
    return variant(board, protected=[{"at": 101, "mask": 0x81}, {"at": 101, "mask": 0x02}, {"at": 110}])


@slow
@pytest.mark.parametrize(("chain", "burst", "bit_order"), [(True, False, "msb"), (False, True, "lsb")])
def test_the_guard_follows_any_bus_word(chain, burst, bit_order):
    generate(protecting(chain, burst, bit_order), writable=True, slots=3, clock=2e6)
    run_bench(r"\.guard_refuses", 1)


@slow
def test_the_uart_and_axi_share_the_registers():
    generate(small(), uart=True, slots=3)
    run_bench(r"\.arbiter_", 1)


@slow
def test_more_than_32_lanes_take_two_writes_a_word():
    board = small_kiosk({"shape": "grid", "columns": 7, "rows": 5, "pitch": "2.5mm"}, tiling={"channels": 1})
    generate(board, writable=True, slots=3, lanes=35, clock=20e6)
    run_bench(r"\.slots_(take|half)", 2)
    assert "warning" not in make("-s", "lint").lower()


@slow
def test_the_headers_functions_fill_slots_and_send_frames():
    generate(small(), writable=True, slots=3)
    assert run_header() == "passed with slots\n"


@slow
def test_the_proof_holds_beside_the_engine():
    need("yosys", "yosys")
    generate(small(), book=book_for(small(), compact=True), writable=True, slots=1)
    assert make("prove").count("Induction step proven") == 3


@slow
@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("core", "in_range && wanted_whole", "in_range"),
        ("core", "pending && slot == wanted || ", ""),
        ("slots", "may_fill && !held", "may_fill"),
        ("slots", " && !(was_changing && held)", ""),
        ("core", "bus_enable && !(quiet && !raw_active)", "1'b0"),
    ],
)
def test_the_proof_finds_a_planted_fault(name, old, new):
    generate(variant("maps010164-x8", clock="25MHz"), 0, lanes=8, writable=True, slots=1)
    edit("rtl/infocus_slots.v", "= n < FILLED;", "= 1'b1;")  # or the search would have to find a checksum
    edit(f"rtl/infocus_{name}.v", old, new)
    assert breaks_a_claim("proof", 24)


def test_it_needs_no_codebook_and_states_its_slots(cli):
    command = "firmware --board fpga --profile kiosk-60ghz --lanes 25 --writable -o fw"
    stated = cli(f"{command} --json").json
    assert [stated[key] for key in ("beams", "slots", "first_slot", "slot_words")] == [0, 17, 0, 208]
    assert stated["ice40_ram_blocks"] <= 32
    assert "for 40 slots, and 2 that `load` uses" in cli(f"{command} --slots 40").out
    assert "The slots have the indices 0 to 41." in Path("fw/README.md").read_text()


def test_a_codebook_larger_than_the_default_gets_its_slots():
    assert generate("kiosk-60ghz", 20, writable=True)["slots"] == 20


@pytest.mark.parametrize(
    ("settings", "inputs"),
    [
        ({"writable": True}, ["miso"]),
        ({"writable": True, "readback": False}, []),
        ({"uart": True, "axi": False}, ["miso", "uart_rx"]),
    ],
)
def test_new_inputs_come_only_with_their_options(settings, inputs):
    generate("cn0566", 0, **settings)
    found = [name for way, _, name in ports("top") if way == "in" and not name.startswith("s_axi")]
    assert found == ["clk", "rst", "trigger", *inputs]
    assert any(name.startswith("s_axi") for *_, name in ports("top")) == settings.get("axi", True)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--writable --no-axi", "add --uart, or leave out --no-axi"),
        ("--writable --slots 0", "give --slots from 1 to 4,096"),
        ("--writable --slots 2 --codebook beams.book", "3 beams do not fit 2 slots; give more --slots"),
        ("--slots 4 --codebook beams.book", "add --writable"),
        ("--writable --sequence 0", "give --codebook BOOK, or leave out --sequence"),
        ("--writable --baud 9600", "add --uart"),
        ("--writable --settle 100s", "give a --settle from 0 to"),
        ("--codebook beams.book --no-axi --no-sequencer --settle 1us", "no `settled` output"),
    ],
)
def test_what_cannot_be_built_is_refused(refused, options, words):
    book_for(profile("cn0566"))
    refused(f"firmware --board fpga --profile cn0566 {options} -o fw", words)


def test_slots_past_the_limit_of_the_memory_are_refused():
    with pytest.raises(ih.InputError, match="use at most 115 beams"):
        generate("paper-300ghz", 0, writable=True, slots=116)
