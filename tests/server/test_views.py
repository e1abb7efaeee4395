"""What the page draws, against the direct sum."""

import base64
import json
from pathlib import Path

import numpy as np
import pytest

import infocus_hw as ih
from infocus_hw.server.serving import serve
from infocus_hw.server.views.pictures import beam_picture, board_picture
from rigs.web import Client
from support import FEED, SHIPPED, C, beam_for, db, direct_sum, profile, quietly


def unpacked(packed):
    return np.frombuffer(base64.b64decode(packed["data"]), "<f4").reshape(packed["shape"])


def cells(raster, plane, level):
    """Each cell's centre, and its gain."""
    gains = unpacked(raster["gain_db"])
    rows, columns = np.indices(gains.shape).reshape(2, -1)
    sideways, levels = raster["sideways"] + columns * raster["cell"], np.full(len(rows), level)
    across = (sideways, levels) if plane == "xz" else (levels, sideways)
    return np.column_stack([*across, raster["z"] + rows * raster["cell"]]), gains.ravel()


def summed(beam, points, frequency=None, on=1.0):
    frequencies = [frequency or beam.carrier]
    return np.array([abs(direct_sum(beam.positions, beam.phases, at, frequencies, on)[0]) for at in points])


def assert_same(gains_db, wanted):
    assert np.abs(10 ** (gains_db / 20) - wanted).max() < 0.01 * wanted.max()


def listed(points):
    """A board with its elements at these points."""
    Path("listed.toml").write_text(
        f'name = "listed"\n[band]\ncarrier = "10GHz"\nbandwidth = "1GHz"\n[states]\nbits = 6\nsign = "lead"\n'
        f'[geometry]\nshape = "points"\npoints = {np.asarray(points).tolist()}\n'
    )
    with quietly():
        return ih.load_profile("listed.toml")


def scattered():
    return listed(np.random.default_rng(0).uniform(-0.1, 0.1, (40, 3)) * (1, 1, 0))


def two_panels():
    panel = '[[panels]]\nprofile = "kiosk-60ghz"\n'
    Path("two.toml").write_text(f"{panel}at = [-0.061, 0]\n{panel}at = [0.061, 0.011]\nturn = 90\nphase = 0")
    return ih.load_profile("two.toml")


@pytest.mark.parametrize("plane", ["xz", "yz"])
@pytest.mark.parametrize("board", ["maps010164-x8", "kiosk-60ghz", scattered, two_panels])
def test_the_map_the_pattern_and_the_response_are_the_direct_sum(board, plane):
    beam = beam_for(board if isinstance(board, str) else board(), 25, 0.6, 30)
    picture, (x, y, z) = beam_picture(beam, plane, 0.6, 1.6), beam.target
    sideways, level = (x, y) if plane == "xz" else (y, x)
    points, gains = cells(picture["map"], plane, level)
    some = [gains.argmax(), *np.random.default_rng(0).choice(len(gains), 80)]
    assert_same(gains[some], summed(beam, points[some]))
    assert np.ptp(points[:, 2]) == pytest.approx(0.6, rel=0.05)
    assert picture["close_up"] is None

    pattern = picture["pattern"]
    angles, radius = np.radians(unpacked(pattern["angles_deg"]).astype(float))[::7], np.hypot(sideways, z)
    arc = [(across, level, ahead) for across, ahead in radius * np.column_stack([np.sin(angles), np.cos(angles)])]
    arc = arc if plane == "xz" else np.array(arc)[:, [1, 0, 2]]
    for frequency, gains in zip((beam.band.low, beam.carrier, beam.band.high), pattern["gain_db"], strict=True):
        assert_same(unpacked(gains)[::7], summed(beam, arc, frequency))

    band = np.linspace(picture["response"]["low_hz"], picture["response"]["high_hz"], 512)[::73]
    wanted = db(direct_sum(beam.positions, beam.phases, beam.target, band))
    assert unpacked(picture["response"]["gain_db"])[::73] == pytest.approx(wanted, abs=0.01)


def test_a_reflecting_surface_is_lit_by_its_feed():
    beam = beam_for("opensource-ris", 25, 1.5)
    points, gains = cells(beam_picture(beam, "xz", 2.0, 1.6)["map"], "xz", 0.0)
    some = np.random.default_rng(0).choice(len(gains), 80)
    inward, outward = (np.linalg.norm(at - beam.positions, axis=-1) for at in (np.array(FEED), points[some, None]))
    cells_terms = np.sqrt(FEED[2] / inward * points[some, 2:] / outward) / (inward * outward)
    states = beam.model.carrier_weights(beam.codes)
    wanted = np.abs((cells_terms * np.exp(-2j * np.pi * beam.carrier / C * (inward + outward))) @ states)
    assert_same(gains[some], wanted * beam.profile.cell_area / (2 * np.pi))


@pytest.mark.parametrize(("board", "distance", "reach"), [("paper-300ghz", 0.15, 0.33), ("kiosk-60ghz", 0.12, 2.0)])
def test_a_focus_smaller_than_a_cell_is_not_lost(board, distance, reach):
    beam = beam_for(board, 31, distance, method="standard")
    picture, (focus,) = beam_picture(beam, "xz", reach, 1.0), db(summed(beam, [beam.target]))
    points, gains = cells(picture["map"], "xz", 0.0)
    nearest = np.linalg.norm(points - tuple(beam.target), axis=1).argmin()
    assert db(summed(beam, [points[nearest]])) < focus - 3
    assert gains[nearest] == pytest.approx(focus, abs=0.3)

    points, gains = cells(picture["close_up"], "xz", 0.0)
    assert picture["close_up"]["cell"] < picture["spot"] / 2.9
    some = [gains.argmax(), *np.random.default_rng(0).choice(len(gains), 5)]
    assert_same(gains[some], summed(beam, points[some]))
    assert gains.max() == pytest.approx(focus, abs=0.3)


def test_a_far_beam_is_a_fan_of_its_pattern():
    beam = beam_for("kiosk-60ghz", -30, "far")
    picture = beam_picture(beam, "xz", 1.0, 2.0)
    points, gains = cells(picture["map"], "xz", 0.0)
    brightest = points[gains > gains.max() - 0.5]
    assert np.degrees(np.arctan2(brightest[:, 0], brightest[:, 2])) == pytest.approx(-30, abs=1.2)
    assert gains.max() == pytest.approx(db(summed(beam, [beam.target]))[0], abs=0.1)
    assert picture["pattern"]["main_lobe"]["angle_deg"] == pytest.approx(-30, abs=0.1)


def test_the_elements_are_as_set_and_one_that_is_powered_down_is_left_out():
    beam = beam_for("cn0566", taper="chebyshev:26")
    picture, on = beam_picture(beam, "xz", 2.0, 1.6, off=[3]), np.arange(8) != 2
    assert unpacked(picture["phase_deg"]) == pytest.approx(np.degrees(beam.phases))
    assert unpacked(picture["gain_db"]) == pytest.approx(np.where(on, db(beam.amplitudes), np.nan), nan_ok=True)
    wanted = db(summed(beam, [beam.target], on=on * beam.amplitudes))[0]
    assert unpacked(picture["response"]["gain_db"])[256] == pytest.approx(wanted, abs=0.2)
    with pytest.raises(ih.InputError, match="from 1 to 8"):
        beam_picture(beam, "xz", 2.0, 1.6, off=[9])


def test_a_beam_without_a_target_is_shown_at_its_peak():
    beam = ih.from_codes(profile("kiosk-60ghz"), beam_for("kiosk-60ghz", 20, 0.2, method="standard").codes)
    assert beam_picture(beam, "xz", 0.5, 1.6)["receiver"] == pytest.approx([*ih.Target.polar(0.2, 20)], abs=0.005)


def odd_beams():
    tilted = listed([(0.015 * x, 0.015 * y, 0.008 * x) for x, y in np.ndindex(4, 4)])
    raised = listed([(0.015 * x, 0.015 * y, 0.2) for x, y in np.ndindex(4, 4)])
    yield from (beam_for(board, distance=0.25) for board in (tilted, raised, listed([(0, 0, 0)])))
    yield ih.from_codes(profile("cn0566"), [0] * 8, active=[0] * 8)
    yield from (beam_for("stingray-rx", *place) for place in [(89.9, 1.0), (89.9, "far", 90), (0, 1e-4), (5, 1e8)])


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_odd_beams_and_maps_give_plain_json():
    with quietly():
        for beam in odd_beams():
            for plane, reach in (("xz", 1e-4), ("yz", 1.0), ("xz", 1e8)):
                json.dumps([board_picture(beam.profile), beam_picture(beam, plane, reach, 0.5)], allow_nan=False)


@pytest.mark.parametrize("name", SHIPPED)
def test_every_board_has_its_elements_and_their_pitch(name):
    board = profile(name)
    picture = board_picture(board)
    assert np.column_stack([unpacked(picture[axis]) for axis in "xy"]) == pytest.approx(
        board.positions[:, :2], abs=1e-7
    )
    assert picture["pitch"] == pytest.approx(min(np.array(board.pitch)[board.spans]))


def test_the_routes_refuse_bad_input_and_need_the_token():
    with serve("cn0566", "emu://") as server:
        client = Client(server.url, server.token)
        number = client.post("design", target=[0, 0, 2])["beam_id"]
        assert client.get(f"view/beam?id={number}&reach=3&off=2&off=5")["off"] == 2
        for bad in ("nan", "0", "1e9", "3&aspect=1000", "3&plane=xy", "3&off=0", f"3&off={10**30}"):
            assert client.get(f"view/beam?id={number}&reach={bad}", 400)["error"]
        client.get(f"view/beam?id={number + 1}&reach=3", 404)
        assert client.send("GET", "/api/view/board", Authorization=None).status == 401
