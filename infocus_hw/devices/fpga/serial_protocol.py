"""The numbers of the controller's serial protocol, which the host and the generated Verilog share.

Its frames are a bridge's, with kinds of their own, so that each end can tell the other kind of device from silence.
"""

from enum import IntEnum

VERSION = 1
OPEN, ACCESS = 0x40, 0x41
# The status with which the controller answers a request that is meant for a bridge.
CONTROLLER = 0x40


class Operation(IntEnum):
    """First bytes. READ and WRITE add a register's offset / 4, and WAIT a bit of STATUS, plus 32 for high."""

    READ = 0x00
    WRITE = 0x40
    WAIT = 0x80
    REPEAT = 0xC0
    FILL = 0xC1
    POINT = 0xC2


# In the place of a register: the first word of RAW_DATA, and the word after the one last reached or that POINT named.
RAW, NEXT = 62, 63


class Ending(IntEnum):
    """The last byte of the answer to an ACCESS."""

    EMPTY = 0
    DONE = 1
    GAVE_UP = 2
    MALFORMED = 3
