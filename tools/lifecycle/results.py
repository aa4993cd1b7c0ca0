"""The database content at the end of a boot, read through the public queries."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from decimal import Decimal
from typing import Any, Literal, NamedTuple

from homeassistant.components.recorder import history, statistics
from homeassistant.core import HomeAssistant, State

from . import other_entities
from .context import EventContext
from .readings import ReadingsResponse
from .statements import StatementSet

type Series = dict[str, list[tuple[Any, ...]]]


class ExpectedStatistics(NamedTuple):
    """The expected sum, state and unit of one total."""

    sum: Decimal
    state: Decimal | None
    """None for a partial counter, which follows the display."""
    unit: str


class RecordedStatistics(NamedTuple):
    """One total's hourly statistics, in the expected unit."""

    sums: list[float]
    state: float


@dataclass(frozen=True, slots=True)
class BootResults:
    """The results of one boot. A later purge would hide a lost state."""

    other_entities: Series
    expected: dict[str, ExpectedStatistics]
    """By the entity ID of each total. Empty except in the last boot."""
    recorded: dict[str, RecordedStatistics]
    responses: list[ReadingsResponse]
    statement_sets: list[StatementSet]
    failures: list[str]
    """One message for each event that failed."""


def query_other_entities(hass: HomeAssistant, since: float) -> Series:
    """Return the other entities' states and statistics from `since` on. This blocks."""
    start = datetime.fromtimestamp(since, UTC)
    results: Series = {}
    states_by_entity = history.get_significant_states(
        hass,
        start,
        entity_ids=other_entities.ENTITY_IDS,
        include_start_time_state=False,
        significant_changes_only=False,
    )
    for name, states in states_by_entity.items():
        results[f"states of {name}"] = [
            (state.last_updated_timestamp, state.state)
            for state in states
            if isinstance(state, State)
        ]
    for period in ("5minute", "hour"):
        for name, rows in _query_statistics(
            hass, other_entities.STATISTIC_IDS, start, period
        ).items():
            results[f"{period} rows of {name}"] = [
                tuple(sorted(_round_mean(row).items())) for row in rows
            ]
    return results


def _round_mean(row: Mapping[str, object]) -> Mapping[str, object]:
    """Return `row` with its mean rounded to nine decimals.

    PostgreSQL adds up an hour's means in any order, which changes the last bit.
    """
    mean = row.get("mean")
    return {**row, "mean": round(mean, 9)} if isinstance(mean, float) else row


def get_expected_statistics(context: EventContext) -> dict[str, ExpectedStatistics]:
    """Return the expected statistics of each total, by entity ID."""
    return {
        context.get_sensor(metering_point, key).entity_id: ExpectedStatistics(
            expected_total.sum,
            None if key.startswith("partial") else expected_total.state,
            metering_point.current.scalings[key].unit,
        )
        for metering_point in context.building.configured_points
        for key, expected_total in metering_point.expected_totals.items()
    }


def query_recorded_statistics(
    hass: HomeAssistant, totals: dict[str, ExpectedStatistics]
) -> dict[str, RecordedStatistics]:
    """Return all hourly statistics of `totals`, by entity ID. This blocks.

    They are converted to the expected unit, so a wrong unit shows as wrong values.
    """
    start, results = datetime.fromtimestamp(0, UTC), {}
    for name, total in totals.items():
        units = {"volume" if total.unit == "m³" else "energy": total.unit}
        hours = _query_statistics(hass, {name}, start, "hour", units).get(name, [])
        # An hour in which the total was explained as power has a mean instead.
        if rows := [row for row in hours if row.get("sum") is not None]:
            sums = [row.get("sum") or 0 for row in rows]
            results[name] = RecordedStatistics(sums, rows[-1].get("state") or 0)
    return results


def _query_statistics(
    hass: HomeAssistant,
    statistic_ids: set[str],
    start: datetime,
    period: Literal["5minute", "hour"],
    units: dict[str, str] | None = None,
) -> dict[str, list[statistics.StatisticsRow]]:
    return statistics.statistics_during_period(
        hass,
        start,
        None,
        statistic_ids,
        period,
        units,
        {"state", "sum", "mean", "min", "max"},
    )
