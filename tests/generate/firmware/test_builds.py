import json
import os
import random
import re
import struct
import subprocess
import zlib
from pathlib import Path

import pytest

import infocus_hw as ih
from infocus_emulator import Emulator
from infocus_hw.generate.firmware.write import write_firmware, write_folder
from infocus_hw.link.bridge.codec import Decoder, Message
from rigs.bridges import build, running
from rigs.random_profiles import random_profile
from support import beam_for, connect, frames_of, need, profile, random_beam, run

pytestmark = pytest.mark.slow


def sweep(board, count):
    return ih.build_codebook(board, [ih.Target.polar(2, n * 37 % 120 - 60) for n in range(count)], "b.book")


@pytest.mark.parametrize("name", ["cn0566", "stingray-rx", "paper-300ghz", "pe44820-x8"])
def test_the_host_build_prints_the_spi_export(cli, name):
    need("gcc", "gcc")
    beam_for(name).save("b.npz")
    cli("export b.npz --format spi -o b.spi")
    cli(f"firmware --profile {name} --board host -o fw")
    run("make", "-C", "fw")
    with (
        open("bus", "w") as bus,
        subprocess.Popen(["fw/bridge", "--pty"], stdout=subprocess.PIPE, stderr=bus) as bridge,
    ):
        try:
            assert cli(f"load b.npz --port {bridge.stdout.readline().decode()} --json").json["verified_by"] == "bridge"
        finally:
            bridge.kill()
    assert frames_of(Path("bus").read_text()) == frames_of(Path("b.spi").read_text())


@pytest.mark.parametrize("seed", [*range(24), "paper-300ghz", "stingray-rx"])
def test_c_and_python_put_the_same_frames_on_any_bus(tmp_path, seed):
    board, buses = profile(seed) if isinstance(seed, str) else random_profile(seed), []
    build("host", board, tmp_path)
    for kind in ("python", "host"):
        with running(kind, board, tmp_path) as device, connect(device.port, board, timeout=30) as array:
            for beam in (random_beam(board, 1), random_beam(board, 2)):
                array.load(beam)
                assert device.state().codes.tolist() == array.read().codes.tolist() == beam.codes.tolist()
            device.catch_up()
            buses.append(device.bus)
    assert buses[0] == buses[1]


@pytest.mark.parametrize("seed", [*range(3), "stingray-rx"])
def test_c_and_python_step_with_the_same_frames(tmp_path, seed):
    board, buses = profile(seed) if isinstance(seed, str) else random_profile(seed), []
    book = sweep(board, 3)
    build("host", board, tmp_path, book)
    for kind in ("python", "host"):
        with running(kind, board, tmp_path, book) as device, connect(device.port, board, timeout=30) as array:
            for source in ("flash", "chips")[: 2 if board.spec.memory and device.reads_back else 1]:
                if source == "chips":
                    array.store(book)
                array.step(book, dwell=1e-4, sequence=[2, 0, 1, 1], passes=1, source=source)
                device.wait_for(lambda: array.step().state == "finished")
                device.catch_up()
                assert device.shown[-4:] == [book.image(index).tobytes() for index in (2, 0, 1, 1)]
            buses.append(device.bus)
    assert buses[0] == buses[1]


@pytest.mark.parametrize("kind", ["arduino", "cortex-m"])
@pytest.mark.parametrize("mode", range(4))
def test_every_spi_mode_and_the_latch_pin(tmp_path, kind, mode):
    Path("p.toml").write_text(f'extends = "pe44820-x8"\n[tiling]\nper_select = 2\n[bus]\nmode = {mode}\nlatch = "pin"')
    board = ih.load_profile("p.toml")
    build(kind, board, tmp_path)
    with running(kind, board, tmp_path) as device, connect(device.port, board, timeout=30) as array:
        array.load(beam := random_beam(board, mode))
        assert device.state().codes.tolist() == beam.codes.tolist()


@pytest.mark.parametrize("name", ["cn0566", "kiosk-60ghz"])
def test_random_and_mutated_frames_under_the_sanitizers(tmp_path, name):
    """The emulator, given the same bytes, must also give the same answers."""
    board, r = profile(name), random.Random(name)
    book = sweep(board, 2)
    build("host", board, tmp_path, book)
    image = book.image(1).tobytes()
    crc, stream = struct.pack("<I", zlib.crc32(image)), bytearray()

    def number():
        return struct.pack("<H", r.choice([0, 0, 1, 2, 11, 24, 254, 1024, 1025, 0xFFFF, r.randrange(700)]))

    for session in range(3000):
        stream += Message(1, session, 0).encode()
        for sequence in range(1, r.randint(2, 6)):
            requests = [(5, bytes(4) + image), (6, crc), (7, crc), (10, number() + crc + b"\0"), (2, b"")]
            requests += [(3, number() + number()), (4, number() + number() + number())]
            requests += [(5, number() + number() + r.randbytes(r.choice([1, 9, 243, 1024])))]
            listed = (11, struct.pack("<H", 1) + crc + r.choice([b"\0", b"\2"]) + number())
            requests += [listed, listed, (12, number() + number() + bytes(4)), (13, b""), (14, b"")]
            kind, body = r.choice([*requests, (r.choice([0, 3, 4, 5, 6, 7, 11, 200]), r.randbytes(r.randrange(9)))])
            frame = bytearray(Message(kind, session, sequence + r.choice([0] * 9 + [-1, 1]), body).encode())
            if r.random() < 0.2:
                at = r.randrange(len(frame))
                frame[at : at + r.randrange(3)] = r.randbytes(r.choice([0, 1, 2, 1500]))
            stream += frame
    done = subprocess.run([tmp_path / "bridge"], input=bytes(stream), capture_output=True, timeout=300)
    assert done.returncode == 0, done.stderr[-3000:]

    def answers(data):
        # Only the emulator has chips, which shows in the flags of an identity.
        return [
            m._replace(body=m.body[:16] + m.body[17:]) if m.kind in (0x81, 0x82) else m for m in Decoder().feed(data)
        ]

    got = answers(done.stdout)
    assert got == answers(Emulator(board, codebook=book).inside.device.feed(bytes(stream)))
    assert {m.body[0] for m in got} == {0, 1, 3, 4, 6, 7}


@pytest.mark.parametrize(
    ("kind", "name", "tool"),
    [
        ("arduino", "cn0566", "avr-size"),
        ("arduino", "stingray-rx", "avr-size"),
        ("arduino", "kiosk-60ghz", "avr-size"),
        ("cortex-m", "paper-300ghz", "arm-none-eabi-size"),
    ],
)
@pytest.mark.filterwarnings("ignore:the bridge has no room left to check")
def test_the_largest_codebook_that_is_accepted_really_fits(cli, tmp_path, kind, name, tool):
    sweep(profile(name), {"cn0566": 1400, "stingray-rx": 300, "kiosk-60ghz": 60, "paper-300ghz": 8}[name])
    error = cli(f"firmware --profile {name} --board {kind} --codebook b.book -o fw", 2).err
    most = int(re.search(r"bytes of flash.* at most ([\d,]+) beams", error)[1].replace(",", ""))
    for beams in (most, 3):  # stepping gives way to the last beams
        made = build(kind, profile(name), tmp_path, sweep(profile(name), beams))
        code, data, zeroed = map(int, run(tool, "build/bridge.elf" if kind == "arduino" else "bridge.elf").split()[6:9])
        stack = 200 if kind == "arduino" else 1024
        assert code + data <= made.flash <= (32_256 if kind == "arduino" else 262_144)
        assert data + zeroed + stack <= made.ram
        assert made.figures["stepping"] == (beams == 3 or kind == "cortex-m")


def test_the_papers_beam_loads_into_the_cortex_m(tmp_path):
    build("cortex-m", profile("paper-300ghz"), tmp_path)
    need("qemu-system-arm", "qemu-system-arm")
    with subprocess.Popen(["make", "-s", "qemu"], stdout=subprocess.PIPE, text=True, start_new_session=True) as qemu:
        try:
            with connect(
                re.search(r"/dev/\S+", qemu.stdout.readline())[0], profile("paper-300ghz"), timeout=30
            ) as array:
                array.load(beam := beam_for("paper-300ghz"))
                assert (array.read().codes == beam.codes).all()
        finally:
            os.killpg(qemu.pid, 9)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("paper-300ghz --board arduino", "34,112 of them"),
        ("opensource-ris --board host", "firmware of its own"),
        ("cn0566 --board arduino --baud 921600", "cannot run at 921600"),
        ("cn0566 --board pico --baud 1200", "cannot run at 1200"),
        ("cn0566 --board host --lanes 2", "lanes setting is for --board fpga"),
        ("cn0566 --board fpga --codebook b.book --bits 2", "calibration from --codebook"),
        ("cn0566 --board cortex-m --pin live=3", "no pins to choose"),
        ("cn0566 --board esp32 --pin select=5,6", "pin 6 of an ESP32 DevKit cannot be select"),
        ("cn0566 --board esp32 --pin live=34", "cannot be live"),
        ("cn0566 --board arduino --pin trigger=7", "cannot be trigger; choose from 2, 3"),
        ("cn0566 --board pico --pin select=5", "2 chip selects, and --pin lists 1"),
        ("cn0566 --board pico --pin live=17", "both live and select 0"),
        ("cn0566 --board pico --pin latch=5", "no latch pin"),
        ("cn0566 --board pico --pin sck=none", "takes one pin"),
        ("cn0566 --board pico --pin mosy=5", "did you mean 'mosi'"),
        ("cn0566 --board pico --pin 5", "not SIGNAL=PIN"),
        ("cn0566 --board pico --pin select=5 --pin select=6", "twice"),
        ("stingray-rx --board host --codebook b.book", "another profile"),
    ],
)
def test_refusals(refused, options, words):
    sweep(profile("cn0566"), 1)
    refused(f"firmware --profile {options} -o fw", words)
    assert os.listdir() == ["b.book"]


def test_names_stay_text(tmp_path):
    Path("p.toml").write_text('extends = "cn0566"\nname = "a */ #error \\"x\\n??/"')
    board = ih.load_profile("p.toml")
    made = build("host", board, tmp_path, ih.build_codebook(board, {"*/ }\n\\": (0, 0, 1)}, "b.book"))
    assert "#error" not in "".join(made.files.values())


def test_generating_again_loses_no_edit(cli, refused):
    cli("firmware --profile cn0566 --board arduino -o fw")
    Path("fw/fw.ino").write_text("my pins")
    sweep(profile("cn0566"), 2)
    assert cli("firmware --profile cn0566 --board arduino --codebook b.book -o fw --json").json["kept"] == ["fw.ino"]
    refused("firmware --profile pe44820-x8 --board arduino -o fw", "--force")
    assert Path("fw/fw.ino").read_text() == "my pins"
    cli("firmware --profile pe44820-x8 --board arduino -o fw --force")
    assert "void loop()" in Path("fw/fw.ino").read_text()


def test_python_writes_what_the_command_writes(cli):
    book = sweep(profile("cn0566"), 2)
    for board, flags, settings in [
        ("pico", "--pin SELECT=5,6 --pin trigger=none", {"pins": {"select": [5, 6], "trigger": None}}),
        ("fpga", "--lanes 2 --clock 40MHz --no-axi", {"lanes": 2, "clock": 40e6, "axi": False}),
    ]:
        told = cli(f"firmware --profile cn0566 --board {board} --codebook b.book {flags} -o a/{board} --json").json
        made = write_firmware(book.profile, board, Path("b", board), codebook=book, **settings)
        assert told == {"output": f"a/{board}", "board": board, "files": made.files, "kept": []} | made.figures
        assert all(Path("a", board, name).read_text() == Path("b", board, name).read_text() for name in made.files)
    for wrong, words in [({"board": "picco"}, "'pico'"), ({"codebook": "b.book"}, "Codebook"), ({"baud": 1e5}, "baud")]:
        with pytest.raises(ih.InputError, match=words):
            write_firmware(**{"profile": book.profile, "board": "pico", "folder": "c"} | wrong)


def test_a_file_no_longer_generated_goes_but_nothing_outside_the_folder():
    write_folder("fw", {"rtl/a.v": "same", "rtl/b.v": "same"})
    Path("mine").write_text("same")
    record = json.loads(Path("fw/.generated.json").read_text())
    outside = ["../mine", "rtl/../../mine", str(Path("mine").absolute())]
    record["sha256"] |= dict.fromkeys(outside, record["sha256"]["rtl/a.v"])
    Path("fw/.generated.json").write_text(json.dumps(record))
    write_folder("fw", {"rtl/a.v": "same"})
    assert (os.listdir("fw/rtl"), Path("mine").exists()) == (["a.v"], True)


def test_a_board_of_ones_own_with_five_functions_still_links_and_says_that_it_cannot_step(tmp_path):
    """Built so, it also answers as release 1.0's firmware does."""
    need("gcc", "gcc")
    book = sweep(profile("cn0566"), 2)
    write_firmware(book.profile, "host", tmp_path, codebook=book)
    own = re.sub(r"hal_(micros|triggers|show_live)", r"unused_\1", Path("main.c").read_text())
    Path("main.c").write_text(own.replace("bridge_poll()", "false"))
    run("gcc", "-DSTEPPING=0", "-o", "bridge", "main.c", "protocol.c", "wire.c", "chips.c", "bus.c")
    with running("host", book.profile, tmp_path, book) as device, connect(device.port, book.profile) as array:
        for call in (array.step, lambda: array.step(stop=True), lambda: array.step(book, dwell=1)):
            with pytest.raises(ih.DeviceError, match=r"cannot step: it is from release 1\.0"):
                call()
        assert device.bus == []
        array.switch(book, 1)
        assert device.state().codes.tolist() == book[1].codes.tolist()
