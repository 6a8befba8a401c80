// What the page says about a session: whether its source is alive, and what its bounds are worth.

import { stepsOncePerSample } from "./chart/lanes.js";
import { el, setText } from "./dom.js";
import { duration, percent } from "./format.js";

const SILENT_SECONDS = 10;
const SILENT_INTERVALS = 5;

export const SLOW_START = "The first session of each kind can take some 20 seconds, while its filter is compiled.";

export const CAUSES = {
  spike: "it contradicts the estimate",
  range: "outside the sensor’s range",
  stuck: "the sensor is stuck",
};

export const isLive = ({ age, rate }) =>
  age != null && age <= Math.max(SILENT_SECONDS, rate ? SILENT_INTERVALS / rate : 0);

/** The alarms that are not clear, the certain ones first. */
export const raised = ({ alarms }) =>
  Object.entries(alarms ?? {})
    .map(([name, alarm]) => ({ name, ...alarm }))
    .filter(({ status }) => status !== "clear")
    .sort((a, b) => a.status.localeCompare(b.status));

// Silence is no fault, since every replay ends in it. Where it is one, a `silent` alarm says so.
function activity(info) {
  if (info.error) return ["damaged", "Damaged"];
  if (!info.step) return ["waiting", "No samples yet"];
  if (isLive(info)) return ["live", "Live"];
  return ["silent", info.age == null ? "Silent" : `Silent for ${duration(info.age)}`];
}

/** A badge with a word and a shape, so that colour is never the only sign. */
export function badge() {
  const node = el("span.badge");
  const show = (kind, text) => {
    node.dataset.kind = kind;
    setText(node, text);
  };
  const showActivity = (info, more = "") => {
    const [kind, text] = activity(info);
    show(kind, text + more);
  };
  const showAlarms = (info) => {
    const [worst, ...others] = raised(info);
    node.hidden = !worst;
    if (worst) show(worst.status, `${worst.name}: ${worst.status}${others.length ? ` +${others.length}` : ""}`);
  };
  return { node, show, showActivity, showAlarms };
}

export function worthName(bounds, config) {
  const names = { guaranteed: "Guaranteed", confidence: `${percent(config.confidence)} confidence` };
  return names[bounds] ?? "Heuristic";
}

export function worthText({ bounds, guaranteed, lower, upper }, config) {
  if ([...lower, ...upper].every((bound) => bound === null))
    return "There are none yet: the filter needs more samples.";
  const { type, outliers } = config.filter;
  if (bounds === "guaranteed") {
    const allowance = outliers
      ? ` Up to ${outliers.max} of any ${outliers.window} samples in a row may be anything.`
      : "";
    return (
      "The true value lies in the band, provided that the model and its inputs are right and that the prior, the " +
      `disturbance and the samples have kept to their stated bounds since the start or the last reset.${allowance}`
    );
  }
  if (type.endsWith("guaranteed") && !guaranteed) {
    return (
      "The data contradict the stated bounds: a sample or the model is wrong. The band promises nothing until " +
      "enough new samples agree with each other, and the filter resets to them."
    );
  }
  const outer = guaranteed
    ? " The outer band is guaranteed, provided that the model and the stated bounds are right."
    : "";
  const band = guaranteed ? "The inner band" : "The band";
  if (bounds === "heuristic")
    return `${band} is a good guess that promises nothing, and can miss the true value.${outer}`;
  return (
    `${band} is statistical: it holds the true value about ${percent(config.confidence)} of the time, if the model ` +
    `fits and the sensor’s errors are independent and roughly Gaussian.${outer}`
  );
}

/** What the bounds leave out, and the key that takes it in. */
export function caveat({ bounds, guaranteed }, config) {
  const { model, clock, sensor, sensors } = config;
  const moving = model.type !== "constant" && !stepsOncePerSample(model);
  if ((bounds === "guaranteed" || guaranteed) && moving && clock === "server" && !config.time_error)
    return "Times are those of arrival, and the guarantee takes them as exact. Give the longest delay as time_error.";
  if (bounds !== "confidence") return "";
  return Object.values(sensors ?? [sensor]).every((one) => one.bias != null)
    ? "It allows for a constant offset up to sensor.bias, but not for an error that drifts or lingers."
    : "Confidence does not cover a bias, which never averages away, nor an error that drifts or lingers. Give the " +
        `largest offset as ${sensors ? "each sensor’s bias (sensor.bias)" : "sensor.bias"}, and the band widens for it.`;
}
