"""Measurements behind docs/benchmarks.md. Each module with a `run` also runs by itself."""

import os

# Both must be set before numpy and scipy load; drone-models insists on the second.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("SCIPY_ARRAY_API", "1")
