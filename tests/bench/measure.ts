export const ROUNDS = Number(process.env.ROUNDS ?? 9);

export async function timed(work: () => Promise<unknown>) {
  const began = performance.now();
  await work();
  return performance.now() - began;
}

export async function repeat(times: number, measure: () => Promise<number>) {
  const values = [];
  for (let round = 0; round < times; round++) values.push(await measure());
  return values;
}

export const median = (values: number[]) => values.toSorted((a, b) => a - b)[values.length >> 1];

const rounded = (value: number) => Number(value.toPrecision(3));

/** One line: the median and spread, and the ratio to a baseline if there is one. */
export function report(name: string, unit: string, values: number[], baseline?: [string, number[]]) {
  const show = (all: number[]) =>
    `${rounded(median(all))} ${unit}${all.length > 1 ? ` (${rounded(Math.min(...all))}–${rounded(Math.max(...all))})` : ''}`;
  const against = baseline
    ? ` | ${baseline[0]} ${show(baseline[1])} | ratio ${rounded(median(values) / median(baseline[1]))}`
    : '';
  console.log(`${name} | ${show(values)}${against}`);
}

/** For figures a few percent apart: the machine's speed drifts more than that, so each is set against its neighbour. */
export function reportPaired(name: string, values: number[], baseline: number[]) {
  report(
    name,
    '×',
    values.map((value, index) => value / baseline[index]),
  );
}

/** Timings by name. */
export class Samples {
  readonly #all: Record<string, number[]> = {};

  async time<T>(name: string, work: () => Promise<T>) {
    const began = performance.now();
    const result = await work();
    (this.#all[name] ??= []).push(performance.now() - began);
    return result;
  }

  compare(title: string, ours: string, usual: string) {
    report(title, 'ms', this.#all[ours], ['the usual way', this.#all[usual]]);
  }
}
