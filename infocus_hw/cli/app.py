"""The root command, and the one place where errors become a line of text and an exit status."""

import atexit
import contextlib
import errno
import functools
import gc
import itertools
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import click

from infocus_hw.cli import (
    aim,
    boards,
    codebooks,
    design,
    emulate,
    generate,
    importing,
    measure,
    output,
    profiles,
    serve,
)
from infocus_hw.errors import (
    BAD_INPUT,
    DEVICE_FAILED,
    INTERRUPTED,
    DeviceError,
    InfocusWarning,
    InputError,
    ProfileError,
    outcome_keys,
)
from infocus_hw.inputs.safe_files import sparing_inputs

_SECTIONS: dict[str, Sequence[click.Command]] = {
    "Design": [*design.COMMANDS, *importing.COMMANDS],
    "Codebooks": codebooks.COMMANDS,
    "Boards": [profiles.profiles, *boards.COMMANDS, aim.aim, serve.serve, emulate.emulate],
    "Generate": generate.COMMANDS,
    "Measure": measure.COMMANDS,
}


class _Root(output.Group):
    def sections(self) -> Mapping[str, Sequence[click.Command]]:
        return _SECTIONS


@click.group(cls=_Root, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(package_name="infocus-hw")
def root() -> None:
    """Design wideband near-field beams, and load them onto a phased array or its emulator.

    Quantities carry units: 15cm, 300GHz, -60deg. Exit status: 0 done, 1 a check failed, 2 bad input, 3 the port or
    device failed. Start with `infocus-hw demo`.
    """


for _command in itertools.chain(*_SECTIONS.values()):
    root.add_command(_command)


@contextlib.contextmanager
def _as_a_program() -> Iterator[None]:
    """Each warning is one line, said once, and SIGTERM unwinds as Ctrl-C does, so that no half file is left."""
    output.spell_out_missing_signs()
    say_once = functools.cache(output.note)
    in_charge = threading.current_thread() is threading.main_thread()
    before = signal.signal(signal.SIGTERM, signal.default_int_handler) if in_charge else None
    try:
        with warnings.catch_warnings(), sparing_inputs():
            warnings.simplefilter("default", InfocusWarning)
            warnings.showwarning = lambda message, *_, **__: say_once(f"warning: {message}")
            yield
    finally:
        if before is not None:
            signal.signal(signal.SIGTERM, before)


def main(arguments: Sequence[str] | None = None) -> int:
    if arguments is None:
        # Much of a short command's time would go on collecting among freshly imported modules, and again at exit.
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
    arguments = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    details: dict[str, Any] = {}
    try:
        with _as_a_program(), root.make_context("infocus-hw", list(arguments)) as context:
            root.invoke(context)
        return 0
    except click.exceptions.Exit as done:
        return done.exit_code
    except click.UsageError as error:
        command = error.ctx.command_path if error.ctx else "infocus-hw"
        status, message = BAD_INPUT, f"{' '.join(error.format_message().split())} (see `{command} --help`)"
    except InputError as error:
        status, message = BAD_INPUT, str(error)
        if isinstance(error, ProfileError):
            details = {"faults": [{"key": key, "message": text} for key, text in error.faults]}
    except DeviceError as error:
        status, message, details = DEVICE_FAILED, str(error), outcome_keys(error)
    except MemoryError:
        status, message = BAD_INPUT, "out of memory; try a smaller array, or fewer points or targets"
    except KeyboardInterrupt as interrupt:
        status, message = INTERRUPTED, " ".join(["interrupted.", *getattr(interrupt, "__notes__", [])]).strip()
    except BrokenPipeError:
        output.give_up_on(sys.stdout)
        return INTERRUPTED
    except OSError as error:
        # click prints --help and --version by itself.
        if error.errno != errno.ENOSPC or not {"-h", "--help", "--version"} & set(arguments):
            raise
        status, message = BAD_INPUT, str(output.lost_output(error))
    output.note(f"error: {message}")
    if "--json" in arguments:
        try:
            output.print_json({"error": message, "exit_status": status} | details)
        except (InputError, BrokenPipeError):
            output.give_up_on(sys.stdout)
    return status
