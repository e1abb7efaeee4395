from dataclasses import replace

import numpy as np
import pytest

import infocus_hw as ih
from infocus_hw.physics.antennas import ElementPattern
from infocus_hw.physics.channel import gain_at
from infocus_hw.physics.fast.columns import Columns
from support import beam_for, direct_sum


def in_plane(target, along, count):
    """The target, and points scattered from close to the array to beyond it."""
    points = np.random.default_rng(0).uniform((-1.5, -1.5, 0.02), (1.5, 1.5, 2), (count, 3)) * target.distance
    points[:, along] = tuple(target)[along]
    return np.vstack([tuple(target), points])


@pytest.mark.parametrize(
    ("board", "distance", "along", "count"),
    [
        ("kiosk-60ghz", 0.3, 1, 60),
        ("kiosk-60ghz", 0.04, 0, 60),
        ("kiosk-60ghz", "far", 1, 20),
        ("paper-300ghz", 0.15, 1, 4),
    ],
)
def test_it_is_the_direct_sum(board, distance, along, count):
    beam = beam_for(board, 35, distance, 40)
    points, frequencies = in_plane(beam.target, along, count), np.array([beam.band.low, beam.carrier])
    wanted = np.array([direct_sum(beam.positions, beam.phases, point, frequencies) for point in points])
    found = Columns.of(beam.model, along).gain_at(beam.excitation, points, frequencies)
    assert np.abs(found - wanted).max() < 0.005 * np.abs(wanted[0, 1])
    assert np.median(np.abs(found / wanted - 1)) < 0.01


@pytest.mark.parametrize("board", ["opensource-ris", "stingray-rx"])
def test_it_has_the_feed_the_errors_the_gains_and_the_real_states(board):
    random, count = np.random.default_rng(1), beam_for(board).profile.elements
    phases, gains, delays = random.normal(size=(3, count))
    errors = ih.Calibration(phases, np.arange(count) == 5, gains, delays * 1e-10)
    beam = beam_for(board, 20, 1.0, 30, calibration=errors, taper="taylor:20" if board == "stingray-rx" else None)
    points, frequencies = in_plane(beam.target, 1, 60), beam.band.frequencies(3)
    wanted = gain_at(beam.model, beam.excitation, points, frequencies)
    found = Columns.of(beam.model, 1).gain_at(beam.excitation, points, frequencies)
    assert np.abs(found - wanted).max() < 0.002 * np.abs(wanted[0]).max()


def test_it_declines_an_array_whose_columns_do_not_look_alike_from_all_around():
    model, random = beam_for("kiosk-60ghz").model, np.random.default_rng(0)
    changes = [
        {"element": ElementPattern(angles=(0.0, 1.5), gains_db=(0.0, -9.0))},
        {"receiver_beamwidth": 0.5},
        {"positions": model.positions + random.normal(size=(1600, 3)) * (0, 0, 1e-4)},
        {"positions": model.positions + random.normal(size=(1600, 3)) * (1e-4, 1e-4, 0)},
    ]
    assert [Columns.of(replace(model, **change), 1) for change in changes] == [None] * 4
