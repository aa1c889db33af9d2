"""A real server in its own process, or the static site under Pyodide, and real Chromium on it."""

import os
import shutil
import subprocess
import sys
import threading
from contextlib import ExitStack
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import pytest

from arael_sketch._cli import main

PATIENCE = 60  # seconds; only a failing test waits that long
OFF_THE_NETWORK = [
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
# Both run in the page. Its modules are singletons, so importing one gives the editor's own.
LOOK = """async () => {
    const [{ store }, { link }, { view }, { scene }] = await Promise.all(
        ["store", "link", "view", "paint/scene"].map((name) => import(`./static/${name}.js`)));
    const isIdle = () => store.sketch.file && !link.waiting.length && !scene.due;
    const deadline = performance.now() + 60000;
    do {
        await new Promise(requestAnimationFrame);
        await new Promise(setTimeout);
        if (performance.now() > deadline) throw new Error("the editor never came to rest");
    } while (!isIdle());
    const { left, top } = document.getElementById("canvas").getBoundingClientRect();
    return { ...store, view, boxes: scene.boxes, corner: [left, top] };
}"""
COLOUR = """([x, y]) => {
    const pen = document.getElementById("canvas").getContext("2d");
    const pixel = pen.getImageData(x * devicePixelRatio, y * devicePixelRatio, 1, 1).data;
    const style = getComputedStyle(document.documentElement);
    const miss = (name) => [0, 1, 2].reduce((sum, k) => sum + Math.abs(pixel[k]
        - parseInt(style.getPropertyValue(`--${name}`).substr(1 + 2 * k, 2), 16)), 0);
    return ["paper", "free", "fixed", "selected"].sort((a, b) => miss(a) - miss(b))[0];
}"""


class Server:
    def __init__(self, process):
        self.process, self.printed = process, {}
        while "Editor" not in self.printed:
            line = process.stdout.readline()
            assert line, "the server ended before it printed its address"
            title, _, value = line.strip().partition(": ")
            self.printed[title] = value
        self.url = self.printed["Editor"]
        self.origin, _, self.token = self.url.partition("/?token=")

    def kill(self):
        self.process.kill()
        self.process.wait()


@pytest.fixture
def serve(tmp_path):
    with ExitStack() as stack:

        def start(*arguments, browser=False, **variables):
            command = [sys.executable, "-m", "arael_sketch", "--port", "0", *arguments]
            command += [] if browser else ["--no-browser"]
            env = os.environ | {"ARAEL_SKETCH_DRAFTS": str(tmp_path / "drafts")} | variables
            process = stack.enter_context(
                subprocess.Popen(command, stdout=subprocess.PIPE, text=True, cwd=tmp_path, env=env)
            )
            stack.callback(process.kill)
            return Server(process)

        yield start


def missing(what):
    if os.environ.get("ARAEL_REQUIRE_BROWSER") == "1":
        pytest.fail(f"{what} is not installed, and ARAEL_REQUIRE_BROWSER is set")
    pytest.skip(f"{what} is not installed")


@pytest.fixture(scope="module")  # Playwright's event loop must end before others use asyncio
def browser():
    try:
        from playwright.sync_api import expect, sync_playwright
    except ImportError:
        missing("Playwright")
    path = next(filter(None, map(shutil.which, ["chromium", "chromium-browser"])), None)
    if not path:
        missing("Chromium")
    expect.set_options(timeout=1000 * PATIENCE)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=OFF_THE_NETWORK)


class Editor:
    """Works the page as a user does. Places are in the sketch's units."""

    def __init__(self, page):
        from playwright.sync_api import expect

        self.page, self.mouse, self.keyboard = page, page.mouse, page.keyboard
        self.expect = lambda selector: expect(page.locator(selector))

    def look(self):
        """What the page knows, once it has had every reply and painted it."""
        return self.page.evaluate(LOOK)

    @property
    def sketch(self):
        return self.look()["sketch"]

    def __getitem__(self, path):
        name, part = path.split(".")
        return self.sketch["entities"][name][part]

    def constraints(self):
        return [" ".join([c["kind"], *c["operands"]]) for c in self.sketch["constraints"].values()]

    def pixel(self, target):
        """Of a place, or of the label or symbol with this name."""
        seen = self.look()
        view, (left, top) = seen["view"], seen["corner"]
        if isinstance(target, str):
            x, y = next(box["at"] for box in seen["boxes"] if box["name"] == target)
        else:
            x = view["width"] / 2 + (target[0] - view["center"][0]) * view["zoom"]
            y = view["height"] / 2 - (target[1] - view["center"][1]) * view["zoom"]
        return left + x, top + y

    def colour(self, place):
        (x, y), (left, top) = self.pixel(place), self.look()["corner"]
        return self.page.evaluate(COLOUR, [x - left, y - top])

    def click(self, *targets):
        for target in targets:
            self.mouse.click(*self.pixel(target))

    def select(self, first, *others):
        self.click(first)
        self.keyboard.down("Shift")
        self.click(*others)
        self.keyboard.up("Shift")

    def drag(self, start, end, *, release=True, button="left"):
        start, end = self.pixel(start), self.pixel(end)
        self.mouse.move(*start)
        self.mouse.down(button=button)
        self.mouse.move(*end, steps=5)
        if release:
            self.mouse.up(button=button)

    def press(self, *keys):
        for key in keys:
            self.look()
            self.keyboard.press(key)

    def enter(self, text):
        """Into the field that has the focus."""
        self.look()
        self.keyboard.insert_text(text)
        self.keyboard.press("Enter")

    def button(self, action):
        return self.page.locator(f"[data-action={action}]")

    def run(self, script):
        self.press("/")
        self.enter(script)
        self.press("Escape")
        self.expect("#log .error").to_have_count(0)


@pytest.fixture
def visit(browser):
    problems = []
    with ExitStack() as stack:

        def open_page(server, before=None, **options):
            page = browser.new_page(viewport={"width": 1200, "height": 700}, **options)
            stack.callback(page.close)
            page.set_default_timeout(1000 * PATIENCE)
            page.on("pageerror", lambda error: problems.append(error))
            page.on("console", lambda m: "Content Security" in m.text and problems.append(m.text))
            if before:
                before(page)
            page.goto(server.url)
            editor = Editor(page)
            editor.look()
            return editor

        yield open_page
    assert not problems


@pytest.fixture(scope="session")
def site(tmp_path_factory):
    """Below the root of a plain web server. ARAEL_PYODIDE names a folder with Pyodide."""
    if not (pyodide := os.environ.get("ARAEL_PYODIDE")):
        pytest.skip("ARAEL_PYODIDE is not set")
    root, requested = tmp_path_factory.mktemp("www"), []
    assert main(["site", str(root / "tools" / "sketch"), "--pyodide", pyodide]) == 0

    class Handler(SimpleHTTPRequestHandler):
        def log_message(self, *arguments):
            requested.append(self.path)

    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=root)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}/tools/sketch/"
        yield SimpleNamespace(url=url, requested=requested)
        server.shutdown()


@pytest.fixture(params=["server", "site"])
def editor(request, serve, visit):
    return visit(serve() if request.param == "server" else request.getfixturevalue("site"))
