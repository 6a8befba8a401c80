// Building the page. Text only ever enters as text nodes, so a user's names cannot become markup.

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    else if (value != null && value !== false) node.setAttribute(name, value === true ? "" : value);
  }
  node.append(...children.flat(Infinity).filter((child) => child != null && child !== false));
  return node;
}

/** An element from a selector such as "p.note.small", its attributes and listeners, and its children. */
export function el(selector, attributes = {}, ...children) {
  const [tag, ...classes] = selector.split(".");
  return fill(document.createElement(tag), { class: classes.join(" ") || null, ...attributes }, children);
}

export function svg(tag, attributes = {}, ...children) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/** Leaves unchanged text alone, so that it can be selected and is not read out again. */
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

export const button = (label, onclick, kind = "") => el(`button${kind}`, { type: "button", onclick }, label);

export const card = (title, ...children) => el("section.card", {}, el("h2", {}, title), children);

/** A labelled input, with places for a hint and an error. */
export function field(id, label, hint, input = el("input", { autocomplete: "off", spellcheck: "false" })) {
  const [help, error] = [el("p.hint", { id: `${id}-hint` }, hint), el("p.error", { id: `${id}-error` })];
  input.id = id;
  input.setAttribute("aria-describedby", `${error.id} ${help.id}`);
  const showError = (text) => {
    setText(error, text);
    input.ariaInvalid = text ? "true" : null;
  };
  return { input, help, showError, node: el("div.field", {}, el("label", { for: id }, label), input, error, help) };
}

export function choice(values, chosen, labels = values) {
  const options = values.map((value, k) => el("option", { selected: value === chosen, value }, labels[k]));
  return el("select", {}, options);
}

export function download(blob, name) {
  const href = URL.createObjectURL(blob);
  el("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}

/** A list of labelled values. `show` takes pairs, and leaves out those without a value. */
export function facts() {
  const node = el("dl.facts");
  const rows = new Map();
  const show = (pairs) => {
    for (const [label, value] of pairs) {
      if (!rows.has(label)) rows.set(label, node.appendChild(el("div", {}, el("dt", {}, label), el("dd"))));
      rows.get(label).hidden = value == null;
      setText(rows.get(label).lastChild, value ?? "");
    }
  };
  return { node, show };
}

/** Shows a modal form. Gives its data, or null if it was cancelled. */
export function ask(title, body, action, kind = ".primary") {
  const cancel = button("Cancel", () => dialog.close());
  const buttons = el("div.actions", {}, cancel, el(`button${kind}`, { value: "yes" }, action));
  const form = el("form", { method: "dialog" }, el("h2", {}, title), body, buttons);
  const dialog = el("dialog", { "aria-label": title }, form);
  document.body.append(dialog);
  dialog.showModal();
  return new Promise((resolve) =>
    dialog.addEventListener("close", () => {
      resolve(dialog.returnValue === "yes" ? new FormData(form) : null);
      dialog.remove();
    }),
  );
}

/** Runs `work` with its button held, and puts a failure into `notice`. */
async function attempt(control, notice, work) {
  if (control.ariaDisabled === "true") return;
  control.ariaDisabled = "true"; // `disabled` would drop the keyboard's focus
  setText(notice, "");
  try {
    await work();
  } catch (error) {
    setText(notice, error.message);
  }
  control.ariaDisabled = null;
}

/** A button that attempts `work`. */
export function action(label, notice, work, kind) {
  const control = button(label, () => attempt(control, notice, work), kind);
  return control;
}

/** A form that attempts `work` when it is sent. `others` stand beside its button. */
export function submission(body, label, work, others) {
  const [submit, notice] = [el("button.primary", {}, label), el("p.notice", { role: "alert" })];
  const onsubmit = (event) => {
    event.preventDefault();
    attempt(submit, notice, work);
  };
  return el("form.column", { onsubmit }, body, notice, el("div.actions", {}, submit, others));
}

/** Repeats `work` until the signal aborts, while the page can be seen. */
export async function repeat(signal, milliseconds, work) {
  for (let first = true; !signal.aborted; first = false) {
    if (first || !document.hidden) await work();
    await new Promise((resolve) => setTimeout(resolve, milliseconds));
  }
}
