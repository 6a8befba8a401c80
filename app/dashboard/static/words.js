// What the page says about a session: whether its source is alive, and what its bounds are worth.

import { el, setText } from "./dom.js";
import { duration, percent } from "./format.js";

const SILENT_SECONDS = 10;
const SILENT_INTERVALS = 5;

export const SLOW_START = "The first session of each kind can take up to 20 seconds, while its filter is compiled.";

function activity({ error, step, age, rate }) {
  if (error) return ["silent", "Damaged"];
  if (!step) return ["waiting", "No samples yet"];
  if (age == null) return ["silent", "Silent"];
  const silent = age > Math.max(SILENT_SECONDS, rate ? SILENT_INTERVALS / rate : 0);
  return silent ? ["silent", `Silent for ${duration(age)}`] : ["live", "Live"];
}

/** A badge with a word and a shape, so that colour is never the only sign. */
export function badge() {
  const node = el("span.badge");
  const show = (kind, text) => {
    node.dataset.kind = kind;
    setText(node, text);
  };
  return { node, show, showActivity: (info) => show(...activity(info)) };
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
    `fits and the sensor’s errors are independent, roughly Gaussian and without bias.${outer}`
  );
}
