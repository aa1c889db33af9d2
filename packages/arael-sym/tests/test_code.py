import ctypes
import math
import shutil
import subprocess

import numpy as np
import pytest

import arael_sym as sym

x, y, z = sym.symbols("x y z")
AWKWARD = ["a.b", "a_b", "double", "fn", "lambda", "np", "out", "sin", "t0", "2", "", "NAN"]
AWKWARD += ["M_PI", "None", "\u03c3", "f", "x); /* \n"]
DTYPES = pytest.mark.parametrize("dtype", [np.float64, np.float32])


@sym.function(derivs=lambda t: 2 / math.sqrt(math.pi) * sym.exp(-t * t), opaque=True)
def erf(t):
    return math.erf(t)


@pytest.fixture(scope="module")
def case(formulas):
    """Expressions that use every operation, a point, and their values there."""
    exprs = [formulas.arael(recipe) for recipe in formulas.each_rule]
    test = ((x < y) & ~(z >= 0)) | (x == z)
    exprs += [
        sym.jacobian(exprs, [x, z]),
        [test, sym.where(test, x, y) * 2, sym.where(z != 0, -x, -2), (-2) ** sym.floor(y), -3, x],
        [x - (y - z), x / (y / z), abs(z) ** 1.5, 2 * sym.identity(x + y), sym.safe_sqrt(z)],
        [sym.minimum(x, math.inf), sym.where(z > 0, math.nan, 1), sym.wrap_angle(9 * y)],
        sum(i * sym.symbol(name) for i, name in enumerate(AWKWARD, 1)),
    ]
    point = {"x": 0.3, "y": 1.1, "z": -0.7} | {name: i / 8 for i, name in enumerate(AWKWARD)}
    return exprs, point, np.array(sym.evaluate(exprs, point), float)


def agree(actual, expected, dtype):
    np.testing.assert_allclose(actual, expected, rtol=100 * np.finfo(dtype).eps)


def run_python(source):
    namespace = {}
    exec(source, namespace)
    return namespace["f"]


def need(compiler):
    if shutil.which(compiler) is None:
        pytest.skip(f"{compiler} is not installed")
    return compiler


@DTYPES
@pytest.mark.filterwarnings("error")
def test_numpy(case, dtype):
    exprs, point, expected = case
    result = run_python(sym.to_numpy(exprs, point, dtype=dtype))(*point.values())
    assert result.dtype == dtype
    agree(result, expected, dtype)


def test_numpy_shapes():
    assert run_python(sym.to_numpy(y / x))(2, 1) == 0.5
    batch = run_python(sym.to_numpy(sym.Mat([[x, 0, 1], [2, y, 3]])))([5, 6, 7, 8], 9)
    assert batch.shape == (4, 2, 3)
    assert batch[1].tolist() == [[6, 0, 1], [2, 9, 3]]


@DTYPES
def test_c(case, dtype, tmp_path):
    exprs, point, expected = case
    source = sym.to_c(exprs, point, dtype=dtype) + sym.to_c(2 * erf(x), name="g")
    command = [need("cc"), "-Wall", "-Werror", "-shared", "-fPIC", "-xc", "-", "-lm", "-o", "f.so"]
    subprocess.run(command, input=source, text=True, check=True, cwd=tmp_path)
    library, out = ctypes.CDLL(str(tmp_path / "f.so")), np.empty(len(expected), dtype)
    library.f(*map(np.ctypeslib.as_ctypes_type(dtype), point.values()), out.ctypes)
    agree(out, expected, dtype)
    library.g.restype = ctypes.c_double
    assert library.g(ctypes.c_double(0.5)) == pytest.approx(2 * math.erf(0.5))


@DTYPES
def test_rust(case, dtype, tmp_path):
    exprs, point, expected = case
    source = sym.to_rust(exprs, point, dtype=dtype)
    source += sym.to_rust(2 * sym.where(x > 0, x, 1), name="g", dtype=dtype)
    arguments = ", ".join(map(str, point.values()))
    source += f'fn main() {{ for v in f({arguments}) {{ println!("{{}}", v * g(0.5)); }} }}'
    command = [need("rustc"), "--edition=2021", "-Dwarnings", "-", "-o", "main"]
    subprocess.run(command, input=source, text=True, check=True, cwd=tmp_path)
    agree([float(v) for v in subprocess.check_output(tmp_path / "main").split()], expected, dtype)


@pytest.mark.parametrize("write", [sym.to_numpy, sym.to_c, sym.to_rust])
def test_shared_work_is_written_once_and_arguments_are_checked(write):
    assert write(sym.jacobian(sym.exp(x * y), [x, y])).count("exp(") == 1
    with pytest.raises(ValueError, match="lacks 'y'"):
        write(x + y, [x])
    with pytest.raises(ValueError, match="twice"):
        write(x, [x, "x"])
    with pytest.raises(ValueError, match="float32 or float64"):
        write(x, dtype=int)
