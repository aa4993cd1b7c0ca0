"""Synchronization with a recorder that has a commit interval."""

from pytest_homeassistant_custom_component.components.recorder.common import (
    async_wait_recording_done,
)


async def wait_for_commit(hass):
    """Wait until all states so far are committed to the database."""
    # The harness requests a commit only if the recorder's thread has processed a
    # state. The first iteration waits for that, and the second commits.
    for _ in range(2):
        await async_wait_recording_done(hass)
