"""How large a log may be. Readers refuse past these rather than fill the memory or the disk."""

MAX_ROWS = 10_000_000  # rows of a CSV file, or messages on one topic: 27 hours at 100 Hz
MAX_VALUE = 1e20  # beyond any measurement, and beyond any time in ns
MAX_LINE = 100_000  # characters in a line of a CSV file
MAX_PREAMBLE = 200  # lines searched for the header and the first numbers
MAX_UNPACKED = 16 << 30  # bytes that a compressed bag file may unpack to
MAX_RECORD = 256 << 20  # bytes in one MCAP chunk or one compressed message
MAX_SD_LOG = 512 << 20  # bytes in a log of the SD deck
MAX_DEFINITION = 200_000  # characters in one message definition
