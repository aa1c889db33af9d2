// A 2D or 3D g2o pose graph in Ceres, with g2o's residuals and the lowest id held.
#include <Eigen/Dense>
#include <map>
#include <sstream>
#include <utility>

#include "peer.h"

template <int N>
using Matrix = Eigen::Matrix<double, N, N>;

template <int N>
Matrix<N> ReadSqrtInformation(std::istream& in) {
  Matrix<N> information;
  for (int i = 0; i < N; i++) {
    for (int j = i; j < N; j++) {
      in >> information(i, j);
      information(j, i) = information(i, j);
    }
  }
  return information.llt().matrixU();
}

struct Between2 {
  static constexpr int kResiduals = 3, kPose = 3;

  explicit Between2(std::istream& in) {
    in >> shift.x() >> shift.y() >> turn;
    shift = Eigen::Rotation2Dd(-turn) * shift;
    weight = ReadSqrtInformation<3>(in);
  }

  template <class T>
  bool operator()(const T* a, const T* b, T* residuals) const {
    const T c = cos(a[2] + turn), s = sin(a[2] + turn);
    const T dx = b[0] - a[0], dy = b[1] - a[1], angle = b[2] - a[2] - turn;
    const Eigen::Matrix<T, 3, 1> error(c * dx + s * dy - shift.x(), c * dy - s * dx - shift.y(),
                                       angle - 2 * M_PI * floor((angle + M_PI) / (2 * M_PI)));
    Eigen::Map<Eigen::Matrix<T, 3, 1>>{residuals} = weight * error;
    return true;
  }

  Eigen::Vector2d shift;  // in the frame of the measured pose
  double turn;
  Matrix<3> weight;
};

struct Between3 {
  static constexpr int kResiduals = 6, kPose = 7;

  explicit Between3(std::istream& in) {
    in >> shift.x() >> shift.y() >> shift.z() >> turn.x() >> turn.y() >> turn.z() >> turn.w();
    turn.normalize();
    weight = ReadSqrtInformation<6>(in);
  }

  template <class T>
  bool operator()(const T* a, const T* b, T* residuals) const {
    const Eigen::Map<const Eigen::Matrix<T, 3, 1>> position_a(a), position_b(b);
    const Eigen::Map<const Eigen::Quaternion<T>> rotation_a(a + 3), rotation_b(b + 3);
    const Eigen::Quaternion<T> to_a = rotation_a.conjugate(), to_z = turn.conjugate().cast<T>();
    const Eigen::Quaternion<T> difference = to_z * (to_a * rotation_b);
    Eigen::Matrix<T, 6, 1> error;
    error << to_z * (to_a * (position_b - position_a) - shift),
        difference.vec() * (difference.w() < 0.0 ? -1.0 : 1.0);
    Eigen::Map<Eigen::Matrix<T, 6, 1>>{residuals} = weight * error;
    return true;
  }

  Eigen::Vector3d shift;
  Eigen::Quaterniond turn;
  Matrix<6> weight;
};

using Records = std::vector<std::string>;  // lines without their tags

template <class Edge>
void SolveGraph(Peer& peer, const Records& vertices, const Records& edges) {
  constexpr int kPose = Edge::kPose;
  std::map<long, double*> poses;
  for (const std::string& record : vertices) poses[std::stol(record)] = nullptr;
  std::vector<double> values(kPose * poses.size());
  double* next = values.data();
  for (auto& pose : poses) pose.second = std::exchange(next, next + kPose);

  ceres::Manifold* manifold = nullptr;
  if (kPose == 7) {
    manifold =
        new ceres::ProductManifold<ceres::EuclideanManifold<3>, ceres::EigenQuaternionManifold>;
  }
  for (const std::string& record : vertices) {
    std::istringstream in(record);
    long id;
    in >> id;
    double* pose = poses.at(id);
    for (int i = 0; i < kPose; i++) in >> pose[i];
    if (manifold) Eigen::Map<Eigen::Quaterniond>(pose + 3).normalize();
    peer.problem.AddParameterBlock(pose, kPose, manifold);
  }
  for (const std::string& record : edges) {
    std::istringstream in(record);
    long a, b;
    in >> a >> b;
    peer.problem.AddResidualBlock(
        new ceres::AutoDiffCostFunction<Edge, Edge::kResiduals, kPose, kPose>(new Edge(in)),
        nullptr, poses.at(a), poses.at(b));
  }
  peer.problem.SetParameterBlockConstant(values.data());
  peer.Solve(values);
}

int main(int argc, char** argv) {
  Peer peer(argc, argv);
  std::map<std::string, Records> records;
  for (std::string tag, rest; peer.input >> tag && std::getline(peer.input, rest);) {
    records[tag].push_back(rest);
  }
  if (records.count("VERTEX_SE2")) {
    SolveGraph<Between2>(peer, records["VERTEX_SE2"], records["EDGE_SE2"]);
  } else {
    SolveGraph<Between3>(peer, records["VERTEX_SE3:QUAT"], records["EDGE_SE3:QUAT"]);
  }
}
