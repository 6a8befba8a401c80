import { Client, SampleError } from "corridor-client";

const session = await new Client("http://127.0.0.1:8000", { token: "t" }).create({ sensor: { std: 1 } });
const first: number | null = (await session.send([1, null], { t: new Date() })).estimate[0];
await session.sendMany(new Float64Array(3), { onError: (error: SampleError) => error.sample.seq });
for await (const { y, status } of session.watch({ after: 0 })) console.log(first, y, status === "outlier");
for await (const { cause } of session.history({ from: new Date(), last: 5 })) console.log(cause === "stuck");
console.log((await session.patch({ title: null })).retuned);

// @ts-expect-error: a forecast has no status
(await session.forecast(1)).status;
// @ts-expect-error: text is no measurement
await session.send("1");
// @ts-expect-error: there is no such field
await session.send(1, { time: 2 });
