// Prints cards without the rest of Home Assistant, also by the browser's own command.

import { h, setChildren } from "../dom.js";

/** The panel lies deep in a layout that cannot break into pages, so a copy is printed. */
export function setPrintContent({ root, signal }, list) {
  const paper = h("div", { id: "mbus-paper", hidden: true });
  paper.attachShadow({ mode: "open" }).adoptedStyleSheets = root.adoptedStyleSheets;
  const href = new URL("paper.css", import.meta.url);
  const styles = h("link", { rel: "stylesheet", media: "print", href });
  document.body.append(styles, paper);
  const copy = () => setChildren(paper.shadowRoot, [...list.children].map(renderPage));
  window.addEventListener("beforeprint", copy, { signal });
  signal.addEventListener("abort", () => {
    styles.remove();
    paper.remove();
  });
}

/** Only a table's head repeats on each page, so heading and charts join the table. */
function renderPage(card) {
  const copy = card.cloneNode(true);
  const [heading, table, charts] = copy.children;
  const colspan = table?.tHead?.rows[0].cells.length;
  const wrapInRow = (content) => h("tr", {}, h("td", { colspan }, content));
  table?.tHead?.prepend(wrapInRow(heading));
  if (charts) table.append(h("tbody", {}, wrapInRow(charts)));
  return copy;
}
