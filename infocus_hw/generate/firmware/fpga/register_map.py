"""What each register means: one table for the Verilog, the C header and the README."""

from collections.abc import Mapping
from enum import IntFlag
from typing import NamedTuple

from infocus_hw.devices.fpga.registers import (
    MOST_RAW_BITS,
    NOTES,
    SPARE_SLOTS,
    CommandBit,
    EventBit,
    FeatureBit,
    Reg,
    StatusBit,
)


class Flag(NamedTuple):
    """`signal` is the Verilog of a flag of STATUS."""

    name: str
    bit: int
    text: str
    signal: str


class ControlRegister(NamedTuple):
    """`reads` is the Verilog of its value, if infocus_axi has that at hand. `#` there stands for 32 × the word."""

    name: str
    offset: int
    access: str
    text: str
    reads: str
    flags: list[Flag]
    words: int = 1


def _flag(bit: IntFlag, text: str, signal: str = "") -> Flag:
    return Flag(str(bit.name), bit.bit_length() - 1, text, signal)


def _read(register: Reg, text: str, reads: str = "", flags: list[Flag] | None = None) -> ControlRegister:
    return ControlRegister(register.name, register, "read", text, reads, flags or [])


def _both(register: Reg, text: str, reads: str = "", flags: list[Flag] | None = None) -> ControlRegister:
    return _read(register, text, reads, flags)._replace(access="read, write")


def _status(*, sequencer: bool, engine: bool, writable: bool) -> list[Flag]:
    flags = [
        _flag(StatusBit.READY, "All that was asked for is done, and the bus is idle", "idle"),
        _flag(StatusBit.ARMED, "A whole beam waits for a trigger", "armed"),
        _flag(StatusBit.TOO_EARLY, "A trigger has been refused since the last prepare", "too_early"),
        _flag(StatusBit.BAD_INDEX, "The last prepare asked for what is no whole beam", "bad_index"),
        _flag(StatusBit.REFUSED, "A write has been refused since the last CLEAR or FORGIVE", "refused"),
    ]
    if sequencer:
        flags.append(_flag(StatusBit.RUNNING, "The sequencer is playing its list", "running"))
    if engine:
        flags.append(_flag(StatusBit.WHOLE, "Every byte of the written descriptor has come", "descriptor_whole"))
    if writable:
        flags += [
            _flag(StatusBit.SETTLED, "The level of the settled output", "settled"),
            _flag(StatusBit.CHECKING, "The slot is being read through, for SLOT_CHECK", "checking"),
            _flag(StatusBit.SLOT_WHOLE, "The slot can be played", "slot_whole"),
            _flag(StatusBit.SLOT_MATCHES, "It has the checksum that was written to SLOT_CHECK", "slot_matches"),
            _flag(
                StatusBit.STALE,
                "The live beam's slot has been written to, or others may have changed the chips",
                "stale",
            ),
            _flag(StatusBit.RELEASED, "Another master may have the bus", "released"),
            _flag(StatusBit.WRITABLE, "Always 1: this controller has slots", "1'b1"),
        ]
    if writable and sequencer:
        flags.append(_flag(StatusBit.FINISHED, "The list has been played to its end since START", "finished"))
    return sorted(flags, key=lambda flag: flag.bit)


def _commands(*, sequencer: bool) -> list[Flag]:
    start = [_flag(CommandBit.START, "Play the list from its first entry")] if sequencer else []
    return [
        _flag(CommandBit.TRIGGER, "Make the prepared beam live"),
        _flag(CommandBit.CLEAR, "Set STEPS, MISSED and REFUSED to 0"),
        *start,
        _flag(CommandBit.STOP, f"{'Stop playing, and give' if sequencer else 'Give'} up the prepared beam"),
        _flag(CommandBit.ACKNOWLEDGE, "Set EVENTS to 0"),
        _flag(CommandBit.FORGIVE, "Set REFUSED to 0"),
    ]


_EVENTS = [
    _flag(EventBit.SETTLED, "The settled output rises"),
    _flag(EventBit.ARMED, "A beam has been prepared"),
    _flag(EventBit.MISSED, "A trigger is refused"),
    _flag(EventBit.ENDED, "The sequencer stops"),
    _flag(EventBit.REFUSED, "A write is refused"),
]
_FEATURES = [
    _flag(FeatureBit.READBACK, "It has a miso input"),
    _flag(FeatureBit.SEQUENCER, "It has the sequencer"),
    _flag(FeatureBit.ENGINE, "It has the engine for compact beams"),
    _flag(FeatureBit.GUARDED, "It refuses what would write a protected register"),
]
_CONSTANTS = {
    Reg.ID: "A checksum of the whole design, which tells one build from another",
    Reg.ENGINE_ID: "A checksum of the engine's geometry, carrier, feed and calibration",
    Reg.MAGIC: "The letters IFC, and the version of these registers",
    Reg.FINGERPRINT_HIGH: "The first four bytes of the profile's fingerprint",
    Reg.FINGERPRINT_LOW: "The other four",
    Reg.FEATURES: "Flags",
    Reg.CLOCK_HZ: "The rate of clk",
    Reg.DIVIDER: "Clocks in an SPI bit",
    Reg.LANES: "How many data lines there are",
    Reg.FIRST_SLOT: "The index of the first slot",
    Reg.SLOTS: f"How many slots there are, besides the last {SPARE_SLOTS}, which `infocus-hw load` uses",
    Reg.SLOT_WORDS: "How many writes to SLOT_DATA fill a slot",
    Reg.LIST_ENTRIES: "The most that LENGTH takes",
    Reg.SHORTEST_DWELL: "The least that DWELL takes, other than 0",
    Reg.STARTUP_CLOCKS: "From the end of a reset to READY",
    Reg.PREPARE_CLOCKS: "From a prepare to READY, at most",
    Reg.LATCH_CLOCKS: "From a trigger to READY",
    Reg.CODEBOOK_ID: "The CRC-32 of a compact codebook's descriptors",
}
_ENGINE = [
    _both(Reg.WRITE_AT, "Which byte DESCRIPTOR reaches. Set it to 0 to begin a new one", "{25'b0, descriptor_at}"),
    _both(Reg.DESCRIPTOR, "That byte of the written descriptor. A write moves on by one", "{24'b0, descriptor_out}"),
]
_WRITABLE = [
    _both(
        Reg.LOCK_PIN, "1 to refuse every edge on the trigger pin. infocus-hw's commands leave it 0", "{31'b0, lock_pin}"
    ),
    _both(Reg.RELEASE, "1 to give up the bus and any prepared beam, or 0 to take the bus back", "{31'b0, released}"),
    _both(Reg.SLOT, "The index that the next two reach. A write starts them at the first word"),
    _both(Reg.SLOT_DATA, "The slot's next word. Writes and reads each move on by one"),
    _both(Reg.SLOT_CHECK, "Write the CRC-32 that the slot should have, and read the one that it has"),
    _both(Reg.RAW_SEND, "Sends RAW_DATA: the select in the high 16 bits, and the count of bits in the low"),
    _both(Reg.NOTE, "Kept for infocus-hw's commands, which note what is live there", "notes[# +: 32]")._replace(
        words=NOTES
    ),
    _both(Reg.RAW_DATA, "A raw frame, from the highest bit of the first word on")._replace(words=MOST_RAW_BITS // 32),
]


def register_map(constants: Mapping[Reg, int], list_bits: int | None) -> list[ControlRegister]:
    """Which `constants` there are says which parts the build has. Without the sequencer, `list_bits` is None."""
    sequencer, engine, writable = list_bits is not None, Reg.ENGINE_ID in constants, Reg.MAGIC in constants
    registers = [
        _read(Reg.STATUS, "Flags", "status", _status(sequencer=sequencer, engine=engine, writable=writable)),
        _both(Reg.PREPARE, "The index of the beam to prepare", "{16'b0, index}"),
        _both(Reg.COMMAND, "Each bit that is set acts once, and reads 0", "", _commands(sequencer=sequencer)),
        _read(Reg.LIVE_INDEX, "The live beam, or 0xFFFF if there has been none since the reset", "{16'b0, live_index}"),
        _read(Reg.STEPS, "How many triggers have made a beam live", "steps"),
        _read(Reg.MISSED, "How many triggers were refused", "misses"),
        _both(Reg.SETTLE, "Clocks from a beam going live until the settled output may rise", "settle"),
        _both(Reg.INTERRUPTS, "The events that raise irq", "{27'b0, interrupts}", _EVENTS),
        _read(Reg.EVENTS, "Which of the enabled ones have happened since ACKNOWLEDGE", "{27'b0, events}"),
    ]
    for register, value in constants.items():
        reads = f"32'h{value:08X}" if value > 1 << 28 or register.name.endswith("ID") else f"32'd{value}"
        registers.append(_read(register, _CONSTANTS[register], reads, _FEATURES if register == Reg.FEATURES else None))
    if list_bits is not None:
        registers += [
            _both(Reg.DWELL, "Clocks from one beam to the next, or 0 to step on the trigger pin", "dwell"),
            _both(Reg.LENGTH, "How many entries of the list are played", f"{{{32 - list_bits}'b0, last_entry}} + 1"),
            _both(Reg.LOOP, "1 to play the list again and again, or 0 to play it once", "{31'b0, looping}"),
        ]
    if engine:
        registers += _ENGINE
    if writable:
        registers += _WRITABLE
    if writable and sequencer:
        registers.append(_both(Reg.PASSES, "How often LOOP plays it, or 0 for no end", "{16'b0, passes}"))
    return sorted(registers, key=lambda register: register.offset)
