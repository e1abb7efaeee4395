"""Where each bit of a beam's frames comes from, as a short pattern that repeats from tile to tile.

Every bit on the wire is either fixed, or a copy of one bit of one channel. Which it is comes from the frames
themselves, so this knows nothing of bus words, chains or lanes.
"""

import itertools
from typing import NamedTuple

import numpy as np

from infocus_hw.devices.fpga.lanes import Lanes
from infocus_hw.devices.profile import Profile
from infocus_hw.physics.types import Bools, Bytes, Integers

LEVELS = 2  # where it is fixed, `bit` is 0 or 1 for that level, and from here on it counts in the tile's header


class BitOrder(NamedTuple):
    """The first four are the pattern, with an entry for each SPI clock.

    Each is that `bit` of `channel`, unless it is `fixed`. After one that is `last`, every lane goes on to its next
    tile. `tiles` lists those, lane by lane, with −1 where a lane has none and stays low. `headers` has their fixed bits
    that differ from one tile to another, such as the address.
    """

    fixed: Bools
    channel: Integers
    bit: Integers
    last: Bools
    tiles: Integers
    headers: Integers


def _period(values: Integers) -> int:
    sizes = np.arange(1, len(values) + 1)
    return next(int(size) for size in sizes[len(values) % sizes == 0] if (values[size:] == values[:-size]).all())


def _header(levels: Bytes) -> tuple[list[int], Integers]:
    """The `bit` of some fixed ones, and the headers, from their levels by repeat, bit and lane."""
    repeats, _, lanes = levels.shape
    seen = {bytes([level]) * repeats * lanes: level for level in range(LEVELS)}
    headers, indices = np.zeros((repeats, lanes), object), []
    for bit in levels.swapaxes(0, 1)[::-1]:
        if bit.tobytes() not in seen:
            headers |= bit.astype(object) << len(seen) - LEVELS
        indices.append(seen.setdefault(bit.tobytes(), len(seen)))
    return indices[::-1], headers


def bit_order(profile: Profile, lanes: Lanes) -> BitOrder:
    sources, levels = lanes.sources, lanes.sent(0)
    places = profile.registers.channel_places
    in_tile = np.where(sources < 0, -1, sources % places.size).max(axis=1)
    period = _period(in_tile)
    tiles, levels = (sources // places.size).reshape(-1, period, lanes.count), levels.reshape(-1, period, lanes.count)
    fixed = in_tile[:period] < 0
    channel, bit = np.divmod(np.maximum(in_tile[:period], 0), places.shape[1])

    copied = np.flatnonzero(~fixed)
    cuts = copied[1:][np.diff(tiles[:, copied], axis=1).any(axis=(0, 2))]
    last, headers = np.zeros(period, bool), []
    for start, stop in itertools.pairwise([0, *cuts, period]):
        steps = start + np.flatnonzero(fixed[start:stop])
        bit[steps], header = _header(levels[:, steps])
        last[stop - 1] = True
        headers.append(header)
    visited = tiles[:, [copied[0], *cuts]]
    return BitOrder(fixed, channel, bit, last, visited.ravel(), np.stack(headers, axis=1).ravel())
