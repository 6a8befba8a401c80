// The page for a new session.

import { client, withToken } from "../connection.js";
import { el, setText, submission } from "../dom.js";
import { SLOW_START } from "../words.js";
import { Form } from "./form.js";
import { PRESETS } from "./presets.js";

function presetChoice(form) {
  const option = ({ name, about, config }, k) => {
    const onchange = () => form.load(config, ["id", "title", "unit", "dt", "clock"]);
    const input = el("input", { type: "radio", name: "preset", checked: k === 0, onchange });
    return el("label.preset", {}, input, el("strong", {}, name), el("span", {}, about));
  };
  return el("fieldset", {}, el("legend", {}, "Start from"), el("div.presets", {}, PRESETS.map(option)));
}

export async function createView({ root, signal }) {
  const form = new Form();
  const progress = el("p.progress", { role: "status" });
  const create = async (config) => {
    setText(progress, `Creating. ${SLOW_START}`);
    const { id } = await withToken(() => client.create(config)).finally(() => setText(progress, ""));
    if (!signal.aborted) location.hash = `#/sessions/${id}`;
  };
  const body = [presetChoice(form), el("div.card", {}, form.node)];
  const others = [el("a.button", { href: "#/" }, "Cancel"), progress];
  root.classList.add("narrow");
  root.append(
    el("h1", {}, "New session"),
    submission(body, "Create session", () => form.submit(create), others),
  );
  form.load(PRESETS[0].config);
}
