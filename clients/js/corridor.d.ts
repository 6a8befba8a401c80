/** A number, or one for each channel. `null` or `NaN` where it is missing. */
export type Measurement = number | null | ArrayLike<number | null>;
/** Seconds, RFC 3339 text, or a Date. */
type Time = number | string | Date;
type Numbers = number | ArrayLike<number>;
type Matrix = Numbers | ArrayLike<number>[];
/** One value for each state; `null` where it is unknown or unbounded. */
type States = (number | null)[];

export interface SampleFields {
  t?: Time;
  /** One of the session's `sensors`, and the numbers that its `given` names. */
  sensor?: string;
  given?: Numbers;
  /** The input held since the previous sample. */
  u?: Numbers;
  /** Regressors. */
  x?: Numbers;
  /** This sample's own accuracy. */
  std?: Numbers;
  bound?: Numbers;
  /** This step's matrices, for a `linear` model. */
  A?: Matrix;
  B?: Matrix;
  G?: Matrix;
  C?: Matrix;
  /** Rises with each sample. Left out, the client counts. */
  seq?: number;
}
export type Sample = Measurement | (SampleFields & { y: Measurement });
export type Config = { id?: string; [key: string]: unknown };

interface State {
  step: number;
  t: number;
  estimate: States;
  lower: States;
  upper: States;
  /** What `lower` and `upper` are worth. */
  bounds: "guaranteed" | "confidence" | "heuristic";
  std?: States;
  /** An adaptive filter's bounds from the stated limits alone; `null` during a conflict. */
  guaranteed?: { lower: States; upper: States } | null;
}

/** The state `horizon` seconds, or steps, after step `step`. */
export interface Forecast extends State {
  horizon: number;
}

/** No crossing is possible sooner than `earliest`, and there has been one by `latest`. Both count from `t`. */
export interface Alarm {
  status: "clear" | "possible" | "certain";
  earliest: number | null;
  latest: number | null;
}

export interface Estimate extends State {
  status: "ok" | "warmup" | "predicted" | "outlier" | "reset";
  /** Why an outlier is one. */
  cause?: "spike" | "range" | "stuck";
  sensor?: string;
  /** By how many seconds the sample was older than the newest. */
  late?: number;
  /** Those with a limit. */
  alarms?: Record<string, Alarm>;
  /** The probability that the sample is faulty; `null` with no measurement. */
  anomaly: number | null;
  conflicts?: number;
  details?: Record<string, unknown>;
  seq?: number;
  duplicate?: boolean;
  /** The measurement, from `watch` and `history`. */
  y?: (number | null)[] | null;
}

export interface SessionInfo {
  id: string;
  config: Config;
  names: string[];
  channels: number;
  step: number;
  latest: Estimate | null;
  /** Seconds since the last sample arrived. */
  age: number | null;
  /** Recent samples a second. */
  rate: number | null;
  created: number;
  /** The step after which the filter last changed. */
  retuned: number | null;
  /** `config` without the defaults. */
  given: Config;
  /** Of both kinds, as they stand. */
  alarms: Record<string, Alarm>;
}

export interface ClientOptions {
  token?: string;
  /** Seconds to keep trying a server that has not answered yet. Default 3. */
  connectTimeout?: number;
  /** Seconds to keep trying after that, in each outage; `Infinity` for ever. Default 300. */
  retryFor?: number;
  /** Samples of a session that may await their reply, and estimates that a watch may hold. Default 2000. */
  buffer?: number;
  /** Hears when the server is reached, and when it is lost. */
  onStatus?: (online: boolean, cause?: string) => void;
}

export interface SessionOptions {
  /** A fixed name lets a later run skip the samples that this one sent. */
  producer?: string;
  /** Estimates carry `details`. */
  details?: boolean;
}

type Samples = Iterable<Sample> | AsyncIterable<Sample>;
type Refusals = { onError?: (error: SampleError) => void };
type Since = { after?: number; onGap?: (gap: GapError) => void };

/** One session, and one producer of samples for it. */
export interface Session {
  readonly id: string;
  /** Sends one sample. Calls that are not awaited are pipelined, until the buffer is full (`buffer_full`). */
  send(y: Sample, fields?: SampleFields): Promise<Estimate>;
  /** Waits until the buffer has room for a sample. */
  ready(): Promise<void>;
  /** Sends every sample, pipelined in batches. Without `onError`, it then throws the first refusal. */
  sendMany(samples: Samples, options?: Refusals): Promise<Estimate[]>;
  /** Sends a source of any length and yields each estimate as it comes. Without `onError`, a refusal throws. */
  stream(samples: Samples, options?: Refusals): AsyncGenerator<Estimate, void>;
  /** Waits until every sample queued so far has its outcome. */
  flush(): Promise<void>;
  /** Yields every estimate after that step (default: from the start of the loop), with no gap and no repeat. */
  watch(options?: Since & { signal?: AbortSignal }): AsyncGenerator<Estimate, void>;
  /**
   * Yields the stored estimates after that step, with `from` ≤ t ≤ `to`, or the `last` so many of those.
   * With `smooth`, each uses all kept samples, later ones too.
   */
  history(options?: Since & { from?: Time; to?: Time; last?: number; smooth?: boolean }): AsyncGenerator<Estimate, void>;
  info(): Promise<SessionInfo>;
  /** The estimate that many seconds (or steps) ahead, under the input `u`. It changes nothing. */
  forecast(horizon: number, u?: number | number[]): Promise<Forecast>;
  /** Merges these keys into the configuration, after the samples that are queued. `null` removes a key. */
  patch(changes: Record<string, unknown>): Promise<SessionInfo>;
  /** Takes the filter back to its prior. */
  reset(): Promise<void>;
  /** Deletes the session and its history. */
  delete(): Promise<void>;
  /** Waits for the replies that are due and frees the socket. Another sample opens a new one. */
  close(): Promise<void>;
}

export class Client {
  constructor(url?: string | URL, options?: ClientOptions);
  /** Creates a session, or finds the one with this `id` and the same configuration. */
  create(config?: Config, options?: SessionOptions): Promise<Session>;
  /** A session that exists. Nothing is asked of the server yet. */
  session(id: string, options?: SessionOptions): Session;
  /** The sessions by id; by default all. One that the server cannot open has only `id` and `error`. */
  sessions(options?: { after?: string; limit?: number }): Promise<(SessionInfo | { id: string; error: string })[]>;
  /** The alarms of all sessions that are not clear. */
  alarms(): Promise<(Alarm & { session: string; alarm: string; t: number | null })[]>;
  /** Waits for the replies that are due, unless `wait` is false, then closes every socket. */
  close(options?: { wait?: boolean }): Promise<void>;
}

/** The base of every error here. The message names the cause and the cure; `code` is for programs. */
export class CorridorError extends Error {
  constructor(code: string, message: string);
  code: string;
}
/** The server refused a request. */
export class RequestError extends CorridorError {
  /** What is wrong with each faulty key, such as `sensor.bound`. */
  fields: Record<string, string>;
}
/** The token is missing, wrong, or may only read. */
export class AuthError extends RequestError {}
/** There is no such session. */
export class NotFoundError extends RequestError {}
/** One sample was refused and changed nothing. */
export class SampleError extends CorridorError {
  sample: SampleFields & { y: unknown; seq: number };
}
/** The steps between `after` and `first` have left the server's history. */
export class GapError extends CorridorError {
  after: number;
  first: number;
}
/** The client gave up on the server. */
export class UnavailableError extends CorridorError {
  /** If it was sending: the sample, which may or may not be stored. */
  sample?: SampleFields & { y: Measurement; seq: number };
}

export {};
