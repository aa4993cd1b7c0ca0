"""The event in which the user copies the statistics of a meter's previous sensor."""

from datetime import UTC, datetime, timedelta
from random import Random

from homeassistant.components.recorder import get_instance, statistics
from homeassistant.components.recorder.models import StatisticMeanType

from simulator import ALD1, ALE3

from .context import DOMAIN, EventContext

_HOURS, _GAP_KWH = 600, 4
_FIRST_HOUR = datetime(2027, 2, 1, tzinfo=UTC)


async def continue_old_sensor(context: EventContext, random: Random) -> None:
    """Continue the statistics of an external sensor in a random meter's total.

    That sensor counted 1 kWh an hour, and stopped 4 kWh before the first reading.
    """
    async with context.lock_user_changes():
        metering_points = context.building.find_metering_points(ALD1, ALE3)
        if not (
            candidates := [
                point
                for point in metering_points
                if not point.current.is_explained_as_power
            ]
        ):
            return
        metering_point = random.choice(candidates)
        expected_total, statistic_id = (
            metering_point.expected_totals["energy"],
            f"bridge:meter_{metering_point.meter.address}",
        )
        start = float(expected_total.initial_reading) - _GAP_KWH - _HOURS
        if not expected_total.copied_sum:
            statistics.async_add_external_statistics(
                context.hass,
                {
                    "statistic_id": statistic_id,
                    "source": "bridge",
                    "name": None,
                    "has_sum": True,
                    "mean_type": StatisticMeanType.NONE,
                    "unit_class": "energy",
                    "unit_of_measurement": metering_point.current.scalings[
                        "energy"
                    ].unit,
                },
                [
                    {
                        "start": _FIRST_HOUR + timedelta(hours=n),
                        "state": start + n,
                        "sum": n,
                    }
                    for n in range(_HOURS + 1)
                ],
            )
            await get_instance(context.hass).async_block_till_done()
        entity_id = context.get_sensor(metering_point, "energy").entity_id
        await context.call_action(
            DOMAIN,
            "continue_statistics",
            entity_id=entity_id,
            statistic_id=statistic_id,
        )
        expected_total.copied_sum = _HOURS + _GAP_KWH
