"""The errors that a user can mend. Commands print them without a traceback."""


class BatdlError(Exception):
    """Something is wrong with the input. The message names the cause and the remedy."""
