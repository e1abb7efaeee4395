import itertools
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import infocus_hw as ih
from infocus_hw.methods.ceiling import ceiling
from infocus_hw.physics.channel import Channel
from rigs.random_profiles import random_profile
from support import SHIPPED, C, beam_for, db, direct_sum, quietly


def worst(board, *place, **options):
    methods = ("standard", "infocus", "flat")
    return [ih.response(beam_for(board, *place, method=method, **options)).min_gain_db for method in methods]


def ceiling_db(beam):
    return db(ceiling(Channel.to(beam.model, beam.target, beam.active), beam.band))


@pytest.mark.parametrize(
    ("angle", "prototype", "bound"), [(0, -18.1, -15.4), (15, -19.0, -16.9), (30, -20.9, -18.7), (60, -23.0, -21.4)]
)
def test_the_papers_four_angles(angle, prototype, bound):
    beam = beam_for("paper-300ghz", angle, 0.15, method="flat")
    gains = db(direct_sum(beam.positions, beam.phases, beam.target, np.linspace(280e9, 320e9, 61)))
    assert gains.min() >= ih.response(beam).min_gain_db - 0.02 >= prototype
    assert np.ptp(gains) <= 2
    assert ceiling_db(beam) == pytest.approx(bound, abs=0.06)


@pytest.mark.parametrize(
    "place",
    [
        (0, 0.02),
        (0, 0.19),
        (10, 0.5),
        (30, 100),
        (45, 100, 45),
        (85, 100),
        (-50, 0.08, 20),
        (75, 0.5, 90),
        (22, 3, 130),
    ],
)
def test_well_above_infocus_and_even(place):
    flat, infocus = (ih.response(beam_for("paper-300ghz", *place, method=method)) for method in ("flat", "infocus"))
    assert flat.dispersion_factor >= 20
    # Far along a lattice axis, the common phase lets InFocus's rounding errors add up in its favour.
    assert flat.min_gain_db >= (-80.3 if place == (85, 100) else infocus.min_gain_db + 3.5)
    assert flat.ripple_db <= 2


@pytest.mark.slow
@pytest.mark.parametrize("name", SHIPPED)
@pytest.mark.parametrize("bits", [1, 2, None, 10])
@pytest.mark.parametrize("place", [(0, 50), (55, 0.3, 20)])
def test_never_worse_and_never_above_the_ceiling(name, bits, place):
    *others, flat = worst(name, *place, bits=bits)
    assert max(others) - 1e-9 <= flat <= ceiling_db(beam_for(name, *place)) + 1e-3


@pytest.mark.parametrize("seed", range(25))
def test_never_worse_on_random_boards_with_calibration(seed):
    board, random = random_profile(seed), np.random.default_rng(seed)
    dead = (random.random(board.elements) < 0.2) & (np.arange(board.elements) > 0)
    options = {
        "calibration": ih.Calibration(random.normal(size=board.elements), dead),
        "bandwidth": random.uniform(1e8, 15e9),
    }
    *others, flat = worst(board, random.uniform(-80, 80), **options)
    assert flat >= max(others) - 1e-9
    beam = beam_for(board, method="flat", **options)
    assert beam.codes.tolist() == (beam.setup.states.quantise(beam.ideal_phases) * ~dead).tolist()


@pytest.mark.parametrize(("angle", "bandwidth"), [(20, 0.5e9), (50, 3e9), (-70, 8e9), (35, 12e9)])
def test_eight_elements_reach_the_best_of_all_codes(angle, bandwidth):
    with quietly():
        beam = beam_for("cn0566", angle, method="flat", bits=2, bandwidth=bandwidth)
    result, paths = ih.response(beam, 65), np.linalg.norm(beam.positions - tuple(beam.target), axis=1)
    turns = 2 * np.pi * np.outer(paths, result.frequencies) / C
    every = 1j ** np.array(list(itertools.product([0], *[range(4)] * 7))) @ (np.exp(-1j * turns) / turns / np.sqrt(8))
    assert result.min_gain_db >= db(np.abs(every).min(axis=1).max()) - 0.1


@pytest.mark.slow
@pytest.mark.parametrize("name", ["paper-300ghz", "kiosk-60ghz"])
def test_it_is_deterministic_in_codebooks_threads_and_processes(cli, name):
    cli(f"codebook --profile {name} --method flat --distance 15cm --angle 30:60:15 --jobs 2 -o b.book")
    with ThreadPoolExecutor(3) as threads:
        beams = threads.map(lambda angle: beam_for(name, angle, 0.15, method="flat"), (30, 45, 60))
    assert all(np.array_equal(a.codes, b.codes) for a, b in zip(beams, ih.load_codebook("b.book"), strict=True))


@pytest.mark.slow
def test_compare(cli):
    result = cli(
        "compare --profile kiosk-60ghz --distance 15cm --angle 60 --position-error 1cm --plot c.png --json"
    ).json
    assert result["recommended"] == "within"
    beam, band = beam_for("kiosk-60ghz", 60, 0.15), np.linspace(56e9, 64e9, 512)
    places = np.vstack([np.zeros(3), np.eye(3), -np.eye(3)]) * 0.01 + tuple(beam.target)
    on, *off = (db(direct_sum(beam.positions, beam.phases, place, band)).min() for place in places)
    assert result["methods"]["infocus"]["position_loss_db"] == pytest.approx(on - min(off), abs=1e-4)
    aimed = np.linalg.norm(beam.positions - places[0], axis=1)
    on, *off = (
        min(db(direct_sum(beam.positions, 2 * np.pi * f * aimed / C, place, [f]))[0] for f in band[::73])
        for place in places
    )
    delayed = result["methods"]["true_time_delay"]
    assert (delayed["min_gain_db"], delayed["position_loss_db"]) == pytest.approx((on, on - min(off)), abs=1e-3)
    assert result["methods"]["flat"]["min_gain_db"] < result["ceiling_db"] < on


def test_compare_claims_no_rate_that_flat_does_not_have(cli):
    assert "counts, standard is" in cli("compare --profile paper-300ghz --distance 45cm").out
    assert "Use --method standard" in cli("compare --profile cn0566 --distance 2m").out
