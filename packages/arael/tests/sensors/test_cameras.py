import pickle

import numpy as np
import pytest

import arael as ar
from arael import sensors
from arael.sensors import CAMERA_MODELS, OUT_OF_VIEW, Camera, OpenCV, Pinhole, RectifiedStereo

by_name = {"ids": lambda kind: kind.__name__}


@pytest.mark.parametrize("kind", CAMERA_MODELS, **by_name)
def test_against_pycolmap(kind, example_camera, points):
    pycolmap = pytest.importorskip("pycolmap")
    camera = example_camera(kind)
    peer = pycolmap.Camera(model=kind.colmap_name, width=640, height=480, params=list(camera))
    assert sensors.camera_model(int(peer.model)) is sensors.camera_model(peer.model.name) is kind
    assert list(kind.names) == peer.params_info.replace(",", " ").split()
    assert list(kind.focal_length_indices) == peer.focal_length_idxs()
    assert list(kind.principal_point_indices) == peer.principal_point_idxs()
    assert list(kind.distortion_indices) == peer.extra_params_idxs()
    pixels = peer.img_from_cam(points)
    np.testing.assert_allclose(camera.project(points), pixels, atol=1e-7)
    np.testing.assert_allclose(camera.unproject(pixels), peer.cam_ray_from_img(pixels), atol=1e-7)


def test_every_model_of_pycolmap_is_there():
    pycolmap = pytest.importorskip("pycolmap")
    names = {kind.colmap_name for kind in CAMERA_MODELS}
    assert names == set(pycolmap.CameraModelId.__members__) - {"INVALID"}


@pytest.mark.parametrize("kind", [OpenCV, sensors.FullOpenCV, sensors.OpenCVFisheye], **by_name)
def test_against_opencv(kind, example_camera, points):
    cv2 = pytest.importorskip("cv2")
    camera = example_camera(kind)
    fx, fy, cx, cy, *coefficients = camera
    matrix = np.array([[fx, 0, cx], [0, fy, cy], [0, 0, 1]])
    project = cv2.fisheye.projectPoints if kind is sensors.OpenCVFisheye else cv2.projectPoints
    pixels, _ = project(points[None], np.zeros(3), np.zeros(3), matrix, np.array(coefficients))
    np.testing.assert_allclose(camera.project(points), pixels.reshape(-1, 2), atol=1e-9)


def test_stereo_against_gtsam(points):
    gtsam = pytest.importorskip("gtsam")
    peer = gtsam.StereoCamera(gtsam.Pose3(), gtsam.Cal3_S2Stereo(500, 510, 0, 320, 240, 0.2))
    camera = RectifiedStereo(500, 510, 320, 240, baseline=0.2)
    pixels = [peer.project(point).vector() for point in points]
    np.testing.assert_allclose(camera.project(points), pixels, atol=1e-9)
    np.testing.assert_allclose(camera.unproject(pixels), points, atol=1e-12)
    in_both = Camera(camera, 640, 480).is_visible([(9, 1, 5), (9, -1, 5), (9, 1, 500)])
    assert in_both.tolist() == [True, False, False]


def test_a_wide_lens_is_undistorted_to_its_corners():
    camera = OpenCV(458.7, 457.3, 367.2, 248.4, -0.2834, 0.07396, 0.00019, 1.8e-05)
    pixels = np.stack(np.meshgrid(np.linspace(0, 752, 9), np.linspace(0, 480, 9)), axis=-1)
    np.testing.assert_allclose(camera.project(camera.unproject(pixels)), pixels, atol=1e-10)


def test_a_pixel_beyond_the_fold_has_no_ray():
    camera = sensors.SimpleRadial(f=1, cx=0, cy=0, k=-1 / 3)  # the radius peaks at 2/3
    radii = np.array([0.66, *np.linspace(0.67, 5, 200)])
    rays = camera.unproject(np.column_stack([radii, 0 * radii]))
    assert np.isfinite(rays[0]).all()
    assert np.isnan(rays[1:]).all()
    assert np.isnan(sensors.Fisheye(1, 1, 0, 0).unproject((7, 0))).all()


@ar.model
class Sighting:
    point: ar.Vec3
    pixel: ar.Vec2

    @ar.constraint
    def reprojection(self, root):
        return root.camera.project(self.point + root.shift) - self.pixel


@ar.model(root=True)
class Calibration:
    camera: ar.Param[OpenCV]
    shift: ar.Param[ar.Vec3]
    sightings: ar.Table[Sighting]


def test_a_point_behind_the_camera_pulls_on_nothing(example_camera, points):
    truth = example_camera(OpenCV)
    model = Calibration(camera=OpenCV(450, 450, truth.cx, 200), shift=(0.1, 0, 0.2))
    model.fix("camera.cx")
    model.sightings.extend(point=points, pixel=truth.project(points))
    model.sightings.append(Sighting(point=(1, 2, -5), pixel=(100, 100)))
    assert model.solve().converged
    assert isinstance(model.camera, OpenCV)
    assert model.camera.cx == truth.cx
    np.testing.assert_allclose(model.camera, truth, atol=1e-4)


def test_the_mirror_image_behind_the_camera_is_no_minimum():
    camera = Pinhole(500, 500, 320, 240)
    pixel = camera.project((1, 2, 5))
    assert camera.residual((-1, -2, -5), pixel).norm() > 1e4
    assert camera.can_project([(1, 2, 5), (-1, -2, -5), (1, 2, 0)]).tolist() == [True, False, False]
    assert np.isnan(camera.project((0, 0, np.nan))).all()


def test_a_panorama_has_no_seam_and_no_back():
    camera = sensors.Equirectangular(w=360, h=180)
    assert camera.can_project((0, 0, -1))
    np.testing.assert_allclose(camera.residual(camera.unproject((1, 90)), (359, 90)), (2, 0))
    assert camera.project((0, 0, 0)) == (OUT_OF_VIEW, OUT_OF_VIEW)
    x = ar.symbol("x")
    assert camera.project((x, -1, 0)).diff(x).eval(x=0) == (0, 0)


def test_a_mounted_camera(points):
    mount, robot = ar.SE3.exp((1, 2, 3, 0.1, 0.2, 0.3)), ar.SE3.exp((3, 1, 2, 1, -1, 0))
    camera = Camera(Pinhole(500, 400, 320, 240), 640, 480, mount)
    np.testing.assert_allclose(
        camera.world_to_camera(robot * mount * points, robot), points, atol=1e-14
    )
    towards = (mount * (1, 2, 5) - mount.translation).normalized()
    np.testing.assert_allclose(camera.unproject_to_robot(camera.project((1, 2, 5))), towards)
    assert camera.is_visible([(0, 0), (640, 10), (10, -1)]).tolist() == [True, False, False]
    assert not camera.is_visible(camera.project((0, 0, -1)))
    sizes = [(500 / (500**2 + 100**2), 400 / (400**2 + 40**2))]
    np.testing.assert_allclose(camera.pixel_angular_size((420, 200)), sizes[0])
    np.testing.assert_allclose(camera.pixel_angular_size([(420, 200)]), sizes)


def test_parameters_go_by_name():
    camera = OpenCV(500, 510, cx=320, cy=240, p1=0.1)
    assert tuple(camera) == (500, 510, 320, 240, 0, 0, 0.1, 0)
    assert (camera.fy, camera.p1) == (510, 0.1)
    twin = pickle.loads(pickle.dumps(camera))
    assert repr(twin) == repr(camera)
    assert repr(camera).startswith("OpenCV(fx=500.0, fy=510.0")


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: Pinhole(500, 320, 240), r"\(fx, fy, cx, cy\), but lacks cy"),
        (lambda: Pinhole(1, 2, 3, 4, 5), "got 5 values"),
        (lambda: OpenCV(1, 2, 3, 4, k11=0), "did you mean 'k1'"),
        (lambda: Pinhole(1, 2, 3, 4, fx=1), "given twice"),
        (lambda: Pinhole(1, 2, 3, 4).project(np.ones((3, 5))), r"got \(3, 5\)"),
        (lambda: sensors.camera_model("opencv"), "did you mean 'OPENCV'"),
        (lambda: sensors.camera_model(99), "ids are 0 to 17"),
    ],
)
def test_mistakes_are_named(mistake, message):
    with pytest.raises((TypeError, ValueError), match=message):
        mistake()
