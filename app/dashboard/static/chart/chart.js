// One chart: uPlot gives it axes, a cursor and drag-to-zoom, and paint.js its marks.

import { el } from "../dom.js";
import { isEpoch, number } from "../format.js";
import { Painter, palette } from "./paint.js";

const FONT = "12px system-ui, sans-serif";
const [PADDING, RIGHT, AXIS] = [8, 20, 26];
const DAY = "\n{D} {MMM} {YYYY}";
// uPlot's table of time labels: from this tick size, this format; then what to add when the year, month or day turns.
const CLOCK = [
  [365 * 86400, "{YYYY}", null, null, null, null, null, null, 1],
  [28 * 86400, "{MMM}", "\n{YYYY}", null, null, null, null, null, 1],
  [86400, "{D} {MMM}", "\n{YYYY}", null, null, null, null, null, 1],
  [60, "{HH}:{mm}", DAY, null, DAY, null, null, null, 1],
  [1, "{HH}:{mm}:{ss}", DAY, null, DAY, null, null, null, 1],
  [0.001, "{mm}:{ss}.{fff}", DAY, null, DAY, null, null, null, 1],
];

export const wrap = (value, period) => (period ? ((value % period) + period) % period : value);

export class Chart {
  node = el("div.plot", { role: "img" });
  #plot;
  #epoch;
  #frame;
  #colours;

  /**
   * `options`: height, label, period, utc, onZoom(times), onHover(t), and at most one of `probability` (which has the time
   * axis too) and `plane` (which has a second value in the place of time).
   */
  constructor(options) {
    this.options = options;
    this.node.ariaLabel = options.label;
    this.node.style.height = `${options.height}px`;
  }

  /** Draws `frame`: { times, values, groups, paint(painter) }. */
  draw(frame) {
    const size = { width: this.node.clientWidth, height: this.options.height };
    if (!size.width) return;
    this.#frame = frame;
    this.#colours = palette();
    const epoch = !this.options.plane && isEpoch(frame.times[1]);
    if (this.#epoch !== epoch) {
      this.#epoch = epoch;
      this.destroy();
      this.#plot = new uPlot({ ...size, ...this.#settings() }, [frame.times, frame.values], this.node);
    }
    this.#plot.batch(() => {
      if (this.#plot.width !== size.width) this.#plot.setSize(size);
      this.#plot.setData([frame.times, frame.values]);
    });
  }

  /** The width over the height of the room that a plane has for its marks. */
  planeShape(gutter) {
    return Math.max(this.node.clientWidth - gutter - RIGHT, 1) / (this.options.height - 2 * PADDING - AXIS);
  }

  destroy() {
    this.#plot?.destroy();
  }

  #settings() {
    const { onZoom, onHover } = this.options;
    const zoom = (plot) => {
      const { left, width } = plot.select;
      plot.setSelect({ width: 0, height: 0 }, false);
      if (width > 4) onZoom?.([plot.posToVal(left, "x"), plot.posToVal(left + width, "x")]);
    };
    return {
      legend: { show: false },
      ...(this.options.utc && { tzDate: (t) => uPlot.tzDate(new Date(1000 * t), "Etc/UTC") }),
      padding: [PADDING, RIGHT, this.options.probability ? 0 : PADDING, 0],
      cursor: {
        x: !this.options.plane,
        y: false,
        points: { show: false },
        drag: { x: Boolean(onZoom), setScale: false },
      },
      scales: { x: { time: this.#epoch, range: () => this.#frame.times }, y: { range: () => this.#frame.values } },
      series: [{}, { paths: () => null, points: { show: false } }],
      axes: this.#axes(),
      hooks: {
        draw: [(plot) => this.#frame.paint(new Painter(plot, this.#frame.groups, this.#colours))],
        setSelect: [zoom],
        setCursor: [(plot) => onHover?.(plot.cursor.left >= 0 ? plot.posToVal(plot.cursor.left, "x") : null)],
      },
    };
  }

  #axes() {
    const { probability, period, plane } = this.options;
    const grid = { stroke: () => this.#colours.grid, width: 1 };
    const look = { font: FONT, stroke: () => this.#colours.muted, grid, ticks: { show: false } };
    const seconds = (_, splits) => splits.map((t) => `${number(t, 12)} s`);
    const values = (_, splits) => aligned(splits.map((split) => number(wrap(split, period), period % 1 ? 3 : 14)));
    const bare = plane ? { size: AXIS, values } : { size: 0, values: (_, splits) => splits.map(() => "") };
    const time = probability ? { size: this.#epoch ? 42 : AXIS, values: this.#epoch ? CLOCK : seconds } : bare;
    const value = probability ? { splits: () => [0, 1], values: () => ["0%", "100%"] } : { values };
    return [
      { ...look, ...time, space: 80 },
      { ...look, ...value, space: 32, size: () => this.#frame.gutter },
    ];
  }
}

/** Pads labels to the same number of decimals. */
function aligned(labels) {
  const decimals = (label) => label.split(".")[1]?.length ?? 0;
  const most = Math.max(...labels.map(decimals));
  if (!most || labels.some((label) => label.includes("e"))) return labels;
  return labels.map((label) => `${label}${decimals(label) ? "" : "."}${"0".repeat(most - decimals(label))}`);
}

/** The room that the value labels of these ranges need. Charts share it, so that their times line up. */
export function gutter(ranges) {
  const letters = ranges.flatMap(([low, high]) => {
    const digits = Math.ceil(Math.log10(Math.max(Math.abs(low), Math.abs(high)) / (high - low))) + 2;
    return [low, high].map((value) => number(value, Math.min(Math.max(digits, 2), 14)).length);
  });
  return 14 + 7 * Math.max(5, ...letters);
}

/** Calls `draw` when `version()` or the page's look has changed, and never for more than a fifth of the time. */
export function animate(node, signal, version, draw) {
  const dark = matchMedia("(prefers-color-scheme: dark)");
  let [drawn, due] = [null, 0];
  const tick = () => {
    if (signal.aborted) return;
    requestAnimationFrame(tick);
    const start = performance.now();
    if (start < due) return;
    const state = `${version()} ${node.clientWidth} ${dark.matches}`;
    if (state !== drawn) draw();
    drawn = state;
    due = start + Math.max(80, 5 * (performance.now() - start));
  };
  requestAnimationFrame(tick);
}

/** A key to the marks, from pairs of a kind and its label. */
export function legend(entries) {
  const item = ([kind, label]) => el("li", {}, el("span.key", { "data-kind": kind }), label);
  return el("ul.legend", { "aria-label": "Key" }, entries.map(item));
}
