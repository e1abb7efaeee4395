"""The controller's own simulator as a board: on a pty, behind a faulty line, or in the place of a UIO mapping."""

import contextlib
import random
import signal
import subprocess
from pathlib import Path

import infocus_hw as ih
from infocus_emulator.listener import BusListener
from infocus_hw.link import routes
from infocus_hw.link.fpga import uio
from infocus_hw.link.serial.ports import SerialStream
from support import need, quietly, run

_BUILT = {}


def book_of(board, path, angles=(-30, -10, 15, 35), **options):
    with quietly():
        targets = [ih.Target.polar(1.0, angle, 20) for angle in angles]
        return ih.build_codebook(board, targets, path, **{"method": "standard"} | options)


def built(folders, name, board, book=None, **settings):
    """The folder with ./simulator, which is made once for each name. `book` has the options of its codebook."""
    need("verilator", "verilator")
    need("g++", "g++")
    if name not in _BUILT:
        folder = folders.mktemp(name)
        codebook = None if book is None else book_of(board, folder / "built.book", **book)
        with quietly():
            ih.write_firmware(board, "fpga", folder, codebook=codebook, uart=True, **settings)
        run("make", "-C", folder, "simulator")
        _BUILT[name] = folder
    return _BUILT[name]


class Mapping:
    """Words by index, as the mapping of a UIO device gives them. It takes no slices."""

    def __init__(self, process):
        self._process, self.before_write = process, lambda offset, value: None

    def __getitem__(self, word):
        self._process.stdin.write(f"{4 * word:x}\n")
        self._process.stdin.flush()
        return int(self._process.stdout.readline(), 16)

    def __setitem__(self, word, value):
        assert 0 <= value < 1 << 32
        self.before_write(4 * word, value)
        self._process.stdin.write(f"{4 * word:x} {value:x}\n")


class Simulated:
    """`chips` is the emulator's chip model, which hears nothing but the design's pins."""

    def __init__(self, process, board, folder, port, log, impairments):
        self.process, self.profile, self.folder, self.port, self._log = process, board, folder, port, Path(log)
        self.chips, self.registers = BusListener(board, log, impairments=impairments), Mapping(process)

    def connect(self, **options):
        with quietly():
            return ih.connect(self.port, self.profile, **options)

    def holds(self, beam):
        self.chips.state()
        return (self.chips.inside.chips.live_image() == beam.registers()).all()

    def trigger(self):
        self.process.send_signal(signal.SIGUSR1)

    def reset(self):
        self.process.send_signal(signal.SIGUSR2)

    @property
    def log(self):
        return self._log.read_text()


@contextlib.contextmanager
def simulating(folder, board, *arguments, mapped_by=None, impairments=None, log="bus.log"):
    """On a pty; or with `mapped_by`, a monkeypatch, at uio:0."""
    command = [folder / "simulator", "--registers" if mapped_by else "--pty", *map(str, arguments)]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with open(log, "w") as file, subprocess.Popen(command, stderr=file, **pipes) as process:
        try:
            port = "uio:0" if mapped_by else f"fpga:{process.stdout.readline().strip()}"
            simulated = Simulated(process, board, folder, port, log, impairments)
            if mapped_by:
                mapped_by.setattr(uio, "mapped", lambda path: contextlib.nullcontext(simulated.registers))
            yield simulated
        finally:
            process.kill()


class FaultyLine:
    """Between the link and its port. Each byte, either way, has the chance `damage` of being flipped, lost or doubled.

    `before_write` is called with the number of each write, and `cut` loses all that goes "out" or comes "in".
    """

    def __init__(self, monkeypatch, seed=0):
        self.random, self.damage, self.repeat_frames, self.cut = random.Random(seed), 0.0, 0.0, None
        self.writes, self.damaged, self.before_write = 0, 0, lambda number: None
        line = self

        class Stream(SerialStream):
            def write(self, data):
                line.writes += 1
                line.before_write(line.writes)
                super().write(line.spoil(data * (1 + (line.random.random() < line.repeat_frames)), "out"))

            def read(self, timeout):
                return line.spoil(super().read(timeout), "in")

        monkeypatch.setattr(routes, "SerialStream", Stream)

    def spoil(self, data, way):
        spoilt = bytearray()
        for byte in b"" if self.cut == way else data:
            if self.random.random() < self.damage:
                self.damaged += 1
                spoilt += bytes(self.random.choice([[byte ^ 1 << self.random.randrange(8)], [], [byte, byte]]))
            else:
                spoilt.append(byte)
        return bytes(spoilt)
