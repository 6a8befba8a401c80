// Which stretch of a session is in view: the newest samples, or a paused copy of any part of its history.

import { Trace } from "./trace.js";

const FEWEST = 10;
const SPARE_STEPS = 2500; // loaded on each side of those in view, so that a small move needs no request

export class Viewport {
  smoothed = false;
  loading = false;
  error = null;
  #live;
  #history;
  #paused = null; // { trace, times, loaded }, where `loaded` is the range of steps that the trace was cut from
  #wanted = null; // { steps, anchor }, until they are in view
  #count = FEWEST;
  #chosen = false;
  #changes = 0;

  /** `history` has the `first` and `last` steps that are kept, and `read(from, to, smoothed)`. */
  constructor(live, history) {
    [this.#live, this.#history] = [live, history];
  }

  get paused() {
    return this.#paused !== null;
  }

  get trace() {
    return this.#paused?.trace ?? this.#live;
  }

  get version() {
    return `${this.#changes} ${this.trace.version} ${this.kept}`;
  }

  get kept() {
    return [this.#history.first, Math.max(this.#history.last, this.#live.steps[1] ?? 0)];
  }

  get times() {
    if (this.#paused) return this.#paused.times;
    const { t, length } = this.#live;
    return length ? padded(t[Math.max(0, length - this.#count)], t[length - 1]) : [0, 1];
  }

  /** The first and the last step in view. */
  get steps() {
    const { trace, times } = this;
    const rows = [Math.min(trace.find(times[0]), trace.length - 1), Math.max(trace.find(times[1]) - 1, 0)];
    return rows.sort((a, b) => a - b).map((k) => trace.step[k]);
  }

  /** Shows at least this many of the newest samples, unless the user has zoomed. */
  widen(count) {
    if (!this.#chosen && count > this.#count) [this.#count, this.#changes] = [count, this.#changes + 1];
  }

  /** Pauses on these times, kept within what is loaded. */
  show([start, end]) {
    const { trace, loaded } = this.#paused ?? { trace: this.#live.frozen(), loaded: this.#live.steps };
    const [first, last] = [trace.t[0], trace.t[trace.length - 1]];
    if (last > first) {
      const margin = Math.min(end - start, last - first) / 200;
      const span = Math.min(Math.max(end - start, 0.005, 1e-10 * Math.abs(last)), last - first + 2 * margin);
      start = Math.min(Math.max(start, first - margin), last + margin - span);
      end = start + span;
    }
    this.#paused = { trace, loaded, times: [start, end] };
    this.#changes++;
  }

  resume() {
    [this.#paused, this.#wanted, this.smoothed, this.error] = [null, null, false, null];
    this.#changes++;
  }

  /** Widens the view by a factor; below 1, narrows it. */
  zoom(factor) {
    const [[start, end], [from, to]] = [this.times, this.steps];
    const [more, steps] = [end - start, to - from + 1].map((span) => ((factor - 1) * span) / 2);
    if (this.#paused) return this.#go([start - more, end + more], [from - steps, to + steps], to);
    const count = Math.max(Math.round(Math.min(this.#count, this.#live.length) * factor), FEWEST);
    const whole = this.#count >= this.#live.length;
    if (factor > 1 && whole && from > this.kept[0]) return this.seek([to - count, to], to);
    [this.#count, this.#chosen] = [Math.min(count, this.#live.capacity), true];
    this.#changes++;
  }

  /** Moves by a share of the view's width. */
  move(share) {
    const [[start, end], [from, to]] = [this.times, this.steps];
    const [time, steps] = [end - start, to - from + 1].map((span) => share * span);
    const [first, last] = this.trace.steps;
    const anchor = share < 0 ? from - (from === first) : to + (to === last);
    this.#go([start + time, end + time], [from + steps, to + steps], anchor);
  }

  /** Moves the view so that it ends at this step. */
  endAt(step) {
    const [from, to] = this.steps;
    return this.seek([step - Math.max(to - from, FEWEST), step], step);
  }

  showAll() {
    return this.seek(this.kept, this.kept[1]);
  }

  smooth(on) {
    this.smoothed = on;
    return this.seek(this.steps, this.steps[1]);
  }

  /** Pauses on these steps. Where time starts again among them, on the run that holds the step `anchor`. */
  async seek(steps, anchor) {
    this.#wanted = { steps, anchor };
    if (this.loading) return; // only the latest wish counts, as when a slider is dragged
    [this.loading, this.error] = [true, null];
    this.#changes++;
    try {
      while (this.#wanted) await this.#fulfil(this.#wanted);
    } catch (error) {
      [this.#wanted, this.smoothed, this.error] = [null, this.trace.smoothed, error];
    }
    this.loading = false;
    this.#changes++;
  }

  /** Shows the times if they are loaded, or if there is no more. Otherwise it fetches the steps. */
  #go(times, steps, anchor) {
    const { trace, kept } = this;
    const earlier = times[0] < Math.min(trace.t[0], this.times[0]) && trace.steps[0] > kept[0];
    const later = times[1] > Math.max(trace.t[trace.length - 1], this.times[1]) && trace.steps[1] < kept[1];
    if (earlier || later) this.seek(steps, anchor);
    else this.show(times);
  }

  /** A smoothed step also brings what the filter said of it at the time. */
  async #read([from, to], smoothed) {
    const rows = await this.#history.read(from, to, false);
    if (!smoothed) return rows;
    return (await this.#history.read(from, to, true)).map((row) => {
      const { estimate, sensor, late } = rows[row.step - rows[0]?.step] ?? row;
      return { ...row, sensor, late, filtered: estimate.length === row.estimate.length ? estimate : [] };
    });
  }

  async #fulfil(wish) {
    const [[first, last], most] = [this.kept, this.#live.mostLoaded];
    const span = Math.min(Math.round(wish.steps[1] - wish.steps[0]), last - first, most);
    const to = clamp(Math.round(wish.steps[1]), first + span, last);
    const [from, anchor] = [to - span, clamp(wish.anchor, to - span, to)];
    let { trace, loaded } = this.#paused ?? {};
    const covered = trace && within(loaded, from, to) && within(trace.steps, anchor, anchor);
    if (!covered || trace.smoothed !== this.smoothed) {
      const { smoothed } = this;
      loaded = [Math.max(first, from - SPARE_STEPS), Math.min(last, to + SPARE_STEPS)];
      const rows = runAround(await this.#read(loaded, smoothed), anchor);
      if (!rows.length) throw new Error("These steps are no longer kept.");
      trace = Object.assign(Trace.of(this.#live.lanes, rows), { smoothed });
    }
    if (!this.#wanted) return; // resumed meanwhile
    const start = clamp(from - trace.step[0], 0, Math.max(0, trace.length - 1 - span));
    this.#paused = { trace, loaded, times: padded(trace.t[start], trace.t[Math.min(start + span, trace.length - 1)]) };
    if (this.#wanted === wish) this.#wanted = null;
    this.#changes++;
  }
}

const clamp = (value, least, most) => Math.min(Math.max(value, least), most);
const within = ([first, last], from, to) => first <= from && to <= last;

function padded(start, end) {
  const margin = end > start ? (end - start) / 200 : Math.max(1, 1e-9 * Math.abs(end));
  return [end > start ? start - margin : start - margin / 20, end + margin];
}

/** The rows around a step through which time does not go back. */
function runAround(rows, step) {
  let from = clamp(step - (rows[0]?.step ?? 0), 0, rows.length - 1);
  let to = from + 1;
  while (from > 0 && rows[from - 1].t <= rows[from].t) from--;
  while (to > 0 && to < rows.length && rows[to - 1].t <= rows[to].t) to++;
  return rows.slice(Math.max(from, 0), to);
}
