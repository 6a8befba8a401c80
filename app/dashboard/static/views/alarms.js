// A session's alarms as they stand, and a form to add, change or remove one.

import { lanesOf, stepsOncePerSample } from "../chart/lanes.js";
import { client, withToken } from "../connection.js";
import { action, button, card, choice, el, field, setText, submission } from "../dom.js";
import { count, duration, measurement } from "../format.js";
import { badge } from "../words.js";
import { commaAdvice, parseValue } from "./form.js";
import { patchBetween } from "./settings.js";

const KINDS = ["above", "below", "silent"];

const span = (value, { model }, round) =>
  stepsOncePerSample(model)
    ? `${count(value)} step${value === 1 ? "" : "s"}`
    : duration(value, round, value < 2 ? 1000 : 10);

function rule({ of, below, above, within, silent }, info) {
  if (silent != null) return `No measurement for ${duration(silent, Math.round, 100)}`;
  const { name, unit } = lanesOf(info)[Math.max(info.names.indexOf(of), 0)];
  const words = [name, below != null ? "below" : "above", measurement(below ?? above), unit];
  return [...words, within && `within ${span(within, info.config, Math.round)}`].filter(Boolean).join(" ");
}

/** Times are rounded outward, as bounds are. */
function outlook({ status, earliest, latest }, info) {
  if (status === "clear") return "";
  if (!info.latest) return "There are no bounds yet.";
  if (latest === 0) return "The bounds are beyond the limit.";
  const from = earliest > 0 && `no sooner than ${span(earliest, info.config, Math.floor)}`;
  const to = latest > 0 && `no later than ${span(latest, info.config, Math.ceil)}`;
  if (!from && !to) return "It may be beyond the limit already.";
  return `${to ? "Crosses" : "May cross"} ${[from, to].filter(Boolean).join(" and ")} after the last sample.`;
}

export function alarmsCard(id) {
  const [list, editing, add] = [el("ul.alarms"), el("div"), button("Add an alarm", () => edit())];
  let [info, rows, listed] = [null, [], null];
  const close = () => {
    editing.replaceChildren();
    add.hidden = false;
    add.focus();
  };
  const change = async (alarms) => {
    await withToken(() => client.session(id).patch({ alarms }));
    close();
  };
  const edit = (name) => {
    editing.replaceChildren(editor(info, name, change, close));
    add.hidden = true;
    editing.querySelector("input").focus();
    editing.scrollIntoView({ block: "nearest" });
  };
  const row = ([name, alarm]) => {
    const [status, when] = [badge(), el("p.hint")];
    const link = el(
      "button.quiet",
      { type: "button", "aria-label": `Edit ${name}`, onclick: () => edit(name) },
      "Edit",
    );
    const head = el("div.toolbar", {}, el("strong", {}, name), status.node, link);
    return { name, status, when, node: el("li", {}, head, el("p", {}, rule(alarm, info)), when) };
  };
  const show = (now) => {
    info = now;
    if (listed !== JSON.stringify(info.config)) {
      rows = Object.entries(info.config.alarms ?? {}).map(row);
      list.replaceChildren(...rows.map(({ node }) => node));
      listed = JSON.stringify(info.config);
    }
    for (const { name, status, when } of rows) {
      const standing = info.alarms[name];
      status.show(standing.status, standing.status);
      setText(when, info.config.alarms[name].silent ? "" : outlook(standing, info));
    }
  };
  return { node: card("Alarms", list, editing, el("div.actions", {}, add)), show };
}

function editor(info, name, change, close) {
  const all = info.config.alarms ?? {};
  const old = all[name] ?? {};
  const kind = KINDS.find((key) => old[key] != null);
  const ahead = stepsOncePerSample(info.config.model) ? "Steps" : "Seconds";
  const lanes = lanesOf(info);
  const labels = lanes.map(({ name }) => name);
  const fields = {
    name: field("alarm-name", "Name"),
    kind: field("alarm-kind", "Goes off when", "", choice(KINDS, kind)),
    of: field("alarm-of", "State", "", choice(info.names, old.of, labels)),
    limit: field("alarm-limit", "Limit"),
    silent: field("alarm-silent", "Seconds without a measurement"),
    within: field("alarm-within", `${ahead} to look ahead`, "Left empty, only the present counts."),
  };
  const given = { name, limit: old.below ?? old.above, silent: old.silent, within: old.within || null };
  for (const [key, value] of Object.entries(given)) fields[key].input.value = value ?? "";
  const text = (key) => fields[key].input.value.trim();
  const adapt = () => {
    const silent = text("kind") === "silent";
    for (const key of ["of", "limit", "within", "silent"]) fields[key].node.hidden = silent !== (key === "silent");
    fields.of.node.hidden ||= info.names.length === 1;
    const { unit } = lanes[fields.of.input.selectedIndex];
    setText(fields.limit.help, unit ? `A number, in ${unit}.` : "");
  };
  const complain = (key, message) => {
    fields[key].showError(message[0].toUpperCase() + message.slice(1));
    fields[key].input.focus();
  };
  const save = async () => {
    for (const { showError } of Object.values(fields)) showError("");
    const amount = fields.silent.node.hidden ? "limit" : "silent";
    if (!text("name")) return complain("name", "give it a name");
    if (text("name") !== name && Object.hasOwn(all, text("name")))
      return complain("name", "another alarm has this name");
    if (!text(amount)) return complain(amount, "give a number");
    if (commaAdvice(text(amount))) return complain(amount, "write decimals with a point, as 0.5");
    const alarm = { [text("kind")]: parseValue(text(amount)) };
    if (!fields.of.node.hidden) alarm.of = fields.of.input.value;
    if (amount === "limit" && text("within")) alarm.within = parseValue(text("within"));
    try {
      await change(patchBetween(name ? { [name]: old } : {}, { [text("name")]: alarm }));
    } catch (error) {
      const [[path, message] = []] = Object.entries(error.fields ?? {});
      const key = path?.split(".").at(-1);
      if (![...KINDS, "of", "within"].includes(key)) throw error;
      complain(KINDS.includes(key) ? amount : key, message);
    }
  };
  const notice = el("p.notice", { role: "alert" });
  const others = [button("Cancel", close), name && action("Remove", notice, () => change({ [name]: null }), ".risky")];
  const nodes = Object.values(fields).map(({ node }) => node);
  adapt();
  return submission([el("div.fields", { onchange: adapt }, nodes), notice], "Save", save, others);
}
