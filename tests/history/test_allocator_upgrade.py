"""A heat cost allocator is billed for the time before an update."""

from simulator import Replay
from tests.billing.conftest import get_statement_row
from tests.billing.test_statement_boundaries import build_allocator_telegrams
from tests.released import upgrade


async def test_allocator_from_first_release_is_billed(berlin_home, hass_storage):
    berlin_home.bus.meters[:] = [Replay(build_allocator_telegrams(175))]
    await upgrade(berlin_home, hass_storage, "history_1_allocator", with_states=False)
    await berlin_home.wait(60)
    row = await get_statement_row(berlin_home, "2027-10-11", "2027-10-12")
    assert (row["consumption"], row["remarks"]) == (50, [])
