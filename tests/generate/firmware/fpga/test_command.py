"""firmware --board fpga."""

from pathlib import Path

import pytest

import infocus_hw as ih
from infocus_hw.generate.firmware.fpga import build
from rigs.fpga.folders import book_for, generate, make, variant
from support import FEED, need, profile

COMMAND = "firmware --board fpga --codebook beams.book -o fw --profile"
CORE = [f"infocus_{module}.v" for module in ("controller", "player", "rom", "script")]


def rtl():
    return sorted(path.name for path in Path("fw/rtl").iterdir())


def test_it_states_the_size_the_times_and_the_wiring(cli):
    book_for(profile("kiosk-60ghz"), 16)
    stated = cli(f"{COMMAND} kiosk-60ghz --lanes 25 --clock 100MHz --json").json
    # A tile takes 16 + 192 bits, and the latch 24.
    assert (stated["rom_width"], stated["rom_depth"], stated["rom_bits"]) == (25, 16 * 208 + 24, 83_800)
    assert (stated["prepare_clocks"], stated["prepare_s"]) == (2096, pytest.approx(20.96e-6))
    assert stated["wiring"][24] == {"tile": 25, "lane": 24, "select": 0, "address": 24}
    assert all(Path("fw", name).is_file() for name in stated["files"])
    said = cli(f"{COMMAND} kiosk-60ghz --lanes 25 --clock 100MHz").out
    assert all(words in said for words in ("83,800 bits", "20.96 us (2,096 clocks)", "2.51 us (251 clocks)"))
    assert "HX8K" not in said


def test_a_latch_pin_follows_the_trigger_within_four_clocks():
    """The simulations hold the controller to this figure."""
    assert generate(variant("cn0566", latch="pin"))["trigger_to_live_clocks"] == 3


def test_it_says_what_no_shadow_registers_cost_and_what_an_hx8k_cannot_hold(cli):
    book_for(profile("pe44820-x8"))
    assert "only after its trigger" in cli(f"{COMMAND} pe44820-x8").out
    book_for(profile("stingray-rx"), 57)
    ran = cli(f"{COMMAND} stingray-rx")
    assert "HX8K has 32" in ran.out
    assert "destroy the amplifiers" in ran.err
    assert profile("stingray-rx").spec.notes.warnings[0] in Path("fw/README.md").read_text()
    assert "all: sim\n" in Path("fw/Makefile").read_text()


def test_the_sequencers_list_counts_against_the_block_ram(cli):
    """The ROM has fewer bits than an HX8K, and nextpnr still reports 33 blocks of 32."""
    book_for(profile("kiosk-60ghz"), 23)
    assert "about 33 block RAMs" in cli(f"{COMMAND} kiosk-60ghz --lanes 25").out
    assert "about 33 block RAMs" in Path("fw/README.md").read_text()
    assert "HX8K" not in cli(f"{COMMAND} kiosk-60ghz --lanes 25 --no-sequencer").out
    assert "all: sim bitstream\n" in Path("fw/Makefile").read_text()


def test_parts_that_are_left_out_leave_the_folder(cli):
    book_for(profile("cn0566"))
    cli(f"{COMMAND} cn0566")
    assert rtl() == sorted([*CORE, "infocus_axi.v", "infocus_sequencer.v", "infocus_top.v"])
    cli(f"{COMMAND} cn0566 --no-axi --no-sequencer")
    assert rtl() == CORE
    assert not Path("fw/include/infocus_fpga.h").exists()


def test_a_sequence_takes_indices_and_names(cli):
    ih.build_codebook(profile("cn0566"), {"left": (-1, 0, 2), "right": (1, 0, 2)}, "beams.book")
    cli(f"{COMMAND} cn0566 --sequence 'right, 0,1'")
    assert "the list 1, 0, 1," in Path("fw/README.md").read_text()


def test_names_stay_text():
    need("iverilog", "iverilog")
    names = {"*/ `define X\\": (-1, 0, 2), "synthesis translate_off": (1, 0, 2)}
    generate("pe44820-x8", book=ih.build_codebook(profile("pe44820-x8"), names, "beams.book"))
    assert not any(words in Path("fw/rtl/infocus_rom.v").read_text() for words in ("`define", "translate_off"))
    assert "PASS" in make("sim")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("cn0566 --clock 7.1MHz", "too slow for the 3.6 MHz bus of cn0566"),
        ("cn0566 --clock 7.1MHz", "give --clock 7.2MHz or more"),
        ("cn0566 --clock 50", "--clock"),
        ("cn0566 --clock 50GHz", "no FPGA runs"),
        ("cn0566 --lanes 0", "give --lanes from 1 to 2"),
        ("cn0566 --lanes 3", "give --lanes from 1 to 2"),
        ("cn0566 --sequence 0,3", "has no beam 3"),
        ("cn0566 --sequence 0,,1", "has no beam called ''"),
        ("cn0566 --sequence 0 --no-sequencer", "only the sequencer plays a list"),
        ("cn0566 --baud 9600", "baud"),
        ("pe44820-x8", "made for another profile"),
    ],
)
def test_what_cannot_be_built_is_refused(refused, options, words):
    book_for(profile("cn0566"))
    refused(f"{COMMAND} {options}", words)
    assert not Path("fw").exists()


def test_a_microcontroller_refuses_the_controllers_settings(refused):
    refused("firmware --board arduino --profile cn0566 --lanes 2 -o fw", "is for --board fpga")


def test_it_needs_a_codebook_and_chips_that_it_can_reach(refused):
    refused("firmware --board fpga --profile cn0566 -o fw", "give --codebook")
    refused("firmware --board arduino --profile cn0566 --lanes 2 -o fw", "is for --board fpga")
    book_for(profile("opensource-ris"), feed=FEED)
    refused(f"{COMMAND} opensource-ris", "has firmware of its own")


@pytest.mark.parametrize(
    ("limit", "value", "words"),
    [
        ("MAX_BEAMS", 2, "use at most 2"),
        ("MAX_SELECTS", 1, "2 chip selects"),
        ("MAX_ROM_BITS", 2175, "use at most 2 beams"),
    ],
)
def test_what_is_past_a_limit_is_refused(refused, monkeypatch, limit, value, words):
    book_for(profile("cn0566"))
    monkeypatch.setattr(build, limit, value)
    refused(f"{COMMAND} cn0566", words)


@pytest.mark.parametrize(
    "settings", [{"clock": "50MHz"}, {"clock": float("nan")}, {"lanes": 1.5}, {"sequence": []}, {"sequence": "0"}]
)
def test_python_arguments_of_the_wrong_kind(settings):
    with pytest.raises(ih.InputError):
        generate("cn0566", **settings)


def test_a_bridge_in_a_controllers_folder_leaves_nothing_of_it(cli):
    cli("codebook --profile cn0566 --distance 2m --angle 0:10:10 --jobs 1 -o two.book")
    cli("firmware --profile cn0566 --board fpga --codebook two.book -o both")
    cli("firmware --profile cn0566 --board host -o both")
    assert not any(Path("both", name).exists() for name in ("rtl", "sim", "formal"))
