"""Helpers for the tests of the MQTT and webhook receivers."""

from simulator import RadioMeter, WaterMeter, format_line


def create_meter(meter_id="12345678"):
    return RadioMeter(WaterMeter(meter_id, moving=False), "mode5")


def build_line(meter, line_format="hex"):
    return format_line(meter.build_transmission(), line_format)


async def add_receiver(home, step, **fields):
    dialog = await home.start_flow("radio")
    await dialog.choose(step)
    home.entry = (await dialog.submit(**fields))["result"]
    await home.hass.async_block_till_done()


async def add_meter(home, meter):
    dialog = await home.open_meter_dialog("manual")
    await dialog.submit(address=meter.id, encryption_key=meter.key)
    await home.hass.async_block_till_done()


async def list_heard_ids(home):
    response = await home.call_action("scan", response=True)
    return {meter["id"] for meter in response["meters"]}
