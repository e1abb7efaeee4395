"""The ports of infocus_top. Those of release 1.1 keep their order, so a new one goes last."""

from typing import Literal, NamedTuple

from infocus_hw.generate.firmware.fpga.settings import FpgaSettings
from infocus_hw.inputs.units import show


class HdlPort(NamedTuple):
    """A `vector` is declared with a range though it has one bit."""

    direction: Literal["input", "output"]
    bits: int
    name: str
    text: str = ""
    vector: bool = False

    @property
    def span(self) -> str:
        return "[0:0] " if self.vector and self.bits == 1 else span(self.bits)


def span(bits: int) -> str:
    """A signal's range, as wide as the column that it stands in."""
    return (f"[{bits - 1}:0]" if bits > 1 else "").ljust(6)


def _input(name: str, text: str = "", bits: int = 1) -> HdlPort:
    return HdlPort("input", bits, name, text)


def _output(name: str, text: str = "", bits: int = 1) -> HdlPort:
    return HdlPort("output", bits, name, text)


def axi_signals(address_bits: int) -> list[HdlPort]:
    """Of a slave, without their `s_axi_`."""
    return [
        *(_input("awaddr", bits=address_bits), _input("awvalid"), _output("awready")),
        *(_input("wdata", bits=32), _input("wstrb", bits=4), _input("wvalid"), _output("wready")),
        *(_output("bresp", bits=2), _output("bvalid"), _input("bready")),
        *(_input("araddr", bits=address_bits), _input("arvalid"), _output("arready")),
        *(_output("rdata", bits=32), _output("rresp", bits=2), _output("rvalid"), _input("rready")),
    ]


def top_ports(settings: FpgaSettings, selects: int) -> list[list[HdlPort]]:
    """In paragraphs. The AXI port, if there is one, follows the first."""
    beam = [
        _output("armed", "a whole beam waits for a trigger"),
        _output("live_index", "the live beam; FFFF until there is one", 16),
    ]
    settled = _output("settled", "rises once for each beam, when it may be measured")
    first = [
        _input("clk", show(settings.clock, "Hz") + (", also the AXI clock" if settings.axi else "")),
        _input("rst", "synchronous, active high"),
        _input("trigger", "a rising edge, from any clock domain"),
    ]
    sequencing = [
        _input("start", "high for a clock: play the list from its first entry"),
        _input("stop", "high for a clock: the live beam stays, and the prepared one is given up"),
        _input("looping", "begin again after the last entry"),
        _input("dwell", "clocks from beam to beam, or 0 to step on `trigger`", 32),
        _output("running"),
    ]
    preparing = [
        _input("index", bits=16),
        _input("prepare", "high for a clock while ready, and not running: prepare beam `index`"),
        *beam,
        _output("too_early", "from a refused trigger until the next prepare"),
        _output("bad_index", "from a refused prepare until the next"),
    ]
    state = [
        _output("ready", "the bus is idle; if a beam is armed, a trigger would be taken now"),
        _output("latching", "a trigger is being carried out"),
        _output("live", "high for a clock when that is done"),
        _output("missed", "high for a clock when a trigger is refused"),
    ]
    bus = [
        _output("sclk"),
        HdlPort("output", settings.lanes, "mosi", vector=True),
        HdlPort("output", selects, "cs_n", vector=True),
        _output("latch"),
    ]
    if not settings.registers:
        return [first, sequencing, preparing, state, bus, [settled]]
    optional = [
        (settings.writable, _output("bus_enable", "low while another master has the bus")),
        (settings.has_miso, _input("miso", "the chips' data output")),
        (settings.uart, _input("uart_rx")),
        (settings.uart, _output("uart_tx")),
    ]
    added = [*beam, settled, _output("irq", "high while EVENTS is not 0")]
    return [first, state, bus, [*added, *(port for wanted, port in optional if wanted)]]
