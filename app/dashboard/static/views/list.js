// The sessions, by id; or, when there are none, a way to begin.

import { client } from "../connection.js";
import { button, el, repeat, setText } from "../dom.js";
import { interval, rate } from "../format.js";
import { badge, worthName } from "../words.js";
import { startDemo } from "./demo.js";

const PAGE = 100;
const COLUMNS = ["Session", "Filter", "Last value", "Bounds", "Rate", "Source"];

export async function listView({ root, signal }, after) {
  const body = el("tbody");
  const next = el("a.button", {}, "Next page");
  const listing = [
    el("header.title", {}, el("h1", {}, "Sessions"), el("a.button.primary", { href: "#/new" }, "New session")),
    el(
      "table.sessions",
      {},
      el(
        "thead",
        {},
        el(
          "tr",
          {},
          COLUMNS.map((name) => el("th", {}, name)),
        ),
      ),
      body,
    ),
    el("div.actions", {}, after && el("a.button", { href: "#/" }, "First page"), next),
  ];
  const empty = [welcome()];
  let rows = new Map();
  await repeat(signal, 1000, async () => {
    const found = await client.sessions({ after, limit: PAGE + 1 });
    if (after && !found.length && !signal.aborted) return location.replace("#/"); // this page's sessions are gone
    const content = found.length ? listing : empty;
    if (root.firstChild !== content[0]) root.replaceChildren(...content);
    rows = showRows(body, rows, found.slice(0, PAGE));
    next.hidden = found.length <= PAGE;
    next.href = `#/after/${found[PAGE - 1]?.id}`;
  });
}

/** Rows are updated in place, so that the keyboard's focus stays where it is. */
function showRows(body, old, sessions) {
  const rows = new Map(sessions.map(({ id }) => [id, old.get(id) ?? sessionRow(id)]));
  for (const [id, { node }] of old) if (!rows.has(id)) node.remove();
  sessions.forEach((info, k) => {
    const { node, show } = rows.get(info.id);
    show(info);
    if (body.children[k] !== node) body.insertBefore(node, body.children[k] ?? null);
  });
  return rows;
}

function sessionRow(id) {
  const source = badge();
  const [filter, value, more, range, worth] = [el("td"), el("strong"), el("small"), el("span"), el("small")];
  const speed = el("td");
  const link = el("th", { scope: "row" }, el("a", { href: `#/sessions/${id}` }, id));
  const node = el("tr", {}, link, filter, el("td", {}, value, more), el("td", {}, range, worth), speed);
  node.append(el("td", {}, source.node));
  const show = (info) => {
    const { config, latest, names = [] } = info;
    const shown = latest && interval(latest.estimate[0], latest.lower[0], latest.upper[0]);
    source.showActivity(info);
    setText(filter, config?.filter.type ?? "–");
    setText(value, shown?.value ?? "–");
    setText(more, names.length > 1 ? `${names[0]}, and ${names.length - 1} more` : (names[0] ?? ""));
    setText(range, shown?.range ?? "–");
    setText(worth, latest ? worthName(latest.bounds, config) : "");
    setText(speed, source.node.dataset.kind === "live" ? rate(info.rate) : "–");
  };
  return { node, show };
}

function welcome() {
  const demo = () => {
    startDemo();
    location.hash = "#/demo";
  };
  return el(
    "section.empty",
    {},
    el("img", { src: "static/icon.svg", alt: "", width: 56, height: 56 }),
    el("h1", {}, "No sessions yet"),
    el("p", {}, "A session takes one sensor’s samples and gives back an estimate, its bounds and a fault probability."),
    el("p", {}, "The demo shows four filters at work on a simulated sensor that you can break."),
    el("div.actions", {}, button("Start the demo", demo, ".primary"), el("a.button", { href: "#/new" }, "New session")),
  );
}
