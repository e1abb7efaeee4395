"""Several boards as one array: each gets its own part, and a failure says what is live on each."""

import os
import signal
import threading
from pathlib import Path

import numpy as np
import pytest

import infocus_hw as ih
from infocus_emulator import Emulator, Impairments, LinkFaults, bridge
from rigs.fpga.simulator import built, simulating
from rigs.panels import FEED, PAIR, SQUARE, TARGET, WALL, joined, shipped, terms
from support import connect, db, profile, quietly

OTHER = (0.6, -0.2, 1.2)


def boards(panels, **odd):
    """An emulator for each, which knows only its own board. `_2=` gives panel 2's options."""
    return [Emulator(profile(panel[0]), **odd.get(f"_{number}", {})) for number, panel in enumerate(panels, 1)]


def joining(emulators, wall, **options):
    return connect([each.url for each in emulators], wall, **options)


def holding(emulators, beam):
    parts = np.split(beam.codes, len(emulators))
    return [np.array_equal(each.state().codes, part) for each, part in zip(emulators, parts, strict=True)]


def test_four_surfaces_two_of_them_upside_down_focus_as_one():
    emulators, beam = boards(WALL), ih.design(shipped(WALL), TARGET, feed=FEED, method="standard")
    with joining(emulators, beam.profile) as array:
        report, held = array.load(beam), array.read()
    assert (report.verified_by, report.as_dict()["verified_before_latch"]) == ("firmware", False)
    assert held.live
    assert np.array_equal(held.codes, beam.codes)
    found = terms(WALL, emulators, TARGET, FEED)
    # One bit keeps 2/π of the field, and a little less with states that are not half a turn apart.
    assert db(found.sum() / np.abs(found).sum()) == pytest.approx(db(2 / np.pi), abs=0.5)
    assert db(found.sum() / np.abs(found.sum(axis=1)).sum()) > -0.05
    upright = terms([(*panel[:3], 0) for panel in WALL], emulators, TARGET, FEED)
    assert db(upright.sum() / found.sum()) < -4


def test_none_is_latched_until_all_are_verified():
    events, wall = [], shipped(SQUARE)
    emulators = boards(SQUARE, _3={"faults": LinkFaults(latency=0.03)})
    with joining(emulators, wall, trace=events.append) as array:
        report = array.load(ih.design(wall, TARGET))
    verified = [at for at, line in enumerate(events) if "<" in line and "VERIFY" in line.upper()]
    committed = [at for at, line in enumerate(events) if ">" in line and "COMMIT" in line.upper()]
    assert (len(verified), len(committed)) == (4, 4)
    assert max(verified) < min(committed)
    assert "None was latched until all were verified" in str(report)


def test_panels_are_written_side_by_side():
    """Each board goes on only once all four have begun."""
    together, beam = threading.Barrier(4), ih.design(shipped(SQUARE), TARGET)

    def trace(line):
        if ">" in line and any(kind in line.upper() for kind in ("VERIFY", "COMMIT")):
            together.wait(10)

    with joining(emulators := boards(SQUARE), beam.profile, trace=trace) as array:
        array.load(beam)
    assert all(holding(emulators, beam))


@pytest.mark.parametrize("iio", [False, True])
def test_a_panel_that_reads_back_wrongly_leaves_the_old_beam_on_all(iio):
    wall, emulators = shipped(PAIR), boards(PAIR)
    old, new = (ih.design(wall, each) for each in (TARGET, OTHER))
    with (
        emulators[0].serve(iio=True) as server,
        connect([server.port if iio else emulators[0].url, emulators[1].url], wall) as array,
    ):
        array.load(old)
        emulators[1].inside.chips.tamper = lambda tile, at, data: bytes([data[0] ^ 1]) if at == 0x14 else data
        with pytest.raises(
            ih.DeviceError, match=r"^panel 2: verification failed.*not made live on any panel"
        ) as failed:
            array.load(new)
        assert not isinstance(failed.value, ih.OutcomeUnknownError)
        assert [(each["live"], bool(each["error"])) for each in failed.value.panels] == [("old", False), ("old", True)]
        assert all(holding(emulators, old))
        emulators[1].inside.chips.tamper = Emulator(profile("cn0566")).inside.chips.tamper
        array.load(new)
    assert all(holding(emulators, new))


def test_wherever_a_line_hangs_up_what_is_said_of_each_panel_is_true():
    wall, failures = shipped(PAIR), {}
    beam = ih.design(wall, TARGET)
    for at in range(1, 140, 5):
        emulators = boards(PAIR, _2={"faults": LinkFaults(hang_up_at=at)})
        try:
            with joining(emulators, wall) as array:
                array.load(beam)
            said = ("new", "new")
        except ih.DeviceError as error:
            said = tuple(each["live"] for each in error.panels)
            failures[said] = error
        assert all(
            word in ("new" if new else "old", "unknown")
            for word, new in zip(said, holding(emulators, beam), strict=True)
        )
    kinds = {words: type(error) for words, error in failures.items()}
    assert kinds == {("old", "old"): ih.DeviceError, ("new", "unknown"): ih.OutcomeUnknownError}
    assert "The new beam is live on panel 1; it is unknown what is live on panel 2" in str(failures["new", "unknown"])
    assert said == ("new", "new")


@pytest.mark.skipif(os.name == "nt", reason="it signals the main thread")
def test_ctrl_c_before_the_latch_changes_no_panel():
    def interrupt(line):
        if line.startswith("panel 2: >") and "VERIFY" in line.upper() and not sent:
            sent.append(signal.pthread_kill(threading.main_thread().ident, signal.SIGINT))

    sent, emulators = [], boards(PAIR, _2={"faults": LinkFaults(latency=0.2)})
    with joining(emulators, shipped(PAIR), trace=interrupt) as array, pytest.raises(KeyboardInterrupt) as stopped:
        array.load(ih.design(array.profile, TARGET))
    assert stopped.value.__notes__ == ["The new beam was not made live on any panel."]
    assert [each.latches for each in emulators] == [0, 0]


def test_a_board_of_another_profile_is_named_and_nothing_is_written():
    with pytest.raises(ih.InputError, match=r"^panel 2: the device on .* runs another profile"):
        connect(["emu://", "emu://stingray-rx"], shipped(PAIR))
    assert not [each for each in threading.enumerate() if each.name.startswith("panel")]


@pytest.mark.parametrize(
    ("ports", "words"),
    [
        ("emu://", "2 panels, and was given 1 port;"),
        (["emu://"] * 3, "2 panels, and was given 3 ports"),
        (["emu://#1", "emu://#1"], "panel 1 and panel 2 are both given the port emu://#1"),
        (["tty", "link"], "tty, which is also link"),
        (["tty", "fpga:tty"], "both given"),
        (["spidev:a,b", "spidev:c,b"], "both given"),
        (["python:mine:A", "python:./mine.py:A"], "both given"),
    ],
)
def test_wrong_ports_are_refused_before_any_is_opened(ports, words):
    Path("link").symlink_to("tty")
    with pytest.raises(ih.InputError, match=words):
        connect(ports, shipped(PAIR))


def test_one_server_under_two_spellings_is_one_port():
    with Emulator(profile("cn0566")).serve(iio=True) as server, pytest.raises(ih.InputError, match="both given"):
        connect([server.port, server.port.upper()], shipped(PAIR))


def test_one_board_takes_one_port():
    connect(["emu://"], profile("cn0566")).close()
    with pytest.raises(ih.InputError, match="is one board, and was given 2 ports"):
        connect(["emu://"] * 2, profile("cn0566"))


def test_boards_of_two_kinds_each_get_their_own_registers():
    panels = (("cn0566", 0, 0.1, 0), ("stingray-rx", 0, 0, 180))
    wall, emulators = joined(panels, 'band.carrier = "10.25GHz"'), boards(panels)
    with quietly():
        beam, seen = ih.design(wall, TARGET, taper="chebyshev:16", method="standard"), []
    with joining(emulators, wall) as array:
        array.load(beam, progress=lambda *counts: seen.append(counts))
        held = array.read()
        assert (array.is_live(beam), array.is_live(ih.design(wall, OTHER))) == (True, False)
    found = np.concatenate(
        [terms([panel], [each], TARGET, None, 10.25e9)[0] for panel, each in zip(panels, emulators, strict=True)]
    )
    assert abs(found.sum()) > 0.999 * np.abs(found).sum()
    assert np.array_equal(held.gain_codes, beam.gain_codes)
    assert seen == sorted(seen)
    assert seen[-1] == (120, 120)
    with pytest.raises(ih.DeviceError, match="closed; connect again"):
        array.read()


DRIVERS = """
class Good:
    def write(self, beam):
        open("good.txt", "w").write(f"{beam.profile.name} {beam.codes.tolist()}")

class Bad:
    def write(self, beam):
        raise TimeoutError("no answer")
"""


def test_boards_behind_their_own_drivers(cli):
    Path("two_drivers.py").write_text(DRIVERS)
    board = 'band = {carrier = "10GHz", bandwidth = "1GHz"}\nstates = {bits = 4, sign = "lead"}\n'
    Path("box.toml").write_text(board + 'geometry = {shape = "line", count = 3, pitch = "15mm"}')
    ih.from_codes(joined([("box.toml", -0.03, 0, 0), ("box.toml", 0.03, 0, 0)]), range(6)).save("b.npz")
    said = cli("load b.npz --port python:two_drivers:Bad --port python:two_drivers:Good --json", 3).json
    assert Path("good.txt").read_text() == "box [3, 4, 5]"
    assert (said["outcome_unknown"], [each["live"] for each in said["panels"]]) == (True, ["unknown", "new"])
    assert said["panels"][0]["port"] == "python:two_drivers:Bad"
    assert not cli("load b.npz --port emu:// --port python:two_drivers:Good --json").json["verified"]


def test_elements_that_are_powered_down_have_the_apertures_numbers():
    wall, emulators = shipped(SQUARE), boards(SQUARE)
    beam = ih.design(wall, TARGET)
    with joining(emulators, wall) as array:
        array.load(beam)
        chips, tile = emulators[1].inside.chips, profile("stingray-rx").wiring.elements[0]
        chips.run(profile("stingray-rx").bus.write(0, 0x2E, b"\0"))
        assert array.read().elements_off == tuple(sorted(tile + 33))


def test_store_and_switch_and_a_panel_that_lacks_the_beam():
    wall, emulators = shipped(PAIR), boards(PAIR)
    book = ih.build_codebook(wall, [TARGET, OTHER], "b.book")
    with joining(emulators, wall) as array:
        array.store(book)
        array.switch(book, 1)
    assert all(holding(emulators, book[1]))
    words = r"^panel 2: the device does not hold.*not made live on any panel"
    with joining([emulators[0], *boards(PAIR[:1])], wall) as array, pytest.raises(ih.DeviceError, match=words):
        array.switch(book, 0)
    assert all(holding(emulators, book[1]))


def test_stepping_on_one_trigger():
    book = ih.build_codebook(shipped(PAIR), [TARGET, OTHER], "b.book")
    emulator = Emulator(book.profile, codebook=book)
    with connect(emulator.url, book.profile) as array:
        with pytest.raises(ih.InputError, match="would drift apart"):
            array.step(book, dwell=0.01)
        array.step(book, trigger=True, sequence=iter([1, 0]))
        emulator.trigger()
        assert all(holding(emulator.panels, book[1]))
        assert (array.step().steps, emulator.live) == (1, True)
        emulator.panels[0].trigger()
        with pytest.raises(ih.OutcomeUnknownError, match="out of step: panel 1 is stopped after 2 steps, panel 2"):
            array.step(stop=True)


def test_aim_sends_tiles_and_a_compact_beam_is_refused():
    emulator = Emulator(shipped(PAIR), impairments=Impairments())
    with connect(emulator.url, emulator.profile) as array, quietly():
        assert all(holding(emulator.panels, array.aim(OTHER).beam))
        with pytest.raises(ih.InputError, match="made of panels; leave --compact out"):
            array.aim(OTHER, compact=True)
        with pytest.raises(ih.InputError, match="made for another profile"):
            array.load(ih.design(profile("cn0566"), OTHER))


def test_firmware_that_cannot_be_asked_first_still_switches(monkeypatch):
    book = ih.build_codebook(shipped(PAIR), [TARGET, OTHER], "b.book")
    monkeypatch.setattr(bridge.Bridge, "_list", lambda *_: bridge._need(False))
    emulator = Emulator(book.profile, codebook=book)
    with connect(emulator.url, book.profile) as array, pytest.warns(ih.InfocusWarning, match="cannot be asked"):
        array.switch(book, 1)
    assert all(holding(emulator.panels, book[1]))


@pytest.mark.slow
def test_an_fpga_waits_for_the_other_panel(tmp_path_factory):
    phaser, wall = profile("cn0566"), shipped(PAIR)
    old, new = (ih.design(wall, each) for each in (TARGET, OTHER))
    good, bad = (
        Emulator(phaser),
        Emulator(phaser, impairments=Impairments(corrupt_tiles=[1]), faults=LinkFaults(latency=0.5)),
    )
    with simulating(built(tmp_path_factory, "phaser", phaser, {}, slots=6), phaser) as fpga:
        with connect([fpga.port, good.url], wall) as array:
            array.load(old)
        with connect([fpga.port, bad.url], wall) as array, pytest.raises(ih.DeviceError, match="not made live on any"):
            array.load(new)
        assert fpga.holds(old.panel(1))
        with connect([fpga.port, good.url], wall) as array:
            array.load(new)
        assert fpga.holds(new.panel(1))
