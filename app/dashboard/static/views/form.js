// A configuration as a form. The server is the judge of it, and its errors go beside their fields.

import { KINEMATIC } from "../chart/lanes.js";
import { choice, el, field, setText } from "../dom.js";
import { CLOCKS, FILTERS, MODELS } from "./presets.js";

export const isObject = (value) => typeof value === "object" && value !== null && !Array.isArray(value);
const refusal = (fields) => Object.assign(new Error(), { fields });
const bounded = ({ filter }) => filter.endsWith("guaranteed");
const moves = ({ model, filter }) => model !== "constant" && filter !== "adaptive-window";
const inTime = ({ model }) => !["constant", "linear", "regression", "autoregression"].includes(model);
const oneSensor = ({ sensors }) => !sensors;

const TIME_ERROR =
  "How far a sample’s time may be from the true instant (time_error). Left empty, times count as exact.";
const ARRIVAL =
  "A sample arrives later than it was taken, so on a moving state the guarantee needs time_error: the longest delay.";

// `applies`: else the key is left out. `used`: else it is for another filter, and stays as it was.
const FIELDS = {
  id: { label: "Session id", hint: "Letters, digits and _ . - only. Left empty, one is made up.", text: true },
  title: { label: "Title", hint: "A name for people. Optional.", text: true },
  "model.type": { label: "Model", options: MODELS },
  "filter.type": { label: "Filter", options: FILTERS },
  "sensor.std": {
    label: "Sensor standard deviation",
    hint: "The usual size of its error. Left empty, it is learned.",
    applies: [oneSensor],
    used: (state) => !bounded(state),
  },
  "sensor.bound": {
    label: "Sensor bound (±)",
    hint: "The largest error that it can make.",
    applies: [oneSensor],
    used: bounded,
  },
  "disturbance.std": {
    label: "Disturbance standard deviation",
    hint: "How fast the state wanders. Optional.",
    applies: [moves],
    used: (state) => !bounded(state),
  },
  "disturbance.bound": {
    label: "Disturbance bound (±)",
    hint: "The largest that the disturbance can be.",
    applies: [moves],
    used: bounded,
  },
  "sensor.bias": {
    label: "Sensor bias (±)",
    hint: "The largest constant offset on top of that error (sensor.bias). It never averages away.",
    applies: [oneSensor],
  },
  confidence: {
    label: "Confidence",
    hint: "Of statistical bounds, 0.99 if left empty. It covers random errors only, and no bias.",
    used: ({ filter }) => filter !== "guaranteed",
  },
  unit: { label: "Unit", hint: "Of the measured values, such as °C. Optional.", text: true },
  dt: { label: "Seconds between samples", hint: "For samples that carry no time. Left empty, 1." },
  clock: { label: "Clock", options: CLOCKS },
  time_error: { label: "Time error (± seconds)", applies: [bounded, inTime] },
  more: { label: "More settings (JSON)", hint: "Any other keys of a configuration, such as prior." },
};

export class Form {
  fields = {};
  #loaded = {};

  /** `without`: the keys that have no place here. */
  constructor(without = []) {
    for (const [key, { label, hint, options }] of Object.entries(FIELDS)) {
      const input = options
        ? choice(Object.keys(options))
        : key === "more"
          ? el("textarea", { spellcheck: "false" })
          : undefined;
      if (!without.includes(key)) this.fields[key] = field(key, label, hint, input);
    }
    const nodes = Object.values(this.fields).map(({ node }) => node);
    this.node = el("div.fields", { onchange: ({ target }) => this.#changed(target.id) }, nodes);
  }

  /** Fills the fields from a configuration; those named in `keep` stay as they are. */
  load(config, keep = []) {
    this.#take(config, (key) => !keep.includes(key));
    this.#loaded = Object.fromEntries(Object.entries(this.fields).map(([key, { input }]) => [key, input.value]));
    this.showErrors({});
  }

  /** Moves the keys that `wanted(key, value)` picks into their fields, and the rest into More settings. */
  #take(config, wanted) {
    const rest = structuredClone(config);
    for (const [key, { input }] of Object.entries(this.fields)) {
      const [section, name] = key.split(".");
      const value = name ? rest[section]?.[name] : rest[section];
      if (key === "more" || !wanted(key, value)) continue;
      if (name) delete rest[section]?.[name];
      else delete rest[section];
      input.value = typeof value === "string" ? value : value == null ? "" : written(value);
      if (input.selectedIndex < 0) input.selectedIndex = 0;
    }
    this.#setMore(rest);
    this.#adapt();
  }

  config() {
    const { more, ...rest } = this.fields;
    const [config, state] = [parseMore(more.input.value), this.#state()];
    for (const [key, { input, node }] of Object.entries(rest)) {
      const text = input.value.trim();
      const stays = input.value === this.#loaded[key] && applies(key, state);
      if (!text || (node.hidden && !stays)) continue;
      const [section, name] = key.split(".");
      if (!FIELDS[key].text && commaAdvice(text)) throw refusal({ [key]: commaAdvice(text) });
      const value = FIELDS[key].text && !text.startsWith('["') ? text : parseValue(text);
      config[section] = name ? { ...config[section], [name]: value } : value;
    }
    // The id becomes part of an address, so the server would never see some wrong ones.
    if (config.id != null && !/^(?!\.+$)[\w.-]{1,64}$/.test(config.id))
      throw refusal({ id: "use 1 to 64 letters, digits and _ . - but not only dots" });
    return config;
  }

  /** Runs `work` on the configuration. A refusal that names fields is shown beside them; other errors are thrown. */
  async submit(work) {
    this.showErrors({});
    try {
      this.#adopt(parseMore(this.fields.more.input.value));
      await work(this.config());
    } catch (error) {
      if (!Object.keys(error.fields ?? {}).length) throw error;
      this.showErrors(error.code === "config_differs" ? { id: error.message } : error.fields);
    }
  }

  showErrors(errors) {
    const shown = Object.keys(this.fields).filter((key) => !this.fields[key].node.hidden);
    const placed = Object.entries(errors).map(([path, text]) => {
      const key =
        shown.find((key) => key === path || key.startsWith(`${path}.`) || path.startsWith(`${key}.`)) ?? "more";
      return [key, key === "more" && path && path !== key ? `${path}: ${text}` : text[0].toUpperCase() + text.slice(1)];
    });
    for (const [key, { showError }] of Object.entries(this.fields))
      showError(placed.flatMap(([at, text]) => (at === key ? text : [])).join("\n"));
    this.fields[placed[0]?.[0]]?.input.focus();
  }

  /** A whole configuration may be pasted into More settings, and then wins over the fields. */
  #adopt(pasted) {
    const taken = [];
    this.#take(pasted, (key, value) => {
      const { options } = FIELDS[key];
      if (options && value != null && !Object.hasOwn(options, value))
        throw refusal({ more: `${key}: use one of ${Object.keys(options).join(", ")}` });
      return value != null && taken.push(key);
    });
    for (const key of taken) this.#loaded[key] = this.fields[key].input.value;
  }

  #state() {
    const [model, filter, clock] = ["model.type", "filter.type", "clock"].map((key) => this.fields[key]?.input.value);
    return { model, filter, clock, sensors: this.#more()?.sensors };
  }

  #more() {
    try {
      return parseMore(this.fields.more.input.value);
    } catch {
      return null; // said when the form is sent
    }
  }

  /** A key a line. */
  #setMore(config) {
    const entries = Object.entries(config).filter(([, value]) => !isObject(value) || Object.keys(value).length);
    const lines = entries.map(([key, value]) => `${JSON.stringify(key)}: ${written(value)}`);
    const text = lines.length > 1 ? `{\n  ${lines.join(",\n  ")}\n}` : lines.length ? `{${lines}}` : "";
    Object.assign(this.fields.more.input, {
      value: text,
      rows: Math.min(Math.max(lines.length + text.length / 28, 3), 12),
    });
  }

  /** The keys of one type of filter or model mean nothing to another, so they go when the type does. */
  #changed(key) {
    const [more, { model }] = [this.#more(), this.#state()];
    if (more && key === "filter.type") this.#setMore({ ...more, filter: {} });
    if (more && key === "model.type") {
      const { channels, period, names } = more.model ?? {};
      const kept = { channels, period, names: names?.slice?.(0, channels ?? 1) };
      this.#setMore({ ...more, model: KINEMATIC.includes(model) ? JSON.parse(JSON.stringify(kept)) : {} });
    }
    this.#adapt();
  }

  /** Shows only the fields that the chosen model and filter use. */
  #adapt() {
    const state = this.#state();
    for (const [key, { node, input, help }] of Object.entries(this.fields)) {
      const { options, used } = FIELDS[key];
      node.hidden = !applies(key, state) || used?.(state) === false;
      if (options) setText(help, options[input.value]);
    }
    const { time_error: timeError } = this.fields;
    setText(timeError.help, state.clock === "server" ? ARRIVAL : TIME_ERROR);
    timeError.help.classList.toggle("caution", state.clock === "server" && !timeError.input.value.trim());
  }
}

const applies = (key, state) => (FIELDS[key].applies ?? []).every((test) => test(state));

/** JSON on one line, with spaces to wrap at. */
const written = (value) => JSON.stringify(value, null, 1).replace(/,\n */g, ", ").replace(/\n */g, "");

function parseMore(text) {
  let config;
  try {
    config = JSON.parse(text.trim() || "{}");
  } catch (error) {
    throw refusal({ more: `this is not JSON: ${error.message}` });
  }
  if (!isObject(config)) throw refusal({ more: 'give an object, such as {"confidence": 0.95}' });
  return config;
}

/** What to say of "0,5", which may be one number or two. */
export const commaAdvice = (text) =>
  /^[-+]?[\d.]+(, ?[-+]?[\d.]+)+$/.test(text) && "write decimals with a point, as 0.5, and a list as [0.5, 2]";

/** A number or a list. Anything else goes as text, for the server to explain. */
export function parseValue(text) {
  try {
    return Number.isFinite(Number(text)) ? Number(text) : JSON.parse(text);
  } catch {
    return text;
  }
}
