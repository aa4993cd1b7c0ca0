// A meter's last readout, record by record.

import { createButton, createNote, createTable, h, updateChildren } from "../dom.js";
import { getSettingsUrl } from "../links.js";
import { loadPreference, savePreference } from "../memory.js";
import { createMeterPicker } from "../pickers.js";
import { isRadioMeter, readNow } from "./meters.js";

export function createTelegramView(context) {
  const { server, locale, t, toast, explain, signal } = context;
  const cards = h("div", { class: "cards" }, createNote(t("telegram.choose")));
  // The numbers of the telegrams whose bytes are unfolded.
  const unfolded = new Set(loadPreference("unfolded"));
  let [key, displayedVersion, report] = [];

  async function load() {
    const meter = server.meters.get(key);
    const requestedVersion = `${key} ${meter?.read_at} ${Boolean(meter)}`;
    if (!server.isLive) displayedVersion = null;
    if (!server.isLive || requestedVersion === displayedVersion) return;
    displayedVersion = requestedVersion;
    let content = createNote(t("telegram.choose"));
    let answer;
    try {
      if (meter) {
        answer = await server.sendCommand("telegram", {
          device_id: key,
          language: server.language,
        });
        content = answer.telegrams.map((telegram, index) =>
          renderTelegram(meter, telegram, index + 1),
        );
        if (!content.length) content = createNote(t("telegram.none"));
      }
    } catch (error) {
      content = createNote(await explain(error), "error");
    }
    if (requestedVersion !== displayedVersion) return;
    report = answer?.telegrams.length && JSON.stringify(answer.report, null, 2);
    [copy.disabled, read.disabled] = [!report, !meter];
    read.hidden = isRadioMeter(context, meter);
    updateChildren(cards, content);
  }

  function renderTelegram(meter, telegram, number) {
    const columns = ["bytes", "standard", "profile", "sensor"].map((c) =>
      t(`telegram.${c}`),
    );
    const rows = telegram.records.map((record) =>
      renderRecordRow(context, meter, record, columns),
    );
    if (telegram.manufacturer_data) {
      const bytes = h("td", {}, h("code", {}, telegram.manufacturer_data));
      const text = h("td", { colspan: 3 }, t("telegram.manufacturer_data"));
      rows.push(h("tr", {}, bytes, text));
    }
    const facts = [
      meter.read_at && locale.moment.format(meter.read_at * 1000),
      t("telegram.status", { status: telegram.status }),
    ];
    const warning =
      (telegram.is_encrypted && "encrypted") ||
      (telegram.is_cut_short && "cut_short") ||
      (telegram.unknown_ci && "unknown_format") ||
      (!rows.length && "no_records");
    const ontoggle = ({ target }) => {
      // Bytes that are all there is to see unfold by themselves, which is no choice.
      if (!rows.length) return;
      unfolded[target.open ? "add" : "delete"](number);
      savePreference("unfolded", [...unfolded]);
    };
    return h(
      "section",
      { class: "card" },
      h(
        "div",
        { class: "heading" },
        h("h2", {}, t("telegram.number", { number })),
        h("span", { class: "summary" }, facts.filter(Boolean).join(" · ")),
      ),
      warning &&
        createNote(t(`telegram.${warning}`, { ci: telegram.unknown_ci }), "warning"),
      rows.length > 0 && createTable("records", columns, h("tbody", {}, rows)),
      h(
        "details",
        { open: unfolded.has(number) || !rows.length, ontoggle },
        h("summary", {}, t("telegram.whole")),
        h("code", {}, telegram.bytes),
      ),
    );
  }

  const read = createButton(t("read_now"), () => readNow(context, { key }, read));
  const copy = createButton(t("telegram.copy"), async () => {
    toast(
      t((await copyText(report, copy)) ? "telegram.copied" : "telegram.not_copied"),
    );
  });
  copy.disabled = read.disabled = true;
  const picker = createMeterPicker(context, (selectedKey) => {
    key = selectedKey;
    // Until the new report is in, the former meter's would be copied.
    copy.disabled = true;
    load();
  });
  server.watchChanges(load, signal);
  const buttons = h("div", { class: "buttons" }, read, copy);
  return [h("div", { class: "controls" }, picker, buttons), cards];
}

function renderRecordRow({ locale, t, showEntity }, meter, record, columns) {
  const { standard, profile, entity_id } = record;
  const details = [
    ...standard.details,
    ...["storage", "tariff", "subunit", "code"]
      .filter((part) => standard[part])
      .map((part) => `${t(`telegram.${part}`)} ${standard[part]}`),
  ];
  const name = standard.name ?? t(`quantity.${standard.quantity}`);
  const renderValue = (caption, value) => [
    caption,
    h("strong", {}, locale.amount(value)),
  ];
  const renderCell = (index, ...content) =>
    h("td", { "data-label": columns[index] }, content);
  const explain = profile?.is_unexplained && [
    h("a", { href: getSettingsUrl(meter) }, t("telegram.explain")),
    h("small", {}, t("telegram.explain_hint")),
  ];
  const rules = record.rules.map((rule) =>
    h("small", {}, t(`telegram.rule.${rule.origin}`, rule)),
  );
  const sensor = entity_id
    ? [
        createButton(entity_id, () => showEntity(entity_id), "link"),
        record.is_disabled && h("small", {}, t("telegram.disabled")),
      ]
    : h("span", { class: "summary" }, t(`reason.${record.reason}`));
  return h(
    "tr",
    {},
    h("td", {}, h("code", {}, h("b", {}, record.header), " ", record.data)),
    renderCell(
      1,
      renderValue(name, standard.value),
      h("small", {}, details.join(", ")),
    ),
    renderCell(
      2,
      profile ? renderValue(profile.name, profile.value) : "–",
      rules,
      explain,
    ),
    renderCell(3, sensor),
  );
}

async function copyText(text, control) {
  try {
    await navigator.clipboard.writeText(text);
    return true;
  } catch {
    // Plain HTTP, on which most homes run, has no clipboard API.
    const area = h(
      "textarea",
      { readonly: true, style: "position: fixed; opacity: 0" },
      text,
    );
    control.after(area);
    area.select();
    const isCopied = document.execCommand("copy");
    area.remove();
    control.focus();
    return isCopied;
  }
}
