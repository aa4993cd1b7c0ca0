// Lists to choose a bus or a meter from, which follow the server's table.

import {
  createField,
  createNote,
  h,
  setChildren,
  setText,
  updateChildren,
} from "./dom.js";
import { formatMeterLabel } from "./labels.js";
import { loadPreference, savePreference } from "./memory.js";

/** Return a select field that calls `onSelect` initially and on each change. */
function createPicker({ server, signal }, label, requestedKey, getGroups, onSelect) {
  const select = h("select", { onchange: () => selectKey(select.value) });
  // A list cuts a long name off at its end, which is often all that differs. This wraps.
  const fullLabel = h("div", { "aria-hidden": "true" });
  const element = createField(label, [fullLabel, select]);
  element.classList.add("picker");
  let [selectedKey, renderedGroups] = [];
  const renderFullLabel = () => {
    const [option] = select.selectedOptions;
    const group = option?.parentNode.label;
    setChildren(fullLabel, option?.text, group && h("small", {}, group));
  };
  const selectKey = (key) => {
    requestedKey = selectedKey = key;
    renderFullLabel();
    onSelect(key);
  };
  server.watchChanges(() => {
    const lists = getGroups();
    if (renderedGroups === JSON.stringify(lists)) return;
    renderedGroups = JSON.stringify(lists);
    const options = lists.map(([group, rows]) => {
      const items = rows.map(([key, name]) =>
        h("option", { value: key, "data-key": key }, name),
      );
      return lists.length > 1 ? h("optgroup", { label: group }, items) : items;
    });
    // A choice that is missing stays, since a bus that reloads soon brings it back.
    updateChildren(select, options).value = requestedKey ?? select.options[0]?.value;
    if (select.value && select.value !== selectedKey) selectKey(select.value);
    else renderFullLabel();
  }, signal);
  return element;
}

/** `extraOptions` are pairs of a key and a label, listed before the buses. */
export function createBusPicker(context, onSelect, extraOptions = []) {
  const { t, listBuses } = context;
  const getGroups = () => [
    ["", [...extraOptions, ...listBuses().map((bus) => [bus.key, bus.name])]],
  ];
  const requestedKey = [context.key, loadPreference("bus")].find((key) =>
    listBuses().some((bus) => bus.key === key),
  );
  return createPicker(context, t("bus"), requestedKey, getGroups, (key) => {
    savePreference("bus", key);
    onSelect(key);
  });
}

/** Return a note that shows while the bus passed to `selectBus` is not running. */
export function createBusWarning({ server, t, signal }) {
  const element = createNote("", "warning");
  let selectedKey;
  const selectBus = (key) => {
    selectedKey = key;
    const { state } = server.buses.get(key) ?? { state: "stopped" };
    element.hidden = state === "running";
    setText(element, element.hidden ? "" : t(`bus.${state}`));
  };
  server.watchChanges(() => selectBus(selectedKey), signal);
  return { element, selectBus };
}

export function createMeterPicker(context, onSelect) {
  const { server, locale, t, key, setKey } = context;
  const getMeterOptions = (bus) =>
    [...server.meters.values()]
      .filter((meter) => meter.bus === bus.key)
      .map((meter) => [meter.key, formatMeterLabel(meter)])
      .sort((one, other) => locale.compare(one[1], other[1]));
  const getGroups = () =>
    [...server.buses.values()].map((b) => [b.name, getMeterOptions(b)]);
  const requestedKey =
    key ??
    (server.meters.has(loadPreference("meter")) ? loadPreference("meter") : undefined);
  return createPicker(context, t("column.name"), requestedKey, getGroups, (meter) => {
    savePreference("meter", meter);
    setKey(meter);
    onSelect(meter);
  });
}
