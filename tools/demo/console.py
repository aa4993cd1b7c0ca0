"""Progress output and exit handling for the scripts."""

import asyncio
from collections.abc import Coroutine
import signal
import sys
from typing import Any, NoReturn

from tools.errors import ToolError

INTERRUPTED = 130


def print_progress(text: str) -> None:
    """Print `text` to stderr, to keep it separate from the results."""
    print(text, file=sys.stderr, flush=True)


def run_script(main: Coroutine[Any, Any, int]) -> NoReturn:
    """Run `main` and exit with its result. A signal cancels it and its children."""
    # A shell starts background jobs with SIGINT ignored.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda *_: signal.raise_signal(signal.SIGINT))
    try:
        sys.exit(asyncio.run(main))
    except ToolError as error:
        sys.exit(str(error))
    except KeyboardInterrupt:
        print_progress("Stopped.")
        sys.exit(INTERRUPTED)
