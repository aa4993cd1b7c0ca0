// A live table for each bus. A change redraws only its own row.

import { renderCalibration } from "../calibration.js";
import { getToday } from "../days.js";
import { createDeletedMetersCard } from "../deleted.js";
import { openAddressDialog } from "../dialogs.js";
import {
  createButton,
  createField,
  createIconButton,
  createNote,
  h,
  runExclusive,
  setChildren,
  setText,
  syncChildren,
} from "../dom.js";
import { formatMeterLabel } from "../labels.js";
import { getDeviceUrl, getSettingsUrl, getViewUrl, INTEGRATION } from "../links.js";
import { loadPreference, savePreference } from "../memory.js";

// The worst first.
const PROBLEMS = ["lost", "unreachable", "attention", "faulty", "missed"];
const STATES = [...PROBLEMS, "waiting", "off", "ok"];
// What each column sorts by.
const COLUMNS = {
  name: (meter) => meter.name,
  model: (meter) => `${meter.maker ?? ""} ${meter.model ?? ""}`,
  id: (meter) => meter.id,
  address: (meter) => meter.address,
  rate: (meter) => meter.rate,
  reading: (meter) => meter.reading?.number && Number(meter.reading.number),
  age: (meter) => (meter.read_at ? -meter.read_at : Infinity),
  failed: (meter) => meter.failed,
  state: (meter) => STATES.indexOf(getState(meter)),
};

export function createMetersView(context) {
  const { server, locale, t, signal } = context;
  const order = { sign: 1, text: "", onlyProblems: false, ...loadPreference("table") };
  if (!(order.column in COLUMNS)) order.column = "state";
  const [cards, rows] = [new Map(), new Map()];
  const list = h("div", { class: "cards" });
  const deleted = { element: createDeletedMetersCard(context) };
  const menu = h("div", { class: "menu", popover: true, role: "menu" });

  const updateOrder = (fields) => {
    savePreference("table", Object.assign(order, fields));
    layoutRows();
  };
  const sortBy = (column) =>
    updateOrder({ column, sign: column === order.column ? -order.sign : 1 });
  const search = h("input", {
    type: "search",
    placeholder: t("search_hint"),
    value: order.text,
    oninput: () => updateOrder({ text: search.value }),
  });
  const problems = h("input", {
    type: "checkbox",
    checked: order.onlyProblems,
    onchange: () => updateOrder({ onlyProblems: problems.checked }),
  });
  const sorting = h(
    "select",
    { onchange: () => updateOrder({ column: sorting.value, sign: 1 }) },
    Object.keys(COLUMNS).map((c) => h("option", { value: c }, t(`column.${c}`))),
  );

  function compare(one, other) {
    const [a, b] = [one, other].map((row) => COLUMNS[order.column](row.meter) ?? null);
    if (a === b) return locale.compare(one.label, other.label);
    if (a === null || b === null) return a === null ? 1 : -1;
    return order.sign * (typeof a === "string" ? locale.compare(a, b) : a - b);
  }

  function layoutRows() {
    const searchTerms = order.text.toLowerCase().split(/\s+/);
    const matchesFilter = (row) =>
      searchTerms.every((term) => row.text.includes(term)) &&
      (!order.onlyProblems || hasProblem(row.meter));
    const sorted = [...rows.values()].sort(compare);
    sorting.value = order.column;
    for (const [key, card] of cards) {
      const all = sorted.filter((row) => row.meter.bus === key);
      card.show(server.buses.get(key), all, all.filter(matchesFilter), order);
    }
  }

  server.watchChanges((touched) => {
    for (const key of cards.keys()) if (!server.buses.has(key)) cards.delete(key);
    for (const key of server.buses.keys()) {
      if (!cards.has(key)) cards.set(key, createBusCard(context, sortBy));
    }
    syncChildren(list, [...cards.values(), deleted]);
    const day = getToday(server);
    for (const key of touched) {
      const meter = server.meters.get(key);
      if (!meter) rows.delete(key);
      else if (rows.has(key)) rows.get(key).show(meter, day);
      else rows.set(key, new MeterRow(context, meter, day, menu));
    }
    layoutRows();
  }, signal);
  const clock = setInterval(() => {
    for (const row of rows.values()) row.showAge();
  }, 1000);
  signal.addEventListener("abort", () => clearInterval(clock));

  return [
    h(
      "div",
      { class: "controls" },
      createField(t("search"), search),
      h("div", { class: "when-small" }, createField(t("sort"), sorting)),
      h("label", { class: "choice" }, problems, t("only_problems")),
    ),
    list,
    menu,
  ];
}

/** A meter that reads well can still leak, or wait for the user's answer. */
function getState({ state, attention }) {
  return attention.length && !PROBLEMS.includes(state) ? "attention" : state;
}

function hasProblem(meter) {
  return PROBLEMS.includes(getState(meter));
}

function createBusCard({ locale, t }, sortBy) {
  const [title, summary, body] = [h("h2"), h("span", { class: "summary" }), h("tbody")];
  const [trouble, empty] = [createNote("", "warning"), createNote("")];
  const addLink = h("a", {}, t("no_meters"));
  const add = createNote(addLink);
  const heads = Object.keys(COLUMNS).map((column) => {
    const sort = createButton(t(`column.${column}`), () => sortBy(column), "sort");
    return h("th", { scope: "col", class: column }, sort);
  });
  const actions = h("th", { scope: "col", "aria-label": t("actions") });
  const head = h("thead", {}, h("tr", {}, heads, actions));
  const table = h("table", { class: "meters" }, head, body);
  const heading = h("div", { class: "heading" }, title, summary);
  setText(empty, t("no_match"));

  function show(bus, all, matchingRows, order) {
    const count = all.filter((row) => hasProblem(row.meter)).length;
    const facts = [
      t("summary.meters", { count: all.length }),
      count > 0 && t("summary.problems", { count }),
      bus.load !== null && t("summary.load", { load: locale.percent(bus.load / 100) }),
    ];
    const isRunning = bus.state === "running";
    setText(title, bus.name);
    setText(summary, all.length ? facts.filter(Boolean).join(" · ") : "");
    setText(trouble, isRunning ? "" : t(`bus.${bus.state}`));
    trouble.hidden = isRunning;
    table.hidden = !matchingRows.length;
    empty.hidden = matchingRows.length > 0 || !all.length;
    table.classList.toggle("radio", bus.is_radio);
    addLink.href = bus.is_radio ? getViewUrl("nearby", bus.key) : INTEGRATION;
    add.hidden = all.length > 0 || !isRunning;
    const direction = order.sign > 0 ? "ascending" : "descending";
    for (const th of heads)
      th.ariaSort = th.className === order.column ? direction : null;
    syncChildren(body, matchingRows);
  }
  const element = h("section", { class: "card" }, heading, trouble, table, empty, add);
  return { element, show };
}

class MeterRow {
  #context;
  #cells = {};
  #link = h("a");
  #location = h("small");
  #calibration = h("div");
  #reason = h("td", { class: "reason" });
  #drawn = {};

  constructor(context, meter, day, menu) {
    const { t } = context;
    this.#context = context;
    for (const column of Object.keys(COLUMNS)) {
      const label = { class: column, "data-label": t(`column.${column}`) };
      this.#cells[column] = h("td", label);
    }
    this.#cells.name = h(
      "th",
      { scope: "row", class: "name" },
      this.#link,
      this.#location,
      this.#calibration,
    );
    this.#link.href = getDeviceUrl(meter);
    const read = createIconButton("read", t("read_now"), () =>
      readNow(context, this.meter, read),
    );
    const more = createIconButton("more", t("actions"), () => this.#offer(menu, more));
    more.ariaHasPopup = "menu";
    read.hidden = isRadioMeter(context, meter);
    const actions = h("td", { class: "actions" }, read, more);
    this.element = h("tr", {}, Object.values(this.#cells), actions, this.#reason);
    this.show(meter, day);
  }

  show(meter, day) {
    const { locale, t } = this.#context;
    this.meter = meter;
    this.label = formatMeterLabel(meter);
    const cause = locale.has(`cause.${meter.cause}`) ? meter.cause : "other";
    const remark = meter.cause ? t(`cause.${cause}`) : meter.faults.join(", ");
    const reason = meter.attention.join(", ") || remark;
    const texts = {
      model: [meter.model ?? "–", meter.maker],
      id: [meter.id ?? "–"],
      address: [String(meter.address ?? "–")],
      rate: [String(meter.rate ?? "–")],
      reading: [locale.amount(meter.reading), meter.reading_name],
      failed: [meter.failed === null ? "–" : locale.percent(meter.failed)],
      state: [t(`state.${getState(meter)}`)],
    };
    const main = meter.main_meter && t("behind", { name: meter.main_meter });
    setText(this.#link, meter.name);
    setText(this.#reason, reason);
    setText(this.#location, [meter.area, main].filter(Boolean).join(" · "));
    const until = renderCalibration(this.#context, meter.calibrated_until, day);
    if (this.#calibration.textContent !== (until?.textContent ?? ""))
      setChildren(this.#calibration, until);
    for (const [column, [main, below]] of Object.entries(texts)) {
      if (this.#drawn[column] === `${main}\n${below}`) continue;
      this.#drawn[column] = `${main}\n${below}`;
      setChildren(
        this.#cells[column],
        h("span", {}, main),
        below && h("small", {}, below),
      );
    }
    this.element.dataset.state = getState(meter);
    const { model, id, address, state } = texts;
    const location = [
      this.#location.textContent,
      until?.textContent,
      meter.calibrated_until,
    ];
    this.text = [meter.name, ...location, ...model, ...id, ...address, ...state, reason]
      .join(" ")
      .toLowerCase();
    this.showAge();
  }

  showAge() {
    const { locale, server } = this.#context;
    const timestamp = this.meter.read_at;
    setText(this.#cells.age, timestamp ? locale.age(server.now - timestamp) : "–");
  }

  #offer(menu, opener) {
    const [context, meter] = [this.#context, this.meter];
    const { t } = context;
    const createMenuLink = (key, href) => h("a", { role: "menuitem", href }, t(key));
    const createMenuAction = (key, open) => {
      const onclick = () => {
        menu.hidePopover();
        opener.focus();
        open(context, meter);
      };
      return h("button", { role: "menuitem", onclick }, t(key));
    };
    setChildren(
      menu,
      createMenuLink("tab.telegram", getViewUrl("telegram", meter.key)),
      !isRadioMeter(context, meter) &&
        createMenuAction("address.title", openAddressDialog),
      createMenuLink("energy.title", getViewUrl("energy", meter.key)),
      createMenuLink("device", getDeviceUrl(meter)),
      createMenuLink("settings", getSettingsUrl(meter)),
    );
    openMenu(menu, opener);
  }
}

export function isRadioMeter({ server }, meter) {
  return Boolean(server.buses.get(meter?.bus)?.is_radio);
}

export function readNow({ server, toast, explain }, meter, control) {
  return runExclusive(control, async () => {
    try {
      await server.callAction("read_meter", { device_id: meter.key });
    } catch (error) {
      toast(await explain(error));
    }
  });
}

function openMenu(menu, opener) {
  const items = [...menu.children];
  menu.onkeydown = (event) => {
    const index = items.indexOf(event.target);
    const steps = { ArrowDown: index + 1, ArrowUp: index - 1, Home: 0, End: -1 };
    if (event.key in steps) {
      event.preventDefault();
      items.at(steps[event.key] % items.length).focus();
    } else if (event.key === "Tab" || event.key === "Escape") {
      menu.hidePopover();
      opener.focus();
    }
  };
  menu.showPopover();
  const { right, bottom } = opener.getBoundingClientRect();
  menu.style.left = `${Math.max(8, right - menu.offsetWidth)}px`;
  menu.style.top = `${Math.min(bottom, innerHeight - menu.offsetHeight - 8)}px`;
  items[0].focus();
}
