// The statement as rows for a spreadsheet. The column "Row" tells which ones to add up.

import { getReadingTime } from "../days.js";
import { formatRemarks, getAmountHeading, listMainAmounts, SHARES } from "./areas.js";

export function buildStatementRows(context, { areas, start, end }) {
  const { t } = context;
  const sides = ["start", "end"];
  const headings = [
    ...[
      "period.start",
      "period.end",
      "statement.row",
      "column.area",
      "column.name",
      "statement.medium",
      "readings.total",
      getAmountHeading(areas.flatMap((area) => area.meters)),
      "readings.unit",
      "column.id",
    ].map((key) => t(key)),
    ...sides.flatMap((side) => {
      const label = t(`readings.${side}`);
      const details = ["unit", "time", "source"].map((key) => t(`readings.${key}`));
      return [label, ...details.map((detail) => `${label}: ${detail}`)];
    }),
    t("column.calibrated_until"),
    t("readings.remark"),
    t("list.field.role"),
    ...SHARES.map(([, label]) => t(label)),
  ];
  const reading = (side) =>
    side
      ? [
          { number: side.value },
          side.unit,
          { time: getReadingTime(side) },
          t(`source.${side.source}`),
        ]
      : Array(4).fill(null);
  const buildRow = (kind, row, number, part) => [
    ...[{ time: row.start ?? start }, { time: row.end ?? end }],
    ...[t(kind), row.area, row.name, row.medium_name],
    ...[row.total, { number }, row.unit, part?.id],
    ...sides.flatMap((side) => reading(part?.[side])),
    { time: row.calibrated_until },
    row.remarks?.length ? formatRemarks(context, row).join(" ") : null,
    row.role && t(`role.${row.role}`),
    ...SHARES.map(([key]) => ({ number: row[key] })),
  ];
  const buildMeterRows = (row) => {
    const meterKind =
      row.measures === "consumption"
        ? "column.name"
        : `statement.meter.${row.measures}`;
    const kind = row.is_tariff ? "statement.tariff" : meterKind;
    if (row.parts.length < 2)
      return [buildRow(kind, row, row.consumption, row.parts[0] ?? { id: row.id })];
    const bare = { ...row, remarks: [], calibrated_until: null };
    const parts = row.parts.map((part) =>
      buildRow("statement.part", bare, part.consumption, part),
    );
    return [buildRow(kind, row, row.consumption), ...parts];
  };
  return [
    headings,
    ...areas.flatMap((area) => [
      ...area.meters.flatMap(buildMeterRows),
      ...area.subtotals.map((row) =>
        buildRow("statement.subtotal", row, row.consumption),
      ),
    ]),
    ...areas
      .flatMap((area) => area.mains)
      .flatMap((main) =>
        listMainAmounts(main).map(([key, label]) =>
          buildRow(
            key === "consumption" ? "column.main_meter" : label,
            {
              ...main,
              solar_consumption: key === "remainder" ? main.remainder_solar : null,
            },
            main[key],
          ),
        ),
      ),
  ];
}
