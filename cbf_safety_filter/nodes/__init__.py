"""Thin rclpy shells around the decisions in `flight` and `core`."""

import os

from ..resources import config_path

# Before numpy loads: a pool of BLAS threads only adds jitter to matrices this small.
for _variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[_variable] = "1"

# Over Fast DDS's shared memory, a subscriber that dies or stalls with a lock held blocks its
# publishers for a second: long enough to trip the emergency watchdog. UDP never waits.
os.environ.setdefault("FASTDDS_BUILTIN_TRANSPORTS", "UDPv4")
_PROFILES = ("FASTDDS_DEFAULT_PROFILES_FILE", "FASTRTPS_DEFAULT_PROFILES_FILE")  # new and old name
if not any(map(os.environ.get, _PROFILES)):
    os.environ |= dict.fromkeys(_PROFILES, str(config_path("fastdds.xml")))
