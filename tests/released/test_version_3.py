"""Beams and codebooks of format version 3, as users have stored them. Added to, and never changed."""

import zlib

import numpy as np
import pytest

import infocus_hw as ih
from support import DATA

V3 = DATA / "v3"


def test_the_samples_are_version_3():
    assert np.load(V3 / "weights.npz")["format_version"] == (V3 / "own.book").read_bytes()[16] == 3


def test_a_calibrated_beam_of_weights_with_no_target():
    beam = ih.load_beam(V3 / "weights.npz")
    assert (beam.method, beam.has_target) == ("weights", False)
    assert beam.codes.tolist() == [0, 112, 32, 64, 0, 0, 96, 32]
    assert beam.gain_codes.tolist() == [59, 127, 127, 127, 127, 127, 59, 127]
    assert beam.active.tolist() == [1, 1, 1, 1, 0, 0, 1, 1]
    assert beam.registers().tobytes().hex() == "bbff0000011d213d3f203f20ffffbbff213d1f203f203615"
    assert beam.calibration.dead.nonzero()[0].tolist() == [4]


def test_a_codebook_with_gains_and_elements_off():
    book = ih.load_codebook(V3 / "own.book")
    assert book.names == ("tapered", "alone", "off", "plain")
    assert [beam.has_target for beam in book] == [True, False, False, False]
    assert [beam.active.sum() for beam in book] == [8, 1, 0, 8]
    assert book["tapered"].gain_codes.tolist() == [40, 70, 100, 127, 127, 100, 70, 40]
    assert tuple(book["tapered"].target) == (0.5, 0, 2)
    assert book["alone"].amplitudes.tolist() == [0, 0, 1, 0, 0, 0, 0, 0]
    assert (book["plain"].codes.tolist(), book["plain"].amplitudes.min()) == (list(range(0, 64, 8)), 1)
    with pytest.warns(ih.InfocusWarning, match="peaks are taken"):
        assert book.scores[0].min_gain_db == pytest.approx(-94.382183)


def test_compact_beams_and_the_engines_that_firmware_holds_for_them():
    beam, book = ih.load_beam(V3 / "compact.npz"), ih.load_codebook(V3 / "compact.book")
    assert beam.descriptor.hex() == "18110000000061440033460001030100fa0108"
    assert beam.codes.tolist() == [111, 87, 64, 40, 0, 122, 100, 78]
    assert [(len(each.descriptor), zlib.crc32(each.registers())) for each in book] == [
        (65, 0xA32B4098),
        (49, 0x7FB70A21),
    ]
    assert (beam.engine.identity, book.engine.identity) == (0x6BCA1749, 0x67ECEB46)
    assert book["near"].gain_db().min() == pytest.approx(book.scores[0].min_gain_db) == pytest.approx(-21.322081)


def test_panels():
    beam, book = ih.load_beam(V3 / "panels.npz"), ih.load_codebook(V3 / "panels.book")
    panels = [(each.profile.fingerprint.hex(), each.at, each.turn_deg, each.lead_deg) for each in beam.profile.panels]
    assert panels == [("d8abb38b7ed8d626", (-0.056, 0), 0, 0), ("d8abb38b7ed8d626", (0.056, 0), 180, 180)]
    assert beam.profile.fingerprint.hex() == book.profile.fingerprint.hex() == "734f645a37c13112"
    assert beam.panel(2).registers().tobytes().hex() == "fcffe9f53f033734021d3317c2d8baa91f0415160f391c2d"
    assert book["near"].gain_db().min() == pytest.approx(book.scores[0].min_gain_db) == pytest.approx(-29.026383)


def test_a_board_behind_its_own_driver():
    beam = ih.load_beam(V3 / "driver.npz")
    assert (beam.profile.spec.driver_only, beam.profile.fingerprint.hex()) == (True, "93a8dd38afa5d679")
    assert beam.codes.tolist() == [46, 34, 23, 12]


def test_select_times():
    board = ih.load_beam(V3 / "select-times.npz").profile
    assert board.spec.bus.select_times == pytest.approx({"select_setup": 2e-6, "select_high": 5e-6})
    assert board.fingerprint == ih.load_profile("pe44820-x8").fingerprint
