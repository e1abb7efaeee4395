"""The ftdi:// port, through the real pyftdi, over a model of the pins."""

import contextlib
import errno
import random
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from usb.core import USBError

import infocus_hw as ih
from infocus_emulator.chips import Chips
from infocus_hw.devices.bus.frames import Pulse
from rigs.ftdi import Adapter, Wires, plugged_in
from support import SHIPPED, beam_for, connect, profile, random_beam

URL = "ftdi://ftdi:232h/1"
PIN = '[bus]\nlatch = "pin"'
WIDE = 'word = [{field="read", bits=1}, {field="address", bits=7}, {field="register", bits=16}, {field="data"}]'
# Frames of 21 bits that are read back.
ODD = """
[registers]
bits = 11
fields = [{ value = "code", bits = 8, at = 1, bit = 3 }, { value = 5, bits = 3, at = 1 }]
[bus]
word = [{ field = "read", bits = 1 }, { field = "address", bits = 4 }, { field = "register", bits = 5 }, {field="data"}]
latch = "pin"
"""


def variant(base, text):
    Path("mine.toml").write_text(f'extends = "{base}"\n{text}')
    return ih.load_profile("mine.toml")


def wires_for(board):
    return Wires(Chips(board), len(board.bus.by_select), 7 if board.spec.bus.latch == "pin" else None)


@contextlib.contextmanager
def wired(board, url=URL, model="232h", **options):
    adapter = Adapter(wires := wires_for(board), model=model)
    with plugged_in(adapter), connect(url, board, **options) as array:
        yield array, wires, adapter


def is_live(wires, beam):
    return np.array_equal(wires.chips.live_image(), beam.registers())


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[pytest.mark.slow] if name == "paper-300ghz" else [])
        for name in SHIPPED
        if not profile(name).spec.link.text
    ],
)
def test_every_shipped_spi_profile_is_loaded(name):
    board = profile(name)
    with wired(board) as (array, wires, _):
        for seed in range(2):
            beam = random_beam(board, seed)
            report = array.load(beam)
            assert is_live(wires, beam)
            assert report.verified_by == ("chips" if board.bus.reads_back else "nothing")
        assert 0.6 * board.spec.bus.clock <= wires.fastest <= board.spec.bus.clock
    assert wires.chips.hazards == []


def test_the_13_bits_of_a_pe44820_are_exact():
    with wired(profile("pe44820-x8")) as (array, wires, _):
        array.load(beam_for("pe44820-x8").with_codes([0xB8, 0, 0, 0, 0, 0, 0x40, 1]))
    assert [str(wires.events[at]) for at in (0, 6, 7)] == ["0 13 1D00", "0 13 02B0", "0 13 8070"]


def test_hmc_shifters_get_their_lines_from_a_chain_of_74hc595():
    beam = beam_for("hmc647a-x8").with_codes([1, 2, 4, 8, 16, 32, 63, 21])
    with wired(beam.profile) as (array, wires, _):
        array.load(beam)
    (frame, pulse), stages = wires.events, [0] * 64
    for bit in f"{frame.value:0{frame.bits}b}":
        stages = [int(bit), *stages[:-1]]  # QA to QH of the nearest, then of the next
    degrees = np.reshape(stages, (8, 8)) @ [5.625, 11.25, 22.5, 45, 90, 180, 0, 0]
    assert degrees == pytest.approx(np.degrees(beam.phases))
    (rise, _), (fall, _) = wires.edges[-2:]
    assert (pulse, fall - rise >= 2e-6) == (Pulse(), True)
    assert beam.profile.fingerprint.hex() == "f2facc8de82aa2e2"
    assert "sign" in beam.profile.spec.notes.unknown[0]


@pytest.mark.parametrize(
    ("base", "text"),
    [
        ("pe44820-x8", ODD),
        ("maps010164-x8", "[geometry]\ncount = 1001"),
        ("kiosk-60ghz", f"[geometry]\nrows = 80\n[tiling]\nblock = [40, 80]\n{PIN}\n{WIDE}"),
        ("pe44820-x8", "[geometry]\ncount = 5\n[tiling]\nper_select = 1"),
    ],
    ids=["odd reads", "long and odd", "a read longer than the buffer", "five selects"],
)
def test_frames_of_any_length(base, text):
    beam = random_beam(variant(base, text), 3)
    with wired(beam.profile) as (array, wires, _):
        assert array.load(beam).verified == beam.profile.bus.reads_back
    assert is_live(wires, beam)


def test_stored_beams_and_reading_back():
    book = ih.build_codebook(profile("cn0566"), [(-1, 0, 2), (1, 0, 2)], "b.book")
    with wired(book.profile) as (array, wires, _):
        array.store(book)
        array.switch(book, 1)
        held = array.read()
    assert is_live(wires, book[1])
    assert (held.codes.tolist(), held.live) == (book[1].codes.tolist(), True)
    with pytest.raises(ih.DeviceError, match="is closed"):
        array.read()


@pytest.mark.parametrize(
    ("model", "asked", "given"),
    [
        *(("232h", *pair) for pair in [(25, 15), (12.5, 10), (10, 10), (100, 30), (5.9, 5), (0.0011, 30 / 27273)]),
        ("2232d", 25, 6),
        ("2232d", 5, 3),
    ],
)
def test_the_clock_is_the_fastest_that_the_profile_allows(model, asked, given):
    board = variant("maps010164-x8", f'[bus]\nclock = "{asked}MHz"')
    with wired(board, "ftdi:///1", model) as (array, wires, _):
        array.load(beam_for(board))
    assert wires.fastest == pytest.approx(given * 1e6)


def test_select_times_are_kept_and_a_wait_counts_from_the_pins():
    times = (
        'select_setup = "3us"\nselect_hold = "20us"\nselect_high = "7us"\nstartup = [{bits=8,value=1},{wait="30ms"}]'
    )
    board = variant("pe44820-x8", ODD + times)
    with wired(board) as (array, wires, adapter):
        transfers = []
        adapter.engines[0].before = lambda kind: transfers.append((kind, time.monotonic(), len(wires.events)))
        array.load(beam_for(board))
    for key, seconds in board.spec.bus.select_times.items():
        assert seconds <= wires.gaps[key] < seconds + 0.3e-6
    answered = next(at for at, (kind, _, events) in enumerate(transfers) if kind == "read")
    assert transfers[answered][2] == 1
    assert transfers[answered + 1][1] - transfers[answered][1] >= 0.03


def test_opening_and_closing_move_no_select_and_no_latch():
    board = variant("cn0566", PIN)
    adapter = Adapter(wires := wires_for(board))
    with plugged_in(adapter):
        for _ in range(2):
            connect(URL, board).close()
            assert (wires.events, wires.levels, wires.outputs, adapter.handles) == ([], 0x18, 0x9B, 0)


def fail_at(engine, count, fault):
    """The transfer with this number meets the fault. Returns the list of transfers so far."""
    seen = []

    def before(kind):
        seen.append(kind)
        if len(seen) == count:
            fault()

    engine.before = before
    return seen


def throw(error):
    raise error


FAULTS = {
    "timeout": lambda adapter, wires: throw(USBError("Operation timed out", -7, errno.ETIMEDOUT)),
    "interrupt": lambda adapter, wires: throw(KeyboardInterrupt()),
    "unplugged": lambda adapter, wires: setattr(adapter, "plugged_in", False),
    "silent": lambda adapter, wires: setattr(adapter.engines[0], "deaf", True),
    "reset": lambda adapter, wires: adapter.engines[0].set_mode(0),
    "stray answer": lambda adapter, wires: setattr(adapter.engines[0], "answers", b"\xfa\x00"),
    "no data in": lambda adapter, wires: setattr(wires, "garble", lambda bits: "1" * len(bits)),
    "select held high": lambda adapter, wires: wires.shorted.update({3: 1}),
}


@pytest.mark.parametrize("name", ["cn0566", "hmc647a-x8", "pe44820-x8"])
@pytest.mark.parametrize("seeds", [range(2), pytest.param(range(2, 24), marks=pytest.mark.slow)], ids=["few", "many"])
def test_seeded_faults_give_no_false_success(name, seeds):
    old, new, failures = random_beam(name, 1), random_beam(name, 2), 0
    for seed, (kind, fault) in ((seed, item) for seed in seeds for item in FAULTS.items()):
        if kind == "select held high" and not old.profile.bus.reads_back:
            continue
        with wired(old.profile, timeout=0.002) as (array, wires, adapter):
            array.load(old)
            transfers = fail_at(adapter.engines[0], 0, None)
            array.load(old)
            count = random.Random(f"{seed} {kind}").randint(1, len(transfers))
            fail_at(adapter.engines[0], count, lambda fault=fault: fault(adapter, wires))
            try:
                array.load(new)
                assert is_live(wires, new), (seed, kind)
            except (ih.DeviceError, KeyboardInterrupt) as error:
                failures, words = failures + 1, " ".join([str(error), *getattr(error, "__notes__", [])])
                assert "It is unknown" in words or ("not made live" in words and is_live(wires, old)), (seed, kind)
            if kind == "stray answer":  # it may have come after the last read
                with contextlib.suppress(ih.DeviceError):
                    array.is_live(None)
            if kind in ("timeout", "interrupt", "stray answer"):
                array.load(new)
                assert is_live(wires, new), (seed, kind)
        assert adapter.handles == 0
    assert failures >= 5 * len(seeds)


def test_a_chip_that_reads_back_wrong_is_named_with_its_pins_and_nothing_is_latched():
    board = variant("cn0566", PIN)
    with wired(board) as (array, wires, _):
        wires.chips.tamper = lambda tile, register, data: (
            bytes([data[0] ^ 1]) if (tile, register) == (1, 0x14) else data
        )
        with pytest.raises(ih.DeviceError, match=r"tile 2 .* select D4\)\. The new beam was not made live"):
            array.load(random_beam(board, 1))
    assert Pulse() not in wires.events


def test_an_interrupted_frame_does_not_leave_its_select_low():
    board = variant("maps010164-x8", "[geometry]\ncount = 1001")
    with wired(board) as (array, wires, adapter):
        fail_at(adapter.engines[0], 2, lambda: throw(KeyboardInterrupt()))
        with pytest.raises(KeyboardInterrupt):
            array.load(beam_for(board, method="standard"))
        assert wires.selected == 0
    assert wires.selected is None


def test_an_adapter_that_has_gone_is_noticed_without_a_load():
    with wired(profile("pe44820-x8")) as (array, _, adapter):
        assert array.is_live(None) is None
        adapter.plugged_in = False
        with pytest.raises(ih.DeviceError, match="lost the adapter"):
            array.is_live(None)


def test_a_latch_pin_that_is_held_low_is_no_success():
    board = variant("cn0566", PIN)
    with wired(board) as (array, wires, _):
        wires.shorted = {7: 0}
        with pytest.raises(ih.DeviceError, match="D7, did not rise"):
            array.load(random_beam(board, 1))


def test_a_shorted_pin_is_named():
    adapter = Adapter(wires := wires_for(profile("hmc647a-x8")))
    wires.shorted = {7: 1}
    with plugged_in(adapter), pytest.raises(ih.DeviceError, match="D7 is high"):
        connect(URL, profile("hmc647a-x8"))


@pytest.mark.parametrize(
    ("base", "text", "port", "words"),
    [
        ("cn0566", "[bus]\nmode = 3", URL, "only in mode 0; use a bridge"),
        ("pe44820-x8", "[tiling]\nper_select = 1", URL, "8 chip selects, and an FTDI adapter has 5;"),
        ("hmc647a-x8", "[geometry]\ncount = 5\n[tiling]\nper_select = 1", URL, "has 4 beside a latch pin"),
        ("opensource-ris", "", URL, "firmware of its own"),
        *(("cn0566", "", port, "as in ftdi://ftdi:232h/1") for port in ["ftdi://", "ftdi:///?", "ftdi:232h"]),
        ("cn0566", "", "ftdi://ftdi:233x/1", "233x is not referenced"),
        ("cn0566", "", "ftdi:///1", "3 USB devices match"),
        ("cn0566", "", "ftdi://ftdi:232h/2", "end the port in /1$"),
        ("cn0566", "", "ftdi://ftdi:4232h/3", "/1 or /2"),
        ("cn0566", "", "ftdi://ftdi:232r/1", "only a serial adapter"),
    ],
)
def test_what_it_cannot_do_is_refused_before_any_adapter_is_reset(base, text, port, words):
    adapters = [Adapter(model=model, serial=model) for model in ("232h", "4232h", "232r")]
    with plugged_in(*adapters), pytest.raises(ih.InputError, match=words):
        connect(port, variant(base, text))
    assert not any(engine.resets for adapter in adapters for engine in adapter.engines)


@pytest.mark.parametrize("serial", ["FT1", None])
@pytest.mark.parametrize(
    ("refusal", "words"),
    [(USBError("Access denied", -3, errno.EACCES), "udev/rules.d"), (NotImplementedError("not supported"), "Zadig")],
)
def test_a_missing_permission_or_driver_gets_the_way_out(cli, refused, refusal, words, serial):
    adapter = Adapter(serial=serial)
    adapter.refusal = refusal
    with plugged_in(adapter):
        refused(f"readback --profile cn0566 --port {URL}", words, 3)
        assert words in cli("ports").err


def test_so_does_a_missing_adapter_libusb_or_pyftdi(cli, refused, monkeypatch):
    line, comports = f"readback --profile cn0566 --port {URL}", "infocus_hw.link.serial.ports.list_ports"
    monkeypatch.setattr(comports, list)
    with plugged_in():
        refused(line, "no such adapter", 3)
    with plugged_in(libusb=False):
        refused(line, "libusb-1.0-0", 3)
        assert cli("ports").err == ""
        monkeypatch.setitem(sys.modules, "pyftdi.ftdi", None)
        refused(line, "infocus-hw[ftdi]")
        monkeypatch.setattr(comports, lambda: [{"port": "COM3", "name": "", "usb_id": "0403:6014", "serial": ""}])
        assert "infocus-hw[ftdi]" in cli("ports").err


def test_an_adapter_in_use_is_left_alone():
    board = profile("hmc647a-x8")
    with wired(board) as (array, wires, adapter):
        resets = adapter.engines[0].resets
        with pytest.raises(ih.DeviceError, match="busy"):
            connect(URL, board)
        array.load(beam_for(board))
        assert is_live(wires, beam_for(board))
        array.close()
        adapter.engines[0].busy = True
        with pytest.raises(ih.DeviceError, match="busy"):
            connect(URL, board)
    assert adapter.engines[0].resets == resets


def test_each_port_that_is_listed_leads_to_its_own_pins(cli):
    board = profile("maps010164-x8")
    wires = [wires_for(board) for _ in range(4)]
    adapters = Adapter(wires[0], serial=None), Adapter(wires[1]), Adapter(*wires[2:], model="4232h", serial="FT2")
    with plugged_in(*adapters, Adapter(model="232r", serial="FT3")), contextlib.ExitStack() as stack:
        ports = [row["port"] for row in cli("ports --json").json["ports"] if row["port"].startswith("ftdi:")]
        assert ports == [f"ftdi://ftdi:{end}" for end in ("232h:1:1/1", "232h:FT1/1", "4232:FT2/1", "4232:FT2/2")]
        arrays = [stack.enter_context(connect(port, board)) for port in ports]
        for seed, array in enumerate(arrays):
            array.load(random_beam(board, seed))
    assert all(is_live(each, random_beam(board, seed)) for seed, each in enumerate(wires))
