// Two positions as a track in the plane, with one scale on both axes.

import { valueRange } from "./buckets.js";
import { OUTLIER, WORTHS } from "./trace.js";

const MOST_POINTS = 3000;

/** A chart's frame for the rows in view, with the bounds of the row `focus`. `shape` is its width over its height. */
export function trackFrame(trace, { across, up, degrees }, pictures, focus, shape) {
  const { groups } = pictures[across];
  const [from, to] = [groups[0]?.from ?? 0, groups.at(-1)?.to ?? 0];
  const [x, y] = [trace.lanes[across], trace.lanes[up]];
  // The stride is a power of two and fixed in steps, so that the track does not shimmer as it grows.
  const stride = 2 ** Math.max(0, Math.ceil(Math.log2((to - from) / MOST_POINTS)));
  const [path, samples, outliers] = [[], [], []];
  // A sample has a place only if one sensor measures both positions.
  const pairs = x.channels.map(({ sensor }, c) => [c, y.channels.findIndex((other) => other.sensor === sensor)]);
  for (let k = from; k < to; k++) {
    const faulty = trace.status[k] === OUTLIER;
    if (trace.step[k] % stride && k < to - 1 && !faulty) continue;
    path.push([x.estimate[k], y.estimate[k]]);
    for (const [i, j] of pairs) (faulty ? outliers : samples).push([x.samples[i][k], y.samples[j]?.[k]]);
  }
  const known = (points) => points.filter((point) => point.every(Number.isFinite));
  const marks = { path: known(path), samples: known(samples), outliers: known(outliers) };
  marks.now = known([[x.estimate[focus], y.estimate[focus]]]);
  marks.box = [x, y].map(({ lower, upper }) => [lower[focus], upper[focus]]);
  marks.worth = WORTHS[trace.worth[focus]];
  const ranges = [across, up].map((lane) => valueRange({ ...pictures[lane], forecast: null, limits: [] }));
  // A degree of longitude is shorter than one of latitude.
  const stretch = degrees ? 1 / Math.cos((Math.min(Math.abs(ranges[1][0]), 89) * Math.PI) / 180) : 1;
  const height = Math.max(ranges[1][1] - ranges[1][0], (ranges[0][1] - ranges[0][0]) / (shape * stretch));
  const [times, values] = ranges.map(([low, high], axis) => {
    const span = axis ? height : height * shape * stretch;
    return [(low + high - span) / 2, (low + high + span) / 2];
  });
  return { times, values, groups: [], paint: (painter) => painter.track(marks) };
}
