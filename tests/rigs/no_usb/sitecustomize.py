"""Hides libusb from pyusb, so that no test can reach a real USB device.

Importing this does so in one process, and in every Python that it starts, which finds this file by its name.
"""

import os
import sys
import types

for name in ("libusb1", "libusb0", "openusb"):
    absent = sys.modules[f"usb.backend.{name}"] = types.ModuleType(f"usb.backend.{name}")
    absent.get_backend = lambda *_, **__: None

HERE = os.path.dirname(__file__)
if HERE not in (paths := os.environ.get("PYTHONPATH", "").split(os.pathsep)):
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [*paths, HERE]))
