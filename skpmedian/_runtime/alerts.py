"""Warnings that point at the caller's line, from any depth."""

import inspect
import warnings

_PACKAGE = __name__.partition(".")[0]
# scikit-learn calls us on the user's behalf, as in fit_predict.
_GO_BETWEENS = (_PACKAGE, "sklearn")


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _GO_BETWEENS:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
