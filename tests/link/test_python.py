"""A driver of the user's own at python:MODULE:NAME, and profiles that have no registers."""

import sys
import threading
from pathlib import Path

import numpy as np
import pytest

import infocus_hw as ih
from infocus_emulator import Emulator
from infocus_hw.inputs.user_code import their_code
from support import beam_for, connect, db, direct_sum, profile, quietly

BOX = """
[band]
carrier = "28GHz"
bandwidth = "1GHz"
[geometry]
shape = "grid"
columns = 4
rows = 4
pitch = "5mm"
[states]
count = 72
sign = "lead"
"""
# A board and a meter that know nothing of the package. Its elements have errors of up to 40 degrees if it is rough.
LAB = """
import numpy as np

log, state = [], {"codes": np.zeros(16, int), "rough": 0}
ERRORS = np.random.default_rng(1).uniform(-0.7, 0.7, 16)
row, column = np.divmod(np.arange(16), 4)
PLACES = np.column_stack([(column - 1.5) * 0.005, (1.5 - row) * 0.005, 0 * row])
RECEIVER = (0.3, 0.1, 1.0)

class Blind:
    def write(self, beam):
        print("vendor chatter")
        log.append(beam)
        state["codes"] = beam.codes

class Board(Blind):
    def read(self):
        return state["codes"].tolist()
    def close(self):
        log.append("closed")

class Meter:
    def measure(self, frequencies, probe):
        d = np.linalg.norm(PLACES - tuple(probe or RECEIVER), axis=1)
        w = np.exp(1j * (np.radians(5.0 * state["codes"]) + state["rough"] * ERRORS))
        return np.exp(-2j * np.pi * np.outer(frequencies, d) / 299792458) @ (w / d)
"""
PORT = "--port python:lab:Board"


@pytest.fixture(autouse=True)
def box(monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("lab.py").write_text(LAB)
    Path("box.toml").write_text(BOX)
    board = ih.load_profile("box.toml")
    beam_for(board).save("beam.npz")
    return board


def lab():
    return sys.modules[str(Path("lab.py").absolute())]


def driver(body):
    Path("lab.py").write_text(f"{LAB}\nclass Odd(Board):\n    {body}\n")
    return "load beam.npz --port python:lab:Odd"


def test_the_driver_gets_the_beam_and_is_closed(cli):
    ran = cli(f"load beam.npz {PORT} --json")
    assert (ran.json["verified"], ran.json["verified_by"]) == (True, "driver")
    beam, closed = lab().log
    assert (type(beam), closed) == (ih.Beam, "closed")
    assert np.array_equal(beam.codes, np.load("beam.npz")["codes"])
    held = cli(f"readback --beam beam.npz {PORT} --json").json
    assert (held["codes"], held["live"]) == (beam.codes.tolist(), None)
    lab().state["codes"] = (beam.codes + (np.arange(16) == 4)) % 72
    assert cli(f"readback --beam beam.npz {PORT} --json", 1).json["wrong_elements"] == [5]


def test_without_read_nothing_is_verified(cli, refused):
    loaded = cli("load beam.npz --port python:lab.py:Blind --json").json
    assert (loaded["verified"], loaded["verified_by"]) == (False, "nothing")
    refused("readback --profile box.toml --port python:lab:Blind", "give it a read()")


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ("def write(self, beam): raise OSError('no answer')", "OSError: no answer (lab.py, line "),
        ("def write(self, beam): raise SystemExit(0)", "SystemExit"),
        ("def write(self, beam): beam.with_codes([1])", "needs 16 codes"),
        ("def write(self, beam): return False", "returned False"),
        ("def write(self, beam): pass", "other codes for element"),
        ("def read(self): raise KeyError(7)", "read() of the driver lab:Odd failed: KeyError"),
        ("def read(self): pass", "gave None"),
        ("def read(self): return state['codes'].reshape(4, 4)", "one flat list of 16 codes"),
        ("def read(self): return state['codes'] + 0.5", "from 0 to 71"),
        ("def read(self): return state['codes'] + 72", "from 0 to 71"),
    ],
)
def test_a_failure_from_write_onwards_leaves_the_outcome_unknown(cli, body, words):
    error = cli(driver(body), 3).err
    assert words in error
    assert "It is unknown which beam is live" in error
    assert lab().log[-1] == "closed"


@pytest.mark.parametrize(
    ("body", "words", "status"),
    [
        ("write = None", "needs a method write(beam)", 2),
        ("async def write(self, beam): pass", "would not run it", 2),
        ("def write(self): pass", "def write(self, beam)", 2),
        ("def read(self, size): pass", "def read(self)", 2),
        ("def __init__(self): raise OSError('unplugged')", "did not start: OSError: unplugged", 3),
    ],
)
def test_a_driver_that_cannot_work_is_given_no_beam(refused, body, words, status):
    refused(driver(body), words, status)
    assert set(lab().log) <= {"closed"}


@pytest.mark.parametrize("name", ["cn0566", "opensource-ris"])
def test_an_ordinary_profile_goes_the_same_way(name):
    board = profile(name)
    with quietly():
        beam = beam_for(board, **({"taper": "chebyshev:25"} if board.gain else {}))
    with connect("python:lab:Board", board) as array:
        assert array.load(beam).verified
        assert lab().log == [beam]
        held = array.read()
        assert held.live
        assert np.array_equal(held.gain_codes, beam.gain_codes)
        lab().state["codes"] = beam.codes ^ 1
        assert (array.read().live, array.read().gain_codes) == (False, None)
    with pytest.raises(ih.DeviceError, match=r"closed.*not made live"):
        array.load(beam)


def test_a_tapered_beam_is_compared_by_its_codes_alone(cli):
    beam_for("cn0566", taper="chebyshev:25").save("tapered.npz")
    cli(f"load tapered.npz {PORT}")
    assert "only the driver's codes were compared" in cli(f"readback --beam tapered.npz {PORT}").err


def test_the_measuring_commands_work_through_it(cli, box):
    both = f"{PORT} --instrument lab:Meter --json"
    assert cli(f"verify beam.npz {both}").json["passed"]
    found = cli(f"locate --profile box.toml --region -60cm:60cm,-30cm:30cm,1m {both}").json
    assert found["position"] == pytest.approx(lab().RECEIVER, abs=0.03)
    lab().state["rough"] = 1
    cli(f"calibrate --profile box.toml --target 0,0,1m -o errors.csv {both}")
    found = beam_for(box, calibration="errors.csv").calibration.phase_errors
    assert abs(np.exp(1j * (found - lab().ERRORS)).mean()) > 0.999
    cli(f"tune --profile box.toml -o tuned.npz {both}")
    assert abs(lab().Meter().measure([28e9], None)[0]) > 0.98 * 16 / np.linalg.norm(lab().RECEIVER)


def test_codebooks_imports_and_aiming_need_no_registers(cli, box):
    cli("codebook --profile box.toml --distance 1m --angle -20:20:20 -o three.book")
    cli(f"load three.book --index 2 {PORT}")
    assert np.array_equal(lab().state["codes"], beam_for(box).codes)
    cli("rom three.book -o codes.mem")
    cli("export beam.npz --format csv -o beam.csv")
    cli("import beam.csv --profile box.toml -o again.npz")
    assert np.array_equal(ih.load_beam("again.npz").codes, beam_for(box).codes)
    with connect("python:lab:Board", box) as array:
        assert array.aim((0.2, 0, 1)).beam is lab().log[-1]


def test_the_pytest_fixture_finds_the_driver_from_where_pytest_was_started(pytester):
    pytester.makepyfile(lab=LAB, conftest="import os, pytest\n@pytest.fixture(autouse=True)\ndef away(): os.chdir('/')")
    pytester.makefile(".toml", box=BOX)
    Path("lab.py").rename("lab of mine.py")
    pytester.makepyfile(
        test_it="import infocus_hw as ih\n"
        "def test_it(infocus_bench): infocus_bench.assert_verified(ih.design(infocus_bench.profile, (0.3, 0, 1)))"
    )
    flags = "profile=box.toml", "port=python:lab of mine.py:Board", "instrument=lab of mine.py:Meter"
    pytester.runpytest(*(f"--infocus-{flag}" for flag in flags)).assert_outcomes(passed=1)


@pytest.mark.parametrize("side", [4, 182])
def test_the_emulator_stands_in_for_the_driver(side):
    Path("box.toml").write_text(BOX.replace("= 4", f"= {side}"))
    board = ih.load_profile("box.toml")
    beam, emulator = beam_for(board, method="standard"), Emulator(board)
    with connect(emulator.url, board) as array:
        array.load(beam)
    wanted = direct_sum(board.positions, np.radians(5.0 * beam.codes), beam.target, [28e9])
    assert db(emulator.measure([28e9], beam.target)) == pytest.approx(db(wanted), abs=0.01)


def test_it_is_stored_without_registers_and_keeps_its_fingerprint(box):
    assert np.load("beam.npz")["format_version"] == 3
    assert b"registers" not in np.load("beam.npz")["design"].item()
    assert ih.load_beam("beam.npz").profile.fingerprint.hex() == box.fingerprint.hex() == "d49cb2653157c8c8"


@pytest.mark.parametrize(
    ("line", "way_out"),
    [
        ("export beam.npz --format spi -o out", "--format csv"),
        ("export beam.npz --format registers -o out", "--format csv"),
        ("export beam.npz --template frames.j2 -o out", "use `codes`"),
        ("import words.txt --profile box.toml --as registers -o out", "give codes"),
        ("rom one.book --layout registers --format mem -o out", "--layout codes"),
        ("rom one.book --per-tile --format mem -o out", "--layout codes"),
        ("firmware --profile box.toml --board arduino -o out", "python:MODULE:NAME"),
        ("load beam.npz --port loop://", "python:MODULE:NAME"),
        ("load beam.npz --port spidev:absent", "python:MODULE:NAME"),
        ("emulate --profile box.toml", "emu://"),
        (f"calibrate --profile box.toml --target 0,0,1m --by tile {PORT} --instrument lab:Meter -o out", "by element"),
        (f"store one.book {PORT}", "load BOOK --index N"),
        (f"load beam.npz {PORT} --baud 9600", "leave --baud out"),
        ("load beam.npz --port python:lab", "python:my_board:Driver"),
    ],
)
def test_what_needs_registers_is_refused_with_the_way_out(refused, box, line, way_out):
    ih.build_codebook(box, [beam_for(box)], "one.book")
    Path("frames.j2").write_text("{{ frames }}")
    Path("words.txt").write_text("0x" + "00" * 32)
    refused(line, way_out)
    assert not Path("out").exists()


@pytest.mark.parametrize(
    ("more", "words"),
    [("[tiling]\nchannels = 4", "leave out all of"), ("[gain]\nlevels = [[1, 0], [0, -3]]", "gain: it describes")],
)
def test_half_a_description_is_a_fault(more, words):
    Path("box.toml").write_text(BOX + more)
    with pytest.raises(ih.ProfileError, match=words):
        ih.load_profile("box.toml")


def test_drivers_in_two_threads_give_standard_output_back():
    before, inside, left = sys.stdout, threading.Event(), threading.Event()

    def other():
        with their_code("", ih.DeviceError):
            inside.set()
            left.wait()

    with their_code("", ih.DeviceError):
        (thread := threading.Thread(target=other)).start()
        inside.wait()
    left.set()
    thread.join()
    assert sys.stdout is before


def test_a_timeout_is_said_not_to_limit_a_driver():
    Path("quick.py").write_text("class Driver:\n    def write(self, beam):\n        pass\n")
    with pytest.warns(ih.InfocusWarning, match="--timeout does not limit"):
        ih.connect("python:quick.py:Driver", profile("cn0566"), timeout=1).close()
