// The forecast at the end of a session's charts: a few horizons, asked for again as samples arrive.

import { el, setText } from "../dom.js";
import { stepsOncePerSample } from "./lanes.js";
import { Trace } from "./trace.js";

const POINTS = 6;
const POLL_MS = 500;

/** The next of 1, 2 and 5 times a power of ten. */
function round(value) {
  const power = Math.floor(Math.log10(value));
  return [1, 2, 5, 10].map((digit) => Number(`${digit}e${power}`)).find((nice) => nice >= value);
}

export class Forecast {
  on = false;
  error = null;
  version = 0;
  #trace = null;
  #asked = null;
  #due = 0;
  #horizon = el("input", { type: "number", min: 0, step: "any", "aria-label": "Forecast horizon" });
  #unit = el("span");
  node = el("label.horizon", { hidden: true }, this.#horizon, this.#unit);

  /** `ask(horizon)` gives the server's forecast. */
  constructor(view, { model }, ask, signal) {
    Object.assign(this, { view, ask, signal, inSteps: stepsOncePerSample(model) });
    setText(this.#unit, this.inSteps ? "steps ahead" : "s ahead");
    const timer = setInterval(() => this.#refresh(), POLL_MS);
    signal.addEventListener("abort", () => clearInterval(timer));
  }

  /** The forecast's rows, if the moment that it starts from is in view. */
  get trace() {
    const [start, end] = this.view.times;
    return this.on && !this.view.trace.smoothed && start <= this.#trace?.t[0] && this.#trace.t[0] <= end
      ? this.#trace
      : null;
  }

  toggle() {
    this.on = !this.on;
    this.node.hidden = !this.on;
    [this.#trace, this.#asked, this.error] = [null, null, null];
    this.version++;
    if (this.on) this.view.resume();
    this.#refresh();
  }

  async #refresh() {
    const { view } = this;
    if (!this.on || view.paused || !view.trace.length || document.hidden || performance.now() < this.#due) return;
    const [from, to] = this.inSteps ? view.steps : view.times;
    const usual = round(Math.max((to - from) / 8, this.inSteps ? 5 : 0));
    const horizon = this.#horizon.valueAsNumber > 0 ? this.#horizon.valueAsNumber : usual;
    const question = `${view.steps[1]} ${horizon}`;
    this.#horizon.placeholder = usual;
    if (question === this.#asked) return;
    const started = performance.now();
    [this.#asked, this.#due] = [question, Infinity];
    try {
      [this.#trace, this.error] = [Trace.of(view.trace.lanes, await this.#rows(horizon)), null];
    } catch (error) {
      [this.#trace, this.error] = [null, error];
    }
    // A large model's forecast is costly, so the server is left alone for four times as long as it took.
    this.#due = performance.now() + 4 * (performance.now() - started);
    this.version++;
  }

  async #rows(horizon) {
    const horizons = Array.from({ length: POINTS + 1 }, (_, k) => (horizon * k) / POINTS);
    const rows = [];
    for (const ahead of new Set(this.inSteps ? horizons.map(Math.ceil) : horizons))
      if (!this.signal.aborted) rows.push({ ...(await this.ask(ahead)), status: "predicted" });
    return rows.sort((a, b) => a.t - b.t);
  }
}
