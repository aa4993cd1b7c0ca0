"""Test that the three languages match each other and the keys that the code uses."""

import ast
from datetime import UTC, date, datetime
from decimal import Decimal
from functools import cache
import json
from pathlib import Path
from string import Formatter

from homeassistant.config_entries import ConfigEntryState
from homeassistant.data_entry_flow import section
from homeassistant.helpers.selector import SelectSelector
from homeassistant.util.yaml import load_yaml_dict
import pytest
from pytest_homeassistant_custom_component.common import MockConfigEntry

from custom_components import mbus
from custom_components.mbus.adapters import Feature
from custom_components.mbus.core.encryption import UNSUPPORTED_MODES, WRONG_KEY
from custom_components.mbus.core.meter import LIMIT_FAULTS, TOTAL_HELD
from custom_components.mbus.energy.dashboard_issues import DASHBOARD_CHECKS
from custom_components.mbus.history.consumption import StatementRemark
from custom_components.mbus.importing.ratio_offers import RATIO_STATISTICS
from custom_components.mbus.issues.repair_issues import (
    CALIBRATION_ENDS,
    CLASSIFICATIONS_BY_ISSUE,
    IssueType,
)
from custom_components.mbus.mbuslib import (
    PayloadError,
    ProfileEditor,
    ProfileRegistry,
    bus_errors,
)
from custom_components.mbus.mbuslib.decoding import faults
from custom_components.mbus.mbuslib.decoding.reading import QUANTITY_KINDS
from custom_components.mbus.mbuslib.decoding.stored_values import RejectionReason
from custom_components.mbus.mbuslib.master.scan import UnreadableReason
from custom_components.mbus.mbuslib.profile_registry import BUILTIN_TABLES
from custom_components.mbus.mbuslib.profiles.abb import FAULT_BITS
from custom_components.mbus.mbuslib.protocol import vif
from custom_components.mbus.mbuslib.protocol.records import DifFunction
from custom_components.mbus.mbuslib.protocol.telegram import decode_telegram
from custom_components.mbus.registry.sensor_descriptions import build_sensor_description
from custom_components.mbus.registry.translations import format_name_details
from custom_components.mbus.registry.user_profiles import BAD_PROFILE
from custom_components.mbus.repairs import _REPAIR_FLOWS
from custom_components.mbus.sources.wireless.mqtt_source import MQTT_UNAVAILABLE
from custom_components.mbus.storage.journal_file import JournalIssue
from custom_components.mbus.totals import UserDecision
from simulator import ALD1, ALE3, IU891A, DeltaMeter, Replay, WaterMeter

from .flows import test_radio_flows as radio
from .history.test_continue_statistics import (
    OLD_STATISTIC_ID,
    configure_energy_dashboard,
    import_hourly_rows,
)
from .home import Dialog
from .issues.test_needs_attention import advance_hours
from .registry.test_user_profiles import reload_profiles
from .telegrams import (
    build_frame,
    generate_random_frames,
    interpret_real_frames,
    list_real_frame_names,
)

INTEGRATION_DIRECTORY = Path(mbus.__file__).parent
LANGUAGES = {
    path.stem: json.loads(path.read_text(encoding="utf-8"))
    for path in sorted(INTEGRATION_DIRECTORY.glob("translations/*.json"))
}
ENGLISH = LANGUAGES["en"]
OPTIONS = {
    key: set(selector["options"]) for key, selector in ENGLISH["selector"].items()
}
ICONS = json.loads((INTEGRATION_DIRECTORY / "icons.json").read_text())
ACTIONS = load_yaml_dict(INTEGRATION_DIRECTORY / "services.yaml")
# Not selectors, but lookup tables that registry/translations.py reads.
TRANSLATION_ONLY_SELECTORS = {
    "status",
    "remark",
    "variant",
    "doubt",
    "fault",
    "flaw",
    "label",
    "medium",
    "name_part",
    "supply",
}

parametrize_language = pytest.mark.parametrize("language", LANGUAGES)


def flatten_translations(tree, path=()):
    """Return each text in `tree`, by its key path prefixed with `path`."""
    if not isinstance(tree, dict):
        return {path: tree}
    return {
        k: v
        for key in tree
        for k, v in flatten_translations(tree[key], (*path, key)).items()
    }


def get_placeholders(text):
    return {name for _, name, _, _ in Formatter().parse(text) if name is not None}


@cache
def parse_module(path):
    return ast.parse(path.read_text(encoding="utf-8"))


def find_nodes(*locations):
    """Yield the AST nodes at `locations`: glob patterns, or `pattern:definition`.

    Fail if a location matches nothing, so that a rename cannot disable a check.
    """
    for location in locations:
        pattern, _, name = location.partition(":")
        nodes = [
            node
            for path in INTEGRATION_DIRECTORY.glob(pattern)
            for node in parse_module(path).body
            if not name or getattr(node, "name", None) == name
        ]
        assert nodes, f"No code matches {location}"
        for node in nodes:
            yield from ast.walk(node)


def extract_strings(node):
    """Return the string literals that `node` can evaluate to or contain as values."""
    match node:
        case ast.Constant(value=str(value)):
            return {value}
        case ast.IfExp(body=body, orelse=orelse):
            return extract_strings(body) | extract_strings(orelse)
        case ast.Dict(values=items) | ast.List(elts=items) | ast.Tuple(elts=items):
            return set().union(*map(extract_strings, items))
    return set()


def find_literals(*locations):
    return set().union(*map(extract_strings, find_nodes(*locations)))


def get_callee_name(call):
    return ast.unparse(call.func).rpartition(".")[2]


@cache
def find_all_callee_names():
    return {
        get_callee_name(node)
        for node in find_nodes("**/*.py")
        if isinstance(node, ast.Call)
    }


def find_calls(functions, *locations):
    """Return the calls of `functions` at `locations`.

    Fail if the integration calls one of `functions` nowhere, as after a rename.
    """
    unknown_names = functions - find_all_callee_names()
    assert not unknown_names, f"No call matches {unknown_names}"
    return [
        node
        for node in find_nodes(*locations)
        if isinstance(node, ast.Call) and get_callee_name(node) in functions
    ]


def find_argument_strings(function, position, *locations):
    """Return the string literals passed to `function` at index `position`."""
    return {
        string
        for call in find_calls({function}, *locations)
        for string in extract_strings(call.args[position])
    }


def find_assigned_strings(suffix, *locations):
    """Return the strings assigned to keywords or variables that end in `suffix`."""
    strings = set()
    for node in find_nodes(*locations):
        match node:
            case ast.keyword(arg=str(name)) if name.endswith(suffix):
                strings |= extract_strings(node.value)
            case ast.Assign(targets=[name]) if ast.unparse(name).endswith(suffix):
                strings |= extract_strings(node.value)
    return strings


def get_error_causes(base):
    return {
        subclass.cause
        for subclass in base.__subclasses__()
        if hasattr(subclass, "cause")
    }


SCAN_CAUSES = {*bus_errors.PortErrorCode, *get_error_causes(bus_errors.BusError)}
# A host is checked on input, so a running bus never has an invalid one.
BUS_CAUSES = (SCAN_CAUSES | get_error_causes(bus_errors.MeterError)) - {"invalid_host"}
DECODING = ("mbuslib/decoding/*.py", "mbuslib/profiles/*.py")
CONFIG_FLOW = (
    "config_flow.py",
    "flows/base_flows.py:EntrySteps",
    "flows/receiver_steps.py",
    "flows/scan_steps.py",
)
METER_FLOW = (
    "flows/meter_flow.py",
    "flows/radio_meter_flow.py",
    "flows/shared_meter_steps.py",
    "flows/heard_meters.py",
    "flows/base_flows.py:MeterSteps",
    "flows/scan_steps.py",
    "flows/settings_form.py",
    "flows/explain_steps.py",
    "flows/continue_steps.py",
)
KEY_PARSER = "flows/settings_form.py:parse_key_input"
REPLACEMENT_ISSUES = (IssueType.OTHER_METER, IssueType.METER_SILENT)
FLOWS = {
    "config": (ENGLISH["config"], CONFIG_FLOW),
    "meter": (ENGLISH["config_subentries"]["meter"], METER_FLOW),
    "options": (ENGLISH["options"], ("flows/options_flow.py",)),
    **{
        issue: (
            ENGLISH["issues"][issue]["fix_flow"],
            (
                f"**/*repair*.py:{_REPAIR_FLOWS[issue].__name__}",
                "flows/base_flows.py:BusRepair",
                *(
                    ["flows/silence_repairs.py:_SuccessorRepair"]
                    if issue in REPLACEMENT_ISSUES
                    else []
                ),
                *(
                    ["flows/decision_repair.py:DecisionRepair"]
                    if issue in CLASSIFICATIONS_BY_ISSUE
                    else []
                ),
                *(
                    ["flows/settings_form.py:async_validate_key", KEY_PARSER]
                    if issue is IssueType.ENCRYPTION_KEY
                    else []
                ),
                *(
                    ["flows/heard_meters.py", KEY_PARSER]
                    if issue is IssueType.METER_SILENT
                    else []
                ),
            ),
        )
        for issue in (*IssueType, RATIO_STATISTICS)
    },
    **{
        issue: (ENGLISH["issues"][issue]["fix_flow"], ("repairs.py:DashboardRepair",))
        for issue in DASHBOARD_CHECKS
    },
}


def test_languages():
    assert set(LANGUAGES) >= {"de", "en", "fr"}


@pytest.mark.parametrize("language", sorted(set(LANGUAGES) - {"en"}))
def test_keys_and_placeholders_match_english(language):
    english, texts = (
        flatten_translations(ENGLISH),
        flatten_translations(LANGUAGES[language]),
    )
    assert texts.keys() == english.keys()
    for path, text in texts.items():
        assert get_placeholders(text) == get_placeholders(english[path]), path
        assert text.count("\n") == english[path].count("\n"), path
        is_sentence = english[path].endswith((".", "?"))
        assert text, path
        assert text != english[path] or not is_sentence, path


@parametrize_language
def test_every_field_has_a_description(language):
    texts = flatten_translations(LANGUAGES[language])
    for *parent, kind, key in texts:
        if kind == "data" and parent[0] != "services":
            assert (*parent, "data_description", key) in texts
        elif kind == "data_description":
            assert (*parent, "data", key) in texts
        elif parent[:1] == ["services"]:
            assert {(*parent, kind, "name"), (*parent, kind, "description")} <= {*texts}


@parametrize_language
def test_option_and_entity_names_are_unique(language):
    texts = LANGUAGES[language]
    for key, selector in texts["selector"].items():
        assert len(set(selector["options"].values())) == len(selector["options"]), key
    for platform, entities in texts["entity"].items():
        assert len({e["name"] for e in entities.values()}) == len(entities), platform


def assert_distinct_names(snapshot):
    for language, texts in LANGUAGES.items():
        name_parts = texts["selector"]["name_part"]["options"]
        measurands = [reading.measurand for reading in snapshot.readings.values()]
        names = {
            texts["entity"]["sensor"][
                build_sensor_description(measurand).translation_key
            ]["name"]
            .format(details=format_name_details(measurand, name_parts))
            .casefold()
            for measurand in measurands
        }
        assert len(names) == len(measurands), language


@pytest.mark.parametrize("name", list_real_frame_names())
def test_names_are_distinct_within_a_real_meter(name):
    assert_distinct_names(interpret_real_frames(name))


def test_names_are_distinct_within_any_meter():
    for frame in generate_random_frames(0, 300):
        assert_distinct_names(ProfileRegistry().interpret([decode_telegram(frame)]))


@pytest.mark.parametrize("flow", FLOWS)
def test_steps(flow):
    texts, locations = FLOWS[flow]
    progress = find_assigned_strings("progress_action", *locations)
    step_ids = find_assigned_strings("step_id", *locations).union(
        find_argument_strings("_async_handle_connection_step", 0, *locations),
        find_argument_strings("_show_address_form", 0, *locations),
        find_argument_strings("_async_handle_write_step", 0, *locations),
    )
    # A step that shows a progress bar, or only selects the next step, has no text.
    steps_without_text = {"continue_copy", "continue_done", "imported"}
    assert set(texts["step"]) == step_ids - progress - steps_without_text
    assert set(texts.get("progress", ())) == progress


@pytest.mark.parametrize("flow", FLOWS)
def test_abort_reasons(flow):
    texts, locations = FLOWS[flow]
    reasons = find_assigned_strings("reason", *locations) | find_argument_strings(
        "AbortFlow", 0, *locations
    )
    if find_calls({"async_update_and_abort"}, *locations):
        reasons.add("reconfigure_successful")
    assert set(texts.get("abort", ())) == reasons


@pytest.mark.parametrize("flow", FLOWS)
def test_errors(flow):
    texts, locations = FLOWS[flow]
    used = find_assigned_strings("error", *locations) | find_assigned_strings(
        "errors", *locations
    )
    used |= find_argument_strings("InputError", 0, *locations)
    if flow in ("config", "meter", "options"):
        used.add("invalid_number")
    if flow in ("meter", *REPLACEMENT_ISSUES):
        used |= find_argument_strings("InputError", 0, "flows/replacement_form.py")
        used |= {"not_entered", "invalid_reading", "invalid_expiry"}
    if flow == "config":
        used |= {
            *UnreadableReason,
            *find_assigned_strings("error_key", "mbuslib/master/scan/*.py"),
            "no_meters",
        }
        # A new bus has no meters yet, and is not running.
        used = (used | SCAN_CAUSES) - {"no_new_meters", "bus_closed"}
    elif flow == "meter":
        used |= {
            *UnreadableReason,
            "no_meters",
            "invalid_ratio",
            "invalid_date",
            "future_date",
        }
        returns = [n.value for n in find_nodes(*locations) if isinstance(n, ast.Return)]
        used = used.union(
            BUS_CAUSES,
            find_argument_strings("_show_address_form", 2, *locations),
            *map(extract_strings, returns),
        )
        # Only a new receiver is detected, and `_write_steps` returns a step's ID.
        used -= {"", "no_receiver", "address"}
    assert set(texts.get("error", ())) == used


def test_issues():
    assert set(ENGLISH["issues"]) == {
        *IssueType,
        *Feature,
        BAD_PROFILE,
        *JournalIssue,
        CALIBRATION_ENDS,
        *DASHBOARD_CHECKS,
        RATIO_STATISTICS,
    }
    # Home Assistant's function of the same name takes `hass` as its first argument.
    calls = [
        call
        for call in find_calls({"async_create_issue"}, "**/*.py")
        if ast.unparse(call.func) != "ir.async_create_issue"
    ]
    assert calls
    for call in calls:
        name = getattr(call.args[0], "attr", None)
        for issue in [IssueType[name]] if name else CLASSIFICATIONS_BY_ISSUE:
            title = ENGLISH["issues"][issue]["title"]
            assert get_placeholders(title) <= {keyword.arg for keyword in call.keywords}


def test_exceptions():
    raised = {cause: {"name"} for cause in (*BUS_CAUSES, MQTT_UNAVAILABLE)}
    raised |= {"feature_unavailable": set(), "energy_preferences_invalid": {"error"}}
    error_factories = {
        "create_error",
        "create_validation_error",
        "WriteError",
        "RefusedError",
    }
    for call in find_calls({*error_factories, "CannotContinueError"}, "**/*.py"):
        placeholders = {"name", *(keyword.arg for keyword in call.keywords)}
        placeholders |= (
            {"old"} if ast.unparse(call.func) == "CannotContinueError" else set()
        )
        for key in extract_strings(call.args[0]):
            raised[key] = raised.get(key, placeholders) & placeholders
    assert set(ENGLISH["exceptions"]) == set(raised)
    for key, placeholders in raised.items():
        assert (
            get_placeholders(ENGLISH["exceptions"][key]["message"]) <= placeholders
        ), key


async def test_actions(hass, home):
    await home.add_bus(method="none")
    services = hass.services.async_services_for_domain("mbus")
    assert set(services) == set(ACTIONS) == set(ENGLISH["services"])
    assert set(services) == set(ICONS["services"])
    for name, service in services.items():
        fields = set(map(str, service.schema.schema))
        assert fields == set(ACTIONS[name]["fields"]), name
        assert fields == set(ENGLISH["services"][name].get("fields", ())), name


def test_entities_and_their_icons():
    used = {
        platform: find_assigned_strings("translation_key", f"{platform}.py")
        for platform in mbus.PLATFORMS
    }
    used["sensor"] |= {
        *QUANTITY_KINDS,
        *find_assigned_strings("name", "mbuslib/decoding/meaning.py"),
    }
    # Dates are renamed by what they mean, in assignments to two variables.
    used["sensor"] |= {
        string
        for string in find_literals("mbuslib/decoding/meaning.py:_build_name")
        if "due" in string
    }
    used["sensor"].remove("at_due_date")
    assert {key: set(entities) for key, entities in ENGLISH["entity"].items()} == used
    for platform, icons in ICONS["entity"].items():
        assert set(icons) <= used[platform]


def test_name_parts():
    modifiers = (*vif.MODIFIERS.values(), *vif.EXTENDED_MODIFIERS.values())
    functions = set(DifFunction) - {DifFunction.INSTANTANEOUS}
    table_tokens = {
        *(
            token
            for modifier in modifiers
            if modifier.effect is not vif.ModifierEffect.OPAQUE
            for token in modifier.tokens
        ),
        *vif.PHASES.values(),
        *vif.VIFE_DIRECTIONS.values(),
        *vif.EXTENDED_DIRECTIONS.values(),
        *ProfileEditor.MEDIA,
        *(function.value for function in functions),
        *(f"of_{function}" for function in functions),
    }
    assert (
        table_tokens <= OPTIONS["name_part"] <= table_tokens | find_literals(*DECODING)
    )


def test_faults():
    known = {
        *FAULT_BITS.values(),
        *faults.STATUS_BITS.values(),
        *LIMIT_FAULTS,
        TOTAL_HELD,
        WRONG_KEY,
        *UNSUPPORTED_MODES.values(),
        *find_argument_strings(
            "append", 0, "mbuslib/decoding/faults.py", "mbuslib/profile_registry.py"
        ),
    }
    tables = [
        table.traits.get(key, ())
        for table in BUILTIN_TABLES
        for key in ("status", "status_codes")
    ]
    tables += [
        rule.then.get("faults", ()) for table in BUILTIN_TABLES for rule in table.rules
    ]
    known |= set(PayloadError)
    known |= {fault for table in tables for _, _, fault in table if fault}
    assert known <= OPTIONS["fault"] <= known | find_literals(*DECODING)


def test_rejection_reasons():
    assert OPTIONS["doubt"] == set(RejectionReason)


def test_remarks():
    assert OPTIONS["remark"] == set(StatementRemark) - {StatementRemark.ADJUSTED}


def test_labels():
    assert OPTIONS["label"] == {
        key
        for node in find_nodes("**/*.py")
        if isinstance(node, ast.Subscript)
        and ast.unparse(node.value).endswith("labels")
        for key in extract_strings(node.slice)
    }


class DialogCoverage:
    """Records the fields, menu items and selector options that flows have shown."""

    def __init__(self):
        self.paths, self.options = set(), {}

    def record_dialog(self, flow, dialog):
        step = (flow, dialog["step_id"])
        texts = flatten_translations(FLOWS[flow][0]["step"][dialog["step_id"]])
        known = set(dialog.result.get("description_placeholders") or ())
        assert set().union(*map(get_placeholders, texts.values())) <= known, step
        if items := dialog.result.get("menu_options"):
            self.paths |= {(*step, "menu_options", item) for item in items}
        elif dialog["data_schema"]:
            self._record_form(step, dialog["data_schema"])
        return dialog

    def record_options(self, config):
        if key := config.get("translation_key"):
            self.options.setdefault(key, set()).update(config["options"])

    def _record_form(self, path, schema):
        for key, field in schema.schema.items():
            if isinstance(field, section):
                self.paths.add((*path, "sections", str(key), "name"))
                self._record_form((*path, "sections", str(key)), field.schema)
                continue
            self.paths.add((*path, "data", str(key)))
            if isinstance(field, SelectSelector):
                self.record_options(field.config)


async def open_bus_dialogs(home, coverage):
    flows = home.hass.config_entries.flow

    async def open_menu(**context):
        result = await flows.async_init("mbus", context=context)
        return coverage.record_dialog("config", Dialog(home.hass, flows, result))

    coverage.record_dialog(
        "config", await (await open_menu(source="user")).choose("network")
    )
    dialog = coverage.record_dialog("config", await home.start_flow("serial"))
    # Only a link that can switch its rate shows every field.
    coverage.record_dialog(
        "config", await dialog.submit(device=await home.bus.serve_rfc2217())
    )
    coverage.record_dialog(
        "config", await dialog.submit(first_address=2, last_address=1)
    )
    coverage.record_dialog(
        "config", await dialog.submit(method="primary", first_address=9, last_address=9)
    )
    coverage.record_dialog(
        "config", await dialog.submit(method="primary", last_address=3)
    )
    home.entry = (await dialog.submit())["result"]
    await home.wait(30)
    await open_menu(source="reconfigure", entry_id=home.entry.entry_id)
    options = home.hass.config_entries.options
    result = await options.async_init(home.entry.entry_id)
    coverage.record_dialog("options", Dialog(home.hass, options, result))


async def open_meter_dialogs(home, coverage, meter):
    flows = home.hass.config_entries.subentries
    reconfigure_context = {
        "source": "reconfigure",
        "subentry_id": home.get_subentry(meter).subentry_id,
    }
    for context in ({"source": "user"}, reconfigure_context):
        result = await flows.async_init((home.entry.entry_id, "meter"), context=context)
        coverage.record_dialog("meter", Dialog(home.hass, flows, result))
    home.bus.meters.append(ALE3("44444444", 4))
    coverage.record_dialog("meter", await home.open_meter_dialog("manual"))
    for step in ("settings", "address", "baudrate"):
        coverage.record_dialog("meter", await home.open_meter_dialog(step, meter))
    dialog = coverage.record_dialog("meter", await home.open_meter_dialog("scan"))
    coverage.record_dialog(
        "meter", await dialog.submit(method="primary", last_address=4)
    )
    dialog = coverage.record_dialog(
        "meter", await home.open_meter_dialog("replace", meter)
    )
    coverage.record_dialog("meter", await dialog.submit(address="4"))


async def open_explain_dialogs(home, coverage, meter):
    """Explain the second record of `meter`, a partial counter with a storage number."""
    dialog = coverage.record_dialog(
        "meter", await home.open_meter_dialog("explain", meter)
    )
    coverage.record_dialog("meter", await dialog.submit(value="1"))
    await home.wait(600)
    await coverage.record_dialog("meter", await dialog.submit(factor="2")).choose(
        "keep"
    )
    dialog = await home.open_meter_dialog("explain", meter)
    coverage.record_dialog("meter", await dialog.submit(value="1"))


async def open_continue_dialogs(home, coverage, meter):
    await import_hourly_rows(home, [(datetime(2020, 1, 1, tzinfo=UTC), 9000, 9000)])
    await configure_energy_dashboard(home, OLD_STATISTIC_ID)
    dialog = coverage.record_dialog(
        "meter", await home.open_meter_dialog("continue", meter)
    )
    coverage.record_dialog(
        "meter", await dialog.submit(entity_id=home.get_entity_id(meter, "Energy"))
    )
    coverage.record_dialog("meter", await dialog.submit())


async def open_commands_repair(home, coverage, profile_directory):
    (profile_directory / "sim.yaml").write_text("maker: SIM\npages: 50 10")
    await reload_profiles(home)
    coverage.record_dialog(
        IssueType.PROFILE_COMMANDS, await home.open_repair(IssueType.PROFILE_COMMANDS)
    )


async def open_ratio_repair(home, coverage):
    home.bus.meters.append(meter := DeltaMeter("99999999", 20))
    await (await home.open_meter_dialog("manual")).submit(address="20")
    for _ in range(2):
        await home.wait(400)
        meter.consume(1)
    await home.configure_meter(
        meter, transformers={"current_ratio": 40, "scale_energy": True}
    )
    await home.wait(60)
    coverage.record_dialog(RATIO_STATISTICS, await home.open_repair(RATIO_STATISTICS))


async def open_silence_repairs(home, coverage, water_meter):
    water_meter.status = 0x04
    await home.read_meter(water_meter)
    coverage.record_dialog(
        "meter", await home.open_meter_dialog("settings", water_meter)
    )
    for meter in home.devices:
        if meter.serial_number not in (water_meter.id, "11111111"):
            await home.remove_meter(meter)
    others, home.bus.meters[:] = home.bus.meters[3:4], []
    await advance_hours(home, 26)
    coverage.record_dialog(
        IssueType.BUS_SILENT, await home.open_repair(IssueType.BUS_SILENT)
    )
    home.bus.meters += [*others, WaterMeter("88888888", 8)]
    await advance_hours(home, 1)
    dialog = coverage.record_dialog(
        IssueType.METER_SILENT, await home.open_repair(IssueType.METER_SILENT)
    )
    coverage.record_dialog(
        IssueType.METER_SILENT, await dialog.submit(next_step_id="search")
    )
    coverage.record_dialog(IssueType.METER_SILENT, await dialog.submit(meter="0"))


async def open_radio_dialogs(home, coverage):
    await home.hass.config_entries.async_remove(home.entry.entry_id)
    coverage.record_dialog("config", await home.start_flow("radio"))
    MockConfigEntry(domain="mqtt", state=ConfigEntryState.LOADED).add_to_hass(home.hass)
    for step in ("radio_serial", "radio_mqtt", "radio_webhook"):
        coverage.record_dialog("config", await radio.open_receiver_form(home, step))
    async with IU891A() as stick:
        await radio.add_stick(home, stick)
        meter = await radio.add_meter(home, stick, radio.create_water_meter())
        other = radio.create_water_meter("87654321", "mode5")
        await radio.transmit(home, stick, other)
        flows = home.hass.config_entries.subentries
        result = await flows.async_init(
            (home.entry.entry_id, "meter"), context={"source": "user"}
        )
        dialog = coverage.record_dialog("meter", Dialog(home.hass, flows, result))
        coverage.record_dialog("meter", await dialog.choose("heard"))
        (address,) = radio.get_options(dialog, "meter")
        coverage.record_dialog("meter", await dialog.submit(meter=address))
        coverage.record_dialog("meter", await home.open_meter_dialog("manual"))
        coverage.record_dialog("meter", await home.open_meter_dialog("replace", meter))
        await radio.advance_days(home, stick, 5)
        issue = IssueType.BUS_SILENT
        coverage.record_dialog(issue, await home.open_repair(issue))
        await dialog.submit(encryption_key=other.key)
        await radio.advance_days(home, stick, 1, other)
        issue = IssueType.METER_SILENT
        dialog = coverage.record_dialog(issue, await home.open_repair(issue))
        coverage.record_dialog(issue, await dialog.choose("successor"))


async def test_fields_menus_and_options(recorded_home, home, bus, profile_directory):
    coverage = DialogCoverage()
    delta = DeltaMeter("11111111", 1, variant="T", ratio=4)
    replaced = ALD1("22222222", 2)
    shared, colliding = ALD1("33333333", 3), ALE3("55555555", 3)
    shared.secondary_addressing = colliding.secondary_addressing = False
    bus.meters += [delta, replaced, shared]
    await open_bus_dialogs(home, coverage)
    coverage.record_dialog(
        IssueType.TRANSFORMER_RATIO, await home.open_repair(IssueType.TRANSFORMER_RATIO)
    )
    # The transformer section is shown only if a ratio applies.
    subentry = home.get_subentry(delta)
    home.hass.config_entries.async_update_subentry(
        home.entry, subentry, data=subentry.data | {"current_ratio": "2"}
    )
    await home.wait(5)
    await open_meter_dialogs(home, coverage, delta)
    await open_continue_dialogs(home, coverage, replaced)
    await open_explain_dialogs(home, coverage, replaced)
    bus.meters[:] = [ALD1("66666666", 2), shared, colliding]
    await home.wait(300)
    for issue in (IssueType.OTHER_METER, IssueType.SHARED_ADDRESS):
        coverage.record_dialog(issue, await home.open_repair(issue))
    dialog = await home.open_repair(IssueType.OTHER_METER)
    coverage.record_dialog(IssueType.OTHER_METER, await dialog.choose("handover"))
    bus.meters.append(delta)
    for issue, factor in (
        (IssueType.TOTAL_INCREASE, 50),
        (IssueType.TOTAL_DECREASE, Decimal("0.001")),
    ):
        delta.totals = {key: value * factor for key, value in delta.totals.items()}
        await home.wait(900)
        coverage.record_dialog(issue, await home.open_repair(issue))
    bus.meters.append(
        encrypted := Replay([bytes(build_frame("A7" * 16, signature="1005"))], 9)
    )
    await (await home.open_meter_dialog("manual")).submit(address="9")
    await home.wait(60)
    coverage.record_dialog("meter", await home.open_meter_dialog("settings", encrypted))
    coverage.record_dialog(
        IssueType.ENCRYPTION_KEY, await home.open_repair(IssueType.ENCRYPTION_KEY)
    )
    bus.meters.append(water := WaterMeter("77777777", 7))
    water.months = {date(2026, 10, 31): 300, date(2026, 11, 30): 400}
    await (await home.open_meter_dialog("manual")).submit(address="7")
    await home.wait(60)
    coverage.record_dialog(IssueType.HISTORY, await home.open_repair(IssueType.HISTORY))
    await open_commands_repair(home, coverage, profile_directory)
    await open_ratio_repair(home, coverage)
    await open_silence_repairs(home, coverage, water)
    await open_radio_dialogs(home, coverage)
    coverage.options["verdict"] |= {
        UserDecision.ROLLOVER,
        UserDecision.FALSE_READINGS,
        UserDecision.BIDIRECTIONAL,
        UserDecision.DISCARD,
    }
    # The list of each decision's effect has shorter names for the same options.
    coverage.options["answer"] = coverage.options["verdict"]
    for action in ACTIONS.values():
        for field in action["fields"].values():
            coverage.record_options(field["selector"].get("select", {}))

    assert coverage.paths == {
        (flow, *path)
        for flow, (texts, _) in FLOWS.items()
        for path in flatten_translations(texts["step"])
        if path[-2] in ("data", "menu_options") or path[-3::2] == ("sections", "name")
    }
    assert coverage.options == {
        key: OPTIONS[key] for key in OPTIONS.keys() - TRANSLATION_ONLY_SELECTORS
    }
