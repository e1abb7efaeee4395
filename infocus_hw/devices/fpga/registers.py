"""The controller's registers, by offset and bit. generate/firmware/fpga/register_map.py says what each means."""

from enum import IntEnum, IntFlag

MAGIC_NUMBER = 0x49464301  # "IFC", and the version of this map
NO_BEAM = 0xFFFF
WRITTEN = 0xFFFE  # the index of the descriptor that is written at run time
SPARE_SLOTS = 2  # loads take turns in them, so that one which fails leaves the live beam's slot alone
NOTES = 4
MOST_RAW_BITS = 2048


class Reg(IntEnum):
    """Offsets in bytes. The sequencer's list follows, at 4 × LIST_ENTRIES."""

    ID = 0x00
    STATUS = 0x04
    PREPARE = 0x08
    COMMAND = 0x0C
    LIVE_INDEX = 0x10
    STEPS = 0x14
    MISSED = 0x18
    DWELL = 0x1C
    LENGTH = 0x20
    LOOP = 0x24
    ENGINE_ID = 0x28
    WRITE_AT = 0x2C
    DESCRIPTOR = 0x30
    SETTLE = 0x34
    INTERRUPTS = 0x38
    EVENTS = 0x3C

    # The rest are a writable build's.
    MAGIC = 0x40
    FINGERPRINT_HIGH = 0x44
    FINGERPRINT_LOW = 0x48
    FEATURES = 0x4C
    CLOCK_HZ = 0x50
    DIVIDER = 0x54
    LANES = 0x58
    FIRST_SLOT = 0x5C
    SLOTS = 0x60
    SLOT_WORDS = 0x64
    LIST_ENTRIES = 0x68
    SHORTEST_DWELL = 0x6C
    STARTUP_CLOCKS = 0x70
    PREPARE_CLOCKS = 0x74
    LATCH_CLOCKS = 0x78
    CODEBOOK_ID = 0x7C
    LOCK_PIN = 0x80
    PASSES = 0x84
    RELEASE = 0x88
    SLOT = 0x8C
    SLOT_DATA = 0x90
    SLOT_CHECK = 0x94
    RAW_SEND = 0x98
    NOTE = 0xA0
    RAW_DATA = 0x100


class StatusBit(IntFlag):
    READY = 1 << 0
    ARMED = 1 << 1
    TOO_EARLY = 1 << 2
    BAD_INDEX = 1 << 3
    RUNNING = 1 << 4
    WHOLE = 1 << 5
    REFUSED = 1 << 6
    SETTLED = 1 << 7
    CHECKING = 1 << 8
    SLOT_WHOLE = 1 << 9
    SLOT_MATCHES = 1 << 10
    STALE = 1 << 11
    RELEASED = 1 << 12
    FINISHED = 1 << 13
    WRITABLE = 1 << 15


class CommandBit(IntFlag):
    TRIGGER = 1 << 0
    CLEAR = 1 << 1
    START = 1 << 2
    STOP = 1 << 3
    ACKNOWLEDGE = 1 << 4
    FORGIVE = 1 << 5


class EventBit(IntFlag):
    SETTLED = 1 << 0
    ARMED = 1 << 1
    MISSED = 1 << 2
    ENDED = 1 << 3
    REFUSED = 1 << 4


class FeatureBit(IntFlag):
    READBACK = 1 << 0
    SEQUENCER = 1 << 1
    ENGINE = 1 << 2
    GUARDED = 1 << 3
