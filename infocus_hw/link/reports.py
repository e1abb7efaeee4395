"""What a load and a read of an array come to, as JSON and in words."""

from collections.abc import Iterable
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

import numpy as np

from infocus_hw.beams.beam import Beam
from infocus_hw.devices.panel import Panel
from infocus_hw.devices.profile import Profile
from infocus_hw.devices.ready import ElementsOff
from infocus_hw.errors import brief
from infocus_hw.inputs.display import lines, table
from infocus_hw.link.base import VerifiedBy, listing
from infocus_hw.link.routes import Ports
from infocus_hw.physics.types import Bools, Integers

_NOT_KNOWN_LIVE = (
    "Another beam may be live: these are not what was last latched, or nothing has been loaded since the device "
    "started or restarted, as an Uno does whenever its port is opened."
)
_NO_RECORD = "They were read from the chips. Nothing on this port records a latch, so that they are live is not known."
_FROM_THE_DRIVER = "They are what the driver's read() gave. It tells nothing of gains, or of elements that are off."
_LAST_LATCHED = {
    "chips": "They were read from the chips, and are what the bridge last latched.",
    "bridge": "They are the bridge's own copy of what it last latched. The chips were not read.",
    "firmware": "They are the firmware's own copy of what it last latched. The elements were not read.",
}
_VOUCHED = {
    "chips": "read back from the chips",
    "bridge": "verified in the bridge (these chips are not read back)",
    "firmware": "read back from the board's firmware",
    "driver": "and its codes were read back from the driver",
    "nothing": "but nothing was verified (this board is not read back)",
}
_NOT_ASKED = "Whether the channels are powered up was not checked: this firmware cannot tell. Generate it again."
# These can be checked, if at all, only once their beam is live.
_LATCH_AT_ONCE = ("firmware", "driver", "nothing")


class OnPanel(NamedTuple):
    """One panel's own report, in which elements count as on its board."""

    panel: Panel
    port: str
    report: Any

    def as_dict(self, *keys: str) -> dict[str, Any]:
        return {"panel": self.panel.number, "port": self.port} | {key: getattr(self.report, key) for key in keys}


def _powered_down(elements_off: ElementsOff) -> str | None:
    return f"Powered down, and so not in the beam: element {brief(elements_off, 32)}." if elements_off else None


@dataclass(frozen=True)
class LoadReport:
    """A finished load.

    `verified_by` says who vouched for the registers: "chips", "bridge" or "firmware"; or for the codes alone, the
    "driver" at a python: port. For a board that cannot be read back it is "nothing", and `verified` is False.
    `elements_off` numbers, from 1, the elements whose channels are powered down. It is None where the chips cannot be
    asked, or the profile does not say how. `compact` says that a descriptor was sent in place of tiles. `beam` is the
    one that was loaded, or None after a switch. With several `panels`, `verified_by` is the least of theirs.
    """

    elements: int
    tiles: int
    tiles_sent: int
    verified: bool
    verified_by: VerifiedBy
    bytes_sent: int
    seconds: float
    elements_off: ElementsOff = None
    compact: bool = False
    beam: Beam | None = field(default=None, repr=False, compare=False)
    _old_firmware: bool = field(default=False, repr=False, compare=False)
    panels: tuple[OnPanel, ...] = field(default=(), repr=False, compare=False)

    def as_dict(self) -> dict[str, Any]:
        keys = {each.name: getattr(self, each.name) for each in fields(self) if each.repr} | listing(self.elements_off)
        if self.panels:
            keys["panels"] = [
                each.as_dict("verified_by", "tiles_sent", "bytes_sent", "seconds") for each in self.panels
            ]
            keys["verified_before_latch"] = self._verified_before_latch
        return keys

    @property
    def _verified_before_latch(self) -> bool:
        """For a switch, a bridge only shows beforehand that it holds the beam."""
        return self.beam is not None and self.verified_by not in _LATCH_AT_ONCE

    def _describe_panels(self, ports: Iterable[str]) -> str:
        vouched = (_VOUCHED[each.report.verified_by].removeprefix("and ").removeprefix("but ") for each in self.panels)
        early = [each.panel for each in self.panels if each.report.verified_by in _LATCH_AT_ONCE]
        return lines(
            f"Loaded {self.elements:,} elements on {len(self.panels)} panels, side by side, in {self.seconds:.2f} s:",
            table(zip((each.panel for each in self.panels), ports, vouched, strict=True), "<<<"),
            f"A beam is live as soon as it arrives on {brief(early)}, so a failure there can leave a mix of two."
            if early
            else None,
            "None was latched until all were verified." if self._verified_before_latch else None,
            _powered_down(self.elements_off),
            _NOT_ASKED if any(each.report._old_firmware for each in self.panels) else None,
        )

    def describe(self, port: Ports | None = None) -> str:
        if self.panels:
            return self._describe_panels(
                [port] if isinstance(port, str) else port or [each.port for each in self.panels]
            )
        through = f" through {port}" if port else ""
        sent = "a descriptor" if self.compact else f"{self.tiles_sent:,} of {self.tiles:,} tiles"
        how = f"{sent} sent, {self.bytes_sent:,} bytes" if self.bytes_sent or not self.tiles_sent else "written"
        return lines(
            f"Loaded {self.elements:,} elements{through}: {how} in {self.seconds:.2f} s, {_VOUCHED[self.verified_by]}.",
            _powered_down(self.elements_off),
            _NOT_ASKED if self._old_firmware else None,
        )

    __str__ = describe


@dataclass(frozen=True, eq=False)
class Readback:
    """What a device holds. A code of −1 is no state or level of the profile's.

    `verified_by` says whose word this is: that of the "chips", or only of the "bridge" or the board's "firmware".
    `live` says whether they are what was last latched. It is None where no record of that is kept, as over IIO.
    `gain_codes` is None for a profile without gain control. `elements_off` is as for a load.

    A "driver" gives codes alone. If they are those of the beam last written, `active` and `gain_codes` are that
    beam's. Otherwise every element is taken to be on, and `gain_codes` is None.
    """

    codes: Integers
    active: Bools
    live: bool | None
    verified_by: VerifiedBy = "nothing"
    gain_codes: Integers | None = None
    elements_off: ElementsOff = None
    panels: tuple[OnPanel, ...] = field(default=(), repr=False)

    def as_dict(self) -> dict[str, Any]:
        arrays = {name: getattr(self, name) for name in ("codes", "active", "gain_codes")}
        listed = {name: None if array is None else array.tolist() for name, array in arrays.items()}
        panels = {"panels": [each.as_dict("live", "verified_by") for each in self.panels]} if self.panels else {}
        return {"live": self.live, "verified_by": self.verified_by} | listed | listing(self.elements_off) | panels

    def __str__(self) -> str:
        codes, gain_codes = self.codes.tolist(), [] if self.gain_codes is None else self.gain_codes.tolist()
        return lines(
            f"codes: {brief(codes, 64)}",
            f"gain codes: {brief(gain_codes, 64)}" if gain_codes else None,
            self._whose_word(),
            _powered_down(self.elements_off),
            "A code of -1 means that the registers hold none of the profile's states." if -1 in codes else None,
            "A gain code of -1 means that the element is off, or at none of the profile's levels."
            if -1 in gain_codes
            else None,
        )

    def _whose_word(self) -> str:
        if self.panels:
            alike: dict[str, list[Panel]] = {}
            for each in self.panels:
                alike.setdefault(each.report._whose_word(), []).append(each.panel)
            return lines(*(f"{brief(panels, len(panels))}: {words}" for words, panels in alike.items()))
        if self.verified_by == "driver":
            return lines(_FROM_THE_DRIVER, "They are not the ones last written." if self.live is False else None)
        return _NO_RECORD if self.live is None else _LAST_LATCHED[self.verified_by] if self.live else _NOT_KNOWN_LIVE

    def as_csv(self, profile: Profile) -> str:
        """With a column of gain codes only if some element is not at full gain."""
        columns = {"element": np.arange(1, len(self.codes) + 1), "code": self.codes, "active": self.active}
        if profile.gain and self.gain_codes is not None and (self.gain_codes != profile.gain.full)[self.active].any():
            columns["gain_code"] = self.gain_codes
        rows = np.column_stack(list(columns.values())).tolist()
        return "".join(",".join(map(str, row)) + "\n" for row in [columns, *rows])
