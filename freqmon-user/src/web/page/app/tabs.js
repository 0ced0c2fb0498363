// The links between the views.

/** @import {Question} from "../model/question.js" */
/** @import {Site} from "../model/site.js" */

import { fill, find, html } from "../base/dom.js";
import { inBillingSpan } from "../model/periods.js";
import { changed, href, isPast, keeping, pageOf, PLACE, SPAN } from "../model/question.js";
import { hasAccounts, hasEnded, hasRouters, hasSamples } from "../model/site.js";

/** @type {(question: Question, site: Site, alerts: number) => void} */
export function showTabs(question, site, alerts) {
  // Each view has its own usual window, but a past span is the one that the reader is studying.
  const place = keeping(question, PLACE);
  const scope = changed(isPast(question) ? keeping(question, [...PLACE, ...SPAN]) : place, { peak: null });
  const isOneAccount = question.get("by") === "account" && question.has("value");
  const current = isOneAccount ? "accounts" : pageOf(question).replace("incident", "alerts");
  /** @type {(page: string, name: string, next?: Question, count?: number) => HTMLElement} */
  const tab = (page, name, next = scope, count = 0) =>
    html(
      "a",
      {
        href: href(changed(next, { page: page === "traffic" ? null : page })),
        "aria-current": page === current && "page",
      },
      name,
      count > 0 && " ",
      count > 0 && html("span", { class: "count" }, `${count}`),
    );
  fill(
    find("#tabs"),
    tab("traffic", "Traffic"),
    !hasEnded(site) && tab("alerts", "Alerts", scope, alerts),
    hasSamples(site) && tab("explain", "Explain"),
    hasAccounts(site) && tab("accounts", "Accounts", inBillingSpan(scope, site)),
    hasRouters(site) && tab("routers", "Routers", changed(scope, { router: null })),
  );
}
