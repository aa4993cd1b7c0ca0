"""Reconfigure keeps its form open when another entry's port is entered."""

import pytest

from simulator import Bus


@pytest.mark.parametrize("step", ["serial", "network"])
async def test_reconfigure_shows_an_error_and_accepts_a_correction(hass, home, step):
    def build_fields(url):
        host, port = url.partition("://")[2].split(":")
        return {"device": url} if step == "serial" else {"host": host, "port": port}

    other_entry = await home.add_bus(method="none")
    other_url = home.url
    hass.config_entries.async_update_entry(other_entry, title="Cellar")
    async with Bus([]) as bus:
        entry = await home.add_bus(url=await bus.serve_tcp(), method="none")
        dialog = await home.start_flow(
            step, source="reconfigure", entry_id=entry.entry_id
        )
        await dialog.submit(**build_fields(other_url))
        assert dialog.error == "used_by_other_entry"
        assert dialog["description_placeholders"]["name"] == "Cellar"
        assert entry.data["device"] == home.url
        await dialog.submit(**build_fields(home.url))
        assert dialog["reason"] == "reconfigure_successful"
