"""Tests that the manual's examples run and that its links resolve."""

from pathlib import Path
import re

from homeassistant.setup import async_setup_component
from homeassistant.util import dt as dt_util, slugify
import pytest
import yaml

from simulator import ALE3, DeltaMeter

ROOT = Path(__file__).parents[1]
PAGES = sorted([*ROOT.glob("README*.md"), *(ROOT / "docs").rglob("*.md")])


async def test_example_automations(hass, home):
    ale3, delta = ALE3("11111111", 1), DeltaMeter("22222222", 2, variant="T")
    delta.tariff = 4
    await home.add_bus(ale3, delta)
    # The automation in alarms.md needs a notify action, and has its own test.
    text = "".join(page.read_text() for page in PAGES if page.name != "alarms.md")
    text = text.replace("YOUR_METER", home.get_device(ale3).id)
    text = text.replace("YOUR_BUS", home.entry.entry_id)
    examples = [
        yaml.safe_load(block) for block in re.findall(r"```yaml\n(.*?)```", text, re.S)
    ]
    assert await async_setup_component(hass, "automation", {"automation": examples})
    for example in examples:
        automation = {"entity_id": f"automation.{slugify(example['alias'])}"}
        await hass.services.async_call("automation", "trigger", automation, True)
        await hass.services.async_call("automation", "turn_off", automation, True)
    assert delta.tariff == (1 if 6 <= dt_util.now().hour < 22 else 2)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_relative_links_resolve(page):
    for link in re.findall(r"\]\((?!http)([^)]+)\)", page.read_text()):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [slugify(text, separator="-") for text in headings]
