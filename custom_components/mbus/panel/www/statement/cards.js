// The statement as cards: one for each area, then the balances of the main meters.

import { renderCalibration } from "../calibration.js";
import { getReadingTime, getToday } from "../days.js";
import { createTable, h } from "../dom.js";
import {
  formatPeriod,
  formatRemarks,
  getAmountHeading,
  getAmountLabel,
  hasProduction,
  isGridBalance,
  listMainAmounts,
  listShares,
} from "./areas.js";
import { isChartUseful, renderChart } from "./chart.js";

const OPERATORS = { production: "+ ", export: "− ", submeters: "− " };

export function renderStatementCards(context, { areas, building, start, end }) {
  const { server, locale, t } = context;
  const period = formatPeriod(context, { start, end });
  const now = getToday(server);
  const renderCard = (title, headings, body, below) => {
    const summary = h("span", { class: "summary" }, period);
    const letterhead = h(
      "div",
      { class: "letterhead" },
      h("strong", {}, t("statement.title")),
      h("span", {}, building),
      h("span", {}, t("statement.issued", { date: locale.day(now) })),
    );
    const heading = h(
      "div",
      { class: "heading" },
      letterhead,
      h("h2", {}, title),
      summary,
    );
    const labels = headings.map((key) => t(key));
    const rows = createTable("readings statement", labels, body);
    return h("section", { class: "card" }, heading, rows, below);
  };
  const cards = areas.map((area) => {
    const charts = area.charts
      .filter(isChartUseful)
      .map((chart) => renderChart(context, chart));
    const amountHeading = getAmountHeading(area.meters);
    return renderCard(
      area.name,
      ["column.name", "column.id", "readings.start", "readings.end", amountHeading],
      [
        area.meters.map((row) =>
          renderMeterRows(context, row, period, now, amountHeading),
        ),
        h(
          "tfoot",
          {},
          area.subtotals.map((row) => renderSubtotalRows(context, row)),
        ),
      ],
      charts.length > 0 && h("div", { class: "charts" }, charts),
    );
  });
  const mains = areas.flatMap((area) => area.mains);
  for (const main of mains.filter(isGridBalance)) {
    const headings = ["column.main_meter", "statement.amount"];
    cards.push(
      renderCard(
        t("statement.grid_balance"),
        headings,
        renderGridBalance(context, main),
      ),
    );
  }
  const others = mains.filter((main) => !isGridBalance(main));
  if (others.length) {
    const labels = listMainAmounts(others[0]).map(([, label]) => label);
    const headings = ["column.main_meter", "column.area", ...labels];
    const bodies = others.map((main) => renderMainMeterRows(context, main));
    cards.push(renderCard(t("statement.mains"), headings, bodies));
  }
  return cards;
}

function renderRemarksRow(context, row, colspan = 5) {
  const remarks = formatRemarks(context, row).map((text) => h("small", {}, text));
  return (
    remarks.length > 0 && h("tr", { class: "remarks" }, h("td", { colspan }, remarks))
  );
}

function renderAmountCell({ locale, t }, label, number, unit, below) {
  const amount = h("span", {}, locale.amount(number && { number, unit }));
  return h("td", { class: "number", "data-label": t(label) }, amount, below);
}

/** One line for the total. A replaced meter adds a line for each of its parts. */
function renderMeterRows(context, row, period, now, amountHeading) {
  const { locale, t } = context;
  const renderReadings = (part) =>
    ["start", "end"].map((side) => {
      const reading = part?.[side];
      const origin = reading && [
        locale.local(getReadingTime(reading)),
        t(`source.${reading.source}`),
      ];
      const below = origin?.map((text) => h("small", {}, text));
      return renderAmountCell(
        context,
        `readings.${side}`,
        reading?.value,
        reading?.unit,
        below,
      );
    });
  const label = getAmountLabel(row);
  const renderConsumption = ({ consumption }) =>
    renderAmountCell(
      context,
      label,
      consumption,
      row.unit,
      label !== amountHeading && h("small", { class: "measures" }, t(label)),
    );
  const days = formatPeriod(context, row);
  const name = h(
    "th",
    { scope: "rowgroup" },
    h("strong", {}, row.name),
    h("small", {}, `${row.medium_name} · ${row.total}`),
    days !== period && h("small", {}, t("statement.days", { days })),
    row.role !== "consumption" &&
      h("small", {}, t("statement.role", { role: t(`role.${row.role}`) })),
    !row.is_tariff && renderCalibration(context, row.calibrated_until, now),
  );
  const isReplaced = row.parts.length > 1;
  const middle = isReplaced
    ? h("td", { colspan: 3 }, t("statement.replaced"))
    : [h("td", {}, row.parts[0]?.id ?? row.id), renderReadings(row.parts[0])];
  const renderPartRow = (part) =>
    h(
      "tr",
      { class: "part" },
      h("td"),
      h("td", {}, part.id),
      renderReadings(part),
      renderConsumption(part),
    );
  return h(
    "tbody",
    { class: row.is_tariff && "tariff" },
    h("tr", {}, name, middle, renderConsumption(row)),
    isReplaced && row.parts.map(renderPartRow),
    renderRemarksRow(context, row),
  );
}

/** A row with `text` across `colspan` columns, and one amount. */
function renderSumRow({ locale }, text, number, unit, { colspan, kind }) {
  return h(
    "tr",
    { class: kind },
    h("th", { scope: "row", colspan }, text),
    h(
      "td",
      { class: "number" },
      h("span", {}, locale.amount(number && { number, unit })),
    ),
  );
}

function renderSubtotalRows(context, row) {
  const { t } = context;
  const renderRow = (text, key, kind) =>
    renderSumRow(context, text, row[key], row.unit, { colspan: 4, kind });
  return [
    renderRow(`${t("statement.subtotal")} · ${row.medium_name}`, "consumption"),
    listShares(row).map(([key, label]) => renderRow(t(label), key, "detail")),
    renderRemarksRow(context, row),
  ];
}

/** One row for each amount, since a year's six amounts do not fit side by side on paper. */
function renderGridBalance(context, main) {
  const renderRow = ([key, label], kind) =>
    renderSumRow(
      context,
      `${OPERATORS[key] ?? ""}${context.t(label)}`,
      main[key],
      main.unit,
      { kind },
    );
  const amounts = listMainAmounts(main);
  const name = h(
    "th",
    { scope: "rowgroup", colspan: 2 },
    h("strong", {}, main.name),
    main.area && h("small", {}, main.area),
  );
  return [
    h(
      "tbody",
      {},
      h("tr", {}, name),
      amounts.slice(0, -1).map((amount) => renderRow(amount, "detail")),
    ),
    h(
      "tfoot",
      {},
      renderRow(amounts.at(-1)),
      hasProduction(main) &&
        renderRow(["remainder_solar", "statement.solar"], "detail"),
      renderRemarksRow(context, main, 2),
    ),
  ];
}

function renderMainMeterRows(context, main) {
  const amounts = listMainAmounts(main);
  return h(
    "tbody",
    {},
    h(
      "tr",
      {},
      h("th", { scope: "row" }, h("strong", {}, main.name)),
      h("td", {}, main.area ?? "–"),
      amounts.map(([key, label]) =>
        renderAmountCell(context, label, main[key], main.unit),
      ),
    ),
    renderRemarksRow(context, main, amounts.length + 2),
  );
}
