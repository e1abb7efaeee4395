"""FTDI adapters for the real pyftdi: a pyusb backend whose serial engines move pins, and chips that see only those.

The opcodes are from FTDI's application note 108. Time is the least that the engine could take: 50 ns to set the pins,
the clock's own period for a bit, and nothing for USB.
"""

import contextlib
import errno
import sys
from array import array
from types import SimpleNamespace

import usb.backend
from pyftdi.usbtools import UsbTools
from usb.core import USBError

from infocus_hw.devices.bus.frames import Frame, Pulse

MODELS = {"232h": (0x6014, 0x900, 1), "2232h": (0x6010, 0x700, 2), "4232h": (0x6011, 0x800, 4)}
MODELS |= {"2232d": (0x6010, 0x500, 2), "232r": (0x6001, 0x600, 1)}
_ARGUMENTS = {0x80: 2, 0x82: 2, 0x86: 2, 0x13: 2, 0x33: 2, 0x11: 2, 0x31: 2}
# As a UART it drives TXD, RTS and DTR high.
_UART = 0x15


class Fields(SimpleNamespace):
    """A descriptor. What it does not give is 0."""

    def __getattr__(self, name):
        return 0


class Wires:
    """D0 to D7, with the selects pulled up and the latch down. `chips.run` takes each frame as its select rises.

    `events` has those frames and the latch pulses, and `edges` the time and levels of each change but the clock's.
    `gaps` has the shortest set-up, hold and high times. `shorted` holds pins at a level, and `garble` changes answers.
    """

    def __init__(self, chips, selects, latch=None):
        self.chips, self.selects, self.latch = chips, range(3, 3 + selects), latch
        self.pulls = self.levels = (1 << selects) - 1 << 3
        self.events, self.edges, self.gaps, self.fastest = [], [], {}, 0
        self.time, self.selected, self.shorted, self.garble = 0.0, None, {}, lambda bits: bits
        self._bits, self._since = "", None

    def _gap(self, name):
        if self._since is not None:
            self.gaps[name] = min(self.gaps.get(name, 1), self.time - self._since)

    def drive(self, value, outputs):
        self.time += 50e-9
        self.outputs, levels = outputs, value & outputs | self.pulls & ~outputs
        for pin, level in self.shorted.items():
            levels = levels & ~(1 << pin) | level << pin
        changed, self.levels = levels ^ self.levels, levels
        if changed:
            self.edges.append((self.time, levels))
        for pin in (pin for pin in range(3, 8) if changed >> pin & 1):
            self._edge(pin, levels >> pin & 1)

    def _edge(self, pin, level):
        if pin == self.latch and level:
            self._gap("select_high")
            self._act(Pulse())
        elif pin in self.selects and not level:
            assert self.selected is None, "two selects are low"
            self._gap("select_high")
            self.selected, self._bits, self._since = pin - 3, "", self.time
        elif pin in self.selects:
            self._gap("select_hold")
            self._act(Frame(pin - 3, len(self._bits), int("0" + self._bits, 2)))
            self.selected, self._since = None, self.time

    def _act(self, action):
        self.events.append(action)
        self.chips.run(action)

    def shift(self, bits, hertz, listen):
        """Clock out a text of 0 and 1, and return what came in."""
        assert self.outputs & 7 == 3, "the clock and data out are outputs, and data in is not"
        assert not self.levels & 1, "mode 0 starts with the clock low"
        if not self._bits:
            self._gap("select_setup")
        self.time += len(bits) / hertz
        self._bits, self._since, self.fastest = self._bits + bits, self.time, max(self.fastest, hertz)
        if not listen or self.selected is None:
            return "1" * len(bits)
        return self.garble(self._answer()[len(self._bits) - len(bits) : len(self._bits)])

    def _answer(self):
        """What the chips send in a read that starts so. Reading changes nothing, so it is tried at a whole length."""
        bus = self.chips._profile.bus
        around, width = bus.before_bits + bus.after_bits, bus.registers.bits
        size = around + max(-(-(len(self._bits) - around) // width), 1) * width
        return f"{self.chips.run(Frame(self.selected, size, int(self._bits.ljust(size, '0'), 2))):0{size}b}"


class Engine:
    """One interface. `before` is called with "write" or "read" ahead of each transfer, and may raise."""

    def __init__(self, wires, high_speed):
        self.wires, self._base = wires, 30e6 if high_speed else 6e6
        self.on, self.resets, self.busy, self.deaf = False, 0, False, False
        self.pending, self.answers, self.before = b"", b"", lambda kind: None

    def set_mode(self, mode):
        self.on, self.pending, self._by_5, self._divisor = mode == 2, b"", self._base > 6e6, 0
        self.resets += not self.on
        if self.wires:
            self.wires.drive(*((0, 0) if self.on else (_UART, _UART)))

    def write(self, data):
        self.pending += data
        while self.on and self.pending:
            opcode, size = self.pending[0], 1 + _ARGUMENTS.get(self.pending[0], 0)
            if opcode in (0x11, 0x31):
                size += int.from_bytes(self.pending[1:3], "little") + 1
            if len(self.pending) < size:
                return
            arguments, self.pending = self.pending[1:size], self.pending[size:]
            self.answers += self._obey(opcode, arguments) or b""
            assert len(self.answers) <= 1024, "the engine stalls on a full buffer"

    def _obey(self, opcode, arguments):
        hertz, listen = self._base / (5 if self._by_5 else 1) / (self._divisor + 1), opcode & 0x20
        if opcode == 0x80:
            self.wires.drive(*arguments)
        elif opcode == 0x81:
            return bytes([self.wires.levels])
        elif opcode in (0x11, 0x31):
            heard = self.wires.shift("".join(f"{byte:08b}" for byte in arguments[2:]), hertz, listen)
            return listen and int(heard, 2).to_bytes(len(arguments) - 2)
        elif opcode in (0x13, 0x33):
            heard = self.wires.shift(f"{arguments[1]:08b}"[: arguments[0] + 1], hertz, listen)
            return listen and bytes([int(heard.rjust(8, "1"), 2)])
        elif opcode == 0x86:
            self._divisor = int.from_bytes(arguments, "little")
        elif opcode in (0x8A, 0x8B) and self._base > 6e6:
            self._by_5 = opcode == 0x8B
        elif opcode not in (0x82, 0x85, 0x87, 0x97):
            return bytes([0xFA, opcode])
        return None


class Adapter:
    """`wires` are those of its interfaces, in order. `refusal` is raised by any attempt to open it."""

    def __init__(self, *wires, model="232h", serial="FT1"):
        (self.product, self.version, count), self.serial = MODELS[model], serial
        self.engines = [Engine(each, model != "2232d") for each in (*wires, *[None] * count)[:count]]
        self.refusal, self.handles, self.plugged_in = None, 0, True

    def engine(self, interface):
        if not self.plugged_in:
            raise USBError("No such device (it may have been disconnected)", -4, errno.ENODEV)
        return self.engines[interface]


class Backend(usb.backend.IBackend):
    def __init__(self, adapters):
        self.adapters = adapters

    def enumerate_devices(self):
        return [adapter for adapter in self.adapters if adapter.plugged_in]

    def get_device_descriptor(self, adapter):
        ids = {"idVendor": 0x403, "idProduct": adapter.product, "bcdDevice": adapter.version, "iProduct": 1}
        place = {"bus": 1, "address": 1 + self.adapters.index(adapter), "port_numbers": ()}
        return Fields(**ids, **place, iSerialNumber=2 if adapter.serial else 0, bNumConfigurations=1)

    def get_configuration_descriptor(self, adapter, _):
        return Fields(bNumInterfaces=len(adapter.engines), bConfigurationValue=1)

    def get_interface_descriptor(self, adapter, interface, alternative, _):
        if alternative or interface >= len(adapter.engines):
            raise IndexError
        return Fields(bInterfaceNumber=interface, bNumEndpoints=2)

    def get_endpoint_descriptor(self, _, endpoint, interface, *__):
        return Fields(bEndpointAddress=(0x81, 0x02)[endpoint] + 2 * interface, bmAttributes=2, wMaxPacketSize=512)

    def open_device(self, adapter):
        if adapter.refusal:
            raise adapter.refusal
        adapter.handles += 1
        return adapter

    def close_device(self, adapter):
        adapter.handles -= 1

    def get_configuration(self, _):
        return 1

    def set_configuration(self, *_):
        pass

    def claim_interface(self, adapter, interface):
        if adapter.engine(interface).busy:
            raise USBError("Resource busy", -6, errno.EBUSY)

    def release_interface(self, adapter, interface):
        adapter.engine(interface)

    def ctrl_transfer(self, adapter, kind, request, value, index, data, _):
        if kind == 0x80:
            text = ["\u0409", "Adapter", adapter.serial][value & 0xFF].encode("utf-16-le")
            data[: len(text) + 2] = array("B", bytes([len(text) + 2, 3]) + text)
            return len(text) + 2
        engine = adapter.engine(index - 1)
        if request == 0x0B:
            engine.set_mode(value >> 8)
        elif request == 0:
            engine.answers = b""
        return 0

    def bulk_write(self, adapter, _, interface, data, __):
        adapter.engine(interface).before("write")
        adapter.engine(interface).write(bytes(data))
        return len(data)

    def bulk_read(self, adapter, _, interface, buffer, __):
        adapter.engine(interface).before("read")
        engine = adapter.engine(interface)
        size = 0 if engine.deaf else len(buffer) - 2
        packet, engine.answers = b"\x32\x60" + engine.answers[:size], engine.answers[size:]
        buffer[: len(packet)] = array("B", packet)
        return len(packet)


@contextlib.contextmanager
def plugged_in(*adapters, libusb=True):
    """pyftdi finds these adapters, and never loads libusb. Without `libusb`, it finds no backend."""
    backend, before = Backend(list(adapters)), UsbTools.BACKENDS
    sys.modules["usb_of_the_rig"] = SimpleNamespace(get_backend=lambda: backend if libusb else None)
    UsbTools.BACKENDS = ("usb_of_the_rig",)
    try:
        yield backend
    finally:
        UsbTools.BACKENDS = before
        UsbTools.release_all_devices()
        UsbTools.flush_cache()
