// The cards beside a chart: what the bounds are worth, the set, and what the filter has learned.

import { lanesOf } from "../chart/lanes.js";
import { polygon } from "../chart/polygon.js";
import { card, el, facts, setText } from "../dom.js";
import { count, number, percent, rate } from "../format.js";
import { badge, caveat, isLive, worthName, worthText } from "../words.js";

export function meaningCard() {
  const [worth, words, warning] = [badge(), el("p"), el("p.caution")];
  const node = card("What the bounds are worth", worth.node, words, warning);
  const show = (latest, config) => {
    node.hidden = !latest;
    if (!latest) return;
    worth.show(latest.bounds, worthName(latest.bounds, config));
    setText(words, worthText(latest, config));
    setText(warning, caveat(latest, config));
  };
  return { node, show };
}

export function sidebar() {
  const [meaning, numbers, shape] = [meaningCard(), facts(), el("div")];
  const caption = el("p.hint", {}, "Every pair of values that fits the data now. The dot is the estimate.");
  const set = card("The set", shape, caption);
  const show = (info) => {
    const { latest, config, names } = info;
    const { vertices, ...details } = latest?.details ?? {};
    meaning.show(latest, config);
    set.hidden = !(
      names.length === 2 &&
      vertices?.length &&
      [vertices, latest.estimate].flat(2).every(Number.isFinite)
    );
    if (!set.hidden)
      shape.replaceChildren(
        polygon(
          vertices,
          latest,
          lanesOf(info).map(({ name }) => name),
        ),
      );
    numbers.show([
      ["Samples", count(info.step)],
      ["Sample rate", rate(isLive(info) && info.rate)],
      ["Conflicts", latest?.conflicts?.toString()],
      ...learned(details, config),
    ]);
  };
  return { nodes: [meaning.node, set, card("Now", numbers.node)], show };
}

function learned({ sensor_std, disturbance_std, fault_rate, window }, { sensor, sensors, disturbance }) {
  const each = (values, format) => (values == null ? null : [values].flat().map(format).join(", "));
  const noise = (name, given, values) => [
    (given?.std ?? given?.cov) == null ? `${name}, learned` : name,
    each(values, (value) => number(value, 3)),
  ];
  return [
    noise(
      "Sensor std",
      Object.values(sensors ?? [sensor]).find((one) => (one?.std ?? one?.cov) != null),
      sensor_std,
    ),
    noise("Disturbance std", disturbance, disturbance_std),
    ["Fault rate", each(fault_rate, (share) => percent(Number(share?.toPrecision(2))))],
    ["Window", each(window, (length) => `${count(Math.round(length))} samples`)],
  ];
}
