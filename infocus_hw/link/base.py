"""What an Array needs of any way to a board."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any, Literal, NamedTuple

from infocus_hw.beams.beam import Beam
from infocus_hw.codebooks.codebook import Codebook
from infocus_hw.devices.profile import Profile
from infocus_hw.devices.ready import ElementsOff
from infocus_hw.errors import InputError, Progress
from infocus_hw.link.outcome import Outcome

Tracer = Callable[[str], None]
VerifiedBy = Literal["chips", "bridge", "firmware", "driver", "nothing"]
StoredIn = Literal["flash", "chips"]
# Behind a controller, `is_live` also reads the chips if a beam has no more bytes than this.
QUICKLY_READ = 512


def listing(elements_off: ElementsOff) -> dict[str, Any]:
    return {"elements_off": None if elements_off is None else list(elements_off)}


@dataclass(frozen=True)
class StepReport:
    """How far a bridge has stepped since it was last set going.

    `state` is "running", "finished", "stopped", or "idle" if it has not stepped since it started. `steps` counts the
    beams made live, and `index` is the latest one's in the codebook. `missed` counts the triggers that came while the
    live output was low for a change of beam, and `change_s` is the longest such change. `elements_off` is as for a
    load, and is asked only when stepping starts.
    """

    state: str
    steps: int
    missed: int
    index: int | None
    change_s: float
    verified_by: VerifiedBy
    elements_off: ElementsOff = None

    _idle = (
        "The bridge has not stepped since it started. An Uno or an ESP32 restarts when its port is opened: "
        "to keep their counts, start them with --wait."
    )
    _not_read = "The beams were checked in the bridge; these chips are not read back."

    def as_dict(self) -> dict[str, Any]:
        return asdict(self) | listing(self.elements_off)

    def __str__(self) -> str:
        if self.state == "idle":
            return self._idle
        text = f"{self.state.capitalize()}: {self.steps:,} steps, {self.missed:,} missed triggers."
        if self.index is None:
            return f"{text} No beam of the list has been made live."
        text += f" The latest was beam {self.index}."
        if self.change_s:
            text += f" A change of beam took up to {self.change_s * 1e3:.3g} ms."
        if self.missed:
            text += "\nA trigger is missed while the live output is low: wait for that to rise, or trigger more slowly."
        if self.verified_by != "chips":
            text += f"\n{self._not_read}"
        return text


class StepPlan(NamedTuple):
    """`beams` has each one's index in `book` and its CRC. A dwell of 0 means the trigger, and 0 passes no end."""

    beams: list[tuple[int, int]]
    source: StoredIn | None
    dwell_us: int
    passes: int
    book: Codebook


class Held(NamedTuple):
    """The image that a device holds, and whether it is the one last latched: None if nothing keeps a record."""

    image: bytes
    live: bool | None
    elements_off: ElementsOff = None


class Loaded(NamedTuple):
    tiles_sent: int
    elements_off: ElementsOff = None
    compact: bool = False


class Link(ABC):
    """The conversation with one device. What a link does not override, it refuses.

    Whatever may change the live beam is sent within `outcome.at_stake`.
    """

    # Whether stored beams may lie in the memory that the profile gives its chips.
    stores_in_chips = True

    def __init__(self, profile: Profile, timeout: float, trace: Tracer | None) -> None:
        self.profile, self.timeout, self.trace = profile, timeout, trace
        self.bytes_sent = 0
        self.outcome = Outcome()
        self.may_be_stepping = False

    @property
    @abstractmethod
    def verified_by(self) -> VerifiedBy:
        """Who vouches for the registers in a load and a read."""

    @abstractmethod
    def greet(self) -> None:
        """Wait for the device, and make sure that it is the profile's, as far as it can tell."""

    @abstractmethod
    def close(self) -> None: ...

    def load_beam(self, beam: Beam, image: bytes, progress: Progress) -> Loaded:
        """Make a beam live, which has this image. A link overrides either this or `load`."""
        if beam.descriptor:
            return self.load_compact(beam.descriptor, beam.engine.identity, image, progress)
        return self.load(image, progress)

    def load(self, image: bytes, progress: Progress) -> Loaded:
        """Make an image live."""
        raise NotImplementedError

    def engine(self) -> int | None:
        """The identity of the engine with which the device computes compact beams, if it has one."""
        return None

    def load_compact(self, descriptor: bytes, engine: int, image: bytes, progress: Progress) -> Loaded:
        """The same, from the image's descriptor if the device has an engine with this identity."""
        return self.load(image, progress)

    @abstractmethod
    def read(self) -> Held: ...

    def is_live(self, image: bytes | None) -> bool | None:
        """Ask briefly, and change nothing. None if the device cannot tell; a DeviceError means that it is not there."""
        try:
            held = self.read()
        except InputError:
            return None
        return held.image == image and held.live

    def now(self) -> float:
        return time.monotonic()

    def require_memory(self) -> None:
        """Refuse unless `store` can work: the profile has beam memory, and this link reaches it."""
        raise self._stores_no_beams()

    def store(self, index: int, image: bytes) -> None:
        """Put an image in the chips' beam memory, and read it back."""
        raise self._stores_no_beams()

    def store_all(self, images: list[bytes], progress: Progress) -> None:
        """`store` each at its index. `progress` counts beams."""
        for index, image in enumerate(images):
            self.store(index, image)
            progress(index + 1, len(images))

    def switch_to(self, book: Codebook, index: int, image: bytes, source: StoredIn | None) -> Loaded:
        """Make a stored beam of this book live. A link overrides either this or `switch`."""
        return self.switch(index, image, source)

    def switch(self, index: int, image: bytes, source: StoredIn | None) -> Loaded:
        """Make a stored beam live, if it is `image`."""
        raise self._stores_no_beams()

    def start_stepping(self, plan: StepPlan) -> StepReport:
        """Set the device stepping through stored beams, if each is the one that the plan means."""
        raise self._cannot_step()

    def stepping(self, *, stop: bool) -> StepReport:
        raise self._cannot_step()

    def _cannot_step(self) -> InputError:
        return InputError(
            "stepping needs a bridge that `infocus-hw firmware` generated, and this port does not lead to one; "
            "switch or load each beam in turn"
        )

    def _stores_no_beams(self) -> InputError:
        return InputError(f"the firmware of {self.profile.name} stores no beams; use `load BOOK --index N`")
