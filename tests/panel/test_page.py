"""Tests of the panel's registration, permissions and translations."""

import json
import re

from homeassistant.components.frontend import DATA_PANELS
from homeassistant.setup import async_setup_component
import pytest
import voluptuous as vol

from custom_components.mbus.billing.meter_list_parser import ListColumn
from custom_components.mbus.history.assignments import MeterRole
from custom_components.mbus.history.consumption import StatementRemark
from custom_components.mbus.mbuslib.decoding.reading import QUANTITY_KINDS
from custom_components.mbus.mbuslib.protocol.quantity import Quantity
from custom_components.mbus.panel import WWW_DIRECTORY
from custom_components.mbus.websocket_api import COMMANDS

from .conftest import PanelClient

TRANSLATIONS = {
    p.stem: json.loads(p.read_text("utf-8")) for p in WWW_DIRECTORY.glob("words/*.json")
}
SCRIPTS = "".join(path.read_text("utf-8") for path in WWW_DIRECTORY.rglob("*.js"))


async def test_page_is_served(hass, enable_custom_integrations, hass_client_no_auth):
    hass.config.components.add("frontend")
    assert await async_setup_component(hass, "mbus", {})
    panel = hass.data[DATA_PANELS]["mbus"]
    assert panel.require_admin
    url = panel.config["_panel_custom"]["module_url"]
    client = await hass_client_no_auth()
    assert (
        await (await client.get(url)).read()
        == (WWW_DIRECTORY / "panel.js").read_bytes()
    )


async def test_panel_is_not_registered_without_the_frontend(hass, meter):
    assert DATA_PANELS not in hass.data


@pytest.mark.parametrize("command", COMMANDS)
async def test_commands_require_an_administrator(
    home, meter, hass_read_only_user, command
):
    values = {
        "device_id": home.get_device(meter).id,
        "config_entry_id": home.entry.entry_id,
        "use": "grid",
        "choices": {},
        "text": "ID",
        "data": "",
        "meter_id": "12345678",
        "unique_id": "SBC-12345678-02",
        "start": "2026-01-01",
        "end": "2026-01-01",
        "step": "day",
    }
    required = [k.schema for k in COMMANDS[command][1] if isinstance(k, vol.Required)]
    page = PanelClient(home, hass_read_only_user)
    reply = await page.send(command, **{key: values[key] for key in required})
    assert reply["error"]["code"] == "unauthorized"


def test_languages_have_the_same_keys_and_placeholders():
    assert TRANSLATIONS.keys() == {
        path.stem for path in WWW_DIRECTORY.glob("../../translations/*")
    }
    english, *others = (
        {
            key: sorted(re.findall(r"\{\w+\}", text))
            for key, text in translations.items()
        }
        for translations in TRANSLATIONS.values()
    )
    assert others == [english] * 2
    assert not re.search("[^\u00a0][:;?!]", " ".join(TRANSLATIONS["fr"].values()))


def test_every_used_key_is_translated():
    used_keys = set(re.findall(r'\bt\("([\w.]+)"', SCRIPTS))
    quantities = {
        f"quantity.{quantity}"
        for quantity in Quantity
        if quantity not in QUANTITY_KINDS
    }
    assert len(used_keys) > 30
    columns = set(ListColumn) - {ListColumn.ID, ListColumn.VALID_FROM}
    used_keys |= {f"list.field.{column}" for column in columns}
    used_keys |= {f"remark.{remark}" for remark in StatementRemark}
    used_keys |= {f"role.{role}" for role in MeterRole}
    assert (used_keys | quantities) - TRANSLATIONS["en"].keys() == set()


def test_scripts_use_no_html_parsing_or_external_urls():
    assert not re.search("(inner|outer|insertAdjacent|set)HTML|DOMParser", SCRIPTS)
    assert re.findall(r"https?://[^\"]+", SCRIPTS) == ["http://www.w3.org/2000/svg"]
