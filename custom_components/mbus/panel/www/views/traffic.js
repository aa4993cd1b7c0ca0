// Requests and answers as they pass, the newest first.

import { createButton, createNote, createTable, h, setChildren } from "../dom.js";
import { formatMeterLabel } from "../labels.js";
import { loadPreference, savePreference } from "../memory.js";
import { createBusPicker, createBusWarning } from "../pickers.js";

const MOST_ROWS = 500;
const SELECTED = 253;
// Some converters add these to every exchange, and do no harm.
const HARMLESS = ["echo", "noise"];

export function createTrafficView(context) {
  const { server, locale, t, signal } = context;
  const body = h("tbody");
  const headings = ["time", "meter", "request", "answer"].map((c) => t(`traffic.${c}`));
  const log = createTable("traffic", headings, body);
  let [bus, selected, tap] = [];

  function getMeterName({ address, selects }) {
    if (selects) selected = selects;
    const meters = [...server.meters.values()].filter(
      (meter) =>
        meter.bus === bus &&
        (address === SELECTED
          ? selected && meter.id === selected
          : meter.address === address),
    );
    return meters.length === 1 ? formatMeterLabel(meters[0]) : null;
  }

  function addExchange(exchange) {
    const { time, address, selects, request, answer, milliseconds, marks } = exchange;
    const target = selects
      ? `${t("column.id")} ${selects}`
      : `${t("column.address")} ${address}`;
    const chips = marks.map((mark) =>
      h("span", { class: `chip ${mark}` }, t(`mark.${mark}`)),
    );
    const earlier =
      exchange.earlier && t("traffic.earlier", { bytes: exchange.earlier });
    const row = h(
      "tr",
      { class: marks.every((mark) => HARMLESS.includes(mark)) && "fine" },
      h("td", { class: "time" }, locale.clock.format(time * 1000)),
      h("td", {}, getMeterName(exchange), h("small", {}, target)),
      h("td", {}, request, h("code", {}, exchange.sent)),
      h(
        "td",
        {},
        h(
          "div",
          { class: "marks" },
          answer,
          chips,
          milliseconds !== null && h("small", {}, `${milliseconds} ms`),
        ),
        earlier && h("code", {}, earlier),
        h("code", {}, exchange.heard),
      ),
    );
    body.prepend(row);
    if (body.childElementCount > MOST_ROWS) body.lastChild.remove();
  }

  function setListening(isOn) {
    tap?.abort();
    tap = isOn ? new AbortController() : null;
    selected = null;
    if (tap)
      server.subscribe(
        { type: "mbus/traffic", config_entry_id: bus },
        addExchange,
        tap.signal,
      );
    setChildren(pause, t(isOn ? "traffic.pause" : "traffic.resume"));
  }

  const pause = createButton("", () => setListening(!tap));
  const warning = createBusWarning(context);
  const picker = createBusPicker(context, (key) => {
    bus = key;
    warning.selectBus(key);
    setChildren(body);
    setListening(true);
  });
  const filter = () => {
    savePreference("only_failures", problems.checked);
    log.classList.toggle("only-problems", problems.checked);
  };
  const checked = loadPreference("only_failures");
  const problems = h("input", { type: "checkbox", checked, onchange: filter });
  filter();
  signal.addEventListener("abort", () => setListening(false));
  return [
    h(
      "div",
      { class: "controls" },
      picker,
      h("label", { class: "choice" }, problems, t("only_problems")),
      h(
        "div",
        { class: "buttons" },
        pause,
        createButton(t("traffic.clear"), () => setChildren(body)),
      ),
    ),
    h(
      "section",
      { class: "card" },
      warning.element,
      log,
      createNote(t("traffic.hint", { count: MOST_ROWS })),
    ),
  ];
}
