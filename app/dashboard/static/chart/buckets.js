// Thins the rows in view to a few for each pixel. Extremes survive: no fault vanishes, and no band looks narrower.

import { STATUSES } from "./trace.js";

const OUTLIER = STATUSES.indexOf("outlier");
const RESET = STATUSES.indexOf("reset");

/** Groups of rows, { from, to, t, worth, outlier, reset }. One never mixes bounds of different worth. */
export function buckets(trace, [start, end], most) {
  const first = Math.max(0, trace.find(start) - 1);
  const last = Math.min(trace.length, trace.find(end + (end - start) * 1e-6) + 1);
  // Cells are a power of two wide and fixed in time, so that the picture does not shimmer as it scrolls.
  const width = last - first > most ? 2 ** Math.ceil(Math.log2((end - start) / most)) : 0;
  const groups = [];
  for (let k = first, group; k < last; k++) {
    const cell = width ? Math.floor(trace.t[k] / width) : k;
    if (group?.cell !== cell || group.worth !== trace.worth[k]) {
      group = { cell, from: k, to: k, t: trace.t[k], worth: trace.worth[k], outlier: false, reset: false };
      groups.push(group);
    }
    group.to = k + 1;
    group.outlier ||= trace.status[k] === OUTLIER;
    group.reset ||= trace.status[k] === RESET;
  }
  return groups;
}

/** Each bucket's least and greatest value, over the rows that `keep` allows. NaN where there is none. */
export function extremes(column, groups, keep) {
  const [low, high] = [[], []];
  for (const { from, to } of groups) {
    let [least, greatest] = [NaN, NaN];
    for (let k = from; k < to; k++) {
      const value = column[k];
      if (value !== value || (keep && !keep(k))) continue;
      if (!(value >= least)) least = value;
      if (!(value <= greatest)) greatest = value;
    }
    low.push(least);
    high.push(greatest);
  }
  return { low, high };
}

/** All that one chart draws. */
export function picture(trace, lane, groups) {
  const band = (lower, upper) => ({ low: extremes(lower, groups).low, high: extremes(upper, groups).high });
  const samples = (faulty) =>
    lane.samples.map((column) => extremes(column, groups, (k) => (trace.status[k] === OUTLIER) === faulty));
  return {
    groups,
    estimate: extremes(lane.estimate, groups),
    band: band(lane.lower, lane.upper),
    outer: band(lane.outerLower, lane.outerUpper),
    samples: samples(false),
    outliers: samples(true),
    truth: extremes(trace.truth, groups),
  };
}

/** The values to show. Outliers and the widest tenth of a band are left out, or they would flatten the rest. */
export function valueRange({ estimate, band, outer, samples }) {
  const sorted = (values) => Float64Array.from(values.filter(Number.isFinite)).sort();
  const at = (values, share) => values[Math.round(share * (values.length - 1))];
  const ends = [estimate, ...samples].flatMap(({ low, high }) => [at(sorted(low), 0), at(sorted(high), 1)]);
  const core = sorted(ends);
  for (const { low, high } of [band, outer]) {
    const usual = at(sorted(high.map((value, k) => value - low[k])), 0.9);
    const kept = (values) => sorted(values.filter((_, k) => high[k] - low[k] <= 1.5 * usual));
    ends.push(at(kept(low), 0), at(kept(high), 1));
  }
  const all = sorted(ends);
  const [low, high] = core.length ? [all[0], all.at(-1)] : [0, 1];
  const margin = Math.max(0.1 * (high - low), 1e-9 * Math.abs(high)) * (high > low ? 1 : 1e7) || 1;
  return [low - margin, high + margin];
}
