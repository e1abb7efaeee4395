"""Finding FTDI adapters on USB, through pyftdi."""

import errno
from typing import Any

from infocus_hw.errors import warn

_FTDI = 0x0403
# The FT2232H, FT4232H, FT232H, FT4232HP and FT4232HA, and how many of their interfaces have an engine for SPI.
_SPI_INTERFACES = {0x6010: 2, 0x6011: 2, 0x6014: 1, 0x6043: 2, 0x6048: 2}
INSTALL = "pyftdi is not installed; run: pip install 'infocus-hw[ftdi]'"
_NO_LIBUSB = (
    "libusb is not installed; on Linux install libusb-1.0-0, on macOS run `brew install libusb`, and on Windows put "
    "libusb-1.0.dll on the PATH"
)
_NO_ACCESS = (
    'permission denied; on Linux, put SUBSYSTEM=="usb", ATTR{idVendor}=="0403", GROUP="plugdev", MODE="0664" in '
    "/etc/udev/rules.d/11-ftdi.rules, join that group and plug the adapter in again"
)
_NO_DRIVER = "on Windows, give the adapter the libusbK driver in place of FTDI's, as with Zadig"


def why_not(error: BaseException) -> str | None:
    """The way out of a failure to reach any adapter. pyftdi and pyusb give most causes only in words."""
    text, causes = str(error), (error, error.__cause__, error.__context__)
    numbers = {getattr(cause, "errno", None) for cause in causes}
    if "No backend available" in text:
        return _NO_LIBUSB
    if errno.EACCES in numbers or "no langid" in text:
        return f"{_NO_ACCESS}; {_NO_DRIVER}"
    if errno.EBUSY in numbers:
        return "it is busy; close the other program that has it open"
    if any(isinstance(cause, NotImplementedError) for cause in causes):
        return f"libusb has no driver for it; {_NO_DRIVER}"
    return None


def adapters() -> list[dict[str, Any]]:
    """A row for each interface that can do SPI, with the keys that a serial port's has."""
    from pyftdi.ftdi import Ftdi  # type: ignore[import-untyped]
    from pyftdi.usbtools import UsbTools  # type: ignore[import-untyped]

    UsbTools.flush_cache()
    rows = []
    for device, _ in UsbTools.find_all([(_FTDI, product) for product in _SPI_INTERFACES]):
        only_spi = [(device, _SPI_INTERFACES[device.pid])]
        for url, _ in UsbTools.build_dev_strings("ftdi", Ftdi.VENDOR_IDS, Ftdi.PRODUCT_IDS, only_spi):
            usb_id, name = f"{device.vid:04x}:{device.pid:04x}", f"{device.description or 'FTDI adapter'}, as SPI"
            rows.append({"port": url, "description": name, "usb_id": usb_id, "serial_number": device.sn or None})
    return sorted(rows, key=lambda row: str(row["port"]))


def list_adapters(serial_ports: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """`adapters`, or none with a warning. Without pyftdi or libusb, only if one shows among the `serial_ports`."""
    ids = {f"{_FTDI:04x}:{product:04x}" for product in _SPI_INTERFACES}
    try:
        return adapters()
    except (ImportError, OSError, ValueError, NotImplementedError) as error:
        cause = INSTALL if isinstance(error, ImportError) else why_not(error) or str(error)
        if cause not in (INSTALL, _NO_LIBUSB) or any(port["usb_id"] in ids for port in serial_ports):
            warn(f"FTDI adapters are not listed as ftdi:// ports: {cause}")
        return []
