// The demo's page: four filters side by side on one scale, scored against the truth that only a simulation has.

import { buckets, extremes, picture } from "../chart/buckets.js";
import { animate, Chart, legend } from "../chart/chart.js";
import { anomalyFrame } from "../chart/stack.js";
import { WORTHS } from "../chart/trace.js";
import { action, ask, button, el, facts, setText } from "../dom.js";
import { number } from "../format.js";
import { deleteSessions, DT, FILTERS, sessionId, SHOWN, Simulation } from "../simulation.js";
import { badge, SLOW_START, worthName } from "../words.js";

const ABOUT = {
  kalman: "Uses every sample, so a spike drags it away.",
  "fault-tolerant": "Sets spikes aside, and follows a real step.",
  guaranteed: "Holds the truth, or says that it no longer can.",
  "adaptive-guaranteed": "A tight statistical band inside the guaranteed one.",
};
const KEYS = [
  ["sample", "Sample"],
  ["truth", "True value"],
  ["estimate", "Estimate"],
  ["guaranteed", "Guaranteed"],
  ["confidence", "Confidence"],
  ["heuristic", "Heuristic"],
  ["outlier", "Outlier"],
  ["anomaly", "Anomaly"],
];
let simulation = null;

const active = () => simulation !== null && simulation.state !== "stopped";

export function startDemo() {
  if (!active()) simulation = new Simulation();
}

export async function demoView({ root, signal }) {
  const [notice, progress] = [el("p.notice", { role: "alert" }), el("p.progress", { role: "status" })];
  const toggle = button("", () => (active() ? simulation.stop() : startDemo()));
  const remove = action("Delete its sessions", notice, removeDemo, ".risky");
  const faults = ["Spike", "Step", "Dropout"].map((name) =>
    button(name, () => simulation.sensor[name.toLowerCase()]()),
  );
  const panels = FILTERS.map((type) => panel(type, signal));
  const title = el("div", {}, el("h1", {}, "One sensor, four filters"));
  title.append(el("p.lead", {}, "A simulated thermometer sends ten samples a second to four sessions on this server."));
  root.append(
    el("header.title", {}, title, el("div.actions", {}, toggle, remove)),
    notice,
    progress,
    el("div.controls", {}, el("div.toolbar.faults", {}, el("strong", {}, "Cause a"), faults), legend(KEYS)),
    el(
      "div.quartet",
      {},
      panels.map(({ node }) => node),
    ),
    el(
      "p.hint",
      {},
      "Scores cover the time in view. “Truth in band” leaves out heuristic steps, which promise nothing.",
    ),
  );
  const version = () => [simulation?.state, simulation?.error, simulation?.runs.map(({ trace }) => trace.version)];
  animate(root, signal, version, () => {
    const { state, runs = [], error } = simulation ?? {};
    setText(toggle, active() ? "Stop" : "Start the demo");
    toggle.classList.toggle("primary", !active());
    remove.hidden = !simulation;
    setText(notice, error?.message ?? "");
    const next = Math.min(runs.length + 1, FILTERS.length);
    setText(progress, state === "starting" ? `Creating session ${next} of ${FILTERS.length}. ${SLOW_START}` : "");
    for (const control of faults) control.disabled = state !== "running";
    const scale = sharedScale(runs[0]?.trace);
    panels.forEach(({ show }, k) => show(runs[k], scale));
  });
}

async function removeDemo() {
  const warning = el("p", {}, `This deletes ${FILTERS.map(sessionId).join(", ")}.`);
  if (!(await ask("Delete the demo’s sessions?", warning, "Delete", ".danger"))) return;
  simulation.stop();
  await simulation.done;
  await deleteSessions();
  simulation = null;
  location.hash = "#/";
}

function sharedScale(trace) {
  const now = Math.max(trace?.t[trace.length - 1] ?? 0, (SHOWN * DT) / 2);
  const times = [Math.max(0, now - SHOWN * DT), now + 2 * DT];
  if (!trace?.length) return { times, values: [20, 22], gutter: 46 };
  const { low, high } = extremes(trace.truth, [{ from: trace.find(times[0]), to: trace.length }]);
  return { times, values: [low[0] - 0.8, high[0] + 0.8], gutter: 46 };
}

function panel(type, signal) {
  const chart = new Chart({ height: 176, label: `Chart of the ${type} filter` });
  const anomaly = new Chart({ height: 62, probability: true, label: "Its anomaly probability" });
  const [worth, scores, link] = [badge(), facts(), el("a", {}, type)];
  signal.addEventListener("abort", () => [chart, anomaly].forEach((one) => one.destroy()));
  const show = (run, scale) => {
    if (run) link.href = `#/sessions/${sessionId(type)}`;
    if (run?.latest) worth.show(run.latest.bounds, worthName(run.latest.bounds, run.config));
    else worth.show("waiting", active() ? "Starting" : "Not started");
    const groups = run ? buckets(run.trace, scale.times, Infinity) : [];
    const marks = run && picture(run.trace, run.trace.lanes[0], groups);
    chart.draw({ ...scale, groups, paint: (painter) => marks && painter.state(marks) });
    anomaly.draw({ ...scale, ...anomalyFrame(run?.trace ?? {}, groups) });
    scores.show(score(marks));
  };
  const head = el("header", {}, el("h2", {}, link), worth.node, el("p.hint", {}, ABOUT[type]));
  return { node: el("section.card", {}, head, chart.node, anomaly.node, scores.node), show };
}

/** Over the steps in view that have bounds. */
function score(marks) {
  const { truth, estimate, band, groups = [] } = marks ?? {};
  const steps = [...groups.keys()].filter((k) => Number.isFinite(band.high[k] - band.low[k]));
  const promised = steps.filter((k) => WORTHS[groups[k].worth] !== "heuristic");
  const mean = (value, over = steps) => over.reduce((sum, k) => sum + value(k), 0) / over.length;
  const inside = mean((k) => band.low[k] <= truth.low[k] && truth.low[k] <= band.high[k], promised);
  return [
    ["RMS error", number(Math.sqrt(mean((k) => (estimate.low[k] - truth.low[k]) ** 2)), 2)],
    [
      "Band width",
      number(
        mean((k) => band.high[k] - band.low[k]),
        2,
      ),
    ],
    ["Truth in band", promised.length ? `${Math.floor(100 * inside)}%` : "–"],
  ];
}
