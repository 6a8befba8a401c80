// A recording, filtered: the server reads it as `corridor run` does, and keeps nothing.

import { canSmooth } from "../chart/controls.js";
import { lanesOf } from "../chart/lanes.js";
import { Stack } from "../chart/stack.js";
import { Trace } from "../chart/trace.js";
import { client, request, withToken } from "../connection.js";
import { action, button, card, download, el, field, setText, submission } from "../dom.js";
import { count } from "../format.js";
import { SLOW_START } from "../words.js";
import { Columns } from "./columns.js";
import { Form } from "./form.js";
import { meaningCard } from "./sidebar.js";

const PACK_FROM_BYTES = 256 * 1024;
const NOT_TEXT = /\.(gz|bz2|xz|zst|zip|xls.?|ods|parquet)$/i;
// The recording in hand, { file, flags, picks, config }. It outlasts a visit to another page.
let open = null;

/** Shows a file, with the settings of the last one. */
export function openFile(file) {
  open = { file, flags: "", picks: null, config: open?.config ?? {} };
  if (location.hash === "#/file") dispatchEvent(new HashChangeEvent("hashchange"));
  else location.hash = "#/file";
}

function picker(label, kind) {
  const input = el("input", { type: "file", hidden: true, onchange: () => input.files[0] && openFile(input.files[0]) });
  return [button(label, () => input.click(), kind), input];
}

function invitation() {
  return el(
    "section.empty.dropzone",
    {},
    el("h1", {}, "Drop a recording here"),
    el(
      "p",
      {},
      "A table, a workbook, a logger’s export, JSON or a GPS track. You see it filtered, and can try other settings on it.",
    ),
    el("div.actions", {}, picker("Choose a file", ".primary")),
    el("p.hint", {}, "The file goes to this server, which keeps nothing of it."),
  );
}

/** Text is sent gzipped, so that several times as much fits the server's limit on a request. */
async function packed(file) {
  if (file.size < PACK_FROM_BYTES || NOT_TEXT.test(file.name)) return file;
  return new Response(file.stream().pipeThrough(new CompressionStream("gzip"))).blob();
}

/** What to say above a result: its kind, and the words. */
function remark({ problem, choices, table, whole, estimates }, flags) {
  if (whole === false)
    return ["question", `Only the first ${count(estimates.length)} samples are shown. corridor run takes all.`];
  const named = new Set(problem?.match(/--[a-z-]+/g));
  // The reader's own words would name a flag, where here there is a box to tick.
  if (table && named.size === 1 && named.has("--column") && !flags.includes("--column"))
    return ["question", "Which column holds the measurement? Tick it below, or one for each channel."];
  return [choices?.length ? "question" : "fault", problem ?? ""];
}

export async function fileView({ root, signal }) {
  if (!open) return root.append(invitation());
  const recording = open;
  const form = new Form(["id", "title", "clock"]);
  const hint = "As for corridor run: --missing -200";
  const flags = field("flags", "How to read it", hint);
  form.node.prepend(flags.node);
  const columns = new Columns(() => settings.requestSubmit());
  const [notice, progress] = [el("p.notice", { role: "alert" }), el("p.progress", { role: "status" })];
  const [charts, meaning, notes] = [el("div.column"), meaningCard(), el("ul.notes")];
  const choices = el("div.actions.choices");
  const account = card("What was read", notes);
  let [drawing, asking, shown, body] = [new AbortController(), new AbortController(), null, null];
  signal.addEventListener("abort", () => [drawing, asking].forEach((own) => own.abort()));

  const send = async (query, own) => {
    body ??= await packed(recording.file);
    const address = `recording?${new URLSearchParams({ name: recording.file.name, ...query })}`;
    return withToken(() => request(address, { method: "POST", body, signal: own.signal }));
  };

  async function filter(config) {
    asking.abort();
    const own = (asking = new AbortController());
    Object.assign(recording, { config, flags: flags.input.value, picks: columns.picks });
    const query = { flags: `${columns.flags} ${recording.flags}`, config: JSON.stringify(config) };
    setText(notice, "");
    notice.dataset.kind = "fault";
    choices.replaceChildren();
    setText(progress, `Filtering. ${SLOW_START.replace("session", "run")}`);
    try {
      show(await (await send(query, own)).json(), query);
    } catch (error) {
      if (own.signal.aborted) return;
      if (Object.keys(error.fields ?? {}).length) throw error;
      const cure =
        error.code === "frame_too_large" && "This file is too large for this server; corridor run takes any size.";
      show({ problem: cure ? `${cure}\nCause: ${error.message}.` : error.message });
    } finally {
      if (own === asking) setText(progress, "");
    }
  }

  function show(result, query) {
    const { problem, estimates, config, table, labels } = result;
    drawing.abort();
    drawing = new AbortController();
    if (table) columns.show(table, result.measured, result.time);
    const [kind, text] = remark(result, flags.input.value);
    notice.dataset.kind = kind;
    setText(notice, text);
    const choose = (flag) => () => ((flags.input.value = `${flags.input.value} ${flag}`.trim()), apply());
    choices.replaceChildren(...(result.choices ?? []).map(({ value, flag }) => button(value, choose(flag))));
    for (const node of [charts, account, meaning.node, ...needResult]) node.hidden = Boolean(problem);
    if (problem) return;
    notes.replaceChildren(...result.notes.map((note) => el("li", {}, note)));
    meaning.show(estimates.at(-1), config);
    const own = drawing;
    let hindsight;
    const smoothed = async () => {
      hindsight ??= await (await send({ ...query, smooth: true }, own)).json();
      if (hindsight.problem) throw new Error(hindsight.problem);
      return hindsight.estimates;
    };
    const read = async (from, to, smooth) => (smooth ? await smoothed() : estimates).slice(from - 1, to);
    const trace = new Trace(lanesOf({ ...result, config: { labels, ...config } }), 0);
    const { node, view } = new Stack(trace, result, { first: 1, last: estimates.length, read }, own.signal);
    const staysSmooth = shown?.view.smoothed && canSmooth(config);
    shown = { config: { labels, ...result.given }, query, view };
    charts.replaceChildren(node);
    view.showAll().then(() => staysSmooth && view.smooth(true));
  }

  const save = async () => {
    const smooth = shown.view.smoothed;
    const response = await send({ ...shown.query, format: "csv", smooth }, drawing);
    const name = `${recording.file.name.replace(/\.\w+$/, "")}-${smooth ? "smoothed" : "estimates"}.csv`;
    download(await response.blob(), name);
  };
  const create = async () => {
    const { id } = await withToken(() => client.create(shown.config));
    location.hash = `#/sessions/${id}`;
  };
  const needResult = [action("Download CSV", notice, save), action("New session like this", notice, create)];
  // A new choice overtakes a run that is under way, so the button is not held meanwhile.
  const apply = () => void form.submit(filter).catch((error) => setText(notice, error.message));
  const settings = submission(form.node, "Apply", apply);
  root.append(
    el(
      "header.title",
      {},
      el("h1", {}, recording.file.name),
      el("div.actions", {}, needResult, picker("Another file")),
    ),
    notice,
    choices,
    el(
      "div.session",
      {},
      el("div.column", {}, progress, charts, columns.node, account),
      el("aside.column", {}, card("Settings", settings), meaning.node),
    ),
  );
  for (const node of [charts, account, meaning.node, ...needResult]) node.hidden = true;
  [flags.input.value, columns.picks] = [recording.flags, recording.picks];
  form.load({ filter: { type: "fault-tolerant" }, model: { type: "level" }, ...recording.config });
  apply();
}
