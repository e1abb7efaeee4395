"""The conversation with a bridge: hello, write what differs, verify, commit."""

import contextlib
import itertools
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, TypeVar

from infocus_hw.devices.bridge_protocol import ALL_READY, VERSION, Flags, Kind, Source, Status, StepState
from infocus_hw.devices.fpga.serial_protocol import CONTROLLER
from infocus_hw.devices.profile import Profile
from infocus_hw.devices.ready import ElementsOff, Peeked, readiness
from infocus_hw.errors import DeviceError, InputError, OutcomeUnknownError, Progress, warn
from infocus_hw.link.base import QUICKLY_READ, Held, Loaded, StepPlan, StepReport, StoredIn, Tracer, VerifiedBy
from infocus_hw.link.bridge import codec
from infocus_hw.link.bridge.pace import Pace
from infocus_hw.link.bridge.session import RefusedError, Session, SessionLostError
from infocus_hw.link.direct.chips import mismatch_words
from infocus_hw.link.serial.ports import PortReopenedError
from infocus_hw.link.serial.stream import SerialLink, Stream

# Small enough that writing starts while the other tiles' digests are still arriving.
_DIGESTS_AT_ONCE = 64
T = TypeVar("T")

_ATTEMPTS = 5


class _CannotListError(Exception):
    """The firmware cannot step."""


def explain(refusal: RefusedError, profile: Profile, flags: int, source: Source) -> DeviceError | InputError:
    """`flags` are those of the bridge's identity, and `source` is where it was told to look for a beam."""
    if refusal.status == Status.CHIP_MISMATCH and refusal.detail < profile.tiles:
        return DeviceError(mismatch_words(profile, refusal.detail))
    if refusal.status == Status.NO_SUCH_BEAM:
        return DeviceError(f"the device does not hold this beam {_where_to_look(flags, source)}")
    if refusal.status == Status.WRONG_IMAGE:
        return DeviceError("verification failed: the bridge's copy of the beam is not what was sent; restart it")
    if refusal.status == Status.LIST_FULL:
        return InputError(
            f"the bridge has room for only the first {refusal.detail:,} beams of so uneven a list, and is not "
            "stepping; list fewer, or build a codebook that has them in this order"
        )
    if refusal.status == CONTROLLER:
        return InputError("the device on this port is an FPGA controller, and no bridge; give the port as fpga:PORT")
    return DeviceError(f"the device refused a request with status {refusal.status}; run again with --trace")


def _where_to_look(flags: int, source: Source) -> str:
    has_memory = flags & Flags.MEMORY
    if source == Source.FLASH:
        advice = "in flash; put the codebook there with `firmware --codebook`"
        return f"{advice}, or try --from chips" if has_memory else advice
    if has_memory:
        return "in its chips; put the codebook there with `store`"
    return "and cannot use its chips' memory; put the codebook in flash with `firmware --codebook`"


def differing(session: Session, identity: Any, image: bytes, tile_bytes: int) -> Iterator[range]:
    """Runs of tiles that the device does not hold already."""
    tiles = len(image) // tile_bytes
    if session.fresh and not identity.flags & Flags.STAGED:
        yield range(tiles)
        return
    for group, digests in _digests(session, identity, tiles):
        held = dict(zip(group, digests, strict=False))
        yield from _runs(t for t in group if held.get(t) != zlib.crc32(image[t * tile_bytes : (t + 1) * tile_bytes]))


def _digests(session: Session, identity: Any, tiles: int) -> Iterator[tuple[range, Sequence[int]]]:
    """The device's digests, group by group. All are asked for at once, except those that the hello has told."""
    told = identity.digests[:tiles] if session.fresh else []
    step = min(_DIGESTS_AT_ONCE, session.chunk // 4)
    groups = [range(first, min(first + step, tiles)) for first in range(len(told), tiles, step)]
    requests = [session.submit(Kind.DIGEST, tile=group.start, count=len(group)) for group in groups]
    yield range(len(told)), told
    for group, request in zip(groups, requests, strict=True):
        yield group, codec.DIGESTS.parse(session.wait(request))


def _runs(rising: Iterable[int]) -> Iterator[range]:
    for _, neighbours in itertools.groupby(enumerate(rising), lambda pair: pair[1] - pair[0]):
        run = [number for _, number in neighbours]
        yield range(run[0], run[-1] + 1)


def write(session: Session, image: bytes, tile_bytes: int, tiles: range, progress: Progress) -> None:
    at, stop = tiles.start * tile_bytes, tiles.stop * tile_bytes
    while at < stop:
        data = image[at : min(at + session.chunk, stop)]
        session.write(at, data)
        at += len(data)
        progress(at, len(image))


def fetch(session: Session, size: int, tile_bytes: int) -> bytes:
    chunk = session.chunk
    requests = [
        session.submit(Kind.READ, tile=at // tile_bytes, offset=at % tile_bytes, length=min(chunk, size - at))
        for at in range(0, size, chunk)
    ]
    image = b"".join(map(session.wait, requests))
    if len(image) != size:
        raise DeviceError(f"the device sent {len(image)} bytes of {size}; generate its firmware again")
    return image


def peek(session: Session, profile: Profile, registers: Sequence[int]) -> Peeked:
    tiles, step = profile.tiles, session.chunk // 4
    spans = [{"tile": first, "count": min(step, tiles - first)} for first in range(0, tiles, step)]
    requests = {at: [session.submit(Kind.PEEK, register=at, **span) for span in spans] for at in registers}
    answers = {at: b"".join(map(session.wait, each)) for at, each in requests.items()}
    if any(len(answer) != tiles * profile.registers.bytes_each for answer in answers.values()):
        raise DeviceError("the device tells of its chips' registers wrongly; generate its firmware again")
    return {at: profile.registers.values(answer) for at, answer in answers.items()}


class BridgeLink(SerialLink):
    identity: Any

    def __init__(self, stream: Stream, profile: Profile, timeout: float, trace: Tracer | None) -> None:
        super().__init__(stream, profile, timeout, trace)
        self._pace = Pace(stream.baud)
        self._session: Session | None = None
        self._ready = readiness(profile)
        self._engine: int | None = None

    @property
    def verified_by(self) -> VerifiedBy:
        return "chips" if self.identity.flags & Flags.READBACK else "bridge"

    def greet(self) -> None:
        self._attempt(lambda session: None)

    def _open_session(self) -> Session:
        session = Session(self, self._pace)
        self.identity = self._identify(session.hello(self._ready.crc if self._ready else None))
        self._engine = None
        session.keep_within(self.identity.window, self.identity.chunk)
        self.may_be_stepping = bool(self.identity.flags & Flags.STEPPING)
        return session

    def _identify(self, answer: bytes) -> Any:
        """The identity in the answer to a hello, if it is one of a bridge for this profile."""
        identity = codec.parse(codec.IDENTITY, answer)
        if answer[:1] != bytes([VERSION]):
            raise DeviceError(
                f"the device on {self.stream.name} speaks protocol version {int.from_bytes(answer[:1])}, and this "
                f"release speaks {VERSION}; generate its firmware again, or upgrade infocus-hw"
            )
        if not identity or identity.chunk < 4:
            raise DeviceError(f"the hello from {self.stream.name} is cut short or has a chunk under 4; mend the bridge")
        if identity.fingerprint != self.profile.fingerprint:
            raise InputError(
                f"the device on {self.stream.name} runs another profile ({identity.fingerprint.hex()}) "
                f"than {self.profile.name} ({self.profile.fingerprint.hex()}), and nothing was written; "
                "design the beam with the device's profile, or generate its firmware again"
            )
        return identity

    def _attempt(self, work: Callable[[Session], T], source: Source = Source.FLASH) -> T:
        """Do the work, from its start again if the session is lost."""
        for _ in range(_ATTEMPTS - 1):
            with contextlib.suppress(SessionLostError, PortReopenedError):
                return self._in_a_session(work, source)
        return self._in_a_session(work, source)

    def _in_a_session(self, work: Callable[[Session], T], source: Source) -> T:
        """The session is kept for the next work only if this one succeeds."""
        session, self._session = self._session, None
        try:
            session = session or self._open_session()
            result = work(session)
        except RefusedError as refusal:
            raise explain(refusal, self.profile, self.identity.flags if session else 0, source) from None
        self._session = session
        return result

    def _peek(self, session: Session) -> Peeked | None:
        """The registers that tell which channels are powered. Firmware of releases 1.0 and 1.1 cannot be asked."""
        asks = self._ready and self.identity.flags & Flags.PEEK
        return peek(session, self.profile, self._ready.registers) if self._ready and asks else None

    def _make_live(self, session: Session, kind: Kind, **fields: Any) -> ElementsOff:
        with self.outcome.at_stake(RefusedError):
            answer = session.call(kind, **fields)
        self.may_be_stepping = False
        if self._ready and answer[:1] == bytes([ALL_READY]):
            return ()
        values = self._peek(session)
        return self._ready.elements_off(values) if self._ready and values else None

    def _stage(self, image: bytes, progress: Progress, finish: Callable[[Session], T]) -> tuple[int, T]:
        """Bring the bridge's copy up to `image`, then `finish`. Returns the number of tiles sent, and its result."""
        sent: set[int] = set()
        tile_bytes = self.profile.registers.tile_bytes

        def work(session: Session) -> T:
            if self.may_be_stepping:  # each step changes the image, so its digests would not hold
                self._stop(session)
            for tiles in differing(session, self.identity, image, tile_bytes):
                write(session, image, tile_bytes, tiles, progress)
                sent.update(tiles)
            session.finish_writing()
            return finish(session)

        result = self._attempt(work)
        progress(len(image), len(image))
        return len(sent), result

    def load(self, image: bytes, progress: Progress) -> Loaded:
        def finish(session: Session) -> ElementsOff:
            session.call(Kind.VERIFY, crc=zlib.crc32(image))
            return self._make_live(session, Kind.COMMIT, crc=zlib.crc32(image))

        return Loaded(*self._stage(image, progress, finish))

    def engine(self) -> int | None:
        return self._attempt(self._engine_in)

    def _engine_in(self, session: Session) -> int | None:
        if self._engine is None and self.identity.flags & Flags.ENGINE:
            self._engine = int.from_bytes(session.call(Kind.ENGINE), "little")
        return self._engine

    def load_compact(self, descriptor: bytes, engine: int, image: bytes, progress: Progress) -> Loaded:
        def work(session: Session) -> Loaded | None:
            if self._engine_in(session) != engine:
                return None
            for at in range(0, len(descriptor), chunk := session.chunk):
                session.send(Kind.DESCRIBE, offset=at, data=descriptor[at : at + chunk])
            return Loaded(0, self._make_live(session, Kind.EXPAND, crc=zlib.crc32(image)), compact=True)

        if loaded := self._attempt(work):
            progress(len(image), len(image))
        elif self._engine is not None:
            warn(
                f"the bridge on {self.stream.name} computes beams for another calibration, feed, carrier or number of "
                "bits than this one's, so it is sent tile by tile; to send only descriptors, give `firmware` the same "
                "options as the beam"
            )
        return loaded or self.load(image, progress)

    def require_memory(self) -> None:
        memory = self.profile.spec.memory
        if not (memory and self.identity.flags & Flags.MEMORY):
            cause = "this bridge cannot read its chips back" if memory else f"{self.profile.name} has no beam memory"
            raise InputError(f"{cause}; put the beams in flash with `firmware --codebook` instead")

    def store(self, index: int, image: bytes) -> None:
        self._stage(image, lambda *_: None, lambda s: s.call(Kind.STORE, index=index, crc=zlib.crc32(image)))

    def _place(self, source: StoredIn | None) -> Source:
        in_flash = source == "flash" if source else self.identity.flash_beams > 0
        return Source.FLASH if in_flash else Source.CHIPS

    def switch(self, index: int, image: bytes, source: StoredIn | None) -> Loaded:
        place = self._place(source)
        fields = {"index": index, "crc": zlib.crc32(image), "source": place}
        if self.outcome.before_latch:
            self._require_stored(fields)
        return Loaded(0, self._attempt(lambda session: self._make_live(session, Kind.SWITCH, **fields), place))

    def _require_stored(self, fields: dict[str, Any]) -> None:
        """SWITCH looks and latches in one go, so where other panels wait on this one, LIST looks first."""

        def work(session: Session) -> None:
            try:
                session.call(Kind.LIST, place=0, **fields)
            except RefusedError as refusal:
                raise (_CannotListError if refusal.status == Status.BAD_REQUEST else refusal) from None
            self.may_be_stepping = False

        try:
            self._attempt(work, fields["source"])
        except _CannotListError:
            warn(f"the firmware on {self.stream.name} cannot be asked for a beam before it switches; generate it again")

    def read(self) -> Held:
        return self._attempt(self._read)

    def _read(self, session: Session) -> Held:
        if self.may_be_stepping and self._progress(session).state == StepState.RUNNING:
            raise DeviceError(
                f"the bridge on {self.stream.name} is stepping through its beams, so no one of them can be read back; "
                "`step --status` tells which is live, and `step --stop` keeps it"
            )
        if self.identity.flags & Flags.READBACK:
            session.call(Kind.CAPTURE)
        status = codec.parse(codec.IDENTITY, session.call(Kind.STATUS))
        if not (status and status.flags & Flags.STAGED):
            raise DeviceError(
                f"the bridge on {self.stream.name} has been given no beam since it started, "
                "and it cannot read its chips; load one first"
            )
        held = fetch(session, self.profile.image_bytes, self.profile.registers.tile_bytes)
        live = bool(status.flags & Flags.LIVE) and status.live_crc == zlib.crc32(held)
        if not (self._ready and (values := self._peek(session))):
            return Held(held, live)
        started = not self._ready.elements_off(values, self._ready.restored)
        return Held(held, live and started, self._ready.elements_off(values))

    def is_live(self, image: bytes | None) -> bool:
        def work(session: Session) -> bool:
            status = codec.parse(codec.IDENTITY, session.call(Kind.STATUS))
            if not (image and status and status.flags & Flags.LIVE and status.live_crc == zlib.crc32(image)):
                return False
            # The chips may have lost their power while the bridge kept its own.
            asks_chips = status.flags & Flags.READBACK and len(image) <= QUICKLY_READ
            return not asks_chips or bool(self._read(session).live)

        return self._attempt(work)

    def start_stepping(self, plan: StepPlan) -> StepReport:
        place = self._place(plan.source)

        def work(session: Session) -> ElementsOff:
            if not (self._progress(session).has_trigger or plan.dwell_us):
                raise InputError(
                    f"the bridge on {self.stream.name} has no trigger pin; "
                    "give --dwell, or generate its firmware again with --pin trigger=N"
                )
            for position, (index, crc) in enumerate(plan.beams):
                session.send(Kind.LIST, index=index, crc=crc, source=place, place=position)
            session.call(Kind.PROGRESS)  # a beam that is missing fails here, before anything is in doubt
            values = self._peek(session)  # the bus is quiet from now on, and STEP sees to what the start-up can
            self.may_be_stepping = True
            with self.outcome.at_stake(RefusedError):
                session.call(Kind.STEP, beams=len(plan.beams), passes=plan.passes, dwell_us=plan.dwell_us)
            return self._ready.elements_off(values, self._ready.left_to_user) if self._ready and values else None

        elements_off = self._attempt(work, place)
        if (report := self.stepping(stop=False)).state == "idle":
            raise DeviceError(f"the bridge on {self.stream.name} restarted as it began to step; check its power")
        return replace(report, elements_off=elements_off)

    def stepping(self, *, stop: bool) -> StepReport:
        def work(session: Session) -> Any:
            progress = self._progress(session)
            if stop:
                self._stop(session)
            return self._progress(session) if stop else progress

        progress = self._attempt(work)
        if progress.state == StepState.FAILED:
            raise OutcomeUnknownError(
                f"stepping ended after {progress.steps:,} steps and {progress.missed:,} missed triggers, and the live "
                f"output is low: {mismatch_words(self.profile, progress.tile)}"
            )
        index = progress["index"] if progress.steps else None
        state = StepState(progress.state).name.lower()
        return StepReport(state, progress.steps, progress.missed, index, progress.change_us / 1e6, self.verified_by)

    def _stop(self, session: Session) -> None:
        session.call(Kind.STOP)
        self.may_be_stepping = False

    def _progress(self, session: Session) -> Any:
        try:
            progress = codec.parse(codec.PROGRESS, session.call(Kind.PROGRESS))
        except RefusedError as refusal:
            if refusal.status != Status.BAD_REQUEST:
                raise
            raise DeviceError(
                f"the firmware on {self.stream.name} cannot step: it is from release 1.0, or was built without "
                "stepping; generate it again with `infocus-hw firmware`, and flash it"
            ) from None
        if not (progress and progress.state <= max(StepState) and progress.tile < self.profile.tiles):
            raise DeviceError(f"the device on {self.stream.name} tells of its stepping wrongly; mend the bridge")
        self.may_be_stepping = progress.state == StepState.RUNNING
        return progress
