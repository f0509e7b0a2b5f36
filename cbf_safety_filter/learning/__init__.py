"""From flight logs to a calibrated model. Only `networks` imports torch."""

from .training import Training, train

__all__ = ["Training", "train"]
