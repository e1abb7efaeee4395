"""A bridge keeps the profile's select times. On the Uno they are measured at the pins, in simavr's cycles."""

from pathlib import Path

import numpy as np
import pytest

import infocus_hw as ih
from rigs.bridges import build, running
from support import connect, random_beam

pytestmark = pytest.mark.slow

TIMES = {"select_setup": 300, "select_hold": 1500.5, "select_high": 2600}


def load_through(kind, base, keys, folder):
    Path("p.toml").write_text(f'extends = "{base}"\n[bus]\n' + "".join(f'{k} = "{us}us"\n' for k, us in keys.items()))
    beam = random_beam(ih.load_profile("p.toml"), 1)
    build(kind, beam.profile, folder)
    with running(kind, beam.profile, folder) as device, connect(device.port, beam.profile, timeout=30) as array:
        array.load(beam)
        device.catch_up()
        assert np.array_equal(device.chips.live_image(), beam.registers())


@pytest.mark.parametrize("base", ["hmc647a-x8", "pe44820-x8"], ids=["own SPI and a latch pin", "plain pins"])
def test_an_uno_keeps_them_and_only_when_asked(tmp_path, monkeypatch, base):
    monkeypatch.setenv("SELECT_TIMES_FILE", "times.txt")
    wanted = np.array(list(TIMES.values()))
    load_through("arduino", base, TIMES, tmp_path / "timed")
    measured = np.loadtxt("times.txt")
    assert (wanted <= measured).all()
    assert (measured < wanted * 1.02 + 300).all()
    load_through("arduino", base, {}, tmp_path / "plain")
    assert (np.loadtxt("times.txt") < wanted).all()


@pytest.mark.parametrize("kind", ["cortex-m", "pico", "host"])
def test_the_other_bridges_still_load(tmp_path, kind):
    load_through(kind, "hmc647a-x8", TIMES, tmp_path / "fw")
