// The form for a new session. The server is the judge of a configuration, and its errors go beside their fields.

import { client, withToken } from "../connection.js";
import { attempt, el, setText } from "../dom.js";
import { SLOW_START } from "../words.js";
import { FILTERS, MODELS, PRESETS } from "./presets.js";

const isObject = (value) => typeof value === "object" && value !== null && !Array.isArray(value);
const refusal = (fields) => Object.assign(new Error(), { fields });

function field(key, label, hint, input = el("input", { autocomplete: "off", spellcheck: "false" })) {
  const [help, error] = [el("p.hint", { id: `${key}-hint` }, hint), el("p.error", { id: `${key}-error` })];
  input.id = key;
  input.setAttribute("aria-describedby", `${error.id} ${help.id}`);
  return { input, help, error, node: el("div.field", {}, el("label", { for: key }, label), input, error, help) };
}

const choice = (options) =>
  el(
    "select",
    {},
    Object.keys(options).map((name) => el("option", {}, name)),
  );

class Form {
  fields = Object.fromEntries(
    [
      ["id", "Session id", "Letters, digits and _ . - only. Left empty, one is made up."],
      ["dt", "Seconds between samples", "For samples that carry no time. Left empty, 1."],
      ["model.type", "Model", "", choice(MODELS)],
      ["filter.type", "Filter", "", choice(FILTERS)],
      ["sensor.std", "Sensor standard deviation", "The usual size of its error. Left empty, it is learned."],
      ["disturbance.std", "Disturbance standard deviation", "How fast the state wanders. Optional."],
      ["sensor.bound", "Sensor bound (±)", "The largest error that it can make."],
      ["disturbance.bound", "Disturbance bound (±)", "The largest that the disturbance can be."],
      [
        "more",
        "More settings (JSON)",
        "Any other keys of a configuration, such as prior.",
        el("textarea", { rows: 3 }),
      ],
    ].map((row) => [row[0], field(...row)]),
  );

  apply({ values, more }) {
    for (const [key, { input }] of Object.entries(this.fields)) if (key.includes(".")) input.value = values[key] ?? "";
    this.fields.more.input.value = more ? JSON.stringify(more).replace(/[:,]/g, "$& ") : "";
    this.showErrors({});
    this.adapt();
  }

  /** Shows only the fields that the chosen model and filter use. */
  adapt() {
    const [model, filter] = ["model.type", "filter.type"].map((key) => this.fields[key].input.value);
    setText(this.fields["model.type"].help, MODELS[model]);
    setText(this.fields["filter.type"].help, FILTERS[filter]);
    const bounded = filter.endsWith("guaranteed");
    const still = model === "constant" || filter === "adaptive-window";
    for (const [key, { node }] of Object.entries(this.fields))
      node.hidden = key.endsWith(bounded ? ".std" : ".bound") || (still && key.startsWith("disturbance"));
  }

  config() {
    const { id, more, ...rest } = this.fields;
    const config = parseMore(more.input.value.trim() || "{}");
    if (id.input.value.trim()) config.id = id.input.value.trim();
    // The id becomes part of an address, so the server would never see some wrong ones.
    if (config.id != null && !/^(?!\.+$)[\w.-]{1,64}$/.test(config.id))
      throw refusal({ id: "use 1 to 64 letters, digits and _ . - but not only dots" });
    for (const [key, { input, node }] of Object.entries(rest)) {
      if (node.hidden || !input.value.trim()) continue;
      const [section, name] = key.split(".");
      const value = parseValue(input.value);
      config[section] = name ? { ...config[section], [name]: value } : value;
    }
    return config;
  }

  showErrors(errors) {
    const shown = Object.keys(this.fields).filter((key) => !this.fields[key].node.hidden);
    const placed = Object.entries(errors).map(([path, text]) => {
      const key = shown.find((key) => key === path || key.startsWith(`${path}.`)) ?? "more";
      return [key, key === "more" && path && path !== key ? `${path}: ${text}` : text[0].toUpperCase() + text.slice(1)];
    });
    for (const [key, { input, error }] of Object.entries(this.fields)) {
      setText(error, placed.flatMap(([at, text]) => (at === key ? text : [])).join("\n"));
      input.ariaInvalid = error.textContent ? "true" : null;
    }
    this.fields[placed[0]?.[0]]?.input.focus();
  }
}

function parseMore(text) {
  let config;
  try {
    config = JSON.parse(text);
  } catch (error) {
    throw refusal({ more: `this is not JSON: ${error.message}` });
  }
  if (!isObject(config)) throw refusal({ more: 'give an object, such as {"confidence": 0.95}' });
  return config;
}

/** A number or a list. Anything else goes as text, for the server to explain. */
function parseValue(text) {
  try {
    return Number.isFinite(Number(text)) ? Number(text) : JSON.parse(text);
  } catch {
    return text;
  }
}

function presetChoice(form) {
  const option = (preset, k) => {
    const input = el("input", { type: "radio", name: "preset", checked: k === 0, onchange: () => form.apply(preset) });
    return el("label.preset", {}, input, el("strong", {}, preset.name), el("span", {}, preset.about));
  };
  return el("fieldset", {}, el("legend", {}, "Start from"), el("div.presets", {}, PRESETS.map(option)));
}

export async function createView({ root, signal }) {
  const form = new Form();
  const [notice, progress] = [el("p.notice", { role: "alert" }), el("p.progress", { role: "status" })];
  const submit = el("button.primary", {}, "Create session");
  const create = async () => {
    form.showErrors({});
    setText(progress, `Creating. ${SLOW_START}`);
    try {
      const config = form.config();
      const { id } = await withToken(() => client.create(config));
      if (!signal.aborted) location.hash = `#/sessions/${id}`;
    } catch (error) {
      if (!Object.keys(error.fields ?? {}).length) throw error;
      form.showErrors(error.code === "config_differs" ? { id: error.message } : error.fields);
    } finally {
      setText(progress, "");
    }
  };
  const onsubmit = (event) => {
    event.preventDefault();
    attempt(submit, notice, create);
  };
  const inputs = el(
    "div.card.fields",
    { onchange: () => form.adapt() },
    Object.values(form.fields).map(({ node }) => node),
  );
  const buttons = el("div.actions", {}, submit, el("a.button", { href: "#/" }, "Cancel"), progress);
  root.classList.add("narrow");
  root.append(
    el("h1", {}, "New session"),
    el("form.column", { onsubmit }, presetChoice(form), inputs, notice, buttons),
  );
  form.apply(PRESETS[0]);
}
