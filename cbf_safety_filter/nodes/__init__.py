"""Thin rclpy shells around the decisions in `crazyflie` and `core`."""

import os

# Before numpy loads: a pool of BLAS threads only adds jitter to matrices this small.
for _variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[_variable] = "1"
