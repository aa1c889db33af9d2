import pytest

from arael_sketch import Session


class Bench:
    """A session with shorthands."""

    def __init__(self, script=""):
        self.session = Session()
        self.sketch = self.session.sketch
        self.run(script)

    def run(self, script):
        result = self.session.execute(script)
        assert result.ok, f"line {result.line}: {result.error}"
        return "\n".join(result.replies)

    def refuse(self, command):
        before = self.snapshot()
        result = self.session.execute(command)
        assert not result.ok, result.replies
        assert self.snapshot() == before
        return result.error

    def snapshot(self):
        return self.sketch.dumps(), self.sketch.history()[0], self.session.state()["cursor"]

    def __getitem__(self, expression):
        return self.sketch.evaluate(expression)

    def check(self, expected, tolerance=1e-9):
        for expression, value in expected.items():
            assert self[expression] == pytest.approx(value, abs=tolerance), expression


@pytest.fixture(scope="session")
def build():
    return Bench


@pytest.fixture(scope="session")
def plate():
    """A fully constrained part with a fillet and a hole, in terms of the parameter `s`."""
    return """
        add_line 0,0 9*s,0.2*s 9.1*s,4*s noconnect; coincident L0.p2 L1.p1
        add_arc L1.p2 8*s,5.1*s 8.8*s,4.8*s noconnect; coincident L1.p2 A0.start
        add_line A0.end 0.1*s,5*s 0,0 noconnect
        coincident A0.end L2.p1; coincident L2.p2 L3.p1; coincident L3.p2 L0.p1
        lock L0.p1; horizontal L0 L2; vertical L1 L3; tangent L1 A0; tangent A0 L2
        length L0 10*s; length L3 6*s; radius A0 2*s
        add_circle 2*s,2*s s; radius A1 d2 / 4
        distance A1.center L0 1.5*s; distance A1.center L3 2.5*s
    """
