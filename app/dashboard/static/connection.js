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

/** What the client has no call for. Gives the response, or throws as the client does. */
export async function request(path, init) {
  const headers = hasToken() ? { Authorization: `Bearer ${sessionStorage.getItem(KEY)}` } : {};
  const response = await fetch(`${address}/${path}`, { ...init, headers }).catch((error) => {
    throw error instanceof TypeError ? new Error("The server cannot be reached.") : error;
  });
  if (response.ok) return response;
  const problem = await response.json().catch(() => ({}));
  const { code, detail = `the server answered HTTP ${response.status}`, errors = [] } = problem;
  const fields = Object.fromEntries(errors.map(({ field, message }) => [field, message]));
  throw new ([401, 403].includes(response.status) ? AuthError : RequestError)(code, detail, { fields });
}

/** A session's estimates of the steps `from` to `to`; where those are no longer kept, as many of the oldest. */
export async function fetchSteps(id, from, to, smooth = false) {
  let [rows, after] = [[], Math.max(from - 1, 0)];
  while (after !== null && after < to) {
    const page = await (
      await request(`v1/sessions/${id}/estimates?after=${after}&limit=${to - after}&smooth=${smooth}`)
    ).json();
    [rows, after] = [page.gap ? page.estimates : rows.concat(page.estimates), page.next];
  }
  return rows;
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
