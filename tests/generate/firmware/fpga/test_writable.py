"""--writable: slots, raw frames, the guard, and releasing the bus."""

import pytest

from rigs.fpga.folders import book_for, generate, simulate, variant
from support import need_module

slow = pytest.mark.slow
ALL = r"\.(slots|raw|the)_"


def small(**bus):
    return variant("pe44820-x8", **{"latch": "pin", "clock": "25MHz"} | bus)


def run_bench(tests, count):
    need_module("cocotbext.axi", "cocotbext-axi")
    simulate("writable_bench", tests, count, "infocus_top")


@slow
@pytest.mark.parametrize(
    ("bus", "settings"),
    [
        ({}, {}),
        ({"mode": 3, "latch": "select"}, {"lanes": 3}),
        ({"mode": 1, "select_setup": "70ns", "select_hold": "50ns"}, {"lanes": 8, "clock": 75e6}),
        ({"mode": 2}, {"readback": False}),
    ],
)
def test_slots_raw_frames_and_release(bus, settings):
    generate(small(**bus), writable=True, slots=3, **settings)
    run_bench(ALL, 7)


@slow
@pytest.mark.parametrize("latch", ["pin", "select"])
def test_a_compact_codebook_has_slots_beside_it(latch):
    board = small(latch=latch)
    generate(board, book=book_for(board, compact=True), writable=True, slots=2)
    run_bench(r"\.(slots|raw|descriptor)_", 6)


@slow
def test_nothing_writes_what_a_stingray_protects():
    generate("stingray-rx", writable=True, clock=25e6)
    run_bench(r"\.guard_", 2)
