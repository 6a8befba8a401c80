// Thins the rows in view to a few for each pixel. Extremes survive: no fault vanishes, and no band looks narrower.

import { STATUSES } from "./trace.js";

const OUTLIER = STATUSES.indexOf("outlier");
const RESET = STATUSES.indexOf("reset");

const sorted = (values) => Float64Array.from(values.filter(Number.isFinite)).sort();

/** Groups of rows, { from, to, t, worth, outlier, reset, spell }. One never mixes bounds of different worth. */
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
  return markSpells(groups, end - start);
}

/** Numbers the spells between long silences. A band is not drawn across one, since nothing is known there. */
function markSpells(groups, span) {
  const gaps = groups.map(({ t }, k) => t - groups[k - 1]?.t);
  const long = Math.max(8 * sorted(gaps)[(groups.length - 2) >> 1], span / 40);
  let spell = 0;
  groups.forEach((group, k) => (group.spell = gaps[k] > long ? ++spell : spell));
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

/** Which buckets have a band of about the usual width. */
function settled({ low, high }) {
  const widths = high.map((value, k) => value - low[k]);
  const known = sorted(widths);
  return widths.map((width) => width <= 1.5 * known[Math.round(0.9 * (known.length - 1))]);
}

/** The values to show. Outliers, a wild start and a band's widest moments are left out: they would flatten the rest. */
export function valueRange({ groups, estimate, band, outer, samples }) {
  const start = Math.min(Math.max(settled(band).indexOf(true), 0), Math.floor(groups.length / 10));
  const values = [estimate, ...samples].flatMap(({ low, high }) => [...low.slice(start), ...high.slice(start)]);
  for (const one of [band, outer]) settled(one).forEach((usual, k) => usual && values.push(one.low[k], one.high[k]));
  const all = sorted(values);
  const [low, high] = all.length ? [all[0], all.at(-1)] : [0, 1];
  const margin = high > low ? Math.max(0.1 * (high - low), 1e-12 * Math.abs(high)) : 0.01 * Math.abs(high) || 1;
  return [low - margin, high + margin];
}
