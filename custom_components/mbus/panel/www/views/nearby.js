// The meters that a receiver hears, live. They may be the neighbours', so the browser
// stores neither them nor the search text.

import { openAddMeterDialog } from "../dialogs.js";
import {
  createButton,
  createField,
  createNote,
  createTable,
  h,
  setChildren,
  setText,
  syncChildren,
} from "../dom.js";
import { getDeviceUrl } from "../links.js";
import { createBusPicker, createBusWarning } from "../pickers.js";
import { mergeRows } from "../server.js";

const MAX_ROWS = 100;
const COLUMNS = ["id", "maker", "medium", "signal", "age", "key"];
const NO_RSSI = -1000;

export function createNearbyView(context) {
  const { server, locale, t, signal } = context;
  const meters = new Map();
  // Each meter's first RSSI. Sorting by the latest would move rows under the pointer.
  const ranks = new Map();
  let rows = new Map();
  let subscription;
  const [body, summary] = [h("tbody"), createNote("")];
  const headings = [...COLUMNS.map((c) => t(`nearby.${c}`)), t("actions")];
  const table = createTable("readings nearby", headings, body);
  const search = h("input", {
    type: "search",
    autocomplete: "off",
    placeholder: t("nearby.search_hint"),
    oninput: renderRows,
  });

  function renderRows() {
    const searchTerms = search.value.toLowerCase().split(/\s+/);
    const matches = [...meters.values()]
      .filter(({ id, maker, medium }) => {
        const text = `${id} ${maker ?? ""} ${medium ?? ""}`.toLowerCase();
        return searchTerms.every((term) => text.includes(term));
      })
      .sort((one, other) => ranks.get(other.key) - ranks.get(one.key));
    rows = new Map(
      matches.slice(0, MAX_ROWS).map((meter) => {
        const row = rows.get(meter.key) ?? createRow(context, addMeter);
        row.show(meter);
        return [meter.key, row];
      }),
    );
    syncChildren(body, [...rows.values()]);
    table.hidden = !rows.size;
    let key = matches.length > MAX_ROWS ? "nearby.truncated" : "nearby.count";
    if (!rows.size) key = meters.size ? "no_match" : "nearby.none";
    const count = locale.number(String(matches.length));
    setText(summary, t(key, { count, limit: MAX_ROWS }));
  }

  function applyUpdate({ now, nearby = {} }) {
    // Only a subscription's first message tells the time, and it holds everything.
    if (now) meters.clear();
    mergeRows(meters, nearby);
    for (const key of ranks.keys()) if (!meters.has(key)) ranks.delete(key);
    for (const { key, rssi } of meters.values())
      if (!ranks.has(key)) ranks.set(key, rssi ?? NO_RSSI);
    renderRows();
  }

  let receiver;
  const addMeter = (meter) => openAddMeterDialog(context, receiver, meter);
  const warning = createBusWarning(context);
  const selectReceiver = (key) => {
    receiver = key;
    warning.selectBus(key);
    subscription?.abort();
    subscription = new AbortController();
    applyUpdate({ now: server.now });
    server.subscribe(
      { type: "mbus/nearby", config_entry_id: key, language: server.language },
      applyUpdate,
      AbortSignal.any([signal, subscription.signal]),
    );
  };
  const picker = createBusPicker(context, selectReceiver);
  const clock = setInterval(() => {
    for (const row of rows.values()) row.showAge();
  }, 1000);
  signal.addEventListener("abort", () => clearInterval(clock));

  return [
    h("div", { class: "controls" }, picker, createField(t("search"), search)),
    h(
      "section",
      { class: "card" },
      warning.element,
      createNote(t("nearby.hint")),
      table,
      summary,
    ),
  ];
}

function createRow({ server, locale, t }, addMeter) {
  const cells = Object.fromEntries(
    COLUMNS.map((c) => [c, h("td", { "data-label": t(`nearby.${c}`) })]),
  );
  const action = h("td");
  let meter;

  function showAge() {
    setText(cells.age, locale.age(server.now - meter.heard_at));
  }

  function show(newMeter) {
    if (newMeter === meter) return;
    const { id, maker, medium, rssi, is_encrypted, device_id } = newMeter;
    if (device_id !== meter?.device_id) {
      const control = device_id
        ? h("a", { href: getDeviceUrl({ key: device_id }) }, t("nearby.added"))
        : createButton(t("nearby.add"), () => addMeter(meter));
      setChildren(action, control);
    }
    meter = newMeter;
    setText(cells.id, id);
    setText(cells.maker, maker ?? "–");
    setText(cells.medium, medium ?? "–");
    setText(cells.signal, rssi === null ? "–" : `${rssi}\u00a0dBm`);
    setText(cells.key, t(is_encrypted ? "nearby.key_needed" : "nearby.no_key"));
    showAge();
  }
  return { element: h("tr", {}, Object.values(cells), action), show, showAge };
}
