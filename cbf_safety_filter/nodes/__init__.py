"""Thin rclpy shells around the decisions in `flight` and `core`."""

import os

from ..resources import config_path

# Before numpy loads: a pool of BLAS threads only adds jitter to matrices this small.
for _variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[_variable] = "1"

# Over Fast DDS's shared memory, a subscriber that dies or stalls with a lock held blocks its
# publishers for a second: long enough to trip the emergency watchdog. UDP never waits.
os.environ.setdefault("FASTDDS_BUILTIN_TRANSPORTS", "UDPv4")
if not os.environ.get("FASTDDS_DEFAULT_PROFILES_FILE"):
    os.environ.setdefault("FASTRTPS_DEFAULT_PROFILES_FILE", str(config_path("fastdds.xml")))
