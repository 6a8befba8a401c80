// One session: its charts, what its bounds are worth, what it has learned, and what can be done to it.

import { polygon } from "../chart/polygon.js";
import { Stack } from "../chart/stack.js";
import { lanesOf, Trace } from "../chart/trace.js";
import { client, fetchCsv, withToken } from "../connection.js";
import { ask, attempt, button, card, el, facts, repeat, setText } from "../dom.js";
import { count, number, percent, rate } from "../format.js";
import { badge, worthName, worthText } from "../words.js";
import { snippets } from "./snippets.js";

const OPENING_HISTORY = 5000;
const POLL_MS = 500;

export async function sessionView({ root, signal }, id) {
  // Details are polled and not watched: at a high rate, they would cost the server more than the filter does.
  const describe = () => client.session(id, { details: true }).info();
  const first = await describe().catch((error) => offerDeletion(root, id, error));
  if (!first || signal.aborted) return;
  const trace = new Trace(lanesOf(first));
  const stack = new Stack(trace, first.config, signal);
  const [source, notice, side] = [badge(), el("p.notice", { role: "alert" }), sidebar(first)];
  const waiting = el("section.card.waiting", {}, el("h2", {}, "Waiting for a sample"));
  waiting.append(el("p", {}, "The charts appear with the first one. Paste one of the examples below to send it."));
  const tags = [first.config.filter.type, `${first.config.model.type} model`].map((text) => el("span.tag", {}, text));
  const forget = () => (trace.clear(), stack.view.resume());
  const settings = el("pre", { tabindex: 0 }, JSON.stringify(first.config, null, 2));
  root.append(
    el("header.title", {}, el("div.named", {}, el("h1", {}, id), source.node, tags), actions(id, notice, forget)),
    notice,
    el(
      "div.session",
      {},
      el("div.column", {}, waiting, stack.node),
      side.node,
      el("div.column", {}, snippets(first), el("details.card", {}, el("summary", {}, "Configuration"), settings)),
    ),
  );
  const show = (info) => {
    if (info.created !== first.created) location.reload(); // another session has taken this id
    source.showActivity(info);
    side.show(source.node.dataset.kind === "live" ? info : { ...info, rate: null });
    stack.view.suit(info.rate ?? 0);
    waiting.hidden = Boolean(info.latest || trace.length);
    stack.node.hidden = !waiting.hidden;
  };
  show(first);
  await Promise.all([follow(first, trace, signal), repeat(signal, POLL_MS, async () => show(await describe()))]);
}

async function follow({ id, step, latest }, trace, signal) {
  const after = latest ? Math.max(0, step - OPENING_HISTORY) : step;
  // Across a gap, a line would join steps that were never neighbours.
  for await (const reply of client.session(id).watch({ after, signal, onGap: () => trace.clear() })) trace.add(reply);
}

function offerDeletion(root, id, error) {
  if (error.code !== "damaged") throw error;
  const [source, notice] = [badge(), el("p.notice", { role: "alert" })];
  source.showActivity({ error });
  root.append(
    el("header.title", {}, el("div.named", {}, el("h1", {}, id), source.node), deletion(id, notice)),
    notice,
    card("This session cannot be opened", el("p", {}, `${error.message[0].toUpperCase()}${error.message.slice(1)}.`)),
  );
}

function action(label, notice, work, kind) {
  const control = button(label, () => attempt(control, notice, work), kind);
  return control;
}

function deletion(id, notice) {
  const remove = async () => {
    const warning = el("p", {}, "Its configuration and all its history go for good, and its sources are disconnected.");
    if (!(await ask(`Delete ${id}?`, warning, "Delete", ".danger"))) return;
    await withToken(() => client.session(id).delete());
    location.hash = "#/";
  };
  return action("Delete", notice, remove, ".risky");
}

function actions(id, notice, forget) {
  const download = async () => {
    const href = URL.createObjectURL(await withToken(() => fetchCsv(id)));
    el("a", { href, download: `${id}.csv` }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60000);
  };
  const reset = async () => {
    const warning = el("p", {}, "The filter forgets all that it has learned and starts again from its prior.");
    if (!(await ask(`Reset ${id}?`, warning, "Reset", ".danger"))) return;
    await withToken(() => client.session(id).reset());
    forget();
  };
  const controls = [action("Download CSV", notice, download), action("Reset", notice, reset), deletion(id, notice)];
  return el("div.actions", {}, controls);
}

function sidebar({ config, names }) {
  const [worth, words, numbers, shape] = [badge(), el("p"), facts(), el("div")];
  const meaning = card("What the bounds are worth", worth.node, words);
  const caption = el("p.hint", {}, "Every pair of values that fits the data now. The dot is the estimate.");
  const set = card("The set", shape, caption);
  const show = ({ latest, step, rate: perSecond }) => {
    const { vertices, ...details } = latest?.details ?? {};
    meaning.hidden = !latest;
    if (latest) {
      worth.show(latest.bounds, worthName(latest.bounds, config));
      setText(words, worthText(latest, config));
    }
    set.hidden = !(
      names.length === 2 &&
      vertices?.length &&
      [vertices, latest.estimate].flat(2).every(Number.isFinite)
    );
    if (!set.hidden) shape.replaceChildren(polygon(vertices, latest, names));
    numbers.show([
      ["Samples", count(step)],
      ["Rate", rate(perSecond)],
      ["Conflicts", latest?.conflicts?.toString()],
      ...learned(details, config),
    ]);
  };
  return { node: el("aside.column", {}, meaning, set, card("Now", numbers.node)), show };
}

function learned({ sensor_std, disturbance_std, fault_rate, window }, { sensor, disturbance }) {
  const each = (values, format) => (values == null ? null : [values].flat().map(format).join(", "));
  const noise = (name, given, values) => [
    (given?.std ?? given?.cov) == null ? `${name}, learned` : name,
    each(values, (value) => number(value, 3)),
  ];
  return [
    noise("Sensor std", sensor, sensor_std),
    noise("Disturbance std", disturbance, disturbance_std),
    ["Fault rate", each(fault_rate, (share) => percent(Number(share?.toPrecision(2))))],
    ["Window", each(window, (length) => `${count(Math.round(length))} samples`)],
  ];
}
