"""What real serial ports do, on a pty, a socket and RFC 2217."""

import contextlib
import errno
import os
import select
import signal
import socket
import threading
import time
from types import SimpleNamespace

import numpy as np
import pytest
import serial
import serial.rfc2217

import infocus_hw as ih
from infocus_emulator import Emulator, LinkFaults
from infocus_hw.link.bridge.codec import Message
from infocus_hw.link.serial.ports import SerialStream
from support import beam_for, emulating, profile, random_beam, start

KIOSK = profile("kiosk-60ghz")


@contextlib.contextmanager
def rfc2217_to(port):
    """pyserial's own RFC 2217 server logic, in front of a socket."""
    listener = socket.create_server(("127.0.0.1", 0))
    host, number = port.removeprefix("socket://").split(":")

    def relay():
        with listener.accept()[0] as client, socket.create_connection((host, int(number))) as device:
            manager = serial.rfc2217.PortManager(
                serial.serial_for_url("loop://"), SimpleNamespace(write=client.sendall)
            )
            with contextlib.suppress(OSError):
                while data := (ready := select.select([client, device], [], [])[0][0]).recv(4096):
                    if ready is client:
                        device.sendall(b"".join(manager.filter(data)))
                    else:
                        client.sendall(b"".join(manager.escape(data)))

    threading.Thread(target=relay, daemon=True).start()
    with listener:
        yield f"rfc2217://127.0.0.1:{listener.getsockname()[1]}"


@pytest.fixture(params=["pty", "socket", "rfc2217"])
def serve(request):
    with contextlib.ExitStack() as stack:

        def start_serving(board=KIOSK, **faults):
            emulator = Emulator(board, faults=LinkFaults(**faults))
            port = stack.enter_context(emulator.serve(None if request.param == "pty" else "0")).port
            return emulator, stack.enter_context(rfc2217_to(port)) if request.param == "rfc2217" else port

        yield start_serving


def loads(emulator, port, **options):
    beam = random_beam(emulator.profile, 3)
    with ih.connect(port, beam.profile, **options) as array:
        array.load(beam)
        return np.array_equal(emulator.state().codes, beam.codes) and np.array_equal(array.read().codes, beam.codes)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["kiosk-60ghz", "paper-300ghz", "opensource-ris"])
def test_the_same_conversation(serve, name):
    assert loads(*serve(profile(name)))


@pytest.mark.slow
def test_a_boot_of_two_seconds_and_its_text_are_waited_out(serve):
    assert loads(*serve(boot=2, boot_text="Booting...\r\n\x00\xff"))


def test_a_restart_in_mid_load_is_noticed(serve):
    assert loads(*serve(restart_at=400))


def test_a_stale_reply_is_not_taken_for_an_answer(serve):
    emulator, port = serve()
    device, feed = emulator.inside.device, emulator.inside.device.feed
    device.feed = lambda data, **options: (
        b"".join(Message(0x80 | k, 1, k - 1, b"\x05").encode() for k in range(1, 8)) + feed(data)
    )
    assert loads(emulator, port)


def test_boot_text_is_shown_when_nothing_else_comes(serve):
    emulator, port = serve()
    emulator.inside.device.feed = lambda *_, **__: b"MicroPython v1.22\r\n"
    with pytest.raises(ih.DeviceError, match=r"no answer .*MicroPython v1\.22"):
        ih.connect(port, KIOSK, timeout=0.5)


@pytest.mark.slow
def test_replies_that_come_a_byte_at_a_time_or_all_at_once(serve, monkeypatch):
    real, unread = SerialStream.read, bytearray()

    def one_byte(self, timeout):
        unread.extend(b"" if unread else real(self, timeout))
        return bytes([unread.pop(0)]) if unread else b""

    monkeypatch.setattr(SerialStream, "read", one_byte)
    assert loads(*serve())
    monkeypatch.setattr(SerialStream, "read", lambda self, timeout: time.sleep(0.02) or real(self, timeout))
    assert loads(*serve())


def test_no_read_waits_out_its_timeout_and_the_port_is_set_up_once(serve, monkeypatch):
    real, results = SerialStream.read, []
    with ih.connect(serve(latency=0.016)[1], KIOSK) as array:
        monkeypatch.setattr(SerialStream, "read", lambda self, _: results.append(real(self, 3600)) or results[-1])
        monkeypatch.setattr(array._link.stream._port, "_reconfigure_port", pytest.fail)
        assert array.load(beam_for(KIOSK)).verified
    assert all(results)


def test_a_load_takes_few_round_trips(serve):
    trace = []
    with ih.connect(serve(latency=0.016)[1], KIOSK, trace=trace.append) as array:
        array.load(beam_for(KIOSK))
    assert [line.split()[1] for line in dict.fromkeys(trace) if line[0] == ">"] == [
        "HELLO",
        "WRITE",
        "VERIFY",
        "COMMIT",
    ]
    assert trace.index(next(line for line in trace if "> VERIFY" in line)) < trace.index("< WRITE #1 OK")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pytest.PytestUnhandledThreadExceptionWarning")
@pytest.mark.parametrize("fault", ["stall_at", "hang_up_at"])
def test_a_device_that_stalls_or_hangs_up(serve, fault):
    emulator, port = serve(**{fault: 300})
    with ih.connect(port, KIOSK, timeout=1) as array, pytest.raises(ih.DeviceError, match="not made live"):
        array.load(beam_for(KIOSK))
    assert emulator.latches == 0


def test_a_pty_that_takes_no_more_bytes_times_out():
    near, far = os.openpty()
    channel = SerialStream(os.ttyname(far), 100_000_000, 0.2, KIOSK)
    with pytest.raises(ih.DeviceError, match="stalled"):
        channel.write(bytes(1_000_000))
    channel.close()
    os.close(near)
    os.close(far)


def test_a_port_in_use_is_busy():
    with Emulator(KIOSK).serve() as server, ih.connect(server.port, KIOSK), pytest.raises(ih.DeviceError, match="busy"):
        ih.connect(server.port, KIOSK)


def test_permission_denied_is_explained(monkeypatch):
    def deny(*_):
        raise PermissionError(errno.EACCES, "Permission denied")

    with monkeypatch.context() as patch:
        patch.setattr(os, "open", deny)
        with pytest.raises(ih.DeviceError, match="dialout"):
            ih.connect("./port", KIOSK)


@pytest.mark.slow
@pytest.mark.parametrize("serving", [[], ["--tcp", "0"]])
def test_killing_the_host_in_mid_load_leaves_the_old_beam(cli, serving):
    old, new = random_beam(KIOSK, 1), random_beam(KIOSK, 2)
    old.save("old.npz")
    new.save("new.npz")
    with emulating("--profile", KIOSK.name, "--state", "s.npz", "--window", 63, "--latency", "50ms", *serving) as (
        _,
        port,
    ):
        cli(f"load old.npz --port {port}")
        with start("load", "new.npz", "--port", port, "--trace") as host:
            next(line for line in host.stderr if line.startswith("< WRITE #3"))
            host.send_signal(signal.SIGKILL)
        cli("check old.npz --against s.npz")
        assert cli(f"load new.npz --port {port} --json").json["tiles_sent"] < 25
        cli("check new.npz --against s.npz")


@pytest.mark.slow
def test_store_and_switch_from_the_command_line(cli):
    cli("codebook --profile cn0566 --distance 2 --angle -60:60:1 -o b.book")
    with emulating("--profile", "cn0566", "--codebook", "b.book", "--state", "s.npz") as (_, port):
        cli(f"store b.book --port {port}")
        for which, index in (("--index 120 --from chips", 120), ("--name 200cm_-59deg", 1)):
            cli(f"switch b.book {which} --port {port}")
            wanted = ih.load_codebook("b.book")[index].codes.tolist()
            assert np.load("s.npz")["codes"].tolist() == wanted
            assert cli(f"readback --profile cn0566 --port {port} --json").json["codes"] == wanted


def test_a_host_without_its_scheme_gets_a_hint():
    with pytest.raises(ih.DeviceError, match=r"no such port.* ip:127\.0\.0\.1:30431"):
        ih.connect("127.0.0.1:30431", profile("cn0566"))
