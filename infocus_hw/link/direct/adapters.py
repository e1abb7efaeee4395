"""Finding and opening FTDI adapters, through pyftdi."""

import contextlib
import errno
import math
import re
from collections.abc import Iterator
from typing import Any

from infocus_hw.errors import DeviceError, InputError, warn

_FTDI = 0x0403
# The FT2232H, FT4232H, FT232H, FT4232HP and FT4232HA, and how many of their interfaces have an engine for SPI.
_SPI_INTERFACES = {0x6010: 2, 0x6011: 2, 0x6014: 1, 0x6043: 2, 0x6048: 2}
_ONLY_SERIAL = (0x6001, 0x6015)
_SLOWEST_CLOCK = 1e3
_FORM = "write it as in ftdi://ftdi:232h/1, or copy one from `infocus-hw ports`"
_NO_PYFTDI = "pyftdi is not installed; run: pip install 'infocus-hw[ftdi]'"
_NO_LIBUSB = (
    "libusb is not installed; on Linux install libusb-1.0-0, on macOS run `brew install libusb`, and on Windows put "
    "libusb-1.0.dll on the PATH"
)
_NO_ACCESS = (
    'on Linux, put SUBSYSTEM=="usb", ATTR{idVendor}=="0403", GROUP="plugdev", MODE="0664" in '
    "/etc/udev/rules.d/11-ftdi.rules, join that group and plug the adapter in again"
)
_NO_DRIVER = "on Windows, give the adapter the libusbK driver in place of FTDI's, as with Zadig"
_BUSY = "it is busy; close the other program or connection that has it open"
# What pyftdi and pyusb raise when USB fails them.
USB_ERRORS = (OSError, ValueError, NotImplementedError)
# This process's interfaces. pyftdi gives every user of an adapter the same device, and lets them all in.
_IN_USE: set[tuple[int, int]] = set()


def _why_not(error: BaseException) -> str:
    """pyftdi and pyusb give most causes only in words."""
    text, causes = str(error), (error, error.__context__)
    numbers = {getattr(cause, "errno", None) for cause in causes}
    if isinstance(error, ImportError):
        return _NO_PYFTDI
    if "No backend available" in text:
        return _NO_LIBUSB
    if errno.EACCES in numbers or "no langid" in text:
        return f"permission denied; {_NO_ACCESS}; {_NO_DRIVER}"
    if errno.EBUSY in numbers:
        return _BUSY
    if errno.ENOENT in numbers or any(isinstance(cause, NotImplementedError) for cause in causes):
        return f"libusb has no driver for it; {_NO_DRIVER}"
    return f"{text}; check the cable, and plug the adapter in again"


def _adapters() -> Iterator[dict[str, Any]]:
    from pyftdi.ftdi import Ftdi  # type: ignore[import-untyped]
    from pyftdi.usbtools import UsbTools  # type: ignore[import-untyped]

    UsbTools.flush_cache()
    for device, _ in UsbTools.find_all([(_FTDI, product) for product in _SPI_INTERFACES]):
        only_spi = [(device, _SPI_INTERFACES[device.pid])]
        for url, _ in UsbTools.build_dev_strings("ftdi", Ftdi.VENDOR_IDS, Ftdi.PRODUCT_IDS, only_spi):
            usb_id, name = f"{device.vid:04x}:{device.pid:04x}", f"{device.description or 'FTDI adapter'}, as SPI"
            yield {"port": url, "description": name, "usb_id": usb_id, "serial_number": device.sn or None}


def list_adapters(serial_ports: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """A row like a serial port's for each interface that can do SPI, or a warning that says why there are none.

    That pyftdi or libusb is missing is only worth a warning if an adapter shows among the `serial_ports`.
    """
    try:
        return sorted(_adapters(), key=lambda row: str(row["port"]))
    except (ImportError, *USB_ERRORS) as error:
        cause, ids = _why_not(error), {f"{_FTDI:04x}:{product:04x}" for product in _SPI_INTERFACES}
        if cause not in (_NO_PYFTDI, _NO_LIBUSB) or any(port["usb_id"] in ids for port in serial_ports):
            warn(f"FTDI adapters cannot be listed as ftdi:// ports: {cause}")
        return []


def _find(url: str) -> tuple[Any, int]:
    """The USB device, which must be released, and its interface, from 1."""
    from pyftdi.ftdi import Ftdi
    from pyftdi.usbtools import UsbTools, UsbToolsError

    if not re.fullmatch(r"(?i)ftdi://[^/?#\[\]]*/[1-9]/?", url):
        raise InputError(f"{url} names no interface of an FTDI adapter; {_FORM}")
    UsbTools.flush_cache()  # it may have been plugged in since pyftdi last looked
    try:
        found, interface = Ftdi.get_identifiers(url)
    except UsbToolsError as error:
        if str(error).startswith("No USB device"):
            raise DeviceError(
                f"cannot open {url}: there is no such adapter; check the cable, and see `infocus-hw ports`"
            ) from None
        raise InputError(f"cannot use port {url}: {error}; {_FORM}") from None
    if found.pid in _ONLY_SERIAL:
        raise InputError(f"{url} is only a serial adapter; use an FT232H, or for a bridge behind it its serial port")
    if interface > (most := _SPI_INTERFACES.get(found.pid, 2)):
        raise InputError(f"interface {interface} of {url} has no SPI; end the port in /1{' or /2' if most > 1 else ''}")
    # Bus and address tell it from all others. With them, pyftdi would count the URL's index a second time.
    return UsbTools.get_device(found if found.address is None else found._replace(index=None)), interface


def _require_free(device: Any, interface: int) -> None:
    """pyftdi resets an adapter before it finds that another program has it."""
    import usb.util  # type: ignore[import-untyped]

    with contextlib.suppress(*USB_ERRORS):
        if device.is_kernel_driver_active(interface - 1):
            device.detach_kernel_driver(interface - 1)
    usb.util.claim_interface(device, interface - 1)
    usb.util.release_interface(device, interface - 1)


@contextlib.contextmanager
def opened(url: str, levels: int, clock: float) -> Iterator[tuple[Any, float]]:
    """pyftdi's `Ftdi` with its serial engine on, and its clock, which is at most `clock`.

    No pin is an output yet, and each has its bit of `levels` ready. On leaving, the pins stay as they are.
    """
    with contextlib.ExitStack() as stack:
        try:
            from pyftdi.ftdi import Ftdi

            (device, interface), ftdi = _find(url), Ftdi()
            stack.callback(_close, ftdi, device)
            if (key := (id(device), interface)) in _IN_USE:
                raise DeviceError(f"cannot open {url}: {_BUSY}")
            _IN_USE.add(key)
            stack.callback(_IN_USE.remove, key)
            _require_free(device, interface)
            ftdi.open_mpsse_from_device(device, interface, direction=0, initial=levels, frequency=_SLOWEST_CLOCK)
            if ftdi.is_H_series:
                ftdi.enable_adaptive_clock(False)
            # pyftdi takes the nearest divisor, which may be too fast.
            hertz = ftdi.set_frequency(ftdi.frequency_max / math.ceil(ftdi.frequency_max / clock - 1e-9))
        except InputError:
            raise
        except (ImportError, *USB_ERRORS) as error:
            kind = InputError if isinstance(error, ImportError) else DeviceError
            raise kind(f"cannot open {url}: {_why_not(error)}") from None
        yield ftdi, hertz


def _close(ftdi: Any, device: Any) -> None:
    from pyftdi.usbtools import UsbTools

    with contextlib.suppress(*USB_ERRORS):
        if ftdi.is_connected:
            ftdi.close(freeze=True)
            return
    # pyftdi releases only a device that it has opened, and that is still plugged in.
    with contextlib.suppress(*USB_ERRORS):
        UsbTools.release_device(device)
