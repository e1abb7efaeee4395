"""What the server does for each request, in the library's calls. Nothing here knows of HTTP."""

import collections
import functools
import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from infocus_hw.beams.beam import Beam
from infocus_hw.beams.design import Designer
from infocus_hw.beams.lobes import warn_of_grating_lobes
from infocus_hw.beams.response import response
from infocus_hw.beams.summary import warn_of_sidelobes
from infocus_hw.bench.bench import Bench
from infocus_hw.bench.instruments.base import Instrument
from infocus_hw.codebooks.codebook import Codebook
from infocus_hw.codebooks.importing.result import Pointing, summarise_pointing
from infocus_hw.devices.calibration.calibration import calibration_for
from infocus_hw.devices.profile import Profile
from infocus_hw.errors import InfocusError, InputError, OutcomeUnknownError, collecting_warnings, warn
from infocus_hw.inputs.display import lines
from infocus_hw.inputs.units import show
from infocus_hw.link.array import Array
from infocus_hw.link.reports import LoadReport
from infocus_hw.server import bodies, edits
from infocus_hw.server.board import BoardStatus, KnownBeam, WatchedBoard
from infocus_hw.server.failures import FieldError, NotFoundError
from infocus_hw.server.jobs import JobQueue, QueuedJob
from infocus_hw.server.scripts import BEAM_FILE, ScriptWriter

_BEAMS_KEPT = 8
# The work of a design grows with the wavelengths across the array, so a carrier may not be far above the board's.
_HIGHEST_BAND = 4

Keys = dict[str, Any]


class _SearchResult(Protocol):
    def as_dict(self) -> Keys: ...


def _test_beam(beam: Beam) -> KnownBeam:
    if beam.method == "readback":  # what the board had before, being put back
        return KnownBeam(beam)
    return KnownBeam(beam, ("this is a test beam, which a search left live; load one of your own",), trial=True)


class _WatchedBench(Bench):
    """It starts from the beam that is live, and the board's status follows its loads."""

    def __init__(self, board: WatchedBoard, array: Array, instrument: Instrument) -> None:
        super().__init__(array, instrument)
        self._board, self._first = board, board.status.live and board.status.live.known
        self._loaded = self._first.beam if self._first else None

    def load(self, beam: Beam) -> LoadReport:
        self._loaded = None
        report = self._board.make_live(self._first if self._first and self._first.beam is beam else _test_beam(beam))
        self._loaded = beam
        return report


class Station:
    """A board with its instrument and its codebook. `model` has the keywords of `design` that requests start from.

    The methods that take a job are run by `jobs`, one at a time. `changed` is called whenever `state` may differ.
    """

    def __init__(
        self,
        profile: Profile,
        connect: Callable[[], Array],
        instrument: Instrument | None,
        codebook: Codebook | None,
        model: Mapping[str, Any],
        scripts: ScriptWriter,
        about: Keys,
        changed: Callable[[], None],
    ) -> None:
        self.profile, self.codebook = profile, codebook
        self._instrument, self._model, self._scripts, self._about = instrument, model, scripts, about
        self._recent: collections.deque[KnownBeam] = collections.deque(maxlen=_BEAMS_KEPT)
        self._designed: KnownBeam | None = None
        self._designer = functools.lru_cache(maxsize=2)(self._new_designer)
        self.board = WatchedBoard(scripts.ports, connect, model, changed)
        self.jobs = JobQueue(changed)

    def close(self) -> None:
        """A search puts the beam from before back first."""
        self.jobs.close()
        self.board.close()

    @property
    def _status(self) -> BoardStatus:
        """As requests see it: no test beam passes for the live one."""
        before, status, after = self.jobs.running, self.board.status, self.jobs.running
        if search := next((job for job in (before, after) if job and job.kind == "search"), None):
            return status._replace(live=None, unknown=f"{search.name} is trying one test beam after another")
        return status

    def state(self) -> Keys:
        job = self.jobs.latest and self.jobs.latest.as_dict()
        (live, unknown, lost), designed = self._status, self._designed
        return self._about | {
            "board": "lost" if lost else "silent" if self.board.silent else "connected",
            "board_error": lost,
            "live": live and live.as_dict(),
            "unknown": unknown,
            "designed": designed and designed.as_dict(),
            "job": job,
        }

    def known(self, number: int | None) -> KnownBeam:
        """The beam with this number, or without one the live beam."""
        if number is None:
            return self._status.known
        live = self.board.status.live
        for each in (live and live.known, self._designed, *self._recent):
            if each and each.id == number:
                return each
        raise NotFoundError(f"there is no beam {number}; only the last {_BEAMS_KEPT} are kept")

    def file(self, known: KnownBeam) -> bytes:
        with tempfile.TemporaryDirectory() as folder:
            known.beam.save(path := Path(folder, BEAM_FILE))
            return path.read_bytes()

    def script(self, known: KnownBeam) -> Keys:
        beam = known.beam
        ours = calibration_for(self._model.get("calibration"), self.profile, beam.carrier)
        names = ("phase_errors", "dead", "gain_errors_db", "delay_errors")
        same = all(np.array_equal(getattr(ours, name), getattr(beam.calibration, name)) for name in names)
        return self._scripts.script(known, our_calibration=same)

    def design(self, body: bodies.DesignBody, job: QueuedJob) -> Keys:
        self._options(body)
        designer, warnings = self._designer(tuple(body.options.items()))
        for warning in warnings:
            warn(warning)
        beam = designer.checked_beam(body.target, job.progress)
        warn_of_grating_lobes(beam)
        return self._take(beam, job, load=body.load, summary=body.summary)

    def weights(self, body: bodies.WeightsBody, job: QueuedJob) -> Keys:
        beam = edits.beam_of(self.profile, body, self._options(body))
        pointing = summarise_pointing(beam, Pointing.of(beam)) if body.summary else None
        taken = self._take(beam, job, load=body.load, summary=body.summary and beam.has_target)
        return (pointing.keys | taken | {"text": lines(pointing.text, taken["text"])}) if pointing else taken

    def element(self, body: bodies.ElementBody, job: QueuedJob) -> Keys:
        first = int(edits.elements_of(self.profile, body)[0])
        with self.board.held():
            beam = edits.edited(self.board.status.known.beam, body)
            return self._take(beam, job) | edits.settings_of(beam, first)

    def load(self, body: bodies.LoadBody, job: QueuedJob) -> Keys:
        known = self._designed if body.beam_id is None else self.known(body.beam_id)
        if known is None:
            raise InputError('no beam is waiting to be loaded; design one with "load": false, or give a beam_id')
        return self._make_live(known)

    def switch(self, body: bodies.SwitchBody, job: QueuedJob) -> Keys:
        book, source = self.the_codebook(), body.source
        if len(key := list(body.given("index", "name").values())) != 1:
            raise InputError("say which beam of the codebook, with either index or name")
        index = book.index(key[0])
        known, named = KnownBeam(book[index], index=index), {"index": index, "name": book.names[index]}
        with self.board.held():
            if source != "file":
                try:
                    stored = self._make_live(known, lambda array: array.switch(book, index, source=source))
                    return stored | named | {"stored": True}
                except InfocusError as error:
                    if source or isinstance(error, OutcomeUnknownError):
                        raise
            return self._make_live(known) | named | {"stored": False}

    def the_codebook(self) -> Codebook:
        if self.codebook is None:
            raise InputError("the server has no codebook; start it with --codebook BOOK")
        return self.codebook

    def measure(self, body: bodies.MeasureBody, job: QueuedJob) -> Keys:
        if body.points > 1 and body.frequency is not None:
            raise InputError("several points span the band; give either them or one frequency")
        with self.board.held() as array:
            bench, live = self._bench(array), self.board.status.live
            probe = body.probe or self.board.status.known.beam
            carrier = live.known.beam.carrier if live else self.profile.carrier
            one = (bench.only_frequency or carrier) if body.frequency is None else body.frequency
            sweep = bench.measure(probe, frequencies=one if body.points == 1 else None, points=body.points)
        return {
            "beam_id": live and live.known.id,
            "frequencies_hz": sweep.frequencies.tolist(),
            "gain_db": sweep.gain_db.tolist(),
            "phase_deg": sweep.phase_deg.tolist() if np.iscomplexobj(sweep.g) else None,
            **{name: getattr(sweep, name) for name in ("min_gain_db", "max_gain_db", "ripple_db")},
            "emulated": self._about["emulated"],
        }

    def verify(self, body: bodies.VerifyBody, job: QueuedJob) -> Keys:
        keywords = body.given("tolerance_deg", "frequency")
        return self._search(lambda bench: bench.verify(self.board.status.known.beam, progress=job.progress, **keywords))

    def locate(self, body: bodies.LocateBody, job: QueuedJob) -> Keys:
        keywords = body.keywords | self._options(body)
        return self._search(lambda bench: bench.locate(body.region, progress=job.progress, **keywords))

    def tune(self, body: bodies.TuneBody, job: QueuedJob) -> Keys:
        keywords = body.keywords | self._options(body)
        return self._search(lambda bench: bench.tune(minimise=body.minimise, progress=job.progress, **keywords))

    def _options(self, body: bodies.Action) -> Keys:
        options, most = {**self._model, **body.options}, _HIGHEST_BAND * self.profile.band.high
        if body.options.get("carrier", 0) > most:
            limit = f"{show(most, 'Hz')}, far above the band of {self.profile.name}"
            raise FieldError("carrier", f"a request may ask for up to {limit}; study others with `infocus-hw design`")
        return options

    def _new_designer(self, options: tuple[tuple[str, Any], ...]) -> tuple[Designer, list[str]]:
        with collecting_warnings() as warnings:
            return Designer.of(self.profile, {**self._model, **dict(options)}), warnings

    def _take(self, beam: Beam, job: QueuedJob, *, load: bool = True, summary: bool = False) -> Keys:
        """The summary comes first, so that an error always means that the beam is not live."""
        keys: Keys = {}
        text = None
        if summary:
            result = response(beam)
            keys, text = result.as_dict(), str(result)
            warn_of_sidelobes(keys)
        job.stop_if_asked()
        known = KnownBeam(beam, tuple(job.warnings))
        if load:
            loaded = self._make_live(known)
            return keys | loaded | {"text": lines(text, loaded["text"])}
        self._designed = self._keep(known)
        return keys | {"beam_id": known.id, "loaded": False, "text": lines(text, "It has not been loaded.")}

    def _make_live(self, known: KnownBeam, act: Callable[[Array], LoadReport] | None = None) -> Keys:
        report = self.board.make_live(known, act)
        self._keep(known)
        if self._designed and self._designed.id <= known.id:
            self._designed = None
        return report.as_dict() | {"beam_id": known.id, "loaded": True, "text": str(report)}

    def _keep(self, known: KnownBeam) -> KnownBeam:
        if known not in self._recent:
            self._recent.append(known)
        return known

    def _bench(self, array: Array) -> Bench:
        if self._instrument is None:
            raise InputError("the server has no instrument; start it with --visa RESOURCE or --instrument MODULE:NAME")
        return _WatchedBench(self.board, array, self._instrument)

    def _search(self, run: Callable[[Bench], _SearchResult]) -> Keys:
        with self.board.held() as array:
            result = run(self._bench(array))
            self.board.accept(getattr(result, "beam", None))
            live = self.board.status.live
        left = {"beam_id": live and self._keep(live.known).id, "emulated": self._about["emulated"]}
        return result.as_dict() | left | {"text": str(result)}
