import json
import subprocess
import sys
import zipfile
from contextlib import contextmanager
from pathlib import Path

import httpx2
import pytest
from websockets.exceptions import ConnectionClosed, InvalidStatus
from websockets.sync.client import connect

from arael_sketch import Session, Sketch
from arael_sketch._cli import main

PACKAGE = Path(__file__).parents[2]


def get(url, **headers):
    return httpx2.get(url, headers=headers, trust_env=False, timeout=60)


class Page:
    def __init__(self, socket):
        self.socket = socket
        self.state = self.until("state")

    def until(self, key):
        while True:
            message = json.loads(self.socket.recv(60))
            if "state" in message:
                self.state = message["state"]
            if key in message:
                return message[key]

    def ask(self, op, **fields):
        self.socket.send(json.dumps({"op": op, **fields}))
        return self.until("reply")


@contextmanager
def page_of(server, token=None, **options):
    url = f"ws{server.origin[4:]}/socket?token={server.token if token is None else token}"
    with connect(url, proxy=None, open_timeout=60, **options) as socket:
        yield Page(socket)


def test_only_the_owner_gets_in_even_if_mcp_is_open(serve):
    server = serve("--mcp", "--mcp-allow-all")
    assert server.origin.startswith("http://127.0.0.1:")
    assert "default-src 'none'" in get(server.url).headers["Content-Security-Policy"]
    assert get(server.origin).status_code == get(f"{server.url}x").status_code == 401
    assert get(f"{server.origin}/launch/guess").status_code == 403
    for url in (server.url, f"{server.origin}/static/main.js"):
        assert get(url).status_code == 200
        assert get(url, Host="sketch.example").status_code == 421
        assert get(url, Origin="http://sketch.example").status_code == 403
    assert get(f"{server.origin}/static/%2e%2e/app.py").status_code == 404
    for options in ({"token": ""}, {"token": "wrong"}, {"origin": "http://sketch.example"}):
        with pytest.raises(InvalidStatus, match="403"), page_of(server, **options):
            pass


@pytest.mark.skipif(sys.platform != "linux", reason="the stand-in browser is a shell script")
def test_a_browser_is_started_on_an_address_that_works_once(serve, tmp_path):
    browser = tmp_path / "browser"
    browser.write_text('#!/bin/sh\necho "$1"\n')
    browser.chmod(0o755)
    server = serve(browser=True, DISPLAY="unused", BROWSER=str(browser))
    url = server.process.stdout.readline().strip()
    assert server.token not in url
    assert server.origin + get(url).headers["Location"] == server.url
    assert get(url).status_code == 403


def test_bad_requests_are_refused_and_change_nothing(serve, tmp_path):
    server = serve()
    with page_of(server) as page:
        page.ask("run", script="add_point 1,2")
        for junk in ("", "[]", "[" * 100_000, b"\xff", '{"op": []}', '{"op": "format"}'):
            page.socket.send(junk)
            assert page.until("reply")["refusal"]
        for op, fields in [
            ("run", {"script": 5}),
            ("run", {"script": "clear\n" * 40_000}),
            ("run", {"script": "export a.svg"}),
            ("run", {"script": "print \ud800 \ud800"}),
            ("run", {"script": "clear", "group": {}}),
            ("move", {"script": "save a.json"}),
            ("preview", {"script": "add_point 3,3", "at": "0,0"}),
            ("export", {"format": "../a"}),
            ("open", {"name": "\ud800", "text": "[]"}),
            ("recover", {}),
        ]:
            assert page.ask(op, **fields)["refusal"], (op, fields)
        assert "download" in page.ask("save", path="a.json")
        with pytest.raises(ConnectionClosed):
            page.ask("run", script="clear" + " " * 2**23)
    with page_of(server) as page:
        assert list(page.state["entities"]) == ["P0"]
    assert [path.name for path in tmp_path.iterdir()] == ["drafts"]


def test_a_drag_sends_no_state_until_it_ends_or_is_cut_short(serve):
    server = serve()
    with page_of(server) as watcher:
        with page_of(server) as page:
            page.ask("run", script="add_line 0,0 1,0; length L0 derived; lock L0.p1")
            before = page.state
            frame = page.ask("move", script="drag L0.p2 3,4", gesture="one", shown=["d0", "C0", 7])[
                "frame"
            ]
            assert frame["dimensions"]["d0"]["value"] == pytest.approx(5)
            assert page.state is before
        while watcher.until("state")["undo"] != "drag L0.p2 3,4":
            pass
        assert watcher.state["entities"]["L0"]["p2"] == pytest.approx([3, 4])


def test_a_draft_is_offered_for_its_file_until_it_is_answered(serve):
    def offered(*arguments):
        server = serve(*arguments)
        with page_of(server) as page:
            server.kill()
            return bool(page.state["offer"])

    first = serve("a.json")
    with page_of(first) as page:
        page.ask("run", script="add_point 1,2")
    assert not offered("a.json")  # its owner is alive
    first.kill()
    assert (offered("b.json"), offered("a.json")) == (False, True)
    last = serve("a.json")
    with page_of(last) as page:
        assert page.state["offer"]
        page.ask("recover", restore=False)
    last.kill()
    assert not offered("a.json")


def test_saving_spares_a_file_that_changed_and_a_failed_draft_is_reported(serve, tmp_path):
    file = tmp_path / "a.json"
    Sketch().save(file)
    (tmp_path / "drafts").write_text("in the way")
    with page_of(serve("a.json")) as page:
        page.ask("run", script="add_point 1,2")
        assert "cannot be recovered" in page.state["warning"]
        file.write_text("another's work")
        assert page.ask("save")["refusal"]["reason"] == "conflict"
        assert file.read_text() == "another's work"
        assert page.ask("save", overwrite=True) == {}
    assert "P0" in json.loads(file.read_text())["entities"]


@pytest.mark.parametrize(
    "dimension",
    [
        *("length L0", "xangle L0", "angle L0 L1", "radius A0", "radius A1", "sweep A1"),
        *("distance A0.center L0", "hdistance L0.p1 L1.p2", "vdistance L0.p1 L1.p2"),
    ],
)
def test_a_label_goes_where_it_is_put(dimension):
    session = Session()
    session.execute("add_line 0,0 5,1 3,6; add_circle 9,2 1; add_arc 0,8 4,8 2,9")
    for x, y in [(7, -3), (-4, 2), (2.5, 11)]:
        assert session.execute(f"{dimension} derived; dim_pos d0 at {x},{y}").ok
        assert session.state()["dimensions"]["d0"]["annotation"]["label"] == pytest.approx([x, y])


def test_a_radius_is_dragged_as_far_as_it_can_go():
    session = Session()
    session.execute("add_arc -1,0 1,0 0,0.5; lock A0.start; lock A0.end; add_line 5,5 6,6")
    for goal, reached in [(3, 3), (0.2, 1)]:  # no less than half the chord
        assert session.execute(f"drag A0.radius {goal}").ok
        assert session.sketch.evaluate("A0.radius") == pytest.approx(reached)
    assert not any(session.execute(f"drag {bad}").ok for bad in ("A0.radius 0", "L0.radius 1"))


def test_the_example_plate_leaves_only_its_slot_free():
    session = Session()
    assert session.execute((PACKAGE.parents[1] / "examples" / "plate.sketch").read_text()).ok
    assert (session.sketch.dof, set(session.sketch.freedom().movable)) == (
        3,
        {"L4", "L5", "A9", "A10"},
    )


def test_the_wheel_holds_the_page(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=PACKAGE, check=True, capture_output=True)
    source = PACKAGE / "src"
    files = (source / "arael_sketch" / "_editor" / "static").rglob("*.*")
    expected = {file.relative_to(source).as_posix() for file in files}
    assert "arael_sketch/_editor/static/paint/scene.js" in expected
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert expected <= set(wheel.namelist())


def test_the_site_holds_the_page_and_its_python_and_spares_another_page(tmp_path, capsys):
    assert main(["site", str(tmp_path / "site")]) == 0
    settings = json.loads((tmp_path / "site" / "site.json").read_text())
    assert settings["pyodide"].startswith("https://")
    assert '"/static' not in (tmp_path / "site" / "index.html").read_text()
    with zipfile.ZipFile(tmp_path / "site" / "arael.zip") as archive:
        assert "arael_sketch/_editor/standalone.py" in archive.namelist()
    (tmp_path / "index.html").write_text("mine")
    assert main(["site", str(tmp_path)]) == 2
    assert main(["site", str(tmp_path / "other"), "--pyodide", str(tmp_path)]) == 2
    assert "pyodide-lock.json" in capsys.readouterr().err
    assert sorted(path.name for path in tmp_path.iterdir()) == ["index.html", "site"]
