"""The manual is run, and held against the code."""

import os
import re
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import infocus_emulator
import infocus_hw as ih
from infocus_hw.cli.app import root
from infocus_hw.devices.schema import Section
from support import ROOT, need, need_module, profile, run

PAGES = {path.name: path for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}
NEEDS = {"make -C": "gcc", "simulator": "verilator", "curl": "curl"}


def text(name):
    return PAGES[name].read_text("utf-8")


def blocks(name):
    return re.findall(r'(?ms)^```(\w+)(?: title="(.+?)")?\n(.*?)^```', text(name))


def shell(script):
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    with open("output", "w") as output:
        bash = subprocess.Popen(
            ["bash", "-ec", script], env=environment, stdout=output, stderr=output, start_new_session=True
        )
    try:
        assert bash.wait(300) == 0, script + Path("output").read_text()
    except BaseException:
        subprocess.run(["bash", "-c", f"kill -{signal.SIGKILL:d} -- -{bash.pid}"])
        raise


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in PAGES if re.search("```(sh|python|console)", text(name))])
def test_the_commands_work(name):
    for kind, title, body in blocks(name):
        if title:
            Path(title).write_text(body, "utf-8")
        elif kind == "sh":
            for words, program in NEEDS.items():
                if words in body:
                    need(program, program)
            shell(body)
        elif kind == "python":
            run(sys.executable, "-c", body)
        elif kind == "console":
            for command, *arguments in map(shlex.split, re.findall(r"(?m)^infocus-hw (.*)", body)):
                root.commands[command].make_context(command, arguments)


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_somewhere(name):
    for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", text(name)):
        path = PAGES[name].parent / (target or name)
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", path.read_text("utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_troubleshooting_quotes_real_messages():
    source = "".join(
        path.read_text("utf-8") for name in ("infocus_hw", "emulator") for path in (ROOT / name).rglob("*.py")
    )
    source = re.sub(r'"\s*\n\s*f?"', "", source)
    assert [words for words in re.findall(r"(?m)^### `(.*)`", text("troubleshooting.md")) if words not in source] == []


def test_every_command_name_and_profile_key_is_documented():
    names = [*root.commands, *ih.__all__, *infocus_emulator.__all__]
    assert [name for name in names if f"`{name}" not in text("reference.md")] == []
    keys = {key for section in Section.__subclasses__() for key in section.model_fields}
    assert [key for key in keys if not re.search(rf"\b{key}\b", text("profiles.md") + text("panels.md"))] == []


def test_the_protocols_conversation_byte_for_byte():
    emulator = infocus_emulator.Emulator(profile("maps010164-x8"))
    frames = [bytes.fromhex(line) for line in re.findall(r"(?m)^[<>]((?: [0-9a-f]{2})+)", text("protocol.md"))]
    assert [emulator.inside.device.feed(request) for request in frames[::2]] == frames[1::2]
    assert emulator.state().codes.tolist() == [1, 2, 3, 4, 5, 6, 7, 8]


@pytest.mark.slow
def test_the_dask_example():
    need_module("distributed", "dask[distributed]")
    assert "121 infocus beams" in run(sys.executable, ROOT / "examples/codebook_on_dask.py")
