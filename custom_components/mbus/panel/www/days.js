// Days, as texts such as 2026-01-31, which compare in the order of time.

import { h } from "./dom.js";

/** The day in Home Assistant's time zone, which may not be the browser's. */
export function getToday(server) {
  const timeZone = server.hass.config.time_zone;
  // Swedish writes dates as ISO does.
  return new Date(server.now * 1000).toLocaleDateString("sv", { timeZone });
}

/** January is month 1. Day 0 is the last day of the month before. */
export function formatIsoDate(year, month, day) {
  return new Date(Date.UTC(year, month - 1, day)).toISOString().slice(0, 10);
}

export function splitIsoDate(day) {
  return day.split("-").map(Number);
}

/**
 * A reading's time on Home Assistant's clock, such as `2026-01-31 14:00:00`. A value
 * that was stored or entered for a day's end gives that day alone.
 */
export function getReadingTime({ time, source }) {
  const [day, clock] = [time.slice(0, 10), time.slice(11, 19)];
  if (source === "stored" || source === "entered") {
    if (clock.startsWith("23:59")) return day;
    const [year, month, dayOfMonth] = splitIsoDate(day);
    if (clock === "00:00:00") return formatIsoDate(year, month, dayOfMonth - 1);
  }
  return `${day} ${clock}`;
}

export function createDateInput(attributes) {
  return h("input", { type: "date", min: "1990-01-01", required: true, ...attributes });
}
