"""Fails a test if Home Assistant logs a deprecation warning about `mbus`."""

import logging
import re

import pytest

_DEPRECATION = re.compile(r"deprecat|Detected that|will stop working", re.IGNORECASE)


class DeprecationCollector(logging.Handler):
    def __init__(self):
        super().__init__(logging.WARNING)
        self.messages = []

    def emit(self, record):
        message = record.getMessage()
        if _DEPRECATION.search(message) and re.search(r"\bmbus\b", message):
            self.messages.append(message)

    def pop_messages(self):
        messages, self.messages = self.messages, []
        return messages


# Installed before the integration is imported, to catch import-time warnings.
collector = DeprecationCollector()
logging.getLogger("homeassistant").addHandler(collector)


@pytest.fixture(autouse=True)
def deprecation_collector():
    yield collector
    assert collector.pop_messages() == []
