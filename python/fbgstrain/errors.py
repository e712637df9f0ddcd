"""The errors and the warning that fbgstrain raises."""


class Error(Exception):
    """The base class of every error that fbgstrain defines."""


class InputError(Error, ValueError):
    """An argument cannot be used. The message names the argument and the remedy."""


class FileError(InputError):
    """A file cannot be read or written, or its contents cannot be used.

    The message names the file and, where they are known, the line and the remedy.
    """


class InstrumentError(InputError):
    """An interrogator or an optical spectrum analyser cannot be read.

    It cannot be reached, does not answer, refuses a command, is not scanning, changes its channels
    or wavelengths during a run, or sends data that break its protocol.
    """


class NoGratingError(InputError):
    """A spectrum has no clear reflection peak, or too few points on or beside it to measure it."""


class TooLargeError(InputError, MemoryError):
    """A request needs more memory than is available, or exceeds a documented limit."""


class InputWarning(UserWarning):
    """The input was used, but it may not mean what the caller intended.

    A typical cause is a unit that had to be guessed. This warning also reports a failure that did
    not stop the work, such as the loss of a parallel worker. Python's `warnings` module can silence
    these warnings or turn them into errors.

    Examples:
        A temperature of 77 K gives a warning, because the number may be in degrees Celsius and the
        model's coefficients do not hold at 77 K. To silence the warning:

        >>> import warnings
        >>> import fbgstrain as fs
        >>> with warnings.catch_warnings():
        ...     warnings.simplefilter("ignore", fs.InputWarning)
        ...     cryogenic = fs.fem.LoadPath([0, 10], temperature_k=77)
    """
