// A "Bundle Adjustment in the Large" file in Ceres, with nothing held.
#include <ceres/rotation.h>

#include "peer.h"

struct Projection {
  template <class T>
  bool operator()(const T* camera, const T* point, T* residuals) const {
    T turned[3];
    ceres::AngleAxisRotatePoint(camera, point, turned);
    const T depth = -(turned[2] + camera[5]);
    const T u = (turned[0] + camera[3]) / depth, v = (turned[1] + camera[4]) / depth;
    const T radius2 = u * u + v * v;
    const T scale = camera[6] * (1.0 + radius2 * (camera[7] + camera[8] * radius2));
    residuals[0] = scale * u - x;
    residuals[1] = scale * v - y;
    return true;
  }

  double x, y;
};

int main(int argc, char** argv) {
  Peer peer(argc, argv);
  int camera_count, point_count, observation_count;
  peer.input >> camera_count >> point_count >> observation_count;
  std::vector<double> values(9 * camera_count + 3 * point_count);
  double *cameras = values.data(), *points = cameras + 9 * camera_count;
  for (int i = 0; i < observation_count; i++) {
    int camera, point;
    auto* projection = new Projection;
    peer.input >> camera >> point >> projection->x >> projection->y;
    peer.problem.AddResidualBlock(new ceres::AutoDiffCostFunction<Projection, 2, 9, 3>(projection),
                                  nullptr, cameras + 9 * camera, points + 3 * point);
  }
  for (double& value : values) peer.input >> value;
  peer.EliminateFrom(points);
  peer.Solve(values);
}
