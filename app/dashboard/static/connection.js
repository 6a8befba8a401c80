// The page's client and its token, which is kept for this tab only.

import { AuthError, Client, RequestError } from "./corridor.js";
import { ask, el, setText } from "./dom.js";

const KEY = "corridor-token";
const forget = document.querySelector("#forget");
const offline = document.querySelector("#offline");
let asking = null;

export const address = new URL(".", location.href).href.replace(/\/$/, "");
export const hasToken = () => sessionStorage.getItem(KEY) !== null;
export let client = connect();

function connect() {
  forget.hidden = !hasToken();
  const made = new Client(address, {
    token: sessionStorage.getItem(KEY),
    connectTimeout: Infinity,
    retryFor: Infinity,
    onStatus: (online, cause) => {
      if (made !== client) return;
      const state = cause?.includes("--allowed-origins") ? `refuses this page (${cause})` : "cannot be reached";
      setText(offline, online ? "" : `The server ${state}, so what you see may be old. Reconnecting…`);
    },
  });
  return made;
}

forget.addEventListener("click", () => {
  sessionStorage.removeItem(KEY);
  location.reload();
});

export async function fetchCsv(id) {
  const headers = hasToken() ? { Authorization: `Bearer ${sessionStorage.getItem(KEY)}` } : {};
  const response = await fetch(`${address}/v1/sessions/${id}/estimates?format=csv`, { headers });
  if (response.ok) return response.blob();
  const { code, detail = `the server answered HTTP ${response.status}` } = await response.json().catch(() => ({}));
  throw new (response.status === 401 ? AuthError : RequestError)(code, detail);
}

function reason(error) {
  if (error.code === "forbidden") return "This token may only read. Enter the one with full access.";
  return hasToken() ? "The server did not accept that token." : "This server needs a token.";
}

async function askOnce(error) {
  const input = el("input", { id: "token", name: "token", type: "password", required: true, pattern: "[ -~]+" });
  const body = [
    el(hasToken() ? "p.error" : "p", {}, reason(error)),
    el("div.field", {}, el("label", { for: "token" }, "Token"), input),
    el("p.hint", {}, "It is the server’s CORRIDOR_TOKEN or CORRIDOR_READ_TOKEN, and is kept until this tab closes."),
  ];
  const answer = await ask("Enter the token", body, "Continue");
  asking = null;
  if (!answer) return false;
  sessionStorage.setItem(KEY, answer.get("token"));
  client = connect();
  return true;
}

/** Runs `work`, and again with a new token for as long as one is needed and given. */
export async function withToken(work) {
  for (;;) {
    try {
      return await work();
    } catch (error) {
      const wantsToken = error instanceof AuthError && error.code !== "bad_origin";
      if (!wantsToken || !(await (asking ??= askOnce(error)))) throw error;
    }
  }
}
