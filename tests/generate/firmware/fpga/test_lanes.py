"""Spreading tiles over lanes, with no simulator: so on many profiles, and on every number of lanes."""

import numpy as np
import pytest

from infocus_emulator.chips import Chips
from infocus_hw.devices.bus.frames import Frame, Pulse
from infocus_hw.devices.fpga.lanes import Lanes
from infocus_hw.generate.firmware.fpga.program import Program
from rigs.fpga.wiring import rewired
from rigs.random_profiles import random_profile
from support import SHIPPED, profile


def hear(chips, pairs, transfers):
    for transfer in transfers:
        assert all(value >> transfer.bits == 0 for value in transfer.values)
        for number, (lane, select) in enumerate(pairs):
            if transfer.selects >> select & 1:
                chips.run(Frame(number, transfer.bits, transfer.values[lane]))


@pytest.mark.parametrize("seed", range(40))
def test_any_number_of_lanes_gives_the_beam(seed):
    board = random_profile(seed)
    codes = np.random.default_rng(seed).integers(1 << board.bits, size=board.elements)
    image = board.registers.pack(board.wiring, codes, np.ones(board.elements, bool))
    for count in range(1, board.tiles + 1):
        lanes = Lanes(board, count)
        pairs, wired = rewired(board, [place._asdict() for place in lanes.places])
        chips, program = Chips(wired), Program(board, lanes, 50e6)
        hear(chips, pairs, [*program.startup.transfers, *lanes.beam(image), *program.latch.transfers])
        chips.run(Pulse())
        assert np.array_equal(chips.live_image(), image)


def test_a_chip_hears_each_write_once_though_its_lane_has_run_out():
    board = profile("stingray-rx")
    lanes = Lanes(board, 3)
    pairs, wired = rewired(board, [place._asdict() for place in lanes.places])
    chips, heard = Chips(wired), []
    chips.tamper = lambda tile, register, data: heard.append((tile, register))
    hear(chips, pairs, lanes.step(board.spec.bus.latch[0]))
    assert sorted(heard) == [(tile, 0x028) for tile in range(8)]


@pytest.mark.parametrize(
    ("name", "count", "places"),
    [
        ("cn0566", 2, [(0, 0, 0), (1, 1, 0)]),
        ("stingray-rx", 2, [(address // 2, select, address) for select in (0, 1) for address in range(4)]),
        ("stingray-rx", 8, [(tile, tile // 4, tile % 4) for tile in range(8)]),
        ("maps010164-x8", 3, [(0, 0, 0), (0, 0, 1), (0, 0, 2), (1, 0, 0), (1, 0, 1), (1, 0, 2), (2, 0, 0), (2, 0, 1)]),
    ],
)
def test_the_lane_select_and_address_of_each_tile(name, count, places):
    assert [place[1:] for place in Lanes(profile(name), count).places] == places


@pytest.mark.parametrize("name", [name for name in SHIPPED if not profile(name).spec.link.text])
def test_a_beam_takes_at_most_a_tenth_more_than_its_bits(name):
    """The simulations hold the controller to these times."""
    board = profile(name)
    bits = sum(frame.bits for frame in board.bus.beam(bytes(board.image_bytes)))
    for count in (1, board.tiles) if board.spec.bus.latch != "select" and bits >= 16 * board.tiles else (1,):
        times = Program(board, Lanes(board, count), 50e6).times
        sending = times.trigger_to_live if board.spec.bus.latch == "select" else times.prepare
        assert 1 < sending / 50e6 / (bits / count / board.spec.bus.clock) <= 1.1
