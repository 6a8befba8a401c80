// The Corridor client, for browsers and Node. It reconnects and resends by itself, so each sample counts exactly once.
// corridor.d.ts describes everything that is exported.

const KEPT_REPLIES = 10000;
const FRAME_SAMPLES = 500;
const FRAME_LENGTH = 256 * 1024;
const REQUEST_MS = 120000; // a cold server compiles a filter while it creates the first session of that kind
const SILENCE_MS = 30000; // browsers cannot ping, so a socket that stays silent this long is replaced
const PROBE_MS = 1000;
const STEADY_MS = 2000; // a socket that lasted this long was accepted, although it may have carried nothing

export class CorridorError extends Error {
  name = "CorridorError";
  constructor(code, message, more) {
    super(message);
    Object.assign(this, { code }, more);
  }
}
export class RequestError extends CorridorError {
  name = "RequestError";
  constructor(code, message, more) {
    super(code, message, { fields: {}, ...more });
  }
}
export class AuthError extends RequestError {
  name = "AuthError";
}
export class NotFoundError extends RequestError {
  name = "NotFoundError";
}
export class SampleError extends CorridorError {
  name = "SampleError";
}
export class GapError extends CorridorError {
  name = "GapError";
}
export class UnavailableError extends CorridorError {
  name = "UnavailableError";
}
/** Worth another try. Callers never see it. */
class Transient extends Error {
  constructor(message, code) {
    super(message);
    this.code = code;
  }
}

const closedError = () => new CorridorError("closed", "closed; a sample without its reply may or may not be stored");
const randomHex = (bytes) =>
  Array.from(crypto.getRandomValues(new Uint8Array(bytes)), (byte) => byte.toString(16).padStart(2, "0")).join("");

const STOPS = {
  4501: [AuthError, "unauthorized"],
  4503: [AuthError, "forbidden"],
  4504: [NotFoundError, "no_session"],
  4510: [RequestError, "damaged"],
  4511: [RequestError, "needs_upgrade"],
};

function closeError(code, reason) {
  if (code < 4500) return new Transient(reason || "no connection", code);
  const [Kind, name] = STOPS[code] ?? [RequestError, "bad_request"];
  return new Kind(name, reason || `the connection closed with code ${code}`);
}

async function httpError(response) {
  const { status, url } = response;
  const problem = (await response.json().catch(() => null)) ?? {};
  const detail = String(problem.detail ?? `${url} answered HTTP ${status}; check the address and any proxy`);
  if ([408, 429, 502, 503, 504].includes(status)) return new Transient(detail);
  const errors = (problem.errors ?? []).map(({ field, message }) => [field, message]);
  const unsaid = errors.filter(([, text]) => !detail.includes(text)).map((pair) => pair.join(": "));
  const Kind = { 401: AuthError, 403: AuthError, 404: NotFoundError }[status] ?? RequestError;
  const fields = Object.fromEntries(errors);
  return new Kind(problem.code ?? `http_${status}`, [detail, ...unsaid].join("; "), { fields });
}

/** JSON.stringify would turn every number that is not finite into null. As text, the server refuses it. */
function plain(value, missing = "NaN") {
  if (typeof value === "number" && !Number.isFinite(value)) return Number.isNaN(value) ? missing : String(value);
  if (Array.isArray(value) || ArrayBuffer.isView(value)) return Array.from(value, (item) => plain(item, missing));
  if (typeof value !== "object" || value === null || value instanceof Date) return value;
  return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, plain(item, key === "y" ? null : "NaN")]));
}

/** Lets any number of callers wait for something to change. */
class Changes {
  #waiters = [];
  notify() {
    for (const resolve of this.#waiters.splice(0)) resolve();
  }
  async until(done) {
    while (!done()) await new Promise((resolve) => this.#waiters.push(resolve));
  }
}

/** A WebSocket that is read with `await`. It drops the connection when `limit` messages lie unread. */
class Socket {
  #messages = [];
  #changes = new Changes();
  #socket;
  #error;
  #forget;

  constructor(socket, limit, onStop, onOpen) {
    this.#socket = socket;
    this.#forget = onStop(() => this.close());
    let opened = false;
    // Node's own WebSocket sends no close event after a failed handshake.
    socket.onerror = (event) => opened || this.close(new Transient(event.message || "no connection", "handshake"));
    socket.onclose = (event) => this.close(closeError(event.code, event.reason));
    socket.onopen = () => {
      opened = true;
      onOpen();
      this.#changes.notify();
    };
    socket.onmessage = ({ data }) => {
      if (this.#messages.push(data) >= limit) this.close(new Transient("the reader fell behind", "quiet"));
      this.#changes.notify();
    };
  }

  async opened() {
    await this.#wait(() => this.#socket.readyState === 1);
  }

  send(text) {
    if (this.#socket.readyState === 1) this.#socket.send(text);
  }

  async receive() {
    if (!this.#messages.length) await this.#wait(() => this.#messages.length);
    return JSON.parse(this.#messages.shift());
  }

  close(error = closedError()) {
    if (this.#error) return;
    this.#error = error;
    this.#socket.onmessage = null;
    this.#socket.close();
    setTimeout(() => this.#socket.terminate?.(), 1000).unref?.(); // `ws` would wait 30 s for a dead peer
    this.#forget();
    this.#changes.notify();
  }

  async #wait(done) {
    const code = this.#socket.readyState === 1 ? "quiet" : "timeout";
    const timer = setTimeout(() => this.close(new Transient("no answer", code)), SILENCE_MS);
    await this.#changes.until(() => done() || this.#error);
    clearTimeout(timer);
    if (!done()) throw this.#error;
  }
}

/** Reaches the server: requests, sockets, and how long to keep trying. */
class Server {
  closed = false;
  links = new Set();
  sessions = new Map();
  #stops = new Set();
  #reached = false;
  #online;

  constructor(url, { token, connectTimeout = 3, retryFor = 300, buffer = 2000, onStatus }) {
    const address = new URL(String(url).includes("://") ? String(url).replace(/^ws/, "http") : `http://${url}`);
    if (!/^https?:$/.test(address.protocol)) throw new TypeError("give an address such as http://127.0.0.1:8000");
    if (!(buffer >= 1 && buffer <= KEPT_REPLIES)) throw new RangeError(`buffer must be 1 to ${KEPT_REPLIES}`);
    token = token?.trim();
    if (/[^ -~]/.test(token ?? "")) throw new TypeError("a token holds only printable ASCII characters");
    this.url = address.origin + address.pathname.replace(/\/+$/, "");
    Object.assign(this, { token, connectTimeout, retryFor: retryFor ?? Infinity, buffer, onStatus });
  }

  async request(method, path, { body, query, signal } = {}) {
    await this.#reach(signal);
    const headers = {
      "Content-Type": "application/json",
      ...(this.token && { Authorization: `Bearer ${this.token}` }),
    };
    const init = { method, headers, body: body && JSON.stringify(plain(body)) };
    return this.#retried(this.#address(path, query), init, REQUEST_MS, signal);
  }

  async socket(path, query, limit, signal) {
    await this.#reach(signal);
    const Kind = globalThis.WebSocket ?? (await import("ws")).default;
    if (this.closed || signal?.aborted) throw closedError();
    const encoded = btoa(this.token ?? "")
      .replaceAll("+", "-")
      .replaceAll("/", "_")
      .replaceAll("=", "");
    const address = this.#address(path, query).replace(/^http/, "ws");
    const socket = new Kind(address, encoded ? ["corridor", `bearer.${encoded}`] : []);
    return new Socket(
      socket,
      limit,
      (stop) => this.#onStop(signal, stop),
      () => this.#report(true),
    );
  }

  /** `wait` rethrows an error that is final, and otherwise waits longer after each failure in a row. */
  backoff(signal, since = null) {
    let delay = 50;
    const wait = async (error) => {
      if (!(error instanceof Transient)) throw error;
      if (this.closed || signal?.aborted) throw closedError();
      const refusal = await this.#originRefusal(error);
      this.#report(false, refusal ?? error.message);
      since ??= performance.now();
      // A wrong address should fail soon, and a restart should be waited out.
      const patience = this.#reached ? this.retryFor : this.connectTimeout;
      const left = since + 1000 * patience - performance.now();
      const text = `gave up on ${this.url} after ${patience} s (${error.message})`;
      if (left <= 0 && refusal) throw new AuthError("bad_origin", refusal);
      if (left <= 0) throw new UnavailableError("unavailable", `${text}; check that \`corridor serve\` runs there`);
      await new Promise((resolve) => {
        const wake = () => (clearTimeout(timer), forget(), resolve());
        // At random, so that many clients do not all return at once.
        const timer = setTimeout(wake, Math.min(left, (delay * (1 + Math.random())) / 2));
        const forget = this.#onStop(signal, wake);
      });
      delay = Math.min(2 * delay, 3000);
    };
    return { wait, succeeded: () => ([delay, since] = [50, null]) };
  }

  close() {
    this.closed = true;
    for (const stop of this.#stops) stop();
  }

  /** Calls `stop` when the client closes or the signal aborts. The result stops listening. */
  #onStop(signal, stop) {
    this.#stops.add(stop);
    signal?.addEventListener("abort", stop);
    return () => (this.#stops.delete(stop), signal?.removeEventListener("abort", stop));
  }

  #address(path, query = {}) {
    const given = Object.entries(query).filter(([, value]) => value != null && value !== false);
    const text = String(new URLSearchParams(given.flatMap(([key, value]) => [value].flat().map((one) => [key, one]))));
    return `${this.url}/v1${path}${text && "?"}${text}`;
  }

  /** A silent address must not get the long wait that a busy server does. */
  async #reach(signal) {
    if (this.#reached) return;
    const milliseconds = Math.min(1000 * Math.max(this.connectTimeout, 1), REQUEST_MS);
    await this.#retried(`${this.url}/healthz`, {}, milliseconds, signal).catch((error) => {
      if (!(error instanceof RequestError)) throw error; // a proxy may pass on nothing but /v1
    });
  }

  async #retried(address, init, milliseconds, signal) {
    for (const backoff = this.backoff(signal, this.#reached ? null : performance.now()); ;) {
      if (this.closed || signal?.aborted) throw closedError();
      const attempt = new AbortController();
      const timer = setTimeout(() => attempt.abort(new Transient("no answer")), milliseconds);
      const forget = this.#onStop(signal, () => attempt.abort(closedError()));
      try {
        return await this.#fetch(address, { ...init, signal: attempt.signal }).finally(() => {
          clearTimeout(timer);
          forget();
        });
      } catch (error) {
        await backoff.wait(error);
      }
    }
  }

  async #fetch(address, init) {
    try {
      const response = await fetch(address, init);
      const error = response.ok ? null : await httpError(response);
      if (!(error instanceof Transient)) this.#report(true);
      if (error) throw error;
      return response.status === 204 ? undefined : await response.json();
    } catch (error) {
      if (error instanceof SyntaxError) throw new CorridorError("protocol", `${this.url} is not a Corridor server`);
      throw error instanceof CorridorError ? error : new Transient(error.cause?.message || error.message);
    }
  }

  /** A browser hides why a request failed, so a refused origin looks like an outage until the server is asked. */
  async #originRefusal({ code }) {
    const page = globalThis.location?.origin;
    const ask = (init) => fetch(`${this.url}/healthz`, { ...init, signal: AbortSignal.timeout(PROBE_MS) });
    if (!page || !(code === "handshake" || !this.#reached)) return null;
    try {
      // Behind a proxy that changes the Host, the server's own pages are strangers. Only a POST names their origin.
      if (page === new URL(this.url).origin) {
        const problem = code === "handshake" ? await (await ask({ method: "POST" })).json() : {};
        return problem.code === "bad_origin" ? problem.detail : null;
      }
      await ask({ method: "HEAD", mode: "no-cors" });
    } catch {
      return null;
    }
    const cure = `start it with --allowed-origins ${page}`;
    return ask({ method: "HEAD" }).then(
      () => null,
      () => `${this.url} answers, but not to pages from ${page}; ${cure}, and check any proxy before it`,
    );
  }

  #report(online, cause) {
    this.#reached ||= online;
    if (online !== this.#online) queueMicrotask(() => this.onStatus?.(online, cause));
    this.#online = online;
  }
}

/** The samples that have no reply yet. It settles each one once, in order, over as many sockets as that takes. */
class Link {
  changes = new Changes();
  entries = []; // from the oldest without a reply
  #flying = []; // the frames in flight, as counts of entries
  #sent = 0;
  #settled = 0;
  #frameSamples = FRAME_SAMPLES;
  #proven = { count: 0, length: 0 };
  #probe = null;
  #timer = null;
  #stalled = null; // why the server wants the samples again
  #nextSeq = 1;
  #lastSeq = null; // the next must be above it
  #inDoubt = new Map(); // given up under a fixed name, and perhaps stored
  #running = null;
  #socket = null;
  #producer;

  constructor(server, path, { producer, details }) {
    Object.assign(this, { server, path: `${path}/stream`, details, givenName: producer });
  }

  put(sample, settle) {
    const [seq, last] = [sample.seq ?? this.#nextSeq, this.#lastSeq];
    if (!Number.isSafeInteger(seq) || (last !== null && seq <= last))
      throw new RangeError(`seq must be an integer above the last (${last}), not ${seq}; or leave it out`);
    const [text, earlier] = [JSON.stringify(plain({ ...sample, seq })), this.#inDoubt.get(seq)];
    if (sample.seq == null && earlier && earlier !== text)
      throw new RangeError(`${earlier} may be stored; send that again first, or give this sample its own seq`);
    this.entries.push({ seq, text, settle });
    this.#inDoubt.delete(seq);
    [this.#lastSeq, this.#nextSeq] = [seq, seq + 1];
    this.#running ??= this.#run();
    // While a frame is in flight, samples gather for a while, so that a fast source fills its frames.
    if (!this.#flying.length) this.#write();
    else this.#timer ??= setTimeout(() => ((this.#timer = null), this.#write()));
  }

  async flush() {
    const target = this.#settled + this.entries.length;
    await this.changes.until(() => this.#settled >= target);
  }

  async close() {
    await this.flush();
    this.#socket?.close();
    await this.#running;
  }

  async #run() {
    this.server.links.add(this);
    this.#producer ??= this.givenName || `js-${randomHex(16)}`;
    try {
      for (const backoff = this.server.backoff(); this.entries.length;) {
        const error = await this.#exchange(backoff).catch((error) => error);
        if (error.code === 1009 || error.code === "too_many_samples") this.#shrink(error.message);
        else if (this.entries.length) await backoff.wait(error);
      }
    } catch (error) {
      this.#giveUp(error);
    }
    this.#running = null;
    this.server.links.delete(this);
  }

  #giveUp(error) {
    const outage = error instanceof UnavailableError;
    this.#producer = null; // under the old random name, the server might wait for ever for these samples
    if (this.givenName && outage) {
      // Sent again under the same numbers, they count once whether stored or not.
      const later = [...this.#inDoubt].filter(([seq]) => seq >= this.#nextSeq);
      this.#inDoubt = new Map([...later, ...this.entries.map(({ seq, text }) => [seq, text])]);
      [this.#lastSeq, this.#nextSeq] = [null, this.entries[0].seq];
    }
    while (this.entries.length) this.#settle(outage ? this.#blame(UnavailableError, error) : error);
  }

  async #exchange(backoff) {
    [this.#flying, this.#sent, this.#probe, this.#stalled] = [[], 0, null, null];
    this.#proven = { count: 0, length: 0 };
    const socket = await this.server.socket(this.path, { producer: this.#producer, details: this.details }, Infinity);
    try {
      await socket.opened();
      this.#socket = socket;
      // After `unavailable`, every frame in flight is awaited: a late one could overtake the samples that are resent.
      while (!this.#stalled || this.#flying.length) {
        this.#write();
        const before = this.#settled;
        this.#answer(await socket.receive());
        if (this.#settled > before) backoff.succeeded();
      }
      throw new Transient(this.#stalled);
    } finally {
      this.#socket = null;
      socket.close();
    }
  }

  #write() {
    while (this.#socket && !this.#stalled && !this.#probe && this.#sent < this.entries.length) {
      let length = 0;
      const frame = this.entries
        .slice(this.#sent, this.#sent + this.#frameSamples)
        .filter((entry, k) => (length += entry.text.length) < FRAME_LENGTH || k === 0);
      const text = `[${frame.map((entry) => entry.text)}]`;
      // The server's limits are unknown. A frame larger than any that it has taken travels alone,
      // so that nothing overtakes it if it is refused.
      if (frame.length > this.#proven.count || text.length > this.#proven.length) {
        if (this.#flying.length) return;
        this.#probe = { count: frame.length, length: text.length };
      }
      this.#flying.push(frame.length);
      this.#sent += frame.length;
      this.#socket.send(text);
    }
  }

  #answer(replies) {
    if (replies.code === "too_many_samples") throw new Transient(replies.message, replies.code);
    const count = this.#flying.shift();
    if (this.#probe && Array.isArray(replies))
      for (const key of ["count", "length"]) this.#proven[key] = Math.max(this.#proven[key], this.#probe[key]);
    this.#probe = null;
    for (let k = 0; k < count && !this.#stalled; k++) {
      const reply = Array.isArray(replies) ? replies[k] : replies;
      if (reply.code === "unavailable") this.#stalled = reply.message;
      else this.#settle(reply.type === "error" ? this.#blame(SampleError, reply) : reply);
    }
  }

  /** The server refused a frame for its size: halve it, or refuse the one sample that it held. */
  #shrink(message) {
    const count = this.#probe?.count;
    this.#frameSamples = count > 1 ? count >> 1 : FRAME_SAMPLES;
    const refusal = { code: "too_large", message: `the sample is over the limit for a frame (${message})` };
    if (count === 1) this.#settle(this.#blame(SampleError, refusal));
  }

  /** An error that holds the oldest sample. */
  #blame(Kind, { code, message }) {
    return new Kind(code, message, { sample: JSON.parse(this.entries[0].text) });
  }

  #settle(outcome) {
    this.#sent--;
    this.#settled++;
    this.entries.shift().settle(outcome);
    this.changes.notify();
  }
}

function toSample(y, fields) {
  const whole = typeof y === "object" && y !== null && !Array.isArray(y) && !ArrayBuffer.isView(y);
  return whole ? { ...y, ...fields } : { y, ...fields };
}

function passGap({ message, after, first }, onGap) {
  const error = new GapError("gap", message, { after, first });
  if (!onGap) throw error;
  onGap(error);
  return first - 1;
}

class Session {
  #server;
  #path;
  #link;

  constructor(server, id, options) {
    if (typeof id !== "string" || /^\.*$/.test(id)) throw new TypeError(`a session's id is text such as "scale"`);
    this.id = id;
    this.#server = server;
    this.#path = `/sessions/${encodeURIComponent(id)}`;
    this.#link = new Link(server, this.#path, options);
  }

  send(y, fields) {
    return new Promise((resolve, reject) => {
      const cure = "await session.ready() before each send, or use stream or sendMany";
      if (!this.#hasRoom()) throw new CorridorError("buffer_full", `the buffer is full; ${cure}`);
      this.#link.put(toSample(y, fields), (outcome) => (outcome instanceof Error ? reject : resolve)(outcome));
    });
  }

  ready() {
    return this.#link.changes.until(() => this.#hasRoom());
  }

  async sendMany(samples, { onError } = {}) {
    const estimates = [];
    let refusal;
    for await (const estimate of this.stream(samples, { onError: onError ?? ((error) => (refusal ??= error)) }))
      estimates.push(estimate);
    if (refusal) throw refusal;
    return estimates;
  }

  async *stream(samples, { onError } = {}) {
    const run = { outcomes: [], unread: 0, stopped: false, done: false };
    const { changes } = this.#link;
    this.#feed(samples, run);
    try {
      for (;;) {
        await changes.until(() => run.outcomes.length || (run.done && !run.unread));
        if (!run.outcomes.length) break;
        const outcomes = run.outcomes.splice(0);
        for (const outcome of outcomes) {
          if (onError && outcome instanceof SampleError) onError(outcome);
          else if (outcome instanceof Error) throw outcome;
          else yield outcome;
        }
        run.unread -= outcomes.length;
        changes.notify();
      }
      if ("failure" in run) throw run.failure;
    } finally {
      run.stopped = true;
      changes.notify();
    }
  }

  flush() {
    return this.#link.flush();
  }

  async *watch({ after, onGap, signal } = {}) {
    const backoff = this.#server.backoff(signal);
    let [last, created] = [after, null];
    try {
      while (!signal?.aborted) {
        const info = await this.#request("GET", "", { signal });
        if (info.created !== (created ??= info.created))
          throw new NotFoundError("no_session", `session ${this.id} was deleted, and another has taken its id`);
        last ??= info.step;
        const query = { after: last, details: this.#link.details };
        const socket = await this.#server.socket(`${this.#path}/watch`, query, this.#server.buffer, signal);
        let opened = Infinity;
        try {
          await socket.opened();
          for (opened = performance.now(); !signal?.aborted; backoff.succeeded()) {
            const message = await socket.receive();
            if (message.type === "gap") last = passGap(message, onGap);
            if (message.type !== "estimate") continue;
            last = message.step;
            yield message;
          }
        } catch (error) {
          if (performance.now() - opened > STEADY_MS) backoff.succeeded();
          if (error.code !== "quiet") await backoff.wait(error);
        } finally {
          socket.close();
        }
      }
    } catch (error) {
      if (!signal?.aborted) throw error;
    }
  }

  async *history({ after, from, to, last, smooth, onGap } = {}) {
    const text = (time) => (time instanceof Date ? time.toISOString() : time);
    const query = { from: text(from), to: text(to), details: this.#link.details };
    let left = last ?? Infinity;
    // A page of a live session smooths its history anew, so the pages are as large as they can be.
    if (smooth) Object.assign(query, { smooth: true, limit: Math.min(left, 10000) });
    do {
      const page = await this.#request("GET", "/estimates", { query: { ...query, after, last } });
      if (page.gap && after != null) passGap(page.gap, onGap);
      yield* page.estimates.slice(0, left);
      [after, last, left] = [page.next, null, left - page.estimates.length];
    } while (after != null && left > 0);
  }

  info() {
    return this.#request("GET", "", { query: { details: this.#link.details } });
  }

  async forecast(horizon, u) {
    await this.flush();
    return this.#request("GET", "/forecast", { query: { horizon, u } });
  }

  async patch(changes) {
    await this.flush();
    return this.#request("PATCH", "", { body: changes });
  }

  async reset() {
    await this.flush();
    await this.#request("POST", "/reset");
  }

  async delete() {
    await this.close();
    await this.#request("DELETE", "");
    for (const [key, { id }] of this.#server.sessions) if (id === this.id) this.#server.sessions.delete(key);
  }

  close() {
    return this.#link.close();
  }

  #request(method, path, options) {
    return this.#server.request(method, this.#path + path, options);
  }

  #hasRoom() {
    return this.#link.entries.length < this.#server.buffer;
  }

  async #feed(samples, run) {
    const mayGo = () => run.stopped || (this.#hasRoom() && run.unread < this.#server.buffer);
    const settle = (outcome) => {
      // After a failure that is not one sample's own, going on would leave a hole.
      run.stopped ||= outcome instanceof Error && !(outcome instanceof SampleError);
      run.outcomes.push(outcome);
    };
    try {
      for await (const sample of samples) {
        while (!mayGo()) await this.#link.changes.until(mayGo);
        if (run.stopped) break;
        this.#link.put(toSample(sample), settle);
        run.unread++;
      }
    } catch (error) {
      run.failure = error;
    }
    run.done = true;
    this.#link.changes.notify();
  }
}

export class Client {
  #server;

  constructor(url = "http://127.0.0.1:8000", options = {}) {
    this.#server = new Server(url, options);
  }

  async create(config = {}, options = {}) {
    const id = config.id ?? randomHex(6); // chosen here, so that a repeated request makes no second session
    const session = this.session(id, options);
    await this.#server.request("PUT", `/sessions/${encodeURIComponent(id)}`, { body: { ...config, id } });
    return session;
  }

  session(id, { producer, details = false } = {}) {
    const { sessions } = this.#server;
    const key = JSON.stringify([id, producer, details]); // asking again must not cost the server another producer
    if (!sessions.has(key)) sessions.set(key, new Session(this.#server, id, { producer, details }));
    return sessions.get(key);
  }

  async sessions({ after, limit = Infinity } = {}) {
    const found = [];
    do {
      const query = { after, limit: Math.min(limit - found.length, 1000) };
      const page = await this.#server.request("GET", "/sessions", { query });
      found.push(...page.sessions);
      after = page.next;
    } while (after != null && found.length < limit);
    return found;
  }

  async alarms() {
    return (await this.#server.request("GET", "/alarms")).alarms;
  }

  async close({ wait = true } = {}) {
    if (wait) await Promise.all([...this.#server.links].map((link) => link.flush()));
    this.#server.close();
  }
}
