// The WebSocket client of the panel, and its cache of buses and meters.

const RETRY_MS = 2000;

export class Server extends EventTarget {
  buses = new Map();
  meters = new Map();
  deleted = new Map();
  isLive = false;
  hasLoaded = false;
  #clockOffset = 0;

  constructor(hass, language, signal) {
    super();
    this.hass = hass;
    this.language = language;
    this.subscribe(
      { type: "mbus/meters", language },
      (m) => this.#applyUpdate(m),
      signal,
    );
    const onDisconnected = () => {
      this.isLive = false;
      this.#notifyListeners([]);
    };
    addListener(hass.connection, "disconnected", onDisconnected, signal);
  }

  /** Home Assistant's clock, in seconds. */
  get now() {
    return Date.now() / 1000 + this.#clockOffset;
  }

  /** Calls `listener` now and after each change, with the device IDs that it touches. */
  watchChanges(listener, signal) {
    this.addEventListener("change", (event) => listener(event.detail), { signal });
    listener([...this.meters.keys()]);
  }

  sendCommand(command, fields) {
    return this.hass.callWS({ type: `mbus/${command}`, ...fields });
  }

  callAction(service, service_data) {
    return this.hass.callWS({
      type: "call_service",
      domain: "mbus",
      service,
      service_data,
    });
  }

  /** An error in the user's language, or null for a lost connection. */
  async explain(error) {
    const domain = error.translation_domain;
    if (!domain) return typeof error.code === "string" ? error.message : null;
    const localize = await this.hass.loadBackendTranslation("exceptions", domain);
    const key = `component.${domain}.exceptions.${error.translation_key}.message`;
    return localize(key, error.translation_placeholders) || error.message;
  }

  /**
   * The connection would renew a subscription only once, and after a restart that is
   * before the integration has loaded. This one tries until `signal` ends it.
   */
  subscribe(message, listener, signal) {
    const { connection } = this.hass;
    let cancel = null;
    let timer = null;
    let attempts = 0;
    const trySubscribe = async () => {
      clearTimeout(timer);
      if (signal.aborted || !connection.connected) return;
      const attemptId = ++attempts;
      const isCurrent = () => attemptId === attempts && !signal.aborted;
      const onEvent = (event) => isCurrent() && listener(event);
      try {
        const unsubscribe = await connection.subscribeMessage(onEvent, message, {
          resubscribe: false,
        });
        if (isCurrent()) cancel = unsubscribe;
        else await unsubscribe();
      } catch {
        if (isCurrent()) timer = setTimeout(trySubscribe, RETRY_MS);
      }
    };
    // On the next connection, its number may be another subscription's.
    const clearSubscription = () => {
      cancel = null;
    };
    addListener(connection, "ready", trySubscribe, signal);
    addListener(connection, "disconnected", clearSubscription, signal);
    signal.addEventListener("abort", () => cancel?.().catch(clearSubscription));
    trySubscribe();
  }

  #applyUpdate({ now, buses = {}, meters = {}, deleted = {} }) {
    const changedKeys = new Set(Object.keys(meters));
    // Only a subscription's first message tells the time, and it holds everything.
    if (now) {
      this.#clockOffset = now - Date.now() / 1000;
      for (const key of this.meters.keys()) changedKeys.add(key);
      this.buses.clear();
      this.meters.clear();
      this.deleted.clear();
    }
    mergeRows(this.buses, buses);
    mergeRows(this.meters, meters);
    mergeRows(this.deleted, deleted);
    this.isLive = this.hasLoaded = true;
    this.#notifyListeners([...changedKeys]);
  }

  #notifyListeners(detail) {
    this.dispatchEvent(new CustomEvent("change", { detail }));
  }
}

export function mergeRows(rows, changes) {
  for (const [key, fields] of Object.entries(changes)) {
    if (fields) rows.set(key, { ...rows.get(key), ...fields, key });
    else rows.delete(key);
  }
}

function addListener(connection, type, listener, signal) {
  connection.addEventListener(type, listener);
  // Later, since the connection may be going through its listeners right now.
  const remove = () => connection.removeEventListener(type, listener);
  signal.addEventListener("abort", () => queueMicrotask(remove));
}
