// The installer's list: paste or open it, see what would change, and apply it.
// The list may hold encryption keys, so the browser keeps it only in the text area.

import {
  createButton,
  createField,
  createNote,
  createTable,
  h,
  runExclusive,
  setChildren,
  updateChildren,
} from "../dom.js";
import { encodeBase64, isWorkbook, saveCsv } from "../files.js";
import { createBusPicker } from "../pickers.js";

const MAX_BYTES = 1_000_000;
const DATED_FIELDS = ["area", "main_meter", "role", "ratio"];
const COLUMN_FIELDS = [
  "id",
  "name",
  "area",
  "building",
  "main_meter",
  "interval",
  "key",
  "calibrated_until",
  "ratio",
  "role",
  "valid_from",
];

export function createListView(context) {
  const { server, t, toast, explain, explainWrite, signal } = context;
  const outcome = h("section", { class: "card", tabindex: -1, hidden: true });
  const layout = h("section", { class: "card list", hidden: true });
  const input = h("textarea", {
    rows: 8,
    wrap: "off",
    // A spelling checker may send the text away, and autocomplete would store it.
    spellcheck: "false",
    autocomplete: "off",
    placeholder: t("list.example"),
    oninput: clearPreview,
  });
  const file = h("input", { type: "file", hidden: true, onchange: openFile });
  let [bus, previewed] = [];

  const sendListCommand = (command, fields) =>
    server.sendCommand(`list/${command}`, {
      config_entry_id: bus,
      language: server.language,
      ...fields,
    });
  const createActionButton = (label, task, kind, formatError = explain) => {
    const attempt = () =>
      task().catch(async (error) => toast(await formatError(error)));
    const control = createButton(label, () => runExclusive(control, attempt), kind);
    return control;
  };

  /** A preview holds only for the text and the bus that it was made for. */
  function clearPreview() {
    previewed = null;
    setChildren(outcome).hidden = setChildren(layout).hidden = true;
  }

  function showResult(...content) {
    setChildren(outcome, content).hidden = false;
    outcome.focus();
  }

  async function openFile() {
    const [selectedFile] = file.files;
    file.value = "";
    if (!selectedFile) return;
    clearPreview();
    if (selectedFile.size > MAX_BYTES)
      return showResult(createNote(t("list.too_large"), "error"));
    try {
      const bytes = new Uint8Array(await selectedFile.arrayBuffer());
      if (isWorkbook(bytes)) return showResult(createNote(t("list.workbook"), "error"));
      const { text } = await server.sendCommand("list/decode", {
        data: encodeBase64(bytes),
      });
      if (text === null) return showResult(createNote(t("list.unreadable"), "error"));
      input.value = text;
    } catch {
      return showResult(createNote(t("list.unreadable"), "error"));
    }
    await startPreview();
  }

  async function startPreview() {
    clearPreview();
    if (new Blob([input.value]).size > MAX_BYTES)
      return showResult(createNote(t("list.too_large"), "error"));
    previewed = { config_entry_id: bus, text: input.value };
    await loadPreview(previewed);
  }

  function isCurrentPreview(list) {
    return previewed === list && !signal.aborted;
  }

  async function loadPreview(list, show = showResult) {
    let content;
    try {
      const preview = await sendListCommand("set", list);
      content = renderPreview(list, preview);
      if (isCurrentPreview(list))
        updateChildren(layout, renderLayout(context, preview, changeLayout)).hidden =
          !preview.columns.length;
    } catch (error) {
      content = createNote(await explain(error), "error");
    }
    if (isCurrentPreview(list)) show(content);
  }

  /** Preview the list again with `choice`. The changed control keeps the focus. */
  function changeLayout(choice) {
    // The old preview's Apply button must not outlive the choice.
    setChildren(outcome);
    previewed = { ...previewed, ...choice };
    return loadPreview(previewed, (content) => setChildren(outcome, content));
  }

  /** An edit or Back does not stop it. Its outcome then comes as a message. */
  async function applyList(list, merge_areas) {
    const showOutcome = (text, content) =>
      isCurrentPreview(list) ? showResult(content) : toast(text);
    try {
      const { errors, not_found } = await sendListCommand("set", {
        ...list,
        merge_areas,
        apply: true,
      });
      if (errors.length)
        return showOutcome(t("list.refused"), renderErrors(context, errors));
      if (isCurrentPreview(list)) {
        input.value = "";
        setChildren(layout).hidden = true;
      }
      const ids = not_found.join(", ");
      const text = ids ? t("list.applied_partly", { ids }) : t("list.applied");
      showOutcome(text, createNote(text, ids && "warning"));
    } catch (error) {
      const text = await explainWrite(error);
      showOutcome(text, createNote(text, "error"));
    }
  }

  function renderPreview(list, preview) {
    const { errors, changes, new_areas, new_meters, not_found, not_listed } = preview;
    if (errors.length) return renderErrors(context, errors);
    const { config_entry_id } = list;
    const missing = not_found.map((id) => {
      const addMeter = async () => {
        await server.sendCommand("list/add", { config_entry_id, meter_id: id });
        toast(t("list.added", { id }));
        if (isCurrentPreview(list)) await loadPreview(list);
      };
      return h(
        "li",
        {},
        createActionButton(t("list.add", { id }), addMeter, "plain", explainWrite),
      );
    });
    const confirm = createActionButton(
      t("list.apply"),
      () => applyList(list, preview.areas_merged),
      "filled",
    );
    const hasEffect = changes.length > 0 || new_meters.length > 0;
    const title = h("h2", {}, t("list.changes", { count: changes.length }));
    return [
      h("div", { class: "heading" }, title, hasEffect && confirm),
      new_meters.length > 0 &&
        createNote(t("list.new_meters", { ids: new_meters.join(", ") })),
      missing.length > 0 && [
        createNote(t("list.not_found"), "warning"),
        h("ul", { class: "missing" }, missing),
      ],
      not_listed.length > 0 &&
        createNote(t("list.not_listed", { ids: not_listed.join(", ") })),
      preview.skipped_lines.length > 0 &&
        createNote(t("list.skipped", { lines: preview.skipped_lines.join(", ") })),
      new_areas.length > 0 &&
        createNote(t("list.new_areas", { names: new_areas.join(", ") })),
      changes.length > 0 && renderChangeTable(context, changes),
    ];
  }

  async function downloadList() {
    const name = server.buses.get(bus)?.name;
    const { text } = await sendListCommand("get");
    // The BOM makes Excel read UTF-8.
    saveCsv(["meters", name], text.replace(/^\ufeff?/, "\ufeff"));
  }

  const picker = createBusPicker(context, (key) => {
    bus = key;
    clearPreview();
  });
  const files = [
    createActionButton(t("list.download"), downloadList),
    createButton(t("list.open"), () => file.click()),
    file,
  ];
  const form = h(
    "section",
    { class: "card list" },
    createNote(t("list.hint")),
    createField(t("list.text"), input),
    h(
      "div",
      { class: "buttons" },
      createActionButton(t("list.preview"), startPreview, "filled"),
    ),
  );
  return [
    h("div", { class: "controls" }, picker, h("div", { class: "buttons" }, files)),
    h("div", { class: "cards" }, form, layout, outcome),
  ];
}

/** Return a select for each column's meaning, and the checkbox for merged cells. */
function renderLayout({ t }, { columns, empty_area_lines, areas_merged }, onChange) {
  const onchange = ({ currentTarget }) => {
    const selects = [...currentTarget.closest(".controls").querySelectorAll("select")];
    onChange({ columns: selects.map((select) => select.value || null) });
  };
  const fields = columns.map(({ header, field }, index) => {
    const options = COLUMN_FIELDS.map((value) =>
      h("option", { value, selected: value === field }, t(`list.field.${value}`)),
    );
    const ignored = h("option", { value: "" }, t("list.ignored"));
    return createField(
      header || t("list.column", { number: index + 1 }),
      h("select", { onchange }, ignored, options),
    );
  });
  const checkbox = h("input", {
    type: "checkbox",
    checked: areas_merged,
    onchange: (event) => onChange({ merge_areas: event.currentTarget.checked }),
  });
  const label = t("list.merge_areas", { lines: empty_area_lines.join(", ") });
  return [
    createNote(t("list.columns")),
    h("div", { class: "controls" }, fields),
    empty_area_lines.length > 0 && h("label", { class: "choice" }, checkbox, label),
  ];
}

function renderErrors({ t }, errors) {
  const items = errors.map(({ line, cause }) =>
    h("li", {}, line ? t("list.line", { line, cause }) : cause),
  );
  return [createNote(t("list.refused"), "error"), h("ul", {}, items)];
}

function renderChangeTable({ locale, t }, changes) {
  const formatValue = (setting, value) => {
    if (setting === "key") return t("list.hidden");
    if (value === null) return "–";
    if (setting === "interval") return `${value}\u00a0s`;
    if (setting === "role") return t(`role.${value}`);
    if (setting === "ratio") return locale.number(value);
    return setting === "calibrated_until" ? locale.day(value) : value;
  };
  const formatStart = ({ field, valid_from }) => {
    if (valid_from) return locale.day(valid_from);
    return t(DATED_FIELDS.includes(field) ? "list.whole_past" : "list.at_once");
  };
  const rows = changes.map((change) =>
    h(
      "tr",
      {},
      h(
        "th",
        { scope: "row" },
        h("strong", {}, change.meter),
        h("small", {}, change.id),
      ),
      h("td", {}, t(`list.field.${change.field}`)),
      ["old", "new"].map((side) =>
        h(
          "td",
          { "data-label": t(`list.${side}`) },
          formatValue(change.field, change[side]),
        ),
      ),
      h(
        "td",
        { "data-label": t("list.valid_from") },
        formatStart(change),
        change.old_valid_from &&
          h(
            "small",
            {},
            t("list.redated", { date: locale.day(change.old_valid_from) }),
          ),
      ),
    ),
  );
  const headings = [
    t("column.name"),
    t("list.setting"),
    t("list.old"),
    t("list.new"),
    t("list.valid_from"),
  ];
  return createTable("readings changes", headings, h("tbody", {}, rows));
}
