"""The page in headless Chromium, with no graphics card, while the receiver is dragged and each beam goes live."""

import contextlib
import json
import math
import shutil
import subprocess
import time

from measuring import COMMAND, Figure

QUIET = "--disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-component-update"
SECONDS = 8
MOVES_A_SECOND = 60
# A redraw counts if it is of another beam, and once the browser has gone on to paint it.
COUNTING = """() => {
    window.redraws = 0;
    let shown = document.body.dataset.beam;
    const look = () => {
        if (shown !== document.body.dataset.beam) [shown, window.redraws] = [document.body.dataset.beam, redraws + 1];
        requestAnimationFrame(look);
    };
    look();
}"""


@contextlib.contextmanager
def serving(board):
    with subprocess.Popen(
        [*COMMAND, "serve", "--json", "--profile", board, "--port", "emu://"], stdout=subprocess.PIPE
    ) as server:
        try:
            yield server.pid, json.loads(server.stdout.readline())["page"]
        finally:
            server.terminate()


def cpu_seconds(browser, server):
    """Of the browser's processes, and of the server's. The second is Linux's figure."""
    processes = browser.new_browser_cdp_session().send("SystemInfo.getProcessInfo")["processInfo"]
    with open(f"/proc/{server}/stat") as stat:
        ticks = stat.read().rpartition(")")[2].split()[11:13]
    return sum(process["cpuTime"] for process in processes), sum(map(int, ticks)) / 100


def swing(page, seconds):
    box, start = page.locator("#pad").bounding_box(), time.perf_counter()
    while (now := time.perf_counter() - start) < seconds:
        across, down = 0.5 + 0.3 * math.sin(2 * now), 0.4 + 0.15 * math.cos(2 * now)
        page.mouse.move(box["x"] + across * box["width"], box["y"] + down * box["height"])
        time.sleep(max(start + now + 1 / MOVES_A_SECOND - time.perf_counter(), 0))


def dragged(browser, board):
    """Redraws a second, and the milliseconds of CPU time that each takes in the browser and in the server."""
    with serving(board) as (server, address), browser.new_page(viewport={"width": 1366, "height": 768}) as page:
        page.goto(address)
        page.wait_for_selector("body[data-beam]")
        page.get_by_label("As I drag or type").check()
        page.locator("#receiver").hover()
        page.mouse.down()
        swing(page, 1)
        page.wait_for_selector("body[data-shown=live]")
        swing(page, 1)
        before, start = cpu_seconds(browser, server), time.perf_counter()
        page.evaluate(COUNTING)
        swing(page, SECONDS)
        redraws, taken = page.evaluate("redraws"), time.perf_counter() - start
        spent = (end - begin for begin, end in zip(before, cpu_seconds(browser, server), strict=True))
        return redraws / taken, *(1e3 * each / redraws for each in spent)


def figures():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET.split())
        for board, least in (("cn0566", 10), ("kiosk-60ghz", 10), ("paper-300ghz", 0)):
            rate, in_browser, in_server = dragged(browser, board)
            yield Figure(
                f"the page while dragging on `{board}`: the map, the curves and the elements of a new live beam",
                f"{rate:.1f} redraws a second; CPU for each: browser {in_browser:.0f} ms, server {in_server:.0f} ms",
                f"≥ {least}" if least else "",
                rate >= least,
            )
