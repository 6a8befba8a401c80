// A session's charts, one above the other on one time axis.

import { el, setText } from "../dom.js";
import { count, interval, measurement, number, percent, time } from "../format.js";
import { CAUSES, worthName } from "../words.js";
import { buckets, extremes, picture, valueRange } from "./buckets.js";
import { animate, Chart, gutter, legend, wrap } from "./chart.js";
import { controls } from "./controls.js";
import { Forecast } from "./forecast.js";
import { planeOf, sampleTone } from "./lanes.js";
import { CAUSE_NAMES, STATUSES } from "./trace.js";
import { trackFrame } from "./track.js";
import { Viewport } from "./viewport.js";

const PIXELS_PER_BUCKET = 2;
const SNAP_PIXELS = 6;

export function anomalyFrame(trace, groups) {
  const anomaly = extremes(trace.anomaly, groups);
  return { values: [0, 1], groups, paint: (painter) => painter.anomaly(anomaly) };
}

export class Stack {
  #hovered = null;
  #controls;
  #forecast;
  #rows;
  #anomaly;
  #track;
  #drawn;
  #keys;
  #legend = el("div");

  /**
   * `source` is the viewport's history. That of a running session also has `forecast(horizon)`. A recording
   * is shown in UTC, in which its times were read unless it names a zone.
   */
  constructor(trace, { config, retuned }, source, signal) {
    Object.assign(this, { config, retuned, utc: !source.forecast, view: new Viewport(trace, source) });
    this.#forecast = source.forecast && new Forecast(this.view, config, source.forecast, signal);
    this.#controls = controls(this.view, this.#forecast, config);
    const height = [0, 320, 210][trace.lanes.length] ?? 160;
    this.#rows = trace.lanes.map(({ name, unit, period }) => this.#row(name, unit, { height, period }));
    this.#anomaly = this.#row("Anomaly probability", null, { height: 104, probability: true });
    this.#track = trackRow(trace.lanes, config);
    const rows = [this.#track, ...this.#rows, this.#anomaly].filter(Boolean);
    const figures = rows.map((row) => row.node);
    this.node = el("section.card.stack", {}, this.#controls.node, figures, this.#legend);
    const version = () => `${this.view.version} ${this.#forecast?.version}`;
    animate(this.node, signal, version, () => this.#draw());
    signal.addEventListener("abort", () => rows.forEach((row) => row.chart.destroy()));
  }

  #row(name, unit, options) {
    const chart = new Chart({
      ...options,
      utc: this.utc,
      label: `Chart of ${name} over time`,
      onZoom: (times) => this.view.show(times),
      onHover: (t) => {
        if (t === null && chart !== this.#hovered?.chart) return;
        this.#hovered = t === null ? null : { t, chart };
        this.#readOut();
      },
    });
    const [value, more] = [el("strong"), el("span")];
    const heading = el("h2", {}, name, unit && el("span.unit", {}, ` ${unit}`));
    const caption = el("figcaption", {}, heading, el("span.reading", {}, value, more));
    return { chart, value, more, node: el("figure", {}, caption, chart.node) };
  }

  #draw() {
    const { trace, times } = this.view;
    const future = this.#forecast?.trace;
    const whole = future ? [times[0], Math.max(times[1], future.t[future.length - 1])] : times;
    const groups = buckets(trace, times, Math.max(320, this.node.clientWidth / PIXELS_PER_BUCKET));
    const ahead = future && buckets(future, whole, Infinity).map((group) => ({ ...group, spell: 0 }));
    const pictures = trace.lanes.map((lane, k) => ({
      ...picture(trace, lane, groups),
      forecast: future && picture(future, future.lanes[k], ahead, lane.estimate[trace.length - 1]),
      retuned: this.retuned ? trace.t[this.retuned + 1 - trace.step[0]] : undefined,
    }));
    const ranges = pictures.map(valueRange);
    const shared = { times: whole, groups, gutter: gutter(ranges) };
    this.#drawn = { trace, future, pictures, gutter: shared.gutter };
    this.#rows.forEach(({ chart }, k) =>
      chart.draw({ ...shared, values: ranges[k], paint: (painter) => painter.state(pictures[k]) }),
    );
    this.#anomaly.chart.draw({ ...shared, ...anomalyFrame(trace, groups) });
    const keys = keysOf(this.config, trace, future, groups);
    if (this.#keys !== `${keys}`) this.#legend.replaceChildren(legend(keys));
    this.#keys = `${keys}`;
    this.#controls.show();
    this.#readOut();
  }

  /** The trace and its row under the pointer, or else the last in view. */
  #focus() {
    const { future } = this.#drawn;
    if (!this.#hovered) return [this.view.trace, this.view.trace.find(this.view.times[1]) - 1];
    const { t } = this.#hovered;
    const trace = t > this.view.times[1] && future ? future : this.view.trace;
    const [start, end] = this.view.times;
    return [trace, trace.nearest(t, (SNAP_PIXELS * (end - start)) / this.node.clientWidth, this.config.max_delay)];
  }

  #readOut() {
    if (!this.#drawn) return;
    const [trace, k] = this.#focus();
    const isForecast = trace === this.#drawn.future;
    const place = isForecast ? "Forecast" : `Step ${count(trace.step[k] ?? 0)}`;
    setText(this.#controls.position, k < 0 ? "" : `${place} · ${time(trace.t[k], this.utc)}`);
    const readings = [...trace.lanes.map((lane) => reading(lane, k)), anomalyReading(trace, k)];
    [...this.#rows, this.#anomaly].forEach((row, r) => {
      setText(row.value, k < 0 ? "" : readings[r][0]);
      setText(row.more, k < 0 ? "" : readings[r][1]);
    });
    if (this.#track && trace === this.#drawn.trace) {
      const { chart, plane } = this.#track;
      const { pictures, gutter } = this.#drawn;
      chart.draw({ gutter, ...trackFrame(trace, plane, pictures, k, chart.planeShape(gutter)) });
    }
  }
}

function trackRow(lanes, config) {
  const plane = planeOf(lanes, config);
  if (!plane) return null;
  const label = `${lanes[plane.up].name} against ${lanes[plane.across].name}`;
  const chart = new Chart({ height: 320, plane: true, label: `Track of ${label}` });
  const caption = el("figcaption", {}, el("h2", {}, "Track"), el("span.hint", {}, `${label}; the box is the bounds`));
  return { chart, plane, node: el("figure.track", {}, caption, chart.node) };
}

function reading({ state, period, estimate, lower, upper, samples, channels }, k) {
  const taken = channels.find((_, c) => !Number.isNaN(samples[c][k]));
  const own = samples.filter((_, c) => taken && channels[c].sensor === taken.sensor);
  const measured = own.map((column) => measurement(wrap(column[k], period))).join(", ");
  if (state === undefined) return [measured || "–", ""];
  const shift = wrap(estimate[k], period) - estimate[k] || 0;
  const { value, range } = interval(estimate[k] + shift, lower[k] + shift, upper[k] + shift);
  return [value, measured ? `${range} · ${taken.sensor ?? "sample"} ${measured}` : range];
}

function anomalyReading({ anomaly, status, cause, late }, k) {
  const why = CAUSES[CAUSE_NAMES[cause[k]]];
  const words = [why ? `outlier: ${why}` : STATUSES[status[k]], late[k] > 0 && `${number(late[k], 3)} s late`];
  return [anomaly[k] >= 0 ? percent(Math.round(1000 * anomaly[k]) / 1000) : "–", words.filter(Boolean).join(" · ")];
}

function keysOf(config, { lanes, smoothed, cause }, future, groups) {
  const { type, method = "confidence" } = config.filter;
  const bounded = type.endsWith("guaranteed");
  const statistical = !bounded || (type === "adaptive-guaranteed" && method === "confidence");
  const worths = [bounded && "guaranteed", statistical && "confidence", bounded && "heuristic"].filter(Boolean);
  const tally = CAUSE_NAMES.map(() => 0);
  for (const { from, to, outlier } of groups)
    for (let k = from; outlier && k < to; k++) if (cause[k] >= 0) tally[cause[k]]++;
  const causes = CAUSE_NAMES.flatMap((name, c) => (tally[c] ? `${name}: ${count(tally[c])}` : [])).join(", ");
  const sensors = Object.keys(config.sensors ?? { Sample: {} });
  return [
    ...sensors.map((name, k) => [sampleTone(k), name]),
    config.max_delay > 0 && ["late", "Late sample"],
    smoothed && ["smoothed", "Smoothed"],
    smoothed ? ["filtered", "Estimate at the time"] : ["estimate", "Estimate"],
    future && ["forecast", "Forecast"],
    ...worths.map((worth) => [worth, worthName(worth, config)]),
    ["outlier", causes ? `Outlier (${causes})` : "Outlier"],
    ["reset", "Reset"],
    lanes.some(({ limits }) => limits.length) && ["limit", "Alarm limit"],
  ].filter(Boolean);
}
