"""The `infocus_bench` fixture. Every pytest run loads this module, so the library is imported only when it is used."""

import argparse
import contextlib
import re
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, NoReturn

import pytest

if TYPE_CHECKING:
    from infocus_emulator.emulator import Emulator
    from infocus_hw import Bench, Codebook, Instrument, Profile

_FOR_A_BOARD = tuple(f"--infocus-{name}" for name in ("visa", "instrument", "channel", "sweep-timeout", "dialect"))


class _EachPort(argparse.Action):
    """The option's value is the last one given, and `infocus_ports` lists them all."""

    def __call__(self, _: object, options: argparse.Namespace, port: Any, __: object = None) -> None:
        options.infocus_port, options.infocus_ports = port, [*getattr(options, "infocus_ports", []), port]


def pytest_addoption(parser: pytest.Parser) -> None:
    group = parser.getgroup("infocus", "phased-array tests with the infocus_bench fixture")
    group.addoption("--infocus-profile", metavar="P", help="the array's profile: a shipped name or a TOML file")
    group.addoption(
        "--infocus-port",
        metavar="PORT",
        action=_EachPort,
        default="emu://",
        help="a board's port, given once for each panel (default: the emulator)",
    )
    group.addoption("--infocus-baud", metavar="N", type=int, help="the port's baud rate (default: the profile's)")
    group.addoption("--infocus-visa", metavar="RESOURCE", help="a SCPI network analyser that measures the board")
    group.addoption("--infocus-channel", metavar="N", type=int, help="the analyser's channel (default: 1)")
    group.addoption("--infocus-sweep-timeout", metavar="TIME", help="the longest that it may take (default: 60s)")
    group.addoption("--infocus-dialect", metavar="NAME", help="its commands, if its model is not known here")
    group.addoption("--infocus-instrument", metavar="MODULE:NAME", help="an instrument of your own")
    group.addoption("--infocus-plots", metavar="DIR", default="infocus-failures", help="where failures are drawn")


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line("markers", "infocus(profile, impairments, codebook): the array that infocus_bench is")
    for flag in _FOR_A_BOARD:
        if config.getoption(flag) is not None and not _on_a_board(config):
            raise pytest.UsageError(
                f"{flag} is for measuring a board, and these tests would run on the emulator; "
                "give the board's port too, as --infocus-port=PORT"
            )


def pytest_report_header(config: pytest.Config) -> str:
    port, instrument = ", ".join(_ports(config)), config.getoption("infocus_visa")
    if not _on_a_board(config):
        return f"infocus: port {port} (the emulator, not a board)"
    instrument = instrument or config.getoption("infocus_instrument")
    return f"infocus: port {port}" + (f", instrument {instrument}" if instrument else "")


def _ports(config: pytest.Config, profile: "Profile | None" = None) -> list[str]:
    """For one board the last counts, as of any option of pytest's, so that it can override one in the settings."""
    given: list[str] = config.getoption("infocus_ports", None) or [config.getoption("infocus_port")]
    if profile and profile.panels:
        return given * len(profile.panels) if given == ["emu://"] else given
    return given[-1:] if profile else given


def _on_a_board(config: pytest.Config) -> bool:
    return not config.getoption("infocus_port").casefold().startswith("emu://")


class _NoInstrument:
    def measure(self, *_: object) -> NoReturn:
        __tracebackhide__ = True
        pytest.skip(
            "no instrument measures this board: give --infocus-visa or --infocus-instrument, "
            "or define the fixture infocus_instrument"
        )


@contextlib.contextmanager
def _failing_in_one_line() -> Iterator[None]:
    from infocus_hw import InfocusError

    try:
        yield
    except InfocusError as error:
        raise pytest.fail.Exception(str(error), pytrace=False) from None


@pytest.fixture
def infocus_instrument(request: pytest.FixtureRequest) -> Iterator["Instrument | None"]:
    """What measures a real board. Override it with anything that has measure(frequencies, probe)."""
    from infocus_hw.bench.instruments.opening import open_instrument
    from infocus_hw.inputs.units import TIME, parse

    visa, own, channel, limit, dialect = map(request.config.getoption, _FOR_A_BOARD)
    with contextlib.ExitStack() as stack:
        with _failing_in_one_line():
            seconds, folder = None if limit is None else parse(limit, TIME), request.config.invocation_params.dir
            instrument = stack.enter_context(open_instrument(visa, own, channel, seconds, dialect, folder=folder))
        yield instrument


class _Marked(NamedTuple):
    profile: Any = None
    impairments: Any = None
    codebook: Any = None


def _marked(request: pytest.FixtureRequest) -> _Marked:
    """Each from the closest marker that gives it."""

    def arguments(profile: Any = None, *, impairments: Any = None, codebook: Any = None) -> _Marked:
        return _Marked(profile, impairments, codebook)

    try:
        given = [arguments(*marker.args, **marker.kwargs) for marker in request.node.iter_markers("infocus")]
    except TypeError:
        words = "the infocus marker takes a profile, impairments= and codebook="
        raise pytest.fail.Exception(words, pytrace=False) from None
    return _Marked(*(next(filter(None, values), None) for values in zip(*given, strict=True)))


@pytest.fixture
def infocus_codebook(request: pytest.FixtureRequest) -> "Codebook | None":
    """The beams in the emulator's flash, for array.switch and array.step: the marker's. Override it to build them."""
    from infocus_hw import Codebook, load_codebook

    book = _marked(request).codebook
    with _failing_in_one_line():
        return book if book is None or isinstance(book, Codebook) else load_codebook(request.path.parent / book)


def _profile(request: pytest.FixtureRequest, marked: Any, *, on_a_board: bool) -> "Profile":
    from infocus_hw.devices.reading.loader import find_profile, load_profile

    flag = request.config.getoption("infocus_profile")
    flagged = flag and load_profile(find_profile(flag, request.config.invocation_params.dir))
    profile = load_profile(find_profile(marked, request.path.parent)) if marked else flagged
    if not profile:
        pytest.fail('infocus_bench needs a profile: give --infocus-profile, or @pytest.mark.infocus("NAME")', False)
    if on_a_board and flagged and flagged.fingerprint != profile.fingerprint:
        pytest.skip(f"this test is for {profile.name}, and the board is {flagged.name}")
    return profile


@pytest.fixture
def infocus_emulator(request: pytest.FixtureRequest) -> "Emulator":
    """The Emulator behind infocus_bench, to move its receiver or pulse its trigger. On a board the test skips."""
    from infocus_emulator.protocol_emu import emulator_at

    if _on_a_board(request.config):
        pytest.skip("this test needs the emulator, so it cannot run on a board")
    marked, book = _marked(request), request.getfixturevalue("infocus_codebook")
    with _failing_in_one_line():
        profile = _profile(request, marked.profile, on_a_board=False)
        emulator = emulator_at(_ports(request.config, profile), profile, marked.impairments)
        if emulator is None:
            pytest.fail("give --infocus-port as emu:// for every panel, or for none", False)
        return type(emulator)(emulator.profile, impairments=emulator.impairments, codebook=book) if book else emulator


@pytest.fixture
def infocus_bench(request: pytest.FixtureRequest) -> Iterator["Bench"]:
    """An array with profile, load(beam), measure() and assert_verified(beam): emulated, or at --infocus-port."""
    from infocus_hw import Bench, connect

    option, marked, on_a_board = request.config.getoption, _marked(request), _on_a_board(request.config)
    if on_a_board and marked.impairments:
        pytest.skip("this test impairs the emulator, so it cannot run on a board")
    name = re.sub(r"[^\w.-]+", "_", request.node.nodeid)[-200:].strip("_.")
    plot = Path(request.config.invocation_params.dir, option("infocus_plots"), f"{name}.png")
    emulator = None if on_a_board else request.getfixturevalue("infocus_emulator")
    with _failing_in_one_line():
        profile = _profile(request, marked.profile, on_a_board=on_a_board)
        with contextlib.chdir(request.config.invocation_params.dir):  # where a python: port's module is looked for
            array = connect(
                emulator.url if emulator else _ports(request.config, profile), profile, baud=option("infocus_baud")
            )
    with array:
        yield Bench(array, emulator or request.getfixturevalue("infocus_instrument") or _NoInstrument(), plot=plot)
