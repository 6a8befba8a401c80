// A session's recent estimates, in columns of a fixed size.

const MOST_ROWS = 60000;
const MOST_NUMBERS = 2e6;
const MOST_LOADED_NUMBERS = 4e6;

export const STATUSES = ["ok", "warmup", "predicted", "outlier", "reset"];
export const OUTLIER = STATUSES.indexOf("outlier");
export const WORTHS = ["guaranteed", "confidence", "heuristic"];
export const CAUSE_NAMES = ["spike", "range", "stuck"];

export class Trace {
  length = 0;
  /** Counts the changes, so that a view can tell when to draw. */
  version = 0;
  smoothed = false;
  #columns = [];

  constructor(lanes, capacity) {
    const width = lanes.reduce((sum, lane) => sum + 6 + lane.channels.length, 8);
    /** The most rows to load from history at once. */
    this.mostLoaded = Math.floor(MOST_LOADED_NUMBERS / width);
    this.capacity = capacity ?? Math.min(MOST_ROWS, Math.floor(MOST_NUMBERS / width));
    const column = () => this.#columns[this.#columns.push(new Float64Array(this.capacity)) - 1];
    const columns = (...names) => Object.fromEntries(names.map((name) => [name, column()]));
    Object.assign(this, columns("t", "step", "anomaly", "status", "cause", "late", "worth", "truth"));
    this.lanes = lanes.map((lane) => ({
      ...lane,
      ...columns("estimate", "filtered", "lower", "upper", "outerLower", "outerUpper"),
      samples: lane.channels.map(column),
    }));
  }

  static of(lanes, replies) {
    const trace = new Trace(lanes, replies.length);
    for (const reply of replies) trace.add(reply);
    return trace;
  }

  /** The first step and the last. */
  get steps() {
    return this.length ? [this.step[0], this.step[this.length - 1]] : [];
  }

  /** Adds an estimate with its `y`; a smoothed one also has the `filtered` values. When time starts again, so does the trace. */
  add(reply, truth = NaN) {
    const restarted = reply.t < this.t[this.length - 1];
    if (restarted) this.length = 0;
    if (this.length === this.capacity) this.#dropOldest();
    const k = this.length++;
    this.version++;
    this.t[k] = reply.t;
    this.step[k] = reply.step;
    this.anomaly[k] = reply.anomaly ?? NaN;
    this.status[k] = STATUSES.indexOf(restarted ? "reset" : reply.status);
    this.cause[k] = CAUSE_NAMES.indexOf(reply.cause);
    this.late[k] = reply.late ?? 0;
    this.worth[k] = WORTHS.indexOf(reply.bounds);
    this.truth[k] = truth;
    for (const lane of this.lanes) addToLane(lane, k, reply);
  }

  clear() {
    this.length = 0;
    this.version++;
  }

  /** A copy that later estimates leave alone. */
  frozen() {
    const copy = new Trace(this.lanes, this.length);
    copy.#columns.forEach((column, c) => column.set(this.#columns[c].subarray(0, this.length)));
    copy.length = this.length;
    return copy;
  }

  /** The first row at or after `t`. */
  find(t) {
    let [low, high] = [0, this.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (this.t[middle] < t) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  /** The row whose sample was taken nearest to `t`, of those at most `delay` late. An outlier within `reach` wins. */
  nearest(t, reach, delay = 0) {
    let [best, least] = [-1, Infinity];
    const last = Math.min(this.find(t + reach + delay), this.length - 1);
    for (let k = Math.max(this.find(t - reach) - 1, 0); k <= last; k++) {
      const gap = Math.abs(this.t[k] - this.late[k] - t);
      const distance = this.status[k] === OUTLIER && gap < reach ? gap - reach : gap;
      if (distance <= least) [best, least] = [k, distance];
    }
    return best;
  }

  #dropOldest() {
    const dropped = this.capacity >> 2;
    for (const column of this.#columns) column.copyWithin(0, dropped);
    this.length -= dropped;
  }
}

/** The whole periods to add to `value` to bring it next to `near`, so that a heading crosses north without a jump. */
export const turns = (value, near, period) => (period && Math.round((near - value) / period) * period) || 0;

function addToLane(lane, k, { estimate, lower, upper, guaranteed, filtered, y, sensor }) {
  // Of a step from before the model changed, only the measured states are known to be the same.
  const [state, period] = [
    estimate.length === lane.states || lane.channels.length ? lane.state : undefined,
    lane.period,
  ];
  const value = estimate[state] ?? NaN;
  const shift = turns(value, lane.estimate[k - 1], period);
  const open = state === undefined ? NaN : Infinity;
  lane.estimate[k] = value + shift;
  lane.filtered[k] = filtered ? (filtered[state] ?? NaN) + turns(filtered[state], value + shift, period) : NaN;
  lane.lower[k] = (lower[state] ?? -open) + shift;
  lane.upper[k] = (upper[state] ?? open) + shift;
  lane.outerLower[k] = guaranteed ? (guaranteed.lower[state] ?? -open) + shift : NaN;
  lane.outerUpper[k] = guaranteed ? (guaranteed.upper[state] ?? open) + shift : NaN;
  lane.channels.forEach((channel, c) => {
    const own = !sensor || !channel.sensor || sensor === channel.sensor;
    const sample = ((own ? y?.[channel.index] : null) ?? NaN) / channel.gain;
    lane.samples[c][k] = sample + turns(sample, value + shift, period);
  });
}
