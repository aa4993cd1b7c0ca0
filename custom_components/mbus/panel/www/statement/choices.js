// The statement's period, area, building name and options.

import { createDateInput, formatIsoDate, getToday, splitIsoDate } from "../days.js";
import { createField, h, updateChildren } from "../dom.js";
import { loadPreference, savePreference } from "../memory.js";

const PERIODS = {
  last_month: (year, month) => [
    formatIsoDate(year, month - 1, 1),
    formatIsoDate(year, month, 0),
  ],
  last_year: (year) => [formatIsoDate(year - 1, 1, 1), formatIsoDate(year, 1, 0)],
  days: null,
};

/** Calls `load` if other figures are needed, and `show` if only their display changes. */
export function createStatementControls({ server, t }, load, show) {
  const kept = loadPreference("statement") ?? {};
  const onchange = () => {
    saveChoices();
    load();
  };
  const period = h(
    "select",
    { onchange },
    Object.keys(PERIODS).map((value) =>
      h("option", { value, selected: value === kept.period }, t(`period.${value}`)),
    ),
  );
  const [start, end] = [kept.start, kept.end].map((value) =>
    createDateInput({
      value,
      max: "2099-12-31",
      onchange: () => {
        period.value = "days";
        onchange();
      },
    }),
  );
  const tariffs = h("input", { type: "checkbox", checked: kept.tariffs, onchange });
  const comparison = h("input", {
    type: "checkbox",
    checked: kept.comparison,
    onchange,
  });
  const building = h("input", {
    value: kept.building ?? server.hass.config.location_name,
    maxlength: 100,
    oninput: () => {
      kept.building = building.value;
      saveChoices();
      show();
    },
  });
  const everyArea = { id: "", name: t("statement.all_areas") };
  const renderOption = ({ id, name }) => h("option", { value: id }, name);
  const area = h("select", {}, renderOption(everyArea));
  area.onchange = () => {
    kept.area = area.value;
    saveChoices();
    show();
  };

  function saveChoices() {
    const days = PERIODS[period.value]?.(...splitIsoDate(getToday(server)));
    if (days) [start.value, end.value] = days;
    savePreference("statement", { ...kept, ...getQuery(), period: period.value });
  }

  function getQuery() {
    return {
      start: start.value,
      end: end.value,
      tariffs: tariffs.checked,
      comparison: comparison.checked,
    };
  }

  saveChoices();
  return {
    elements: [
      createField(t("period"), period),
      createField(t("period.start"), start),
      createField(t("period.end"), end),
      createField(t("column.area"), area),
      createField(t("statement.building"), building),
      h("label", { class: "choice" }, tariffs, t("statement.tariffs")),
      h("label", { class: "choice" }, comparison, t("statement.comparison")),
    ],
    area,
    building,
    getQuery,
    problem() {
      if (!start.validity.valid || !end.validity.valid) return t("period.bad_date");
      return start.value > end.value && t("period.bad_order");
    },
    offer(areas) {
      updateChildren(area, [everyArea, ...areas].map(renderOption));
      area.value = areas.some(({ id }) => id === kept.area) ? kept.area : "";
    },
  };
}
