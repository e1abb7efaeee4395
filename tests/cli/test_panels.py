"""The commands, on an aperture of panels."""

import contextlib
import json
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import infocus_hw as ih
from infocus_emulator import Emulator, Impairments, LinkFaults
from infocus_emulator.listener import BusListener
from rigs.panels import PAIR, TARGET, WALL, places, shipped, terms, write_panels
from support import connect, db, direct_sum, emulating, need, profile, run

TWO = "--port emu:// --port emu://"
OTHER = (0.6, -0.2, 1.2)


@pytest.fixture
def book():
    write_panels("pair.toml", [PAIR[0], (*PAIR[1], 0)])
    made = ih.build_codebook(ih.load_profile("pair.toml"), [TARGET, OTHER], "b.book")
    made[0].save("b.npz")
    return made


def flags(ports):
    return " ".join(f"--port {port}" for port in ports)


@pytest.mark.parametrize("method", ["standard", "thinned", "infocus", "flat"])
def test_every_method_gives_what_a_direct_sum_over_all_panels_does(cli, book, method):
    said = cli(f"design --profile pair.toml --target 0.3,0,0.5 --method {method} -o d.npz --json").json
    beam, positions = ih.load_beam("d.npz"), np.vstack([places(*each) for each in PAIR])
    g = direct_sum(positions, beam.phases, (0.3, 0, 0.5), np.linspace(10e9, 10.5e9, 33), beam.active)
    assert said["min_gain_db"] == pytest.approx(db(g).min(), abs=0.01)
    assert (
        np.abs(g[16]) > 0.97 * np.abs(direct_sum(positions, 0, (0.3, 0, 0.5), [1e-3], beam.active)[0]) * 1e-3 / 10.25e9
    )


@pytest.mark.slow
def test_a_taper_and_a_null_are_across_all_panels(book):
    positions = np.vstack([places(*each) for each in PAIR])

    def level(beam, angle):
        return db(direct_sum(positions, beam.phases, ih.Target.polar(500, angle), [10.25e9], beam.amplitudes))[0]

    tapered = ih.design(book.profile, (0, 0, 500), taper="chebyshev:25")
    assert max(level(tapered, angle) for angle in range(12, 90)) < level(tapered, 0) - 24
    nulled = ih.design(book.profile, (0, 0, 500), nulls=[ih.Target.polar(500, 11)], bandwidth=1e6)
    assert level(nulled, 11) < level(nulled, 0) - 40


def test_load_readback_store_and_switch_on_a_port_for_each(cli, book):
    emulators = [Emulator(profile("cn0566")) for _ in PAIR]
    ports = flags(each.url for each in emulators)
    said = cli(f"load b.npz {ports} --json").json
    assert [each["port"] for each in said["panels"]] == [each.url for each in emulators]
    assert (said["verified"], said["verified_before_latch"], said["tiles_sent"]) == (True, True, 4)
    assert cli(f"readback --beam b.npz {ports} -o r.npz --json").json["panels"][1]["live"]
    assert np.array_equal(ih.load_beam("r.npz").codes, book[0].codes)
    cli(f"readback --beam b.npz {flags(each.url for each in emulators[::-1])}", 1)
    cli(f"store b.book {ports}")
    assert "until all were verified" not in cli(f"switch b.book --index 1 {ports}").out
    found = terms(PAIR, emulators, OTHER)
    assert abs(found.sum()) > 0.99 * np.abs(found).sum()


def test_a_failure_says_what_is_live_on_each_in_json(cli, book):
    good, bad = Emulator(profile("cn0566")), Emulator(profile("cn0566"), impairments=Impairments(corrupt_tiles=[2]))
    said = cli(f"load b.npz --port {good.url} --port {bad.url} --json", 3).json
    assert (said["outcome_unknown"], good.latches) == (False, 0)
    assert said["panels"][0] == {"panel": 1, "port": good.url, "live": "old", "error": None}
    assert "tile 2" in said["panels"][1]["error"]
    said = cli(f"load b.npz --port {good.url} --port ./absent --json", 3).json
    assert said["error"].startswith("panel 2: cannot open port")
    assert [each["live"] for each in said["panels"]] == ["old", "old"]


def test_a_panel_that_is_lost_while_verifying_is_named(book):
    emulators = [Emulator(profile("cn0566"), faults=LinkFaults(hang_up_at=at)) for at in (None, 600)]
    with (
        connect([each.url for each in emulators], book.profile) as array,
        pytest.raises(ih.OutcomeUnknownError) as lost,
    ):
        ih.Bench(array, Emulator(book.profile)).verify(book[0])
    assert [bool(each["error"]) for each in lost.value.panels] == [False, True]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("load b.npz --port emu://", "pair has 2 panels, and was given 1 port"),
        (f"verify b.npz {TWO} --port emu://", "was given 3 ports"),
        ("readback --profile pair.toml --port ./tty --port ./tty", "both given the port ./tty"),
        (f"readback --profile cn0566 {TWO}", "is one board, and was given 2 ports"),
        ("readback --profile cn0566 --port emu://pair.toml", "give emu:// once for each"),
        ("design --profile pair.toml --distance 1m --compact -o c.npz", "leave --compact out"),
        ("export b.npz --format spi -o b.spi", "extract BEAM --panel N"),
        ("extract b.npz --panel 3 -o p.npz", "no panel 3"),
        ("firmware --profile pair.toml --board pico --engine -o fw", "leave the engine out"),
        ("firmware --profile cn0566 --board pico --codebook b.book -o fw", "made for another profile"),
        (f"step b.book --dwell 1ms {TWO}", "would drift apart"),
        (f"verify b.npz {TWO} --panel-phases 10", "has 2 panels; give a phase for each"),
        (f"verify b.npz {TWO} --turned-panels 3", "no panel 3"),
    ],
)
def test_refusals(refused, book, line, words):
    refused(line, words)


def test_one_bus_log_cannot_stand_for_panels(book):
    with pytest.raises(ih.InputError, match="BusListener is for one board"):
        BusListener(book.profile, "bus.log")


def test_one_emulated_meter_measures_all_panels(cli, book):
    said = cli(f"verify b.npz {TWO} --swapped-panels 1:2 --json", 1).json
    assert {each["cause"] for each in said["findings"]} == {"panels_swapped", "mirrored"}  # which are one, on this pair
    line = f"calibrate --profile pair.toml --distance 2m --angle 20 {TWO} --panel-phases 20,-50 --points 1 -o c.csv"
    assert "as a lead: 0.0°, -70.0°" in cli(f"{line} --by panel").out
    assert "tile 1" in cli(f"verify b.npz {TWO} --corrupt-tiles 3 --json", 3).json["panels"][1]["error"]


def test_a_panels_part_is_exported_for_its_own_chips(cli, book):
    cli("extract b.book --index 1 --panel 2 -o part.npz")
    cli("export part.npz --format spi -o part.spi")
    board = Emulator(profile("cn0566"))
    board.play_spi(Path("part.spi").read_text())
    assert np.array_equal(board.state().codes, book[1].codes[8:])


def test_each_panel_has_its_own_rom(cli, refused, book):
    said = cli("rom b.book -o r.bin --width 8 --json").json
    assert said["files"] == ["r_panel1.bin", "r_panel2.bin"]
    assert list(Path("r_panel2.bin").read_bytes()) == [*book[0].codes[8:], *book[1].codes[8:]]
    manifest = json.loads(Path("r_panel2.bin.json").read_text())
    assert (manifest["profile"]["fingerprint"], manifest["panel"]["turn_deg"]) == (
        profile("cn0566").fingerprint.hex(),
        180,
    )
    assert cli("rom b.book --verify r.bin --json").json["files"] == said["files"]
    Path("r_panel2.bin").write_bytes(Path("r_panel1.bin").read_bytes())
    assert "r_panel2.bin, word" in cli("rom b.book --verify r.bin", 1).out
    assert "for panel 1 alone" in cli("rom b.book --verify r_panel1.bin").out
    Path("r.bin").touch()
    refused("rom b.book --verify r.bin", "is not named as one")
    cli("rom b.book -o r.v")
    assert "module r_panel2" in Path("r_panel2.v").read_text()
    assert cli("rom b.book -o g.bin --grid 2m@-20:20:40 --json").json["files"] == ["g.bin"]
    assert list(Path("g.bin").read_bytes()) == [0, 1]
    cli("rom b.book --verify g.bin")


def test_no_panels_rom_is_replaced_unless_all_can_be(refused, book):
    Path("r_panel1.mem").write_text("mine")
    Path("r_panel2.mem.json").mkdir()
    refused("rom b.book -o r.mem", "cannot write")
    assert Path("r_panel1.mem").read_text() == "mine"


@pytest.mark.slow
def test_firmware_is_written_for_each_panel_that_needs_it(cli, refused):
    text = 'extends = "cn0566"\nlink.text.load.send = "{{ hex }}"'
    Path("own.toml").write_text(text)
    write_panels("p.toml", [("own.toml", -0.06, 0, 0), ("cn0566", 0.06, 0, 0)])
    ran = cli("firmware --profile p.toml --board arduino -o fw --json")
    assert "nothing was written for panel 1" in ran.err
    assert ([each["panel"] for each in ran.json["panels"]], "panel2/panel2.ino" in ran.json["files"]) == ([2], True)
    cli("firmware --profile cn0566 --board arduino -o alone")
    assert Path("fw/panel2/config.h").read_text() == Path("alone/config.h").read_text()
    refused(f"firmware --profile {write_panels('w.toml', WALL)} --board pico -o no", "has firmware of its own")


@pytest.mark.slow
def test_each_panels_compiled_firmware_switches_to_its_own_part(cli, book):
    need("gcc", "gcc")
    cli("firmware --profile pair.toml --board host --codebook b.book -o fw")
    with contextlib.ExitStack() as stack:
        ports = []
        for folder in ("fw/panel1", "fw/panel2"):
            run("make", "-C", folder)
            log = stack.enter_context(open(f"{folder}.spi", "w"))
            bridge = stack.enter_context(
                subprocess.Popen([f"{folder}/bridge", "--pty"], stdout=subprocess.PIPE, stderr=log, text=True)
            )
            stack.callback(bridge.terminate)
            ports.append(bridge.stdout.readline().split()[-1])
        assert "not made live on any panel" in cli(f"switch b.book --index 1 {flags(ports[::-1])}", 3).err
        cli(f"switch b.book --index 1 {flags(ports)}")
    emulators = [Emulator(profile("cn0566")) for _ in PAIR]
    for number, emulator in enumerate(emulators, 1):
        emulator.play_spi(Path(f"fw/panel{number}.spi").read_text())
    found = terms(PAIR, emulators, OTHER)
    assert abs(found.sum()) > 0.99 * np.abs(found).sum()


@pytest.mark.slow
@pytest.mark.parametrize("how", [(), ("--tcp", "127.0.0.1:0"), ("--iio",)])
def test_emulate_serves_a_port_for_each(cli, book, how):
    with emulating("--profile", "pair.toml", "--state", "live.npz", "--turned-panels", "2", *how) as (_, ports):
        cli(f"load b.npz {flags(ports)}")
        assert "panel 2 is turned by 180°" in cli("check b.npz --against live.npz", 1).out


def test_a_fault_in_one_panels_server_ends_them_all(book):
    def fail(_):
        raise ih.InputError("the disk is full")

    server = Emulator(book.profile, on_latch=fail).serve("127.0.0.1:0")
    with ThreadPoolExecutor(1) as thread:
        serving = thread.submit(server.run)
        with connect(server.port[0], profile("cn0566")) as array, pytest.raises(ih.DeviceError):
            array.load(book[0].panel(1))
        assert "the disk is full" in str(serving.exception(10))


@pytest.mark.slow
def test_the_pytest_fixture(pytester):
    write_panels("pair.toml", [PAIR[0], (*PAIR[1], 0)])
    pytester.makepyfile("""
        import infocus_hw as ih
        def test_beam(infocus_bench, request):
            assert isinstance(request.config.getoption("infocus_port"), str)
            infocus_bench.load(beam := ih.design(infocus_bench.profile, (0.3, 0, 1)))
            infocus_bench.assert_verified(beam)
    """)
    pytester.runpytest_subprocess("--infocus-profile=pair.toml").assert_outcomes(passed=1)
    emulator = Emulator(shipped(PAIR))
    with emulator.serve() as server:
        ports = [f"--infocus-port={port}" for port in server.port]
        pytester.runpytest_subprocess("--infocus-profile=pair.toml", *ports).assert_outcomes(skipped=1)
        assert emulator.latches == 4
