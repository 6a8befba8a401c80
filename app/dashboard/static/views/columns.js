// A recording's first rows, with a choice of the columns that hold its measurements and its time.

import { card, el } from "../dom.js";

const ROLES = { measured: "Measure", time: "Time" };

export class Columns {
  /** The numbers or names of the columns that the user has ticked, by role. A role that is absent is left to the reader. */
  picks = null;
  #table = el("table.preview");
  #shown = null;
  node = card("Columns", el("div.scrolls", { tabindex: 0 }, this.#table));

  constructor(onChange) {
    this.node.hidden = true;
    this.#table.addEventListener("change", ({ target: { name } }) => {
      this.picks = { ...this.picks, [name]: this.#boxes(name).flatMap((box) => (box.checked ? box.value : [])) };
      onChange();
    });
  }

  get flags() {
    const { measured = [], time } = this.picks ?? {};
    const times = time?.length === 0 ? ["none"] : (time ?? []);
    return [...measured.map((handle) => `--column=${handle}`), ...times.map((handle) => `--time=${handle}`)].join(" ");
  }

  /** `measured` and `time` are the labels of the columns that the reader took. */
  show(table, measured, time) {
    this.node.hidden = false;
    // The same table stays in place, and with it the keyboard's focus.
    if (this.#shown !== JSON.stringify(table)) this.#fill(table);
    this.#shown = JSON.stringify(table);
    for (const [role, taken] of Object.entries({ measured, time })) {
      for (const [k, box] of this.#boxes(role).entries())
        box.checked = this.picks?.[role]?.length
          ? this.picks[role].includes(box.value)
          : taken?.includes(table[k].label);
    }
  }

  #boxes(role) {
    return [...this.#table.querySelectorAll(`[name="${role}"]`)];
  }

  #fill(columns) {
    const heads = [...Object.values(ROLES), "Column", "First values"].map((name) => el("th", {}, name));
    const row = ({ handle, label, cells }) => {
      const boxes = Object.entries(ROLES).map(([name, word]) =>
        el("td", {}, el("input", { type: "checkbox", name, value: handle, "aria-label": `${word}: ${label}` })),
      );
      const values = cells.map((cell) => el("span", {}, cell || "–"));
      return el("tr", {}, boxes, el("th", { scope: "row" }, label), el("td", {}, values));
    };
    this.#table.replaceChildren(el("thead", {}, el("tr", {}, heads)), el("tbody", {}, columns.map(row)));
  }
}
