import pytest

from rigs.fpga.simulator import built, simulating
from support import profile


@pytest.fixture
def phaser(tmp_path_factory):
    """The folder of a controller for cn0566, with four beams in six slots."""
    return built(tmp_path_factory, "phaser", profile("cn0566"), {}, slots=6)


@pytest.fixture(params=["fpga", "uio"])
def board(request, phaser, monkeypatch):
    with simulating(phaser, profile("cn0566"), mapped_by=monkeypatch if request.param == "uio" else None) as simulated:
        yield simulated


@pytest.fixture
def on_a_pty(phaser):
    with simulating(phaser, profile("cn0566")) as simulated:
        yield simulated


@pytest.fixture
def mapped(phaser, monkeypatch):
    with simulating(phaser, profile("cn0566"), mapped_by=monkeypatch) as simulated:
        yield simulated
