"""Spreading a profile's tiles over parallel data lines, which share the clock and the chip selects.

The selects are grouped into banks, and each bank has lanes of its own. A round serves one select of every bank, whose
tiles are shared out among the bank's lanes. So while a select is low, each of its chips hears a frame of the profile's.
"""

import heapq
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from infocus_hw.devices.bus.frames import Action, Bus, Frame
from infocus_hw.devices.layout import Wiring
from infocus_hw.devices.profile import Profile
from infocus_hw.devices.schema import Step
from infocus_hw.lazy import cached_property
from infocus_hw.physics.types import Bytes, Integers

T = TypeVar("T")
Round = list[Sequence[int]]  # the tiles on each lane


class Transfer(NamedTuple):
    """A frame on every lane at once. Bit n of `selects` is set if select n is low for it."""

    selects: int
    bits: int
    values: list[int]


class Place(NamedTuple):
    """Where a tile is wired. Tiles count from 1. In a daisy chain, address 0 is the chip that the lane enters."""

    tile: int
    lane: int
    select: int
    address: int


def _share(items: Sequence[T], parts: int) -> list[Sequence[T]]:
    """Consecutive parts of nearly one size, the longer ones first."""
    size, longer = divmod(len(items), parts)
    cuts = [part * size + min(part, longer) for part in range(parts + 1)]
    return [items[start:stop] for start, stop in itertools.pairwise(cuts)]


def _lanes_for(banks: Sequence[Sequence[list[int]]], lanes: int) -> list[int]:
    """One lane for each bank, and each further lane for the bank whose lanes have the most to carry."""
    tiles, counts = [sum(map(len, bank)) for bank in banks], [1] * len(banks)
    loads = sorted((-float(count), bank) for bank, count in enumerate(tiles))
    for _ in range(lanes - len(banks)):
        bank = loads[0][1]
        counts[bank] += 1
        heapq.heapreplace(loads, (-tiles[bank] / counts[bank], bank))
    return counts


def _rounds(selects: Sequence[list[int]], bank_count: int, lanes: int) -> list[Round]:
    banks = _share(selects, bank_count)
    counts = _lanes_for(banks, lanes)
    return [
        [part for tiles, count in zip(served, counts, strict=True) for part in _share(tiles or [], count)]
        for served in itertools.zip_longest(*banks)
    ]


def _fastest_rounds(wiring: Wiring, lanes: int) -> list[Round]:
    """Of equally fast ways, the one with the fewest selects low at once."""
    selects = list(wiring.by_select().values())
    ways = (_rounds(selects, banks, lanes) for banks in range(1, min(lanes, len(selects)) + 1))
    return min(ways, key=lambda rounds: sum(max(map(len, round_)) for round_ in rounds))


class _Leg(NamedTuple):
    """Some tiles, seen as a whole bus."""

    tiles: list[int]
    bus: Bus


def _leg(profile: Profile, tiles: Sequence[int], longest: int) -> _Leg | None:
    if not tiles:
        return None
    wiring, listed = profile.wiring, list(tiles)
    if profile.spec.bus.chain:
        # A shorter chain gets its farthest chip's word again in front, which falls out of the far end.
        listed += listed[-1:] * (longest - len(listed))
    selects, addresses = ([values[tile] for tile in listed] for values in (wiring.selects, wiring.addresses))
    part = Wiring(wiring.elements[listed], selects, addresses, [""] * len(listed))
    return _Leg(listed, Bus(profile.spec.bus, profile.registers, part))


def _side_by_side(actions: Sequence[Action | None]) -> Transfer:
    """A lane that has run out of frames copies its neighbour, whose address belongs to none of its own chips."""
    frames = [action for action in actions if isinstance(action, Frame)]
    values: list[int] = []
    for action in actions:
        values.append(action.value if isinstance(action, Frame) else values[-1] if values else 0)
    return Transfer(sum({1 << frame.select for frame in frames}), frames[0].bits, values)


class Lanes:
    def __init__(self, profile: Profile, count: int) -> None:
        wiring, rounds = profile.wiring, _fastest_rounds(profile.wiring, count)
        self.profile, self.count = profile, count
        self.places = sorted(
            Place(tile + 1, lane, wiring.selects[tile], place if profile.spec.bus.chain else wiring.addresses[tile])
            for round_ in rounds
            for lane, tiles in enumerate(round_)
            for place, tile in enumerate(tiles)
        )
        # One lane is the profile's own bus, and keeps the order of its frames.
        self._rounds: list[list[_Leg | None]] = (
            [[_Leg(list(range(profile.tiles)), profile.bus)]]
            if count == 1
            else [[_leg(profile, tiles, max(map(len, round_))) for tiles in round_] for round_ in rounds]
        )

    def _transfers(self, frames: Callable[[_Leg], Iterable[Action]]) -> Iterator[Transfer]:
        for legs in self._rounds:
            yield from map(_side_by_side, itertools.zip_longest(*(frames(leg) if leg else () for leg in legs)))

    def step(self, step: Step) -> list[Transfer]:
        """A step of the start-up or the latch that is not a wait."""
        return list(self._transfers(lambda leg: leg.bus.steps([step])))

    def beam(self, image: Bytes) -> list[Transfer]:
        return list(self._transfers(lambda leg: leg.bus.beam(image[leg.tiles].tobytes())))

    def levels(self, transfers: Sequence[Transfer]) -> Bytes:
        """`mosi` at each SPI clock, as a row of zeros and ones with the highest lane first."""
        lanes = reversed(range(self.count))
        digits = "".join(f"{each.values[lane]:0{each.bits}b}" for lane in lanes for each in transfers)
        return (np.frombuffer(digits.encode(), np.uint8) & np.uint8(1)).reshape(self.count, -1).T

    @cached_property
    def blank(self) -> list[Transfer]:
        """A beam whose registers are all 0."""
        return self.beam(np.zeros((self.profile.tiles, self.profile.registers.tile_bytes), np.uint8))

    def image_with(self, bits: Bytes | Integers | int) -> Bytes:
        """The image that has these channel bits, in a row for each tile."""
        registers = self.profile.registers
        image = np.tile(registers.constants, (self.profile.tiles, 1))
        image[:, registers.channel_places.ravel()] = bits
        return np.packbits(image, axis=1)

    def sent(self, bits: Integers | int) -> Bytes:
        """The levels of that image, by SPI clock and lane."""
        return self.levels(self.beam(self.image_with(bits)))[:, ::-1]

    @cached_property
    def sources(self) -> Integers:
        """By SPI clock and lane: the number of the channel bit that is sent, or −1 if it is the same in every beam."""
        # Each channel bit spells out its own number, one binary digit to a beam.
        tiles = self.profile.tiles
        numbers = 1 + np.arange(tiles * self.profile.registers.channel_places.size).reshape(tiles, -1)
        blank = self.sent(0)
        sources = np.full(blank.shape, -1, np.int64)
        for digit in range(numbers.size.bit_length()):
            sources += (self.sent(numbers >> digit & 1) ^ blank).astype(np.int64) << digit
        return sources
