"""Profiles of several panels, and their field by a direct sum that uses nothing of the package's geometry."""

import functools
import json
import tempfile
from pathlib import Path

import numpy as np

import infocus_hw as ih
from support import C, profile, quietly

# Each is a board's name, x, y and turn.
WALL = (
    ("opensource-ris", -0.16, 0.104, 0),
    ("opensource-ris", 0.16, 0.104, 0),
    ("opensource-ris", -0.16, -0.104, 180),
    ("opensource-ris", 0.16, -0.104, 180),
)
PAIR = (("cn0566", -0.056, 0, 0), ("cn0566", 0.056, 0, 180))
SQUARE = (("stingray-rx", -0.07, 0.07, 0), ("stingray-rx", 0.07, 0.07, 0))
SQUARE += (("stingray-rx", -0.07, -0.07, 180), ("stingray-rx", 0.07, -0.07, 180))
FEED, TARGET = (0.2, 0.1, 0.8), (-0.5, 0.3, 1.5)


def write_panels(path, panels, more=""):
    """A fifth item of a panel is its phase."""
    entries = (
        f"[[panels]]\nprofile = {json.dumps(name)}\nat = [{x}, {y}]\nturn = {turn}\n"
        + "".join(f"phase = {each}\n" for each in phase)
        for name, x, y, turn, *phase in panels
    )
    Path(path).parent.mkdir(exist_ok=True)
    Path(path).write_text(more + "\n" + "".join(entries), "utf-8")
    return str(path)


def joined(panels, more="", path="wall.toml"):
    with quietly():
        return ih.load_profile(write_panels(path, panels, more))


@functools.cache
def shipped(panels):
    with tempfile.TemporaryDirectory() as folder:
        return joined(panels, path=Path(folder, "wall.toml"))


def places(name, x, y, turn):
    cosine, sine = np.cos(np.radians(turn)), np.sin(np.radians(turn))
    return profile(name).positions @ np.array([[cosine, sine, 0], [-sine, cosine, 0], [0, 0, 1]]) + (x, y, 0)


def terms(panels, emulators, point, feed=None, frequency=None):
    """Each element's field at a point, panel by panel, from what each board's own emulator has latched."""
    found = []
    for panel, emulator in zip(panels, emulators, strict=True):
        legs = [np.linalg.norm(places(*panel) - tuple(end), axis=1) for end in (point, feed) if end is not None]
        state, wavenumber = emulator.state(), 2 * np.pi * (frequency or emulator.profile.carrier) / C
        found.append(state.amplitudes * np.exp(1j * (state.phases - wavenumber * sum(legs))) / np.prod(legs, axis=0))
    return np.array(found)


class DirectSum:
    """An instrument for boards that are really mounted as `panels` says, with these leads in degrees."""

    def __init__(self, panels, emulators, feed=None, leads=0, power=False):
        self.panels, self.emulators, self.feed, self.power = panels, emulators, feed, power
        self.gains = np.exp(1j * np.radians(np.broadcast_to(leads, len(panels))))

    def measure(self, frequencies, probe):
        sums = (terms(self.panels, self.emulators, probe, self.feed, each).sum(axis=1) for each in frequencies)
        g = np.array([each @ self.gains for each in sums])
        return np.abs(g) if self.power else g
