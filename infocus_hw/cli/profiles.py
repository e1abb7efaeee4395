"""profiles, and its show, check and new."""

import json
import os
import re
from pathlib import Path

import click

from infocus_hw.cli import options, output
from infocus_hw.errors import InputError
from infocus_hw.inputs.display import table
from infocus_hw.inputs.safe_files import save_figure, write_file
from infocus_hw.inputs.units import show


@click.group(cls=output.Group, invoke_without_command=True)
def profiles() -> None:
    """List, show, check or start device profiles."""
    if click.get_current_context().invoked_subcommand:
        return
    from infocus_hw.devices.reading.loader import shipped_profiles
    from infocus_hw.devices.summary import facts_of

    shipped = list(shipped_profiles())
    rows = [(p.name, f"{p.elements:,}", p.bits, show(p.carrier, "Hz"), p.spec.description) for p in shipped]
    text = table([("name", "elements", "bits", "carrier", ""), *rows], "<>>><")
    output.report({"profiles": list(map(facts_of, shipped))}, text)


@profiles.command("show")
@click.argument("name")
@options.plot
def show_profile(name: str, plot: str | None) -> None:
    """Describe a profile, with its sources and what is inferred or unknown."""
    from infocus_hw.devices.summary import summarise_profile

    profile = options.the_profile(name)
    if plot is not None:
        from infocus_hw.plots.boards import layout_figure

        save_figure(layout_figure(profile), plot)
    output.report(*summarise_profile(profile), output.wrote(plot))


@profiles.command("check")
@click.argument("file")
def check_profile(file: str) -> None:
    """Report every fault in a profile."""
    from infocus_hw.devices.summary import facts_of

    profile = options.the_profile(file)
    profile.warn_if_outside(profile.band)
    where = "behind their own driver" if profile.spec.driver_only else f"on {profile.tiles:,} tiles"
    where = f"on {len(profile.panels)} panels" if profile.panels else where
    text = f"{file} has no faults: {profile.elements:,} elements {where}, {profile.bits} bits"
    output.report(facts_of(profile) | {"faults": []}, text)


@profiles.command("new")
@click.argument("name")
@click.option("--from", "parent", metavar="P", help="Start from a copy of this shipped profile.")
@click.option("-o", "--output", "path", metavar="FILE", help="[default: NAME.toml]")
def new_profile(name: str, parent: str | None, path: str | None) -> None:
    """Write a commented starter profile."""
    from infocus_hw.devices.reading.loader import find_profile, shipped_names
    from infocus_hw.generate.rendering import render

    stem = Path(name).name.removesuffix(".toml").strip()
    path = path or name.removesuffix(".toml") + ".toml"
    if not (0 < len(stem) <= 200 and stem.isprintable()):
        raise InputError(f"{name[:200]!r} cannot name a profile; give a short name such as my-board")
    if os.path.lexists(path):
        raise InputError(f"{path} exists already and was left as it is; choose another name")
    if parent is not None and parent not in shipped_names():
        raise InputError(f"--from takes a shipped profile: {', '.join(shipped_names())}")
    quoted = json.dumps(stem, ensure_ascii=False)
    if parent is None:
        text = "".join(render("profile.toml.j2", {"name": quoted}))
    else:
        text = re.sub("(?m)^name = .*", lambda _: f"name = {quoted}", find_profile(parent).read_text("utf-8"), count=1)
    write_file(path, text)
    output.report({"output": path}, f"Wrote {path}. Edit it, then run: infocus-hw profiles check {path}")
