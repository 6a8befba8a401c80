// Thins the rows in view to a few for each pixel. Extremes survive: no fault vanishes, and no band looks narrower.

import { OUTLIER, STATUSES, turns } from "./trace.js";

const RESET = STATUSES.indexOf("reset");

const sorted = (values) => Float64Array.from(values.filter(Number.isFinite)).sort();

/** Groups of rows, { from, to, t, worth, outlier, reset, spell }. One never mixes bounds of different worth. */
export function buckets(trace, [start, end], most) {
  const first = Math.max(0, trace.find(start) - 1);
  const last = Math.min(trace.length, trace.find(end + (end - start) * 1e-6) + 1);
  // Cells are a power of two wide and fixed in time, so that the picture does not shimmer as it scrolls.
  const width = last - first > 2 * most ? 2 ** Math.ceil(Math.log2((end - start) / most)) : 0;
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

/** Each bucket's least, greatest and mean value, over the rows that `keep` allows. NaN where there is none. */
export function extremes(column, groups, keep) {
  const [low, high, mean] = [[], [], []];
  for (const { from, to } of groups) {
    let [least, greatest, sum, count] = [NaN, NaN, 0, 0];
    for (let k = from; k < to; k++) {
      const value = column[k];
      if (value !== value || (keep && !keep(k))) continue;
      if (!(value >= least)) least = value;
      if (!(value <= greatest)) greatest = value;
      sum += value;
      count++;
    }
    low.push(least);
    high.push(greatest);
    mean.push(sum / count);
  }
  return { low, high, mean };
}

/** All that one chart draws. An angle is turned to begin next to the value `near`. */
export function picture(trace, lane, groups, near = NaN) {
  const shift = turns(lane.estimate[0], near, lane.period);
  const of = (column, keep) => extremes(shift ? column.map((value) => value + shift) : column, groups, keep);
  const band = (lower, upper) => ({ low: of(lower).low, high: of(upper).high });
  const late = extremes(trace.late, groups).high;
  // Samples that came late are marks of their own, drawn at the time at which they were taken.
  const samples = (faulty) =>
    (late.some(Boolean) ? [false, true] : [false]).flatMap((isLate) =>
      lane.samples.map((column, c) => ({
        ...of(column, (k) => (trace.status[k] === OUTLIER) === faulty && trace.late[k] > 0 === isLate),
        late: isLate && late,
        tone: lane.channels[c].tone,
      })),
    );
  return {
    groups,
    estimate: of(lane.estimate),
    filtered: trace.smoothed && of(lane.filtered),
    band: band(lane.lower, lane.upper),
    outer: band(lane.outerLower, lane.outerUpper),
    samples: samples(false),
    outliers: samples(true),
    truth: of(trace.truth),
    limits: lane.period ? [] : (lane.limits ?? []),
  };
}

/** Which buckets have a band of about the usual width. */
function settled({ low, high }) {
  const widths = high.map((value, k) => value - low[k]);
  const known = sorted(widths);
  return widths.map((width) => width <= 1.5 * known[Math.round(0.9 * (known.length - 1))]);
}

/** The values to show. Outliers, a wild start and a band's widest moments are left out: they would flatten the rest. */
export function valueRange({ groups, estimate, band, outer, samples, forecast, limits }) {
  const start = Math.min(Math.max(settled(band).indexOf(true), 0), Math.floor(groups.length / 10));
  const values = [estimate, ...samples].flatMap(({ low, high }) => [...low.slice(start), ...high.slice(start)]);
  for (const one of [band, outer]) settled(one).forEach((usual, k) => usual && values.push(one.low[k], one.high[k]));
  const all = sorted(values);
  let [low, high] = all.length ? [all[0], all.at(-1)] : [0, 1];
  // An alarm's limit and a forecast are brought into view, as far as the data keeps a third of the height.
  const room = high - low || Infinity;
  const wanted = limits.map(({ value }) => value).filter((value) => Math.max(low - value, value - high) <= 2 * room);
  const ahead = forecast ? [...forecast.band.low, ...forecast.band.high].filter(Number.isFinite) : [];
  wanted.push(...ahead.map((value) => Math.min(Math.max(value, low - room), high + room)));
  [low, high] = [Math.min(low, ...wanted), Math.max(high, ...wanted)];
  const margin = high > low ? Math.max(0.1 * (high - low), 1e-12 * Math.abs(high)) : 0.01 * Math.abs(high) || 1;
  return [low - margin, high + margin];
}
