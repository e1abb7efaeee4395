"""The spidev port. Under umockdev the command makes its real ioctls, and emulated chips answer them."""

import errno
import fcntl
import json
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import infocus_hw as ih
from infocus_emulator.chips import Chips
from infocus_hw.devices.bus.frames import Frame
from support import ROOT, beam_for, connect, need, profile, random_beam

pytestmark = pytest.mark.slow

TWO = "spidev:/dev/spidev0.0,/dev/spidev0.1"


def under_umockdev(chips, *arguments, fails=lambda frame: 0):
    """Run Python with these arguments where /dev/spidev0.0 and 0.1 lead to `chips`."""
    need("umockdev-wrapper", "umockdev")
    need("/usr/lib/python3/dist-packages/gi", "python3-gi")
    fake = ["umockdev-wrapper", "/usr/bin/python3", ROOT / "tests/rigs/fake_spidev.py", "2"]
    ran = SimpleNamespace(frames=[], waits=[], times=[], modes={}, settings=set(), status=None)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([*fake, sys.executable, *arguments], **pipes) as process:
        for event in map(json.loads, process.stdout):
            if "mode" in event:
                ran.modes[event["select"]] = event["mode"]
            elif "sent" in event:
                sent = bytes.fromhex(event["sent"])
                frame = Frame(event["select"], 8 * len(sent), int.from_bytes(sent))
                ran.frames.append(str(frame))
                ran.waits.append(event["waits"])
                ran.times.append(event["at"])
                ran.settings.add(tuple(event["settings"]))
                answer = fails(str(frame)) or chips.run(frame).to_bytes(len(sent)).hex()
                print(json.dumps(answer), file=process.stdin, flush=True)
            else:
                vars(ran).update(event)
    return ran


def load(chips, beam, port=TWO, **options):
    beam.save("b.npz")
    return under_umockdev(chips, "-m", "infocus_hw", "load", "b.npz", "--port", port, **options)


def variant(base, text):
    Path("mine.toml").write_text(f'extends = "{base}"\n{text}')
    return ih.load_profile("mine.toml")


def test_two_adar1000_are_started_written_read_back_and_latched():
    chips, beam = Chips(profile("cn0566")), beam_for("cn0566").with_codes([0, 0, 0, 16, 0, 0, 0, 0])
    ran = load(chips, beam, "/dev/spidev0.0,/dev/spidev0.1")
    assert (ran.status, ran.modes, ran.settings) == (0, {0: 0, 1: 0}, {(3_600_000, 8, 0)}), ran.output
    assert "read back from the chips" in ran.output
    order = ["1 24 000081", "1 24 0031B0", "1 24 001636", "1 24 001735", "1 24 801700", "0 24 002801", "1 24 002801"]
    frames = iter(ran.frames)
    assert all(frame in frames for frame in order)
    assert np.array_equal(chips.live_image(), beam.registers())


def test_a_stingray_stores_switches_and_reads_with_its_bias_untouched():
    book = ih.build_codebook(profile("stingray-tx"), [(-1, 0, 2), (1, 0, 2)], "b.book")
    chips = Chips(book.profile)
    script = """if True:
        import infocus_hw as ih, pytest
        book = ih.load_codebook("b.book")
        with ih.connect("spidev:0.0,0.1", book.profile) as array:
            array.store(book)
            array.switch(book, 1)
            assert array.read().codes.tolist() == book[1].codes.tolist()
            with pytest.raises(ih.DeviceError, match="busy"):
                ih.connect("spidev:0.0,0.1", book.profile)
        with pytest.raises(ih.DeviceError, match="is closed"):
            array.read()
    """
    ran = under_umockdev(chips, "-c", script)
    assert ran.status == 0, ran.output
    assert np.array_equal(chips.live_image(), book[1].registers())
    assert chips.hazards == []


def test_the_kernel_is_asked_for_the_select_times():
    board = variant("cn0566", '[bus]\nselect_setup = "2.1us"\nselect_hold = "7us"\nselect_high = "8ms"')
    ran = load(chips := Chips(board), beam := random_beam(board, 1))
    assert np.array_equal(chips.live_image(), beam.registers()), ran.output
    assert all(waits == [[0, 3], [3, 7]] for waits in ran.waits)  # so many microseconds after so many bytes
    assert np.diff(ran.times).min() >= 0.008


def test_a_failed_transfer_latches_nothing():
    chips = Chips(profile("cn0566"))
    ran = load(chips, random_beam("cn0566", 1), fails=lambda frame: errno.EIO * frame.startswith("1 24 0017"))
    assert ran.status == 3
    assert "a transfer on /dev/spidev0.1 failed" in ran.output
    assert "not made live" in ran.output
    assert not chips.live_image().any()


def test_a_chain_that_cannot_be_read_is_loaded_unverified_in_its_own_mode():
    beam = beam_for(variant("maps010164-x8", "[bus]\nmode = 3")).with_codes([1, 0, 0, 0, 0, 0, 0, 63])
    ran = load(Chips(beam.profile), beam, "spidev:/dev/spidev0.1")
    assert (ran.status, ran.modes, ran.frames) == (0, {1: 3}, ["1 48 FC0000000001"]), ran.output
    assert "nothing was verified" in ran.output


@pytest.mark.parametrize(("found", "left"), [(0x1D, 0x16), (0x105, 0x106)])
def test_the_device_trees_other_mode_bits_stay(monkeypatch, found, left):
    """0x04 is a select that is active high, 0x08 the low bit first, 0x10 three wires, and 0x100 two data lines."""
    monkeypatch.setenv("DEVICE_TREE_MODE", str(found))
    beam = beam_for(variant("maps010164-x8", "[bus]\nmode = 2"))
    assert load(Chips(beam.profile), beam, "spidev:0.0").modes == {0: left}


def test_a_stingrays_channels_that_are_off_are_named():
    chips = Chips(profile("stingray-tx"))
    chips.run(Frame(1, 24, 0x202F3F))
    ran = load(chips, beam_for("stingray-tx"))
    assert ran.status == 0
    assert "not in the beam: element 20." in ran.output


@pytest.mark.parametrize(
    ("base", "text", "port", "words"),
    [
        ("pe44820-x8", "", "spidev:./a", "frames of 13 bits"),
        ("cn0566", '[bus]\nlatch = "pin"', "spidev:./a,./b", "latches with a pin"),
        ("cn0566", "[memory]\nclocks = 6", "spidev:./a,./b", "frames of 6 bits"),
        ("maps010164-x8", "[geometry]\ncount = 6000\n[tiling]\nper_select = 6000", "spidev:./a", "4,500 bytes"),
        ("cn0566", "", "spidev:./a", "2 chip selects"),
        ("cn0566", "", "spidev:./a,a", "a device of its own"),
        ("maps010164-x8", "", "spidev:", "1 chip select,"),
        ("opensource-ris", "", "spidev:./a", "firmware of its own"),
    ],
)
def test_what_spidev_cannot_do_is_refused(base, text, port, words):
    with pytest.raises(ih.InputError, match=words):
        connect(port, variant(base, text))


def test_a_device_that_is_absent_or_no_spidev_or_busy():
    board = profile("maps010164-x8")
    with pytest.raises(ih.DeviceError, match="no such device"):
        connect("spidev:./absent", board)
    with open("plain", "w") as file:
        with pytest.raises(ih.DeviceError, match="not a spidev device"):
            connect("spidev:./plain", board)
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        with pytest.raises(ih.DeviceError, match="busy"):
            connect("spidev:./plain", board)
