"""Pointer-to-paint time of the sketch editor while dragging, in headless Chromium.

    python -m benchmarks.editor [--lines 200] [--moves 200] [--pyodide FOLDER] [--json]

With `--pyodide` it measures the static site, which solves in the browser, by default on 50 lines.
The sketch is one chain of dimensioned rectangles with nothing locked, so each move of its last
corner moves every line. A time runs from the time stamp of a mouse event, through the server's
solve, to the end of the rendering of the frame that shows the result. It leaves out the compositor
and the display. The mouse does not wait for the editor, which drops the moves that go stale.
"""

from __future__ import annotations

import argparse
import json
import math
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any, cast

from playwright.sync_api import Page, sync_playwright

from arael_sketch import Session
from benchmarks.sketch import script

TARGET_MS = 33.0
WARM_UP = 20  # moves
FLAGS = ["--disable-gpu", "--disable-background-networking", "--disable-component-update"]
CORNER = """async (line) => {
    const [{ store }, { link }, { toScreen }] = await Promise.all(
        ["store", "link", "view"].map((name) => import(`./static/${name}.js`)));
    do await new Promise(requestAnimationFrame); while (!store.sketch.file || link.waiting.length);
    const { left, top } = document.getElementById("canvas").getBoundingClientRect();
    const [x, y] = toScreen(store.sketch.entities[line].p2);
    return [left + x, top + y];
}"""
RECORD = """() => {
    window.times = [];
    new PerformanceObserver((list) => {
        times.push(...list.getEntriesByName("pointer-to-paint").map((entry) => entry.duration));
    }).observe({ type: "measure" });
}"""


@contextmanager
def hosting(pyodide: str) -> Iterator[str]:
    class Handler(SimpleHTTPRequestHandler):
        def log_message(self, *arguments: Any) -> None:
            """Requests are not worth a line each."""

    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "arael_sketch", "site", folder, "--pyodide", pyodide]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=folder)) as server:
            threading.Thread(target=server.serve_forever, daemon=True).start()
            try:
                yield f"http://127.0.0.1:{server.server_port}/"
            finally:
                server.shutdown()


@contextmanager
def serving(session: Session) -> Iterator[str]:
    with tempfile.TemporaryDirectory() as folder:
        session.sketch.save(file := Path(folder, "chain.json"))
        command = [sys.executable, "-m", "arael_sketch", str(file), "--port", "0", "--no-browser"]
        env = os.environ | {"ARAEL_SKETCH_DRAFTS": folder}
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=env) as server:
            try:
                yield next(iter(server.stdout or ())).split()[-1]
            finally:
                server.terminate()


def drag(page: Page, line: str, moves: int) -> list[float]:
    x, y = page.evaluate(CORNER, line)
    path = [
        (x + 40 * math.sin(k / 8), y + 40 - 40 * math.cos(k / 8)) for k in range(moves + WARM_UP)
    ]
    page.mouse.move(x, y)
    page.mouse.down()
    for k, place in enumerate(path):
        if k == WARM_UP:
            page.evaluate(CORNER, line)
            page.evaluate(RECORD)
        page.mouse.move(*place)
    page.mouse.up()
    if math.dist(page.evaluate(CORNER, line), path[-1]) > 1.5:
        raise SystemExit("the corner did not follow the pointer")
    return list(page.evaluate("times"))


def measure(rectangles: int, moves: int, pyodide: str | None) -> dict[str, Any]:
    session = Session()
    if error := session.execute(f"{script(rectangles)}\nunlock L0.p1").error:
        raise error
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium:
        raise SystemExit("this benchmark needs Chromium on the PATH")
    with hosting(pyodide) if pyodide else serving(session) as url, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=FLAGS)
        page = browser.new_page(viewport={"width": 1280, "height": 800})
        page.goto(url)
        if pyodide:
            page.locator("#file", has_text="untitled").wait_for(timeout=120_000)
            file = {"name": "chain.json", "mimeType": "", "buffer": session.sketch.dumps().encode()}
            page.locator("#upload").set_input_files(cast(Any, file))
            page.locator("#file", has_text="chain").wait_for()
        times = drag(page, f"L{4 * rectangles - 3}", moves)
    return {
        "lines": 4 * rectangles,
        "moves": moves,
        "painted": len(times),
        "median_ms": statistics.median(times),
        "p90_ms": statistics.quantiles(times, n=10)[-1],
        "target_ms": TARGET_MS,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description="Time dragging in the sketch editor.")
    parser.add_argument("--lines", type=int, help="rounded up to a multiple of 4")
    parser.add_argument(
        "--pyodide", metavar="FOLDER", help="measure the static site, on this Pyodide"
    )
    parser.add_argument("--moves", type=int, default=200)
    parser.add_argument("--json", action="store_true")
    options = parser.parse_args()
    if options.lines is None:
        options.lines = 50 if options.pyodide else 200
    if options.lines < 1 or options.moves < 20:
        parser.error("it takes at least 1 line and 20 moves")
    result = measure(math.ceil(options.lines / 4), options.moves, options.pyodide)
    report = (
        "{lines} lines: pointer to paint {median_ms:.1f} ms median (target {target_ms:g}), "
        "{p90_ms:.1f} ms at the 90th percentile; {painted} of {moves} moves painted"
    )
    print(json.dumps(result) if options.json else report.format(**result))


if __name__ == "__main__":
    main()
