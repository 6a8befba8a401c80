// A running session's settings, changed by a merge patch that holds only what the user has edited.

import { client, withToken } from "../connection.js";
import { button, card, el, setText, submission } from "../dom.js";
import { Form, isObject } from "./form.js";

/** The JSON merge patch from one object to another. */
export function patchBetween(old, wanted) {
  const changes = Object.keys({ ...old, ...wanted }).flatMap((key) => {
    const [before, after] = [old[key], wanted[key]];
    if (JSON.stringify(before) === JSON.stringify(after)) return [];
    if (after === null && key === "recover_after") return [[key, "never"]]; // null would bring the default back
    const change = isObject(after) ? patchBetween(isObject(before) ? before : {}, after) : (after ?? null);
    return isObject(before) && isObject(change) && !Object.keys(change).length ? [] : [[key, change]];
  });
  return Object.fromEntries(changes);
}

export function settingsCard(id) {
  const [form, said] = [new Form(["id"]), el("span.hint", { role: "status" })];
  let [info, loaded] = [null, null];
  const load = ({ config, given: { id, alarms, ...given } }) => {
    const typed = (key) => ({ ...(isObject(given[key]) && given[key]), type: config[key].type });
    form.load({ ...given, model: typed("model"), filter: typed("filter"), clock: config.clock });
    loaded = form.config();
  };
  const apply = async (config) => {
    const patch = patchBetween(loaded, config);
    if (!Object.keys(patch).length) return setText(said, "Nothing has changed.");
    setText(said, "Applying…");
    load(await withToken(() => client.session(id).patch(patch)).finally(() => setText(said, "")));
    setText(said, "Applied.");
  };
  const flip = () => {
    node.hidden = !node.hidden;
    toggle.ariaPressed = !node.hidden;
    setText(said, "");
    if (!node.hidden) load(info);
    (node.hidden ? toggle : form.fields.title.input).focus();
  };
  const toggle = button("Settings", flip);
  const about = el("p.hint", {}, "A change holds from the next sample on. History stays as it was answered.");
  const node = card(
    "Settings",
    about,
    submission(form.node, "Apply", () => form.submit(apply), [button("Close", flip), said]),
  );
  node.addEventListener("input", () => setText(said, ""));
  [node.hidden, toggle.ariaPressed] = [true, false];
  return { node, toggle, show: (now) => (info = now) };
}
