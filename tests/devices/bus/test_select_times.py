import numpy as np
import pytest

import infocus_hw as ih
from support import beam_for, profile


def timed(tmp_path, keys):
    (tmp_path / "timed.toml").write_text(f'extends = "pe44820-x8"\nname = "pe44820-x8"\n[bus]\n{keys}\n')
    return ih.load_profile(tmp_path / "timed.toml")


def test_the_times_are_stored_in_version_3_and_leave_the_fingerprint_alone(tmp_path):
    board = timed(tmp_path, 'select_setup = "20ns"\nselect_high = "1.5 us"')
    assert board.fingerprint == profile("pe44820-x8").fingerprint
    beam_for(board).save(tmp_path / "beam.npz")
    assert np.load(tmp_path / "beam.npz")["format_version"] == 3
    bus = ih.load_beam(tmp_path / "beam.npz").profile.spec.bus
    assert (bus.select_setup, bus.select_hold, bus.select_high) == pytest.approx((20e-9, 0, 1.5e-6), abs=1e-15)


def test_a_time_of_zero_is_not_stored(tmp_path):
    board = timed(tmp_path, 'select_setup = "0ns"\nselect_hold = 0')
    assert board.as_json == profile("pe44820-x8").as_json
    assert "select_hold" not in board.as_json
    assert board.spec.format_version == 1


@pytest.mark.parametrize("value", ["20", '"-1ns"', '"1s"', '"5MHz"', "true"])
def test_what_is_no_short_time_is_refused(tmp_path, value):
    with pytest.raises(ih.ProfileError, match=r"bus\.select_hold"):
        timed(tmp_path, f"select_hold = {value}")
