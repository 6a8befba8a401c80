// Draws a chart's marks on uPlot's canvas. Each kind differs in shape or texture as well as in colour.

import { WORTHS } from "./trace.js";

const DASHES = { guaranteed: [], confidence: [5, 3], heuristic: [1.5, 3] };

/** The stylesheet's colours, in the present scheme. */
export function palette() {
  const style = getComputedStyle(document.documentElement);
  const names = [...WORTHS, "estimate", "sample", "fault", "text", "muted", "grid"];
  return Object.fromEntries(names.map((name) => [name, style.getPropertyValue(`--${name}`)]));
}

/** The stretches [from, to) of one spell over which `key` gives one value, other than null. */
function runs(groups, key) {
  const found = [];
  for (let k = 0; k < groups.length; k++) {
    if (key(k) === null) continue;
    if (groups[k].spell === groups[k - 1]?.spell && key(k) === key(k - 1)) found.at(-1)[1] = k + 1;
    else found.push([k, k + 1]);
  }
  return found;
}

export class Painter {
  constructor(plot, groups, colours) {
    Object.assign(this, { plot, groups, colours, context: plot.ctx, box: plot.bbox, pixel: uPlot.pxRatio });
    this.xs = groups.map(({ t }) => plot.valToPos(t, "x", true));
  }

  state({ outer, band, samples, truth, estimate, outliers }) {
    this.#clipped(() => {
      this.#band(outer, () => "guaranteed");
      this.#band(band, (k) => WORTHS[this.groups[k].worth]);
      for (const channel of samples) this.#dots(channel);
      this.#line(truth, this.colours.text, 1, [2, 2]);
      this.#line(estimate, this.colours.estimate, 1.75);
      this.#resets(true);
    });
    for (const channel of outliers) this.#outliers(channel);
  }

  anomaly({ high }) {
    const floor = this.#y(0);
    const width = 2 * this.pixel;
    this.#clipped(() => {
      this.groups.forEach(({ outlier }, k) => {
        const height = Math.max(floor - this.#y(high[k]), this.pixel);
        this.context.fillStyle = outlier ? this.colours.fault : this.colours.sample;
        if (high[k] >= 0) this.context.fillRect(this.xs[k] - width / 2, floor - height, width, height);
      });
      this.#resets(false);
    });
  }

  /** Values far outside, and unbounded ones, stop a little beyond the edge. */
  #y(value) {
    const { min, max } = this.plot.scales.y;
    const share = Math.min(Math.max((max - value) / (max - min), -1), 2);
    return this.box.top + share * this.box.height;
  }

  #clipped(draw) {
    const { context, box } = this;
    context.save();
    context.beginPath();
    context.rect(box.left, box.top, box.width, box.height);
    context.clip();
    draw();
    context.restore();
  }

  #stroke(path, colour, width, dashes = []) {
    Object.assign(this.context, { strokeStyle: colour, lineWidth: width * this.pixel, lineJoin: "bevel" });
    this.context.setLineDash(dashes.map((length) => length * this.pixel));
    this.context.stroke(path);
  }

  #fill(path, style, alpha = 1) {
    Object.assign(this.context, { fillStyle: style, globalAlpha: alpha });
    this.context.fill(path);
    this.context.globalAlpha = 1;
  }

  #band({ low, high }, worthAt) {
    const known = (k) => (Number.isFinite(low[k]) || Number.isFinite(high[k]) ? worthAt(k) : null);
    for (const [from, to] of runs(this.groups, known)) {
      // Each stretch reaches halfway to its neighbours, so that a single step shows too.
      const half = (k, side) => {
        const joined = this.groups[k + side]?.spell === this.groups[k].spell;
        return joined ? (this.xs[k] + this.xs[k + side]) / 2 : this.xs[k] + 3 * side * this.pixel;
      };
      const edge = (values) => [
        [half(from, -1), this.#y(values[from])],
        ...values.slice(from, to).map((value, k) => [this.xs[from + k], this.#y(value)]),
        [half(to - 1, 1), this.#y(values[to - 1])],
      ];
      const [top, bottom, worth] = [edge(high), edge(low).reverse(), worthAt(from)];
      const colour = this.colours[worth];
      if (worth === "heuristic") this.#fill(polyline([...top, ...bottom]), this.#hatch(colour), 0.6);
      else this.#fill(polyline([...top, ...bottom]), colour, 0.17);
      for (const side of [top, bottom]) this.#stroke(polyline(side), colour, 1, DASHES[worth]);
    }
  }

  #hatch(colour) {
    const size = Math.round(6 * this.pixel);
    const tile = Object.assign(document.createElement("canvas"), { width: size, height: size }).getContext("2d");
    Object.assign(tile, { strokeStyle: colour, lineWidth: this.pixel });
    tile.stroke(new Path2D(`M0 ${size}L${size} 0`));
    return this.context.createPattern(tile.canvas, "repeat");
  }

  #line({ low, high }, colour, width, dashes) {
    for (const [from, to] of runs(this.groups, (k) => (Number.isNaN(low[k]) ? null : true))) {
      const points = [];
      for (let k = from; k < to; k++) {
        const values = low[k] === high[k] ? [low[k]] : high[k] < high[k - 1] ? [high[k], low[k]] : [low[k], high[k]];
        for (const value of values) points.push([this.xs[k], this.#y(value)]);
      }
      if (to - from === 1) points.push([this.xs[from] + 4 * this.pixel, points[0][1]]);
      this.#stroke(polyline(points), colour, width, dashes);
    }
  }

  /** A dot for a sample, and a faint stroke over the range of several that share a pixel. */
  #dots({ low, high }) {
    const radius = this.pixel * (low.length < 60 ? 2.5 : 1.4);
    const { context } = this;
    context.fillStyle = this.colours.sample;
    this.xs.forEach((x, k) => {
      const [top, bottom] = [this.#y(high[k]), this.#y(low[k])];
      context.globalAlpha = low[k] === high[k] ? 0.85 : 0.35;
      context.beginPath();
      if (low[k] === high[k]) context.arc(x, top, radius, 0, 2 * Math.PI);
      else if (low[k] < high[k])
        context.rect(x - this.pixel, top - this.pixel, 2 * this.pixel, bottom - top + 2 * this.pixel);
      context.fill();
    });
    context.globalAlpha = 1;
  }

  /** A cross; or, for one off the scale, an arrowhead at the edge. */
  #outliers({ low, high }) {
    const { left, width, top, height } = this.box;
    const r = 4 * this.pixel;
    let [crosses, arrows] = ["", ""];
    this.xs.forEach((x, k) => {
      if (Number.isNaN(low[k]) || x < left || x > left + width + 1) return;
      for (const y of new Set([this.#y(low[k]), this.#y(high[k])])) {
        const [edge, inward] = y < top ? [top, 2 * r] : [top + height, -2 * r];
        if (y < top || y > top + height) arrows += `M${x} ${edge}l${r} ${inward}h${-2 * r}z`;
        else crosses += `M${x - r} ${y - r}l${2 * r} ${2 * r}m0 ${-2 * r}l${-2 * r} ${2 * r}`;
      }
    });
    this.context.save();
    this.#stroke(new Path2D(crosses), this.colours.fault, 1.75);
    this.#fill(new Path2D(arrows), this.colours.fault);
    this.context.restore();
  }

  #resets(labelled) {
    const { context, box, pixel } = this;
    let free = -Infinity;
    Object.assign(context, { font: `${11 * pixel}px system-ui`, textAlign: "left", textBaseline: "bottom" });
    context.fillStyle = this.colours.text;
    this.xs.forEach((x, k) => {
      if (!this.groups[k].reset) return;
      this.#stroke(new Path2D(`M${x} ${box.top}v${box.height}`), this.colours.text, 1, [6, 3]);
      if (!labelled || x < free) return;
      context.fillText("reset", x + 4 * pixel, box.top + box.height - 3 * pixel);
      free = x + 40 * pixel;
    });
  }
}

function polyline(points) {
  const path = new Path2D();
  for (const [x, y] of points) path.lineTo(x, y);
  return path;
}
