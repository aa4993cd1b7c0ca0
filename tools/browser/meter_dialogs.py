"""Navigation to a meter's dialogs."""

from simulator import Meter

from .context import INTEGRATION_PAGE, ScenarioContext

METER = "config_subentries.meter"


async def open_menu(context: ScenarioContext, meter: Meter, item: str) -> None:
    """Open the reconfigure menu of `meter`, and choose the option `item`."""
    frontend = context.frontend
    await frontend.page.goto(INTEGRATION_PAGE)
    row = frontend.page.locator("ha-config-sub-entry-row", has_text=meter.id)
    name = await frontend.translate(f"{METER}.initiate_flow.reconfigure")
    await row.get_by_role("button", name=name).click()
    label = await frontend.translate(f"{METER}.step.reconfigure.menu_options.{item}")
    await frontend.find_text(label).wait_for()
    await frontend.choose(label)


async def open_section(context: ScenarioContext, name: str) -> str:
    """Expand the settings section `name`; return its fields' key prefix."""
    section = f"{METER}.step.settings.sections.{name}"
    await context.frontend.choose(await context.frontend.translate(f"{section}.name"))
    return f"{section}.data"
