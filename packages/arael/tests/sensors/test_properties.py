"""What holds for every manifold and every camera, checked through a model's compiled kernels."""

from typing import Literal

import numpy as np
import pytest

import arael as ar
from arael import sensors

CAMERAS = [*sensors.CAMERA_MODELS, sensors.RectifiedStereo]
TURN = (0.3, -0.5, 0.8)
PROBES = np.array([(1.0, 2.0, 3.0), (-2.0, 0.5, 1.0), (0.5, -1.0, -2.0)])

# For each type of parameter: a value, and what can be observed of one.
MANIFOLDS = {
    float: (0.7, lambda v: v),
    ar.Vec3: (TURN, lambda v: v),
    ar.Mat[Literal[2], Literal[3]]: (PROBES[:2], lambda v: v),
    ar.UnitVec3: (ar.Vec3(TURN).normalized(), lambda v: v),
    ar.SimpleEulerAngles: (TURN, lambda v: v.rotation_matrix()),
    ar.EulerAngles: (TURN, lambda v: v.rotation_matrix()),
    ar.Quat: (ar.Quat.exp(TURN), lambda v: v @ PROBES),
    ar.SE2: (ar.SE2.exp(TURN), lambda v: v * PROBES[:, :2]),
    ar.SE3: (ar.SE3.exp((1, 2, 3, *TURN)), lambda v: v * PROBES),
    ar.Sim3: (ar.Sim3.exp((1, 2, 3, *TURN, 0.4)), lambda v: v * PROBES),
}


def name_of(kind):
    return kind.__name__


def model_of(kinds, residual, **values):
    members = {
        "__annotations__": {name: ar.Param[kind] for name, kind in kinds.items()},
        "error": ar.constraint(lambda self: residual(self)),
    }
    return ar.model(root=True)(type("Trial", (), members))(**values)


@pytest.mark.parametrize("kind", MANIFOLDS, ids=name_of)
def test_a_parameter_has_true_derivatives_and_returns_to_its_value(kind):
    value, observe = MANIFOLDS[kind]
    model = model_of({"value": kind}, lambda m: observe(m.value) - seen, value=value)
    seen = np.asarray(observe(model.value))
    model.value = np.asarray(value) + np.linspace(0.1, 0.3, np.size(value)).reshape(np.shape(value))
    assert model.calc_cost() > 1e-3
    assert model.check_gradients()
    assert model.solve().converged
    np.testing.assert_allclose(model.value, value, atol=1e-6)


@pytest.mark.parametrize("kind", CAMERAS, ids=name_of)
def test_a_camera_is_the_same_on_symbols_numbers_and_arrays(kind, example_camera, points):
    camera = example_camera(kind)
    pixels = camera.project(points)
    np.testing.assert_allclose([camera.project(point) for point in points], pixels, atol=1e-10)
    np.testing.assert_allclose(kind.project([camera] * len(points), points), pixels)
    rays = camera.unproject(pixels)
    np.testing.assert_allclose(camera.unproject(pixels[-1]), rays[-1], atol=1e-12)
    np.testing.assert_allclose(np.cross(rays, points), 0, atol=1e-12)
    assert ((rays * points).sum(axis=1) > 0).all()

    def there_and_back(m):
        return [m.camera.residual(m.point, pixels[-2]), 100 * m.camera.unproject(pixels[-3])]

    model = model_of({"camera": kind, "point": ar.Vec3}, there_and_back, camera=camera, point=TURN)
    for point in points[:5]:
        model.point = point
        expected = sum(part.squared_norm() for part in there_and_back(model))
        assert model.calc_cost() == pytest.approx(expected)
        assert model.check_gradients()


@pytest.mark.parametrize("kind", CAMERAS, ids=name_of)
def test_a_point_out_of_view_has_a_finite_pixel_and_no_slope(kind, example_camera):
    camera = kind(map(ar.symbol, kind.names))
    point = ar.Vec3(ar.symbols("x y z"))
    pixel = camera.project(point)
    slopes = ar.jacobian(pixel, [*camera, *point])
    behind = [] if kind is sensors.Equirectangular else [(1, 2, -3), (0, 0, -1), (1, 0, 0)]
    for place in [(0, 0, 0), *behind]:
        values = dict(zip([*camera, *point], [*example_camera(kind), *place], strict=True))
        assert set(pixel.eval(values)) == {sensors.OUT_OF_VIEW}
        assert example_camera(kind).project(place) == pixel.eval(values)
        assert not np.any(slopes.eval(values))
