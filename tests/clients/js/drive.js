// Prints what `stream` or `watch` yields, a line each: node drive.js stream|watch URL ID TOKEN
import { readFileSync } from "node:fs";
import { Client } from "corridor-client";

const [verb, url, id, token] = process.argv.slice(2);
const client = new Client(url, { token });
const session = client.session(id);
const source = verb === "watch" ? session.watch({ after: 0 }) : session.stream(JSON.parse(readFileSync(0)));
for await (const estimate of source) console.log(JSON.stringify(estimate));
await client.close();
