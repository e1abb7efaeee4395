"""Reading a profile of [[panels]], which takes what it does not say from its boards."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from infocus_hw.devices import rules
from infocus_hw.devices.joined import JoinedProfile
from infocus_hw.devices.profile import Profile
from infocus_hw.devices.schema import MAX_PANELS, Fault, NotesSpec, PanelsSpec, ProfileSpec
from infocus_hw.errors import InputError, ProfileError, brief
from infocus_hw.inputs.units import show

_OF_A_BOARD = ProfileSpec.model_fields.keys() - PanelsSpec.model_fields.keys()
_FORM = 'give each board a [[panels]] of its own, with profile = "NAME", at = [X, Y] and perhaps turn'


def read_panels(data: dict[str, Any], source: str, faults: list[Fault], load: Callable[[Path], Profile]) -> Profile:
    """Each panel's `profile` is a path by now, and `load` reads it."""
    entries = data["panels"]
    if not (isinstance(entries, list) and entries and all(isinstance(entry, dict) for entry in entries)):
        raise ProfileError(source, [*faults, ("panels", _FORM)])
    if len(entries) > MAX_PANELS:
        raise ProfileError(source, [("panels", f"there are over {MAX_PANELS}, which is the limit; use fewer")])
    for key in sorted(_OF_A_BOARD & data.keys()):
        faults.append((key, "a profile of panels takes this from its boards; move it to the profile that they name"))
        del data[key]
    keys: dict[Profile, str] = {}
    for number, entry in enumerate(entries, 1):
        if isinstance(path := entry.get("profile"), Path):
            try:
                entry["profile"] = keys.setdefault(load(path), f"board {len(keys) + 1}")
            except ProfileError:
                raise
            except InputError as error:
                raise ProfileError(source, [(f"panels[{number}].profile", str(error))]) from None
    if keys:
        faults += _inherit(data, list(keys))
    faults += (fault for fault in rules.form_faults(data, PanelsSpec) if fault[0] not in dict(faults))
    if faults:
        raise ProfileError(source, [fault for fault in faults if keys or fault[0] != "band"])
    return JoinedProfile.checked(PanelsSpec.model_validate(data), {key: board for board, key in keys.items()}, source)


def _inherit(data: dict[str, Any], boards: Sequence[Profile]) -> Iterator[Fault]:
    """Fill in the band, the horns and the notes. Where the boards differ, the aperture must say which holds."""
    if isinstance(band := data.setdefault("band", {}), dict):
        band.setdefault("bandwidth", min(board.bandwidth for board in boards))
        if "carrier" not in band and len(carriers := sorted({board.carrier for board in boards})) > 1:
            theirs = brief(show(carrier, "Hz") for carrier in carriers)
            yield "band.carrier", f"the boards have different carriers, {theirs}; give the aperture's"
        band.setdefault("carrier", boards[0].carrier)
        if "limits" not in band and (limits := [board.spec.band.limits for board in boards if board.spec.band.limits]):
            low, high = band["limits"] = max(low for low, _ in limits), min(high for _, high in limits)
            if low >= high:
                yield "panels", "there is no frequency at which all the boards work, by their band.limits"
    for key in ("feed", "receiver"):
        horn, *others = {getattr(board.spec, key) for board in boards}
        if key not in data and others:
            yield key, f"the boards describe different ones; give the aperture's own [{key}]"
        elif horn:
            data.setdefault(key, horn.model_dump())
    if isinstance(notes := data.setdefault("notes", {}), dict):
        for kind in NotesSpec.model_fields:
            if isinstance(own := notes.setdefault(kind, []), list):
                own += (note for board in boards for note in getattr(board.spec.notes, kind) if note not in own)
