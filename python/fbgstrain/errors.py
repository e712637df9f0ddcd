"""The errors and the warning that fbgstrain raises."""


class Error(Exception):
    """The base class of every error that fbgstrain raises."""


class InputError(Error, ValueError):
    """An argument cannot be used. The message names the argument and the remedy."""


class FileError(InputError):
    """A file cannot be read or written. The message names the file, the line and the remedy."""


class InstrumentError(InputError):
    """An instrument cannot be reached, does not answer, or sends data that break its protocol."""


class NoGratingError(InputError):
    """A spectrum has no reflection peak to measure."""


class TooLargeError(InputError, MemoryError):
    """A request needs more memory than is available, or exceeds a documented limit."""


class InputWarning(UserWarning):
    """The input was used, but it may not mean what the caller intended.

    A typical cause is a unit that had to be guessed. Python's `warnings` module can silence these
    warnings or turn them into errors.

    Examples:
        >>> import warnings
        >>> import fbgstrain as fs
        >>> with warnings.catch_warnings():
        ...     warnings.simplefilter("ignore", fs.InputWarning)
        ...     cryogenic = fs.fem.LoadPath([0, 10], temperature_k=77)
    """
