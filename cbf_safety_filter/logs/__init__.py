"""Flight logs in and out: CSV and bags."""

from .csv_writer import write_csv
from .flight_log import FlightLog
from .read import read_log
from .segments import Segments, usable_segments

__all__ = ["FlightLog", "Segments", "read_log", "usable_segments", "write_csv"]
