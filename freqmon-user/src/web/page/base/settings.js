// What this browser remembers. Where its settings forbid storage, a choice lasts as long as the page.

/** @type {Map<string, string>} */
const chosen = new Map();

/** @param {string} name */
export function setting(name) {
  try {
    return chosen.get(name) ?? localStorage.getItem(name) ?? "";
  } catch {
    return "";
  }
}

/** @type {(name: string, value: string) => void} */
export function remember(name, value) {
  try {
    localStorage.setItem(name, value);
  } catch {
    chosen.set(name, value);
  }
}
