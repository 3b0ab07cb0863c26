import { onTestFinished } from 'vitest';

/** A request that gives the answer as JSON, or else the status. It never rejects, so it may be left running. */
export const request = (url: string, body?: object): Promise<any> =>
  fetch(url, {
    headers: { connection: 'close', 'content-type': 'application/json' },
    ...(body && { method: 'POST', body: JSON.stringify(body) }),
  })
    .then((response) => (response.ok ? response.json() : response.status))
    .catch((error: unknown) => `failed: ${String(error)}`);

/** Steady requests until `end`, which returns every answer. */
export function load(url: string, clients = 2, longestMs = 110_000) {
  const answers: unknown[] = [];
  const until = Date.now() + longestMs;
  let running = true;
  const client = async () => {
    while (running && Date.now() < until) {
      answers.push(await request(url));
      await new Promise((resolve) => setTimeout(resolve, 10));
    }
  };
  const all = Promise.all(Array.from({ length: clients }, client));
  const end = async () => ((running = false), await all, answers);
  onTestFinished(() => void (running = false));
  return { answers, end };
}
