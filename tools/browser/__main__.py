"""Runs scenarios of the integration in headless Chromium, and takes screenshots.

Chromium is taken from PATH, or from the environment variable CHROMIUM.
"""

import argparse
from collections.abc import Awaitable, Callable
from dataclasses import replace
from pathlib import Path
import shutil

from playwright.async_api import Error as BrowserError

from simulator import Bus
from tools.demo.building import InstalledMeter, create_building
from tools.demo.console import print_progress, run_script
from tools.demo.setup import (
    LANGUAGES,
    ROOT,
    run_home_assistant,
    seed_history_and_dashboard,
)
from tools.errors import ToolError
from tools.instance import add_bus

from . import (
    action_forms,
    billing,
    config_flows,
    dashboard,
    keyboard_input,
    manual,
    meter_list,
    operation,
    panel,
    panel_state,
    panel_writes,
    persistence,
    printed_statement,
    radio,
    solar,
)
from .chromium import find_chromium, open_page
from .context import ScenarioContext
from .frontend_page import FrontendPage, require
from .panel_page import PanelPage

type Scenario = Callable[[ScenarioContext], Awaitable[None]]

# Each scenario depends on the state that the earlier ones leave.
DIALOG_SCENARIOS = (
    config_flows.add_integration,
    config_flows.add_meter,
    operation.open_devices,
    config_flows.change_meter_settings,
    config_flows.change_bus_settings,
    operation.reset_partial_counter,
    action_forms.type_into_action_forms,
    operation.repair_other_meter,
    operation.check_energy_dashboard,
    config_flows.continue_old_sensor,
    config_flows.type_numbers,
    manual.replace_meter,
    manual.explain_value,
    persistence.switch_optical_head,
    persistence.move_to_empty_bus,
    persistence.check_wrong_key_while_silent,
    persistence.check_key_with_invalid_interval,
    persistence.clear_address,
    persistence.check_ratio_without_polling,
    persistence.check_ratio_applied_twice,
)
PANEL_SCENARIOS = (
    panel.check_meters_view,
    manual.check_meter_warnings,
    panel.check_address_dialog,
    panel_writes.cancel_address,
    panel_writes.leave_while_saving,
    panel_state.check_view_state,
    keyboard_input.check_keyboard_input,
    panel_state.check_bus_names,
    panel.check_telegram_view,
    panel.check_unusual_telegrams,
    panel.check_traffic_view,
    panel.check_readings_view,
    billing.check_list_rejection,
    billing.check_list_import,
    billing.check_statement,
    billing.check_statement_printing,
    billing.check_dated_changes,
    meter_list.check_list_layout,
    billing.erase_deleted_meter,
    dashboard.check_energy_view,
    solar.bill_solar_building,
    printed_statement.print_tenant_statement,
    printed_statement.show_import_and_export,
    radio.add_radio_meter,
    panel.check_markup_escaping,
    panel.check_reconnection,
    panel.check_full_bus,
)
SCENARIOS = {
    scenario.__name__: scenario for scenario in (*DIALOG_SCENARIOS, *PANEL_SCENARIOS)
}


async def add_bus_without_dialogs(context: ScenarioContext) -> None:
    """Add the bus through the API, in place of the first two scenarios."""
    await add_bus(
        context.client,
        context.bus_url,
        method="primary",
        last_address=len(context.building),
    )
    await seed_history_and_dashboard(
        context.client, context.instance.directory, context.building
    )


async def _run_scenarios(
    scenarios: tuple[Scenario, ...], context: ScenarioContext, directory: Path
) -> None:
    page_errors: list[str] = []
    context.frontend.page.on(
        "pageerror", lambda error: page_errors.append(str(error.stack))
    )
    await context.frontend.log_in()
    for scenario in scenarios:
        name = scenario.__name__.replace("_", " ")
        print_progress(name.capitalize())
        try:
            # A token expires after 30 minutes, and a whole run may take longer.
            async with context.instance.open_client() as client:
                await scenario(replace(context, client=client))
            panel_errors = [stack for stack in page_errors if "/mbus_static/" in stack]
            require(
                not panel_errors,
                f"no error in the panel's scripts, but saw {panel_errors}",
            )
        except (AssertionError, BrowserError, ToolError) as error:
            path = directory / "failure.png"
            await context.frontend.page.screenshot(path=path)
            raise ToolError(f"Failed at: {name}. See {path}.\n{error}") from error


async def _run(
    scenarios: tuple[Scenario, ...],
    languages: tuple[str, ...],
    building: list[InstalledMeter],
    *,
    update_manual_images: bool = False,
) -> int:
    """Run `scenarios` once for each of the browser's `languages`, on one instance."""
    chromium, name = find_chromium(), "-".join(("browser", *languages))
    async with (
        Bus([installed.meter for installed in building], record=False) as bus,
        run_home_assistant(name, language=languages[0]) as instance,
        instance.open_client() as client,
    ):
        output_directory, url = (
            instance.directory / "screenshots",
            await bus.serve_tcp(),
        )
        for language in languages:
            async with open_page(chromium, instance.url, language) as page:
                frontend = FrontendPage(page, output_directory)
                panel_page = PanelPage(frontend, language)
                context = ScenarioContext(
                    frontend, panel_page, instance, client, bus, url, building
                )
                await _run_scenarios(scenarios, context, output_directory)
    if update_manual_images and frontend.manual_images_directory.exists():
        shutil.copytree(
            frontend.manual_images_directory, ROOT / "docs/images", dirs_exist_ok=True
        )
    print(f"All {len(scenarios)} scenarios passed in {', '.join(languages)}.")
    return 0


async def _run_short() -> int:
    """Run the test of `scripts/test`, or skip it if there is no Chromium."""
    try:
        find_chromium()
    except ToolError as error:
        print_progress(f"Skipping the browser test. {error}")
        return 0
    return await _run((keyboard_input.check_keyboard_input,), ("en", "de"), [])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="scripts/browser", description=__doc__)
    parser.add_argument("--language", default="en", choices=LANGUAGES)
    only = parser.add_mutually_exclusive_group()
    only.add_argument(
        "--short",
        action="store_true",
        help="only the keyboard test, in English and German",
    )
    only.add_argument("--panel", action="store_true", help="only the panel's scenarios")
    only.add_argument(
        "--scenes",
        nargs="+",
        choices=SCENARIOS,
        metavar="SCENARIO",
        help="only these, in this order; some depend on earlier ones: %(choices)s",
    )
    parser.add_argument(
        "--pictures", action="store_true", help="update the images in docs/images"
    )
    options = parser.parse_args()
    if options.short:
        run_script(_run_short())
    selected = tuple(SCENARIOS[name] for name in options.scenes or SCENARIOS)
    scenarios = PANEL_SCENARIOS if options.panel else selected
    if config_flows.add_integration not in scenarios:
        scenarios = (add_bus_without_dialogs, *scenarios)
    run_script(
        _run(
            scenarios,
            (options.language,),
            create_building(),
            update_manual_images=options.pictures,
        )
    )
