// The element that Home Assistant creates: a bar with tabs, and one view below it.

import { createDeletedMetersCard } from "./deleted.js";
import { createIconButton, createNote, h, setChildren } from "./dom.js";
import { getViewUrl, INTEGRATION } from "./links.js";
import { fetchAsset, loadLocale } from "./locale.js";
import { Server } from "./server.js";
import { createEnergyView } from "./views/energy.js";
import { createListView } from "./views/list.js";
import { createMetersView } from "./views/meters.js";
import { createNearbyView } from "./views/nearby.js";
import { createReadingsView } from "./views/readings.js";
import { createStatementView } from "./views/statement.js";
import { createTelegramView } from "./views/telegram.js";
import { createTrafficView } from "./views/traffic.js";

// Each takes the context and returns its element. It lasts until `signal` ends it.
const VIEWS = new Map([
  ["meters", createMetersView],
  ["nearby", createNearbyView],
  ["list", createListView],
  ["energy", createEnergyView],
  ["statement", createStatementView],
  ["readings", createReadingsView],
  ["telegram", createTelegramView],
  ["traffic", createTrafficView],
]);
// The buses that a view applies to, if not all. Without one, the view has no tab.
const BUS_FILTERS = {
  nearby: (bus) => bus.is_radio,
  traffic: (bus) => !bus.is_radio,
};

const styles = new CSSStyleSheet();
const stylesLoaded = fetchAsset("panel.css").then(async (r) =>
  styles.replace(await r.text()),
);

class MBusPanel extends HTMLElement {
  #hass;
  #path = "";
  #abortController;
  #viewAbortController;
  #context;
  #viewState;
  #tabs = h("nav");
  #banner = h("div", { role: "status" });
  #main = h("main", { onkeydown: keepTypeAhead });

  constructor() {
    super();
    this.attachShadow({ mode: "open" }).adoptedStyleSheets = [styles];
  }

  set hass(hass) {
    const old = this.#hass;
    this.#hass = hass;
    this.toggleAttribute("dark", Boolean(hass.themes?.darkMode));
    this.toggleAttribute("no-sidebar", hass.dockedSidebar === "always_hidden");
    if (this.#context) this.#context.server.hass = hass;
    if (hass.locale !== old?.locale && !isEqual(hass.locale, old?.locale))
      this.#start();
  }

  set narrow(narrow) {
    this.toggleAttribute("narrow", Boolean(narrow));
  }

  set route(route) {
    this.#path = route?.path ?? "";
    this.#show();
  }

  connectedCallback() {
    this.#start();
  }

  disconnectedCallback() {
    this.#stop();
  }

  #stop() {
    this.#abortController?.abort();
    this.#viewAbortController?.abort();
    this.#context = this.#viewState = null;
  }

  async #start() {
    this.#stop();
    if (!this.isConnected || !this.#hass) return;
    this.#abortController = new AbortController();
    const { signal } = this.#abortController;
    const [locale] = await Promise.all([loadLocale(this.#hass), stylesLoaded]);
    if (signal.aborted) return;
    const { t } = locale;
    const server = new Server(this.#hass, locale.language, signal);
    // A write may end after the user has left the panel, and its outcome must still show.
    const appRoot = document.querySelector("home-assistant") ?? this;
    this.#context = {
      locale,
      t,
      server,
      root: this.shadowRoot,
      toast: (message) => fireEvent("hass-notification", { message }, appRoot),
      showEntity: (entityId) => fireEvent("hass-more-info", { entityId }, this),
      setKey: (key) => this.#setKey(key),
      explain: async (error) => (await server.explain(error)) ?? t("offline"),
      explainWrite: async (error) => (await server.explain(error)) ?? t("unconfirmed"),
    };
    const menu = createIconButton("menu", t("sidebar"), () =>
      fireEvent("hass-toggle-menu", {}, this),
    );
    const tabs = [...VIEWS.keys()].map((v) =>
      h("a", { href: getViewUrl(v) }, t(`tab.${v}`)),
    );
    const bar = h(
      "header",
      {},
      menu,
      h("h1", {}, "M-Bus"),
      setChildren(this.#tabs, tabs),
    );
    setChildren(this.shadowRoot, bar, this.#banner, this.#main);
    server.watchChanges(() => this.#show(), signal);
  }

  #show() {
    if (!this.#context) return;
    const { server, t } = this.#context;
    const isOffline = server.hasLoaded && !server.isLive;
    if (this.toggleAttribute("offline", isOffline) !== this.#banner.hasChildNodes()) {
      setChildren(this.#banner, isOffline && createNote(t("reconnecting"), "warning"));
    }
    const [, requestedView, key] = this.#path.split("/");
    const listBuses = (view) =>
      [...server.buses.values()].filter(BUS_FILTERS[view] ?? Boolean);
    const views = [...VIEWS.keys()].filter(
      (view) => !(view in BUS_FILTERS) || listBuses(view).length,
    );
    for (const tab of this.#tabs.children) {
      tab.hidden = !views.some((view) => tab.pathname === getViewUrl(view));
    }
    const name = views.includes(requestedView) ? requestedView : "meters";
    const viewState = {
      name,
      key,
      isLoaded: server.hasLoaded,
      hasBus: server.buses.size > 0,
    };
    if (isEqual(viewState, this.#viewState)) return;
    this.#viewState = viewState;
    for (const tab of this.#tabs.children) {
      tab.ariaCurrent = tab.pathname === getViewUrl(name) ? "page" : null;
    }
    this.#viewAbortController?.abort();
    this.#viewAbortController = new AbortController();
    const { signal } = this.#viewAbortController;
    if (server.buses.size) {
      const viewFields = { key, signal, listBuses: () => listBuses(name) };
      setChildren(this.#main, VIEWS.get(name)({ ...this.#context, ...viewFields }));
    } else {
      const link = h("a", { href: INTEGRATION }, t("no_bus"));
      setChildren(
        this.#main,
        createNote(server.hasLoaded ? link : t("loading")),
        createDeletedMetersCard({ ...this.#context, signal }),
      );
    }
    this.#main.scrollTop = 0;
  }

  /** Puts the view's meter into the page's address, where Back and a reload find it. */
  #setKey(key) {
    const { name } = this.#viewState;
    if (key === this.#viewState.key) return;
    this.#viewState.key = key;
    this.#path = `/${name}/${key}`;
    history.replaceState(history.state, "", getViewUrl(name, key));
    fireEvent("location-changed", { replace: true }, window);
  }
}

/** Home Assistant would take a letter that is typed in a select as its own shortcut. */
function keepTypeAhead(event) {
  if (event.target instanceof HTMLSelectElement && !event.ctrlKey && !event.metaKey)
    event.stopPropagation();
}

function fireEvent(type, detail, target) {
  target.dispatchEvent(
    new CustomEvent(type, { detail, bubbles: true, composed: true }),
  );
}

function isEqual(one, other) {
  return JSON.stringify(one) === JSON.stringify(other);
}

// After an update, a page that stayed open loads this module a second time.
if (!customElements.get("mbus-panel")) customElements.define("mbus-panel", MBusPanel);
