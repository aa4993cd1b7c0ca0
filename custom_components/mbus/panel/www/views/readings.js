// Each billed total's readings and consumption, step by step: on the screen and as a file.

import { createDateInput, getReadingTime, getToday } from "../days.js";
import {
  createButton,
  createField,
  createNote,
  createTable,
  h,
  setChildren,
} from "../dom.js";
import { createCsvControls } from "../files.js";
import { loadPreference, savePreference } from "../memory.js";
import { createBusPicker } from "../pickers.js";

const STEPS = ["quarter_hour", "day", "month"];
const ALL_BUSES = "all";
const MAX_DISPLAYED_ROWS = 500;

export function createReadingsView(context) {
  const { server, locale, t, explain } = context;
  const today = getToday(server);
  const saved = {
    start: today,
    end: today,
    step: "day",
    ...loadPreference("readings"),
  };
  const [start, end] = [
    createDateInput({ value: saved.start || today, max: today, onchange }),
    createDateInput({ value: saved.end || today, max: "2099-12-31", onchange }),
  ];
  const step = h(
    "select",
    { onchange },
    STEPS.map((value) =>
      h("option", { value, selected: value === saved.step }, t(`step.${value}`)),
    ),
  );
  const [format, download] = createCsvControls(
    context,
    () => ["readings", server.buses.get(bus)?.name, start.value, end.value],
    iterCsvRows,
    showError,
  );
  const card = h("section", { class: "card" });
  let [bus, latestQuery] = [];

  function getChoices() {
    return { start: start.value, end: end.value, step: step.value };
  }

  function onchange() {
    savePreference("readings", getChoices());
    load();
  }

  async function showError(error, query = latestQuery) {
    const message = createNote(await explain(error), "error");
    if (latestQuery === query)
      setChildren(card, message, createNote(createButton(t("again"), load)));
  }

  async function* iterCsvRows() {
    const { batches } = await server.sendCommand("readings", latestQuery);
    yield CSV_HEADINGS.map((key) => t(key));
    for (const batch of batches)
      yield* JSON.parse(batch).map((row) => buildCsvRow(t, row));
  }

  async function load() {
    const query = { ...getChoices(), language: server.language };
    if (bus !== ALL_BUSES) query.config_entry_id = bus;
    latestQuery = query;
    download.disabled = true;
    if (!start.validity.valid || !end.validity.valid)
      return setChildren(card, createNote(t("readings.bad_date"), "error"));
    if (start.value > end.value)
      return setChildren(card, createNote(t("period.bad_order"), "error"));
    setChildren(card, createNote(t("loading")));
    let result;
    try {
      result = await server.sendCommand("readings", {
        ...query,
        limit: MAX_DISPLAYED_ROWS + 1,
      });
    } catch (error) {
      return showError(error, query);
    }
    if (latestQuery !== query) return;
    const rows = result.batches.flatMap((batch) => JSON.parse(batch));
    if (!rows.length) return setChildren(card, createNote(t("statement.empty")));
    download.disabled = false;
    const count = locale.number(String(MAX_DISPLAYED_ROWS));
    setChildren(
      card,
      rows.length > MAX_DISPLAYED_ROWS &&
        createNote(t("readings.truncated", { count })),
      renderTable(context, rows.slice(0, MAX_DISPLAYED_ROWS)),
    );
  }

  const selectBus = (key) => {
    bus = key;
    load();
  };
  const controls = [
    createBusPicker(context, selectBus, [[ALL_BUSES, t("readings.all_buses")]]),
    createField(t("period.start"), start),
    createField(t("period.end"), end),
    createField(t("readings.step"), step),
    format,
  ];
  const buttons = h("div", { class: "buttons" }, download);
  return [h("div", { class: "controls" }, controls, buttons), card];
}

/** Return the ISO `time` without its UTC offset, such as `2026-01-31 14:00:00`. */
function getLocalTime(time) {
  return time.slice(0, 19).replace("T", " ");
}

function renderTable({ locale, t }, rows) {
  const renderAmount = (key, number, unit, detail) =>
    h(
      "td",
      { class: "number", "data-label": t(key) },
      locale.amount(number && { number, unit }),
      h("small", {}, detail),
    );
  const lines = rows.map((row) => {
    const { reading, unit } = row;
    const identity = [row.id, row.area].filter(Boolean).join(" · ");
    const origin =
      reading &&
      `${locale.local(getReadingTime(reading))} · ${t(`source.${reading.source}`)}`;
    return h(
      "tr",
      {},
      h("th", { scope: "row" }, h("strong", {}, row.name), h("small", {}, identity)),
      h("td", {}, row.total, h("small", {}, row.remarks)),
      h(
        "td",
        { class: "number", "data-label": t("readings.until") },
        locale.local(getLocalTime(row.time)),
      ),
      renderAmount("readings.value", reading?.number, unit, origin),
      renderAmount("statement.amount", row.consumption, unit),
    );
  });
  const headings = [
    "column.name",
    "readings.total",
    "readings.until",
    "readings.value",
    "statement.amount",
  ].map((key) => t(key));
  return createTable("readings", headings, h("tbody", {}, lines));
}

const CSV_HEADINGS = [
  "readings.until",
  "column.id",
  "column.name",
  "column.area",
  "statement.medium",
  "readings.total",
  "readings.value",
  "statement.amount",
  "readings.unit",
  "readings.source_heading",
  "readings.remark",
  "readings.read_at",
  "readings.utc_offset",
];

function buildCsvRow(t, row) {
  const { time, reading } = row;
  return [
    // A spreadsheet parses no time that has an offset.
    { time: getLocalTime(time) },
    row.id,
    row.name,
    row.area,
    row.medium,
    row.total,
    reading && { number: reading.number },
    { number: row.consumption },
    row.unit,
    reading && t(`source.${reading.source}`),
    row.remarks,
    reading && { time: getReadingTime(reading) },
    `UTC${time.slice(19)}`,
  ];
}
