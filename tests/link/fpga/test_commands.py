"""The commands against the Verilated design, with the emulator's chips at its pins."""

import shutil
import sys
import time

import pytest

import infocus_hw as ih
from infocus_emulator import Impairments
from infocus_hw.devices.fpga.registers import Reg
from rigs.fpga.simulator import FaultyLine, book_of, built, simulating
from rigs.random_profiles import random_profile
from support import ROOT, beam_for, frames_of, profile, quietly, random_beam, run

pytestmark = pytest.mark.slow
PROBE = ih.Target.polar(1.0, 20)


def saved(beam, path="beam.npz"):
    beam.save(path)
    return beam


def test_beams_that_are_in_no_rom_are_loaded_and_read_back(board, cli):
    assert cli(f"readback --profile cn0566 --port {board.port} --json").json["live"] is False
    for seed in range(3):
        beam = saved(random_beam("cn0566", seed))
        report = cli(f"load beam.npz --port {board.port} --json").json
        assert (report["verified"], report["verified_by"], report["elements_off"]) == (True, "chips", [])
        assert board.holds(beam)
        held = cli(f"readback --beam beam.npz --port {board.port} --json").json
        assert (held["live"], held["codes"]) == (True, beam.codes.tolist())


def test_aim_follows_positions(on_a_pty):
    run(sys.executable, "-m", "infocus_hw", "aim", "--profile=cn0566", f"--port={on_a_pty.port}", input="1m@-20\n")
    with on_a_pty.connect() as array:
        codes = array.read().codes.tolist()
        assert on_a_pty.holds(array.aim(ih.Target.polar(1.0, -20)).beam)
        assert array.read().codes.tolist() == codes


def test_aim_works_through_the_mapping_too(mapped):
    with mapped.connect() as array:
        assert mapped.holds(array.aim(ih.Target.polar(1.0, -20)).beam)


def test_the_bus_is_the_export_with_reads_before_the_latch(on_a_pty, cli):
    saved(random_beam("cn0566", 1))
    cli(f"load beam.npz --port {on_a_pty.port}")
    cli("export beam.npz --format spi -o beam.spi")
    sent = frames_of(on_a_pty.log)
    reading = [line for line in sent if line[-6] in "89" or line[-6:] in ("000018", "000000")]
    with open("beam.spi") as exported:
        assert [line for line in sent if line not in reading] == frames_of(exported.read())
    assert sent[-2:] == ["0 24 002801", "1 24 002801"]
    assert sent.index("1 24 801B00") > max(at for at, line in enumerate(sent) if line.startswith("1 24 001B"))


def test_a_load_takes_three_round_trips(on_a_pty, monkeypatch):
    line = FaultyLine(monkeypatch)
    monkeypatch.setattr("infocus_hw.link.bridge.pace.PAUSE", 5)
    with on_a_pty.connect() as array:
        before = line.writes
        array.load(random_beam("cn0566", 1))
    assert line.writes - before == 3


def test_stored_beams_outlast_loads_and_no_other_passes_for_them(board, cli, refused):
    first, other = ih.load_codebook(board.folder / "built.book"), book_of(board.profile, "other.book", range(0, 60, 10))
    saved(random_beam("cn0566", 0))
    for _ in range(3):
        cli(f"load beam.npz --port {board.port}")
    cli(f"switch {first.path} --index 3 --port {board.port}")
    assert board.holds(first[3])
    refused(f"switch other.book --index 3 --port {board.port}", "put the codebook there with `store`", 3)
    refused(f"switch other.book --index 5 --port {board.port}", "The new beam was not made live", 3)
    refused(f"switch other.book --index 1 --from chips --port {board.port}", "its own memory")
    book_of(board.profile, "large.book", range(7))
    refused(f"store large.book --port {board.port}", "--slots 7")
    assert "6 beams in the controller" in cli(f"store other.book --port {board.port}").out
    assert board.holds(first[3])
    cli(f"readback --beam {first.path} --index 3 --port {board.port}")
    cli(f"switch other.book --index 5 --port {board.port}")
    assert board.holds(other[5])


def test_each_trigger_steps_and_a_stop_keeps_the_live_beam(board):
    book = ih.load_codebook(board.folder / "built.book")
    with board.connect() as array:
        assert array.step().state == "idle"
        array.load(old := random_beam("cn0566", 0))
        assert array.step(book, trigger=True).steps == 0
        assert array.step(stop=True).index is None
        held = array.read()
        assert (held.live, held.codes.tolist()) == (True, old.codes.tolist())

        array.step(book, trigger=True, sequence=[2, 0, 3])
        for steps, index in enumerate([2, 0, 3, 2], 1):
            board.trigger()
            report = array.step()
            assert (report.state, report.steps, report.index, report.missed) == ("running", steps, index, 0)
            assert board.holds(book[index])
    with board.connect() as array:
        with pytest.raises(ih.DeviceError, match="is stepping"):
            array.read()
        assert array.is_live(book[2]) is False
        assert array.step(stop=True).state == "stopped"
        board.trigger()
        held = array.read()
        assert (held.live, held.codes.tolist()) == (True, book[2].codes.tolist())
        assert board.holds(book[2])
        assert (array.is_live(book[2]), array.is_live(book[0])) == (True, False)
        array.load(old)
        report = array.step()
        assert (report.state, report.steps, report.index, report.missed) == ("stopped", 4, 2, 1)


def test_a_dwell_takes_its_time_and_passes_end(board, cli, refused):
    book, started = ih.load_codebook(board.folder / "built.book"), time.monotonic()
    report = cli(f"step {book.path} --dwell 60ms --passes 2 --wait --port {board.port} --json").json
    assert time.monotonic() - started > 7 * 0.055
    assert (report["state"], report["steps"], report["index"], report["verified_by"]) == ("finished", 8, 3, "bridge")
    assert board.holds(book[3])
    assert board.log.count("# live 1") == 8
    refused(f"step {book.path} --dwell 10us --port {board.port}", "give one from 18")
    cli(f"step {book.path} --dwell 200us --port {board.port}")
    beam = saved(random_beam("cn0566", 4))
    cli(f"load beam.npz --port {board.port}")
    assert cli(f"step {book.path} --status --port {board.port} --json").json["state"] == "stopped"
    assert board.holds(beam)


def test_calibrate_finds_the_errors_and_verify_passes_only_with_them(phaser):
    board, errors = profile("cn0566"), Impairments(seed=3, phase_rms_deg=40)
    with simulating(phaser, board, impairments=errors) as simulated, simulated.connect() as array:
        bench = ih.Bench(array, simulated.chips)
        assert not bench.verify(ih.design(board, PROBE)).passed
        calibration = ih.calibrate(bench, PROBE).calibration
        assert bench.verify(ih.design(board, PROBE, calibration=calibration)).passed


def test_the_measuring_commands_take_the_listener(board, cli, monkeypatch):
    monkeypatch.setenv("BUS_LOG", "bus.log")
    monkeypatch.setenv("BUS_PROFILE", "cn0566")
    bench = f"--port {board.port} --instrument infocus_emulator.listener:from_environment"
    cli(f"calibrate --profile cn0566 --distance 1m --angle 20 -o board.csv {bench}")
    cli("design --profile cn0566 --distance 1m --angle 20 --calibration board.csv -o beam.npz")
    assert cli(f"verify beam.npz {bench} --json").json["passed"]


def test_the_examples_pass_through_the_pytest_fixture(on_a_pty):
    for name in ("conftest.py", "test_array.py"):
        shutil.copy(ROOT / "examples" / name, name)
    options = ["--infocus-profile=cn0566", f"--infocus-port={on_a_pty.port}", "--bus-log=bus.log"]
    assert "4 passed, 1 skipped" in run(sys.executable, "-m", "pytest", "-q", *options)


def test_another_profile_is_refused_before_anything_is_written(mapped, refused):
    written = []
    mapped.registers.before_write = lambda *access: written.append(access)
    saved(beam_for("kiosk-60ghz"))
    refused("load beam.npz --port uio:0", "was built for another profile")
    assert written == []


def test_a_controller_on_a_bridge_s_port_says_so(on_a_pty, refused):
    saved(beam_for("cn0566"))
    refused(f"load beam.npz --port {on_a_pty.port.removeprefix('fpga:')}", "give the port as fpga:PORT")


def test_a_released_bus_is_left_alone(mapped):
    with mapped.connect(timeout=0.2) as array:
        array.load(beam := random_beam("cn0566", 0))
        mapped.registers[Reg.RELEASE // 4] = 1
        with pytest.raises(ih.DeviceError, match=r"released its bus.*not made live"):
            array.load(random_beam("cn0566", 1))
    assert mapped.holds(beam)


BUILDS = {
    "guarded": ("stingray-rx", {"lanes": 3}, "chips"),
    "unread": (
        "kiosk-60ghz",
        {"book": {"compact": True}, "lanes": 4, "readback": False, "axi": False, "prefix": "panel"},
        "bridge",
    ),
    "chain": ("maps010164-x8", {"lanes": 3, "sequencer": False}, "bridge"),
    "pin": (15, {"lanes": 2, "clock": 2e6, "baud": 9600}, "chips"),
}


@pytest.mark.parametrize("name", BUILDS)
def test_other_buses(name, tmp_path_factory):
    source, settings, by = BUILDS[name]
    board = profile(source) if isinstance(source, str) else random_profile(source)
    book = book_of(board, "beams.book")
    folder = built(tmp_path_factory, name, board, **settings)
    with simulating(folder, board) as simulated, simulated.connect() as array:
        if by == "bridge":
            with pytest.raises(ih.DeviceError, match="latched no beam since its reset"):
                array.read()
        array.store(book)
        for beam, act in [(random_beam(board, 1), array.load), (book[2], lambda _: array.switch(book, 2))]:
            assert act(beam).verified_by == by
            assert simulated.holds(beam)
            held = array.read()
            assert (held.live, held.verified_by, held.codes.tolist()) == (True, by, beam.codes.tolist())
        if settings.get("sequencer", True):
            array.step(book, trigger=True, sequence=[3], passes=1)
            simulated.trigger()
            assert array.step().state == "finished"
            assert simulated.holds(book[3])
        else:
            with pytest.raises(ih.InputError, match="--no-sequencer"):
                array.step(book, trigger=True)
        assert simulated.chips.inside.chips.hazards == []


@pytest.fixture
def compact(tmp_path_factory):
    return built(tmp_path_factory, "compact", profile("kiosk-60ghz"), {"compact": True}, slots=2)


def test_a_compact_build_takes_descriptors_and_whole_beams(compact):
    board, folder = profile("kiosk-60ghz"), compact
    book, plain = ih.load_codebook(folder / "built.book"), book_of(board, "plain.book", (5, 50))
    other = book_of(board, "other.book", (-30, -10, 15, 36), compact=True)
    with simulating(folder, board) as simulated, simulated.connect() as array:
        array.store(plain)
        report = array.aim((0.1, 0, 0.5))
        assert (report.compact, report.verified_by) == (True, "chips")
        assert simulated.holds(report.beam)
        assert array.read().live
        for stored, index in [(book, 3), (plain, 1)]:
            array.switch(stored, index)
            assert simulated.holds(stored[index])
            assert array.read().live
            array.step(stored, trigger=True, sequence=[1, 0])
            simulated.trigger()
            assert array.step(stop=True).index == 1
            assert simulated.holds(stored[1])
        with pytest.raises(ih.DeviceError, match="does not hold this beam"):
            array.switch(other, 3)
        with quietly():
            foreign = ih.design(board, PROBE, compact=True, carrier=61e9)
        with pytest.warns(ih.InfocusWarning, match="sent whole"):
            assert not array.load(foreign).compact
        assert simulated.holds(foreign)


def test_a_computed_beam_is_told_without_the_chips_where_it_can_be(tmp_path_factory):
    board = profile("kiosk-60ghz")
    folder = built(tmp_path_factory, "unread", board, **BUILDS["unread"][1])
    book = ih.load_codebook(folder / "built.book")
    with simulating(folder, board) as simulated:
        with simulated.connect() as array:
            report = array.aim((0.1, 0, 0.5))
            assert (report.compact, report.verified_by) == (True, "bridge")
            assert simulated.holds(report.beam)
        with simulated.connect() as array:
            assert array.read().codes.tolist() == report.beam.codes.tolist()
            array.switch(book, 1)
            assert array.read().codes.tolist() == book[1].codes.tolist()
        with simulated.connect() as array, pytest.raises(ih.DeviceError, match="keeps no copy"):
            array.read()


def test_a_burst_that_is_too_long_for_a_raw_frame_is_read_in_parts(compact, monkeypatch):
    monkeypatch.setattr("infocus_hw.link.fpga.chips.MOST_RAW_BITS", 100)
    with simulating(compact, profile("kiosk-60ghz")) as simulated, simulated.connect() as array:
        assert array.load(random_beam("kiosk-60ghz", 0)).verified_by == "chips"
        reads = [line[:11] for line in frames_of(simulated.log) if line.split()[2].startswith("80")]
    assert reads == ["0 96 800000", "0 96 800A00", "0 48 801400"]
