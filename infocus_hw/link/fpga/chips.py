"""The chip driver over the controller's raw frames."""

import struct
import time
from collections.abc import Iterator, Sequence

from infocus_hw.devices.bus.frames import Action, Frame, Run, Wait
from infocus_hw.devices.fpga.registers import MOST_RAW_BITS, FeatureBit, Reg, StatusBit
from infocus_hw.devices.profile import Profile
from infocus_hw.devices.schema import Step
from infocus_hw.link.direct.chips import Driver
from infocus_hw.link.fpga.controller import Controller, Fetched


class RawDriver(Driver):
    """The driver goes through the tiles one by one. So what it asks of one is asked of all, in the same round trip.

    The answers are kept until something is written, or until `forget`.
    """

    def __init__(self, profile: Profile, controller: Controller) -> None:
        super().__init__(profile, self._queue, self._queue_read)
        self._controller, self._started = controller, True  # the controller sends the start-up after its reset
        self._answers: dict[tuple[int, int, int], Fetched] = {}
        self._asked: list[Fetched] = []
        around = self._bus.before_bits + self._bus.after_bits
        self._most_bytes = (MOST_RAW_BITS - around) // profile.registers.bits * self._size
        fits = self._spec.has_registers or profile.registers.tile_bytes <= self._most_bytes
        told_in_time = not any(part.field for part in self._bus.after)  # or the chip cannot know what to answer
        if not (fits and told_in_time and controller.build.features & FeatureBit.READBACK):
            self.reads_back, self.memory, self.ready = False, None, None

    def forget(self) -> None:
        self._answers.clear()

    def foresee(self, *, state: bool = False, beam: bool = False) -> None:
        """Ask now for what will be needed: whether the chips are started, and their other `state` or their `beam`."""
        registers = {self._spec.started.at} if self._spec.started else set()
        if state:
            registers.update(self.ready.registers if self.ready else ())
            registers.update([self.memory.enable.at] if self.memory else ())
        if self.reads_back:
            self._ask_all([*(self._bus.runs if beam else ()), *(Run(at, 0, self._size) for at in sorted(registers))])

    def read(self, tile: int, runs: Sequence[Run]) -> bytes:
        self._ask_all(runs)
        row = bytearray()
        for register, size in self._pieces(runs):
            words = self._answers[tile, register, size].words
            bits = self._bus.read(tile, register, size).bits
            row += self._bus.answer(int.from_bytes(struct.pack(f">{len(words)}I", *words)) >> -bits % 32, size)
        return bytes(row)

    def write(self, tile: int, register: int, data: bytes) -> None:
        self.forget()
        super().write(tile, register, data)

    def _send_steps(self, steps: Sequence[Step]) -> None:
        self.forget()
        super()._send_steps(steps)

    def _pieces(self, runs: Sequence[Run]) -> Iterator[tuple[int, int]]:
        """The first register and the bytes of each frame. A long burst takes several."""
        for run in runs:
            for at in range(0, size := run.stop - run.start, self._most_bytes):
                yield run.register + at // self._size, min(size - at, self._most_bytes)

    def _ask_all(self, runs: Sequence[Run]) -> None:
        missing = [piece for piece in self._pieces(runs) if (0, *piece) not in self._answers]
        for tile in self._tiles if missing else ():
            self._asked = []
            super().read(tile, [Run(register, 0, size) for register, size in missing])
            self._answers.update(zip([(tile, *piece) for piece in missing], self._asked, strict=True))

    def _queue_read(self, frame: Frame) -> int:
        self._queue(frame)
        self._asked.append(self._controller.read(Reg.RAW_DATA, -(-frame.bits // 32)))
        return 0

    def _queue(self, action: Action) -> int:
        controller = self._controller
        if isinstance(action, Frame):
            words = -(-action.bits // 32)
            data = (action.value << -action.bits % 32).to_bytes(4 * words)
            controller.write(Reg.RAW_DATA, *struct.unpack(f">{words}I", data))
            controller.write(Reg.RAW_SEND, action.select << 16 | action.bits)
            controller.wait(StatusBit.READY, (action.bits + 1) * controller.build.divider)
        elif isinstance(action, Wait):
            controller.flush()
            time.sleep(action.seconds)
        return 0
