// A session's recent estimates, in columns of a fixed size.

const MOST_ROWS = 60000;
const MOST_NUMBERS = 2e6;

export const STATUSES = ["ok", "warmup", "predicted", "outlier", "reset"];
export const WORTHS = ["guaranteed", "confidence", "heuristic"];

/**
 * What each chart shows: a state with the channels that measure it directly, or a channel that measures no one state.
 * A channel is { index, gain }, where y = gain · state.
 */
export function lanesOf({ config: { model }, names, channels }) {
  const lanes = names.map((name, state) => ({ name, state, channels: [] }));
  const matrix = model.C === undefined ? null : [model.C].flat(2);
  for (let index = 0; index < channels; index++) {
    const width = matrix?.length / channels;
    const row = matrix?.slice(index * width, (index + 1) * width) ?? [];
    const used = row.flatMap((gain, state) => (gain ? [{ gain, state }] : []));
    const kinematic = !matrix && !model.type.endsWith("regression");
    const direct = kinematic ? { gain: 1, state: index } : used.length === 1 && used[0];
    if (direct) lanes[direct.state].channels.push({ index, gain: direct.gain });
    else lanes.push({ name: channels > 1 ? `measured y${index + 1}` : "measured y", channels: [{ index, gain: 1 }] });
    if (kinematic) lanes[index].period = model.period;
  }
  return lanes;
}

export class Trace {
  length = 0;
  /** Counts the changes, so that a view can tell when to draw. */
  version = 0;
  #columns = [];

  constructor(lanes, capacity) {
    const width = lanes.reduce((sum, lane) => sum + 5 + lane.channels.length, 6);
    this.capacity = capacity ?? Math.min(MOST_ROWS, Math.floor(MOST_NUMBERS / width));
    const column = () => this.#columns[this.#columns.push(new Float64Array(this.capacity)) - 1];
    const columns = (...names) => Object.fromEntries(names.map((name) => [name, column()]));
    Object.assign(this, columns("t", "step", "anomaly", "status", "worth", "truth"));
    this.lanes = lanes.map((lane) => ({
      ...lane,
      ...columns("estimate", "lower", "upper", "outerLower", "outerUpper"),
      samples: lane.channels.map(column),
    }));
  }

  /** Adds an estimate with its `y`. When time starts again, so does the trace. */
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

  #dropOldest() {
    const dropped = this.capacity >> 2;
    for (const column of this.#columns) column.copyWithin(0, dropped);
    this.length -= dropped;
  }
}

/** The whole periods to add to `value` to bring it next to `near`, so that a heading crosses north without a jump. */
const turns = (value, near, period) => (period && Math.round((near - value) / period) * period) || 0;

function addToLane(lane, k, { estimate, lower, upper, guaranteed, y }) {
  const { state, period } = lane;
  const value = estimate[state] ?? NaN;
  const shift = turns(value, lane.estimate[k - 1], period);
  const open = state === undefined ? NaN : Infinity;
  lane.estimate[k] = value + shift;
  lane.lower[k] = (lower[state] ?? -open) + shift;
  lane.upper[k] = (upper[state] ?? open) + shift;
  lane.outerLower[k] = guaranteed ? (guaranteed.lower[state] ?? -open) + shift : NaN;
  lane.outerUpper[k] = guaranteed ? (guaranteed.upper[state] ?? open) + shift : NaN;
  lane.channels.forEach(({ index, gain }, c) => {
    const sample = (y?.[index] ?? NaN) / gain;
    lane.samples[c][k] = sample + turns(sample, value + shift, period);
  });
}
