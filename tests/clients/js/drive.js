// Prints what `stream` or `watch` yields, a line each: node drive.js stream|watch URL ID TOKEN
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { Client } from "corridor-client";

const [verb, url, id, token] = process.argv.slice(2);
const client = new Client(url, { token });
const session = client.session(id);
const source = verb === "watch" ? session.watch({ after: 0 }) : session.stream(JSON.parse(readFileSync(0)));
// It goes no faster than the test reads, so that a fault comes in mid-stream.
for await (const estimate of source)
  if (!process.stdout.write(`${JSON.stringify(estimate)}\n`)) await once(process.stdout, "drain");
await client.close();
