"""cocotb tests of the bare core. test_simulated.py runs them."""

import itertools

import cocotb
import numpy as np

from infocus_emulator.chips import Chips
from infocus_hw.devices.bus.frames import Wait
from rigs.fpga.rig import BOOK, BUS, STATED, Rig, now

PROFILE, LAST = BOOK.profile, len(BOOK) - 1


def without_waits(actions):
    return [action for action in actions if not isinstance(action, Wait)]


def check_startup(rig):
    assert rig.startup_clocks == STATED["startup_clocks"]
    reference = Chips(PROFILE)
    for action in PROFILE.bus.startup():
        reference.run(action)
    for tile, step in itertools.product(range(PROFILE.tiles), BUS.startup):
        assert rig.chips.register(tile, step.at or 0) == reference.register(tile, step.at or 0)
    if STATED["lanes"] == 1:
        divider, frames = round(STATED["clock_hz"] / STATED["spi_clock_hz"]), iter(rig.sent)
        earliest = 0
        for action in PROFILE.bus.startup():
            if isinstance(action, Wait):
                earliest += action.seconds * STATED["clock_hz"]
            else:
                began, heard = next(frames)
                assert (heard, began >= earliest) == (action, True)
                earliest = began + action.bits * divider
        assert next(frames, None) is None
        assert now() >= earliest


@cocotb.test()
async def every_beam(dut):
    rig = await Rig(dut).start("prepare", "index")
    check_startup(rig)
    rig.take_sent()
    for index in reversed(range(len(BOOK))):
        changes = len(rig.changes)
        assert await rig.prepare(index) == STATED["prepare_clocks"]
        assert len(rig.changes) == changes
        assert bool(rig.sent) == (BUS.latch != "select")
        assert await rig.trigger() == (STATED["trigger_to_live_clocks"], STATED["trigger_to_ready_clocks"])
        assert rig.shows(index)
        assert (dut.live_index.value, dut.too_early.value, dut.bad_index.value) == (index, 0, 0)
        sent = rig.take_sent()
        if STATED["lanes"] == 1:
            assert sent == without_waits([*PROFILE.bus.beam(BOOK.image(index).tobytes()), *PROFILE.bus.latch()])
    assert rig.chips.hazards == []


@cocotb.test()
async def select_times(dut):
    """The least of each is what the profile asks for, rounded up to a whole clock."""
    rig, events = Rig(dut), []

    async def note(name, signal):
        while True:
            await signal.value_change
            events.append((now(), "clock" if name == "sclk" else "high" if "0" not in str(signal.value) else "low"))

    for name in ("sclk", "cs_n"):
        cocotb.start_soon(note(name, getattr(dut, name)))
    await rig.start("prepare", "index")
    await rig.prepare(0)
    await rig.trigger()
    gaps = {}
    for (early, first), (late, second) in itertools.pairwise(events[2:]):
        gaps.setdefault((first, second), []).append(round(late - early))
    asked = {("low", "clock"): BUS.select_setup, ("clock", "high"): BUS.select_hold, ("high", "low"): BUS.select_high}
    for pair, seconds in asked.items():
        assert 0 <= min(gaps[pair]) - seconds * STATED["clock_hz"] < 1


@cocotb.test()
async def early_triggers(dut):
    rig = await Rig(dut).start("prepare", "index")
    rig.take_sent()
    await rig.pulse("trigger")
    await rig.settle()
    assert (dut.too_early.value, rig.sent) == (1, [])

    await rig.prepare(0)
    await rig.trigger()
    # The last of these comes in the very clock before ready rises. Each stays high until long after.
    for delay in sorted({0, STATED["prepare_clocks"] // 2, STATED["prepare_clocks"] - 1}):
        await rig.ask(LAST)
        assert not dut.too_early.value
        if delay:
            await rig.clocks(delay)
        assert not dut.ready.value
        dut.trigger.value = 1
        await rig.until_ready()
        await rig.settle()
        assert (dut.too_early.value, rig.shows(0)) == (1, True)
        dut.trigger.value = 0
        await rig.clocks(1)
    await rig.trigger()
    assert rig.shows(LAST)

    rig.take_sent()
    await rig.trigger()
    once = rig.take_sent()
    await rig.prepare(LAST)
    rig.take_sent()
    await rig.pulse("trigger")
    await rig.clocks(1)
    await rig.trigger()
    await rig.settle()
    assert (dut.too_early.value, rig.take_sent()) == (1, once)


@cocotb.test()
async def bad_indices(dut):
    rig = await Rig(dut).start("prepare", "index")
    await rig.prepare(0)
    await rig.trigger()
    for index in (len(BOOK), 0x8000, 0xFFFF):
        await rig.prepare(LAST)
        assert not dut.bad_index.value
        rig.take_sent()
        await rig.prepare(index)
        await rig.pulse("trigger")
        await rig.settle()
        assert (dut.bad_index.value, dut.too_early.value, rig.sent, rig.shows(0)) == (1, 1, [], True)


@cocotb.test()
async def a_prepare_on_the_heels_of_a_trigger(dut):
    """`ready` stays high while the trigger is in the synchroniser, so both must be carried out, in their order."""
    rig = await Rig(dut).start("prepare", "index")
    for lag in range(3):
        await rig.prepare(0)
        dut.trigger.value = 1
        if lag:
            await rig.clocks(lag)
        assert dut.ready.value
        await rig.prepare(LAST)
        await rig.clocks(1)
        dut.trigger.value = 0
        await rig.clocks(1)
        assert (rig.shows(0), dut.too_early.value) == (True, 0)
        await rig.trigger()
        assert rig.shows(LAST)


@cocotb.test()
async def a_reset_forgets_the_prepared_beam(dut):
    rig = await Rig(dut).start("prepare", "index")
    await rig.prepare(0)
    await rig.ask(LAST)
    await rig.clocks(STATED["prepare_clocks"] // 2)
    await rig.pulse("rst")
    await rig.until_ready()
    await rig.pulse("trigger")
    await rig.settle()
    assert dut.too_early.value
    assert not np.any(rig.chips.live_image())
    await rig.prepare(LAST)
    await rig.trigger()
    assert rig.shows(LAST)
