// The sessions, searched and sorted; or, when there are none, a way to begin.

import { lanesOf } from "../chart/lanes.js";
import { client, fetchSteps } from "../connection.js";
import { button, choice, el, repeat, setText } from "../dom.js";
import { count, interval, rate } from "../format.js";
import { badge, isLive, raised, worthName } from "../words.js";
import { startDemo } from "./demo.js";
import { sparkline } from "./sparkline.js";

const PAGE = 100;
const POLL_MS = 1000;
const SMALL_STEPS = 60;
const SMALL_MS = 3000;
const COLUMNS = ["Session", "Last steps", "Last value", "Bounds", "Status"];
const collator = new Intl.Collator("en", { numeric: true });

// Each order is a key, least first. Sessions without one come last, and ties stay in the order of their ids.
const ORDERS = {
  id: null,
  name: ({ id, config }) => config?.title ?? id,
  alarms: (info) => -raised(info).reduce((sum, { status }) => sum + (status === "certain" ? 1000 : 1), 0),
  "last sample": ({ age }) => age,
  created: ({ created }) => -created,
  value: ({ latest }) => latest?.estimate[0],
  rate: (info) => (isLive(info) ? -info.rate : null),
  filter: ({ config }) => config?.filter.type,
};

function arranged(sessions, { q, sort, reversed }) {
  const words = q.toLowerCase().split(/\s+/);
  const found = sessions.filter((info) => {
    const { title, unit, labels, model, filter } = info.config ?? {};
    const alarms = raised(info).map(({ name }) => name);
    const text = [info.id, title, unit, labels, info.names, model?.type, filter?.type, alarms].join(" ").toLowerCase();
    return words.every((word) => text.includes(word));
  });
  const keyOf = ORDERS[sort] ?? ((_, k) => k);
  const keyed = found.map((info, k) => [keyOf(info, k), info]);
  const unknown = (key) => key == null || Number.isNaN(key);
  const compare = (a, b) => (typeof a === "string" ? collator.compare(a, b) : a - b) * (reversed ? -1 : 1);
  return keyed.sort(([a], [b]) => unknown(a) - unknown(b) || (unknown(a) ? 0 : compare(a, b))).map(([, info]) => info);
}

/** The search, the order and the page. They stand in the address, so that they survive a visit to a session. */
function choices(query, onChange) {
  const given = new URLSearchParams(query);
  const state = { q: given.get("q") ?? "", sort: given.get("sort") ?? "", reversed: given.has("reversed") };
  state.page = Math.max(parseInt(given.get("page")) || 0, 0);
  const set = (changes) => {
    Object.assign(state, { page: 0 }, changes);
    const text = String(new URLSearchParams(Object.entries(state).filter(([, value]) => value)));
    history.replaceState(null, "", `#/${text && "?"}${text}`);
    reverse.ariaPressed = state.reversed;
    onChange();
  };
  const label = "Search sessions";
  const search = el("input", { type: "search", placeholder: label, "aria-label": label, value: state.q });
  const order = choice(Object.keys(ORDERS), state.sort);
  const reverse = button("Reverse", () => set({ reversed: !state.reversed }));
  reverse.ariaPressed = state.reversed;
  search.oninput = () => set({ q: search.value });
  order.onchange = () => set({ sort: order.selectedIndex ? order.value : "" });
  return { state, set, node: el("div.toolbar.finding", {}, search, el("label", {}, "Sort by", order), reverse) };
}

export async function listView({ root, signal }, query) {
  const [body, summary] = [el("tbody"), el("span.hint", { role: "status" })];
  const { state, set, node: toolbar } = choices(query, () => show());
  const turn = (label, by) => button(label, () => (set({ page: state.page + by }), scrollTo(0, 0)));
  const [previous, next] = [turn("Previous page", -1), turn("Next page", 1)];
  const heads = COLUMNS.map((name) => el("th", {}, name));
  const table = el("table.sessions", {}, el("thead", {}, el("tr", {}, heads)), body);
  const links = [
    el("a.button", { href: "#/file" }, "Open a file"),
    el("a.button.primary", { href: "#/new" }, "New session"),
  ];
  const title = el("header.title", {}, el("h1", {}, "Sessions"), el("div.actions", {}, links));
  const [listing, empty] = [[title, toolbar, table, el("div.actions", {}, previous, next, summary)], [welcome()]];
  let [sessions, whole, rows, due] = [[], false, new Map(), 0];
  // In the order of their ids the first pages will do. A search or any other order needs every session.
  const needed = () => (state.q || state.sort || state.reversed ? Infinity : (state.page + 1) * PAGE + 1);
  const enough = () => whole || sessions.length >= needed();

  function show() {
    const content = sessions.length ? listing : empty;
    if (root.firstChild !== content[0]) root.replaceChildren(...content);
    if (!enough()) return setText(summary, "Loading…");
    const found = arranged(sessions, state);
    const [start, pages] = [state.page * PAGE, Math.ceil(found.length / PAGE)];
    if (state.page && state.page >= pages) return set({ page: Math.max(pages - 1, 0) }); // its sessions are gone
    rows = showRows(body, rows, found.slice(start, start + PAGE));
    [table.hidden, previous.hidden, next.hidden] = [!found.length, !state.page, state.page + 1 >= pages];
    const range = `${count(start + 1)}–${count(start + rows.size)}${whole ? ` of ${count(found.length)}` : ""}`;
    setText(summary, found.length ? (pages > 1 ? range : "") : `No session matches “${state.q}”.`);
  }

  async function refresh() {
    if (enough() && performance.now() < due) return;
    const [limit, started] = [needed(), performance.now()];
    sessions = await client.sessions({ limit });
    whole = sessions.length < limit;
    // Listing many sessions is work for the server, which gets five times as long to rest.
    due = performance.now() + Math.max(POLL_MS, 5 * (performance.now() - started));
    if (!signal.aborted) show();
  }

  async function refreshCharts() {
    for (const row of rows.values()) if (!signal.aborted) await row.refreshChart();
  }

  await Promise.all([repeat(signal, 100, refresh), repeat(signal, 250, refreshCharts)]);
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
  const [source, alarm, link, chart] = [badge(), badge(), el("a", { href: `#/sessions/${id}` }), el("td")];
  const [about, value, unit, more, range, worth] = ["small", "strong", "span.unit", "small", "span", "small"].map(
    (tag) => el(tag),
  );
  const cells = [[value, unit, more], [range, worth], el("div.badges", {}, alarm.node, source.node)];
  const node = el(
    "tr",
    {},
    el("th", { scope: "row" }, link, about),
    chart,
    cells.map((cell) => el("td", {}, cell)),
  );
  let [step, drawn, due] = [0, 0, 0];
  const show = (info) => {
    const { config, latest, names = [] } = info;
    const shown = latest && interval(latest.estimate[0], latest.lower[0], latest.upper[0]);
    const [first] = config ? lanesOf(info) : [];
    step = latest?.step ?? 0;
    source.showActivity(info, isLive(info) && info.rate ? ` · ${rate(info.rate)}` : "");
    alarm.showAlarms(info);
    setText(link, config?.title ?? id);
    setText(about, [config?.title && id, config?.filter.type].filter(Boolean).join(" · "));
    setText(value, shown?.value ?? "–");
    setText(unit, shown && first.unit ? ` ${first.unit}` : "");
    setText(more, shown ? first.name + (names.length > 1 ? `, and ${names.length - 1} more` : "") : "");
    setText(range, shown?.range ?? "–");
    setText(worth, latest ? worthName(latest.bounds, config) : "");
  };
  // Only a row that can be seen asks for its steps, and only when there are new ones.
  const refreshChart = async () => {
    if (step === drawn || performance.now() < due) return;
    const { top, bottom } = node.getBoundingClientRect();
    if (bottom <= 0 || top > innerHeight) return;
    [drawn, due] = [step, performance.now() + SMALL_MS];
    const replies = step ? await fetchSteps(id, step - SMALL_STEPS + 1, step).catch(() => []) : []; // it may be gone
    chart.replaceChildren(sparkline(replies));
  };
  return { node, show, refreshChart };
}

function welcome() {
  const demo = () => {
    startDemo();
    location.hash = "#/demo";
  };
  const links = [el("a.button", { href: "#/file" }, "Open a file"), el("a.button", { href: "#/new" }, "New session")];
  return el(
    "section.empty",
    {},
    el("img", { src: "static/icon.svg", alt: "", width: 56, height: 56 }),
    el("h1", {}, "No sessions yet"),
    el("p", {}, "A session takes one sensor’s samples and gives back an estimate, its bounds and a fault probability."),
    el("p", {}, "The demo shows four filters at work on a simulated sensor. Or drop a recording of your own here."),
    el("div.actions", {}, button("Start the demo", demo, ".primary"), links),
  );
}
