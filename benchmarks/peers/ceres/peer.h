// What the Ceres programs share: their command line, the solve and its report.
//
//   PROGRAM INPUT SOLUTION THREADS SOLVER LIBRARY RADIUS TOLERANCE
//
// SOLVER and LIBRARY are Ceres's own names, such as DENSE_SCHUR and LAPACK. RADIUS is the first
// trust region's, and TOLERANCE the relative decrease that ends the solve. The solution is written
// as raw doubles, and one JSON object is printed.
#pragma once

#include <ceres/ceres.h>

#include <cstdio>
#include <cstdlib>
#include <fstream>
#include <string>
#include <vector>

[[noreturn]] inline void Fail(const std::string& message) {
  std::fprintf(stderr, "%s\n", message.c_str());
  std::exit(2);
}

class Peer {
 public:
  Peer(int argc, char** argv) {
    if (argc != 8) Fail("usage: PROGRAM INPUT SOLUTION THREADS SOLVER LIBRARY RADIUS TOLERANCE");
    input.open(argv[1]);
    if (!input) Fail(std::string("cannot read ") + argv[1]);
    solution_ = argv[2];
    options_.num_threads = std::stoi(argv[3]);
    if (!ceres::StringToLinearSolverType(argv[4], &options_.linear_solver_type)) {
      Fail(std::string("unknown solver ") + argv[4]);
    }
    const bool known = options_.linear_solver_type == ceres::DENSE_SCHUR
                           ? ceres::StringToDenseLinearAlgebraLibraryType(
                                 argv[5], &options_.dense_linear_algebra_library_type)
                           : ceres::StringToSparseLinearAlgebraLibraryType(
                                 argv[5], &options_.sparse_linear_algebra_library_type);
    if (!known) Fail(std::string("unknown library ") + argv[5]);
    options_.initial_trust_region_radius = std::stod(argv[6]);
    options_.function_tolerance = std::stod(argv[7]);
    options_.max_num_iterations = 200;
    options_.logging_type = ceres::SILENT;
  }

  // Tells a Schur solver to eliminate the blocks from `first` on, which spares it the search.
  void EliminateFrom(const double* first) {
    if (!ceres::IsSchurType(options_.linear_solver_type)) return;
    std::vector<double*> blocks;
    problem.GetParameterBlocks(&blocks);
    options_.linear_solver_ordering = std::make_shared<ceres::ParameterBlockOrdering>();
    for (double* block : blocks) {
      options_.linear_solver_ordering->AddElementToGroup(block, block >= first ? 0 : 1);
    }
  }

  // `values` holds every parameter block. Costs are reported without Ceres's factor of a half.
  void Solve(const std::vector<double>& values) {
    ceres::Solver::Summary summary;
    ceres::Solve(options_, &problem, &summary);
    if (!summary.IsSolutionUsable()) Fail(summary.message);
    std::ofstream output(solution_, std::ios::binary);
    output.write(reinterpret_cast<const char*>(values.data()), values.size() * sizeof(double));
    if (!output.flush()) Fail("cannot write " + solution_);
    std::printf(
        "{\"start_cost\": %.17g, \"end_cost\": %.17g, \"iterations\": %d, "
        "\"seconds\": %.6g, \"minimizer_seconds\": %.6g}\n",
        2 * summary.initial_cost, 2 * summary.final_cost,
        summary.num_linear_solves, summary.total_time_in_seconds,
        summary.minimizer_time_in_seconds);
  }

  std::ifstream input;
  ceres::Problem problem;

 private:
  ceres::Solver::Options options_;
  std::string solution_;
};
