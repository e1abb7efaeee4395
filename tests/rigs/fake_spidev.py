"""Run by the system's Python under umockdev-wrapper: spidev devices whose every ioctl is put to the test.

Usage: fake_spidev.py COUNT COMMAND... Each event is a line of JSON on standard output. For a transfer, standard input
then gives the bytes received, in hex, or an errno.
"""

import json
import os
import struct
import subprocess
import sys
import time

import gi

gi.require_version("UMockdev", "1.0")
from gi.repository import GLib, UMockdev  # noqa: E402


def tell(**event):
    print(json.dumps(event), flush=True)


def transfer(argument, raw, select):
    """A half-duplex controller. Returns an errno."""
    sent, sinks, waits = b"", [], []
    for at in range(0, len(raw), 32):
        source, sink, length, hertz, wait, bits, cs_change = struct.unpack_from("=QQIIHBB4x", raw, at)
        if (source and sink) or cs_change:
            return 22
        sinks += [(argument.resolve(at + 8, length), len(sent), length)] if sink else []
        sent += bytes(argument.resolve(at, length).retrieve()) if source else bytes(length)
        waits += [[len(sent), wait]] if wait else []
    tell(select=select, sent=sent.hex(), waits=waits, at=time.monotonic(), settings=[hertz, bits, cs_change])
    answer = json.loads(input())
    if isinstance(answer, int):
        return answer
    for sink, start, length in sinks:
        sink.update(0, list(bytes.fromhex(answer)[start : start + length]))
    return 0


def handle(_handler, client, select):
    request = client.get_request()
    size = request >> 16 & 0x3FFF
    argument = client.get_arg().resolve(0, size)
    raw, error = bytes(argument.retrieve()), 0
    if request in (0x40016B01, 0x40046B05):
        tell(select=select, mode=int.from_bytes(raw, sys.byteorder))
    elif request == 0x80046B05:
        argument.update(0, list(struct.pack("=I", int(os.environ.get("DEVICE_TREE_MODE", 0)))))
    elif request == 0x40006B00 + (size << 16):
        error = transfer(argument, raw, select)
    else:
        error = 25
    client.complete(-1 if error else 0, error)
    return True


testbed, handlers = UMockdev.Testbed.new(), []
for select in range(int(sys.argv[1])):
    name = f"spidev0.{select}"
    testbed.add_from_string(
        f"P: /devices/spi0/spidev/{name}\nN: {name}\nE: DEVNAME=/dev/{name}\nE: SUBSYSTEM=spidev\nA: dev=153:{select}\n"
    )
    handlers.append(UMockdev.IoctlBase())
    handlers[-1].connect("handle-ioctl", handle, select)
    testbed.attach_ioctl(f"/dev/{name}", handlers[-1])

environment = os.environ | {"UMOCKDEV_DIR": testbed.get_root_dir()}
with open("spidev.out", "w+") as output:
    child = subprocess.Popen(sys.argv[2:], env=environment, stdin=subprocess.DEVNULL, stdout=output, stderr=output)
    GLib.timeout_add(20, lambda: True)
    while child.poll() is None:
        GLib.MainContext.default().iteration(True)
    output.seek(0)
    tell(status=child.returncode, output=output.read())
