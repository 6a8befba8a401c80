// The demo: one simulated thermometer, sent over real sockets to four sessions. It goes on while other views are shown.

import { lanesOf } from "./chart/lanes.js";
import { Trace } from "./chart/trace.js";
import { client, withToken } from "./connection.js";
import { NotFoundError } from "./corridor.js";

export const DT = 0.1;
export const SHOWN = 240;
export const FILTERS = ["kalman", "fault-tolerant", "guaranteed", "adaptive-guaranteed"];

const [NOISE, BOUND] = [0.15, 0.5];
const [SPIKE, STEP, DROPOUT] = [2.5, 1.5, 30];
const [HEAD_START, FIRST_SPIKE] = [120, 70];
const SETUP = {
  model: { type: "level", names: ["temperature"] },
  sensor: { std: NOISE, bound: BOUND },
  disturbance: { std: 0.08, bound: 0.15 },
  dt: DT,
};

export const sessionId = (type) => `demo.${type}`;

class Thermometer {
  #count = 0;
  #offset = 0;
  #spike = false;
  #missing = 0;

  spike() {
    this.#spike = true;
  }

  /** The true value jumps, which the stated disturbance does not allow. */
  step() {
    this.#offset = this.#offset ? 0 : STEP;
  }

  dropout() {
    this.#missing = DROPOUT;
  }

  read() {
    const truth = 21 + 0.4 * Math.sin((this.#count++ * DT) / 5) + this.#offset;
    if (this.#missing-- > 0) return { truth, y: null };
    const gaussian = Math.sqrt(-2 * Math.log(1 - Math.random())) * Math.cos(2 * Math.PI * Math.random());
    const error = Math.max(-0.98 * BOUND, Math.min(0.98 * BOUND, NOISE * gaussian));
    const spike = this.#spike || this.#count === FIRST_SPIKE ? (this.#offset ? -SPIKE : SPIKE) : 0;
    this.#spike = false;
    return { truth, y: Number((truth + error + spike).toFixed(3)) };
  }
}

export class Simulation {
  sensor = new Thermometer();
  /** "starting", "running" or "stopped". */
  state = "starting";
  error = null;
  /** One for each filter, as they become ready: { session, config, trace, latest }. */
  runs = [];
  #opening = Array.from({ length: HEAD_START }, () => this.sensor.read());

  constructor() {
    this.done = withToken(() => this.#run())
      .catch((error) => (this.error = error))
      .finally(() => this.stop());
  }

  stop() {
    this.state = "stopped";
  }

  async #run() {
    this.runs = [];
    try {
      // Each chart gets its opening samples as soon as its filter is ready, since the next may be slow to start.
      for (const type of FILTERS) {
        if (this.state === "stopped") return;
        const run = await this.#prepare(type);
        await Promise.all(this.#opening.map((reading) => deliver(run, reading)));
      }
      if (this.state !== "stopped") this.state = "running";
      // Each sample waits for the last one's replies, so an outage pauses the sensor and nothing piles up.
      while (this.state === "running") {
        const [reading, tick] = [this.sensor.read(), new Promise((resolve) => setTimeout(resolve, 1000 * DT))];
        await Promise.all([tick, ...this.runs.map((run) => deliver(run, reading))]);
      }
    } finally {
      await Promise.all(this.runs.map(({ session }) => session.close()));
    }
  }

  async #prepare(type) {
    const session = await client.create({ id: sessionId(type), ...SETUP, filter: { type } });
    await session.reset();
    const info = await session.info();
    this.runs.push({ session, config: info.config, trace: new Trace(lanesOf(info), 2 * SHOWN), latest: null });
    return this.runs.at(-1);
  }
}

async function deliver(run, { truth, y }) {
  const reply = await run.session.send(y);
  if (run.latest && reply.step !== run.latest.step + 1)
    throw new Error("Something else is feeding the demo’s sessions, perhaps another tab, so this one has stopped.");
  run.latest = reply;
  run.trace.add({ ...reply, y: [y] }, truth);
}

export async function deleteSessions() {
  for (const type of FILTERS) {
    await withToken(() => client.session(sessionId(type)).delete()).catch((error) => {
      if (!(error instanceof NotFoundError)) throw error;
    });
  }
}
