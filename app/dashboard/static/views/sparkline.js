// A session's latest steps as a small chart: the first state and its band.

import { svg } from "../dom.js";

const [WIDTH, HEIGHT] = [132, 34];

export function sparkline(replies) {
  const rows = replies.filter(({ estimate }) => estimate[0] !== null);
  if (rows.length < 2) return "";
  const bounded = rows.filter(({ lower, upper }) => lower[0] !== null && upper[0] !== null);
  // The band of the first steps may be huge, so only the newest sets the scale.
  const values = [
    ...rows.map(({ estimate }) => estimate[0]),
    ...bounded.slice(-1).flatMap(({ lower, upper }) => [lower[0], upper[0]]),
  ];
  const [low, high, first, last] = [Math.min(...values), Math.max(...values), rows[0].step, rows.at(-1).step];
  const place = (key) => (row) => {
    const share = high > low ? Math.min(Math.max((high - row[key][0]) / (high - low), -1), 2) : 0.5;
    return [(WIDTH * (row.step - first)) / (last - first), 3 + (HEIGHT - 6) * share].map((value) => value.toFixed(1));
  };
  const band = [...bounded.map(place("upper")), ...bounded.map(place("lower")).reverse()];
  return svg(
    "svg",
    {
      class: "sparkline",
      viewBox: `0 0 ${WIDTH} ${HEIGHT}`,
      preserveAspectRatio: "none",
      role: "img",
      "aria-label": `The last ${rows.length} steps`,
    },
    svg("polygon", { points: band.join(" "), "data-kind": rows.at(-1).bounds }),
    svg("polyline", { points: rows.map(place("estimate")).join(" ") }),
  );
}
