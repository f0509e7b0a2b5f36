"""From flight logs to a calibrated model. Only `networks` imports torch."""

from .fitting import Training
from .training import train

__all__ = ["Training", "train"]
