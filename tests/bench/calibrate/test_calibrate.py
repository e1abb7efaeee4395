from types import SimpleNamespace

import numpy as np
import pytest

import infocus_hw as ih
from infocus_emulator import Emulator, Impairments
from support import FEED, connect, db, direct_sum, profile

PROBE = ih.Target.polar(0.6, 15, 40)


def calibrated(name, faults, *, power_only=False, tile_errors=None, **options):
    """The result, and how far the beam then falls short of what the living elements can give. Only a Bench is used."""
    board, feed = profile(name), FEED if name == "opensource-ris" else None
    emulator = Emulator(board, impairments=Impairments(**faults))
    if tile_errors is not None:
        emulator.inside.elements.phase_errors = tile_errors[board.wiring.slots()[0]]

    def measure(frequencies, probe):
        g = 0.01j * emulator.measure(frequencies, probe, feed=feed)
        return np.abs(g) if power_only else g

    bench = ih.Bench(connect(emulator.url, board), SimpleNamespace(measure=measure))
    result = ih.calibrate(bench, PROBE, feed=feed, **options)
    result.calibration.save("c.csv")
    if result.sign != "reversed":
        bench.load(ih.design(board, PROBE, method="standard", feed=feed, calibration="c.csv"))
    state = emulator.state()
    got = direct_sum(board.positions, state.phases + state.phase_errors, PROBE, [board.carrier], state.amplitudes, feed)
    ideal = ih.design(board, PROBE, method="standard", feed=feed).ideal_phases
    best = direct_sum(board.positions, ideal, PROBE, [board.carrier], emulator.inside.elements.gains, feed)
    rounding = 20 * np.log10(np.sinc(2.0**-board.bits))
    return result, db(best[0] / got[0]) + rounding


@pytest.mark.slow
@pytest.mark.parametrize("seed", [pytest.param(seed, marks=[pytest.mark.slow] * (seed > 1)) for seed in range(6)])
@pytest.mark.parametrize("power_only", [False, True])
def test_stingray_with_40_degrees_two_dead_and_30_db(seed, power_only):
    dead = [3 + seed, 30 - 2 * seed]
    faults = {"seed": seed, "phase_rms_deg": 40, "dead_elements": dead, "snr_db": 30}
    result, shortfall = calibrated("stingray-rx", faults, power_only=power_only, seed=seed)
    assert (np.flatnonzero(result.calibration.dead) + 1).tolist() == dead
    assert shortfall < 0.3
    assert (result.sign, result.by) == ("right", "element")
    assert result.readings < (800 if power_only else 400)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["stingray-rx", "maps010164-x8", "kiosk-60ghz"])
@pytest.mark.parametrize("power_only", [False, True])
def test_a_reversed_sign_is_told(name, power_only):
    faults = {"phase_rms_deg": 10, "reversed_sign": True, "snr_db": 40}
    result, shortfall = calibrated(name, faults, power_only=power_only)
    assert result.sign == "reversed"
    assert shortfall < 0.3


@pytest.mark.slow
@pytest.mark.parametrize("power_only", [False, True])
def test_a_large_array_goes_by_tile(power_only):
    errors = np.random.default_rng(5).uniform(-2, 2, 25)
    result, shortfall = calibrated(
        "kiosk-60ghz", {"dead_tiles": [7], "snr_db": 35}, power_only=power_only, tile_errors=errors
    )
    assert (result.by, result.sign) == ("tile", "right")
    assert np.flatnonzero(result.calibration.dead).tolist() == profile("kiosk-60ghz").wiring.elements[6].tolist()
    assert shortfall < 0.3


@pytest.mark.slow
@pytest.mark.parametrize("power_only", [False, True])
def test_one_bit_has_no_sign(power_only):
    with open("small.toml", "w") as file:
        file.write('extends = "maps010164-x8"\n[geometry]\ncount = 24\n[states]\nbits = 1')
    result, shortfall = calibrated("small.toml", {"phase_rms_deg": 30, "dead_elements": [4]}, power_only=power_only)
    assert (result.sign, np.flatnonzero(result.calibration.dead).tolist()) == ("unknown", [3])
    assert shortfall < 0.5


@pytest.mark.slow
def test_power_on_boresight_far_away_does_not_guess_the_sign(cli):
    line = "calibrate --profile cn0566 --port emu:// --distance 20m --phase-rms 30 --power-only -o c.csv --json"
    assert cli(line).json["sign"] == "unknown"
    assert cli(f"{line} --angle 20 --reversed-sign", 1).json["sign"] == "reversed"


@pytest.mark.slow
@pytest.mark.parametrize("reading", [lambda: 0.0, lambda: 1j, np.random.default_rng(0).random])
def test_readings_that_ignore_the_array_give_no_calibration(reading):
    bench = ih.Bench(connect("emu://", profile("cn0566")), SimpleNamespace(measure=lambda *_: [reading()]))
    with pytest.raises(ih.DeviceError, match="do not follow"):
        ih.calibrate(bench, PROBE)


@pytest.mark.parametrize("reversed_sign", [False, True])
def test_power_with_large_errors_does_not_guess_the_sign(cli, reversed_sign):
    line = (
        "calibrate --profile cn0566 --port emu:// --distance 1m --angle 8 --phase-rms 90 --power-only -o c.csv --json"
    )
    assert cli(f"{line} --seed 2" + " --reversed-sign" * reversed_sign).json["sign"] == "unknown"
