// Until when a meter is calibrated, marked if that ends within three months.

import { formatIsoDate, splitIsoDate } from "./days.js";
import { h } from "./dom.js";

export function renderCalibration({ locale, t }, until, today) {
  if (!until) return null;
  const [year, month, day] = splitIsoDate(today);
  const isDue = until <= formatIsoDate(year, month + 3, day);
  const state = until < today ? "expired" : isDue ? "due" : "valid";
  const text = t(`calibration.${state}`, { date: locale.day(until) });
  return h("small", { class: `calibration ${state}` }, text);
}
