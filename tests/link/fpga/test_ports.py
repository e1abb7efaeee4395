"""What needs no simulator: the bytes of a request, the mapping, and ports that lead to no controller."""

import errno
import os
import struct
from collections import deque
from pathlib import Path

import pytest

from infocus_hw.devices.fpga.registers import StatusBit
from infocus_hw.errors import DeviceError, InputError
from infocus_hw.link.fpga import uio
from infocus_hw.link.fpga.access import AwaitStatus, ReadWords, StuckError, WriteWords
from infocus_hw.link.fpga.uart import AccessRequest
from support import beam_for


@pytest.mark.parametrize(
    ("accesses", "expected"),
    [
        ([ReadWords(0x04), WriteWords(0x08, [0x01020304])], "01 42 04030201"),
        ([AwaitStatus(StatusBit.READY, True, 0), AwaitStatus(StatusBit.CHECKING, False, 0)], "a0 88"),
        ([WriteWords(0x90, [1, 2]), ReadWords(0x90, 300)], "c0010000 64 01000000 02000000 c02b0100 24"),
        ([WriteWords(0x100, [9, 0, 0, 0]), ReadWords(0x100, 2)], "7e 09000000 c1020000 7f 00000000 3e 3f"),
        ([WriteWords(0x400, [7]), ReadWords(0x404), ReadWords(0x400)], "c2000100 7f 07000000 3f c2000100 3f"),
    ],
)
def test_the_bytes_of_a_request(accesses, expected):
    assert AccessRequest(deque(accesses), 4000).body == bytes.fromhex(expected)


@pytest.mark.parametrize("room", [32, 33, 100, 960])
def test_long_accesses_are_cut_to_fit_both_buffers(room):
    waiting, requests = deque([WriteWords(0x400, range(500)), ReadWords(0x90, 700)]), []
    while waiting:
        requests.append(AccessRequest(waiting, room))
    assert max(max(len(each.body), 4 * each.words) for each in requests) <= room
    writes = [access for each in requests for access in each.taken if isinstance(access, WriteWords)]
    assert [(each.at + 4 * n, value) for each in writes for n, value in enumerate(each.values)] == [
        (0x400 + 4 * n, n) for n in range(500)
    ]
    assert sum(each.words for each in requests) == 700


@pytest.fixture
def registers():
    Path("registers").write_bytes(bytes(4096))
    return Path("registers")


def test_the_mapping_is_read_and_written_by_word(registers):
    port = uio.UioPort("uio:registers", 0.01)
    accesses = [WriteWords(0x90, [1, 2]), WriteWords(0x100, [3, 0xFFFFFFFF]), ReadWords(0x100, 2), ReadWords(0x90, 2)]
    assert port.run(accesses, print) == [3, 0xFFFFFFFF, 2, 2]
    with pytest.raises(StuckError):
        port.run([AwaitStatus(StatusBit.READY, True, 0), WriteWords(0x90, [5])], print)
    with pytest.raises(DeviceError, match="maps only 4,096 bytes"):
        port.run([ReadWords(0x1000)], print)
    with pytest.raises(DeviceError, match="it is busy"):
        uio.UioPort("uio:registers", 1)
    port.close()
    assert struct.unpack_from("=I108x2I", registers.read_bytes(), 0x90) == (2, 3, 0xFFFFFFFF)
    with pytest.raises(DeviceError, match="is closed"):
        port.run([], print)
    uio.UioPort("uio:registers", 1).close()


def test_a_device_is_found_by_its_number_or_its_name(monkeypatch, tmp_path):
    for number, name in enumerate(["dma", "beams@43c00000", "twin", "twin"]):
        Path(f"uio{number}").mkdir()
        Path(f"uio{number}/name").write_text(f"{name}\n")
    monkeypatch.setattr(uio, "_DEVICES", tmp_path)
    assert {uio._path(name) for name in ("1", "uio1", "/dev/uio1", "beams", "beams@43c00000")} == {"/dev/uio1"}
    with pytest.raises(InputError, match="/dev/uio2, /dev/uio3"):
        uio._path("twin")


def test_the_kernel_says_where_in_the_page_the_registers_are(monkeypatch, tmp_path):
    Path("null/maps/map0").mkdir(parents=True)
    Path("null/maps/map0/offset").write_text("0x800\n")
    Path("null/maps/map0/size").write_text("0x00001000\n")
    monkeypatch.setattr(uio, "_DEVICES", tmp_path)
    with open(os.devnull) as device:
        assert uio._extent(os.devnull, device.fileno()) == (0x800, 0x1000)


@pytest.mark.parametrize(
    ("port", "words", "status"),
    [
        ("uio:", "names no device", 2),
        ("uio:missing", "no such device", 3),
        ("uio:/dev/null", "no UIO device", 3),
        ("uio:registers", "built with --writable", 2),
        ("uio:registers --baud 9600", "has no baud rate", 2),
        ("fpga:", "names no serial port", 2),
        ("fpga:missing", "no such port", 3),
        ("fpga:emu://", "is a bridge", 2),
        ("fpga:loop:// --timeout 0.1", "built with --uart", 3),
    ],
)
def test_a_port_that_leads_to_no_controller(registers, refused, port, words, status):
    beam_for("pe44820-x8").save("beam.npz")
    refused(f"load beam.npz --port {port}", words, status)
    assert not any(registers.read_bytes())


def test_another_device_whose_status_looks_right_is_not_written(registers, refused):
    registers.write_bytes(b"\xff" * 4096)
    refused("readback --profile cn0566 --port uio:registers", "its MAGIC is 0xffffffff")
    assert set(registers.read_bytes()) == {0xFF}


def test_a_device_that_may_not_be_opened(refused, monkeypatch):
    def mapped(path):
        raise PermissionError(errno.EACCES, "Permission denied")

    monkeypatch.setattr(uio, "mapped", mapped)
    refused("readback --profile cn0566 --port uio:0", "cannot open /dev/uio0: permission denied", 3)


@pytest.mark.parametrize("port", ["uio:registers", "fpga:loop://"])
def test_a_board_with_firmware_of_its_own_has_no_controller(refused, port):
    refused(f"readback --profile opensource-ris --port {port}", "firmware of its own")
