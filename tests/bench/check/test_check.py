from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from matplotlib.image import imread

import infocus_hw as ih
from infocus_emulator import Emulator, Impairments
from support import DATA, SHIPPED, beam_for, connect, curves, db, direct_sum, emulating, profile


def bench(name, **faults):
    emulator = Emulator(profile(name), impairments=Impairments(**faults))
    return ih.Bench(connect(emulator.url, profile(name)), emulator, plot="plots/failure.png")


def checked(name, **faults):
    at, beam = bench(name, **faults), beam_for(name, 25, 0.4, 30)
    at.load(beam_for(name, -10))
    at.load(beam)
    return at.check(beam)


@pytest.mark.slow
@pytest.mark.parametrize("name", SHIPPED)
def test_the_perfect_array_passes(name):
    result = checked(name)
    assert (result.passed, result.findings) == (True, ())
    assert result.max_error_db < 1e-6


@pytest.mark.parametrize(
    ("faults", "cause", "words"),
    [
        ({"phase_rms_deg": 40}, "element_errors", "calibrate"),
        ({"gain_rms_db": 6}, "element_errors", "gain errors"),
        ({"snr_db": 15}, "element_errors", "noise"),
        ({"dead_elements": [7]}, "dead_element", "element 7"),
        ({"dead_tiles": [3]}, "dead_tile", "tile 3"),
        ({"stuck_bits": [(n, 6, 1) for n in (1, 9, 17, 25)]}, "stuck_bit", "bit 6 of the code looks stuck at 1"),
        ({"swapped_channels": [(2, 1, 4)]}, "channels_swapped", "channels 1 and 4 are swapped on tile 2"),
        ({"swapped_tiles": [(2, 7)]}, "tiles_swapped", "tile 2 and tile 7"),
        ({"reversed_sign": True}, "sign_reversed", "states.sign"),
        ({"missed_latches": [2]}, "missed_latch", "previous beam is still live"),
    ],
)
def test_each_impairment_is_caught_and_named(faults, cause, words):
    result = checked("stingray-rx", **faults)
    assert not result.passed
    assert [finding.cause for finding in result.findings] == [cause]
    assert words in str(result)


@pytest.mark.parametrize(("live", "wanted"), [(None, "hann"), ("hann", None), ("hann", "chebyshev:20")])
def test_another_gain_is_named(live, wanted):
    at, beam = bench("cn0566"), beam_for("cn0566", method="standard", taper=wanted)
    at.load(beam_for("cn0566", method="standard", taper=live).with_codes(beam.codes))
    result = at.check(beam)
    assert ([finding.cause for finding in result.findings], result.conclusive) == (["other_gain"], True)
    assert 1 in result.wrong_elements
    assert len(result.figure().axes) == 3
    at.load(beam)
    assert at.check(beam).passed


@pytest.mark.slow
@pytest.mark.parametrize("name", ["v1/beam.npz", "v1-more/surface.npz"])
def test_beams_of_release_1_0_pass_on_todays_emulator(name):
    beam = ih.load_beam(DATA / name)
    for board in {beam.profile, profile(beam.profile.name) if beam.profile.name in SHIPPED else beam.profile}:
        emulator = Emulator(board)
        at = ih.Bench(connect(emulator.url, board), emulator)
        assert at.verify(beam).passed
        assert at.check(beam).passed


def test_one_wrong_tile_in_533_hardly_moves_the_response_but_fails():
    result = checked("paper-300ghz", dead_tiles=[200])
    assert result.max_error_db < 0.5
    assert (result.passed, result.wrong_tiles, len(result.wrong_elements)) == (False, (200,), 256)


def test_impairments_are_seeded():
    errors = [checked("cn0566", seed=seed, phase_rms_deg=20, snr_db=30).max_error_db for seed in (1, 1, 2)]
    assert errors[0] == errors[1] != errors[2]


def test_the_virtual_analyser_measures_anywhere_with_the_stated_noise():
    at, beam = bench("kiosk-60ghz"), beam_for("kiosk-60ghz", method="standard")
    at.load(beam)
    sweep = at.measure((0.1, 0.2, 0.5), frequencies=[57e9, 58e9, 63e9])
    np.testing.assert_allclose(
        sweep.g, direct_sum(beam.positions, beam.phases, (0.1, 0.2, 0.5), sweep.frequencies), rtol=1e-6
    )
    noisy = bench("kiosk-60ghz", snr_db=30)
    noisy.load(beam)
    readings = noisy.measure(frequencies=[60e9] * 4000).g
    assert db(readings.mean() / readings.std()) == pytest.approx(30 - 0.22, abs=0.3)


def test_a_failure_gives_the_frequency_the_error_and_a_plot(drawn):
    at = bench("cn0566")
    at.load(beam_for("cn0566", -30))
    with pytest.raises(
        AssertionError, match=r"(?s)worst error in g\(f\) is [\d.]+ dB, at [\d.]+ GHz.*another beam.*plots/"
    ):
        at.assert_response(beam_for("cn0566"))
    (_, designed), (_, measured) = curves(drawn[0]).values()
    np.testing.assert_allclose(designed, ih.response(beam_for("cn0566")).gain_db)
    assert np.abs(measured - designed).max() > 0.5


@pytest.mark.slow
def test_impairments_from_the_command_line_and_the_view(cli, drawn):
    beam_for("kiosk-60ghz", 30, 0.3).save("b.npz")
    with emulating("--profile", "kiosk-60ghz", "--state", "s.npz", "--view", "v.png", "--dead-elements", "5,9") as (
        _,
        port,
    ):
        cli(f"load b.npz --port {port}")
    assert cli("check b.npz --against s.npz --plot c.png --json", 1).json["wrong_elements"] == [5, 9]
    assert np.flatnonzero(drawn[0].axes[2].collections[0].get_array()[::-1]).tolist() == [4, 8]
    twin = Emulator(profile("kiosk-60ghz"), impairments=Impairments(dead_elements=[5, 9]))
    cli(f"load b.npz --port {twin.url}", 1)
    twin.draw("twin.png")
    assert (imread("v.png") == imread("twin.png")).all()
    assert np.ma.count_masked(drawn[-1].axes[0].collections[0].get_array()) == 2


def measured(beam, frequencies):
    """Through 23 dB of loss and 3.2 ns of cable."""
    return (
        direct_sum(beam.positions, beam.phases, beam.target, frequencies)
        * 10 ** (-23 / 20)
        * np.exp(-2j * np.pi * frequencies * 3.2e-9)
    )


def save(name, frequencies, g):
    rows = {
        "m.csv": (
            "Freq (GHz);S21 (dB);Phase (°)",
            [
                f"{f / 1e9:.5f};{db(v):.5f};{np.angle(v, deg=True):.4f}".replace(".", ",")
                for f, v in zip(frequencies, g, strict=True)
            ],
        ),
        "parts.csv": (
            "frequency_hz,real,imag",
            [f"{f},{v.real},{v.imag}" for f, v in zip(frequencies, g, strict=True)],
        ),
        "power.csv": (
            "frequency_hz,gain_db",
            [f"{f},{db(v)}" for f, v in zip(frequencies[::-1], g[::-1], strict=True)],
        ),
        "m.s2p": (
            "! a note\n# MHz S RI R 50",
            [f"{f / 1e6} 0.1 0 {v.real} {v.imag} 0 0 0.1 0" for f, v in zip(frequencies, g, strict=True)],
        ),
    }[name]
    Path(name).write_text("\n".join([rows[0], *rows[1]]) + "\n")


@pytest.mark.parametrize("name", ["m.csv", "parts.csv", "power.csv", "m.s2p"])
def test_a_measurement_loses_its_loss_and_delay(cli, name):
    beam, frequencies = beam_for("kiosk-60ghz", 55, 0.2), np.linspace(55e9, 65e9, 201)
    beam.save("b.npz")
    beam_for("kiosk-60ghz", 55, 0.2, method="standard").save("wrong.npz")
    save(name, frequencies, measured(beam, frequencies))
    result = cli(f"check b.npz --against {name} --tolerance 0.01dB --json").json
    assert result["removed_loss_db"] == pytest.approx(23, abs=1e-3)
    assert result["removed_delay_s"] == (None if name == "power.csv" else pytest.approx(3.2e-9, abs=1e-13))
    assert "removed a constant loss of 23.00 dB" in cli(f"check b.npz --against {name} --loss 23dB").out
    cli(f"check b.npz --against {name} --loss 20dB", 1)
    cli(f"check wrong.npz --against {name}", 1)


@pytest.mark.parametrize("frequencies", [np.linspace(57e9, 65e9, 99), np.array([55e9, 56e9, 64e9, 65e9])])
def test_a_sweep_that_does_not_cover_the_band_is_refused(refused, frequencies):
    beam_for("kiosk-60ghz").save("b.npz")
    save("parts.csv", frequencies, measured(beam_for("kiosk-60ghz"), frequencies))
    refused("check b.npz --against parts.csv", "does not cover")


@pytest.mark.parametrize(
    ("text", "words"), [("# GHz S RI R 50\n60 1 2 3\n", "Touchstone"), ("", "save it again|empty")]
)
def test_broken_touchstone(text, words):
    from infocus_hw.bench.check.measurement import check_file

    Path("m.s2p").write_text(text)
    with pytest.raises(ih.InputError, match=words):
        check_file(beam_for("kiosk-60ghz"), "m.s2p", 0.5)


def test_a_check_before_any_load_says_so():
    assert [finding.cause for finding in bench("cn0566").check(beam_for("cn0566")).findings] == ["no_beam"]


def test_a_pass_that_proves_little_is_a_warning():
    beam = beam_for("cn0566")
    instrument = SimpleNamespace(measure=lambda frequencies, _: 1e6 / frequencies)
    with pytest.warns(ih.InfocusWarning, match="give the loss"):
        ih.Bench(connect("emu://", beam.profile), instrument).assert_response(beam)


def test_phases_that_fit_no_cable_give_no_delay(cli):
    beam, frequencies = beam_for("kiosk-60ghz"), np.linspace(55e9, 65e9, 201)
    beam.save("b.npz")
    save("parts.csv", frequencies, measured(beam, frequencies) * np.exp(7j * np.random.default_rng(0).random(201)))
    assert cli("check b.npz --against parts.csv --json").json["removed_delay_s"] is None


@pytest.mark.parametrize("faults", [{"dead_elements": 3}, {"swapped_tiles": (1, 2)}, {"dead_tiles": [3]}])
def test_impairments_that_cannot_be(faults):
    with pytest.raises(ih.InputError, match="give"):
        bench("cn0566", **faults)


def test_an_instrument_with_a_check_of_its_own_is_not_taken_for_the_emulator():
    beam = beam_for("cn0566")
    instrument = SimpleNamespace(measure=lambda frequencies, _: 1e6 / frequencies, _check=lambda: None)
    assert not ih.Bench(connect("emu://", beam.profile), instrument).check(beam, loss_db=0).passed


@pytest.mark.parametrize(("board", "words"), [("delay", "in reverse order"), ("response", "negate its phases")])
def test_the_cure_for_a_reversed_sign_suits_the_states(board, words):
    rows = "".join(f"{code},{f},0,{code * -22.5}\n" for code in range(16) for f in ("1e9", "9e9"))
    Path("s.csv").write_text(f"code,frequency_hz,gain_db,phase_deg\n{rows}")
    states = {"delay": 'delay = "30ps"', "response": 'response = "s.csv"'}[board]
    Path("own.toml").write_text(f'extends = "maps010164-x8"\n[states]\nbits = 4\n{states}')
    beam = beam_for(ih.load_profile("own.toml"))
    emulator = Emulator(beam.profile, impairments=Impairments(reversed_sign=True))
    with ih.connect(emulator.url, beam.profile) as array:
        array.load(beam)
        assert words in str(ih.Bench(array, emulator).check(beam))
