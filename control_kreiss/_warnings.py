"""The package's warnings, and the one way to issue them."""

import inspect
import os
import warnings

_PACKAGE_FOLDER = os.path.dirname(__file__) + os.sep


class AccuracyWarning(UserWarning):
    """A bracket is still true, but wider than the tolerance that was asked for.

    Examples
    --------
    Make a wide bracket an error:

    >>> import warnings
    >>> import control_kreiss as ck
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", ck.AccuracyWarning)
    ...     round(ck.kreiss_norm([[-1.0]]), 6)
    1.0
    """


class StabilityWarning(UserWarning):
    """A norm is infinite because of the pole that the message names.

    Examples
    --------
    >>> import warnings
    >>> import control_kreiss as ck
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", ck.StabilityWarning)
    ...     ck.kreiss_norm([[1.0]])
    inf
    """


def warn(message: str, category: type[Warning]) -> None:
    """Issue a warning that points at the first caller outside the package."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE_FOLDER):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
