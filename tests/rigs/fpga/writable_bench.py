"""cocotb tests of a writable infocus_top, whose first three slots hold a codebook. test_writable.py runs them."""

import zlib

import cocotb
import numpy as np
from cocotb.handle import Force
from cocotb.triggers import Timer

from infocus_hw.devices.bus.frames import Frame
from infocus_hw.devices.fpga.lanes import Lanes
from infocus_hw.devices.fpga.slots import SlotFormat
from rigs.fpga.host import with_host
from rigs.fpga.rig import BOOK, BUS, PERIOD, STATED

PROFILE, DWELL = BOOK.profile, STATED["shortest_dwell_clocks"]
FORM = SlotFormat(Lanes(PROFILE, STATED["lanes"]))
BIT_TIME = round(STATED["clock_hz"] / STATED["spi_clock_hz"]) * PERIOD


def new_beam(seed):
    """Its image, and its words."""
    codes = np.random.default_rng(seed).integers(1 << PROFILE.bits, size=PROFILE.elements)
    image = PROFILE.registers.pack(PROFILE.wiring, codes, np.ones(PROFILE.elements, bool))
    return image, FORM.words(image).tolist()


def crc(words):
    return zlib.crc32(b"".join(word.to_bytes(4) for word in words))


async def write_words(host, slot, words):
    await host.write(host.h.SLOT, slot)
    for word in words:
        await host.write(host.h.SLOT_DATA, word)


async def matches(host, checksum):
    await host.write(host.h.SLOT_CHECK, checksum)
    while await host.flags("CHECKING") == [True]:
        pass
    return await host.flags("SLOT_MATCHES") == [True]


async def store(host, slot, words):
    await write_words(host, slot, words)
    return await matches(host, crc(words))


async def until_idle(host):
    while await host.flags("READY") == [False]:
        pass


async def plays(rig, host, index):
    """Whether that beam can be made live. If not, the chips must have heard nothing."""
    rig.take_sent()
    await host.write(host.h.PREPARE, index)
    await rig.clocks(STATED["prepare_clocks"] + 2)
    armed, bad_index = await host.flags("ARMED", "BAD_INDEX")
    steps = await host.read(host.h.STEPS)
    await host.write(host.h.COMMAND, host.h.COMMAND_TRIGGER)
    await until_idle(host)
    assert armed == (not bad_index) == bool(rig.sent) == (await host.read(host.h.STEPS) - steps)
    return armed


def is_live(rig, image):
    return np.array_equal(rig.chips.live_image(), image)


async def send(host, frame):
    """What RAW_DATA then holds, or None if the frame was refused."""
    h, count = host.h, -(-frame.bits // 32)
    data = (frame.value << -frame.bits % 32).to_bytes(4 * count)
    for at in range(0, len(data), 4):
        await host.write(h.RAW_DATA + at, int.from_bytes(data[at : at + 4]))
    await host.write(h.RAW_SEND, frame.select << 16 | frame.bits)
    await until_idle(host)
    if await host.was_refused():
        return None
    words = [await host.read(h.RAW_DATA + 4 * number) for number in range(count)]
    return int.from_bytes(b"".join(word.to_bytes(4) for word in words)) >> -frame.bits % 32


@cocotb.test()
async def slots_take_a_new_beam_and_give_it_back(dut):
    rig, host, h = await with_host(dut)
    last, (image, words) = h.BEAMS - 1, new_beam(0)
    assert not await plays(rig, host, last)
    assert await store(host, last, words)
    assert [await host.read(h.SLOT_DATA) for _ in range(len(words) + 1)] == [*words, words[0]]
    assert (await host.read(h.SLOT), await host.read(h.SLOT_CHECK)) == (last, crc(words))
    assert await plays(rig, host, last)
    assert (is_live(rig, image), dut.live_index.value, rig.chips.hazards) == (True, last, [])

    # A check that fails takes nothing from a whole slot, and the codebook's beams are as they were.
    assert not await matches(host, crc(words) ^ 1)
    assert await host.flags("SLOT_WHOLE", "STALE", "REFUSED") == [True, False, False]
    assert await plays(rig, host, 2)
    assert rig.shows(2)
    assert await plays(rig, host, last)
    await write_words(host, last, words[:1])
    assert await host.flags("SLOT_WHOLE", "STALE") == [False, True]


@cocotb.test()
async def slots_half_written_are_never_played(dut):
    rig, host, h = await with_host(dut)
    slot, (_, words) = h.BEAMS - 2, new_beam(1)
    assert await host.refuses(h.SLOT_DATA, 0)  # no slot has been chosen
    for spoilt in (words[:1], words[:-1], [*words[1:], words[0]], [words[0] ^ 1, *words[1:]]):
        assert await store(host, slot, words)
        await write_words(host, slot, spoilt)
        assert not await matches(host, crc(words))
        assert not await plays(rig, host, slot)

    # Nor with the very checksum that the slot had, nor before its check, nor after a reset.
    assert await store(host, slot, words)
    await write_words(host, slot, words[:-1])
    assert not await matches(host, crc(words))
    await write_words(host, slot, words)
    assert await host.refuses(h.SLOT_DATA, 0)
    assert not await plays(rig, host, slot)
    await rig.pulse("rst")
    await rig.until_ready()
    assert not await plays(rig, host, slot)
    assert await host.refuses(h.SLOT, h.BEAMS)
    assert await store(host, slot, words)


@cocotb.test()
async def slots_do_not_change_under_the_player(dut):
    rig, host, h = await with_host(dut)
    slot, (image, words), (_, others) = h.BEAMS - 2, new_beam(2), new_beam(3)
    assert await store(host, slot, words)
    await host.write(h.PREPARE, slot)
    for _ in ("while it is sent", "while it waits"):
        await write_words(host, slot, others[:1])
        assert await host.was_refused()
        await until_idle(host)
    await host.write(h.COMMAND, h.COMMAND_TRIGGER)
    await write_words(host, slot, others[:1] if BUS.latch == "select" else [])
    await until_idle(host)
    assert (is_live(rig, image), await host.was_refused()) == (True, BUS.latch == "select")

    await host.write(h.PREPARE, slot)
    await until_idle(host)
    await host.write(h.COMMAND, h.COMMAND_STOP)
    assert await store(host, slot, others)


@cocotb.test()
async def slots_are_written_and_read_while_others_are_played(dut):
    rig, host, h = await with_host(dut)
    await host.write(h.PASSES, 3)
    await host.play([0, 1, 2], DWELL, loop=1)
    _, words = new_beam(4)
    while await host.flags("RUNNING") == [True]:
        assert await store(host, h.BEAMS - 1, words)
        assert [await host.read(h.SLOT_DATA) for _ in words] == words
    assert [beam for _, beam in rig.steps()] == [0, 1, 2] * 3
    assert (await host.counts(), await host.flags("FINISHED", "REFUSED")) == ([9, 0, 2], [True, False])


async def answer(dut, value, bits):
    """As a slow chip does: each bit comes three quarters of a bit time after the edge that asks for it."""
    leading, trailing = dut.sclk.rising_edge, dut.sclk.falling_edge
    if BUS.mode >= 2:
        leading, trailing = trailing, leading

    async def drive(level):
        await Timer(BIT_TIME * 3 // 4, "ps")
        dut.miso.value = level

    for place in reversed(range(bits)):
        await (leading if BUS.mode % 2 else dut.cs_n.value_change if place == bits - 1 else trailing)
        cocotb.start_soon(drive(value >> place & 1))


@cocotb.test()
async def raw_frames_go_out_and_come_back(dut):
    rig, host, h = await with_host(dut)
    random = np.random.default_rng(5)
    await host.write(h.PREPARE, 1)
    await until_idle(host)
    rig.chips.run = lambda action: None
    for bits in (1, 24, 32, 33, 100, h.RAW_BITS if STATED["lanes"] == 1 else 64):
        out, back = (int.from_bytes(random.bytes(256)) >> 2048 - bits for _ in range(2))
        rig.take_sent()
        if hasattr(dut, "miso"):
            cocotb.start_soon(answer(dut, back, bits))
        assert await send(host, Frame(h.SELECTS - 1, bits, out)) == (back if hasattr(dut, "miso") else out)
        assert {(frame.bits, frame.value) for frame in rig.take_sent()} == {(bits, out)}
    for word in (h.SELECTS << 16 | 8, 0, h.RAW_BITS + 1):
        assert await host.refuses(h.RAW_SEND, word)
    assert (await host.flags("ARMED"), rig.sent) == ([True], [])

    # A trigger does not break into a frame, and the beam still waits after it.
    await host.write(h.RAW_SEND, 200)
    assert await host.refuses(h.RAW_DATA, 0)
    await rig.pulse("trigger")
    await until_idle(host)
    del rig.chips.run
    await rig.clocks(1)
    await rig.trigger()
    assert (await host.counts(), rig.shows(1)) == ([1, 1, 1], True)


@cocotb.test()
async def chain_gives_up_its_beam_to_a_raw_frame(dut):
    rig, host, h = await with_host(dut)
    assert await plays(rig, host, 0)
    await host.write(h.PREPARE, 1)
    await until_idle(host)
    rig.chips.run, dut.miso.value = lambda action: None, 0
    await send(host, Frame(0, 8, 0xA5))
    del rig.chips.run
    assert await host.flags("ARMED", "STALE") == [False, True]
    await rig.pulse("trigger")
    await rig.clocks(DWELL)
    assert (await host.counts(), rig.shows(0)) == ([1, 1, 0], True)
    assert await plays(rig, host, 1)
    assert await host.flags("STALE") == [False]


@cocotb.test()
async def the_bus_is_released_and_the_pin_locked(dut):
    rig, host, h = await with_host(dut)
    assert await plays(rig, host, 0)
    await host.write(h.LOCK_PIN, 1)
    await host.write(h.PREPARE, 1)
    await until_idle(host)
    await rig.pulse("trigger")
    await host.write(h.LOCK_PIN, 0)
    assert (await host.counts(), dut.bus_enable.value, dut.settled.value) == ([1, 1, 0], 1, 1)

    rig.take_sent()
    await host.write(h.RELEASE, 1)
    for offset, value in ((h.PREPARE, 0), (h.RAW_SEND, 8), (h.COMMAND, h.COMMAND_START)):
        assert await host.refuses(offset, value)
    await rig.pulse("trigger")
    await rig.clocks(DWELL)
    assert (dut.bus_enable.value, dut.ready.value, dut.settled.value, rig.sent) == (0, 0, 0, [])
    await host.write(h.RELEASE, 0)
    assert (await host.flags("READY", "ARMED", "STALE"), dut.bus_enable.value) == ([True, False, True], 1)
    assert await plays(rig, host, 1)
    assert await host.flags("STALE") == [False]


@cocotb.test()
async def the_registers_describe_the_build(dut):
    rig, host, h = await with_host(dut)
    assert await host.flags("WRITABLE") == [True]
    halves = [await host.read(offset) for offset in (h.FINGERPRINT_HIGH, h.FINGERPRINT_LOW)]
    assert b"".join(half.to_bytes(4) for half in halves) == PROFILE.fingerprint
    stated = [STATED[key] for key in ("lanes", "slots", "slot_words", "clock_hz", "prepare_clocks")]
    offsets = h.LANES, h.SLOTS_AT, h.SLOT_WORDS_AT, h.CLOCK_HZ_AT, h.PREPARE_CLOCKS
    assert [await host.read(offset) for offset in offsets] == stated
    notes = [h.NOTE + 4 * number for number in range(4)]
    for offset in notes:
        await host.write(offset, offset * 0x01010101)
    assert [await host.read(offset) for offset in notes] == [offset * 0x01010101 for offset in notes]
    await rig.pulse("rst")
    assert [await host.read(offset) for offset in notes] == [0] * 4


@cocotb.test()
async def guard_refuses_what_the_chip_model_calls_a_hazard(dut):
    rig, host, _ = await with_host(dut)
    dut.miso.value = 0
    near = sorted({each.at + step for each in BUS.protected[:6] + BUS.protected[-2:] for step in (0, 1)})
    for register in near:
        for value in (0x01, 0x18, 0x80):
            forbidden = any(each.at == register and each.hit_by(value) for each in BUS.protected)
            frames = list(PROFILE.bus.to_all(register, value))[-1:]
            rig.take_sent()
            assert (await send(host, frames[0]) is None) == forbidden
            assert rig.take_sent() == ([] if forbidden else frames)
    assert rig.chips.hazards == []

    harmless = next(PROFILE.bus.to_all(near[-1], 0))
    select, bits, value = harmless
    assert await send(host, harmless) is not None
    assert await send(host, Frame(select, bits - 1, value >> 1)) is None
    assert await send(host, Frame(select, bits + 8, value << 8)) is None
    if BUS.chain:
        word = bits // len(PROFILE.bus.by_select[select])
        bad = next(PROFILE.bus.to_all(BUS.protected[-1].at, 0xFF)).value % (1 << word)
        assert await send(host, Frame(select, 2 * bits + word, (value << word | bad) << bits | value)) is None
    else:
        assert await send(host, Frame(select, 2 * bits, value << bits | value)) is None
        for count in (1, 3):
            read = PROFILE.bus.read(0, BUS.protected[-1].at, count * PROFILE.registers.bytes_each)
            assert (await send(host, read) is not None) == (count == 1 or BUS.burst)


@cocotb.test()
async def guard_keeps_a_protected_write_out_of_a_slot(dut):
    rig, host, _ = await with_host(dut)
    image, words = new_beam(6)
    frames = FORM.lanes.beam(image)
    hostile = next(PROFILE.bus.to_all(BUS.protected[-1].at, 0xFF))
    frames[-1] = frames[-1]._replace(values=[hostile.value])
    assert not await store(host, 0, FORM.pack(FORM.lanes.levels(frames)).tolist())
    assert not await plays(rig, host, 0)
    assert await store(host, 0, words)


@cocotb.test()
async def arbiter_serves_both_masters_at_once(dut):
    """The UART's side of it is driven directly."""
    rig, host, h = await with_host(dut)

    async def serial(offset, value=None):
        await dut.clk.falling_edge
        asked = {"request": 1, "write": int(value is not None), "address": offset, "write_data": value or 0}
        for name, level in asked.items():
            getattr(dut, f"uart_{name}").value = Force(level)
        await dut.clk.falling_edge
        while not dut.uart_done.value:
            await dut.clk.falling_edge
        dut.uart_request.value = Force(0)
        return int(dut.uart_read_data.value) if value is None else None

    async def count(write, read, offsets):
        for value in range(60):
            offset = offsets[value % 2]
            await write(offset, value % 3)
            assert await read(offset) == value % 3
            await rig.clocks(1 + value % 5)

    other = cocotb.start_soon(count(serial, serial, (h.NOTE, h.LIST)))
    await count(host.write, host.read, (h.NOTE + 4, h.LIST + 4))
    await other
    await serial(0x10000 + h.PREPARE, 1)
    assert (await serial(0x10000), await host.read(h.PREPARE), await host.was_refused()) == (0, 0xFFFF, True)


@cocotb.test()
async def descriptor_and_slots_take_turns(dut):
    rig, host, h = await with_host(dut)
    image, words = new_beam(7)
    assert await host.refuses(h.SLOT, 0)
    assert await store(host, h.FIRST_SLOT, words)
    await host.describe(BOOK.descriptor(2))
    for index, shown in ((h.FIRST_SLOT, image), (1, BOOK.image(1)), (h.FIRST_SLOT, image), (h.WRITTEN, BOOK.image(2))):
        assert await plays(rig, host, index)
        assert is_live(rig, shown)
    assert await host.flags("STALE") == [False]

    await host.write(h.PREPARE, h.WRITTEN)
    await until_idle(host)
    await host.describe(BOOK.descriptor(0))
    await host.write(h.COMMAND, h.COMMAND_TRIGGER)
    await until_idle(host)
    assert (await host.flags("STALE"), rig.shows(2)) == ([True], True)
