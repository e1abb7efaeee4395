"""examples/tmytek.py, over a stub of TMYTEK's calls. It has never met their library."""

import enum
import sys
from types import SimpleNamespace

import numpy as np
import pytest

import infocus_hw as ih
from support import ROOT, beam_for

EXAMPLES = ROOT / "examples"
RetCode, RFMode = enum.Enum("RetCode", "OK ERROR"), enum.Enum("RFMode", "TX RX")


@pytest.fixture
def tlkcore(monkeypatch):
    """`calls` has each one's name and arguments, and the one named in `failing` fails."""
    stub = SimpleNamespace(calls=[], failing=None, RetCode=RetCode, RFMode=RFMode)

    def method(name):
        def call(_, *arguments):
            stub.calls.append((name, *arguments))
            code = RetCode.ERROR if name == stub.failing else RetCode.OK
            return SimpleNamespace(RetCode=code, RetData=[-4.5, 11.0] if name == "getDR" else None)

        return call

    names = ["initDev", "DeInitDev", "setRFMode", "setOperatingFreq", "getDR", "setChannelGainPhase", "setRISPattern"]
    stub.TLKCoreService = type("TLKCoreService", (), {name: method(name) for name in names})
    for module in ("tlkcore", "tlkcore.TLKCoreService", "tlkcore.TMYPublic"):
        monkeypatch.setitem(sys.modules, module, stub)
    for name, value in {"SERIAL": "SN1", "ADDRESS": "127.0.0.1", "TYPE": "9", "MODE": "rx"}.items():
        monkeypatch.setenv(f"TMYTEK_{name}", value)
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield stub
    sys.modules.pop(str(EXAMPLES / "tmytek.py"), None)


def load(profile, codes, driver):
    beam_for(ih.load_profile(EXAMPLES / profile)).with_codes(codes).save("beam.npz")
    return f"load beam.npz --port 'python:{EXAMPLES / 'tmytek.py'}:{driver}'"


def test_a_bbox_gets_whole_degrees_for_all_channels_at_once(cli, tlkcore):
    assert cli(load("bbox-one.toml", [0, 1, 71, *[18] * 13], "BBox") + " --json").json["verified"] is False
    assert tlkcore.calls == [
        ("initDev", "SN1", "127.0.0.1", 9),
        ("setRFMode", "SN1", RFMode.RX),
        ("setOperatingFreq", "SN1", 28.0),
        ("getDR", "SN1", RFMode.RX),
        ("setChannelGainPhase", "SN1", 0, [11.0] * 16, [0, 5, 355, *[90] * 13]),
        ("DeInitDev", "SN1"),
    ]


def test_a_surface_gets_rows_of_bits(cli, tlkcore):
    cli(load("xrifle.toml", (np.arange(1024) == 34).astype(int), "XRifle"))
    name, _, rows = tlkcore.calls[1]
    assert (name, np.shape(rows), np.argwhere(rows).tolist()) == ("setRISPattern", (32, 32), [[1, 2]])


@pytest.mark.parametrize("call", ["initDev", "setOperatingFreq", "setChannelGainPhase"])
def test_every_return_code_is_looked_at(refused, tlkcore, call):
    tlkcore.failing = call
    refused(load("bbox-one.toml", [0] * 16, "BBox"), f"{call} failed on SN1", 3)


def test_there_is_no_default_address_and_no_beam_of_another_board(refused, tlkcore, monkeypatch):
    refused(load("bbox-one.toml", [0] * 16, "XRifle"), "design the beam for xrifle.toml", 3)
    monkeypatch.delenv("TMYTEK_ADDRESS")
    refused(load("bbox-one.toml", [0] * 16, "BBox"), "set TMYTEK_ADDRESS")
