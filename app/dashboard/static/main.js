// Shows the view that the address names.
// A view is `async ({ root, signal }, argument)`, and ends when the signal aborts.

import { withToken } from "./connection.js";
import { AuthError, NotFoundError } from "./corridor.js";
import { button, el } from "./dom.js";
import { createView } from "./views/create.js";
import { demoView } from "./views/demo.js";
import { fileView, openFile } from "./views/file.js";
import { listView } from "./views/list.js";
import { sessionView } from "./views/session.js";

const ROUTES = [
  [/^#\/sessions\/([\w.-]*[\w-][\w.-]*)$/, sessionView],
  [/^#\/new$/, createView, "New session"],
  [/^#\/demo$/, demoView, "Demo"],
  [/^#\/file$/, fileView, "File"],
  [/^(?:#\/\?(.*))?/, listView, "Sessions"],
];
const RETRY_MS = 15000;
const root = document.querySelector("main");
let visit = new AbortController();

async function show() {
  visit.abort();
  const { signal } = (visit = new AbortController());
  const [pattern, view, title] = ROUTES.find(([pattern]) => pattern.test(location.hash));
  const argument = pattern.exec(location.hash)[1];
  document.title = `${title ?? argument} · Corridor`;
  for (const link of document.querySelectorAll(".top nav a"))
    link.ariaCurrent = link.hash === ([demoView, fileView].includes(view) ? location.hash : "#/") ? "page" : null;
  try {
    await withToken(() => run(view, argument, signal));
  } catch (error) {
    if (signal.aborted) return;
    root.replaceChildren(failure(error));
    // A display that nobody attends must get over a passing fault.
    if (!(error instanceof AuthError)) setTimeout(() => signal.aborted || show(), RETRY_MS);
  }
}

async function run(view, argument, signal) {
  const own = new AbortController();
  signal.addEventListener("abort", () => own.abort());
  if (signal.aborted) return;
  // A view that is left keeps its own root, so that a late reply cannot draw over the next view.
  const page = el("div.page");
  root.replaceChildren(page);
  try {
    await view({ root: page, signal: own.signal }, argument);
  } catch (error) {
    own.abort();
    if (!signal.aborted) throw error;
  }
}

function failure(error) {
  const missing = error instanceof NotFoundError;
  return el(
    "section.empty",
    {},
    el("h1", {}, missing ? "No such session" : "This page cannot be shown"),
    el("p", { role: "alert" }, missing ? "It has been deleted, or it never existed." : error.message),
    el("div.actions", {}, missing ? el("a.button", { href: "#/" }, "All sessions") : button("Try again", show)),
  );
}

addEventListener("hashchange", () => {
  show();
  root.focus({ preventScroll: true });
  scrollTo(0, 0);
});

// A file may be dropped on any page.
for (const type of ["dragover", "dragleave", "drop"]) {
  addEventListener(type, (event) => {
    if (!event.dataTransfer?.types.includes("Files")) return;
    event.preventDefault();
    document.body.classList.toggle("dropping", type === "dragover");
    if (type === "drop" && event.dataTransfer.files[0]) openFile(event.dataTransfer.files[0]);
  });
}
show();
