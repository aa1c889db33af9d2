// The model of `arael.demos.Slam` in Ceres, on the tables that `problems/slam.py` writes.
#include <Eigen/Dense>
#include <array>

#include "peer.h"

template <class T>
using Vector3 = Eigen::Matrix<T, 3, 1>;
template <class T>
using Matrix3 = Eigen::Matrix<T, 3, 3, Eigen::RowMajor>;

struct Settings {
  double gamma, tilt_weight, position_drift, angle_drift;
} settings;

template <class T>
T Saturate(const T& residual) {
  return settings.gamma * atan(residual / settings.gamma);
}

// Undoes R = Rz Ry Rx one axis at a time, which is cheaper in jets than forming the matrix.
template <class T>
class Unrotation {
 public:
  explicit Unrotation(const T* angles) {
    for (int i = 0; i < 3; i++) cos_[i] = cos(angles[i]), sin_[i] = sin(angles[i]);
  }

  Vector3<T> operator()(Vector3<T> v) const {
    for (int axis = 2; axis >= 0; axis--) {
      const int i = (axis + 1) % 3, j = (axis + 2) % 3;
      const T turned = cos_[axis] * v[i] + sin_[axis] * v[j];
      v[j] = cos_[axis] * v[j] - sin_[axis] * v[i];
      v[i] = turned;
    }
    return v;
  }

 private:
  T cos_[3], sin_[3];
};

struct Fix {
  template <class T>
  bool operator()(const T* pose, T* residuals) const {
    const Vector3<T> error = whiten * (Vector3<T>(pose) - position);
    for (int i = 0; i < 3; i++) residuals[i] = Saturate(error[i]);
    return true;
  }

  double pose_row;
  Vector3<double> position;
  Matrix3<double> whiten;
};

struct Motion {
  template <class T>
  bool operator()(const T* a, const T* b, T* residuals) const {
    const Unrotation<T> to_a(a + 3), to_b(b + 3);
    Matrix3<T> back_a, back_b;  // the transposes of the two rotations
    for (int i = 0; i < 3; i++) {
      back_a.col(i) = to_a(Vector3<T>::Unit(i));
      back_b.col(i) = to_b(Vector3<T>::Unit(i));
    }
    const Matrix3<T> m = turn.transpose().cast<T>() * (back_a * back_b.transpose());
    const Vector3<T> twist(atan2(m(2, 1), m(2, 2)), -asin(m(2, 0)), atan2(m(1, 0), m(0, 0)));
    Eigen::Map<Vector3<T>>{residuals} =
        whiten_shift * (back_a * (Vector3<T>(b) - Vector3<T>(a)) - shift);
    Eigen::Map<Vector3<T>>{residuals + 3} = whiten_turn * twist;
    return true;
  }

  double rows[2];
  Vector3<double> shift;
  Matrix3<double> whiten_shift, turn, whiten_turn;
};

struct Sighting {
  template <class T>
  bool operator()(const T* pose, const T* landmark, T* residuals) const {
    const Vector3<T> in_robot = Unrotation<T>(pose + 3)(Vector3<T>(landmark) - Vector3<T>(pose));
    const Vector3<T> ray = frame.transpose() * (in_robot - origin);
    for (int i = 0; i < 2; i++) residuals[i] = Saturate(atan2(ray[i + 1], ray[0]) * weights[i]);
    return true;
  }

  double pose_row, landmark_row;
  Vector3<double> origin;
  Matrix3<double> frame;
  double weights[2];
};

struct TiltAndDrift {
  template <class T>
  bool operator()(const T* pose, T* residuals) const {
    for (int i = 0; i < 6; i++) {
      residuals[i] = (pose[i] - start[i]) * (i < 3 ? settings.position_drift : settings.angle_drift);
    }
    for (int i = 0; i < 2; i++) residuals[6 + i] = (pose[3 + i] - tilt[i]) * settings.tilt_weight;
    return true;
  }

  std::array<double, 6> start;
  std::array<double, 2> tilt;
};

struct LandmarkDrift {
  template <class T>
  bool operator()(const T* landmark, T* residuals) const {
    for (int i = 0; i < 3; i++) residuals[i] = (landmark[i] - start[i]) * settings.position_drift;
    return true;
  }

  std::array<double, 3> start;
};

// Every row type is doubles alone, with no padding.
template <class Row>
std::vector<Row> ReadTable(std::istream& in) {
  double count = 0;
  in.read(reinterpret_cast<char*>(&count), sizeof count);
  std::vector<Row> rows(static_cast<size_t>(count));
  in.read(reinterpret_cast<char*>(rows.data()), rows.size() * sizeof(Row));
  if (!in) Fail("the file of tables is cut short");
  return rows;
}

template <int... kSizes, class Residual, class... Blocks>
void Add(Peer& peer, const Residual& residual, Blocks... blocks) {
  peer.problem.AddResidualBlock(
      new ceres::AutoDiffCostFunction<Residual, kSizes...>(new Residual(residual)), nullptr,
      blocks...);
}

int main(int argc, char** argv) {
  Peer peer(argc, argv);
  settings = ReadTable<Settings>(peer.input).at(0);
  const auto poses = ReadTable<std::array<double, 6>>(peer.input);
  const auto landmarks = ReadTable<std::array<double, 3>>(peer.input);
  const auto tilts = ReadTable<std::array<double, 2>>(peer.input);

  std::vector<double> values;
  for (const auto& row : poses) values.insert(values.end(), row.begin(), row.end());
  for (const auto& row : landmarks) values.insert(values.end(), row.begin(), row.end());
  const auto pose = [&](size_t row) { return &values.at(6 * row); };
  const auto landmark = [&](size_t row) { return &values.at(6 * poses.size() + 3 * row); };

  for (size_t i = 0; i < poses.size(); i++) {
    Add<8, 6>(peer, TiltAndDrift{poses[i], tilts[i]}, pose(i));
  }
  for (size_t i = 0; i < landmarks.size(); i++) {
    Add<3, 3>(peer, LandmarkDrift{landmarks[i]}, landmark(i));
  }
  for (const Fix& fix : ReadTable<Fix>(peer.input)) Add<3, 6>(peer, fix, pose(fix.pose_row));
  for (const Motion& motion : ReadTable<Motion>(peer.input)) {
    Add<6, 6, 6>(peer, motion, pose(motion.rows[0]), pose(motion.rows[1]));
  }
  for (const Sighting& sighting : ReadTable<Sighting>(peer.input)) {
    Add<2, 6, 3>(peer, sighting, pose(sighting.pose_row), landmark(sighting.landmark_row));
  }
  peer.EliminateFrom(landmark(0));
  peer.Solve(values);
}
