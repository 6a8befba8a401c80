// Draws a chart's marks on uPlot's canvas. Each kind differs in shape or texture as well as in colour.

import { WORTHS } from "./trace.js";

const DASHES = { guaranteed: [], confidence: [5, 3], heuristic: [1.5, 3] };

/** The stylesheet's colours, in the present scheme. */
export function palette() {
  const style = getComputedStyle(document.documentElement);
  const names = [
    ...WORTHS,
    "estimate",
    "smoothed",
    "sample",
    "sample1",
    "sample2",
    "sample3",
    "limit",
    "surface",
    "fault",
    "text",
    "muted",
    "grid",
  ];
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
    this.xs = groups.map(({ t }) => this.#x(t));
    // Where marks crowd, they are drawn finer, so that none hides the others.
    this.crowded =
      groups.length > this.box.width / (1.5 * this.pixel) || groups.at(-1)?.to - groups[0]?.from > 1.5 * groups.length;
  }

  state(marks) {
    const { samples, truth, estimate, filtered, outliers, forecast, limits, retuned } = marks;
    const { colours } = this;
    this.#clipped(() => {
      if (forecast) new Painter(this.plot, forecast.groups, colours).#future(forecast);
      this.#bands(marks);
      for (const channel of samples) this.#dots(channel);
      this.#line(truth, colours.text, 1, [2, 2]);
      if (filtered) this.#line(filtered, colours.estimate, 0.6);
      this.#line(estimate, filtered ? colours.smoothed : colours.estimate, this.crowded ? 1 : 1.75);
      for (const limit of limits) this.#limit(limit);
      this.#resets(true);
      if (retuned !== undefined) this.#upright(this.#x(retuned), [2, 3], "settings changed", true);
    });
    for (const channel of outliers) this.#outliers(this.#points(channel));
  }

  track({ path, samples, outliers, now, box, worth }) {
    const { colours, pixel } = this;
    const placed = (points) => points.map(([x, y]) => [this.#x(x), this.#y(y)]);
    this.#clipped(() => {
      this.#fill(circles(placed(samples), 1.3 * pixel), colours.sample, 0.6);
      this.#stroke(polyline(placed(path)), colours.estimate, 1.25);
      if (box.flat().every(Number.isFinite)) {
        const outline = polyline(placed([0, 1, 3, 2, 0].map((corner) => [box[0][corner & 1], box[1][corner >> 1]])));
        this.#fill(outline, colours[worth], 0.25);
        this.#stroke(outline, colours[worth], 1, DASHES[worth]);
      }
      this.#fill(circles(placed(now), 3.5 * pixel), colours.estimate);
    });
    this.#outliers(placed(outliers));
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

  #x(value) {
    return this.plot.valToPos(value, "x", true);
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

  #bands({ outer, band }) {
    this.#band(outer, () => "guaranteed");
    this.#band(band, (k) => WORTHS[this.groups[k].worth]);
  }

  #future(marks) {
    const { box, xs } = this;
    const right = box.left + box.width;
    this.#fill(new Path2D(`M${xs[0]} ${box.top}H${right}v${box.height}H${xs[0]}z`), this.colours.text, 0.045);
    this.#bands(marks);
    this.#line(marks.estimate, this.colours.estimate, 1.75, [5, 4]);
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
      else this.#fill(polyline([...top, ...bottom]), colour, this.crowded ? 0.22 : 0.17);
      for (const side of [top, bottom]) this.#stroke(polyline(side), colour, this.crowded ? 0.5 : 1, DASHES[worth]);
    }
  }

  #hatch(colour) {
    const size = Math.round(6 * this.pixel);
    const tile = Object.assign(document.createElement("canvas"), { width: size, height: size }).getContext("2d");
    Object.assign(tile, { strokeStyle: colour, lineWidth: this.pixel });
    tile.stroke(new Path2D(`M0 ${size}L${size} 0`));
    return this.context.createPattern(tile.canvas, "repeat");
  }

  /** Through each bucket's mean. Its extremes would make a solid block, and the band covers them anyway. */
  #line({ mean }, colour, width, dashes) {
    for (const [from, to] of runs(this.groups, (k) => (Number.isNaN(mean[k]) ? null : true))) {
      const points = mean.slice(from, to).map((value, k) => [this.xs[from + k], this.#y(value)]);
      if (to - from === 1) points.push([this.xs[from] + 4 * this.pixel, points[0][1]]);
      this.#stroke(polyline(points), colour, width, dashes);
    }
  }

  /** The places of each bucket's least and greatest sample. */
  #points({ low, high, late }) {
    const points = [];
    low.forEach((least, k) => {
      if (Number.isNaN(least)) return;
      const x = late ? this.#x(this.groups[k].t - late[k]) : this.xs[k];
      points.push([x, this.#y(least)]);
      if (high[k] > least) points.push([x, this.#y(high[k])]);
    });
    return points;
  }

  /** A dot for a sample, or a ring if it came late. Of several in one bucket: the extremes, joined by a faint stroke. */
  #dots(channel) {
    const { low, high, late, tone = "sample" } = channel;
    const { context, pixel } = this;
    const radius = pixel * (low.length < 60 ? 2.5 : 1.4);
    Object.assign(context, { fillStyle: this.colours[tone], globalAlpha: 0.22 });
    this.xs.forEach((x, k) => {
      const [top, bottom] = [this.#y(high[k]), this.#y(low[k])];
      if (low[k] < high[k] && !late) context.fillRect(x - pixel / 2, top, pixel, bottom - top);
    });
    context.globalAlpha = 0.85;
    for (const [x, y] of this.#points(channel)) {
      // So small a square passes for a dot, and is much cheaper to draw.
      if (this.crowded) context.fillRect(x - pixel, y - pixel, 2 * pixel, 2 * pixel);
      else if (late) this.#stroke(circles([[x, y]], radius + 1.5 * pixel), this.colours[tone], 1);
      else context.fill(circles([[x, y]], radius));
    }
    context.globalAlpha = 1;
  }

  /** A cross; or, for one off the scale, an arrowhead at the edge. */
  #outliers(points) {
    const { left, width, top, height } = this.box;
    const r = (points.length > 40 ? 2.5 : 4) * this.pixel;
    let [crosses, arrows] = ["", ""];
    for (const [x, y] of points) {
      if (x < left || x > left + width + 1) continue;
      const [edge, inward] = y < top ? [top, 2 * r] : [top + height, -2 * r];
      if (y < top || y > top + height) arrows += `M${x} ${edge}l${r} ${inward}h${-2 * r}z`;
      else crosses += `M${x - r} ${y - r}l${2 * r} ${2 * r}m0 ${-2 * r}l${-2 * r} ${2 * r}`;
    }
    this.context.save();
    this.#stroke(new Path2D(crosses), this.colours.fault, (0.44 * r) / this.pixel);
    this.#fill(new Path2D(arrows), this.colours.fault);
    this.context.restore();
  }

  /** The name stands on the side on which the alarm goes off. */
  #limit({ name, value, below }) {
    const [{ box, pixel }, y] = [this, this.#y(value)];
    this.#stroke(new Path2D(`M${box.left} ${y}h${box.width}`), this.colours.limit, 1.25, [9, 3, 2, 3]);
    this.#label(name, box.left + 4 * pixel, y + (below ? 14 : -2) * pixel, this.colours.limit);
  }

  #resets(labelled) {
    let free = -Infinity;
    this.xs.forEach((x, k) => {
      if (!this.groups[k].reset) return;
      const named = labelled && x >= free;
      this.#upright(x, [6, 3], named && "reset");
      if (named) free = x + 40 * this.pixel;
    });
  }

  #upright(x, dashes, text, atTop) {
    const { box, pixel, colours } = this;
    this.#stroke(new Path2D(`M${x} ${box.top}v${box.height}`), colours.muted, this.crowded ? 0.6 : 1, dashes);
    if (text) this.#label(text, x + 4 * pixel, box.top + (atTop ? 14 * pixel : box.height - 3 * pixel), colours.text);
  }

  #label(text, x, y, fillStyle) {
    const { context, pixel } = this;
    Object.assign(context, { font: `${11 * pixel}px system-ui`, textAlign: "left", textBaseline: "bottom" });
    Object.assign(context, { fillStyle, strokeStyle: this.colours.surface, lineWidth: 3 * pixel });
    context.setLineDash([]);
    context.strokeText(text, x, y);
    context.fillText(text, x, y);
  }
}

function circles(points, radius) {
  const path = new Path2D();
  for (const [x, y] of points) (path.moveTo(x + radius, y), path.arc(x, y, radius, 0, 2 * Math.PI));
  return path;
}

function polyline(points) {
  const path = new Path2D();
  for (const [x, y] of points) path.lineTo(x, y);
  return path;
}
