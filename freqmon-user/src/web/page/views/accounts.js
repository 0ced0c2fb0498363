// Every account's bill.

/** @import {Bill, Report} from "../model/documents.js" */
/** @import {Column} from "../widgets/table.js" */
/** @import {Context, View} from "./view.js" */

import { html } from "../base/dom.js";
import { moment, period, SECOND } from "../base/time.js";
import { count, plural, speed, volume } from "../base/units.js";
import { isPast, withSpan } from "../model/question.js";
import { hasHistory, windowOf } from "../model/site.js";
import { get } from "../server/client.js";
import { card, heading } from "../widgets/card.js";
import { keyLinks } from "../widgets/keys.js";
import { caution, empty, warningNotes } from "../widgets/messages.js";
import { table } from "../widgets/table.js";
import { reportLinks, reportRoute } from "./bill.js";
import { shortSpanWarning } from "./percentile.js";
import { refreshMsOf } from "./view.js";

const MAX_ROWS = 500;

/** @type {(title: string, name: "to_bytes" | "from_bytes") => Column<Bill>} */
const volumeColumn = (title, name) => ({
  kind: "side",
  title,
  cell: (bill) => [
    volume(bill[name], "bytes"),
    html("small", {}, bill[name] !== null && count(bill[name], "bytes")),
  ],
});

/** @param {Context} context */
function spanText({ question, site }) {
  const [from, to, window] = [question.get("from"), question.get("to"), windowOf(question, site)];
  if (to) return from ? period(from, to) : `Until ${moment(to)}`;
  if (window !== "all") return `The last ${window}`;
  return hasHistory(site) ? "All that is stored" : "Since the daemon started";
}

/**
 * A daemon answers a window from its memory, which has no five-minute samples.
 * @type {(context: Context) => Context}
 */
function fromHistory(context) {
  const { question, site } = context;
  if (isPast(question) || !site.history) return context;
  const window = windowOf(question, site);
  return {
    ...context,
    question: withSpan(question, { from: window === "all" ? null : `-${window}`, to: "now" }),
  };
}

/** @type {View} */
export async function accountsPage(context) {
  const { question, site, signal } = context;
  const stored = fromHistory(context);
  const route = reportRoute(stored, { bills: "true" });
  /** @type {Report} */
  const { accounts, warnings } = await get(route, signal);
  const largest = accounts.toSorted((a, b) => (b.billable_p95_bps ?? -1) - (a.billable_p95_bps ?? -1));
  /** @type {Column<Bill>[]} */
  const columns = [
    {
      kind: "name",
      title: "Account",
      cell: ({ account }) => keyLinks({ fields: { account } }, question, site),
    },
    { kind: "rate", title: "Billable 95th", cell: (bill) => [speed(bill.billable_p95_bps, "bytes")] },
    { kind: "side", title: "95th to", cell: (bill) => [speed(bill.to_p95_bps, "bytes")] },
    { kind: "side", title: "95th from", cell: (bill) => [speed(bill.from_p95_bps, "bytes")] },
    volumeColumn("To", "to_bytes"),
    volumeColumn("From", "from_bytes"),
    {
      kind: "side",
      title: "Samples",
      cell: ({ samples, missing_samples: missing }) => [
        samples.toLocaleString("en"),
        html("small", {}, missing > 0 && `${missing.toLocaleString("en")} missing`),
      ],
    },
  ];
  const top = heading(["Accounts"], [`${spanText(context)} · ${plural(accounts.length, "account")}`]);
  top.append(html("div", { class: "tools" }, ...reportLinks(stored, {})));
  return {
    title: "Accounts",
    route,
    refreshMs: refreshMsOf(context, 10 * SECOND),
    nodes: [
      card(
        "accounts",
        top,
        accounts.length === 0
          ? empty("No account was counted in this span.")
          : table({ id: "rows", label: "Bills" }, columns, largest.slice(0, MAX_ROWS), (it) => ({
              "data-key": it.account,
            })),
        html(
          "div",
          { class: "notes" },
          accounts.length > MAX_ROWS &&
            html("div", {}, `These are the largest ${MAX_ROWS}. The CSV has them all.`),
          caution(shortSpanWarning(accounts.reduce((most, bill) => Math.max(most, bill.samples), 0))),
          ...warningNotes(warnings),
        ),
      ),
    ],
  };
}
