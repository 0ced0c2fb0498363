// Saving a table as a file.

/** @typedef {Record<string, string | number | boolean | null | undefined>} Line */

/**
 * A spreadsheet would run a text that starts like a formula.
 * @param {Line[string]} value
 */
function cell(value) {
  if (typeof value !== "string") return String(value ?? "");
  const text = /^[=+\-@\t\r]/.test(value) ? `'${value}` : value;
  return /[",;\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

/** @param {Line[]} lines */
export function csv(lines) {
  const columns = [...new Set(lines.flatMap(Object.keys))];
  const rows = [columns, ...lines.map((line) => columns.map((name) => line[name]))];
  return rows.map((row) => `${row.map(cell).join(",")}\r\n`).join("");
}

/** @type {(name: string, lines: Line[]) => void} */
export function saveCsv(name, lines) {
  const link = document.createElement("a");
  link.href = URL.createObjectURL(new Blob([csv(lines)], { type: "text/csv;charset=utf-8" }));
  link.download = `freqmon-${name.toLowerCase().replace(/[^a-z0-9]+/g, "-")}.csv`;
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}
