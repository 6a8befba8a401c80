// One session: its charts, what its bounds are worth, what it has learned, and what can be done to it.

import { lanesOf } from "../chart/lanes.js";
import { Stack } from "../chart/stack.js";
import { Trace } from "../chart/trace.js";
import { client, fetchSteps, request, withToken } from "../connection.js";
import { action, ask, button, card, download, el, repeat, setText } from "../dom.js";
import { badge, isLive } from "../words.js";
import { alarmsCard } from "./alarms.js";
import { settingsCard } from "./settings.js";
import { sidebar } from "./sidebar.js";
import { snippets } from "./snippets.js";

const OPENING_HISTORY = 5000;
// A faster source gets more samples in view, so that they do not fly past.
const LIVE_COUNTS = [300, 1000, 3000, 10000, 30000];
const LIVE_SECONDS = 8;
const POLL_MS = 500;
const KEPT_POLL_MS = 5000;

export async function sessionView({ root, signal }, id) {
  // Details are polled and not watched: at a high rate, they would cost the server more than the filter does.
  const describe = () => client.session(id, { details: true }).info();
  const first = await describe().catch((error) => offerDeletion(root, id, error));
  if (!first || signal.aborted) return;
  const [heading, source, alarm, tags] = [el("h1"), badge(), badge(), el("span.named")];
  const [notice, side, main, below] = [
    el("p.notice", { role: "alert" }),
    sidebar(),
    el("div.column"),
    el("div.column"),
  ];
  const [settings, alarms] = [settingsCard(id), alarmsCard(id)];
  let charts;
  const show = (info) => {
    if (info.created !== first.created) location.reload(); // another session has taken this id
    if (signal.aborted) return;
    const { config } = info;
    if (JSON.stringify(config) !== JSON.stringify(charts?.config)) {
      charts?.end();
      charts = chartsOf(info, signal, fail);
      setText(heading, config.title ?? id);
      document.title = `${heading.textContent} · Corridor`;
      const words = [config.title && id, config.filter.type, `${config.model.type} model`];
      tags.replaceChildren(...words.filter(Boolean).map((text) => el("span.tag", {}, text)));
      main.replaceChildren(...charts.nodes);
      const whole = el("pre", { tabindex: 0 }, JSON.stringify(config, null, 2));
      below.replaceChildren(snippets(info), el("details.card", {}, el("summary", {}, "Configuration"), whole));
    }
    source.showActivity(info);
    alarm.showAlarms(info);
    for (const part of [side, charts, settings, alarms]) part.show(info);
  };
  let fail;
  const failure = new Promise((_, reject) => (fail = reject));
  const controls = actions(id, notice, () => charts);
  root.append(
    el(
      "header.title",
      {},
      el("div.named", {}, heading, source.node, alarm.node, tags),
      el("div.actions", {}, settings.toggle, controls),
    ),
    notice,
    el("div.session", {}, main, el("aside.column", {}, settings.node, alarms.node, side.nodes), below),
  );
  show(first);
  await Promise.race([failure, repeat(signal, POLL_MS, async () => show(await describe()))]);
}

/** The charts of a session as it is configured now, which follow it until they `end`. */
function chartsOf(info, outer, fail) {
  const { id, step, config } = info;
  // With no latest estimate it has been reset, unless its states have just changed.
  const going = info.latest || info.retuned === step;
  const own = new AbortController();
  const signal = AbortSignal.any([outer, own.signal]);
  const trace = new Trace(lanesOf(info));
  const history = {
    first: 1,
    last: step,
    read: (...range) => fetchSteps(id, ...range),
    forecast: (horizon) => client.session(id).forecast(horizon),
  };
  const stack = new Stack(trace, info, history, signal);
  const earlier = button("Show the steps before the reset", async () => (await stack.view.showAll(), show(info)));
  const words = el("p", {}, "The charts appear with the first one. Paste one of the examples below to send it.");
  const waiting = el("section.card.waiting", {}, el("h2", {}, "Waiting for a sample"), words, earlier);
  const show = (now) => {
    info = now;
    history.last = info.step;
    stack.view.widen(
      LIVE_COUNTS.find((count) => count >= LIVE_SECONDS * (isLive(info) && info.rate)) ?? LIVE_COUNTS.at(-1),
    );
    waiting.hidden = Boolean(info.latest || trace.length || stack.view.paused);
    [stack.node.hidden, earlier.hidden] = [!waiting.hidden, !info.step];
  };
  const follow = async () => {
    const after = going ? Math.max(0, step - OPENING_HISTORY) : step;
    // Across a gap, a line would join steps that were never neighbours.
    for await (const reply of client.session(id).watch({ after, signal, onGap: () => trace.clear() })) trace.add(reply);
  };
  const findFirst = async () => {
    // An outage is the client's to report, and to wait out.
    const [oldest] = await fetchSteps(id, 1, 1).catch(() => []);
    history.first = oldest?.step ?? history.first;
  };
  if (going && !isLive(info)) stack.view.widen(OPENING_HISTORY); // what has ended is looked at as a whole
  Promise.all([follow(), repeat(signal, KEPT_POLL_MS, findFirst)]).catch(fail);
  const forget = () => (trace.clear(), stack.view.resume());
  return { config, view: stack.view, nodes: [waiting, stack.node], show, forget, end: () => own.abort() };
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

function deletion(id, notice) {
  const remove = async () => {
    const warning = el("p", {}, "Its configuration and all its history go for good, and its sources are disconnected.");
    if (!(await ask(`Delete ${id}?`, warning, "Delete", ".danger"))) return;
    await withToken(() => client.session(id).delete());
    location.hash = "#/";
  };
  return action("Delete", notice, remove, ".risky");
}

function actions(id, notice, charts) {
  const save = async () => {
    const { smoothed } = charts().view;
    const response = await withToken(() => request(`v1/sessions/${id}/estimates?format=csv&smooth=${smoothed}`));
    download(await response.blob(), `${id}${smoothed ? "-smoothed" : ""}.csv`);
  };
  const reset = async () => {
    const warning = el("p", {}, "The filter forgets all that it has learned and starts again from its prior.");
    if (!(await ask(`Reset ${id}?`, warning, "Reset", ".danger"))) return;
    await withToken(() => client.session(id).reset());
    charts().forget();
  };
  return [action("Download CSV", notice, save), action("Reset", notice, reset), deletion(id, notice)];
}
