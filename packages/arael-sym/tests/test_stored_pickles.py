"""Pickles name modules. This one was written by version 0.1, whose modules had other names."""

import pickle
import subprocess
import sys
from pathlib import Path

import arael_sym as sym
from arael_sym import SE2, SE3, Mat, Mat2, Mat3, Quat, Vec, Vec2, Vec3

STORED = Path(__file__).with_name("version-0.1.pickle")


def test_every_kind_of_object_loads():
    stored = pickle.loads(STORED.read_bytes())
    x, y = sym.symbols("x y")
    assert stored["expr"] is sym.safe_atan2(y, x) + sym.where(x < 1, x, 2)
    assert sym.parse("f(4) + h(0) + s(0)", stored["bag"]).eval() == 18
    expected = [
        *(Vec2(1, x), Vec3(1, 2, 3), Vec(1, 2, 3, 4)),
        *(Mat2.identity(), Mat3.identity(), Mat([[1, 2, 3]])),
        *(Quat.identity(), SE2((1, 2), 3), SE3((1, 2, 3), Quat.identity())),
    ]
    assert [(type(v), v.flat()) for v in stored["geometry"]] == [
        (type(v), v.flat()) for v in expected
    ]
    assert list(map(type, stored["errors"])) == [
        sym.ParseError,
        sym.ShapeError,
        sym.SymbolicValueError,
    ]
    assert all(value is getattr(sym, name) for name, value in stored["names"].items())


def test_it_loads_before_the_package_is_imported():
    script = "import pickle, sys; print(pickle.load(open(sys.argv[1], 'rb'))['geometry'][1])"
    shown = subprocess.check_output([sys.executable, "-c", script, STORED], text=True)
    assert shown.strip() == "Vec3(1.0, 2.0, 3.0)"
