"""The catalogue of what can be wrong with an array, which `check`, `verify` and `calibrate` all name from."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import combinations
from typing import Literal, NamedTuple

import numpy as np

from infocus_hw.devices.layout import Wiring
from infocus_hw.devices.panel import Panel
from infocus_hw.devices.profile import Profile
from infocus_hw.errors import brief
from infocus_hw.physics.types import Integers

_MOST_CHANNELS = 16
_MOST_PANELS = 32
Cause = Literal[
    "no_beam",
    "other_beam",
    "other_gain",
    "missed_latch",
    "stuck_bit",
    "dead_element",
    "dead_tile",
    "element_errors",
    "sign_reversed",
    "tiles_swapped",
    "channels_swapped",
    "mirrored",
    "no_signal",
    "no_response",
    "unsteady",
    "noise",
    "not_amplitudes",
    "probe_elsewhere",
    "dead_panel",
    "panel_turned",
    "panels_swapped",
    "panel_phases",
]


@dataclass(frozen=True)
class Finding:
    """A likely cause. `cause` is a fixed word for programs, and `text` a sentence for people."""

    cause: Cause
    text: str


NO_SIGNAL = Finding(
    "no_signal",
    "no signal stands above the noise: check the source, the cables, the frequency, and the array's power and latch",
)
NO_RESPONSE = Finding(
    "no_response",
    "the reading stays the same whatever is loaded: the array does not latch, all but one element are dead, or the "
    "instrument sees something else",
)
ELEMENT_ERRORS = Finding(
    "element_errors", "the elements have large errors of their own, or some are dead; `calibrate` measures both"
)
POWERS = Finding("not_amplitudes", "the readings' square roots fit: the instrument must give amplitudes, not powers")


def dead_tiles(wiring: Wiring, tiles: Iterable[int]) -> Finding:
    return Finding("dead_tile", f"no signal from {brief(map(wiring.label, tiles))}")


def dead_elements(indices: Iterable[int]) -> Finding:
    return Finding("dead_element", f"no signal from element {brief(index + 1 for index in indices)}")


def swapped_tiles(wiring: Wiring, one: int, other: int) -> Finding:
    pair = f"{wiring.label(one)} and {wiring.label(other)}"
    return Finding("tiles_swapped", f"{pair} are swapped: check their selects and addresses")


def swapped_channels(wiring: Wiring, tiles: Iterable[int], one: int, other: int) -> Finding:
    where = brief(map(wiring.label, tiles))
    return Finding("channels_swapped", f"channels {one + 1} and {other + 1} are swapped on {where}")


def dead_panels(panels: Iterable[Panel]) -> Finding:
    return Finding("dead_panel", f"no signal from {brief(panels)}")


def turned_panels(turns: Mapping[Panel, int]) -> Finding:
    """With the degrees by which each is turned further than its profile says."""
    texts = (
        f"{panel} is turned by {turn}° from what the profile says: turn the board, or give it "
        f"turn = {(panel.turn_deg + turn) % 360:g}"
        + (f" and mend its phase = {panel.phase_deg:g}, if that was for the turn" if panel.phase_deg else "")
        for panel, turn in turns.items()
    )
    return Finding("panel_turned", "; and ".join(texts))


def swapped_panels(reached: Mapping[Panel, Panel]) -> Finding:
    """With the panel that each one's port leads to."""
    panels = sorted(reached, key=lambda panel: panel.number)
    fault = f"{panels[0]} and {panels[1]} are on each other's ports"
    if len(panels) > 2:
        fault = "panels are on the wrong ports, as " + ", ".join(f"{one}'s leads to {reached[one]}" for one in panels)
    return Finding("panels_swapped", f"{fault}: give the ports in the order of the profile's panels")


def reversed_sign(profile: Profile) -> Finding:
    """With what to change in the profile, which depends on how it gives its states."""
    if profile.spec.states.delay:
        cure = "a greater code is less delay, so send the codes in reverse order, from one of states.columns"
    elif profile.spec.states.response:
        cure = "states.response must hold leads, so negate its phases"
    else:
        cure = "swap lead and lag in the profile's states.sign"
    return Finding("sign_reversed", f"the phase sign is reversed: {cure}")


class Swap(NamedTuple):
    """The elements in `first` get what was meant for those in `second`, and the reverse."""

    finding: Finding
    first: Integers
    second: Integers

    def order(self, elements: int) -> Integers:
        """The element that each one's codes reach."""
        order = np.arange(elements)
        order[self.first], order[self.second] = self.second, self.first
        return order


def tile_swaps(wiring: Wiring, tiles: Iterable[int]) -> Iterator[Swap]:
    for one, other in combinations(tiles, 2):
        first, second = wiring.elements[[one, other]]
        if (both := (first >= 0) & (second >= 0)).any():
            yield Swap(swapped_tiles(wiring, one, other), first[both], second[both])


def panel_swaps(profile: Profile) -> Iterator[Swap]:
    """Half a turn of a board that then covers the same places, and two boards on each other's ports."""
    panels = profile.panels[:_MOST_PANELS]
    for panel in panels:
        if (landing := panel.landing(180)) is not None:
            yield Swap(turned_panels({panel: 180}), panel.indices, landing)
    for one, other in combinations(panels, 2):
        if one.profile.elements == other.profile.elements:
            yield Swap(swapped_panels({one: other, other: one}), one.indices, other.indices)


def has_few_channels(wiring: Wiring) -> bool:
    """Whether every pair of a tile's channels can be tried."""
    return bool(wiring.elements.shape[1] <= _MOST_CHANNELS)


def channel_swaps(wiring: Wiring, tiles: Iterable[int]) -> Iterator[Swap]:
    for tile in tiles if has_few_channels(wiring) else ():
        row = wiring.elements[tile]
        for one, other in combinations(np.flatnonzero(row >= 0).tolist(), 2):
            yield Swap(swapped_channels(wiring, [tile], one, other), row[[one]], row[[other]])
