// The user's choices, which the browser's tab keeps through Back and a reload.

const STORAGE_KEY = "mbus.choices";

// A browser may refuse storage. The choices then last until the page is reloaded.
let choices = {};
try {
  choices = JSON.parse(sessionStorage.getItem(STORAGE_KEY)) ?? {};
} catch {}

export function loadPreference(name) {
  return choices[name];
}

export function savePreference(name, value) {
  choices[name] = value;
  try {
    sessionStorage.setItem(STORAGE_KEY, JSON.stringify(choices));
  } catch {}
}
