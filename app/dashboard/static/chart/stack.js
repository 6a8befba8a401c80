// A session's charts, one above the other on one time axis, with their controls.

import { button, el, setText } from "../dom.js";
import { count, interval, measurement, percent, time } from "../format.js";
import { worthName } from "../words.js";
import { buckets, extremes, picture, valueRange } from "./buckets.js";
import { animate, Chart, gutter, legend, wrap } from "./chart.js";
import { STATUSES } from "./trace.js";
import { Viewport } from "./viewport.js";

export function anomalyFrame(trace, groups) {
  const anomaly = extremes(trace.anomaly, groups);
  return { values: [0, 1], groups, paint: (painter) => painter.anomaly(anomaly) };
}

export class Stack {
  #position = el("span.position");
  #pause = button("Pause", () => (this.view.paused ? this.view.resume() : this.view.move(0)), ".pause");
  #hovered = null;
  #rows;
  #anomaly;

  constructor(trace, config, signal) {
    this.view = new Viewport(trace);
    const height = [0, 320, 210][trace.lanes.length] ?? 160;
    this.#rows = trace.lanes.map(({ name, period }) => this.#row(name, { height, period }));
    this.#anomaly = this.#row("Anomaly probability", { height: 104, probability: true });
    const rows = [...this.#rows, this.#anomaly];
    this.node = el(
      "section.card.stack",
      {},
      this.#controls(),
      rows.map((row) => row.node),
      legend(keys(config)),
    );
    animate(
      this.node,
      signal,
      () => this.view.version,
      () => this.#draw(),
    );
    signal.addEventListener("abort", () => rows.forEach((row) => row.chart.destroy()));
  }

  #controls() {
    const sign = (label, text, onclick) => el("button", { "aria-label": label, title: label, onclick }, text);
    return el(
      "div.toolbar",
      {},
      this.#pause,
      el(
        "div.joined",
        {},
        sign("Zoom out", "−", () => this.view.zoom(2)),
        sign("Zoom in", "+", () => this.view.zoom(0.5)),
      ),
      el(
        "div.joined",
        {},
        sign("Earlier", "←", () => this.view.move(-0.5)),
        sign("Later", "→", () => this.view.move(0.5)),
      ),
      this.#position,
    );
  }

  #row(name, options) {
    const chart = new Chart({
      ...options,
      label: `Chart of ${name} over time`,
      onZoom: (times) => this.view.show(times),
      onHover: (t) => {
        if (t !== null || chart === this.#hovered?.chart) this.#hovered = t === null ? null : { t, chart };
        this.#readOut();
      },
    });
    const [value, more] = [el("strong"), el("span")];
    const caption = el("figcaption", {}, el("h2", {}, name), el("span.reading", {}, value, more));
    return { chart, value, more, node: el("figure", {}, caption, chart.node) };
  }

  #draw() {
    const { trace, times, paused } = this.view;
    const groups = buckets(trace, times, Math.max(400, this.node.clientWidth * 0.7));
    const pictures = trace.lanes.map((lane) => picture(trace, lane, groups));
    const ranges = pictures.map(valueRange);
    const shared = { times, groups, gutter: gutter(ranges) };
    this.#rows.forEach(({ chart }, k) =>
      chart.draw({ ...shared, values: ranges[k], paint: (painter) => painter.state(pictures[k]) }),
    );
    this.#anomaly.chart.draw({ ...shared, ...anomalyFrame(trace, groups) });
    setText(this.#pause, paused ? "Resume" : "Pause");
    this.#pause.classList.toggle("primary", paused);
    this.#readOut();
  }

  /** The row under the pointer, or else the last in view. */
  #rowInFocus() {
    const { trace, times } = this.view;
    if (!this.#hovered) return trace.find(times[1]) - 1;
    const { t } = this.#hovered;
    const after = Math.min(trace.find(t), trace.length - 1);
    return t - trace.t[after - 1] < trace.t[after] - t ? after - 1 : after;
  }

  #readOut() {
    const { trace } = this.view;
    const k = this.#rowInFocus();
    setText(this.#position, k < 0 ? "" : `Step ${count(trace.step[k])} · ${time(trace.t[k])}`);
    const readings = [...trace.lanes.map((lane) => reading(lane, k)), anomalyReading(trace, k)];
    [...this.#rows, this.#anomaly].forEach((row, r) => {
      setText(row.value, k < 0 ? "" : readings[r][0]);
      setText(row.more, k < 0 ? "" : readings[r][1]);
    });
  }
}

function reading({ state, period, estimate, lower, upper, samples }, k) {
  const measured = samples.map((column) => measurement(wrap(column[k], period))).join(", ");
  if (state === undefined) return [measured, ""];
  const shift = wrap(estimate[k], period) - estimate[k] || 0;
  const { value, range } = interval(estimate[k] + shift, lower[k] + shift, upper[k] + shift);
  return [value, measured ? `${range} · sample ${measured}` : range];
}

function anomalyReading({ anomaly, status }, k) {
  return [anomaly[k] >= 0 ? percent(Math.round(1000 * anomaly[k]) / 1000) : "–", STATUSES[status[k]]];
}

function keys(config) {
  const { type, method = "confidence" } = config.filter;
  const bounded = type.endsWith("guaranteed");
  const statistical = !bounded || (type === "adaptive-guaranteed" && method === "confidence");
  const worths = [bounded && "guaranteed", statistical && "confidence", bounded && "heuristic"].filter(Boolean);
  const bands = worths.map((worth) => [worth, worthName(worth, config)]);
  return [["sample", "Sample"], ["estimate", "Estimate"], ...bands, ["outlier", "Outlier"], ["reset", "Reset"]];
}
