// Files that the user downloads or opens.

import { DIALECTS, toCsv } from "./csv.js";
import { createButton, createField, h, runExclusive } from "./dom.js";
import { loadPreference, savePreference } from "./memory.js";

// A file system takes 255 bytes, and a browser cuts a longer name off at its end.
const [HEAD, TAIL] = [20, 50];

/** A name such as `mbus_readings_House-2_2026-01-31`. Empty parts are left out. */
function buildFileName(parts) {
  const sanitizePart = (part) => {
    const text = part.match(/[\p{L}\p{M}\p{N}]+/gu)?.join("-") ?? "";
    const letters = [...text];
    letters.splice(HEAD, Math.max(letters.length - HEAD - TAIL, 0));
    return letters.join("");
  };
  return ["mbus", ...parts.map((part) => sanitizePart(part ?? ""))]
    .filter(Boolean)
    .join("_");
}

export function saveCsv(nameParts, content) {
  const href = URL.createObjectURL(new Blob([content], { type: "text/csv" }));
  h("a", { href, download: `${buildFileName(nameParts)}.csv` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

/** The choice of a dialect, and a button that saves the result of `getRows`. */
export function createCsvControls({ locale, t }, nameParts, getRows, onError) {
  const dialect = h(
    "select",
    { onchange: () => savePreference("dialect", dialect.value) },
    Object.keys(DIALECTS).map((key) => h("option", { value: key }, t(`csv.${key}`))),
  );
  const defaultDialect = locale.number("0.5").includes(",") ? "comma" : "point";
  dialect.value =
    loadPreference("dialect") in DIALECTS ? loadPreference("dialect") : defaultDialect;
  const save = async () =>
    saveCsv(nameParts(), await toCsv(getRows(), DIALECTS[dialect.value]));
  const button = createButton(
    t("csv.download"),
    () => runExclusive(button, save).catch(onError),
    "filled",
  );
  return [createField(t("csv.format"), dialect), button];
}

/** An .xlsx or .ods file is a ZIP archive, and an .xls file begins with D0 CF 11 E0. */
export function isWorkbook(bytes) {
  return ["80,75,3,4", "208,207,17,224"].includes(bytes.slice(0, 4).join());
}

/** Return `bytes` in Base64, for a WebSocket message. */
export function encodeBase64(bytes) {
  return btoa(Array.from(bytes, (byte) => String.fromCharCode(byte)).join(""));
}
