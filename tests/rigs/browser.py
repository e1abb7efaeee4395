"""Headless Chromium on the page of `infocus-hw serve`, which runs in another process, on an emulator in this one."""

import contextlib
import json
import shutil
import time

import numpy as np

from support import need, need_module, start

_QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
_TICKS = """([plot, axis]) => [...document.querySelectorAll(`#${plot} path.${axis}tick`)]
    .map((tick) => [tick.__data__.x, tick.getBoundingClientRect()[axis]])"""
LAPTOP = {"width": 1366, "height": 768}


@contextlib.contextmanager
def chromium():
    need("chromium", "chromium")
    need_module("playwright", "playwright")
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=30_000)
    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=shutil.which("chromium"), args=_QUIET)


@contextlib.contextmanager
def serving(*arguments):
    """The process, and the line that it prints when it is ready."""
    with start("serve", "--json", *arguments) as process:
        try:
            line = process.stdout.readline()
            assert "token" in line, line + process.stderr.read()
            yield process, json.loads(line)
        finally:
            process.kill()


class Tabs:
    """Opens tabs on a server, and keeps what they ask for and what goes wrong in their scripts."""

    def __init__(self, browser, process, ready):
        self.process, self.url, self.token, self.address = process, ready["url"], ready["token"], ready["page"]
        self.asked, self.faults = [], []
        self.context = browser.new_context(viewport=LAPTOP, permissions=["clipboard-read", "clipboard-write"])
        self.context.on("request", lambda request: self.asked.append((request.method, request.url)))
        self.context.on("weberror", lambda fault: self.faults.append(fault.error.stack))
        self.context.on("console", lambda said: "Content Security" in said.text and self.faults.append(said.text))

    def open(self):
        """Once it has drawn the live beam, if there is one. Until then its controls are blank."""
        headers = {"Authorization": f"Bearer {self.token}"}
        live = self.context.request.get(f"{self.url}/api/state", headers=headers).json()["live"]
        page = self.context.new_page()
        page.goto(self.address)
        page.wait_for_selector("body[data-beam]:not([data-beam=''])" if live else "body[data-beam]")
        return page

    def post(self, route, **body):
        headers = {"Authorization": f"Bearer {self.token}"}
        answer = self.context.request.post(f"{self.url}/api/{route}", data=body, headers=headers)
        assert answer.ok, answer.text()
        return answer.json()

    def close(self):
        """It leaves a screenshot of each tab in the test's folder."""
        for number, page in enumerate(self.context.pages):
            page.screenshot(path=f"tab-{number}.png")
        self.context.close()
        assert self.faults == []
        assert [url for _, url in self.asked if not url.removeprefix("blob:").startswith(f"{self.url}/")] == []
        assert [url for _, url in self.asked if self.token in url.partition("#")[0]] == []


def until(page, holds, seconds=30):
    deadline = time.monotonic() + seconds
    while not holds():
        assert time.monotonic() < deadline
        page.wait_for_timeout(50)


def pixel_of(page, plot, x, y):
    """Where a point in metres is on the screen, going by the ticks and the unit that a plot's axes show."""
    unit = page.locator(f"#{plot} .xtitle").text_content().partition("(")[2].strip(")")
    pixel = []
    for axis, value in zip("xy", (x, y), strict=True):
        ticks = page.evaluate(_TICKS, [plot, axis])
        pixel.append(np.polyval(np.polyfit(*np.transpose(ticks), 1), value * {"m": 1, "cm": 100, "mm": 1000}[unit]))
    return pixel


def drag(page, x, z, steps=12):
    """The receiver, to a place on the map."""
    page.locator("#receiver").hover()
    page.mouse.down()
    page.mouse.move(*pixel_of(page, "map", x, z), steps=steps)
    page.mouse.up()


def enter(page, label, text):
    field = page.get_by_label(label, exact=True)
    field.fill(text)
    field.press("Enter")
    return field


def traces(page, plot):
    """By name: the dashes and the values of each curve."""
    return page.evaluate(
        "id => Object.fromEntries(document.getElementById(id).data.map(t => [t.name, [t.line.dash, [...t.y]]]))", plot
    )
