"""TMYTEK's BBox One and XRifle surface, through TMYTEK's own `tlkcore`.

NEVER RUN ON THEIRS. The calls are those of TMYTEK's published examples, and were tested only over a stub of them.

    export TMYTEK_SERIAL=... TMYTEK_ADDRESS=... TMYTEK_TYPE=...    # as their scan reports them
    export TMYTEK_MODE=TX                                          # or RX; only for a BBox
    infocus-hw design --profile examples/bbox-one.toml --distance 1m --angle 20 -o beam.npz
    infocus-hw load beam.npz --port python:examples/tmytek.py:BBox

For the surface, take examples/xrifle.toml and python:examples/tmytek.py:XRifle.

Which corner is first and the phase sign are not known, so run `calibrate` with --second-probe before you trust a beam.
There is no read(), since tlkcore may answer from the computer's own copy. So a load says that nothing was verified.
"""

import os

import numpy as np
from tlkcore.TLKCoreService import TLKCoreService
from tlkcore.TMYPublic import RetCode, RFMode

import infocus_hw as ih


def setting(name):
    """--port passes no arguments, so they come from the environment."""
    if not os.environ.get(name):
        raise ih.InputError(f"set {name} in the environment; the top of {os.path.basename(__file__)} explains it")
    return os.environ[name]


class Device:
    """It connects by address, so that tlkcore does not scan the network."""

    def __init__(self):
        self.serial, address, kind = map(setting, ("TMYTEK_SERIAL", "TMYTEK_ADDRESS", "TMYTEK_TYPE"))
        self.service = TLKCoreService()
        self.call("initDev", address, int(kind))

    def call(self, name, *arguments):
        """tlkcore reports a failure in what it returns, and does not raise."""
        answer = getattr(self.service, name)(self.serial, *arguments)
        if answer.RetCode is not RetCode.OK:
            raise ih.DeviceError(f"{name} failed on {self.serial}: {answer.RetCode}")
        return answer.RetData

    def close(self):
        self.service.DeInitDev(self.serial)


def require(beam, elements, states, name):
    if (len(beam.codes), len(beam.profile.state_phases)) != (elements, states):
        raise ih.InputError(f"this driver takes {elements} elements of {states} states; design the beam for {name}")


class BBox(Device):
    """Every channel is at its highest gain. Element n is taken to be channel n."""

    def __init__(self):
        if (mode := setting("TMYTEK_MODE").upper()) not in ("TX", "RX"):
            raise ih.InputError("set TMYTEK_MODE to TX or RX")
        super().__init__()
        self.mode, self.carrier, self.gain_db = RFMode[mode], None, None

    def write(self, beam):
        require(beam, 16, 72, "bbox-one.toml")
        if beam.carrier != self.carrier:
            self.carrier = None
            self.call("setRFMode", self.mode)
            self.call("setOperatingFreq", beam.carrier / 1e9)  # it needs TMYTEK's table for that frequency
            self.gain_db, self.carrier = self.call("getDR", self.mode)[1], beam.carrier
        self.call("setChannelGainPhase", 0, [self.gain_db] * 16, [5 * code for code in beam.codes.tolist()])


class XRifle(Device):
    def write(self, beam):
        require(beam, 1024, 2, "xrifle.toml")
        self.call("setRISPattern", np.reshape(beam.codes, (32, 32)).tolist())
