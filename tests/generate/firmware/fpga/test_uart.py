"""The serial protocol as the folder's README gives it, against the Verilog. Nothing here uses the link."""

import os
import random
import select
import struct
import subprocess
import zlib
from pathlib import Path

import pytest
from cobs import cobs

from rigs.fpga.folders import generate
from rigs.fpga.simulator import built
from support import ROOT, frames_of, need, profile, run

OPEN, ACCESS = 0x40, 0x41
MAGIC = bytes.fromhex("01434649")


def frame(kind, sequence, body=b"", session=0x11223344):
    packet = struct.pack("<BIH", kind, session, sequence) + (bytes.fromhex(body) if isinstance(body, str) else body)
    return b"\0" + cobs.encode(packet + struct.pack("<I", zlib.crc32(packet))) + b"\0"


@pytest.fixture
def simulator(tmp_path_factory):
    return built(tmp_path_factory, "phaser", profile("cn0566"), {}, slots=6) / "simulator"


@pytest.fixture
def ask(simulator):
    """Sends bytes in a session whose last sequence was 0, and gives the reply's body, or None if none comes."""

    def ask(sent, patience=20):
        process.stdin.write(sent)
        heard = b""
        while heard.count(0) < 2:
            if not select.select([process.stdout], [], [], patience)[0]:
                return None
            heard += os.read(process.stdout.fileno(), 4096)
        packet, request = cobs.decode(heard.strip(b"\0")), cobs.decode(sent.strip(b"\0").split(b"\0")[-1])
        assert struct.pack("<I", zlib.crc32(packet[:-4])) == packet[-4:]
        assert packet[:7] == bytes([request[0] | 0x80]) + request[1:7]
        return packet[7:-4]

    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([simulator], bufsize=0, **pipes) as process:
        assert ask(frame(OPEN, 0)) == bytes([0, 1, 10])
        yield ask


@pytest.mark.slow
def test_it_talks_on_standard_input_and_ends_with_it(simulator):
    done = subprocess.run([simulator], input=frame(OPEN, 7), capture_output=True, timeout=60)
    assert (done.returncode, done.stdout) == (0, frame(OPEN | 0x80, 7, "00 01 0a"))
    assert frames_of(done.stderr.decode())[:3] == ["0 24 000081", "1 24 000081", "0 24 040102"]
    assert subprocess.run([simulator, "--dead", "3"], capture_output=True, timeout=60).returncode == 2


@pytest.mark.slow
def test_each_operation(ask):
    assert ask(frame(ACCESS, 1, "10 68 78563412 28")) == b"\0" + MAGIC + bytes.fromhex("78563412 01")
    assert ask(frame(ACCESS, 2, "7e 01000000 c1010000 7f 02000000 c0010000 7f 03000000 04000000 3e c0030000 3f")) == (
        b"\0" + struct.pack("<5I", 1, 2, 2, 3, 4) + b"\1"
    )
    assert ask(frame(ACCESS, 3, "c2020100 3f 3f")) == b"\0" + struct.pack("<2I", 2, 3) + b"\1"
    assert ask(frame(ACCESS, 4, "42 01000000 a0 a1 43 01000000 a0 04")) == bytes.fromhex("00 01000000 01")
    assert ask(frame(ACCESS, 5, "10 a4 68 00000000")) == b"\0" + MAGIC + b"\2"
    assert ask(frame(ACCESS, 6, "68 0000")) == b"\0\3"
    assert ask(frame(ACCESS, 7, "c3000000")) == b"\0\3"
    assert ask(frame(ACCESS, 8, "c0ffff00 10"))[-5:] == MAGIC + b"\3"
    assert ask(frame(ACCESS, 9, "28")) == bytes.fromhex("00 78563412 01")


@pytest.mark.slow
def test_a_request_is_carried_out_once_and_only_in_its_turn(ask):
    trigger = "43 01000000 a0 06"  # with nothing prepared, it counts as missed
    first = ask(frame(ACCESS, 1, trigger))
    assert ask(frame(ACCESS, 1, trigger)) == ask(frame(ACCESS, 1)) == first
    for ignored in (frame(ACCESS, 3, trigger), frame(ACCESS, 0, trigger), frame(ACCESS | 0x80, 2, trigger)):
        assert ask(ignored, 0.2) is None
    assert ask(frame(ACCESS, 2)) == ask(frame(ACCESS, 2, trigger)) == b"\0\0"
    assert ask(frame(ACCESS, 3, trigger, session=5)) == b"\2"
    assert ask(frame(ACCESS, 3, trigger)) == b"\2"
    assert ask(frame(1, 0)) == b"\x40"
    ask(frame(OPEN, 0xFFFF))
    assert ask(frame(ACCESS, 0, "06")) == bytes.fromhex("00 01000000 01")


@pytest.mark.slow
def test_no_damaged_or_overlong_request_is_carried_out(ask):
    good, r = frame(ACCESS, 1, "68 ffffffff"), random.Random(0)
    damaged = [good[:at] + bytes([good[at] ^ 1 << bit]) + good[at + 1 :] for at in range(1, 18) for bit in range(8)]
    damaged += [good[:at] + good[at + 1 :] for at in range(1, 18)] + [good[: at + 1] + good[at:] for at in range(1, 18)]
    damaged += [frame(ACCESS, 1, "68 ffffffff" * 300), r.randbytes(500), b"\0\5\0\0\0\0\0"]
    assert ask(b"".join(damaged) + frame(ACCESS, 1, "28")) == bytes.fromhex("00 00000000 01")


@pytest.mark.slow
def test_runs_of_any_length_without_a_zero(ask):
    sequence = 0x0100
    ask(frame(OPEN, sequence))
    for words in (60, 61, 62, 63, 64):
        for padding in range(4):
            sequence, data = sequence + 1, bytes(byte or 1 for byte in random.Random(words).randbytes(4 * words))
            writes = b"".join(bytes([0x7F if at else 0x7E]) + data[at : at + 4] for at in range(0, len(data), 4))
            body = b"\xa0" * padding + writes + b"\x3e" + b"\x3f" * (words - 1) + b"\x10" * padding
            assert ask(frame(ACCESS, sequence, body)) == b"\0" + data + MAGIC * padding + b"\1"


@pytest.mark.slow
@pytest.mark.parametrize("error", [-0.025, 0.025])
def test_the_wrapper_on_axi_and_the_line_at_its_real_baud_rate(error):
    need("iverilog", "iverilog")
    generate("cn0566", uart=True, baud=2_000_000, slots=3)
    sent = frame(OPEN, 0) + frame(ACCESS, 1, "28")
    Path("fw/sent.hex").write_text(sent.hex("\n") + "\n")
    sources = [ROOT / "tests/rigs/fpga/wrapper_bench.v", "fw/vivado/infocus_ip.v", *Path("fw/rtl").iterdir()]
    settings = [f"-Pwrapper_bench.BIT_NS={500 * (1 + error)}", f"-Pwrapper_bench.SENT={len(sent)}"]
    run("iverilog", "-g2005", "-s", "wrapper_bench", *settings, "-o", "fw/bench.vvp", *sources)
    lines = run("vvp", "-N", "bench.vvp", cwd="fw").splitlines()
    reads = [line for line in lines if line.startswith("read")]
    assert reads == ["read 00c0ffee irq 0", "read 00000001 irq 1", "read 00000000 irq 0"]
    heard = bytes.fromhex("".join(line[6:] for line in lines if line.startswith("heard")))
    assert heard == frame(OPEN | 0x80, 0, "00 01 0a") + frame(ACCESS | 0x80, 1, "00 eeffc000 01")


@pytest.mark.parametrize("options", ["--baud 8000000", "--baud 4000000", "--clock 7.2MHz --baud 460800"])
def test_a_baud_rate_that_the_clock_cannot_make_is_refused(refused, options):
    refused(f"firmware --profile cn0566 --board fpga --uart {options} -o fw", "or a --baud such as")
    assert not Path("fw").exists()
