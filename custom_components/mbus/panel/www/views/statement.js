// What each area used in a period, over all buses: on the screen, on paper, as a file.

import { createButton, createNote, h, setChildren } from "../dom.js";
import { createCsvControls } from "../files.js";
import { groupByArea } from "../statement/areas.js";
import { renderStatementCards } from "../statement/cards.js";
import { createStatementControls } from "../statement/choices.js";
import { setPrintContent } from "../statement/paper.js";
import { buildStatementRows } from "../statement/sheet.js";

export function createStatementView(context) {
  const { server, t, explain } = context;
  const list = h("div", { class: "cards" });
  const choices = createStatementControls(context, load, show);
  const print = createButton(t("statement.print"), () => window.print());
  const [format, download] = createCsvControls(
    context,
    () => ["statement", getAreaName(), statement.start, statement.end],
    () => buildStatementRows(context, getSelection()),
  );
  let [latestQuery, statement] = [];

  function getSelection() {
    const { value } = choices.area;
    const areas = statement.areas.filter((area) => !value || area.id === value);
    return { ...statement, areas, building: choices.building.value };
  }

  function getAreaName() {
    return statement.areas.find((area) => area.id === choices.area.value)?.name;
  }

  function showMessage(...content) {
    statement = null;
    print.disabled = download.disabled = true;
    setChildren(list, h("section", { class: "card" }, content));
  }

  function show() {
    if (!statement) return;
    print.disabled = download.disabled = false;
    setChildren(list, renderStatementCards(context, getSelection()));
  }

  async function load() {
    const query = choices.getQuery();
    latestQuery = query;
    if (choices.problem()) return showMessage(createNote(choices.problem(), "error"));
    showMessage(createNote(t("loading")));
    let answer;
    try {
      answer = await server.sendCommand("statement", {
        ...query,
        language: server.language,
      });
    } catch (error) {
      const problem = createNote(await explain(error), "error");
      if (latestQuery === query)
        showMessage(problem, createNote(createButton(t("again"), load)));
      return;
    }
    if (latestQuery !== query) return;
    if (!answer.meters.length) return showMessage(createNote(t("statement.empty")));
    statement = { ...query, areas: groupByArea(context, answer) };
    choices.offer(statement.areas);
    show();
  }

  setPrintContent(context, list);
  load();
  const buttons = h("div", { class: "buttons" }, print, download);
  return [h("div", { class: "controls" }, choices.elements, format, buttons), list];
}
