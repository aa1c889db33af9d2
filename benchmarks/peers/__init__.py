"""arael beside Ceres, GTSAM, g2o, SciPy and lmfit."""
