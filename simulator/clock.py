"""The simulator's clock."""

import asyncio
import time


def get_time() -> float:
    """Return the running loop's time, or else `time.monotonic()`."""
    try:
        return asyncio.get_running_loop().time()
    except RuntimeError:
        return time.monotonic()
