// The server's statement, sorted into what each area's page shows.

import { getReadingTime } from "../days.js";

// No area's ID has a dash.
const NO_AREA = "-";

/** By name, and the meters without an area last. */
export function groupByArea({ locale, t }, { meters, areas, chart, mains }) {
  const getAreaId = (row) => row.area_id ?? NO_AREA;
  const names = new Map(meters.map((row) => [getAreaId(row), row.area]));
  const compareNames = (one, other) => locale.compare(one.name, other.name);
  const groups = [...names].map(([id, name]) => {
    const filterAreaRows = (rows) => rows.filter((row) => getAreaId(row) === id);
    return {
      id,
      name: name ?? t("statement.no_area"),
      meters: filterAreaRows(meters).sort(compareNames),
      subtotals: filterAreaRows(areas).filter((row) => !row.is_unused),
      charts: filterAreaRows(chart).filter((row) => !row.is_unused),
      mains: filterAreaRows(mains),
    };
  });
  return groups.sort(
    (a, b) => (a.id === NO_AREA) - (b.id === NO_AREA) || compareNames(a, b),
  );
}

export function formatPeriod({ locale }, { start, end }) {
  return [...new Set([start, end])].map((day) => locale.day(day)).join(" – ");
}

/** A row's remarks, as sentences. A sum has no `parts`, and its meters' remarks. */
export function formatRemarks({ locale, t }, { remarks, parts, consumption }) {
  const readings = {
    nearest_start: parts?.[0]?.start,
    nearest_end: parts?.at(-1)?.end,
  };
  const sentences = remarks.map((code) => {
    if (readings[code])
      return t(`remark.${code}`, {
        date: locale.local(getReadingTime(readings[code])),
      });
    const isAboutSum = code in readings || (code === "no_readings" && !parts);
    return t(isAboutSum ? `remark.sum.${code}` : `remark.${code}`);
  });
  const isTooFar = consumption === null && remarks.some((code) => readings[code]);
  return isTooFar ? [...sentences, t("remark.unknown")] : sentences;
}

/** The keys and labels of a subtotal's solar and grid parts. */
export const SHARES = [
  ["solar_consumption", "statement.solar"],
  ["grid_consumption", "statement.grid"],
];

/** The `SHARES` that `row` has: none without a production meter. An unknown one is null. */
export function listShares(row) {
  return SHARES.filter(([key]) => key in row);
}

/** The label of what a meter's row measures: consumption, production, import or export. */
export function getAmountLabel({ measures }) {
  return measures === "consumption" ? "readings.consumption" : `statement.${measures}`;
}

/** The heading of the column with the amounts of the `meters` rows. */
export function getAmountHeading(meters) {
  const [label, ...others] = new Set(meters.map(getAmountLabel));
  return others.length ? "statement.amount" : label;
}

/** Whether `main` has production below it, of a known or an unknown amount. */
export function hasProduction({ production }) {
  return production === null || Number(production) !== 0;
}

/** Whether the balance of `main` has more than consumption and sub-meters. */
export function isGridBalance(main) {
  return main.role === "grid" || hasProduction(main);
}

/** The keys and labels of the amounts in the balance of `main`. */
export function listMainAmounts(main) {
  const listLabelled = (...keys) => keys.map((key) => [key, `statement.${key}`]);
  return [
    ...(isGridBalance(main)
      ? [["consumption", "statement.import"], ...listLabelled("production", "export")]
      : [["consumption", "readings.consumption"]]),
    ...listLabelled("submeters", "remainder"),
  ];
}
