"""What the commands that measure share: the bench and its options, and outputs that lose no readings."""

import contextlib
import secrets
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

import click

from infocus_hw.cli import boards, emulate, options, output
from infocus_hw.errors import DeviceError, InputError, Progress
from infocus_hw.inputs.safe_files import picture_kind, require_writable, save_figure, write_file

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from infocus_hw.bench.bench import Bench
    from infocus_hw.devices.profile import Profile

_instrument = options.together(
    click.option("--visa", metavar="RESOURCE", help="A SCPI network analyser, such as TCPIP::HOST::INSTR."),
    click.option("--channel", type=options.INTEGER, help="The analyser's channel.  [default: 1]"),
    click.option("--sweep-timeout", type=options.TIME, help="The longest that the analyser may take.  [default: 60s]"),
    click.option("--dialect", metavar="NAME", help="The analyser's commands, if its model is not known here, as pna."),
    click.option("--instrument", metavar="MODULE:NAME", help="Your own instrument, from a module or a .py file."),
)
hardware = options.together(boards.port_options, _instrument)
frequency = click.option(
    "--frequency", type=options.FREQUENCY, help="Where to measure.  [default: the instrument's own, or the carrier]"
)


class _Result(Protocol):
    def as_dict(self) -> dict[str, Any]: ...

    def figure(self) -> "Figure": ...


def where(given: Mapping[str, Any]) -> str | None:
    return "This was the emulator, not a board." if given["port"] and boards.is_emulated(given["port"]) else None


@contextlib.contextmanager
def the_bench(profile: "Profile", given: dict[str, Any], *, bar: bool = True) -> Iterator[tuple["Bench", Progress]]:
    """The array and its instrument, and a progress bar. With no instrument named, an emulator measures itself."""
    from infocus_emulator.impairments import Impairments
    from infocus_emulator.protocol_emu import emulator_at
    from infocus_hw.bench.bench import Bench
    from infocus_hw.bench.instruments.opening import open_instrument

    impairments = emulate.collect(Impairments, given)
    emulator = emulator_at(given["port"], profile, impairments)
    named = (given["visa"], given["instrument"]) != (None, None)
    if (given["visa"] is not None) if emulator else (not named or impairments != Impairments()):
        raise InputError(
            "give either a board's --port with --visa RESOURCE or --instrument MODULE:NAME, "
            "or --port emu:// with any impairments"
        )
    link = {name: given[name] for name in ("baud", "timeout", "trace")}
    with (
        open_instrument(*map(given.get, ("visa", "instrument", "channel", "sweep_timeout", "dialect"))) as opened,
        boards.connected(profile, emulator.url if emulator else given["port"], **link) as array,
        output.progress(
            "measuring", shown=bar and not given["trace"] and given.get("second_probe") is None
        ) as progress,
    ):
        instrument = emulator if opened is None else opened
        assert instrument is not None
        yield Bench(array, instrument), progress


def require_outputs(table: str | None = None, plot: str | None = None) -> None:
    """Fail before the measuring, and not after it."""
    if plot is not None:
        picture_kind(plot)
    if table and plot and Path(table).absolute() == Path(plot).absolute():
        raise InputError(f"two outputs are both called {plot}; give each its own name")
    for path in (table, plot):
        if path is not None:
            require_writable(path)


def draw(result: _Result, plot: str | None, footnote: str | None = None) -> str | None:
    if plot is None:
        return None
    figure = result.figure()
    if footnote:
        figure.axes[0].set_title(footnote, loc="right", fontsize="small")
    save_figure(figure, plot)
    return f"Wrote {plot}"


def keep(path: str, table: str) -> str:
    """Write a measured table. If that fails, it goes to the temporary folder, or failing that to standard error."""
    try:
        write_file(path, table)
    except InputError as error:
        try:
            spare = Path(tempfile.gettempdir(), f"infocus-{secrets.token_hex(4)}.csv")
            write_file(spare, table)
        except (InputError, OSError):
            output.note(table.rstrip("\n"))
            raise InputError(f"{error}. The results are not lost: they are printed above") from None
        raise InputError(f"{error}. The results are not lost: they are in {spare}") from None
    return f"Wrote {path}"


def report_readings(
    result: _Result, text: str, stop: BaseException | None, kept: str, wrote: str | None, given: Mapping[str, Any]
) -> None:
    """The readings are printed whatever stopped them, and also if the plot cannot be saved. `kept` says how many."""
    status, error, drawn = 0, None, None
    if stop:
        status, cause = (3, str(stop).rstrip(".")) if isinstance(stop, DeviceError) else (130, "interrupted")
        error = f"{cause}. {kept}"
    try:
        drawn = draw(result, given["plot"], where(given))
    except InputError as failure:
        status, error = status or 2, error or str(failure)
    failed: dict[str, Any] = {"error": error, "exit_status": status} if status else {}
    failed |= {"panels": list(stop.panels)} if isinstance(stop, DeviceError) and stop.panels else {}
    output.report(result.as_dict() | failed, text, where(given), wrote, drawn)
    if status:
        output.note(f"error: {error}")
        click.get_current_context().exit(status)
