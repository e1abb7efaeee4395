"""cocotb tests of infocus_top, for a codebook of three beams. test_simulated.py runs them."""

import itertools

import cocotb
import numpy as np
from cocotb.triggers import with_timeout

from infocus_hw.devices.bus.frames import Pulse
from infocus_hw.devices.engine.descriptor import Descriptor
from rigs.engines import random_descriptors
from rigs.fpga.host import with_host
from rigs.fpga.rig import BOOK, STATED, Rig, now

DWELL = STATED["shortest_dwell_clocks"]


@cocotb.test()
async def axi_prepares_and_triggers(dut):
    rig, host, h = await with_host(dut)
    assert (await host.read(h.ID), await host.status()) == (h.ROM_ID, h.STATUS_READY)
    assert await host.counts() == [0, 0, 0xFFFF]

    await host.write(h.PREPARE, 1)
    assert await host.status() == 0
    await host.write(h.COMMAND, h.COMMAND_TRIGGER)
    await rig.until_ready()
    assert await host.status() == h.STATUS_READY | h.STATUS_ARMED | h.STATUS_TOO_EARLY
    assert (await host.counts(), rig.steps()) == ([0, 1, 0xFFFF], [])
    await rig.clocks(1)
    assert (await rig.trigger())[0] == STATED["trigger_to_live_clocks"]
    assert (await host.counts(), rig.shows(1)) == ([1, 1, 1], True)

    # The second prepare waits its turn, and a pin that is stuck high neither hides a trigger nor makes one.
    await host.write(h.PREPARE, 0)
    await host.write(h.PREPARE, 2)
    dut.trigger.value = 1
    await rig.clocks(2 * DWELL)
    await host.write(h.COMMAND, h.COMMAND_CLEAR | h.COMMAND_TRIGGER)
    await rig.clocks(DWELL)
    assert (await host.counts(), rig.shows(2)) == ([1, 0, 2], True)

    await host.write(h.PREPARE, h.BEAMS)
    await rig.clocks(5)
    assert await host.status() == h.STATUS_READY | h.STATUS_BAD_INDEX


@cocotb.test()
async def axi_refuses_with_a_flag_and_never_a_bus_error(dut):
    rig, host, h = await with_host(dut)
    rig.take_sent()
    for offset, value, size in ((h.ID, 0, 4), (h.EVENTS, 0, 4), (h.PREPARE, 0x10001, 4), (h.PREPARE, 1, 1)):
        assert await host.refuses(offset, value, size)
    await host.write(h.INTERRUPTS, 32)
    await host.write(h.SETTLE, 5)
    assert await host.flags("REFUSED") == [True]
    await host.write(h.COMMAND, h.COMMAND_CLEAR)

    # PYNQ reads every register, and a width converter writes nothing to the neighbours of what is meant.
    offsets = range(0, min(1 << len(dut.s_axi_araddr), 0x140), 4)
    offsets = [offset for offset in offsets if offset != getattr(h, "SLOT_DATA", None)]
    before = [await host.read(offset) for offset in offsets]
    for offset in offsets:
        await host.write_nothing(offset)
    await rig.clocks(DWELL)
    assert ([await host.read(offset) for offset in offsets], rig.sent) == (before, [])
    assert await host.flags("REFUSED") == [False]


@cocotb.test()
async def axi_reads_back_what_was_written(dut):
    _, host, h = await with_host(dut)
    for offset, value in ((h.PREPARE, 2), (h.SETTLE, 0x89ABCDEF), (h.INTERRUPTS, 0b10101)):
        await host.write(offset, value)
        assert await host.read(offset) == value


@cocotb.test()
async def axi_stop_gives_up_the_prepared_beam(dut):
    rig, host, h = await with_host(dut)
    for missed, wait in enumerate((DWELL, 1), 1):
        await host.write(h.PREPARE, 1)
        await host.write(h.PREPARE, 2)
        await rig.clocks(2 * wait)
        await host.write(h.COMMAND, h.COMMAND_STOP)
        await rig.clocks(2 * DWELL)
        assert (dut.ready.value, dut.armed.value) == (1, 0)
        await rig.pulse("trigger")
        await rig.settle()
        assert (await host.counts(), rig.steps()) == ([0, missed, 0xFFFF], [])


@cocotb.test()
async def axi_is_not_ready_while_a_prepare_waits_its_turn(dut):
    """The edge comes in the first clock in which `ready` is high."""
    rig, host, h = await with_host(dut)
    for between in ([], [h.COMMAND_STOP]):
        await host.write(h.PREPARE, 0)
        for command in between:
            await host.write(h.COMMAND, command)
        await host.write(h.PREPARE, 1 + len(between))
        await rig.until_ready()
        await rig.trigger()
    assert [beam for _, beam in rig.steps()] == [1, 2]


@cocotb.test()
async def axi_settled_rises_once_for_each_beam(dut):
    rig, host, h = await with_host(dut)
    await host.write(h.SETTLE, 100)
    for beam in (1, 2):
        await host.write(h.PREPARE, beam)
        await rig.until_ready()
        assert (dut.settled.value, dut.armed.value) == (beam == 2, 1)
        await rig.pulse("trigger")
        await dut.latching.rising_edge
        await rig.clocks(1)
        assert not dut.settled.value
        await dut.live.rising_edge
        began = now()
        await with_timeout(dut.settled.rising_edge, 10 * 110, "ns")
        assert (now() - began, dut.live_index.value) == (102, beam)


@cocotb.test()
async def axi_interrupts_until_it_is_acknowledged(dut):
    rig, host, h = await with_host(dut)
    await host.write(h.INTERRUPTS, h.INTERRUPTS_SETTLED | h.INTERRUPTS_MISSED)
    await host.write(h.PREPARE, 1)
    await rig.until_ready()
    await rig.clocks(3)
    assert not dut.irq.value
    for event in (h.INTERRUPTS_SETTLED, h.INTERRUPTS_MISSED):
        await rig.pulse("trigger")
        await rig.clocks(DWELL)
        assert (await host.read(h.EVENTS), dut.irq.value) == (event, 1)
        await host.write(h.COMMAND, h.COMMAND_ACKNOWLEDGE)
        assert (await host.read(h.EVENTS), dut.irq.value) == (0, 0)


@cocotb.test()
async def sequencer_refuses_what_it_cannot_do(dut):
    _, host, h = await with_host(dut)
    refused = [(h.LENGTH, 0), (h.LENGTH, h.LIST_ENTRIES + 1), (h.LOOP, 2), (h.DWELL, 5), (h.DWELL, DWELL - 1)]
    for offset, value in [*refused, (h.LIST + 4, 0x10000), (h.LIST + 4, 999), (h.LIST + 4, h.BEAMS)]:
        assert await host.refuses(offset, value)
    assert [await host.read(offset) for offset in (h.LENGTH, h.LOOP, h.DWELL, h.LIST + 4)] == [3, 0, 0, 1]
    assert not await host.refuses(h.LENGTH, h.LIST_ENTRIES)
    assert await host.read(h.LENGTH) == h.LIST_ENTRIES
    await host.write(h.COMMAND, h.COMMAND_START)
    assert await host.refuses(h.PREPARE, 0)


@cocotb.test()
async def sequencer_has_its_own_list_again_after_a_reset(dut):
    rig, host, h = await with_host(dut)

    async def listed():
        return [await host.read(h.LIST + 4 * number) for number in range(await host.read(h.LENGTH))]

    built_in = await listed()
    await host.play([1, 1, 2, 0, 2], 0)
    assert await listed() == [1, 1, 2, 0, 2]
    await rig.pulse("rst")
    await rig.until_ready()
    await host.write(h.DWELL, DWELL)
    await host.write(h.COMMAND, h.COMMAND_START)  # before the list has been put back
    while await host.flags("RUNNING") == [True]:
        assert await listed() == built_in
    assert ([beam for _, beam in rig.steps()], await host.read(h.MISSED)) == (built_in, 0)


@cocotb.test()
async def sequencer_hands_a_timed_run_to_the_pin(dut):
    rig, host, h = await with_host(dut)
    await host.play([0, 1, 2], 3 * DWELL, loop=1)
    await rig.clocks(2 * DWELL + DWELL // 2)
    await rig.pulse("trigger")
    await host.write(h.DWELL, 0)
    await rig.clocks(8 * DWELL)
    assert await host.counts() == [1, 1, 0]
    await rig.clocks(1)
    await rig.trigger()
    assert await host.counts() == [2, 1, 1]


@cocotb.test()
async def sequencer_takes_a_trigger_on_every_rise_of_settled(dut):
    rig, host, h = await with_host(dut)
    await host.write(h.INTERRUPTS, h.INTERRUPTS_ENDED)
    await host.play([2, 0, 1], 0)
    await rig.until_ready()
    for beam in (2, 0, 1):
        assert not dut.irq.value
        await rig.pulse("trigger")
        await with_timeout(dut.settled.rising_edge, 20 * DWELL, "ns")
        assert rig.shows(beam)
    assert (await host.counts(), dut.irq.value) == ([3, 0, 1], 1)


@cocotb.test()
async def sequencer_loops_at_the_shortest_dwell(dut):
    rig, host, h = await with_host(dut)
    await host.play([2, 0, 1, 0], h.SHORTEST_DWELL, loop=1)
    await rig.clocks(6 * DWELL + DWELL // 2)
    assert await host.status() & h.STATUS_RUNNING
    await host.write(h.COMMAND, h.COMMAND_STOP)
    await rig.clocks(DWELL)
    await rig.pulse("trigger")
    await rig.clocks(DWELL)
    times, beams = zip(*rig.steps(), strict=True)
    assert beams == (2, 0, 1, 0, 2, 0)
    assert {late - early for early, late in itertools.pairwise(times)} == {DWELL}
    assert await host.counts() == [6, 1, 0]

    await host.write(h.PREPARE, 1)
    await rig.until_ready()
    await rig.trigger()
    assert rig.shows(1)


@cocotb.test()
async def sequencer_stops_at_an_entry_that_is_no_beam(dut):
    rig, host, h = await with_host(dut)
    await host.play([1, 2, 0], DWELL, loop=1)
    await host.write(h.LENGTH, 4)
    await rig.clocks(5 * DWELL)
    assert [beam for _, beam in rig.steps()] == [1, 2, 0]
    assert await host.flags("READY", "RUNNING", "BAD_INDEX") == [True, False, True]


async def plays_written(rig, host):
    """Whether the written descriptor can be prepared and made live. If not, the chips must have heard nothing."""
    rig.take_sent()
    await host.write(host.h.PREPARE, host.h.WRITTEN)
    await rig.clocks(STATED["prepare_clocks"] + 2)
    armed, bad_index = await host.flags("ARMED", "BAD_INDEX")
    await rig.clocks(1)
    await rig.pulse("trigger")
    await rig.settle()
    assert armed == (not bad_index) == bool(rig.sent)
    return armed


@cocotb.test()
async def descriptor_goes_live_and_reads_back(dut):
    rig, host, h = await with_host(dut)
    assert await host.read(h.ENGINE_ID) == h.THIS_ENGINE == BOOK.engine.identity
    longest = Descriptor(5, -6, 700, 8, 1, 9, 3, tuple(range(-128, 128, 4)))
    for descriptor in [*random_descriptors(BOOK.engine, 1, 2), Descriptor(900, 2, 3000, 4), longest]:
        await host.describe(bytes(descriptor))
        assert await host.read(h.WRITE_AT) == len(bytes(descriptor))
        assert await plays_written(rig, host)
        assert np.array_equal(rig.chips.live_image(), BOOK.engine.image(descriptor))
    assert await host.counts() == [8, 0, h.WRITTEN]
    for at, byte in enumerate(bytes(longest)):
        await host.write(h.WRITE_AT, at)
        assert await host.read(h.DESCRIPTOR) == byte
    assert await host.flags("WHOLE", "REFUSED") == [True, False]


GOOD = bytes(Descriptor(900, 2, 3000, 4, slopes=(5, 6)))


@cocotb.test()
async def descriptor_out_of_range_is_never_played(dut):
    rig, host, _ = await with_host(dut)
    reach, lowest = BOOK.engine.reach, -(1 << 23)
    places = [(0, 1, reach), (0, 0, reach + 1), (-reach, 0, 1), (lowest, lowest, (1 << 23) - 1)]
    bad = [bytes(Descriptor(*place, 0)) for place in places]
    bad += [
        GOOD[:at] + part + GOOD[at + len(part) :]
        for at, part in ((6, b"\0\0"), (6, b"\xff" * 3), (12, b"\0"), (15, b"\4"))
    ]
    for data in bad:
        await host.describe(data)
        assert await host.flags("WHOLE") == [True]
        assert not await plays_written(rig, host)
    await host.describe(GOOD)
    assert await plays_written(rig, host)


@cocotb.test()
async def descriptor_half_written_is_never_played(dut):
    rig, host, h = await with_host(dut)
    assert not await plays_written(rig, host)
    too_many = GOOD[:13] + bytes([65]) + GOOD[14:16] + bytes(65)
    for data, at, refused in (
        (GOOD[:-1], 0, False),
        (GOOD[3:], 3, True),
        (GOOD + b"\0", 0, True),
        (too_many, 0, True),
        ([*GOOD[:3], 256, *GOOD[3:]], 0, True),
    ):
        await host.describe(GOOD)
        await host.write(h.COMMAND, h.COMMAND_CLEAR)
        await host.describe(data, at)
        assert not await plays_written(rig, host)
        assert await host.flags("WHOLE", "REFUSED") == [False, refused]

    # It is written again while the engine loads it, and is whole once more before the engine has finished.
    await host.describe(GOOD)
    await host.write(h.PREPARE, h.WRITTEN)
    await host.describe(GOOD)
    assert await host.flags("WHOLE", "READY") == [True, False]
    await rig.until_ready()
    assert (await host.flags("ARMED", "BAD_INDEX"), rig.sent) == ([False, True], [])

    # That does not disturb a beam of the codebook, and a reset forgets it.
    await host.write(h.PREPARE, 1)
    await host.describe(GOOD)
    await rig.until_ready()
    await rig.trigger()
    assert rig.shows(1)
    await rig.pulse("rst")
    await rig.until_ready()
    assert not await plays_written(rig, host)


@cocotb.test()
async def descriptor_registers_never_answer_with_an_error(dut):
    _, host, h = await with_host(dut)
    await host.describe(GOOD)
    for offset in (h.ENGINE_ID, h.WRITE_AT, h.DESCRIPTOR):
        await host.write_nothing(offset)
    assert (await host.flags("WHOLE", "REFUSED"), await host.read(h.WRITE_AT)) == ([True, False], len(GOOD))

    for offset, value, size in ((h.ENGINE_ID, 0, 4), (h.WRITE_AT, 81, 4), (h.WRITE_AT, 0, 1)):
        await host.write(offset, value, size)
        assert (await host.read(h.WRITE_AT), await host.flags("WHOLE", "REFUSED")) == (len(GOOD), [True, True])
        await host.write(h.COMMAND, h.COMMAND_CLEAR)
        assert await host.flags("REFUSED") == [False]


async def on_pins(dut):
    return await Rig(dut).start("start", "stop", "looping", "dwell", "index", "prepare")


@cocotb.test()
async def pins_step_the_list_2_0_1(dut):
    rig = await on_pins(dut)
    await rig.pulse("start")
    await rig.clocks(9)
    await rig.pulse("trigger")
    await rig.until_ready()
    assert (dut.too_early.value, rig.steps()) == (1, [])
    for _ in range(5):
        await rig.pulse("trigger")
        await rig.clocks(DWELL - 1)
    assert [beam for _, beam in rig.steps()] == [2, 0, 1]
    assert (dut.running.value, dut.live_index.value) == (0, 1)

    await rig.prepare(0)
    await rig.clocks(2)
    await rig.trigger()
    assert rig.shows(0)


@cocotb.test()
async def pins_refuse_a_trigger_just_before_the_next_prepare(dut):
    """Between two beams the core is ready for one clock, with the old beam still in the shadow registers."""
    rig = await on_pins(dut)
    await rig.pulse("start")
    await rig.until_ready()
    await rig.pulse("trigger")
    await rig.clocks(STATED["trigger_to_ready_clocks"] - 1)
    assert (dut.ready.value, dut.controller.ready.value) == (0, 1)
    await rig.pulse("trigger")
    await with_timeout(dut.missed.rising_edge, 10 * DWELL, "ns")
    await rig.until_ready()
    await rig.trigger()
    assert [beam for _, beam in rig.steps()] == [2, 0]
    assert rig.take_sent().count(Pulse()) == 2


@cocotb.test()
async def pins_miss_steps_at_a_short_dwell_and_skip_no_beam(dut):
    rig = await on_pins(dut)
    dut.dwell.value = DWELL - 1
    await rig.pulse("start")
    await with_timeout(dut.missed.rising_edge, 30 * DWELL, "ns")
    await rig.clocks(5 * DWELL)
    assert ([beam for _, beam in rig.steps()], dut.running.value) == ([2, 0, 1], 0)


@cocotb.test()
async def pins_do_not_run_free_at_a_dwell_of_0_or_latch_after_a_stop(dut):
    rig = await on_pins(dut)
    dut.dwell.value, dut.looping.value = DWELL, 1
    await rig.pulse("start")
    await dut.live.rising_edge
    dut.dwell.value = 0
    await rig.clocks(4 * DWELL)
    await rig.pulse("stop")
    await rig.pulse("trigger")
    await rig.settle()
    assert ([beam for _, beam in rig.steps()], dut.too_early.value, dut.armed.value) == ([2], 1, 0)
