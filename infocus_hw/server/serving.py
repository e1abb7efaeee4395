"""Starting the server, and closing it."""

import contextlib
import importlib.util
import numbers
import os
import secrets
import socket
import threading
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Self

from infocus_emulator.impairments import Impairments
from infocus_emulator.protocol_emu import emulator_at
from infocus_emulator.serve import address_of, listen_at
from infocus_hw.beams.file import as_json
from infocus_hw.beams.options import ModelOptions
from infocus_hw.beams.weights import setup_for
from infocus_hw.bench.instruments.base import Instrument
from infocus_hw.codebooks.codebook import Codebook, load_codebook
from infocus_hw.devices.calibration.calibration import Calibration, load_calibration
from infocus_hw.devices.profile import Profile
from infocus_hw.devices.reading.loader import load_profile
from infocus_hw.errors import InputError, collecting_warnings
from infocus_hw.inputs.safe_files import PathLike
from infocus_hw.link.array import Array, connect
from infocus_hw.link.base import Tracer
from infocus_hw.link.routes import Ports, ports_for
from infocus_hw.server.changes import Changes
from infocus_hw.server.scripts import ScriptWriter

if TYPE_CHECKING:
    from infocus_hw.server.station import Station

_CLOSES_WITHIN = 2


class WebServer:
    """What `serve` returns. Use it in a `with` block, or `close` it.

    Routes begin at `url` and need the `token`. `page` is the address to open in a browser, and has the token in it.
    """

    def __init__(self, listener: socket.socket, station: "Station", changes: Changes) -> None:
        import uvicorn

        from infocus_hw.server.app import make_app

        self.url, self.token = f"http://{address_of(listener)}", secrets.token_hex(24)
        self.page = f"{self.url}/#token={self.token}"
        config = uvicorn.Config(
            make_app(station, changes, self.token),
            ws="none",
            lifespan="off",
            proxy_headers=False,
            log_config=None,
            log_level="error",
            timeout_graceful_shutdown=_CLOSES_WITHIN,
        )
        self._station, self._server, self._ended = station, uvicorn.Server(config), threading.Event()
        threading.Thread(target=self._run, args=[listener], name="infocus-hw http", daemon=True).start()
        station.board.start_watching()

    def __repr__(self) -> str:
        return f"<WebServer at {self.url}>"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _run(self, listener: socket.socket) -> None:
        try:
            with listener:
                self._server.run([listener])
        finally:
            self._ended.set()

    def wait(self) -> None:
        """Until it is closed, or Ctrl-C is pressed."""
        # On Windows, a wait without a limit does not notice Ctrl-C.
        while not self._ended.wait(0.25):
            pass

    def close(self) -> None:
        """Stop what is running, and close the board. The beam that is live is left so."""
        try:
            self._station.close()
        finally:
            self._server.should_exit = True
        self.wait()


def require_extra() -> None:
    if missing := [name for name in ("fastapi", "uvicorn", "plotly") if not importlib.util.find_spec(name)]:
        raise InputError(f'the server needs {", ".join(missing)}; install it with pip install "infocus-hw[serve]"')


def serve(
    profile: Profile | PathLike,
    port: Ports,
    instrument: Instrument | None = None,
    *,
    http_port: int = 0,
    codebook: Codebook | PathLike | None = None,
    impairments: Impairments | None = None,
    baud: int | None = None,
    timeout: float | None = None,
    trace: Tracer | None = None,
    **model: Any,
) -> WebServer:
    """Keep a board open, and serve its page and its JSON API on loopback, in the background. No beam is loaded.

    `port`, `baud`, `timeout` and `trace` are as for `connect`. An emulator is its own `instrument`, unless another is
    given; that one is yours to close. `impairments` are for the port emu://. `http_port` 0 takes any that is free.
    `calibration`, `feed`, `carrier`, `bandwidth` and `bits` are as for `design`, and are what requests start from.
    """
    require_extra()
    from infocus_hw.server.station import Station

    if not (isinstance(http_port, numbers.Integral) and 0 <= http_port <= 0xFFFF):
        raise InputError(f"{http_port!r} is no port for HTTP; give one from 1 to 65535, or 0 for any that is free")
    name = _shipped_name(profile) if isinstance(profile, Profile) else os.fspath(profile)
    board = profile if isinstance(profile, Profile) else load_profile(profile)
    book = codebook if codebook is None or isinstance(codebook, Codebook) else load_codebook(codebook)
    if book is not None:
        board.require_same(book.profile, "codebook")
    files, model = _files(model.get("calibration")), _checked(board, model)
    link = {key: value for key, value in {"baud": baud, "timeout": timeout}.items() if value is not None}
    ports = ports_for(port, board)
    scripts = ScriptWriter(name, ports, link, files, None if book is None else str(book.path))
    emulator = emulator_at(ports, board, impairments)
    if emulator is None and impairments not in (None, Impairments()):
        raise InputError("faults and a receiver are given to a new emulator; leave them out, or use the port emu://")
    instrument = emulator if instrument is None else instrument
    about = _about(board, model) | {
        "port": ", ".join(ports),
        "emulated": emulator is not None,
        "instrument": None if instrument is None else type(getattr(instrument, "instrument", instrument)).__name__,
        "codebook": None if book is None else {"beams": len(book)},
    }

    def opened() -> Array:
        return connect(emulator.url if emulator else port, board, baud=baud, timeout=timeout, trace=trace)

    with contextlib.ExitStack() as undo:
        listener = undo.enter_context(listen_at(f"127.0.0.1:{http_port}"))
        # Connections inherit this. Without it, an answer's body waits some 40 ms behind its headers.
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        changes = Changes()
        station = Station(board, opened, instrument, book, model, scripts, about, changes.announce)
        undo.callback(station.close)
        server = WebServer(listener, station, changes)
        undo.pop_all()
    return server


def _shipped_name(profile: Profile) -> str | None:
    with contextlib.suppress(InputError), collecting_warnings():
        if load_profile(profile.name).as_json == profile.as_json:
            return profile.name
    return None


def _files(calibration: Any) -> list[str] | None:
    if isinstance(calibration, Calibration):
        return None
    return [str(each) for each in ([calibration] if isinstance(calibration, str | os.PathLike) else calibration or ())]


def _checked(profile: Profile, given: Mapping[str, Any]) -> dict[str, Any]:
    """Files are read once, here. A surface's feed may be left to the requests."""
    model = {name: value for name, value in given.items() if value is not None}
    if not isinstance(model.get("calibration"), Calibration | None):
        model["calibration"] = load_calibration(model["calibration"], profile)
    any_feed = {"feed": (0, 0, 1)} if profile.spec.geometry.reflecting else {}
    setup_for(profile, any_feed | model, "http_port", "codebook", "baud", "timeout", "trace")
    return model


def _about(profile: Profile, model: Mapping[str, Any]) -> dict[str, Any]:
    defaults = ModelOptions.of({**model, "calibration": None}).changed()
    return {
        "profile": {
            "name": profile.name,
            "elements": profile.elements,
            "bits": profile.bits,
            "carrier_hz": profile.carrier,
            "bandwidth_hz": profile.bandwidth,
            "reflecting": profile.spec.geometry.reflecting,
            "has_gain": profile.gain is not None,
            "can_switch_off": bool(profile.can_switch_off),
        },
        "defaults": {name: as_json(value) for name, value in defaults.items()},
        "calibrated": "calibration" in model,
    }
