"""The pattern that the engine walks, replayed in Python against the profile's own frames."""

import numpy as np
import pytest

from infocus_hw.devices.fpga.lanes import Lanes
from infocus_hw.generate.firmware.fpga.bit_order import bit_order
from rigs.random_profiles import random_profile
from support import profile


def replay(order, lanes, channel_bits):
    rows, visit = [], 0
    while visit < len(order.tiles):
        for fixed, channel, bit, last in zip(order.fixed, order.channel, order.bit, order.last, strict=True):
            served = zip(order.tiles[visit : visit + lanes], order.headers[visit : visit + lanes], strict=True)
            if fixed:
                rows.append([(header << 2 | 0b10) >> bit & 1 for _, header in served])
            else:
                rows.append([channel_bits[tile, channel, bit] if tile >= 0 else 0 for tile, _ in served])
            visit += lanes if last else 0
    return np.array(rows)


@pytest.mark.parametrize("seed", range(20))
def test_the_pattern_gives_the_frames_on_any_number_of_lanes(seed):
    board = random_profile(seed)
    codes = np.random.default_rng(seed).integers(1 << board.bits, size=board.elements)
    image = board.registers.pack(board.wiring, codes, np.ones(board.elements, bool))
    channel_bits = np.unpackbits(image, axis=1)[:, board.registers.channel_places]
    for count in range(1, board.tiles + 1):
        lanes = Lanes(board, count)
        sent = lanes.levels(lanes.beam(image))[:, ::-1]
        assert np.array_equal(replay(bit_order(board, lanes), count, channel_bits), sent)


def test_the_kiosks_pattern_is_one_tile_long_and_its_headers_are_the_addresses():
    board = profile("kiosk-60ghz")
    order = bit_order(board, Lanes(board, 1))
    assert (len(order.fixed), order.fixed.sum(), order.last.sum()) == (16 + 192, 16, 1)
    assert order.tiles.tolist() == order.headers.tolist() == list(range(25))
