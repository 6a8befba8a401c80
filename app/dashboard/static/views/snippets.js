// Code that feeds one session, ready to paste.

import { address, hasToken } from "../connection.js";
import { button, card, el, setText } from "../dom.js";

function examples({ id, config: { model, sensors }, channels, latest }) {
  const written = (value) => (Array.isArray(value) ? `[${value.join(", ")}]` : JSON.stringify(value));
  const sensor = sensors && (latest?.sensor ?? Object.keys(sensors)[0]);
  const { measures, given } = sensors?.[sensor] ?? {};
  const values = Array.from({ length: sensor ? [measures].flat().length : channels }, (_, k) => latest?.y?.[k] ?? 21.5);
  const y = written(values.length === 1 ? values[0] : values);
  const x = model.type === "regression" && Array(model.regressors).fill(1);
  const extras = Object.entries({ sensor, given: given?.length && given.map(() => 0), x }).filter(([, value]) => value);
  const each = (format) => extras.map(([key, value]) => format(key, written(value))).join("");
  const when = (condition, text) => (condition ? text : "");
  const token = hasToken();
  return {
    curl: [
      `curl '${address}/v1/sessions/${id}/samples' \\`,
      ...(token ? ['  -H "Authorization: Bearer $CORRIDOR_TOKEN" \\'] : []),
      "  -H 'Content-Type: application/json' \\",
      `  -d '{"y": ${y}${each((key, value) => `, "${key}": ${value}`)}}'`,
    ],
    Python: [
      "# In a checkout of Corridor: pip install ./clients/python",
      `${when(token, "import os\n")}from corridor_client import Client`,
      "",
      `with Client("${address}"${when(token, ', token=os.environ["CORRIDOR_TOKEN"]')}) as client:`,
      `    session = client.session("${id}")`,
      `    print(session.send(${y}${each((key, value) => `, ${key}=${value}`)}))`,
    ],
    JavaScript: [
      "// From a checkout of Corridor: npm install --install-links ./clients/js",
      'import { Client } from "corridor-client";',
      "",
      `const client = new Client("${address}"${when(token, ", { token: process.env.CORRIDOR_TOKEN }")});`,
      `console.log(await client.session("${id}").send(${y}${when(extras.length, `, {${each((key, value) => `, ${key}: ${value}`).slice(1)} }`)}));`,
      "await client.close();",
    ],
  };
}

export function snippets(info) {
  const code = el("pre", { tabindex: 0, "aria-label": "Example" });
  const copy = button("Copy", async () => {
    getSelection().selectAllChildren(code);
    // Over plain HTTP on a plant network, there is no clipboard API.
    const copied = await navigator.clipboard?.writeText(code.textContent).then(
      () => true,
      () => false,
    );
    setText(copy, copied || document.execCommand("copy") ? "Copied" : "Selected");
  });
  const tabs = Object.entries(examples(info)).map(([name, lines]) =>
    button(name, ({ target }) => {
      for (const tab of tabs) tab.ariaPressed = String(tab === target);
      setText(code, lines.join("\n"));
      setText(copy, "Copy");
    }),
  );
  tabs[0].click();
  return card("Send samples", el("div.toolbar.spread", {}, el("div.joined", {}, tabs), copy), code);
}
