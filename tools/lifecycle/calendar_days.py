"""Days in the building's time zone, and settings that change from a given time on."""

from dataclasses import dataclass, field
from datetime import date, datetime, timedelta
from math import inf
from zoneinfo import ZoneInfo

ZONE = "Europe/Berlin"
MINUTE, HOUR, DAY = 60, 3600, 86400
ONE_DAY = timedelta(1)
WHOLE_PAST = -inf


def get_date(timestamp: float) -> date:
    """Return the local day of the Unix time `timestamp`."""
    return datetime.fromtimestamp(timestamp, ZoneInfo(ZONE)).date()


def get_start_of_day(day: date) -> float:
    """Return the Unix time of the midnight at which `day` begins."""
    return datetime.combine(day, datetime.min.time(), ZoneInfo(ZONE)).timestamp()


def get_end_of_day(day: date) -> float:
    """Return the Unix time of the midnight at which `day` ends."""
    return get_start_of_day(day + ONE_DAY)


def is_midnight(timestamp: float) -> bool:
    """Return whether a local day begins at the Unix time `timestamp`."""
    return timestamp != WHOLE_PAST and timestamp == get_start_of_day(
        get_date(timestamp)
    )


def list_days(start: date, end: date) -> list[date]:
    """Return the days from `start` to `end`, both included."""
    return [start + timedelta(n) for n in range((end - start).days + 1)]


@dataclass(slots=True)
class DatedSetting[T]:
    """A setting's values, by the Unix time from which each applies."""

    default: T
    changes: dict[float, T] = field(default_factory=dict)

    @property
    def latest(self) -> T:
        """The value that applies now."""
        return self.get_value(inf)

    def get_value(self, timestamp: float) -> T:
        """Return the value that applies at `timestamp`."""
        values = (value for since, value in self.changes.items() if since <= timestamp)
        return [self.default, *values][-1]

    def set_value(self, value: T, since: float) -> None:
        """Apply `value` to all times from `since` on."""
        self.changes = {t: old for t, old in self.changes.items() if t < since}
        self.changes[since] = value

    def assign(self, value: T, day: date) -> None:
        """Apply `value` from `day` on, or to the whole past if it is the first."""
        self.set_value(value, get_start_of_day(day) if self.changes else WHOLE_PAST)
