"""Entities of other integrations. Their states depend on the time alone."""

from collections.abc import Iterator
from itertools import count, takewhile
from typing import Any, NamedTuple

from homeassistant.core import HomeAssistant

from .context import sleep_until
from .plan import Boot

# Longer than the recorder's 5 s between commits. If an entity changes again before the
# commit, its new state also saves the lost one, which would hide the loss.
_UPDATE_INTERVAL = 7
# The recorder commits what is pending, so that both runs lose the same at `kill -9`.
_FINAL_IDLE_SECONDS = 12
_LIGHTS = 50

_THERMOMETER = {
    "device_class": "temperature",
    "state_class": "measurement",
    "unit_of_measurement": "°C",
}
_ENERGY = {
    "device_class": "energy",
    "state_class": "total_increasing",
    "unit_of_measurement": "kWh",
}
_SENSORS: dict[str, dict[str, Any]] = {
    "counter.visitors": {},
    "sensor.outside": _THERMOMETER,
    "sensor.heat_pump": _ENERGY,
}
STATISTIC_IDS = {name for name, attributes in _SENSORS.items() if attributes}
ENTITY_IDS = [*_SENSORS, *(f"light.number_{number}" for number in range(_LIGHTS))]


class _Change(NamedTuple):
    timestamp: float
    entity_id: str
    state: str


async def write_states(hass: HomeAssistant, boot: Boot) -> None:
    """Write each state of `boot` at its timestamp; those of `boot.start` at once."""
    for timestamp, entity_id, state in sorted(_generate_changes(boot)):
        if timestamp > boot.start:
            await sleep_until(timestamp)
        hass.states.async_set(
            entity_id, state, _SENSORS.get(entity_id), timestamp=timestamp
        )


def _generate_changes(boot: Boot) -> Iterator[_Change]:
    for light in ENTITY_IDS[len(_SENSORS) :]:
        yield _Change(boot.start, light, "on")
    for index, name in enumerate(_SENSORS):
        timestamps = count(
            boot.start + _UPDATE_INTERVAL + 2 * index + 0.5, _UPDATE_INTERVAL
        )
        for timestamp in (
            boot.start,
            *takewhile(
                lambda timestamp: timestamp < boot.end - _FINAL_IDLE_SECONDS, timestamps
            ),
        ):
            tick = int(timestamp) // _UPDATE_INTERVAL % 10**7
            number = (tick, tick % 311 / 10, tick / 1000)[index]
            yield _Change(timestamp, name, str(number))
