"""Tests of a meter that alternates between record layouts."""

from decimal import Decimal
from itertools import cycle

from homeassistant.const import EVENT_STATE_CHANGED
import pytest
from pytest_homeassistant_custom_component.common import async_capture_events

from simulator import Replay
from tests.telegrams import HEAT, build_frame

FLOW, RETURN = "02 5B 1500", "02 5F 1200"
ENERGY, VOLUME, POWER = "04 06 01000000", "04 13 02000000", "02 2B 0300"


class AlternatingLayoutMeter(Replay):
    def __init__(self, *layouts):
        super().__init__([bytes(build_frame(layouts[0], medium=HEAT))], 1)
        self.set_layouts(*layouts)

    def set_layouts(self, *layouts):
        self._layouts = cycle(layouts)

    def _begin_readout(self):
        super()._begin_readout()
        self.telegrams = [bytes(build_frame(next(self._layouts), medium=HEAT))]


@pytest.mark.parametrize(
    "layouts",
    [
        (ENERGY + FLOW, VOLUME + RETURN),
        (ENERGY + FLOW + RETURN, ENERGY),
        (ENERGY, VOLUME, POWER, FLOW, RETURN),
        (FLOW, FLOW, RETURN),
    ],
)
async def test_values_do_not_become_unknown_between_layouts(hass, home, layouts):
    changes = async_capture_events(hass, EVENT_STATE_CHANGED)
    await home.add_bus(meter := AlternatingLayoutMeter(*layouts))
    await home.read_meter(meter, 12)
    new_states = [
        event.data["new_state"].state for event in changes if event.data["old_state"]
    ]
    assert "unknown" not in new_states
    assert home.get_value(meter, "Flow temperature") == 21
    assert home.get_value(meter, "Return temperature") == 18


async def test_totals_of_all_layouts_are_updated(home):
    await home.add_bus(meter := AlternatingLayoutMeter(ENERGY, VOLUME))
    meter.set_layouts("04 06 02000000", "04 13 03000000")
    await home.wait(3 * 3600)
    values = home.get_value(meter, "Energy"), home.get_value(meter, "Volume")
    assert values == (2, Decimal("0.003"))


async def test_missing_value_expires_after_three_readouts(home):
    await home.add_bus(meter := AlternatingLayoutMeter(FLOW))
    meter.set_layouts(RETURN)
    await home.read_meter(meter, 2)
    assert home.get_value(meter, "Flow temperature") == 21
    await home.read_meter(meter)
    assert home.get_value(meter, "Flow temperature") == "unknown"


async def test_value_expires_among_layouts_that_never_repeat(home):
    await home.add_bus(meter := AlternatingLayoutMeter(FLOW))
    meter.set_layouts(*(f"82 {storage:02X} 5F 1200" for storage in range(1, 17)))
    await home.read_meter(meter, 16)
    assert home.get_value(meter, "Flow temperature") == "unknown"


async def test_value_marked_unavailable_is_unknown_immediately(home):
    await home.add_bus(meter := AlternatingLayoutMeter(FLOW + RETURN))
    meter.set_layouts("02 DB 15 0000" + RETURN)
    await home.read_meter(meter)
    assert home.get_value(meter, "Flow temperature") == "unknown"


async def test_values_are_not_retained_after_an_outage(home):
    await home.add_bus(meter := AlternatingLayoutMeter(FLOW))
    meter.silent = True
    await home.wait(4 * 3600)
    assert home.get_value(meter, "Flow temperature") == "unavailable"
    meter.silent = False
    meter.set_layouts(RETURN)
    await home.read_meter(meter)
    assert home.get_value(meter, "Flow temperature") == "unknown"
