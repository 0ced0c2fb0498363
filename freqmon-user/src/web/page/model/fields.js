// The fields of a key, and a key as text.

/** @import {Fields} from "./documents.js" */

/**
 * Each field's noun, in the order of a row's `key`.
 * @type {Record<string, string>}
 */
export const FIELDS = {
  src: "source",
  dst: "destination",
  sport: "source port",
  dport: "destination port",
  proto: "protocol",
  "tcp-flags": "TCP flags",
  length: "length",
  ttl: "TTL",
  dscp: "DSCP",
  icmp: "ICMP type",
  fragment: "fragment",
  vlan: "VLAN",
  "src-mac": "source MAC",
  "dst-mac": "destination MAC",
  "src-as": "source AS",
  "dst-as": "destination AS",
  "src-country": "source country",
  "dst-country": "destination country",
  service: "service",
  host: "host",
  account: "account",
  router: "router",
  iface: "interface",
};
export const ADDRESSES = ["src", "dst", "host"];

/** @type {Record<string, string[]>} */
const SHORT_FORMS = { pair: ["src", "dst"], flow: ["src", "dst", "sport", "dport", "proto"] };
const SHOWN_ORDER = [...new Set(["src", "sport", "host", "dst", ...Object.keys(FIELDS)])];
/** @type {Record<string, string>} */
const PROTOCOLS = {
  1: "icmp",
  2: "igmp",
  6: "tcp",
  17: "udp",
  47: "gre",
  50: "esp",
  51: "ah",
  58: "icmpv6",
  132: "sctp",
};

/**
 * The fields of a view such as `dst/24+dport`, in the order of its keys.
 * @param {string} view
 */
export function fieldsOf(view) {
  const names = view.split("+").map((part) => part.replace(/\/.*/, ""));
  const all = names.flatMap((name) => (Object.hasOwn(SHORT_FORMS, name) ? SHORT_FORMS[name] : name));
  return Object.keys(FIELDS).filter((field) => all.includes(field));
}

/** @param {string[]} fields */
export const inShownOrder = (fields) => SHOWN_ORDER.filter((field) => fields.includes(field));

/**
 * The length to which a view cuts this address, if it does.
 * @type {(view: string, field: string, address: string) => string | undefined}
 */
export function prefixLength(view, field, address) {
  const [, four, six] =
    view
      .split("+")
      .find((part) => part.startsWith(`${field}/`))
      ?.split("/") ?? [];
  return four && address.includes(":") ? (six ?? "64") : four;
}

/**
 * What one row of a view is.
 * @param {string} view
 */
export function noun(view) {
  if (/^(src|dst)\/[\d/]+$/.test(view)) return "prefix";
  return Object.hasOwn(SHORT_FORMS, view) ? view : Object.hasOwn(FIELDS, view) ? `${FIELDS[view]}` : "key";
}

/** @type {(field: string, value: string | number) => string} */
export const valueText = (field, value) => (field === "proto" && PROTOCOLS[value]) || String(value);

/**
 * A key as it is shown, in pieces: `[2001:db8::2]:123 → 198.51.100.1:9 udp`. A piece with a field is its value.
 * @param {Fields} fields
 * @returns {{text: string, field?: string}[]}
 */
export function pieces(fields) {
  const names = inShownOrder(Object.keys(fields));
  const has = (/** @type {string} */ name) => names.includes(name);
  const firstOfTarget = (has("src") || has("sport")) && ["dst", "dport"].find(has);
  return names.flatMap((field, index) => {
    const text = valueText(field, fields[field] ?? "");
    const address = { sport: "src", dport: "dst" }[field];
    const port = { src: "sport", dst: "dport" }[field];
    const inBrackets = port && has(port) && text.includes(":");
    let before = field === firstOfTarget ? " → " : index > 0 ? " " : "";
    if (address) before = has(address) && names[index - 1] === address ? ":" : `${before}port `;
    else if (field === "proto" && /^\d+$/.test(text)) before += "protocol ";
    else if (field.endsWith("-as") && names.length === 1) before += text === "none" ? "" : "AS";
    else if (names.length > 1 && ![...ADDRESSES, "proto", "service"].includes(field)) before += `${field} `;
    return [{ text: before + (inBrackets ? "[" : "") }, { text, field }, { text: inBrackets ? "]" : "" }];
  });
}

/** @param {Fields} fields */
export const keyText = (fields) =>
  pieces(fields)
    .map((piece) => piece.text)
    .join("");
