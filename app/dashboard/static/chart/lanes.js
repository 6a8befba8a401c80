// What each chart of a session shows: a state with the channels that measure it directly, or a channel that measures
// no one state. A lane is { name, state, states, unit, period, limits, channels }.
// A channel is { index, sensor, gain, tone }, where y[index] = gain · state in the samples of that sensor.

export const KINEMATIC = ["constant", "level", "velocity", "acceleration"];
export const stepsOncePerSample = ({ type }) => type === "linear" || type.endsWith("regression");
/** The colour of the k-th sensor's samples. */
export const sampleTone = (k) => `sample${k % 4 || ""}`;

// Names that say which states lie across and up a map.
const PLANES = [
  [
    /^(pos(ition)?[ _.]?|p_?)?x([ _](pos(ition)?|[cm]?m))?$/i,
    /^(pos(ition)?[ _.]?|p_?)?y([ _](pos(ition)?|[cm]?m))?$/i,
  ],
  [/^east(ing)?$/i, /^north(ing)?$/i],
  [/^(lon|lng|long|longitude)$/i, /^lat(itude)?$/i, true],
];

export function lanesOf(info) {
  const { model, sensors, unit, labels, alarms } = info.config;
  const lanes = info.names.map((name, state) => ({
    name,
    state,
    states: info.names.length,
    period: periodOf(model, name, state),
    channels: [],
    limits: Object.entries(alarms ?? {})
      .filter(([, { of = info.names[0], silent }]) => of === name && silent == null)
      .map(([alarm, { below, above }]) => ({ name: alarm, value: below ?? above, below: below != null })),
  }));
  channelsOf(info).forEach(({ name, state, gain = 1, ...channel }, k) => {
    const lane = lanes[state] ?? lanes[lanes.push({ name, channels: [], limits: [] }) - 1];
    lane.channels.push({ ...channel, gain });
    if (gain !== 1) return;
    lane.unit ??= Array.isArray(unit) ? unit[k] : unit;
    if (labels && (lane.state === undefined || (KINEMATIC.includes(model.type) && !model.names && !sensors))) lane.name = [labels].flat()[k];
  });
  if (model.type === "velocity" || model.type === "acceleration") {
    const values = model.channels ?? 1;
    for (let state = values; state < values * (model.type === "velocity" ? 2 : 3); state++) {
      const [base, lane] = [lanes[state % values], lanes[state]];
      if (base.unit) lane.unit ??= `${base.unit}/s${state < 2 * values ? "" : "²"}`;
      if (labels && !model.names) lane.name = `${base.name} ${lane.name.replace(/^value\d*_/, "")}`;
    }
  }
  return lanes;
}

/** Each channel, with the `state` that it measures alone, or else a `name` for a chart of its own. */
function channelsOf({ config: { model, sensors }, names, channels }) {
  if (sensors) {
    return Object.entries(sensors).flatMap(([sensor, { measures }], k) =>
      [measures].flat().map((text, index) => ({
        sensor,
        tone: sampleTone(k),
        index,
        state: names.indexOf(text.trim()),
        name: `${sensor}: ${text}`,
      })),
    );
  }
  const matrix = [model.C ?? []].flat(2);
  const width = matrix.length / channels;
  return Array.from({ length: channels }, (_, index) => {
    if (KINEMATIC.includes(model.type)) return { index, state: index };
    const row = matrix.slice(index * width, (index + 1) * width);
    const used = row.flatMap((gain, state) => (gain ? [{ gain, state }] : []));
    return { index, name: channels > 1 ? `measured y${index + 1}` : "measured y", ...(used.length === 1 && used[0]) };
  });
}

function periodOf({ type, period, channels = 1 }, name, state) {
  if (type !== "equations") return state < channels ? period : undefined;
  // An expression such as 2*pi. With one that is no plain product, the chart just jumps where the state wraps.
  const factors = String(period?.[name]).split("*");
  return factors.reduce((product, text) => product * (text.trim() === "pi" ? Math.PI : Number(text)), 1) || undefined;
}

/** The two lanes that make a track, as { across, up, degrees }; null if the states are no positions in a plane. */
export function planeOf(lanes, { model, unit }) {
  for (const [first, second, degrees] of PLANES) {
    const [across, up] = [first, second].map((pattern) => lanes.findIndex(({ name }) => pattern.test(name)));
    if (across >= 0 && up >= 0) return { across, up, degrees };
  }
  const moving = model.type === "velocity" || model.type === "acceleration";
  const alike = new Set([unit].flat()).size === 1;
  return moving && model.channels === 2 && alike && !model.period ? { across: 0, up: 1 } : null;
}
