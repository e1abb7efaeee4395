"""What a project relies on: release 1.1's ports and header, the ID, names that do not clash, and synthesis."""

import re
import subprocess
from pathlib import Path

import pytest

import infocus_hw as ih
from infocus_hw.generate.firmware.fpga import tables
from rigs.fpga.folders import book_for, generate, identity, make, ports, run_header, variant
from support import DATA, need, profile, run

slow = pytest.mark.slow
AXI = "awaddr awvalid awready wdata wstrb wvalid wready bresp bvalid bready"
AXI += " araddr arvalid arready rdata rresp rvalid rready"
OWN_PINS = "start stop looping dwell running index prepare armed live_index too_early bad_index"
OUTPUTS = "ready latching live missed sclk mosi cs_n latch"


@pytest.mark.parametrize(
    ("settings", "middle", "address"),
    [
        ({}, " ".join(f"s_axi_{name}" for name in AXI.split()), "[10:0]"),
        ({"sequencer": False}, " ".join(f"s_axi_{name}" for name in AXI.split()), "[5:0]"),
        ({"axi": False}, OWN_PINS, ""),
    ],
)
def test_the_top_has_the_ports_of_release_1_1_and_then_only_outputs(settings, middle, address):
    generate("cn0566", **settings)
    released, found = f"clk rst trigger {middle} {OUTPUTS}".split(), ports("top")
    assert [name for *_, name in found[: len(released)]] == released
    assert found[3][1] == address
    assert {way for way, *_ in found[len(released) :]} == {"out"}
    assert {"armed", "live_index", "settled"} < {name for *_, name in found}


@slow
def test_the_header_of_release_1_1_drives_it():
    generate("cn0566", book=ih.load_codebook(DATA / "v2/tapered.book"))
    assert run_header(DATA / "fpga-1.1") == "passed\n"


@pytest.mark.parametrize(
    ("options", "released"), [("", "0x822EDBCEu"), ("--clock 50MHz", "0x822EDBCEu"), ("--lanes 2", "0xDBCC4A6Fu")]
)
def test_a_shipped_profile_keeps_the_id_of_release_1_1(cli, options, released):
    cli(f"firmware --board fpga --profile cn0566 --codebook {DATA / 'v2/tapered.book'} {options} -o fw")
    assert identity() == released


def test_the_id_tells_any_two_builds_apart():
    def built(bus=None, **settings):
        generate(variant("hmc647a-x8", **bus or {}), **settings)
        return identity()

    buses = [{"mode": 1}, {"mode": 2}, {"clock": "2MHz"}, {"latch": "select"}, {"select_hold": "1us"}]
    settings = [
        {},
        {"lanes": 2},
        {"lanes": 3},
        {"clock": 51e6},
        {"sequencer": False},
        {"sequence": [1]},
        {"settle": 1e-6},
        {"prefix": "b"},
    ]
    settings += [
        {"writable": True},
        {"writable": True, "readback": False},
        {"uart": True},
        {"uart": True, "baud": 9600},
    ]
    found = [*map(built, buses), *(built(**each) for each in settings)]
    assert len(set(found)) == len(found)
    assert built(clock=51e6) in found


@slow
def test_two_controllers_share_a_design_and_a_program(cli):
    need("iverilog", "iverilog")
    need("gcc", "gcc")
    book_for(profile("stingray-rx"), compact=True)
    cli("firmware --board fpga --profile stingray-rx --codebook beams.book --uart --prefix left -o a")
    book_for(profile("stingray-tx"), compact=True)
    cli("firmware --board fpga --profile stingray-tx --codebook beams.book --uart --slots 4 --prefix right_ -o b")
    sources = [path for folder in "ab" for part in ("rtl", "vivado") for path in Path(folder, part).glob("*.v")]
    assert len({path.name for path in sources}) == len(sources)
    run("iverilog", "-g2005", "-s", "left_top", "-s", "right_top", *sources)
    Path("main.c").write_text(
        '#include "left_fpga.h"\n#include "right_fpga.h"\n'
        "int main(void) { uint32_t id = RIGHT_ROM_ID; return left_matches(&id) || !right_matches(&id); }\n"
    )
    run("gcc", "-Wall", "-Werror", "-Ia/include", "-Ib/include", "main.c")
    run("./a.out")


@pytest.mark.parametrize("prefix", ["", "9a", "a-b", "a b", "é", "a" * 33, "a\n"])
def test_a_prefix_that_is_no_name_is_refused(prefix):
    with pytest.raises(ih.InputError, match="cannot begin a name"):
        generate("cn0566", 0, writable=True, prefix=prefix)


@pytest.mark.parametrize("settings", [{"sequence": [0, 1] * 3000}, {"writable": True, "slots": 4096}])
def test_no_loop_has_more_turns_than_quartus_allows(settings):
    generate("hmc647a-x8", **settings)
    for path in Path("fw/rtl").iterdir():
        text = path.read_text()
        for limit in re.findall(r"for \(.*?; \w+ < (\w+);", text):
            assert int(limit if limit.isdigit() else re.search(rf"\b{limit} += (\d+)", text)[1]) <= 5000


@slow
@pytest.mark.parametrize("settings", [{}, {"writable": True, "prefix": "left"}])
def test_a_large_memory_is_read_from_a_file(monkeypatch, settings):
    need("iverilog", "iverilog")
    monkeypatch.setattr(tables, "MOST_INLINE", 10)
    generate("pe44820-x8", **settings)
    [table] = Path("fw/tables").iterdir()
    assert "initial words" not in Path("fw/rtl", table.with_suffix(".v").name).read_text()
    assert f"`tables/{table.name}`" in Path("fw/README.md").read_text()
    said = make("-s", "sim")
    assert ("PASS" in said, "warning" in said.lower()) == (True, False)


@slow
@pytest.mark.parametrize(("family", "block", "bits"), [("ecp5", "DP16KD", 18432), ("xilinx", "RAMB36E1", 36864)])
def test_the_slots_are_in_block_ram(family, block, bits):
    """test_folder.py counts an iCE40's."""
    need("yosys", "yosys")
    stated = generate("stingray-rx", 0, writable=True, slots=100)
    blocks = int(re.search(rf" {block} +(\d+)", make("synth", f"FAMILY={family}"))[1])
    assert blocks * bits >= stated["rom_bits"]


@slow
def test_55_of_the_papers_beams_are_given_block_rams():
    """It stops before each block is given its part of the contents, which takes Yosys a tenth of a second a block."""
    need("yosys", "yosys")
    stated = generate("paper-300ghz", 55)
    script = "read_verilog rtl/*.v; hierarchy -top infocus_top; proc; memory_collect; "
    script += "synth_ecp5 -top infocus_top -run :map_ram; memory_libmap -lib +/ecp5/brams.txt; tee -o ../stat stat"
    subprocess.run(["yosys", "-q", "-p", script], cwd="fw", check=True)
    assert int(re.search(r"DP16KD_ +(\d+)", Path("stat").read_text())[1]) * 18432 >= stated["rom_bits"]
