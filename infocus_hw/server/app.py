"""The routes. Each only reads a request, calls the station, and answers."""

import functools
import importlib.metadata
import importlib.util
from collections.abc import Callable
from http import HTTPStatus
from pathlib import Path
from typing import Annotated, Any

from fastapi import APIRouter, FastAPI, Query, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import FileResponse
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp

from infocus_hw.beams.file import as_json
from infocus_hw.errors import InfocusError
from infocus_hw.server import bodies, schemas
from infocus_hw.server.changes import Changes
from infocus_hw.server.failures import Failure, FieldError
from infocus_hw.server.guards import RequestGuard, answer
from infocus_hw.server.jobs import JobKind, QueuedJob
from infocus_hw.server.scripts import BEAM_FILE
from infocus_hw.server.station import Keys, Station
from infocus_hw.server.views.routes import view_routes

# A page that hears nothing for longer than this knows that the server has gone.
_LONGEST_POLL = 1.0
_STOPS_WITHIN = 3.0
_BYTES_A_BODY, _BYTES_AN_ELEMENT = 65_536, 100
# Not left to `mimetypes`, which on Windows takes them from the registry.
_MEDIA = {".html": "text/html", ".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}
_ABOUT = """Every route needs the header `Authorization: Bearer TOKEN`. No GET changes the board.

A POST answers when it is done, with the JSON keys of its command, `warnings`, and the same in words as `text`. Given
`wait`, it answers within so many seconds, if need be with 202 and a job to ask about. One thing happens at a time, and
of several beams that wait in a row only the newest good one is loaded. Units are SI, or degrees if a name ends in _deg.
"""
_ERRORS = "400 bad input, 401 the token, 403 Host or Origin, 409 another request, 413 too large, 503 a device failed."

BeamId = Annotated[int | None, Query(alias="id", description="By default, the live beam.")]


class _Answers:
    """What the routes share: the state's revision, and the last error, since MATLAB shows only an error's status."""

    def __init__(self, station: Station, changes: Changes) -> None:
        self.station, self.changes = station, changes
        self._last_error: str | None = None
        self._revision = 0
        self._state: Keys = {}

    def state(self) -> Keys:
        if (state := self.station.state() | {"last_error": self._last_error}) != self._state:
            self._state, self._revision = state, self._revision + 1
        return {"revision": self._revision} | state

    def failed(self, request: Request, failure: Failure) -> Response:
        if request.method == "POST":
            self._last_error = failure.keys["error"]
        return answer(failure.keys, failure.status)

    async def error(self, request: Request, error: Exception) -> Response:
        if isinstance(error, RequestValidationError):
            return self.failed(request, _invalid(error.errors()[0]))
        if isinstance(error, HTTPException):
            response = self.failed(request, Failure.refusal(error.status_code, f"{error.detail}; see /openapi.json"))
            response.headers.update(error.headers or {})
            return response
        return self.failed(request, Failure.of(error))

    async def act(self, request: Request, work: Callable[[Any, QueuedJob], Keys], kind: JobKind, body: Any) -> Response:
        jobs = self.station.jobs
        job = jobs.submit(work.__name__, kind, lambda job: work(body, job), request.scope["warnings"])
        await self.changes.until(lambda: job.finished, body.wait)
        if body.wait is not None and (not job.finished or body.wait == 0):
            return answer(jobs.keep(job).as_dict(), HTTPStatus.ACCEPTED)
        return self.failed(request, job.failure) if job.failure else answer(job.result or {})


def _invalid(fault: dict[str, Any]) -> Failure:
    cause = fault.get("ctx", {}).get("error")
    if fault["type"] == "json_invalid":
        text = f"the body is not JSON ({cause}); in MATLAB, give weboptions the MediaType application/json"
        return Failure.refusal(HTTPStatus.BAD_REQUEST, text)
    if isinstance(cause, FieldError):
        return Failure.of(cause)
    text = "this must be given" if fault["type"] == "missing" else str(cause or fault["msg"])
    if len(fault["loc"]) < 2:
        return Failure.refusal(HTTPStatus.BAD_REQUEST, str(cause or "the body is not a JSON object"))
    return Failure.of(FieldError(fault["loc"][1], text))


def _questions(api: APIRouter, answers: _Answers) -> None:
    station, changes = answers.station, answers.changes

    @api.get("/state", response_model=schemas.StateAnswer)
    async def state(
        after: Annotated[int | None, Query(description="A revision: wait up to 1 s for another.")] = None,
    ) -> Response:
        """Whether the board is there, which beam is live and on whose word, and the latest job."""
        await changes.until(lambda: answers.state()["revision"] != after, _LONGEST_POLL)
        return answer(answers.state())

    @api.get("/jobs/{number}", response_model=schemas.JobAnswer)
    async def job(number: int, wait: Annotated[float, Query(ge=0, le=bodies.LONGEST_WAIT)] = 0) -> Response:
        """Its `state`, `done` of `total`, and `result` or `error`. It answers once the job ends, or after `wait`."""
        found = station.jobs.find(number)
        await changes.until(lambda: found.finished, wait)
        return answer(found.as_dict())

    @api.get("/codebook")
    def codebook() -> Response:
        """The `names` and `targets` of its beams."""
        book = station.the_codebook()
        return answer({"names": book.names, "targets": as_json(book.aims)})

    @api.get("/beam", response_model=schemas.CodesAnswer)
    def beam(number: BeamId = None) -> Response:
        """Its `codes`, `gain_codes` and `active`, and what it was made for."""
        known = station.known(number)
        arrays = {name: getattr(known.beam, name) for name in ("codes", "gain_codes", "active")}
        return answer(
            known.as_dict() | {name: None if each is None else each.tolist() for name, each in arrays.items()}
        )

    @api.get(f"/{BEAM_FILE}", response_class=Response)
    def beam_file(number: BeamId = None) -> Response:
        """The file that the commands and `load_beam` read."""
        headers = {"Content-Disposition": f'attachment; filename="{BEAM_FILE}"'}
        return Response(station.file(station.known(number)), headers=headers, media_type="application/octet-stream")

    @api.get("/script")
    def script(number: BeamId = None) -> Response:
        """The `command` and the `python` that make it and load it. With `needs_file`, save it as beam.npz first."""
        return answer(station.script(station.known(number)))


def _actions(api: APIRouter, answers: _Answers) -> None:
    station, act = answers.station, answers.act
    unfinished = {"model": schemas.JobAnswer, "description": "It was given `wait`, and may not be done."}
    post = functools.partial(api.post, responses={202: unfinished})

    @post("/design")
    async def design(request: Request, body: bodies.DesignBody) -> Response:
        """Design a beam and make it live. The answer has the keys of `design` and of `load`."""
        return await act(request, station.design, "load" if body.load else "preview", body)

    @post("/weights")
    async def weights(request: Request, body: bodies.WeightsBody) -> Response:
        """Make live a beam of your own weights, phases or codes."""
        return await act(request, station.weights, "load" if body.load else "preview", body)

    @post("/element")
    async def element(request: Request, body: bodies.ElementBody) -> Response:
        """Change an element of the live beam, to the nearest state. The answer says what the first one was set to."""
        return await act(request, station.element, "other", body)

    @post("/load")
    async def load(request: Request, body: bodies.LoadBody) -> Response:
        """Make live a beam that was only designed, or a recent one again."""
        return await act(request, station.load, "other", body)

    @post("/switch")
    async def switch(request: Request, body: bodies.SwitchBody) -> Response:
        """Make live a beam of the server's codebook. `stored` says whether the device had it."""
        return await act(request, station.switch, "load", body)

    @post("/measure")
    async def measure(request: Request, body: bodies.MeasureBody) -> Response:
        """Read the instrument: `frequencies_hz`, `gain_db` and `phase_deg`, and the `beam_id` that was live."""
        return await act(request, station.measure, "other", body)

    @post("/verify")
    async def verify(request: Request, body: bodies.VerifyBody) -> Response:
        """Prove that the live beam is on the air. Look at `passed`."""
        return await act(request, station.verify, "search", body)

    @post("/locate")
    async def locate(request: Request, body: bodies.LocateBody) -> Response:
        """Find the receiver in a region, and leave the beam for it live. Look at `found`."""
        return await act(request, station.locate, "search", body)

    @post("/tune")
    async def tune(request: Request, body: bodies.TuneBody) -> Response:
        """Raise the worst level in the band at the receiver, and leave that live. Look at `passed`."""
        return await act(request, station.tune, "search", body)

    @api.post("/stop")
    async def stop() -> Response:
        """Stop what runs and drop what waits. A search puts the beam from before back; `idle` says that it has."""
        jobs = station.jobs.stop()
        await answers.changes.until(lambda: all(job.finished for job in jobs), _STOPS_WITHIN)
        return answer({"stopped": len(jobs), "idle": all(job.finished for job in jobs)})


class _Described(FastAPI):
    def openapi(self) -> dict[str, Any]:
        """With the token, which FastAPI does not know of, as the guard stands in front of it."""
        described = super().openapi()
        described["components"]["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
        return described | {"security": [{"token": []}]}


def _page_files() -> dict[str, Path]:
    """By their paths in a URL. No other file is ever served."""
    folder, plotly = Path(__file__).with_name("page"), importlib.util.find_spec("plotly")
    assert plotly
    assert plotly.origin
    files = {f"/page/{path.name}": path for path in folder.glob("*") if path.suffix in _MEDIA}
    files |= {"/": folder / "index.html", "/plotly.min.js": Path(plotly.origin).parent / "package_data/plotly.min.js"}
    return {url: path for url, path in files.items() if path.is_file()}


def make_app(station: Station, changes: Changes, token: str) -> ASGIApp:
    answers, files = _Answers(station, changes), _page_files()
    app = _Described(
        title="infocus-hw",
        version=importlib.metadata.version("infocus-hw"),
        description=_ABOUT,
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,
        generate_unique_id_function=lambda route: route.name,
        responses={"default": {"model": schemas.ErrorAnswer, "description": _ERRORS}},
    )
    api = APIRouter(prefix="/api")
    _questions(api, answers)
    _actions(api, answers)
    api.include_router(view_routes(station.profile, lambda number: station.known(number).beam), prefix="/view")
    app.include_router(api)
    for kind in (InfocusError, MemoryError, RequestValidationError, HTTPException, Exception):
        app.add_exception_handler(kind, answers.error)

    async def page_file(request: Request) -> Response:
        path = files[request.scope["path"]]
        return FileResponse(path, media_type=_MEDIA[path.suffix])

    for url in files:
        app.add_route(url, page_file, include_in_schema=False)
    return RequestGuard(
        app, token, {"/openapi.json", *files}, _BYTES_A_BODY + _BYTES_AN_ELEMENT * station.profile.elements
    )
