"""Ending promptly on Ctrl-C."""

import os
import sys
import threading
from collections.abc import Callable

from jaxgrowth.cli.common import tell
from jaxgrowth.io.output import abandon_drafts

FAREWELLS: list[str] = []  # what a command wants said if it is stopped


def run_interruptibly(command: Callable[[], object]) -> None:
    """Python sees a signal only in its main thread, and not while that is inside XLA. So it only waits."""
    raised, done = list[BaseException](), threading.Event()

    def run() -> None:
        try:
            command()
        except BaseException as error:
            raised.append(error)
        done.set()

    try:
        threading.stack_size(2**25)
        threading.Thread(target=run, daemon=True).start()
        while not done.wait(0.1):
            pass
    except KeyboardInterrupt:
        try:
            abandon_drafts()
            if sys.stderr.isatty():
                os.write(2, b"\x1b[?25h\n")  # a progress bar hides the cursor
            tell("Stopped", " ".join(["Any old output files are whole.", *FAREWELLS]))
        finally:
            os._exit(130)
    if raised:
        raise raised[0]
