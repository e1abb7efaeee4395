"""`verify` and `calibrate` on panels, mostly measured by a direct sum over boards that are mounted as the test says."""

import contextlib
from pathlib import Path

import numpy as np
import pytest

import infocus_hw as ih
from infocus_emulator import Emulator, Impairments
from rigs.panels import FEED, PAIR, TARGET, DirectSum, joined, shipped, terms
from support import connect, db, profile, quietly

# The surface without its own firmware, whose emulator is paced and takes time to boot.
SURFACE = """
band = {carrier = "5.53GHz", bandwidth = "160MHz"}
geometry = {shape = "grid", columns = 16, rows = 16, pitch = ["20mm", "13mm"], reflecting = true}
states = {bits = 1, sign = "lead"}
element.cos_power = 0
"""


@pytest.fixture
def surfaces(tmp_path):
    Path("surface.toml").write_text(SURFACE)
    return [(str(tmp_path / "surface.toml"), x, y, 180 * (y < 0)) for y in (0.104, -0.104) for x in (-0.16, 0.16)]


@contextlib.contextmanager
def mounted(said, really=None, order=None, **instrument):
    """A bench for the profile that is `said`. `order` has the board that each port leads to."""
    emulators = [Emulator(profile(panel[0])) for panel in said]
    with connect([emulators[at].url for at in order or range(len(said))], joined(said)) as array:
        yield ih.Bench(array, DirectSum(really or said, emulators, **instrument)), emulators


@contextlib.contextmanager
def emulated(wall, **impairments):
    emulator = Emulator(wall, impairments=Impairments(**impairments))
    with connect(emulator.url, wall) as array:
        yield ih.Bench(array, emulator)


def turning(panels, *numbers, by=180):
    return [(*panel[:3], panel[3] + by * (number in numbers)) for number, panel in enumerate(panels, 1)]


@pytest.mark.parametrize(
    ("turned", "order", "leads", "cause", "words"),
    [
        ((), None, 0, None, ""),
        (
            (3,),
            None,
            0,
            "panel_turned",
            "panel 3 is turned by 180° from what the profile says: turn the board, or give it turn = 0",
        ),
        ((3, 4), None, 0, "panel_turned", "turn = 0; and panel 4 is turned by 180°"),
        ((), (0, 3, 2, 1), 0, "panels_swapped", "panel 2 and panel 4 are on each other's ports"),
        ((), (1, 2, 0, 3), 0, "panels_swapped", "panel 1's leads to panel 2, panel 2's leads to panel 3, panel 3's"),
        ((), None, (0, 60, -100, 170), "panel_phases", "0°, 60°, -100°, 170°"),
        ((2,), None, (0, 60, -100, 170), "panel_turned", "turn = 180; and the panels are out of phase"),
    ],
)
@pytest.mark.slow
def test_verify_names_the_panel(surfaces, turned, order, leads, cause, words):
    with mounted(surfaces, turning(surfaces, *turned), order, feed=FEED, leads=leads, power=True) as (bench, _):
        result = bench.verify(ih.design(bench.profile, TARGET, feed=FEED))
    assert [each.cause for each in result.findings] == ([cause] if cause else [])
    assert result.passed == (not cause)
    assert words in str(result)
    assert str(result).count(" is turned by") == len(turned)


@pytest.mark.parametrize(
    ("by", "lead"), [(180, 180), *(pytest.param(by, 0, marks=pytest.mark.slow) for by in (90, 180))]
)
def test_a_radiating_panel_is_named_whether_or_not_its_turn_negates_it(by, lead):
    with mounted(PAIR, turning(PAIR, 2, by=by), leads=(0, lead)) as (bench, _):
        result = bench.verify(ih.design(bench.profile, TARGET))
    assert [each.text.partition(" from")[0] for each in result.findings] == [f"panel 2 is turned by {by}°"]


@pytest.mark.slow
def test_a_pass_owns_up_to_a_turn_that_it_could_not_see():
    with mounted([("cn0566", 0, 0.02, 0), ("cn0566", 0, -0.02, 0)]) as (bench, _):
        result = bench.verify(ih.design(bench.profile, (0, 0.3, 1)))
    assert result.passed
    assert "a panel that is turned" in result.unseen


@pytest.mark.slow
def test_a_dead_panel_is_named_as_one():
    with emulated(shipped(PAIR), dead_tiles=[3, 4]) as bench:
        result = bench.verify(ih.design(bench.profile, TARGET))
    assert [each.text for each in result.findings] == ["no signal from panel 2"]


@pytest.mark.slow
def test_with_errors_and_noise_the_right_panel_is_named_and_no_other(surfaces):
    wall, named = joined(surfaces), 0
    for seed in range(8):
        random = np.random.default_rng(seed)
        beam = ih.design(wall, (*random.uniform(-1, 1, 2), 1.5), feed=FEED)
        one, other = (random.permutation(4)[:2] + 1).tolist()
        swapped = f"panel {min(one, other)} and panel {max(one, other)} are"
        for fault, words in (
            ({"turned_panels": [one]}, f"panel {one} is"),
            ({"swapped_panels": [(one, other)]}, swapped),
        ):
            with emulated(wall, seed=seed, phase_rms_deg=8, snr_db=55, leak_db=30, **fault) as bench:
                result = bench.verify(beam)
            assert not result.passed
            texts = [each.text for each in result.findings if "panel" in each.cause]
            assert all(text.startswith(words) and "; and" not in text for text in texts), (seed, texts)
            named += len(texts)
        with emulated(wall, seed=seed, phase_rms_deg=20 + 8 * seed, snr_db=55) as bench:
            assert not {each.cause for each in bench.verify(beam).findings} & {"panel_turned", "panels_swapped"}
    assert named >= 15


@pytest.mark.parametrize(
    ("impairments", "cause"),
    [({"turned_panels": [2]}, "panel_turned"), ({"swapped_panels": [(1, 2)]}, "panels_swapped")],
)
def test_check_names_it_from_the_emulators_state(impairments, cause):
    with emulated(shipped(PAIR), **impairments) as bench:
        bench.load(beam := ih.design(bench.profile, (0.2, 0, 0.5)))
        assert [each.cause for each in bench.check(beam).findings] == [cause]


@pytest.mark.parametrize("power", [False, True])
def test_calibrate_finds_the_phase_between_one_bit_panels(surfaces, power):
    leads = np.array([0, 60, -100, 170])
    with mounted(surfaces, feed=FEED, leads=leads, power=power) as (bench, emulators):
        result = ih.calibrate(bench, TARGET, feed=FEED, points=1)
        bench.load(ih.design(bench.profile, elsewhere := (0.7, -0.2, 2), feed=FEED, calibration=result.calibration))
    assert (result.by, result.passed, result.readings < 60) == ("panel", True, True)
    assert result.as_dict()["panel_phases_deg"] == pytest.approx(leads, abs=0.5)
    sums = terms(surfaces, emulators, elsewhere, FEED).sum(axis=1) * np.exp(1j * np.radians(leads))
    assert db(sums.sum() / np.abs(sums).sum()) > -0.1


@pytest.mark.parametrize("by", [pytest.param("element", marks=pytest.mark.slow), "panel"])
@pytest.mark.parametrize("angle", [4, 25])
def test_panels_in_antiphase_are_not_taken_for_a_reversed_sign(by, angle):
    with mounted(PAIR, leads=(0, 180), power=True) as (bench, _), quietly():
        result = ih.calibrate(bench, ih.Target.polar(3, angle), points=1, by=by)
    assert result.sign == "right" or (result.sign, angle) == ("unknown", 4)
    assert abs(result.panel_phases_deg[1]) == pytest.approx(180, abs=3)


@pytest.mark.slow
def test_calibrate_doubts_a_panel_that_does_not_add_up(surfaces):
    with mounted(surfaces, turning(surfaces, 2), feed=FEED) as (bench, _), quietly():
        result = ih.calibrate(bench, TARGET, feed=FEED, points=1)
    assert any("the elements of panel 2 add up to far less" in doubt for doubt in result.doubts)


@pytest.mark.slow
def test_a_second_probe_names_a_turned_panel():
    with mounted(PAIR, turning(PAIR, 2)) as (bench, _), quietly():
        result = ih.calibrate(bench, TARGET, points=1, second_probe=(0.1, 0, 1.5))
    assert result.wiring == "wrong"
    assert "panel 2 is turned by 180°" in result.wiring_note


def test_one_board_has_no_phase_between_panels():
    with emulated(profile("cn0566")) as bench, pytest.raises(ih.InputError, match="is one board"):
        ih.calibrate(bench, TARGET, by="panel")
