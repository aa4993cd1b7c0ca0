"""The meters as Home Assistant reports them."""

from dataclasses import dataclass

from tools.instance import Client


@dataclass(frozen=True, slots=True)
class Reading:
    """The state of one sensor."""

    entity_id: str
    name: str
    state: str
    unit: str | None = None
    device_class: str | None = None


@dataclass(frozen=True, slots=True)
class Device:
    """A meter and its enabled sensors, by the key in their unique IDs."""

    id: str
    name: str
    serial_number: str | None
    readings: dict[str, Reading]


async def fetch_devices(client: Client) -> list[Device]:
    """Return the device of every configured meter, with its readings."""
    devices = await client.send_command("config/device_registry/list")
    entities = await client.send_command("config/entity_registry/list")
    states = await client.get_states()
    meters = []
    for device in devices:
        key = dict(device["identifiers"]).get("mbus")
        if key is None or device["via_device_id"] is None:
            continue
        readings = {
            entity["unique_id"].removeprefix(f"{key}_"): Reading(
                entity["entity_id"],
                entity["original_name"],
                state["state"],
                state["attributes"].get("unit_of_measurement"),
                state["attributes"].get("device_class"),
            )
            for entity in entities
            if entity["device_id"] == device["id"]
            and entity["entity_id"].startswith(("sensor.", "binary_sensor."))
            and (state := states.get(entity["entity_id"]))
        }
        meters.append(
            Device(device["id"], device["name"], device["serial_number"], readings)
        )
    return meters


async def read_all(client: Client) -> list[Device]:
    """Read every meter now, and return the updated devices."""
    for device in await fetch_devices(client):
        await client.call_action("mbus", "read_meter", device_id=device.id)
    return await fetch_devices(client)
