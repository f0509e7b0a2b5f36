"""The one exception that means "the user can fix this"."""


class InputError(ValueError):
    """Bad input. The message names the cause; the command line exits with 2."""
