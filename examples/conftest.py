"""An instrument of one's own. This one measures the host firmware, by playing its bus into emulated chips.

infocus-hw firmware --profile cn0566 --board host -o fw && make -C fw
fw/bridge --pty 2> bus.log &
pytest --infocus-profile cn0566 --infocus-port=/dev/pts/3 --bus-log=bus.log

It measures the FPGA controller's Verilog likewise.

infocus-hw firmware --profile cn0566 --board fpga --writable --uart -o fpga && make -C fpga simulator
fpga/simulator --pty 2> bus.log &
pytest --infocus-profile cn0566 --infocus-port=fpga:/dev/pts/3 --bus-log=bus.log
"""

import pytest

import infocus_hw as ih
from infocus_emulator import Emulator


def pytest_addoption(parser):
    parser.addoption("--bus-log", help="the file that the firmware's or the simulator's standard error goes to")


class BusListener:
    def __init__(self, profile, log):
        self.chips, self.log = Emulator(profile), log

    def measure(self, frequencies, probe):
        self.chips.play_spi(self.log.read())
        return self.chips.measure(frequencies, probe)


@pytest.fixture
def infocus_instrument(request, infocus_instrument):
    path = request.config.getoption("bus_log")
    if path is None:
        yield infocus_instrument
        return
    with open(path) as log:
        yield BusListener(ih.load_profile(request.config.getoption("infocus_profile")), log)
