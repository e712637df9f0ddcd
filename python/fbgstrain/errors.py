"""The errors and the warning that fbgstrain raises."""


class Error(Exception):
    """Base of every error that fbgstrain raises."""


class InputError(Error, ValueError):
    """An argument is unusable. The message names it and the remedy."""


class FileError(InputError):
    """A file cannot be read or written. The message names the file, the line and the remedy."""


class InstrumentError(InputError):
    """An instrument cannot be reached, is silent, or has sent what its protocol does not allow."""


class NoGratingError(InputError):
    """A spectrum holds no reflection peak to measure."""


class TooLargeError(InputError, MemoryError):
    """A request needs more memory than there is, or is past a stated limit."""


class InputWarning(UserWarning):
    """The input was used, but it may not mean what the caller intended."""
