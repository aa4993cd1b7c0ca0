"""Tests that diagnostics are anonymized and can be replayed in the simulator."""

from decimal import Decimal
import json

from homeassistant.helpers.json import json_dumps

from custom_components.mbus import diagnostics
from simulator import ALE3, Bus, DeltaMeter, Fault, Replay, load_meters
from tests.home import Home
from tests.telegrams import build_frame


async def test_diagnostics_are_anonymized_and_replayable(hass, home, tmp_path):
    water = Replay([bytes(build_frame("04 13 01000000 0C 78 78563412"))], 3)
    await home.add_bus(ale3 := ALE3("19283746", 1), DeltaMeter("56473829", 2), water)
    ale3.inject(Fault.DAMAGED, 3)
    await home.read_meter(ale3)
    data = await diagnostics.async_get_config_entry_diagnostics(hass, home.entry)
    assert data["bus"]["errors"] == {"damaged_answer": 1}
    text = json_dumps({"data": data})
    for meter_id in ("19283746", "56473829", "12345678"):
        assert meter_id not in text
        assert bytes.fromhex(meter_id)[::-1].hex(" ").upper() not in text
    assert "127.0.0.1" not in text

    (path := tmp_path / "download.json").write_text(text)
    async with Bus(load_meters(path)) as replayed:
        replay_home = Home(hass, replayed)
        await replay_home.add_bus()
        assert [
            replay_home.get_value(meter, name)
            for meter, name in zip(
                replayed.meters, ("Energy", "Power", "Volume"), strict=True
            )
        ] == [Decimal("14691.45"), 4000, Decimal("0.001")]

    device_data = await diagnostics.async_get_device_diagnostics(
        hass, home.entry, home.get_device(water)
    )
    assert [
        m["primary_address"] for m in json.loads(json_dumps(device_data))["meters"]
    ] == [3]
