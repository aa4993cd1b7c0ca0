"""Expires the values of a radio meter that alternates between layouts."""

from collections.abc import Hashable, Mapping
from typing import NamedTuple

from ..mbuslib import RecordValue

# A layout may be sent only once a day, and a pause at night must not expire it.
_MAX_AGE_SECONDS, _MAX_MISSED_TELEGRAMS = 26 * 3600, 16


class _Origin(NamedTuple):
    layout: Hashable
    timestamp: float
    telegram_count: int


class RadioValues:
    """Keeps a value until its own layout lacks it, or has stopped being sent."""

    def __init__(self) -> None:
        self._origins: dict[str, _Origin] = {}
        self._telegram_count = 0

    def merge_values(
        self,
        old_values: Mapping[str, RecordValue],
        new_values: Mapping[str, RecordValue],
        layout: Hashable,
        now: float,
    ) -> dict[str, RecordValue]:
        """Record `new_values` of `layout`; return the other unexpired `old_values`."""
        self._telegram_count += 1
        current = _Origin(layout, now, self._telegram_count)
        # The layout of a value from before a restart is unknown.
        restored = _Origin(None, now, self._telegram_count)
        kept = {
            key: origin
            for key in old_values.keys() - new_values.keys()
            if (origin := self._origins.get(key, restored)).layout != layout
            and (
                now - origin.timestamp < _MAX_AGE_SECONDS
                or self._telegram_count - origin.telegram_count < _MAX_MISSED_TELEGRAMS
            )
        }
        self._origins = kept | dict.fromkeys(new_values, current)
        return {key: old_values[key] for key in kept}
