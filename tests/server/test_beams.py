"""Requests that make a beam live, judged by what the emulator then radiates."""

import shlex
from pathlib import Path

import numpy as np
import pytest

import infocus_hw as ih
from infocus_emulator import Emulator
from infocus_hw.beams.options import OPTIONS, DesignOptions
from infocus_hw.server.bodies import DesignBody
from rigs.web import emulated, radiates
from support import FEED, profile, quietly

pytestmark = pytest.mark.filterwarnings("ignore::infocus_hw.InfocusWarning")

PHASER, HERE, THERE = profile("cn0566"), [0.5, 0.0, 2.0], [-1.0, 0.0, 2.0]
# For each option: as numbers, and as text.
SAMPLES = {
    "carrier": ({"carrier": 10.1e9}, {"carrier": "10.1GHz"}),
    "bandwidth": ({"bandwidth": 1e8}, {"bandwidth": "100 MHz"}),
    "bits": ({"bits": 3}, {"bits": "3"}),
    "method": ({"method": "flat"}, {"method": "FLAT"}),
    "radius": ({"method": "thinned", "radius": 0.03}, {"method": "thinned", "radius": "3cm"}),
    "taper": ({"taper": "taylor:25"}, {"taper": "Taylor:25dB"}),
    "within": ({"within": 0.05}, {"within": "5cm"}),
    "sector_deg": ({"sector_deg": [10, 20]}, {"sector_deg": "10:20"}),
    "also": ({"also": [THERE]}, {"also": "-1,0,2"}),
    "nulls": ({"nulls": [THERE]}, {"nulls": ["-1m,0m,2m"]}),
    "null_width": ({"nulls": [THERE], "null_width": 0.01}, {"nulls": THERE, "null_width": "1cm"}),
    "null_width_deg": ({"nulls": [THERE], "null_width_deg": 1}, {"nulls": THERE, "null_width": "1deg"}),
    "compact": ({"compact": True}, {"compact": 1}),
}


@pytest.fixture(scope="module")
def phaser():
    with emulated() as served:
        yield served


def assert_scripts_make_it(cli, client, emulator, *, needs_file=False):
    """Each is run over another beam, and must bring back the one that is live."""
    script, wanted = client.get("script"), emulator.state()
    assert script["needs_file"] == needs_file
    saved = client.send("GET", "/api/beam.npz").body
    for language in ("command", "python"):
        other = Emulator(emulator.profile)
        text = script[language].replace(emulator.url, other.url)
        Path("beam.npz").unlink(missing_ok=True)
        if needs_file and (language == "command" or emulator.profile.elements > 256):
            Path("beam.npz").write_bytes(saved)
        for line in text.splitlines() if language == "command" else ():
            cli(shlex.join(shlex.split(line)[1:]))
        if language == "python":
            exec(text, {})
        assert other.latches == 1
        assert np.array_equal(other.state().codes, wanted.codes)
        assert np.array_equal(other.state().amplitudes, wanted.amplitudes)


def test_every_option_has_a_sample():
    assert OPTIONS.keys() - SAMPLES.keys() == {"feed", "calibration"}


@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=[pytest.mark.slow] if OPTIONS[name].goal or name == "taper" else []) for name in SAMPLES],
)
def test_an_option_gives_the_librarys_beam_and_so_do_its_scripts(phaser, cli, name):
    (client, emulator), (numbers, text) = phaser, SAMPLES[name]
    beam = ih.design(PHASER, HERE, **numbers)
    client.post("weights", code=[0] * 8)
    client.post("design", target=HERE, summary=False, **text)
    assert radiates(emulator, beam)
    for options in (numbers, client.get("state")["live"]["options"]):
        assert DesignOptions.of(DesignBody(target=HERE, **options).options).goal == beam.options.goal
        if not beam.options.goal:
            client.post("weights", code=[0] * 8)
            client.post("design", target=HERE, summary=False, **options)
            assert radiates(emulator, beam)
    assert_scripts_make_it(cli, client, emulator)


def test_the_answer_has_the_keys_of_design_and_of_load(phaser, cli):
    answer = phaser[0].post("design", target="2m@20", taper="hann")
    designed = cli("design --profile cn0566 --target 2m@20 --taper hann -o b.npz --json").json
    loaded = cli("load b.npz --port emu:// --json").json
    assert designed.pop("output")
    assert {key: answer[key] for key in designed} == designed
    assert loaded.keys() - answer.keys() == {"max_error_db"}
    assert (answer["verified_by"], answer["loaded"]) == ("chips", True)


def test_a_beam_that_is_only_designed_waits_for_load(phaser):
    client, emulator = phaser
    first, latches = client.post("design", target=HERE), emulator.latches
    designed, state = client.post("design", target=THERE, load=False), client.get("state")
    assert (emulator.latches, designed["loaded"]) == (latches, False)
    assert (state["live"]["id"], state["designed"]["id"]) == (first["beam_id"], designed["beam_id"])
    client.post("load")
    assert radiates(emulator, ih.design(PHASER, THERE))
    assert client.get("state")["designed"] is None
    assert "no beam is waiting" in client.post("load", 400)["error"]
    client.post("load", beam_id=first["beam_id"])
    assert radiates(emulator, ih.design(PHASER, HERE))
    client.post("load", 404, beam_id=0)


def test_warnings_come_with_each_answer(phaser):
    for _ in range(2):
        warnings = phaser[0].post("design", target="1,0,200cm", carrier=20e9)["warnings"]
        assert [sum(words in each for each in warnings) for words in ("has no unit", "outside that of")] == [1, 1]
    assert phaser[0].get("state")["live"]["warnings"] == warnings
    assert phaser[0].post("design", target=HERE)["warnings"] == []


@pytest.mark.parametrize(
    "body",
    [
        # MATLAB: whole numbers with exponents, and [] for what is empty.
        '{"target":[0.5,0,2],"bits":3.0E+0,"taper":[],"load":true}',
        # LabVIEW: every member of the cluster, and a column as rows of one.
        '{"target":[[0.5],[0],[2]],"bits":3,"also":[],"taper":"","method":"","load":1}',
        '\ufeff{"target":"0.5,0,2","bits":3,"taper":null}\r\n',
    ],
)
def test_json_as_other_languages_write_it(phaser, body):
    client, emulator = phaser
    for kind in ("application/x-www-form-urlencoded", "text/plain", None):
        client.post("weights", code=[0] * 8)
        assert client.send("POST", "/api/design", body.encode(), Content_Type=kind).status == 200
        assert radiates(emulator, ih.design(PHASER, HERE, bits=3))


@pytest.mark.parametrize(
    ("route", "body", "field", "words"),
    [
        ("design", {}, "target", "must be given"),
        ("design", {"target": [0, 0, -1]}, "target", "behind the array"),
        ("design", {"target": [True, 0, 1]}, "target", "not numbers"),
        ("design", {"target": [float("nan"), 0, 1]}, "target", "NaN"),
        ("design", {"target": HERE, "bandwith": 1e8}, "bandwith", "did you mean 'bandwidth'"),
        ("design", {"target": HERE, "nulls": THERE, "null_width": "4"}, "null_width", "its unit"),
        ("design", {"target": HERE, "bits": 12}, None, "studied but not loaded"),
        ("design", {"target": HERE, "load": "false"}, "load", "not true or false"),
        ("weights", {"real": [1] * 8}, None, "give real and imag"),
        ("weights", {"real": [1] * 8, "imag": 0}, None, "differ in shape"),
        ("weights", {"phase_deg": [0] * 7}, None, "8 values"),
        ("weights", {"phase_deg": [0] * 8, "amplitude": [-3] * 8}, "amplitude", "gain_db"),
        ("weights", {"code": [200] * 8}, None, "0 to 127"),
        ("element", {"element": 0, "active": False}, "element", "from 1 to 8"),
        ("element", {"element": 1}, None, "say what to set"),
        ("element", {"element": 1, "gain_db": 3}, "gain_db", "full gain"),
        ("locate", {"region": "0,0,1e-300"}, "region", "in its plane"),
        ("switch", {"index": 0}, None, "--codebook"),
    ],
)
def test_bad_input_is_explained_and_changes_nothing(phaser, route, body, field, words):
    client, emulator = phaser
    live, latches = client.post("design", target=HERE, summary=False)["beam_id"], emulator.latches
    refusal, state = client.post(route, 400, **body), client.get("state")
    assert (refusal.get("field"), refusal["exit_status"]) == (field, 2)
    assert words in refusal["error"]
    assert (emulator.latches, state["live"]["id"], state["last_error"]) == (latches, live, refusal["error"])


LEADS = np.arange(8) * 45.0
WEIGHTS = 0.5 * np.exp(1j * np.radians(LEADS))


@pytest.mark.parametrize(
    ("body", "amplitudes"),
    [
        ({"phase_deg": LEADS}, [1] * 8),
        ({"real": WEIGHTS.real, "imag": WEIGHTS.imag}, [1] * 8),
        ({"real": WEIGHTS.real, "imag": -WEIGHTS.imag, "conjugate": True}, [1] * 8),
        ({"phase_deg": LEADS, "gain_db": [-4, -10] * 4}, [1, 0.5] * 4),
        ({"phase_deg": LEADS, "amplitude": [4, 2] * 4, "active": [False] + [True] * 7}, [0, 0.5] + [1, 0.5] * 3),
        ({"code": np.arange(8) * 16, "active": [1] * 7 + [0], "target": HERE}, [1] * 7 + [0]),
    ],
)
def test_your_own_weights(phaser, cli, body, amplitudes):
    client, emulator = phaser
    client.post("design", target=THERE, summary=False)
    client.post("weights", **{key: np.asarray(value).tolist() for key, value in body.items()})
    state = emulator.state()
    assert state.amplitudes * np.exp(1j * state.phases) == pytest.approx(2 * WEIGHTS * amplitudes, abs=0.03)
    assert_scripts_make_it(cli, client, emulator, needs_file=True)


def test_one_element_changes_and_no_other(phaser, cli):
    client, emulator = phaser
    client.post("design", target=HERE, compact=True)
    before = emulator.state()
    assert client.post("element", element=2, phase_deg="-90deg")["phase_deg"] == pytest.approx(270)
    assert client.post("element", element=[3, 4], gain_db=-6)["gain_db"] == pytest.approx(-6, abs=0.3)
    assert client.post("element", element=8, active=False)["gain_db"] is None
    after = emulator.state()
    assert np.degrees(after.phases[1]) == pytest.approx(270)
    assert np.array_equal(np.delete(after.codes, [1, 7]), np.delete(before.codes, [1, 7]))
    assert after.amplitudes == pytest.approx([1, 1, 0.5, 0.5, 1, 1, 1, 0], abs=0.02)
    assert client.get("beam")["target"] == HERE
    assert_scripts_make_it(cli, client, emulator, needs_file=True)
    assert "stays so" in client.post("element", element=8, gain_db=0)["warnings"][0]
    client.post("element", element=8, active=True)
    assert (emulator.state().codes[7], emulator.state().amplitudes[7]) == (before.codes[7], 1)


@pytest.mark.slow
def test_a_large_array_in_rows_and_columns(cli):
    phases = np.zeros((40, 40))
    phases[0, 0] = 90
    with emulated("kiosk-60ghz") as (client, emulator):
        client.post("weights", phase_deg=phases.tolist())
        (turned,), (x, y, _) = np.flatnonzero(emulator.state().phases), emulator.profile.positions.T
        assert (x[turned], y[turned]) == pytest.approx((x.min(), y.max()))
        assert_scripts_make_it(cli, client, emulator, needs_file=True)


@pytest.mark.slow
def test_a_surface_takes_its_feed_from_the_start_or_from_a_request(cli):
    surface = profile("opensource-ris")
    with emulated(surface.name, feed=FEED) as (client, emulator):
        for feed, given in ((FEED, {}), ((0, 0, 0.3), {"feed": "0,0,30cm"})):
            client.post("design", target=HERE, summary=False, **given)
            assert radiates(emulator, ih.design(surface, HERE, feed=feed))
        assert_scripts_make_it(cli, client, emulator)
        assert "cannot do" in client.post("element", 400, element=1, active=False)["error"]
        assert "no gain control" in client.post("element", 400, element=1, gain_db=-3)["error"]


def test_the_calibration_is_read_once_and_holds_for_every_beam(cli):
    calibration, name = ih.Calibration(np.arange(8) / 3, np.arange(8) == 2), "it's $(mine).csv"
    calibration.save(name)
    with emulated(calibration=name) as (client, emulator):
        client.post("design", target=HERE)
        assert_scripts_make_it(cli, client, emulator)
        Path(name).unlink()
        client.post("design", target=THERE, method="standard")
        assert radiates(emulator, ih.design(PHASER, THERE, method="standard", calibration=calibration))
        assert "dead" in client.post("element", 400, element=3, active=True)["error"]


@pytest.mark.parametrize("stored", [True, False])
def test_a_codebooks_beam_is_switched_to_or_else_loaded(cli, stored):
    Path("t.csv").write_text('name,x_m,y_m,z_m\nleft,-1,0,2\n"<b>Tür",1,0,2\n', "utf-8")
    with quietly():
        cli("codebook --profile cn0566 --targets t.csv -o b.book")
    book = ih.load_codebook("b.book")
    with emulated(emulator=Emulator(PHASER, codebook=book if stored else None), codebook="b.book") as (
        client,
        emulator,
    ):
        assert client.get("codebook")["names"] == ["left", "<b>Tür"]
        for key, index in (({"index": 0}, 0), ({"name": "<b>Tür"}, 1)):
            answer = client.post("switch", **key)
            assert (answer["index"], answer["stored"], answer["tiles_sent"] == 0) == (index, stored, stored)
            assert radiates(emulator, book[index])
        assert "does not hold" in client.post("switch", 503, index=0, source="chips")["error"]
        assert "no beam 2" in client.post("switch", 400, index=2)["error"]
        assert radiates(emulator, book[1])
        client.post("switch", index=1, source="file")
        assert_scripts_make_it(cli, client, emulator)
