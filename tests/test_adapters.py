"""A name that Home Assistant has moved costs one feature, and meters are still read."""

import ast
from decimal import Decimal
from importlib import import_module
import sys
from types import ModuleType

from homeassistant import config_entries
from homeassistant.components.recorder import Recorder, db_schema
from homeassistant.components.sensor import SensorEntity
from homeassistant.exceptions import HomeAssistantError
from homeassistant.helpers import entity_registry as er
from homeassistant.setup import async_setup_component
import pytest

import custom_components
from custom_components.mbus.adapters import ADAPTER_MODULES, Feature
from simulator import ALD1

from .test_layers import MBUS, parse_modules

# The modules that Home Assistant's developer documentation offers to integrations.
PUBLIC_COMPONENTS = {
    *("binary_sensor", "button", "select", "sensor"),
    *("diagnostics", "persistent_notification", "repairs", "websocket_api"),
    *("mqtt", "webhook"),
}
INTERNAL_HELPERS = {"homeassistant.helpers.http", "homeassistant.helpers.recorder"}


def is_internal(module_name):
    component = module_name.removeprefix("homeassistant.components.")
    return module_name in INTERNAL_HELPERS or (
        component != module_name and component not in PUBLIC_COMPONENTS
    )


def list_runtime_imports(node):
    """Yield the modules that `node` imports outside `if TYPE_CHECKING`."""
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        yield node.module or ""
        if node.module in (None, "homeassistant.components", "homeassistant.helpers"):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
    elif isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING":
        for child in node.orelse:
            yield from list_runtime_imports(child)
    else:
        for child in ast.iter_child_nodes(node):
            yield from list_runtime_imports(child)


IMPORTS = {
    name: set(list_runtime_imports(tree)) for name, _, tree in parse_modules(MBUS)
}
FEATURES = {f"{MBUS}.{path}": feature for feature, path in ADAPTER_MODULES.items()}
INTERNAL_MODULES = sorted(
    {name for adapter in FEATURES for name in IMPORTS[adapter] if is_internal(name)}
)


def test_only_adapters_import_internal_modules():
    assert {name for name in IMPORTS if name.endswith("_adapter")} == set(FEATURES)
    assert [
        (name, imported)
        for name in IMPORTS.keys() - FEATURES.keys()
        for imported in IMPORTS[name]
        if is_internal(imported) or imported.endswith("_adapter")
    ] == []


@pytest.fixture
async def fresh_import(recorder_mock, hass, monkeypatch):
    """Have Home Assistant import the integration anew, as at a start."""
    for domain in ("energy", "usb", "panel_custom"):
        import_module(f"homeassistant.components.{domain}")
    assert await async_setup_component(hass, "energy", {})
    assert await async_setup_component(hass, "usb", {})
    await hass.async_block_till_done()
    monkeypatch.setattr(custom_components, "mbus", custom_components.mbus)
    monkeypatch.setitem(config_entries.HANDLERS, "mbus", None)
    del config_entries.HANDLERS["mbus"]

    def pop_modules():
        names = [name for name in sys.modules if name.startswith(MBUS)]
        return {name: sys.modules.pop(name) for name in names}

    original_modules = pop_modules()
    yield
    pop_modules()
    sys.modules.update(original_modules)


def empty_module(monkeypatch, module_name):
    """Later imports get an empty module. Home Assistant's own references remain."""
    module = ModuleType(module_name)
    parent_name, _, name = module_name.rpartition(".")
    monkeypatch.setitem(sys.modules, module_name, module)
    monkeypatch.setattr(sys.modules[parent_name], name, module)


async def assert_meter_is_read(home):
    await home.add_bus(meter := ALD1("11111111", 1))
    await home.reload()
    meter.consume(1)
    await home.wait(70)
    assert home.get_value(meter, "Energy") == Decimal("1235.56")
    response = await home.call_action("get_readings", response=True)
    assert response["meters"][0]["readings"][0]["value"] == 1235.56
    return meter


@pytest.mark.parametrize("module_name", INTERNAL_MODULES)
async def test_module_is_empty(fresh_import, home, monkeypatch, caplog, module_name):
    empty_module(monkeypatch, module_name)
    await assert_meter_is_read(home)
    assert set(home.issues) == {
        feature for name, feature in FEATURES.items() if module_name in IMPORTS[name]
    }
    assert [r.message for r in caplog.records if r.levelname == "ERROR"] == []


@pytest.mark.parametrize(
    ("owner", "name", "feature"),
    [
        (db_schema, "StatisticsShortTerm", Feature.SUM_CARRY_OVER),
        (Recorder, "async_clear_statistics", Feature.STATISTICS_CORRECTION),
    ],
)
async def test_name_has_moved(fresh_import, home, monkeypatch, owner, name, feature):
    monkeypatch.delattr(owner, name)
    meter = await assert_meter_is_read(home)
    assert set(home.issues) == {feature}
    assert name in home.issues[feature].translation_placeholders["names"]
    assert await home.get_long_term_sum(home.get_entity_id(meter, "Energy")) == 1


async def test_function_has_another_signature(fresh_import, home, monkeypatch):
    monkeypatch.setattr(
        "homeassistant.components.usb.async_find_moved_serial_port", lambda: None
    )
    await assert_meter_is_read(home)
    assert set(home.issues) == {Feature.MOVED_PORT}


async def test_registry_has_no_deleted_entities(fresh_import, home, monkeypatch):
    monkeypatch.delitem(er.EntityRegistry.__annotations__, "deleted_entities")
    await assert_meter_is_read(home)
    assert set(home.issues) == {Feature.DELETED_ENTITIES}


async def test_sensor_has_no_unit_options(fresh_import, home, monkeypatch):
    monkeypatch.setattr(SensorEntity, "get_initial_entity_options", lambda _: None)
    await assert_meter_is_read(home)
    assert set(home.issues) == {Feature.SENSOR_UNIT_RESET}


async def test_unavailable_feature_gives_a_translated_error(
    fresh_import, home, monkeypatch
):
    empty_module(monkeypatch, "homeassistant.components.recorder.statistics")
    meter = await assert_meter_is_read(home)
    with pytest.raises(HomeAssistantError, match="needs an update of the M-Bus"):
        await home.call_action("import_history", meter)


def test_deprecation_warning_is_collected(deprecation_collector):
    """The code runs under a file name of ours, by which Home Assistant blames us."""
    code = "from homeassistant.components.sensor import ATTR_STATE_CLASS"
    module = import_module(f"{MBUS}.sensor")
    exec(compile(code, module.__file__, "exec"), dict(vars(module)))
    assert "ATTR_STATE_CLASS" in deprecation_collector.pop_messages()[0]
