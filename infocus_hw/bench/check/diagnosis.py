"""Naming the elements whose live state is not the beam's, and the likely cause."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from infocus_hw.beams.beam import Beam
from infocus_hw.bench.check.state import ArrayState
from infocus_hw.bench.faults import (
    Finding,
    dead_elements,
    dead_tiles,
    panel_swaps,
    reversed_sign,
    swapped_channels,
    swapped_tiles,
)
from infocus_hw.errors import brief
from infocus_hw.physics.types import Bools, Integers, centred

_SAME = 1e-6
_MOST_NAMED = 8


def differing(beam: Beam, codes: Integers, on: Bools, gain_codes: Integers | None = None) -> Bools:
    """Elements in use that are off or have other codes, and thinned ones that are on. Dead ones do not count."""
    other = ~on | (codes != beam.profile.first_codes.take(beam.codes, mode="clip")) | _other_gain(beam, gain_codes)
    return np.where(beam.active, other, on & ~beam.calibration.dead)


def _other_gain(beam: Beam, gain_codes: Integers | None) -> Bools:
    """A beam with no gain codes is at full gain, and so is an array that shows none."""
    if beam.profile.gain is None:
        return np.zeros(len(beam.codes), np.bool_)
    full = np.full(len(beam.codes), beam.profile.gain.full)
    live, wanted = (full if codes is None else codes for codes in (gain_codes, beam.gain_codes))
    return np.asarray(live != wanted)


class Diagnosis:
    """Each pattern accounts for some of the wrong elements, and the next sees only those that are left."""

    def __init__(self, beam: Beam, state: ArrayState) -> None:
        self._beam, self._state, self._wiring = beam, state, beam.profile.wiring
        self._codes = beam.codes.astype(np.int32)
        self._silent = beam.active & (state.amplitudes == 0)
        self._other_code = beam.active & (state.codes != self._codes)
        self._phases = beam.profile.phase_table(beam.bits, beam.profile.carrier)[beam.codes]
        other_phase = beam.active & (np.abs(centred(state.phases - self._phases)) > _SAME)
        self.wrong: Bools = differing(beam, state.codes, state.amplitudes != 0, state.gain_codes) | other_phase
        self._left = self.wrong.copy()
        self._tile_of = self._wiring.slots()[0] if self.wrong.any() else np.zeros(len(self.wrong), np.intp)

    @property
    def tiles(self) -> list[int]:
        """The numbers of the tiles with a wrong element, from 1."""
        return (np.unique(self._tile_of[self.wrong]) + 1).tolist()  # type: ignore[no-any-return]

    def findings(self) -> list[Finding]:
        found: list[Finding] = []
        for pattern in (
            self._missed_latch,
            self._dead,
            self._gains,
            self._sign,
            self._panels,
            self._tiles,
            self._channels,
            self._bits,
            self._rest,
        ):
            if self._left.any():
                found.extend(pattern())
        return found

    def _missed_latch(self) -> Iterator[Finding]:
        waiting = self._state.unlatched
        stale = None if waiting is None else self._left & (waiting == self._codes) & self._other_code
        if stale is not None and stale.any():
            self._left &= ~stale
            yield Finding(
                "missed_latch", "the previous beam is still live: this one reached the chips but was not latched"
            )

    def _dead(self) -> Iterator[Finding]:
        silent = self._left & self._silent
        wanted = np.bincount(self._tile_of, self._beam.active)
        whole = (np.bincount(self._tile_of, silent) == wanted) & (wanted > 1)
        single = silent & ~whole[self._tile_of]
        self._left &= ~silent
        if (self._state.codes < 0).all():
            yield Finding("no_beam", "the registers hold no beam at all: load one first")
            return
        if whole.any():
            yield dead_tiles(self._wiring, np.flatnonzero(whole).tolist())
        if single.any():
            yield dead_elements(np.flatnonzero(single).tolist())

    def _gains(self) -> Iterator[Finding]:
        other = self._left & _other_gain(self._beam, self._state.gain_codes)
        if other.any() and not (self._left & self._other_code).any():
            self._left &= ~other
            yield Finding(
                "other_gain",
                f"the phases are right but the gain is not, on element {brief(np.flatnonzero(other) + 1)}: "
                "a beam with another taper is live, or the gain registers were changed",
            )

    def _sign(self) -> Iterator[Finding]:
        mirrored = np.abs(centred(self._state.phases + self._phases)) < _SAME
        judged = self._beam.active & ~self._silent
        # With wrong codes, one or two mirrored phases can be chance.
        enough = not self._other_code[judged].any() or np.count_nonzero(self._left) > 2
        if mirrored[judged].all() and enough:
            self._left &= ~judged
            yield reversed_sign(self._beam.profile)

    def _panels(self) -> Iterator[Finding]:
        for finding, first, second in panel_swaps(self._beam.profile):
            if self._exchanged(first, second):
                self._left[first] = self._left[second] = False
                yield finding

    def _tiles(self) -> Iterator[Finding]:
        elements = self._wiring.elements
        tiles = np.unique(self._tile_of[self._left])[: 2 * _MOST_NAMED]
        for index, first in enumerate(tiles):
            for second in tiles[index + 1 :]:
                both = (elements[first] >= 0) & (elements[second] >= 0)
                if self._exchanged(elements[first][both], elements[second][both]):
                    self._left[np.isin(self._tile_of, (first, second))] = False
                    yield swapped_tiles(self._wiring, first, second)

    def _channels(self) -> Iterator[Finding]:
        swaps: dict[tuple[int, int], list[int]] = {}
        counts = np.bincount(self._tile_of[self._left])
        for tile in np.flatnonzero(counts == 2).tolist():
            row = self._wiring.elements[tile]
            first, second = np.flatnonzero((row >= 0) & self._left[row]).tolist()
            if self._exchanged(row[[first]], row[[second]]):
                self._left[row[[first, second]]] = False
                swaps.setdefault((first, second), []).append(tile)
        for (first, second), tiles in list(swaps.items())[:_MOST_NAMED]:
            yield swapped_channels(self._wiring, tiles, first, second)

    def _exchanged(self, first: np.ndarray, second: np.ndarray) -> bool:
        live, wanted = self._state.codes, self._codes
        crossed = np.array_equal(live[first], wanted[second]) and np.array_equal(live[second], wanted[first])
        return bool(crossed and self._left[first].any() and self._left[second].any())

    def _bits(self) -> Iterator[Finding]:
        wrong = np.flatnonzero(self._left)
        live = self._state.codes[wrong]
        flipped = live ^ self._codes[wrong]
        if (live < 0).any() or (flipped == 0).any() or (flipped & (flipped - 1)).any():
            return
        kinds = Counter(zip(flipped.tolist(), (live & flipped).tolist(), strict=True))
        if len(kinds) > 2:
            return
        self._left[:] = False
        for mask, level in kinds:
            stuck = wrong[(flipped == mask) & (live & mask == level)]
            where = f"element {brief(stuck + 1)}"
            yield Finding(
                "stuck_bit", f"bit {mask.bit_length() - 1} of the code looks stuck at {int(level > 0)} on {where}"
            )

    def _rest(self) -> Iterator[Finding]:
        if len(np.unique(self._tile_of[self._left])) > self._beam.profile.tiles / 2 and self._left.mean() > 0.25:
            yield Finding("other_beam", "the codes differ all over: another beam is live, perhaps the previous one")
