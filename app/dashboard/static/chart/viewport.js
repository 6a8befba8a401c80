// Which stretch of a trace is in view: the newest samples, or a paused copy that can be zoomed and moved.

const LIVE_COUNTS = [300, 1000, 3000, 10000, 30000];
const LIVE_SECONDS = 8;
const FEWEST = 10;

export class Viewport {
  #live;
  #paused = null; // { trace, times }
  #count = LIVE_COUNTS[0];
  #chosen = false;
  #changes = 0;

  constructor(trace) {
    this.#live = trace;
  }

  get paused() {
    return this.#paused !== null;
  }

  get trace() {
    return this.#paused?.trace ?? this.#live;
  }

  get version() {
    return `${this.#changes} ${this.trace.version}`;
  }

  get times() {
    if (this.#paused) return this.#paused.times;
    const { t, length } = this.#live;
    const [start, end] = length ? [t[Math.max(0, length - this.#count)], t[length - 1]] : [0, 1];
    const margin = end > start ? (end - start) / 200 : Math.max(1, 1e-9 * Math.abs(end));
    return [end > start ? start - margin : start - margin / 20, end + margin];
  }

  /** Until the user zooms, a faster source gets more samples in view, so that they do not fly past. */
  suit(rate) {
    const enough = LIVE_COUNTS.find((count) => count >= LIVE_SECONDS * rate) ?? LIVE_COUNTS.at(-1);
    if (!this.#chosen && enough > this.#count) [this.#count, this.#changes] = [enough, this.#changes + 1];
  }

  /** Pauses on these times, kept within the data. */
  show([start, end]) {
    const trace = this.#paused?.trace ?? this.#live.frozen();
    const [first, last] = [trace.t[0], trace.t[trace.length - 1]];
    if (last > first) {
      const margin = Math.min(end - start, last - first) / 200;
      const span = Math.min(Math.max(end - start, 0.005, 1e-10 * Math.abs(last)), last - first + 2 * margin);
      start = Math.min(Math.max(start, first - margin), last + margin - span);
      end = start + span;
    }
    this.#paused = { trace, times: [start, end] };
    this.#changes++;
  }

  resume() {
    this.#paused = null;
    this.#changes++;
  }

  /** Widens the view by a factor; below 1, narrows it. */
  zoom(factor) {
    const [start, end] = this.times;
    const more = ((factor - 1) * (end - start)) / 2;
    if (this.#paused) return this.show([start - more, end + more]);
    const shown = Math.min(this.#count, this.#live.length);
    this.#count = Math.min(Math.max(Math.round(shown * factor), FEWEST), this.#live.capacity);
    this.#chosen = true;
    this.#changes++;
  }

  /** Moves by a share of the view's width. */
  move(share) {
    const [start, end] = this.times;
    this.show([start + share * (end - start), end + share * (end - start)]);
  }
}
