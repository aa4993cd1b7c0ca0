// The meters that were deleted, whose readings statements still use.

import { openEraseDialog } from "./dialogs.js";
import { createButton, createNote, createTable, h, updateChildren } from "./dom.js";

/** The card is hidden while there is no deleted meter. */
export function createDeletedMetersCard(context) {
  const { server, locale, t, signal } = context;
  const body = h("tbody");
  const headings = ["column.name", "column.area", "deleted.at", "actions"].map((key) =>
    t(key),
  );
  const card = h(
    "section",
    { class: "card" },
    h("div", { class: "heading" }, h("h2", {}, t("deleted.title"))),
    createNote(t("deleted.hint")),
    createTable("readings deleted", headings, body),
  );
  const renderRow = (meter) =>
    h(
      "tr",
      { "data-key": meter.key },
      h("th", { scope: "row" }, h("strong", {}, meter.name), h("small", {}, meter.id)),
      h("td", { "data-label": t("column.area") }, meter.area ?? "–"),
      h(
        "td",
        { class: "number", "data-label": t("deleted.at") },
        locale.moment.format(meter.removed_at * 1000),
      ),
      h(
        "td",
        { class: "number" },
        createButton(t("deleted.erase"), () => openEraseDialog(context, meter)),
      ),
    );
  let renderedJson;
  server.watchChanges(() => {
    const meters = [...server.deleted.values()];
    if (JSON.stringify(meters) === renderedJson) return;
    renderedJson = JSON.stringify(meters);
    meters.sort((one, other) => other.removed_at - one.removed_at);
    updateChildren(body, meters.map(renderRow));
    card.hidden = !meters.length;
  }, signal);
  return card;
}
