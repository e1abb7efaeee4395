"""Inside the simulator: a processor on the controller's AXI port."""

import itertools
import logging
import os
import re
from pathlib import Path
from types import SimpleNamespace

from cocotbext.axi import AxiLiteBus, AxiLiteMaster, AxiResp
from cocotbext.axi.axil_channels import AxiLiteAWTransaction, AxiLiteWTransaction

from rigs.fpga.rig import Rig


def header():
    """The numbers come from the C header, so that it is held to the Verilog."""
    text = Path(os.environ["FOLDER"], "include/infocus_fpga.h").read_text()
    numbers = {name: int(value, 0) for name, value in re.findall(r"#define INFOCUS_(\w+) +(\w+)u ", text)}
    flags = {name: 1 << int(bit) for name, bit in re.findall(r"#define INFOCUS_(\w+) +\(1u << (\d+)\)", text)}
    return SimpleNamespace(**numbers, **flags)


class Host:
    def __init__(self, dut):
        logging.getLogger(f"cocotb.{dut._name}.s_axi").setLevel(logging.WARNING)
        self.axi = AxiLiteMaster(AxiLiteBus.from_prefix(dut, "s_axi"), dut.clk, dut.rst)
        self.h = header()
        writes, reads = self.axi.write_if, self.axi.read_if
        for wait, channel in enumerate((writes.aw_channel, writes.b_channel, reads.r_channel, writes.w_channel), 1):
            channel.set_pause_generator(itertools.cycle([1] * wait + [0]))

    async def write(self, offset, value, size=4):
        assert (await self.axi.write(offset, value.to_bytes(size, "little"))).resp == AxiResp.OKAY

    async def write_nothing(self, offset):
        """With no strobes, as a width converter does."""
        await self.axi.write_if.aw_channel.send(AxiLiteAWTransaction(awaddr=offset))
        await self.axi.write_if.w_channel.send(AxiLiteWTransaction(wdata=0xFFFFFFFF, wstrb=0))
        assert int((await self.axi.write_if.b_channel.recv()).bresp) == AxiResp.OKAY

    async def refuses(self, offset, value, size=4):
        await self.write(offset, value, size)
        return await self.was_refused()

    async def was_refused(self):
        [refused] = await self.flags("REFUSED")
        if refused:
            await self.write(self.h.COMMAND, self.h.COMMAND_FORGIVE)
        return refused

    async def read(self, offset):
        reply = await self.axi.read(offset, 4)
        assert reply.resp == AxiResp.OKAY
        return int.from_bytes(reply.data, "little")

    async def counts(self):
        return [await self.read(offset) for offset in (self.h.STEPS, self.h.MISSED, self.h.LIVE_INDEX)]

    async def play(self, beams, dwell, loop=0):
        for number, beam in enumerate(beams):
            await self.write(self.h.LIST + 4 * number, beam)
        for offset, value in ((self.h.LENGTH, len(beams)), (self.h.DWELL, dwell), (self.h.LOOP, loop)):
            await self.write(offset, value)
            assert await self.read(offset) == value
        await self.write(self.h.COMMAND, self.h.COMMAND_START)

    async def describe(self, data, at=0):
        await self.write(self.h.WRITE_AT, at)
        for byte in data:
            await self.write(self.h.DESCRIPTOR, byte)

    async def status(self):
        """The flags that every build has."""
        return await self.read(self.h.STATUS) & 0x7F

    async def flags(self, *names):
        status = await self.read(self.h.STATUS)
        return [bool(status & getattr(self.h, f"STATUS_{name}")) for name in names]


async def with_host(dut):
    rig = await Rig(dut).start("s_axi_awvalid", "s_axi_wvalid", "s_axi_arvalid", "s_axi_bready", "s_axi_rready")
    host = Host(dut)
    return rig, host, host.h
