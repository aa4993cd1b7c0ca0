// CSV for spreadsheets, which split and read numbers by their own language.

export const DIALECTS = {
  point: { separator: ",", decimal: "." },
  comma: { separator: ";", decimal: "," },
};

const FORMULA = /^\s*[=+\-@＝＋－＠]/;
// Such as 00471108, 1234E567 or flat 3.1, which would become a number or a date.
const NUMBER_LIKE = /^[\d .,:/%eE-]{1,40}$/;

const MAX_TASK_MILLISECONDS = 50;

/**
 * Return `rows`, which may be an async iterable, as a Blob. A cell is text, `{ number }`,
 * `{ time }` or null. This yields to the page regularly, since there may be a million rows.
 */
export async function toCsv(rows, { separator, decimal }) {
  const encodeCell = (value) => {
    if (typeof value === "string")
      return `"${escapeText(value).replaceAll('"', '""')}"`;
    return value?.number?.replace(".", decimal) ?? value?.time ?? "";
  };
  // The BOM makes Excel read UTF-8.
  const parts = ["\ufeff"];
  let [text, taskStart] = ["", performance.now()];
  for await (const row of rows) {
    text += `${row.map(encodeCell).join(separator)}\r\n`;
    if (performance.now() - taskStart > MAX_TASK_MILLISECONDS) {
      parts.push(new Blob([text]));
      await new Promise((resolve) => setTimeout(resolve));
      [text, taskStart] = ["", performance.now()];
    }
  }
  return new Blob([...parts, text]);
}

function escapeText(text) {
  const line = text.replace(/[\t\r\n]+/g, " ");
  if (FORMULA.test(line)) return `'${line}`;
  return NUMBER_LIKE.test(line) && /\d/.test(line) ? `="${line}"` : line;
}
