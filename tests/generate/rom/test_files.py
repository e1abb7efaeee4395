import hashlib
import json
import os
import re
import shlex
from pathlib import Path

import numpy as np
import pytest

import infocus_hw as ih
from infocus_emulator import Emulator
from infocus_hw.devices.bus.frames import Frame
from rigs import rom_tools
from rigs.random_profiles import random_profile
from rigs.rom_tools import READERS, expected_words
from support import FEED, db, direct_sum, need, profile, run

HOSTILE = [
    'say "hi"',
    "a */ b /* c",
    "two\nlines",
    "module",
    "=1+1",
    "ends\\",
    "what??/",
    "synthesis translate_off",
    "é%;--",
]


def build(board, count=3, names=None, **options):
    board = profile(board) if isinstance(board, str) else board
    targets = [ih.Target.polar(0.3, 50 * np.sin(n + 1), 25) for n in range(len(names) if names else count)]
    options |= {"feed": FEED} if board.spec.geometry.reflecting else {}
    return ih.build_codebook(board, dict(zip(names, targets, strict=True)) if names else targets, "b.book", **options)


def codes(book):
    return [beam.codes for beam in book]


@pytest.mark.slow
@pytest.mark.parametrize("kind", READERS)
@pytest.mark.parametrize("width", [1, 6, 18, 32, 33, 72])
def test_real_tools_read_the_right_words(cli, kind, width):
    book = build("opensource-ris" if width == 1 else "kiosk-60ghz")
    wanted = expected_words(codes(book), book.profile.bits, width)
    cli(f"rom b.book --format {kind} --width {width} -o beams.out")
    assert READERS[kind]("beams.out", width, len(wanted), "beams") == wanted
    if kind not in ("c", "verilog", "vhdl"):
        assert cli("rom b.book --verify beams.out --json").json["passed"]


def test_mem_is_one_bare_word_a_line(cli):
    book = build("cn0566", 1)
    cli("rom b.book --format mem -o r.mem")
    first, second = expected_words(codes(book), 7, 32)
    assert Path("r.mem").read_text() == f"{first:08X}\n{second:08X}\n"


@pytest.mark.parametrize("kind", READERS)
def test_a_rom_of_one_word_and_a_padded_one(cli, kind):
    word = expected_words(codes(build("cn0566", 1)), 7, 64)
    for depth in (1, 5):
        cli(f"rom b.book --format {kind} --width 64 --depth {depth} -o r.out")
        assert READERS[kind]("r.out", 64, depth, "r") == word + [0] * (depth - 1)


@pytest.mark.parametrize("kind", ["bin", "ihex"])
def test_big_endian(cli, kind):
    wanted = expected_words(codes(build("kiosk-60ghz")), 3, 33)
    cli(f"rom b.book --format {kind} --width 33 --byte-order big -o r.out")
    assert READERS[kind]("r.out", 33, order="big") == wanted
    cli("rom b.book --verify r.out")
    cli("rom b.book --verify r.out --byte-order little", 1)


@pytest.mark.slow
@pytest.mark.parametrize("size", [65_535, 65_536, 65_537, 300_000])
@pytest.mark.parametrize("base", [0, 0xFFF8])
def test_intel_hex_at_64_kib(cli, size, base):
    wanted = expected_words(codes(build("paper-300ghz", size // 31_245)), 2, 8)
    cli(f"rom b.book --format ihex --width 8 --depth {size} --base {base:#x} -o r.hex")
    assert rom_tools.ihex("r.hex", 8) == wanted + [0] * (size - len(wanted))
    assert re.search(rf"\.sec1 +\w+ +{base:08x}", run("objdump", "-h", "r.hex"))
    assert all(int(line[3:7], 16) + int(line[1:3], 16) <= 0x10000 for line in Path("r.hex").read_text().splitlines())
    cli("rom b.book --verify r.hex")


def test_word_addresses_for_quartus(cli):
    wanted = expected_words(codes(build("cn0566")), 7, 16)
    cli("rom b.book --format ihex --width 16 --addressing word --depth 65537 -o r.hex")
    lines = Path("r.hex").read_text().splitlines()
    assert lines[1][:-2] == f":02000100{wanted[1]:04X}"
    assert lines[-3:] == [":020000021000EC", ":020000000000FE", ":00000001FF"]
    cli("rom b.book --verify r.hex")


def test_registers_layout_and_a_file_for_each_tile(cli):
    book, states = build("cn0566"), profile("cn0566").spec.states.columns

    def registers(beam, elements):
        return [0xFF] * 4 + [states[name][beam.codes[e - 1]] for e in elements for name in ("i_reg", "q_reg")]

    tiles = [7, 8, 5, 6], [3, 4, 1, 2]
    cli("rom b.book --format bin --layout registers --width 40 -o r.bin")
    assert rom_tools.binary("r.bin", 40) == expected_words([registers(b, t) for b in book for t in tiles], 8, 40)
    cli("rom b.book --format bin --layout registers --per-tile -o r.bin")
    assert rom_tools.binary("r_tile2.bin", 32) == expected_words([registers(b, tiles[1]) for b in book], 8, 32)
    cli("rom b.book --format verilog --per-tile -o v.v")
    assert rom_tools.verilog("v_tile1.v", 32, 3, "v_tile1") == expected_words(
        [b.codes[[6, 7, 4, 5]] for b in book], 7, 32
    )

    data = bytearray(Path("r_tile2.bin").read_bytes())
    data[12 + 6] ^= 1
    Path("r_tile2.bin").write_bytes(data)
    cli("rom b.book --verify r_tile1.bin")
    (found,) = cli("rom b.book --verify r.bin --json", 1).json["differences"]
    assert (found["file"], found["beam"], found["elements"]) == ("r_tile2.bin", 1, [4])


@pytest.mark.parametrize("seed", range(30))
def test_random_profiles_and_widths(cli, seed):
    book, width = build(random_profile(seed)), 32 + 3 * seed
    registers = book.profile.registers
    rows = [registers.values(row.tobytes()) for beam in book for row in beam.registers()]
    for layout, values, bits in (("codes", codes(book), book.profile.bits), ("registers", rows, registers.bits)):
        cli(f"rom b.book --layout {layout} --width {width} -o r.coe")
        assert rom_tools.coe("r.coe", width) == expected_words(values, bits, width)


def test_words_out_of_the_simulated_rom_give_the_designed_response(cli):
    book = build("kiosk-60ghz")
    cli("rom b.book --format verilog --layout registers --width 192 -o r.v")
    emulator = Emulator(book.profile)
    for tile, word in enumerate(rom_tools.verilog("r.v", 192, 75, "r")[25:50]):
        emulator.inside.chips.run(Frame(0, 208, int.from_bytes(bytes([tile, 0]) + word.to_bytes(24, "little"))))
    emulator.inside.chips.run(Frame(0, 24, 0x7FF001))
    designed = ih.response(book[1], 33)
    got = direct_sum(book.profile.positions, emulator.state().phases, book.targets[1], designed.frequencies)
    np.testing.assert_allclose(db(got), designed.gain_db, atol=1e-5)


@pytest.mark.parametrize(("synth", "cell"), [("synth_ice40", "SB_RAM40_4K"), ("synth_xilinx", "RAMB")])
@pytest.mark.slow
def test_yosys_infers_block_ram(cli, synth, cell):
    need("yosys", "yosys")
    build("kiosk-60ghz", names=HOSTILE)
    cli("rom b.book --format verilog -o r.v")
    run("yosys", "-q", "-p", f"read_verilog r.v; {synth} -top r; tee -o stat.txt stat")
    assert cell in Path("stat.txt").read_text()


@pytest.mark.parametrize("kind", ["c", "verilog", "vhdl"])
@pytest.mark.parametrize("name", [*HOSTILE[:5], "Entity", "int", "9__lives_", "data", "std_logic", ""])
def test_no_name_breaks_the_output(cli, kind, name):
    wanted = expected_words(codes(build("cn0566", names=HOSTILE)), 7, 32)
    warning = cli(f"rom b.book --format {kind} --name {shlex.quote(name)} -o r.out").err
    assert READERS[kind]("r.out", 32, len(wanted), warning.split()[-1]) == wanted
    assert [beam["name"] for beam in json.loads(Path("r.out.json").read_text())["beams"]] == HOSTILE


def test_the_manifest_and_the_same_bytes_again(cli):
    made = []
    for _ in range(2):
        book = build("kiosk-60ghz")
        cli("rom b.book -o r.mif")
        made.append((Path("r.mif").read_bytes(), Path("r.mif.json").read_bytes()))
    manifest = json.loads(made[0][1])
    assert made[0] == made[1]
    assert manifest["files"][0]["sha256"] == hashlib.sha256(made[0][0]).hexdigest()
    assert (manifest["beams"][2]["address"], manifest["beams"][2]["target"]) == (320, list(book.targets[2]))


def test_a_template_of_ones_own(cli):
    wanted = expected_words(codes(build("cn0566")), 7, 32)
    Path("t.j2").write_text("{{ depth }}: {{ words | join(' ') }}")
    cli("rom b.book --format mem --template t.j2 -o r.txt")
    assert Path("r.txt").read_text() == f"6: {' '.join(map(str, wanted))}"


@pytest.mark.parametrize("kind", ["mem", "coe", "mif", "ihex", "bin"])
def test_verify_names_the_beam_and_the_element(cli, kind):
    calibration = ih.Calibration(np.pi * (np.arange(1600) == 1234), np.zeros(1600))
    build("kiosk-60ghz", calibration=calibration)
    cli(f"rom b.book --format {kind} -o r.out")
    os.remove("r.out.json")
    build("kiosk-60ghz")
    found = cli(f"rom b.book --verify r.out --format {kind} --json", 1).json["differences"]
    assert [(each["beam"], each["elements"], each["address"]) for each in found] == [
        (n, [1235], 160 * n + 123) for n in range(3)
    ]


@pytest.mark.parametrize(
    ("name", "text", "status"),
    [
        ("r.mem", "// from another tool\n@1 {1:x} /* then */\n@0\n{0:_x}", 0),
        ("r.mem", "{0:x}\n{1:x}\n0\n", 0),
        ("r.mem", "{0:x}\n{1:x}\n1\n", 1),
        ("r.mem", "{0:x}\n", 1),
        ("r.mem", "{0:x}\nF{1:07x}\n", 1),
        ("r.mem", "{0:x},\n{1:x}\n", 2),
        ("r.mem", "{0:x}\n1{1:08x}\n", 2),
        (
            "r.coe",
            "; note\nMEMORY_INITIALIZATION_RADIX = 2 ; binary\nmemory_initialization_vector = {0:b} {1:b}\n;\n",
            0,
        ),
        ("r.coe", "memory_initialization_radix=10;memory_initialization_vector={0},{1};", 0),
        ("r.coe", "memory_initialization_radix=10;\nmemory_initialization_vector={0},{1}", 2),
        ("r.mif", "% note %\nDEPTH=9;WIDTH=32;DATA_RADIX=UNS; -- x\nCONTENT\nBEGIN [0..8]:0; 0: {0} {1}; END;", 0),
        ("r.mif", "DEPTH=1;WIDTH=32;DATA_RADIX=UNS;CONTENT BEGIN 0: {0} {1}; END;", 2),
        ("r.hex", ":0100000000FE\n:00000001FF\n", 2),
        ("r.hex", ":0100000000FF\n", 2),
    ],
)
def test_verify_reads_other_tools_files_strictly(cli, name, text, status):
    Path(name).write_text(text.format(*expected_words(codes(build("cn0566", 1)), 7, 32)))
    assert cli(f"rom b.book --verify {name}", status).status == status


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--width 6", "needs 7 bits"),
        ("--depth 5", "6 words and the depth is 5"),
        ("--depth 99999999999", "over the limit"),
        ("--base 16", "only Intel HEX"),
        ("--format ihex --base 0xFFFFFFF0", "32-bit addresses"),
        ("--template none.j2", "cannot read"),
    ],
)
def test_refusals_spare_the_old_rom(refused, options, words):
    build("cn0566")
    Path("r.mem").write_text("old")
    refused(f"rom b.book {options} -o r.mem", words)
    assert (sorted(os.listdir()), Path("r.mem").read_text()) == (["b.book", "r.mem"], "old")


def test_a_misspelt_field_in_a_template_is_an_error(refused):
    build("cn0566")
    Path("t.j2").write_text("{{ words[0] }}\n{{ lines('{hx}') | join }}")
    refused("rom b.book --template t.j2 -o r.mem", "line 2: lines() cannot fill in {hx}")
