"""Whether each group's codes reach the elements that the profile says, from readings at two probe positions.

A group's own error is the same from everywhere. If it drives another group's elements, its apparent error holds the
difference between their paths, which changes when the probe moves.
"""

import math
from typing import Literal, NamedTuple

import numpy as np

from infocus_hw.bench.calibrate.random_phase import Fit
from infocus_hw.bench.faults import Finding, Swap, channel_swaps, has_few_channels, panel_swaps, tile_swaps
from infocus_hw.devices.profile import Profile
from infocus_hw.errors import InputError, brief
from infocus_hw.physics.types import Bools, Complexes, Floats, Integers, centred, phasors

_LEAST_CHANGE = math.radians(20)
_BY_CHANCE = 4.5
_MOST_TILES = 32
_MOST_SWAPS = 4

WiringVerdict = Literal["right", "partly", "wrong", "unknown"]


class Wired(NamedTuple):
    """`partly` is right as far as the two positions show. `miswired` elements are numbered from 1."""

    verdict: WiringVerdict
    note: str
    miswired: tuple[int, ...] = ()


ONE_PROBE = Wired(
    "unknown",
    "One probe position does not prove the wiring: swapped chips or channels pass for phase errors, and then spoil "
    "beams in other directions. A second position tests that.",
)
SIGN_OR_ORDER = Wired(
    "partly", "No swap shows, but from power alone elements numbered from the other end look like a reversed sign."
)


class WiringTest:
    """`shifts` is how much each element's focusing phase grows from the first position to the second."""

    def __init__(self, profile: Profile, groups: Integers, shifts: Floats) -> None:
        self._profile, self._groups, self._shifts = profile, groups, shifts
        self._sizes = np.bincount(groups)
        tiles = np.unique(np.linspace(0, profile.tiles - 1, _MOST_TILES).round().astype(np.intp))
        self._swaps = self._swaps_among(tiles.tolist())
        everyone, least = np.ones(len(self._sizes), np.bool_), np.full(len(self._sizes), _LEAST_CHANGE)
        if not _strays(self._changes(np.zeros(len(shifts))), everyone, least).any():
            raise InputError(
                "the second probe position is too near the first one's direction to test the wiring; "
                "move it by 10° to 20°, along both of the array's axes"
            )

    def _swaps_among(self, tiles: list[int]) -> list[Swap]:
        wiring, count = self._profile.wiring, self._profile.elements
        panels = list(panel_swaps(self._profile))
        if len(self._sizes) < count:
            return [*panels, *tile_swaps(wiring, tiles)]
        first = np.arange(count // 2)
        backwards = Swap(Finding("mirrored", "the elements are numbered from the other end"), first, count - 1 - first)
        return [*panels, backwards, *tile_swaps(wiring, tiles), *channel_swaps(wiring, tiles)]

    def _changes(self, true_shifts: Floats) -> Complexes:
        """How each group's apparent error changes if its elements have these shifts."""
        return phasors(np.bincount(self._groups, self._shifts - true_shifts) / self._sizes)

    def _changes_by(self, swap: Swap) -> Complexes:
        return self._changes(self._shifts[swap.order(len(self._shifts))])

    def decide(self, first: Fit, second: Fit) -> Wired:
        seen, changes = first.known & second.known, second.gains * first.gains.conj()
        noise = np.hypot(first.phase_errors, second.phase_errors)
        limits = np.maximum(_BY_CHANCE * noise, _LEAST_CHANGE)
        strays = _strays(changes, seen, limits) | (first.dead & (np.abs(second.gains) > 0.7))
        if not strays.any():
            return self._as_far_as_seen(seen, limits)
        if not _strays(changes * self._changes(np.zeros(len(self._shifts))).conj(), seen, limits).any():
            return Wired("unknown", "The wiring was not tested: the readings show that the probe did not move.")
        if swaps := self._explain(changes, seen, limits, strays):
            elements = np.unique(np.concatenate([part for swap in swaps for part in swap[1:]]))
            cause = "; ".join(swap.finding.text for swap in swaps)
        else:
            elements = np.flatnonzero(strays[self._groups])
            cause = (
                f"the errors of element {brief(elements + 1)} change with the probe's position, so they are miswired, "
                "or a position or the pitch is not as given"
            )
        note = f"The wiring is not the profile's, and no calibration mends that: {cause}."
        return Wired("wrong", note, tuple((elements + 1).tolist()))

    def _as_far_as_seen(self, seen: Bools, limits: Floats) -> Wired:
        hidden = [swap for swap in self._swaps if not _strays(self._changes_by(swap), seen, limits).any()]
        if hidden:
            return Wired(
                "partly",
                f"The wiring is right as far as these two positions show. They would miss {len(hidden)} of the "
                f"{len(self._swaps)} swaps tried, as when {hidden[0].finding.text.partition(':')[0]}.",
            )
        profile = self._profile
        if len(self._sizes) < profile.elements or profile.tiles > _MOST_TILES or not has_few_channels(profile.wiring):
            return Wired("partly", "No swap shows, but on so large an array not every one can be ruled out.")
        return Wired(
            "right", "The errors are the same from both positions: no tiles, nor a tile's channels, are swapped."
        )

    def _explain(self, changes: Complexes, seen: Bools, limits: Floats, strays: Bools) -> list[Swap]:
        """A few swaps that account for all the changes, each being the one that most brings the rest into line."""
        tiles = np.unique(self._profile.wiring.slots()[0][strays[self._groups]])[:_MOST_TILES]
        swaps = self._swaps if self._profile.tiles <= _MOST_TILES else self._swaps_among(tiles.tolist())
        effects, found = np.array([self._changes_by(swap).conj() for swap in swaps]), []
        for _ in range(_MOST_SWAPS if swaps else 0):
            best = int(np.abs(effects @ (phasors(np.angle(changes)) * seen)).argmax())
            changes = changes * effects[best]
            found.append(swaps[best])
            if not _strays(changes, seen, limits).any():
                return found
        return []


def _strays(changes: Complexes, seen: Bools, limits: Floats) -> Bools:
    """The groups whose phase has changed otherwise than most."""
    if not seen.any():
        return seen
    turns = np.angle(changes * changes[seen].sum().conj())
    return np.asarray(seen & (np.abs(centred(turns - np.median(turns[seen]))) > limits))
