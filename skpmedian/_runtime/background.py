"""Waiting for a call that cannot be stopped."""

import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import TypeVar

Outcome = TypeVar("Outcome")

_POLL_SECONDS = 0.1


def in_background(
    call: Callable[[], Outcome], meanwhile: Callable[[], object], *, delays_exit: bool = False
) -> Outcome:
    """The outcome of ``call``, from a thread that is left behind if ``meanwhile`` raises."""
    outcome: Future[Outcome] = Future()

    def work() -> None:
        try:
            outcome.set_result(call())
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=work, name="skpmedian-background", daemon=not delays_exit).start()
    while not wait([outcome], _POLL_SECONDS).done:
        meanwhile()
    return outcome.result()
