"""Calibrating a camera from views of a chessboard: its intrinsics, and their uncertainty."""

import numpy as np

import arael as ar
from arael import sensors

PIXEL_SIGMA = 0.2


@ar.model
class View(ar.Item):
    board_to_camera: ar.Param[ar.SE3]


@ar.model
class Corner(ar.Item):
    view: ar.Ref[View]
    on_board: ar.Vec3
    pixel: ar.Vec2

    @ar.constraint
    def reprojection(self, root):
        point = self.view.board_to_camera * self.on_board
        return root.camera.residual(point, self.pixel) / PIXEL_SIGMA


@ar.model
class Calibration(ar.Root):
    camera: ar.Param[sensors.OpenCV]
    views: ar.Table[View] = ar.field()
    corners: ar.Table[Corner] = ar.field()


random = np.random.default_rng(0)
truth = sensors.OpenCV(fx=610, fy=605, cx=325, cy=236, k1=-0.28, k2=0.09, p1=0.001, p2=-0.002)
board = 0.04 * np.array([(x, y, 0) for x in range(-4, 5) for y in range(-3, 4)])
facing = ar.SE3((0, 0, 0.5), ar.Quat.identity())

# Start with a rough focal length, no distortion, and the board straight ahead.
calibration = Calibration(camera=sensors.OpenCV(fx=500, fy=500, cx=320, cy=240))
for _ in range(12):
    held = facing * ar.SE3.exp(random.normal(0, [0.03] * 3 + [0.3] * 3))
    pixels = random.normal(truth.project(held * board), PIXEL_SIGMA)
    view = calibration.views.append(View(board_to_camera=facing))
    calibration.corners.extend(view=view, on_board=board, pixel=pixels)

result = calibration.solve()
sigmas = np.sqrt(np.diag(calibration.covariance().marginal(calibration, "camera")))
rms = PIXEL_SIGMA * np.sqrt(result.end_cost / (2 * len(calibration.corners)))
print(f"{result.status}, with an error of {rms:.2f} pixels")
for name, value, sigma, true in zip(truth.names, calibration.camera, sigmas, truth, strict=True):
    print(f"{name} = {value:9.4f} +- {sigma:.4f}   (truly {true:g})")
