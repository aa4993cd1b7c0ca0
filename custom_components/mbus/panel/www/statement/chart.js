// A bar for each month or year of the period, optionally beside that of the year before.

import { h, svg } from "../dom.js";
import { formatPeriod, listShares } from "./areas.js";

const [LEFT, TOP, HEIGHT, WIDTH] = [4, 16, 64, 336];
const [RIGHT, BOTTOM] = [LEFT + WIDTH, TOP + HEIGHT];
const MAX_BAR_WIDTH = 28;

/** Whether `chart` has a known amount, and more than one bar to compare. */
export function isChartUseful({ bars, previous_bars }) {
  const usedBars = [...bars, ...previous_bars].filter((bar) => !bar.is_unused);
  return usedBars.length > 1 && usedBars.some((bar) => bar.consumption !== null);
}

/** The labels' date format, and how many fit. Months that repeat need their year. */
function getLabelLayout(step, barCount) {
  if (step === "year") return [{ year: "numeric" }, 12];
  return barCount > 12
    ? [{ month: "2-digit", year: "2-digit" }, 8]
    : [{ month: "short" }, 12];
}

/** `previous_bars` is empty, or as long as `bars`. */
export function renderChart(context, { medium_name, unit, step, bars, previous_bars }) {
  const { locale, t } = context;
  const series = Object.entries({ before: previous_bars, now: bars }).filter(
    ([, items]) => items.length,
  );
  const usedBars = [...previous_bars, ...bars].filter((bar) => !bar.is_unused);
  const knownBars = usedBars.filter((bar) => bar.consumption !== null);
  const highest = knownBars.reduce((a, b) =>
    Number(b.consumption) > Number(a.consumption) ? b : a,
  ).consumption;
  const slotWidth = WIDTH / bars.length;
  const width = Math.min(MAX_BAR_WIDTH, (0.8 * slotWidth) / series.length);
  const formatAmount = (number) => locale.amount(number && { number, unit });
  const describeBar = (bar) =>
    [
      `${formatPeriod(context, bar)}: ${formatAmount(bar.consumption)}`,
      ...listShares(bar).map(
        ([key, label]) => `${t(label)}: ${formatAmount(bar[key])}`,
      ),
    ].join(" · ");
  const getHeight = (number) => Math.max(0, (HEIGHT * number) / (Number(highest) || 1));
  const renderBar = (bar, x, kind) => {
    const renderRect = (height, className) =>
      svg("rect", { x, y: BOTTOM - height, width, height, class: className });
    const renderMark = (text, height) =>
      svg("text", { x: x + width / 2, y: BOTTOM - height, class: "mark" }, text);
    const { consumption, solar_consumption: solar, is_partial } = bar;
    const height = Math.max(1, getHeight(consumption));
    return svg(
      "g",
      { class: `${kind} ${is_partial ? "partial" : ""}` },
      svg("title", {}, describeBar(bar)),
      consumption !== null && [
        renderRect(height),
        solar && renderRect(getHeight(solar), "solar"),
        is_partial && renderMark("*", height - 2),
      ],
      // An unknown amount or solar share must not look like zero.
      (consumption === null || solar === null) && renderMark("?", 3),
    );
  };
  const [labelFormat, maxLabelCount] = getLabelLayout(step, bars.length);
  const labelInterval = Math.ceil(bars.length / maxLabelCount);
  const slots = bars.map(({ start }, index) => {
    const x = LEFT + (index + 0.5) * slotWidth;
    return [
      series.map(
        ([kind, items], position) =>
          !items[index].is_unused &&
          renderBar(items[index], x + (position - series.length / 2) * width, kind),
      ),
      index % labelInterval === Math.floor(labelInterval / 2) &&
        svg("text", { x, y: BOTTOM + 12 }, locale.month(start, labelFormat)),
    ];
  });
  const picture = svg(
    "svg",
    {
      viewBox: `0 0 ${RIGHT + LEFT} ${BOTTOM + 16}`,
      role: "img",
      "aria-label": `${medium_name}. ${usedBars.map(describeBar).join("; ")}`,
    },
    svg("path", { d: `M${LEFT} ${TOP}H${RIGHT}M${LEFT} ${BOTTOM}H${RIGHT}` }),
    svg("text", { x: LEFT, y: TOP - 7, class: "scale" }, formatAmount(highest)),
    slots,
  );
  const caption = h(
    "figcaption",
    {},
    h("strong", {}, t(`chart.title.${step}`, { medium: medium_name })),
    series.map(([kind, items]) => {
      const days = { start: items[0].start, end: items.at(-1).end };
      return h("small", { class: kind }, formatPeriod(context, days));
    }),
    knownBars.some((bar) => bar.solar_consumption) &&
      h("small", { class: "solar" }, t("statement.solar")),
  );
  const footnotes = [
    knownBars.some((bar) => bar.is_partial) && t(`chart.partial.${step}`),
    knownBars.length < usedBars.length && t("chart.unknown"),
    knownBars.some((bar) => bar.solar_consumption === null) && t("chart.unknown_solar"),
  ];
  return h(
    "figure",
    {},
    caption,
    picture,
    footnotes.map((text) => text && h("small", {}, text)),
  );
}
