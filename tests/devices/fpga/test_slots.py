"""The words that fill a slot."""

import numpy as np
import pytest

from infocus_hw.devices.fpga.lanes import Lanes
from infocus_hw.devices.fpga.slots import SlotFormat, checksum
from rigs.random_profiles import random_profile
from support import profile


def random_image(board, seed):
    codes = np.random.default_rng(seed).integers(1 << board.bits, size=board.elements)
    return board.registers.pack(board.wiring, codes, np.ones(board.elements, bool))


def test_on_one_lane_the_words_are_the_frames_end_to_end():
    board = profile("cn0566")
    image = np.arange(24, dtype=np.uint8).reshape(2, 12)
    words = SlotFormat(Lanes(board, 1)).words(image)
    assert [f"{word:08X}" for word in words[:3]] == ["00100000", "11010012", "02001303"]
    assert len(words) == 24 * 24 // 32


def test_a_word_wider_than_32_bits_comes_highest_part_first():
    board = profile("paper-300ghz")
    form, image = SlotFormat(Lanes(board, 41)), random_image(board, 0)
    words, first = form.words(image).tolist(), form.lanes.beam(image)[0]
    for clock in range(first.bits):
        levels = sum((value >> first.bits - 1 - clock & 1) << lane for lane, value in enumerate(first.values))
        assert words[2 * clock : 2 * clock + 2] == [levels >> 32, levels & 0xFFFFFFFF]
    assert len(words) == form.size


def test_the_checksum_is_the_usual_crc_32():
    assert checksum(np.array([0x31323334, 0x35363738], np.uint32)) == 0x9AE0DAAF  # of "12345678"


@pytest.mark.parametrize("seed", range(20))
def test_the_image_comes_back_from_its_words(seed):
    board = random_profile(seed)
    form, image = SlotFormat(Lanes(board, 1 + seed % board.tiles)), random_image(board, seed)
    assert np.array_equal(form.image(form.words(image)), image)
