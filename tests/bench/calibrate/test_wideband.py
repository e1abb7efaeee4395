"""Calibration across the band, and from a second probe position."""

import contextlib
import errno
import io
import os
import re
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import infocus_hw as ih
from infocus_emulator import Emulator
from support import FEED, profile

PROBE, SECOND = ih.Target.polar(1, 15), ih.Target(-0.1, 0.15, 1)
HIDDEN = {"phase_deg": 40, "gain_db": 1, "delay": 100e-12}
LINE = """extends = "maps010164-x8"
band = { carrier = "10GHz", bandwidth = "1.3GHz", limits = ["9GHz", "11GHz"] }
geometry = { count = 64, pitch = "15mm" }"""
DELAYS = 'extends = "maps010164-x8"\nstates.delay = "20ps"'
SURFACE = 'extends = "opensource-ris"\ngeometry.rows = 2\ntiling.channels = 32'
COMMAND = "calibrate --profile maps010164-x8 --port emu:// --distance 1m --angle 15 -o c.csv"


def board(text):
    Path("board.toml").write_text(text)
    return ih.load_profile("board.toml")


def misses(true, found):
    """The rms error of the phases in degrees, the gains in decibels and the delays in picoseconds."""
    turns = np.exp(1j * (true.phase_errors - found.phase_errors))
    gains, delays = true.gain_errors_db - found.gain_errors_db, true.delay_errors - found.delay_errors
    return np.angle(turns / turns.mean(), deg=True).std(), gains.std(), delays.std() * 1e12


@pytest.mark.parametrize("seeds", [1, pytest.param(5, marks=pytest.mark.slow)])
@pytest.mark.parametrize(("power_only", "readings"), [(False, 266), (True, 530)])
def test_flat_from_the_measured_errors_is_as_good_as_from_the_true_ones(chamber, power_only, readings, seeds):
    line = board(LINE)
    for seed in range(seeds):
        at = chamber(line, seed=seed, snr_db=40, power_only=power_only, **HIDDEN)
        result = ih.calibrate(at.bench, PROBE)
        result.calibration.save("c.csv")
        worst, target = [], ih.Target.polar(1.5, 40 - 20 * seed)
        at.noise = 0
        for calibration in ("c.csv", at.errors):
            at.bench.load(ih.design(line, target, method="flat", calibration=calibration))
            worst.append(at.bench.measure().min_gain_db)
        assert worst[0] > worst[1] - 0.5
        assert (result.readings, result.band) == (readings, (9.35e9, 10.65e9))
        _, gain, delay = misses(at.errors, result.calibration)
        assert gain == pytest.approx(result.gain_uncertainty_db, rel=0.35)
        assert delay == pytest.approx(result.delay_uncertainty * 1e12, rel=0.35)


@pytest.mark.parametrize("power_only", [False, True])
@pytest.mark.parametrize(("text", "feed"), [(DELAYS, None), (SURFACE, FEED)], ids=["delays", "measured"])
def test_real_states_are_not_taken_for_errors(chamber, text, feed, power_only):
    at = chamber(board(text), snr_db=60, power_only=power_only, **HIDDEN | {"phase_deg": 20})
    found = ih.calibrate(at.bench, PROBE, feed=feed).calibration
    np.testing.assert_array_less(misses(at.errors, found), [0.5, 0.05, 10])


@pytest.mark.parametrize("power_only", [False, True])
@pytest.mark.parametrize("snr_db", [25, 300])
def test_noise_is_not_reported_as_gains_or_delays(chamber, power_only, snr_db):
    for seed in range(4):
        at = chamber("cn0566", seed=seed, phase_deg=30, snr_db=snr_db, power_only=power_only)
        assert ih.calibrate(at.bench, PROBE).calibration.wideband() == {}


def test_nor_is_a_jitter_that_all_of_a_sweep_shares(chamber):
    at = chamber("cn0566", phase_deg=30, power_only=False)
    jittery = SimpleNamespace(measure=lambda *given: at.measure(*given) * (1 + 0.1 * at.random.standard_normal()))
    assert ih.calibrate(ih.Bench(at, jittery), PROBE).calibration.wideband() == {}


def one_only(at, frequencies, probe):
    (frequency,) = frequencies
    return at.measure(np.array([frequency]), probe)


@pytest.mark.parametrize(
    "measure",
    [
        one_only,
        lambda at, f, probe: at.measure(np.array([10.25e9]), probe),
        lambda at, f, probe: np.full(len(f), at.measure(np.array([10.25e9]), probe)[0]),
        lambda at, f, probe: np.where(f == 10.25e9, at.measure(f, probe), at.loss * at.random.random(len(f))),
        lambda at, f, probe: np.where(f == 10.25e9, at.measure(f, probe), 0),
    ],
    ids=["refuses", "one value", "the same value", "noise elsewhere", "silence elsewhere"],
)
def test_an_instrument_that_cannot_sweep_gives_no_delays(chamber, measure):
    at = chamber("cn0566", snr_db=50, **HIDDEN | {"phase_deg": 20})
    result = ih.calibrate(ih.Bench(at, SimpleNamespace(measure=lambda *given: measure(at, *given))), PROBE)
    assert (result.band, result.delay_uncertainty, result.calibration.delay_errors.any()) == (None, None, False)
    np.testing.assert_array_less(misses(at.errors, result.calibration)[:2], [1, 0.1])


def test_a_sweep_that_was_asked_for_is_not_given_up(chamber):
    at = chamber("cn0566")
    with pytest.raises(ValueError, match="unpack"):
        ih.calibrate(ih.Bench(at, SimpleNamespace(measure=lambda *given: one_only(at, *given))), PROBE, points=5)


def test_the_board_and_the_carrier_are_recorded_and_the_sweep_keeps_within_the_limits(chamber):
    at = chamber("cn0566")
    result = ih.calibrate(at.bench, PROBE, carrier=10.4e9)
    assert (result.calibration.profile, result.calibration.carrier, result.band) == ("cn0566", 10.4e9, (10.3e9, 10.5e9))
    at.frequency = 10.41e9
    result = ih.calibrate(ih.Bench(at, at), PROBE)
    assert (result.calibration.carrier, result.band) == (10.41e9, None)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"points": 16}, "odd"),
        ({"bandwidth": "1GHz"}, "hertz"),
        ({"second_probe": ih.Target.polar(2, 15)}, "too near"),
        ({"by": "chip"}, "element, tile or panel"),
        ({"most_readings": 20}, "too few"),
    ],
)
def test_bad_arguments(chamber, options, words):
    with pytest.raises(ih.InputError, match=words):
        ih.calibrate(chamber("cn0566").bench, PROBE, **options)


def test_too_many_unknowns(chamber):
    with pytest.raises(ih.InputError, match="over the limit"):
        ih.calibrate(chamber("paper-300ghz").bench, PROBE, by="element")


def test_too_few_readings_for_the_noise_are_a_warning(chamber):
    with pytest.warns(ih.InfocusWarning, match="allow more readings"):
        ih.calibrate(chamber("cn0566", snr_db=20, power_only=False).bench, PROBE, most_readings=60)


@pytest.mark.parametrize("power_only", [False, True])
@pytest.mark.parametrize(
    ("name", "order", "words", "miswired"),
    [
        ("cn0566", [4, 5, 6, 7, 0, 1, 2, 3], "tile 1 (BEAM0) and tile 2 (BEAM1) are swapped", range(1, 9)),
        ("cn0566", [1, 0, *range(2, 8)], "channels 3 and 4 are swapped on tile 2", [1, 2]),
        ("stingray-rx", [2, 3, 0, 1, 6, 7, 4, 5, *range(8, 32)], "tile 1 and tile 2 are swapped", range(1, 9)),
        ("stingray-rx", [8, *range(1, 8), 0, *range(9, 32)], "element 1, 9 change", [1, 9]),
    ],
)
def test_a_second_position_finds_swapped_wiring(chamber, name, order, words, miswired, power_only):
    at = chamber(name, phase_deg=20, snr_db=40, order=np.array(order), power_only=power_only)
    result = ih.calibrate(at.bench, PROBE, second_probe=SECOND, points=1)
    assert (result.wiring, result.miswired, result.readings) == ("wrong", tuple(miswired), at.readings)
    assert words in result.wiring_note


def test_sound_wiring_is_vouched_for_as_far_as_it_was_seen(chamber):
    def wiring(**options):
        return ih.calibrate(chamber("stingray-rx", phase_deg=30, dead=[3], snr_db=40).bench, PROBE, points=1, **options)

    assert wiring(second_probe=SECOND).wiring == "right"
    assert wiring(second_probe=ih.Target.polar(1, -5)).wiring == "partly"
    assert (wiring().wiring, wiring().wiring_note[:38]) == ("unknown", "One probe position does not prove the ")


def test_two_positions_tell_the_sign_from_power_but_not_from_a_mirrored_order(chamber):
    for sign, verdicts in ((1, ("right", "right")), (-1, ("reversed", "partly"))):
        at = chamber("cn0566", seed=2, phase_deg=90, sign=sign)
        assert ih.calibrate(at.bench, PROBE).sign == "unknown"
        result = ih.calibrate(at.bench, PROBE, second_probe=SECOND)
        assert (result.sign, result.wiring) == verdicts


def test_a_probe_that_stayed_is_not_taken_for_wrong_wiring(chamber):
    at = chamber("cn0566", snr_db=40, power_only=False)
    fixed = SimpleNamespace(measure=lambda frequencies, _: at.measure(frequencies, PROBE))
    assert "did not move" in ih.calibrate(ih.Bench(at, fixed), PROBE, second_probe=SECOND).wiring_note


def test_a_failure_at_the_second_position_keeps_the_first(chamber):
    at = chamber("cn0566", phase_deg=20)
    with pytest.warns(ih.InfocusWarning, match="wiring was not tested"):
        result = ih.calibrate(at.bench, PROBE, second_probe=SECOND, move=lambda _: setattr(at, "loss", 0))
    assert misses(at.errors, result.calibration)[0] < 0.1
    at.loss = 1
    left_live = at.measure(np.array([at.profile.carrier]), PROBE)
    at.load(ih.design(at.profile, PROBE, method="standard", calibration=at.errors))
    assert left_live == pytest.approx(at.measure(np.array([at.profile.carrier]), PROBE), rel=0.02)


def test_a_link_that_fails_at_the_second_position_loses_no_calibration(chamber):
    def unplugged(_):
        raise ih.DeviceError("no answer")

    at = chamber("cn0566", phase_deg=20)
    with pytest.warns(ih.InfocusWarning) as warned:
        result = ih.calibrate(at.bench, PROBE, second_probe=SECOND, move=lambda _: setattr(at, "load", unplugged))
    assert "a random one may be live" in str(warned[-1].message)
    assert misses(at.errors, result.calibration)[0] < 0.1


def test_the_command(cli):
    result = cli(f"{COMMAND} --gain-rms 1 --delay-rms 100ps --json").json
    assert (result["wiring"], result["band_hz"], result["carrier_hz"]) == ("unknown", [2.75e9, 3.25e9], 3e9)
    assert 30e-12 < result["delay_rms_s"] < 200e-12
    assert "gain_error_db,delay_error_ps" in Path("c.csv").read_text()
    shown = cli(f"{COMMAND} --points 1 --swapped-tiles 2:5 --second-probe 0,0,1m", 1).out
    assert "tile 2 and tile 5 are swapped" in shown
    assert "Delay errors: not measured" in shown
    assert cli(f"{COMMAND} --snr 30dB").out.count("none above the noise") == 2


@pytest.mark.parametrize(("typed", "wiring"), [("\n", "right"), ("", "unknown")])
def test_with_an_analyser_the_command_waits_for_the_probe_to_be_moved(cli, monkeypatch, typed, wiring):
    emulator = Emulator(profile("maps010164-x8"))
    monkeypatch.setattr(
        "infocus_hw.bench.instruments.opening.open_instrument", lambda *_: contextlib.nullcontext(emulator)
    )
    monkeypatch.setattr("sys.stdin", io.StringIO(typed))
    with emulator.serve("127.0.0.1:0") as server:
        ran = cli(f"{COMMAND.replace('emu://', server.port)} --visa X --second-probe 0,0,1m --json")
    assert "Move the probe to (0, 0, 1) m" in ran.err
    assert (ran.json["wiring"], Path("c.csv").exists()) == (wiring, True)


@pytest.mark.parametrize("everywhere", [False, True])
def test_a_failed_save_loses_nothing(cli, monkeypatch, tmp_path, everywhere):
    failures = iter([True, everywhere])

    def fsync(_):
        if next(failures):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", fsync)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    said = cli(f"{COMMAND} --dead-elements 3", 2).err
    if everywhere:
        Path("kept.csv").write_text(said.partition("error: ")[0])
    kept = "kept.csv" if everywhere else re.search(r"they are in (.*)", said)[1]
    assert ih.load_calibration(kept, profile("maps010164-x8")).dead.nonzero()[0].tolist() == [2]
