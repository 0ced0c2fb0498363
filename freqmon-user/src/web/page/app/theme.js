// Light or dark. The system's choice holds until the button chooses the other one.

import { find } from "../base/dom.js";
import { remember, setting } from "../base/settings.js";

export function wireTheme() {
  const { dataset } = document.documentElement;
  dataset.theme = setting("theme");
  find("#theme").addEventListener("click", () => {
    const other = matchMedia("(prefers-color-scheme: dark)").matches ? "light" : "dark";
    dataset.theme = dataset.theme === other ? "" : other;
    remember("theme", dataset.theme);
  });
}
