// Words, numbers and times, as the user's profile wants them.

const LANGUAGES = ["en", "de", "fr"];
const NUMBER_LOCALES = {
  comma_decimal: "en-US",
  decimal_comma: "de",
  space_comma: "fr",
  quote_decimal: "de-CH",
  none: "en-US",
  system: navigator.language,
};
const HOUR_CYCLES = { 12: "h12", 24: "h23" };
const AGES = [
  ["day", 86400],
  ["hour", 3600],
  ["minute", 60],
  ["second", 1],
];

export async function fetchAsset(path) {
  const response = await fetch(new URL(path, import.meta.url));
  if (!response.ok) throw new Error(`${path}: ${response.status}`);
  return response;
}

export async function loadLocale(hass) {
  const language = LANGUAGES.find(
    (candidate) => hass.language.split("-")[0] === candidate,
  );
  const translations = await (
    await fetchAsset(`words/${language ?? "en"}.json`)
  ).json();
  return new Locale(hass, language ?? "en", translations);
}

class Locale {
  #translations;
  #numbers;
  #grouping;
  #formats = new Map();
  #ages;
  #local;
  #dates;

  constructor(hass, language, translations) {
    const { number_format, time_format, time_zone } = hass.locale;
    this.language = language;
    this.#translations = translations;
    this.#dates = hass.language;
    this.#numbers = NUMBER_LOCALES[number_format] ?? hass.language;
    this.#grouping = number_format === "none" ? { useGrouping: false } : {};
    this.#ages = new Intl.RelativeTimeFormat(language, { style: "short" });
    this.compare = new Intl.Collator(language, { numeric: true }).compare;
    const clock = {
      timeZone: time_zone === "server" ? hass.config.time_zone : undefined,
      hourCycle: HOUR_CYCLES[time_format],
    };
    this.clock = new Intl.DateTimeFormat(hass.language, {
      ...clock,
      hour: "2-digit",
      minute: "2-digit",
      second: "2-digit",
      fractionalSecondDigits: 3,
    });
    this.moment = new Intl.DateTimeFormat(hass.language, {
      ...clock,
      dateStyle: "medium",
      timeStyle: "medium",
    });
    this.#local = new Intl.DateTimeFormat(hass.language, {
      ...clock,
      timeZone: "UTC",
      dateStyle: "medium",
      timeStyle: "short",
    });
  }

  has = (key) => key in this.#translations;

  t = (key, values = {}) =>
    (this.#translations[key] ?? key).replace(/\{(\w+)\}/g, (_, name) => values[name]);

  /** Takes a decimal as text, and keeps each of its digits. */
  number(text) {
    const digits = Math.min(text.split(".")[1]?.length ?? 0, 20);
    return this.#format({ minimumFractionDigits: digits, ...this.#grouping }).format(
      text,
    );
  }

  amount(amount) {
    if (!amount) return "–";
    return (
      amount.text ?? `${this.number(amount.number)}\u00a0${amount.unit ?? ""}`.trim()
    );
  }

  /** Takes a day, or a time with no zone such as `2026-01-31 23:00:00`. */
  local(text) {
    if (!text.includes(" ")) return this.day(text);
    return this.#local.format(new Date(`${text.replace(" ", "T")}Z`));
  }

  /** The day with which an ISO text begins. */
  day(text) {
    return this.#date(text.slice(0, 10), { dateStyle: "medium" });
  }

  /** Takes a text such as `2026-01`. */
  month(text, options = { month: "short", year: "numeric" }) {
    return this.#date(text, options);
  }

  percent(share) {
    return this.#format({ style: "percent", maximumFractionDigits: 1 }).format(share);
  }

  age(seconds) {
    const [unit, size] =
      AGES.find(([, candidate]) => seconds >= candidate) ?? AGES.at(-1);
    return this.#ages.format(-Math.floor(Math.max(seconds, 0) / size), unit);
  }

  #date(text, options) {
    const inUtc = { ...options, timeZone: "UTC" };
    return this.#format(inUtc, Intl.DateTimeFormat, this.#dates).format(new Date(text));
  }

  #format(options, Format = Intl.NumberFormat, language = this.#numbers) {
    const key = JSON.stringify(options);
    if (!this.#formats.has(key)) this.#formats.set(key, new Format(language, options));
    return this.#formats.get(key);
  }
}
