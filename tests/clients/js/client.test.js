// test_js.py starts the servers and runs this. The process must end by itself, so a socket left open fails too.
import assert from "node:assert/strict";
import { once } from "node:events";
import { connect, createServer } from "node:net";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { AuthError, Client, GapError, NotFoundError, SampleError, UnavailableError } from "corridor-client";

if (process.env.SOCKETS === "ws") delete globalThis.WebSocket;

const { URL: url, STRICT_URL, CORRIDOR_TOKEN, CORRIDOR_READ_TOKEN } = process.env;
const MEAN = { model: { type: "constant" }, sensor: { std: 1 }, filter: { type: "kalman" } };
const near = (value, expected) => assert.ok(Math.abs(value - expected) < 1e-9, `${value} is not ${expected}`);
const range = (count) => [...Array(count).keys()];

function open(context, address = url, options = {}) {
  const client = new Client(address, options);
  context.after(() => client.close());
  return client;
}

/** Gives the address of a server on loopback. */
async function listen(context, onSocket) {
  const server = createServer((socket) => {
    context.after(() => socket.destroy());
    onSocket(socket.on("error", () => {}));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  context.after(() => server.close());
  return `127.0.0.1:${server.address().port}`;
}

async function collect(source, count = Infinity) {
  const items = [];
  for await (const item of source) if (items.push(item) === count) break;
  return items;
}

test("a session from creation to deletion", async (context) => {
  const client = open(context);
  const session = await client.create(MEAN, { details: true });
  await session.send(5);
  const second = await session.send(7, { t: 2.5 });
  near(second.estimate[0], 6);
  near(second.details.cov[0][0], 0.5);
  assert.equal((await session.forecast(10)).t, 12.5);
  assert.deepEqual(
    (await collect(session.history())).map(({ y }) => y),
    [[5], [7]],
  );
  assert.ok((await client.sessions()).some(({ id }) => id === session.id));
  assert.equal(client.session(session.id, { details: true }), session);
  await session.reset();
  near((await session.send(1)).estimate[0], 1);
  await session.delete();
  await assert.rejects(session.send(1), NotFoundError);
});

test("samples may be typed arrays, dates or missing", async (context) => {
  const session = await open(context).create({ ...MEAN, model: { type: "constant", channels: 2 } });
  await session.sendMany([{ y: new Float32Array([1, NaN]), t: new Date("2026-01-01T00:00:00Z") }, NaN]);
  const stored = (await collect(session.history())).map(({ t, y }) => [t - 1767225600, y]);
  assert.deepEqual(stored, [
    [0, [1, null]],
    [1, null],
  ]);
});

test("a refused sample spoils no other", async (context) => {
  const [session, refused] = [await open(context).create(MEAN), []];
  const samples = [1, [1, 2], Infinity, undefined, { y: 1, t: NaN }, { y: 1, t: -5 }, 3];
  const estimates = await session.sendMany(samples, { onError: (error) => refused.push(error) });
  near(estimates[1].estimate[0], 2);
  assert.deepEqual(
    refused.map(({ code }) => code),
    ["wrong_length", ...Array(3).fill("bad_sample"), "out_of_order"],
  );
  assert.deepEqual(refused[0].sample, { y: [1, 2], seq: 2 });
  await assert.rejects(session.sendMany([{ y: 1, t: -5 }, 2]), SampleError);
  assert.equal((await session.info()).step, 3);
});

test("a bad configuration names its field", async (context) => {
  const error = await open(context)
    .create({ sensor: { bund: 1 } })
    .catch((error) => error);
  assert.match(error.fields["sensor.bund"], /did you mean 'bound'/);
});

test("sends are pipelined up to the buffer, and closing waits for them", async (context) => {
  const client = open(context, url, { buffer: 10 });
  const session = await client.create(MEAN);
  const replies = range(10).map((y) => session.send(y));
  await assert.rejects(session.send(10), { code: "buffer_full" });
  await session.ready();
  replies.push(session.send(10));
  await client.close();
  assert.deepEqual(
    (await Promise.all(replies)).map(({ step }) => step - 1),
    range(11),
  );
  await assert.rejects(session.send(1), { code: "closed" });
});

test("an endless source is read only a buffer ahead", async (context) => {
  let read = 0;
  const source = (function* () {
    for (;;) yield read++;
  })();
  const estimates = (await open(context, url, { buffer: 50 }).create(MEAN)).stream(source);
  await estimates.next();
  await sleep(100);
  await estimates.return();
  assert.ok(read <= 51, `${read} were read`);
});

test("a source that fails has its earlier samples delivered", async (context) => {
  const session = await open(context).create(MEAN);
  async function* source() {
    yield 1;
    throw new Error("unplugged");
  }
  await assert.rejects(session.sendMany(source()), /unplugged/);
  assert.equal((await session.info()).step, 1);
});

test("a slow watcher holds only a buffer, and misses nothing", async (context) => {
  const session = await open(context, url, { buffer: 50 }).create(MEAN);
  await session.sendMany(range(400));
  const steps = [];
  for await (const { step } of session.watch({ after: 0 })) {
    if (steps.push(step - 1) === 400) break;
    if (step === 1) await sleep(50);
  }
  assert.deepEqual(steps, range(400));
});

test("a watch ends with its signal, or with its session", async (context) => {
  const session = await open(context).create(MEAN);
  assert.deepEqual(await collect(session.watch({ signal: AbortSignal.timeout(50) })), []);
  await session.send(1);
  const estimates = session.watch({ after: 0 });
  await estimates.next();
  await session.delete();
  await assert.rejects(estimates.next(), NotFoundError);
});

test("a server that never answers ends in an error", async (context) => {
  const rude = await listen(context, (socket) => socket.once("data", () => socket.destroy()));
  const heard = [];
  const client = open(context, rude, { connectTimeout: 0.1, onStatus: (up) => heard.push(up) });
  await assert.rejects(client.create(), UnavailableError);
  await assert.rejects(client.session("any").send(1), UnavailableError);
  assert.deepEqual(heard, [false]);
});

test("an address that stays silent fails soon too", { timeout: 15000 }, async (context) => {
  const client = open(context, await listen(context, () => {}), { connectTimeout: 0.1 });
  const attempts = [client.create(), client.session("any").send(1)];
  await Promise.all(attempts.map((attempt) => assert.rejects(attempt, { code: "unavailable", message: /no answer/ })));
});

test("a fixed producer resends what it gave up on", async (context) => {
  let losing = false;
  const relay = await listen(context, (near) => {
    const far = connect(new URL(url).port, "127.0.0.1").on("error", () => {});
    near.on("close", () => far.destroy()).pipe(far);
    far.on("data", (data) => (losing && data.includes('"estimate"') ? near.destroy() : near.write(data)));
  });
  const session = await open(context, relay, { retryFor: 0 }).create(MEAN, { producer: "scale" });
  await session.send(1);
  for (const resend of [() => session.send(2), (error) => session.send(error.sample)]) {
    losing = true;
    const error = await session.send(2).catch((error) => error);
    losing = false;
    assert.ok(error instanceof UnavailableError);
    await assert.rejects(session.send(3), /send that again first/);
    assert.equal((await resend(error)).duplicate, true);
  }
  await session.send(3);
  assert.deepEqual(
    (await collect(session.history())).flatMap(({ y }) => y),
    [1, 2, 2, 3],
  );
});

test("errors take a code and a message", () => {
  for (const Kind of [SampleError, AuthError, GapError, UnavailableError]) {
    const { code, message } = new Kind("some_code", "what to do");
    assert.deepEqual([code, message], ["some_code", "what to do"]);
  }
});

test("tokens, small limits and a short history", async (context) => {
  const session = await open(context, STRICT_URL, { token: CORRIDOR_TOKEN }).create(MEAN);
  await assert.rejects(open(context, STRICT_URL).sessions(), AuthError);
  const reader = open(context, STRICT_URL, { token: CORRIDOR_READ_TOKEN }).session(session.id);
  await assert.rejects(reader.send(1), { name: "AuthError", code: "forbidden" });
  const [refused, gaps] = [[], []];
  await session.sendMany([1, Array(2000).fill(0.5), ...range(2999)], { onError: ({ code }) => refused.push(code) });
  assert.deepEqual([refused, (await reader.info()).step], [["too_large"], 3000]);
  await assert.rejects(collect(reader.watch({ after: 0 }), 1), GapError);
  const [first] = await collect(reader.watch({ after: 0, onGap: (gap) => gaps.push(gap) }), 1);
  assert.equal(first.step, gaps[0].first);
});

test("a patch follows the queued samples, and history goes by time", async (context) => {
  const session = await open(context).create({ ...MEAN, title: "Old" });
  for (const k of range(1500)) session.send(k % 2, { t: 1.8e9 + k });
  const info = await session.patch({ title: null, sensor: { range: [-5, 5] } });
  assert.deepEqual([info.retuned, info.config.title], [1500, undefined]);
  assert.equal((await session.send(9)).cause, "range");
  const steps = async (options) => (await collect(session.history(options))).map(({ step }) => step);
  assert.deepEqual(await steps({ from: new Date(1.8e12 + 3000), to: 1.8e9 + 1399 }), range(1401).slice(4));
  assert.deepEqual(await steps({ to: 1.8e9 + 9, last: 2 }), [9, 10]);
  const [first] = await collect(session.history({ to: 1.8e9, smooth: true }));
  const [then] = await collect(session.history({ to: 1.8e9 }));
  assert.ok(first.step === then.step && first.std[0] < then.std[0]);
});

test("alarms that are not clear are listed", async (context) => {
  const client = open(context);
  const session = await client.create({ ...MEAN, alarms: { hot: { above: 10 }, cold: { below: 0 } } });
  assert.equal((await session.send(50)).alarms.hot.status, "certain");
  const raised = (await client.alarms()).filter((it) => it.session === session.id);
  assert.deepEqual(
    raised.map(({ alarm, status }) => [alarm, status]),
    [["hot", "certain"]],
  );
});
