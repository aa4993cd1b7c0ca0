// Selects a use on the energy dashboard for each meter, and saves all in one step.

import {
  createButton,
  createNote,
  createTable,
  h,
  runExclusive,
  setText,
  updateChildren,
} from "../dom.js";
import { formatMeterLabel } from "../labels.js";
import { loadPreference, savePreference } from "../memory.js";

const GROUPS = {
  electricity: /^electricity$/,
  gas: /^gas$/,
  heat: /^(heat|heat_and_cooling|steam)$/,
  water: /water$/,
  other: /^/,
};

export function createEnergyView(context) {
  const { server, t, explain, explainWrite, toast, signal } = context;
  const list = h("div", { class: "cards" }, createNote(t("loading")));
  const summary = h("span", { role: "status" });
  const problem = createNote("", "error");
  const save = createButton(
    t("energy.yes"),
    () => runExclusive(save, saveChoices),
    "filled",
  );
  const clear = createButton(t("energy.clear"), () =>
    selectChoices(getChoices(() => null)),
  );
  const again = createButton(t("energy.propose"), () => selectChoices({}));
  let latest;
  let hasRendered = false;

  /** The use for each row ID. Null leaves a meter out. */
  function getChoices(getValue = (select) => select.value || null) {
    const selects = [...list.querySelectorAll("select")];
    return Object.fromEntries(selects.map((select) => [select.name, getValue(select)]));
  }

  function showError(text) {
    setText(problem, text);
    problem.hidden = !text;
  }

  function selectChoices(selection) {
    savePreference("energy", selection);
    load(selection);
  }

  async function load(selection) {
    const query = { choices: selection, language: server.language };
    latest = query;
    let meters;
    try {
      ({ meters } = await server.sendCommand("energy/plan", query));
      for (const meter of meters) {
        const cause = meter.conflict ?? meter.obstacle;
        meter.cause = cause && (await explain(cause));
      }
    } catch (error) {
      const text = await explain(error);
      if (latest !== query) return;
      showError(text);
      if (!hasRendered) updateChildren(list);
      return;
    }
    if (latest === query && !signal.aborted) show(meters);
  }

  function show(meters) {
    updateChildren(
      list,
      meters.length ? renderCards(meters) : createNote(t("energy.empty")),
    );
    const count = meters.filter((meter) => meter.use).length;
    const names = meters.filter((meter) => meter.conflict).map(formatRowLabel);
    setText(summary, t("energy.count", { count }));
    showError(names.length ? t("energy.conflicts", { names: formatNames(names) }) : "");
    save.disabled = !count || names.length > 0;
    if (!hasRendered) {
      const row = list.querySelector("[aria-current]");
      row?.scrollIntoView({ block: "center" });
      row?.querySelector("select").focus({ preventScroll: true });
    }
    hasRendered = true;
  }

  function renderCards(meters) {
    const getGroup = (m) => Object.keys(GROUPS).find((g) => GROUPS[g].test(m.medium));
    const headings = [t("column.name"), t("energy.place"), t("energy.sensors")];
    const cards = Object.keys(GROUPS).map((group) => {
      const members = meters.filter((meter) => getGroup(meter) === group);
      const elements = sortAsTree(members, context.locale).map(([meter, depth]) =>
        renderMeterRow(
          context,
          meter,
          depth,
          () => selectChoices(getChoices()),
          () => correctMismatch(meter.id),
        ),
      );
      const title = h("h2", {}, t(`energy.group.${group}`));
      const heading = h("div", { class: "heading" }, title);
      const places = createTable("places", headings, h("tbody", {}, elements));
      return (
        members.length > 0 &&
        h("section", { class: "card", "data-key": group }, heading, places)
      );
    });
    const prices = h("a", { href: "/config/energy" }, t("energy.settings"));
    const hint = h("span", { class: "summary" }, t("energy.hint"), " ", prices);
    return [hint, cards];
  }

  function saveChoices() {
    return submitChoices(getChoices(), (count) => {
      savePreference("energy", {});
      toast(t("energy.done", { count }));
      return load(getChoices(() => null));
    });
  }

  function correctMismatch(id) {
    return submitChoices({ [id]: "correct" }, () => {
      toast(t("energy.corrected"));
      return load({ ...getChoices(), [id]: null });
    });
  }

  /** A save cannot be stopped, so no choice can be taken back while it runs. */
  async function submitChoices(choices, onSaved) {
    list.inert = clear.disabled = again.disabled = true;
    try {
      const { added } = await server.sendCommand("energy/save", { choices });
      await onSaved(added);
    } catch (error) {
      // The dashboard or the meters may have changed since they were shown.
      await load(getChoices());
      (signal.aborted ? toast : showError)(await explainWrite(error));
    }
    list.inert = clear.disabled = again.disabled = false;
  }

  save.disabled = problem.hidden = true;
  load(loadPreference("energy") ?? {});
  const buttons = h("div", { class: "buttons" }, clear, again, save);
  return [h("div", { class: "controls saving" }, summary, buttons, problem), list];
}

/** The row's `id` is a device ID, which means nothing to the user. */
function formatRowLabel({ name, input, area }) {
  return formatMeterLabel({ name: [name, input].filter(Boolean).join(", "), area });
}

function formatNames(names) {
  return [...names.slice(0, 3), ...(names.length > 3 ? ["…"] : [])].join(", ");
}

/** Each meter with its depth, by name, and sub-meters right below their main meter. */
function sortAsTree(meters, locale) {
  const sorted = meters.toSorted((a, b) => locale.compare(a.name, b.name));
  const ids = new Set(meters.map((meter) => meter.id));
  const depths = new Map();
  const visit = (meter, depth) => {
    if (depths.has(meter)) return;
    depths.set(meter, depth);
    for (const sub of sorted) if (sub.main === meter.id) visit(sub, depth + 1);
  };
  for (const meter of sorted) if (!ids.has(meter.main)) visit(meter, 0);
  // Meters that name each other as main meters have no root.
  for (const meter of sorted) visit(meter, 0);
  return [...depths];
}

function renderMeterRow({ t, key }, meter, depth, onchange, oncorrect) {
  const name = h(
    "div",
    { style: `--depth: ${depth}` },
    h("strong", {}, meter.name),
    meter.input && h("small", {}, meter.input),
    meter.area && h("small", {}, meter.area),
    meter.role &&
      h("small", {}, t("statement.role", { role: t(`role.${meter.role}`) })),
  );
  const state = h(
    "div",
    {},
    meter.state !== "new" && t(`energy.state.${meter.state}`),
    meter.place && h("small", {}, t(`energy.use.${meter.place}`)),
  );
  const select = h(
    "select",
    { name: meter.id, "aria-label": formatRowLabel(meter), onchange },
    h(
      "option",
      { value: "" },
      t(meter.state === "there" ? "energy.keep" : "energy.skip"),
    ),
    meter.uses.map((use) => h("option", { value: use }, t(`energy.use.${use}`))),
  );
  select.value = meter.use ?? "";
  const choice = h(
    "div",
    { class: "field", style: !meter.uses.length && "display: none" },
    select,
  );
  return h(
    "tr",
    { "data-key": meter.id, "aria-current": meter.id === key && "true" },
    h("th", { scope: "row" }, name),
    h("td", {}, state, choice),
    h(
      "td",
      {},
      meter.mismatch && renderMismatch(t, meter, oncorrect),
      renderOutcome(t, meter),
    ),
  );
}

function renderMismatch(t, { mismatch, place, role }, oncorrect) {
  const cause = t(`energy.mismatch.${mismatch.kind}`, {
    name: mismatch.main,
    role: role && t(`role.${role}`),
  });
  const effect = mismatch.use
    ? t("energy.moves", { use: t(`energy.use.${mismatch.use}`) })
    : t("energy.removes");
  return [
    createNote(mismatch.use === place ? cause : `${cause} ${effect}`, "warning"),
    h("div", {}, createButton(t("energy.correct"), oncorrect)),
  ];
}

function renderOutcome(t, meter) {
  if (meter.cause) return createNote(meter.cause, meter.conflict ? "error" : "warning");
  const idle = meter.sensors.filter(
    (sensor) => !sensor.entity_id && !sensor.is_inverted,
  );
  const names = meter.disabled.join(", ");
  const warnings = [
    names && t("energy.disabled", { names }),
    meter.adds_up && t("energy.adds_up"),
    meter.as_electricity && t("energy.as_electricity"),
    meter.as_gas && t("energy.as_gas"),
  ];
  return [
    meter.sensors.map((sensor) => sensor.name).join(", "),
    meter.under && h("small", {}, t("energy.under", { name: meter.under })),
    meter.sensors.some((sensor) => sensor.is_inverted) &&
      h("small", {}, t("energy.inverted")),
    meter.new_role &&
      h("small", {}, t("energy.sets_role", { role: t(`role.${meter.new_role}`) })),
    idle.map(({ name }) => h("small", {}, t("energy.idle", { name }))),
    warnings.filter(Boolean).map((text) => createNote(text, "warning")),
  ];
}
