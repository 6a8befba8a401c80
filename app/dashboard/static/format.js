// Numbers and times as people read them.

export const count = (value) => value.toLocaleString("en-US");
export const percent = (share) => `${Number((100 * share).toPrecision(share > 0.999 ? 8 : 3))}%`;
export const isEpoch = (t) => t > 1e8 && t < 1e11;
const signed = (text) => text.replace(/^-(?=[0.]*$)/, "").replace(/^-/, "−");

export function number(value, digits = 4) {
  if (!Number.isFinite(value)) return "–";
  const size = Math.abs(value);
  const rounded = Number(value.toPrecision(digits));
  return signed(size >= 1e10 || (size > 0 && size < 1e-4) ? rounded.toExponential() : String(rounded));
}

/** Six digits, or three decimals if that is more. */
export const measurement = (value) => number(value, Math.min(Math.max(6, Math.log10(Math.abs(value)) + 4), 15));

/** An estimate and its bounds, to the digits that their width supports. Bounds round outward, so they still hold. */
export function interval(estimate, lower, upper) {
  [lower, upper] = [lower ?? -Infinity, upper ?? Infinity];
  const size = Math.max(...[estimate, lower, upper].filter(Number.isFinite).map(Math.abs), 1e-300);
  const width = upper - lower < Infinity ? Math.max(upper - lower, size * 1e-11) : size / 100;
  const power = size === 1e-300 ? 0 : Math.floor(Math.log10(width)) - 2;
  const show = (value, outward) => {
    if (!Number.isFinite(value)) return value > 0 ? "∞" : value < 0 ? "−∞" : "–";
    const decimal = (units) => Number(`${units}e${power}`);
    const nearest = Math.round(value / 10 ** power);
    // A decimal that reads as the same float may still lie inside it, unless both are whole.
    const holds =
      outward * (decimal(nearest) - value) > 0 || (decimal(nearest) === value && Number.isSafeInteger(value));
    const rounded = decimal(holds ? nearest : nearest + outward);
    return power < -9 || size >= 1e10 ? number(rounded, 15) : signed(rounded.toFixed(Math.max(0, -power)));
  };
  const bounded = Number.isFinite(lower) || Number.isFinite(upper);
  return {
    value: show(estimate, 0),
    range: bounded ? `${show(lower, -1)} to ${show(upper, 1)}` : "no bounds yet",
  };
}

/** In the largest unit that it holds twice, rounded to so many `parts` of that. */
export function duration(seconds, round = Math.floor, parts = 1) {
  const units = [
    ["d", 86400],
    ["h", 3600],
    ["min", 60],
  ];
  const [unit, size] = units.find(([, size]) => seconds >= 2 * size) ?? ["s", 1];
  return `${round((parts * seconds) / size) / parts} ${unit}`;
}

export function rate(perSecond) {
  if (!perSecond) return "–";
  if (perSecond >= 100) return `${count(Math.round(perSecond))}/s`;
  const [unit, size] = perSecond >= 0.5 ? ["s", 1] : perSecond >= 1 / 120 ? ["min", 60] : ["h", 3600];
  return `${number(perSecond * size, 2)}/${unit}`;
}

export function time(t, utc) {
  if (!isEpoch(t)) return `${number(t, 9)} s`;
  const style = { dateStyle: "medium", timeStyle: utc ? "long" : "medium", hourCycle: "h23" };
  return new Date(1000 * t).toLocaleString(undefined, { ...style, timeZone: utc ? "UTC" : undefined });
}
