// How a key looks wherever it appears: its words and its colour.

/** @import {Answer, Fields} from "./api.js" */

import { html } from "./dom.js";

/** As many as style.css has. */
export const COLOURS = 8;

/** @type {Record<number, string>} */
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
/** @type {Record<string, string>} */
const NOUNS = {
  src: "source",
  dst: "destination",
  sport: "source port",
  dport: "destination port",
  proto: "protocol",
  pair: "pair",
  flow: "flow",
  account: "account",
};

/** @type {Map<string, number>} */
let colours = new Map();

/**
 * Gives these keys the colours. One that has a colour keeps it, so that the eye can follow it as ranks change.
 * @param {string[]} keys
 */
export function assignColours(keys) {
  colours = new Map([...colours].filter(([key]) => keys.includes(key)));
  for (const key of keys.filter((key) => !colours.has(key))) {
    const taken = [...colours.values()];
    colours.set(key, [...Array(COLOURS).keys()].find((colour) => !taken.includes(colour)) ?? 0);
  }
}

/** @param {string} key */
export const colourClass = (key) => (colours.has(key) ? `colour-${colours.get(key)}` : "");

export const swatch = () => html("span", { class: "swatch" });

/** @param {string | null | undefined} label */
export const tag = (label) => label && html("bdi", { class: "tag" }, label);

/** @param {Answer} answer */
export function noun({ by, prefixes }) {
  return prefixes || /^(src|dst)\/[\d/]+$/.test(by) ? "prefix" : (NOUNS[by] ?? "key");
}

/**
 * @param {string | undefined} address
 * @param {number | undefined} port
 */
function endpoint(address, port) {
  if (port === undefined) return address;
  if (address === undefined) return `port ${port}`;
  return address.includes(":") ? `[${address}]:${port}` : `${address}:${port}`;
}

/**
 * `192.0.2.7:123 → 198.51.100.1:9 udp`.
 * @param {Fields} fields
 */
export function describe({ src, dst, sport, dport, proto, account, ...others }) {
  const ends = [endpoint(src, sport), endpoint(dst, dport)].filter(Boolean).join(" → ");
  const protocol = proto === undefined ? "" : (PROTOCOLS[proto] ?? `protocol ${proto}`);
  const named = Object.entries(others).map(([name, value]) => `${name} ${value}`);
  return account ?? [ends, protocol, ...named].filter(Boolean).join(" ");
}
