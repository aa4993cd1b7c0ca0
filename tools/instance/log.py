"""Finds the integration's warnings and errors in Home Assistant's log."""

from collections.abc import Iterable
import re

# A log record, or a warning that Python printed itself.
_START = re.compile(r"^(?=\d{4}-\d\d-\d\d \d\d:|\S.*:\d+: \w*Warning: )", re.MULTILINE)
_BELOW_WARNING = re.compile(r"\S+ \S+ (DEBUG|INFO) ")
# Not the word as part of a path, which the checkout's own may have.
_INTEGRATION_PATTERN = re.compile(
    r"custom_components[./]mbus|\[serialx|(?<![\w/-])mbus(?![\w/-])"
)
# Every custom integration gets this one.
_NOTICE = "We found a custom integration mbus which has not been tested"


def find_warnings(log: str) -> list[str]:
    """Return each warning or error in `log`, with its traceback."""
    return [record for record in _START.split(log) if not _BELOW_WARNING.match(record)]


def find_integration_warnings(log: str, entity_ids: Iterable[str] = ()) -> list[str]:
    """Return the first line of each warning in `log` about mbus or `entity_ids`."""
    entity_ids = tuple(entity_ids)
    return [
        record.partition("\n")[0]
        for record in find_warnings(log)
        if _NOTICE not in record
        and (
            _INTEGRATION_PATTERN.search(record)
            or any(name in record for name in entity_ids)
        )
    ]
