// The set of a two-state guaranteed filter, inside the box that its bounds report.

import { svg } from "../dom.js";
import { interval } from "../format.js";

const [LEFT, TOP, WIDTH, HEIGHT] = [28, 6, 226, 180];
const shortened = (name) => (name.length > 14 ? `${name.slice(0, 13)}…` : name);

export function polygon(vertices, { estimate, bounds, guaranteed }, names) {
  const [across, up] = [0, 1].map((axis) => {
    const values = vertices.map((vertex) => vertex[axis]);
    const [low, high] = [Math.min(...values), Math.max(...values)];
    const share = (value) => (high > low ? (value - low) / (high - low) : 0.5);
    const label = `${shortened(names[axis])}: ${interval(low, low, high).range}`;
    // A long label is set smaller, to fit its side.
    return { share, label, size: Math.min(11, [400, 330][axis] / label.length) };
  });
  const place = ([x, y]) => [LEFT + WIDTH * across.share(x), TOP + HEIGHT * (1 - up.share(y))];
  const [cx, cy] = place(estimate);
  return svg(
    "svg",
    { class: "polygon", viewBox: "0 0 260 212", role: "img", "aria-label": `The set. ${across.label}. ${up.label}` },
    svg("rect", { x: LEFT, y: TOP, width: WIDTH, height: HEIGHT }),
    svg("polygon", { points: vertices.map(place).join(" "), "data-kind": guaranteed ? "guaranteed" : bounds }),
    svg("circle", { cx, cy, r: 4 }),
    svg("text", { x: LEFT + WIDTH / 2, y: TOP + HEIGHT + 20, "font-size": across.size }, across.label),
    svg("text", { transform: `translate(14 ${TOP + HEIGHT / 2}) rotate(-90)`, "font-size": up.size }, up.label),
  );
}
