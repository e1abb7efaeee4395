import contextlib
import importlib.util
import json
import signal
import socket
from pathlib import Path

import numpy as np
import pytest

import infocus_hw as ih
from infocus_emulator import Emulator
from rigs.web import Client, radiates
from support import need, profile, run, start

PHASER, HERE = profile("cn0566"), [0.5, 0.0, 2.0]
METER = """
import pathlib, time

class Meter:
    def measure(self, frequencies, probe):
        print("reading")
        time.sleep(0.1)
        return [0.01] * len(frequencies)

    def close(self):
        pathlib.Path("closed").touch()
"""


@contextlib.contextmanager
def command(*arguments):
    with start("serve", "--json", "--profile", "cn0566", *arguments) as process:
        try:
            ready = json.loads(process.stdout.readline())
            assert ready["page"] == f"{ready['url']}/#token={ready['token']}"
            yield process, Client(ready["url"], ready["token"])
        finally:
            process.kill()


@pytest.mark.slow
@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_puts_the_beam_back_and_closes_the_board_and_the_instrument(how):
    Path("meter.py").write_text(METER)
    emulator = Emulator(PHASER)
    with emulator.serve() as line, command("--port", line.port, "--instrument", "meter:Meter") as (process, client):
        client.post("design", target=HERE)
        client.post("verify", 202, wait=0)
        client.until(lambda state: state["job"]["done"] > 6)
        process.send_signal(how)
        out, err = process.communicate(timeout=30)
    assert (process.returncode, out, "Traceback" in err) == (0, "", False)
    assert Path("closed").exists()
    assert 3 < emulator.latches < 30
    assert radiates(emulator, ih.design(PHASER, HERE))


@pytest.mark.slow
def test_curl_finds_the_receiver_of_an_emulator():
    need("curl", "curl")
    with command("--port", "emu://", "--receiver", "2m@-20") as (_, client):
        curl = ["curl", "-q", "-sSf", "--noproxy", "*", "-H", f"Authorization: Bearer {client.token}"]
        found = json.loads(run(*curl, "-d", '{"region": "2m:3m@-40:40"}', f"{client.url}/api/locate"))
        run(*curl, "-O", f"{client.url}/api/beam.npz")
        assert client.get("state")["port"] == "emu://"
    assert (found["found"], found["emulated"]) == (True, True)
    assert ih.load_beam("beam.npz").target.angle_deg == pytest.approx(-20, abs=1)


@pytest.mark.parametrize("missing", ["fastapi", "uvicorn", "plotly"])
def test_without_the_extra(refused, monkeypatch, missing):
    find = importlib.util.find_spec
    monkeypatch.setattr(importlib.util, "find_spec", lambda name, *more: None if name == missing else find(name, *more))
    refused("serve --profile cn0566 --port emu://", 'pip install "infocus-hw[serve]"')


@pytest.mark.parametrize(
    ("arguments", "words", "status"),
    [
        ("--port emu:// --http-port 70000", "no port for HTTP", 2),
        ("--port emu:// --calibration none.csv", "none.csv", 2),
        ("--port emu:// --feed 0,0,1", "no feed", 2),
        ("--port emu:// --codebook none.book", "none.book", 2),
        ("--port emu://kiosk-60ghz", "another profile", 2),
        ("--port ./none --snr 10dB", "emu://", 2),
        ("--port ./none", "no such port", 3),
    ],
)
def test_what_is_wrong_is_said_at_the_start(refused, arguments, words, status):
    refused(f"serve --profile cn0566 {arguments}", words, status)


def test_a_port_that_is_taken_is_refused_before_the_board_is_opened(refused):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        refused(f"serve --profile cn0566 --port ./none --http-port {taken.getsockname()[1]}", "cannot listen", 3)


def test_closing_frees_the_board_and_the_port():
    from infocus_hw.server.serving import serve

    emulator = Emulator(PHASER)
    with emulator.serve() as line:
        with serve("cn0566", line.port) as server:
            client = Client(server.url, server.token)
            client.post("design", target=HERE)
            with pytest.raises(ih.DeviceError, match="busy"):
                ih.connect(line.port, PHASER)
        with serve(PHASER, line.port, http_port=client.port) as again:
            codes = Client(again.url, again.token).get("beam")["codes"]
    assert np.array_equal(codes, emulator.state().codes)
