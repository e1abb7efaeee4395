"""A meter for the host firmware and the FPGA's simulator, which print their bus and have no antennas."""

import os
from pathlib import Path

from infocus_emulator.emulator import Emulator
from infocus_emulator.impairments import Impairments
from infocus_hw.bench.check.state import ArrayState
from infocus_hw.devices.profile import Profile
from infocus_hw.devices.reading.loader import load_profile
from infocus_hw.errors import InputError
from infocus_hw.inputs.safe_files import PathLike


class BusListener(Emulator):
    """An emulated array whose chips hear the frames in `log`, as that file grows. It is an instrument."""

    def __init__(self, profile: Profile, log: PathLike, *, impairments: Impairments | None = None) -> None:
        super().__init__(profile, impairments=impairments)
        self._log, self._heard = Path(log).absolute(), 0
        self._listen()

    def state(self) -> ArrayState:
        self._listen()
        return super().state()

    def _listen(self) -> None:
        try:
            with self._log.open("rb") as log:
                log.seek(self._heard)
                whole_lines, end, _ = log.read().rpartition(b"\n")
        except OSError as error:
            raise InputError(
                f"cannot read the bus log {self._log} ({error.strerror}); give the file that standard error goes to"
            ) from None
        self.play_spi(whole_lines.decode(errors="replace"))
        self._heard += len(whole_lines + end)


def from_environment() -> BusListener:
    """For --instrument, which passes no arguments: BUS_LOG names the file, and BUS_PROFILE the profile."""
    try:
        profile, log = os.environ["BUS_PROFILE"], os.environ["BUS_LOG"]
    except KeyError as missing:
        raise InputError(f"set {missing} in the environment, as in BUS_LOG=bus.log BUS_PROFILE=cn0566") from None
    return BusListener(load_profile(profile), log)
