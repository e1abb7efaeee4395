"""The state says what the emulator really has live, or that this is not known."""

import itertools
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import infocus_hw as ih
from infocus_emulator import Emulator, LinkFaults
from infocus_hw.devices.bridge_protocol import Kind
from infocus_hw.server import board
from rigs.panels import PAIR, write_panels
from rigs.web import emulated, radiates, serving
from support import FEED, beam_for, connect, profile

PHASER, HERE, THERE = profile("cn0566"), [0.5, 0.0, 2.0], [-1.0, 0.0, 2.0]


@pytest.fixture(autouse=True)
def _looking_often(monkeypatch):
    monkeypatch.setattr(board, "LOOK_EVERY", 0.02)


def chips_of(emulator):
    return emulator.latches, [bytes(each).rstrip(b"\0") for each in emulator.inside.chips._registers]


@pytest.mark.parametrize("loaded", [False, True])
@pytest.mark.parametrize(
    "name",
    [
        "cn0566",
        "pe44820-x8",
        *(pytest.param(each, marks=pytest.mark.slow) for each in ("kiosk-60ghz", "opensource-ris")),
    ],
)
def test_starting_looking_and_closing_write_nothing(name, loaded):
    emulator, beam = Emulator(profile(name)), beam_for(name)
    if loaded:
        with connect(emulator.url, beam.profile) as array:
            array.load(beam)
    before = chips_of(emulator)
    with emulated(emulator=emulator, feed=beam.feed) as (client, _):
        paths = client.send("GET", "/openapi.json").json["paths"]
        for path in ["/", *paths]:
            assert client.send("GET", path.replace("{number}", "1") + "?target=0,0,1").status < 500
        if loaded and name != "opensource-ris":  # which restarts when its port is opened
            assert client.get("beam")["codes"] == beam.codes.tolist()
            assert client.get("state")["live"]["method"] == "readback"
        elif name != "opensource-ris":
            assert "given no beam since it started" in client.get("beam", 400)["error"]
    assert chips_of(emulator) == before


@pytest.mark.parametrize(
    ("name", "word"), [("cn0566", "chips"), ("pe44820-x8", "bridge"), ("opensource-ris", "firmware")]
)
@pytest.mark.slow
def test_whose_word_it_is(name, word):
    with emulated(name, feed=FEED if name == "opensource-ris" else None) as (client, _):
        client.post("design", target=HERE, summary=False)
        assert client.get("state")["live"]["verified_by"] == word


@pytest.mark.parametrize("iio", [False, True])
def test_a_lost_board_is_noticed_and_taken_back(iio):
    emulator, first = Emulator(PHASER), ih.design(PHASER, HERE)
    line = emulator.serve("127.0.0.1:0", iio=iio).__enter__()
    with serving(PHASER, line.port) as client:
        number = client.post("design", target=HERE)["beam_id"]
        line.__exit__()
        state = client.until(lambda state: state["board"] == "lost")
        assert state["live"] is None
        assert state["board_error"]
        assert client.post("design", 503, target=THERE)["outcome_unknown"] is False
        with emulator.serve(f"127.0.0.1:{line.port.rpartition(':')[2]}", iio=iio):
            live = client.until(lambda state: state["board"] == "connected")["live"]
            assert radiates(emulator, first)
            # Over IIO nothing records a latch.
            assert (live is None) if iio else (live["id"] == number)
            client.post("design", target=THERE)
            assert radiates(emulator, ih.design(PHASER, THERE))


@pytest.mark.filterwarnings("ignore:no phase is added")
def test_panels_are_served_as_one_and_one_that_is_lost_is_named():
    name, emulators = write_panels("pair.toml", PAIR), [Emulator(PHASER), Emulator(PHASER)]
    line = emulators[1].serve("127.0.0.1:0").__enter__()
    with serving(name, [emulators[0].url, line.port]) as client:
        assert len(client.post("design", target=HERE, summary=False)["panels"]) == 2
        client.post("element", element=9, active=False)
        codes = np.concatenate([each.state().codes for each in emulators])
        assert np.array_equal(np.delete(codes, 8), np.delete(ih.design(ih.load_profile(name), HERE).codes, 8))
        assert [each.state().amplitudes[0] for each in emulators] == [1, 0]
        assert client.get("script")["command"].count("--port") == 2
        line.__exit__()
        assert "panel 2" in client.until(lambda state: state["board"] == "lost")["board_error"]


DRIVER = """
held, made, closed = [[0] * 8], [], []

class Driver:
    def __init__(self):
        made.append(self)

    def write(self, beam):
        held[0] = beam.codes.tolist()

    def read(self):
        return held[0] or 1 / 0

    def close(self):
        closed.append(self)
"""


def test_a_driver_that_fails_is_closed_and_made_again():
    (path := Path("mine.py").absolute()).write_text(DRIVER)
    with serving(PHASER, f"python:{path}:Driver") as client:
        driver = sys.modules[str(path)]
        client.post("design", target=HERE)
        assert driver.held[0] == ih.design(PHASER, HERE).codes.tolist()
        assert client.get("state")["live"]["verified_by"] == "driver"
        driver.held[0] = None
        assert "ZeroDivisionError" in client.until(lambda state: state["board"] == "lost")["board_error"]
        driver.held[0] = [0] * 8
        assert client.until(lambda state: state["board"] == "connected")["live"] is None
    assert len(driver.made) > 1
    assert driver.closed == driver.made


def test_a_pseudo_terminal_is_never_opened_again(monkeypatch):
    line, opened = Emulator(PHASER).serve().__enter__(), []
    with serving(PHASER, line.port) as client:
        monkeypatch.setattr("infocus_hw.server.serving.connect", lambda *given, **_: opened.append(given))
        line.__exit__()
        client.until(lambda state: state["board"] == "lost")
        assert "--tcp" in client.post("design", 503, target=HERE)["error"]
    assert opened == []


@pytest.mark.slow
def test_a_board_that_falls_silent(monkeypatch):
    monkeypatch.setattr(board, "_SILENT_AFTER", 0.1)
    with emulated(timeout=1.5) as (client, emulator):
        client.post("design", target=HERE)
        monkeypatch.setattr(emulator.inside.device, "feed", lambda *_, **__: b"")
        client.until(lambda state: state["board"] == "silent")
        assert "no answer" in client.until(lambda state: state["board"] == "lost")["board_error"]


@pytest.mark.parametrize("part", ["device", "chips"])
def test_a_board_that_restarts_no_longer_has_the_beam(part):
    with emulated() as (client, emulator):
        client.post("design", target=HERE)
        emulator.inside.device.restart() if part == "device" else emulator.inside.chips.power_cycle()
        state = client.until(lambda state: state["live"] is None)
        assert (state["board"], "restarted" in state["unknown"]) == ("connected", True)
        assert "no beam is known" in client.post("element", 400, element=1, active=False)["error"]


@pytest.mark.parametrize("latched", [False, True])
def test_after_a_doubtful_failure_nothing_is_claimed_until_the_board_says(monkeypatch, latched):
    with emulated(timeout=0.3) as (client, emulator):
        client.post("design", target=HERE)
        device = emulator.inside.device
        answer, feed, deaf = device.answer, device.feed, []

        def going_deaf(request):
            if request.kind == Kind.COMMIT:
                deaf.append(True)
            return answer(request) if latched or not deaf else request

        monkeypatch.setattr(device, "answer", going_deaf)
        monkeypatch.setattr(device, "feed", lambda data, **_: b"" if deaf else feed(data) * (not deaf))
        assert client.post("design", 503, target=THERE)["outcome_unknown"] is True
        assert client.get("state")["live"] is None
        monkeypatch.setattr(device, "answer", answer)
        deaf.clear()
        state = client.until(lambda state: state["board"] == "connected" and bool(state["live"]) == latched)
        assert radiates(emulator, ih.design(PHASER, THERE if latched else HERE))
        # Unlatched, the chips' registers hold one beam and the elements another, and only the first can be read.
        assert (state["live"]["target"] == THERE) if latched else (state["live"] is None)


def test_a_beam_that_another_program_loads_is_shown():
    emulator, theirs = Emulator(PHASER), ih.design(PHASER, THERE)
    with emulator.serve(iio=True) as iiod, serving(PHASER, iiod.port) as client:
        client.post("design", target=HERE)
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(board.WatchedBoard, "_look", lambda _: None)
            client.post("design", target=HERE)
            with connect(iiod.port, PHASER) as array:
                array.load(theirs)
        assert "another program" in client.until(lambda state: state["live"] is None)["unknown"]
        assert np.array_equal(emulator.state().codes, theirs.codes)


@pytest.mark.slow
def test_a_board_that_restarts_when_opened_is_opened_once():
    emulator = Emulator(PHASER, faults=LinkFaults(boot=0.05))
    with emulated(emulator=emulator) as (client, _):
        number = client.post("design", target=HERE)["beam_id"]
        assert client.get(f"state?after={client.get('state')['revision']}")["live"]["id"] == number


def test_one_slow_look_does_not_put_off_the_next_for_long(monkeypatch):
    pauses, clock = [], itertools.count(step=100)
    with connect(Emulator(PHASER).url, PHASER) as array:
        watched = board.WatchedBoard([], lambda: array, {}, lambda: None)
        watched.make_live(board.KnownBeam(ih.design(PHASER, HERE)))
        monkeypatch.setattr(board, "time", SimpleNamespace(monotonic=lambda: next(clock)))

        def wait(pause):
            pauses.append(pause)
            watched._closed = len(pauses) > 1

        monkeypatch.setattr(watched._wake, "wait", wait)
        watched._watch()
    assert pauses[1] == 2
