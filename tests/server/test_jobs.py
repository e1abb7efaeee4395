"""One thing at a time; floods; and measuring, with progress and a way to stop."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import infocus_hw as ih
from infocus_emulator import Emulator, Impairments
from infocus_hw.server.jobs import MOST_WAITING
from rigs.web import Gate, emulated, radiates, serving
from support import db, direct_sum, profile, quietly

PHASER, HERE, THERE = profile("cn0566"), [0.5, 0.0, 2.0], [-1.0, 0.0, 2.0]
SEARCHES = {"verify": {}, "locate": {"region": "2m:3m@-40:40"}, "tune": {}}
BLIND_DRIVER = """
import infocus_hw as ih

class Driver:
    def write(self, beam):
        with ih.connect({url!r}, beam.profile) as array:
            array.load(beam)
"""


def in_a_room():
    return Emulator(PHASER, impairments=Impairments(receiver=THERE, snr_db=40))


@pytest.fixture
def held_up():
    """A server whose queue stands behind a reading, until the gate is opened."""
    emulator = Emulator(PHASER)
    with emulated("cn0566", gate := Gate(emulator), emulator=emulator) as (client, _):
        try:
            client.post("design", target=HERE)
            client.post("measure", 202, wait=0)
            assert gate.reached.wait(30)
            yield client, emulator, gate
        finally:
            gate.open()


def test_a_flood_leaves_the_last_one_live(held_up):
    client, emulator, gate = held_up
    places = [[x, 0, 2] for x in np.linspace(-1, 1, MOST_WAITING + 20)]
    jobs = [client.post("design", 202, target=place, wait=0) for place in places]
    assert emulator.latches == 1
    gate.open()
    assert [client.result(job)["state"] for job in jobs[:-4:-1]] == ["done", "superseded", "superseded"]
    assert emulator.latches == 2
    assert radiates(emulator, ih.design(PHASER, places[-1]))


def test_a_refused_beam_supersedes_nothing(held_up):
    client, emulator, gate = held_up
    bodies = [{"target": [0, 0, 1]}, {"target": THERE}, {"target": HERE, "bits": 12}]
    jobs = [client.post("design", 202, wait=0, **body) for body in bodies]
    gate.open()
    assert [client.result(job)["state"] for job in jobs] == ["superseded", "done", "failed"]
    assert radiates(emulator, ih.design(PHASER, THERE))


def test_what_builds_on_a_beam_keeps_its_place(held_up):
    client, emulator, gate = held_up
    there = client.post("design", 202, target=THERE, wait=0)
    reading = client.post("measure", 202, wait=0)
    client.post("design", 202, target=HERE, wait=0)
    edits = [client.post("element", 202, element=number, active=False, wait=0) for number in (1, 2)]
    gate.open()
    assert client.result(edits[-1])["state"] == "done"
    assert client.result(reading)["result"]["beam_id"] == client.result(there)["result"]["beam_id"]
    assert emulator.state().amplitudes.tolist() == [0, 0, 1, 1, 1, 1, 1, 1]
    assert np.array_equal(emulator.state().codes[2:], ih.design(PHASER, HERE).codes[2:])


def test_the_queue_has_a_limit_and_can_be_dropped(held_up):
    client, emulator, gate = held_up
    jobs = [client.post("element", 202, element=1, active=False, wait=0) for _ in range(MOST_WAITING)]
    assert client.post("measure", 409, wait=0)["reason"] == "busy"
    with ThreadPoolExecutor(1) as pool:
        stopping = pool.submit(client.post, "stop")
        assert client.result(jobs[-1])["state"] == "stopped"
        gate.open()
        assert stopping.result() == {"stopped": MOST_WAITING + 1, "idle": True}
    assert emulator.latches == 1


@pytest.mark.slow
def test_many_clients_at_once_are_each_told_the_truth():
    latched, places = [], [[x, 0, 2] for x in np.linspace(-1, 1, 40)]
    emulator = Emulator(PHASER, on_latch=lambda state: latched.append(state.codes.tolist()))
    with emulated(emulator=emulator) as (client, _), ThreadPoolExecutor(10) as pool:
        answers = list(pool.map(lambda at: client.send("POST", "/api/design", {"target": at}), places))
        live = client.get("state")["live"]
    assert {answer.json.get("reason") for answer in answers if answer.status != 200} <= {"superseded"}
    loaded = sorted((answer.json["beam_id"], answer.json["target"]) for answer in answers if answer.status == 200)
    assert latched == [ih.design(PHASER, at).codes.tolist() for _, at in loaded]
    assert (live["id"], live["target"]) == loaded[-1]


def test_a_reading_is_the_direct_sum():
    with emulated("kiosk-60ghz") as (client, emulator):
        assert "no beam is known" in client.post("measure", 400)["error"]
        client.post("design", target=[0.05, 0, 0.3], summary=False)
        for body, at, hertz in (
            ({}, (0.05, 0, 0.3), [60e9]),
            ({"points": 3, "probe": "0,0,30cm"}, (0, 0, 0.3), [56e9, 60e9, 64e9]),
            ({"frequency": "61GHz"}, (0.05, 0, 0.3), [61e9]),
        ):
            reading = client.post("measure", **body)
            assert reading["frequencies_hz"] == hertz
            expected = direct_sum(emulator.profile.positions, emulator.state().phases, at, hertz)
            assert reading["gain_db"] == pytest.approx(db(expected), abs=0.5)


def test_without_an_instrument_or_with_a_broken_one():
    class Broken:
        def measure(self, frequencies, probe):
            return [np.nan]

    with Emulator(PHASER).serve("127.0.0.1:0") as line:
        for instrument, status, words in ((None, 400, "--visa"), (Broken(), 503, "finite numbers")):
            with serving(PHASER, line.port, instrument) as client:
                number = client.post("design", target=HERE)["beam_id"]
                for route in ("measure", "verify"):
                    assert words in client.post(route, status)["error"]
                assert client.get("state")["live"]["id"] == number


@pytest.mark.parametrize("name", SEARCHES)
@pytest.mark.slow
def test_a_search_has_its_commands_keys_and_leaves_what_the_state_says(cli, name):
    with emulated(emulator=in_a_room()) as (client, emulator):
        first = client.post("design", target=THERE if name == "verify" else HERE)["beam_id"]
        result, state = client.post(name, **SEARCHES[name]), client.get("state")
        assert result["found" if name == "locate" else "passed"]
        assert (state["job"]["result"], state["live"]["id"]) == (result, result["beam_id"])
        assert (result["beam_id"] == first) == (name == "verify")
        assert client.get("beam")["codes"] == emulator.state().codes.tolist()
        best = ih.response(ih.design(PHASER, THERE)).min_gain_db
        assert db(emulator.measure(PHASER.carrier)) > best - 1
    ih.design(PHASER, THERE).save("b.npz")
    arguments = {
        "verify": "b.npz",
        "locate": "--profile cn0566 --region 2m:3m@-40:40",
        "tune": "--profile cn0566 -o t.npz",
    }
    keys = cli(f"{name} {arguments[name]} --port emu:// --receiver=-1,0,2 --snr 40dB --json").json.keys()
    assert keys - result.keys() <= {"output"}


@pytest.mark.parametrize("name", SEARCHES)
def test_a_search_shows_progress_and_stops_with_the_first_beam_live(monkeypatch, name):
    monkeypatch.setattr("infocus_hw.server.app._STOPS_WITHIN", 0)
    emulator = in_a_room()
    with emulated("cn0566", gate := Gate(emulator, after=12), emulator=emulator) as (client, _):
        try:
            first = client.post("design", target=HERE)["beam_id"]
            job = client.post(name, 202, wait=0, **SEARCHES[name])
            assert gate.reached.wait(30)
            state = client.get("state")
            assert (state["job"]["state"], state["job"]["done"], state["live"]) == ("running", 12, None)
            assert not radiates(emulator, ih.design(PHASER, HERE))
            assert "test beam" in client.get("beam", 400)["error"]
            assert client.post("design", 409, target=THERE)["reason"] == "busy"
            assert client.post("stop") == {"stopped": 1, "idle": False}
        finally:
            gate.open()
        ended = client.result(job)
        assert (ended["state"], "loaded again" in ended["error"]) == ("stopped", True)
        assert client.get("state")["live"]["id"] == first
        assert radiates(emulator, ih.design(PHASER, HERE))


@pytest.mark.slow
def test_a_long_design_can_be_stopped():
    with emulated("kiosk-60ghz") as (client, emulator), quietly():
        job = client.post("design", 202, target=[0, 0, 0.3], within=0.05, nulls=[[0.15, 0, 0.3]], wait=0)
        client.until(lambda state: state["job"]["state"] == "running")
        client.post("stop")
        assert (client.result(job)["state"], emulator.latches) == ("stopped", 0)


@pytest.mark.parametrize("name", ["locate", "tune"])
def test_a_test_beam_that_is_left_live_is_called_so_and_a_result_is_not(monkeypatch, name):
    monkeypatch.setattr("infocus_hw.server.app._STOPS_WITHIN", 0)
    emulator = in_a_room()
    Path("blind.py").write_text(BLIND_DRIVER.format(url=emulator.url))
    with serving(PHASER, "python:blind.py:Driver", gate := Gate(emulator, after=3)) as client:
        try:
            job = client.post(name, 202, wait=0, **SEARCHES[name])
            assert gate.reached.wait(30)
            client.post("stop")
        finally:
            gate.open()
        assert client.result(job)["state"] == "stopped"
        live = client.get("state")["live"]
        assert (live["method"], "test beam" in live["warnings"][0]) == ("test", True)
        found = client.post(name, **SEARCHES[name])
        live = client.get("state")["live"]
        assert (live["id"], live["warnings"]) == (found["beam_id"], [])
        assert live["method"] != "test"


def test_weights_say_where_they_point_and_warn_of_radians():
    with emulated("cn0566") as (client, _):
        step = -360 * 0.014 * np.sin(np.radians(20)) * 10.25e9 / 299_792_458
        answer = client.post("weights", phase_deg=(step * np.arange(8)).tolist())
        assert (answer["peak_angle_deg"], answer["warnings"]) == (pytest.approx(20, abs=0.3), [])
        assert "It points at an angle of 20" in answer["text"]
        radians = client.post("weights", phase_deg=np.angle(np.exp(0.785j * np.arange(8))).tolist())
        assert "look like radians" in radians["warnings"][0]
