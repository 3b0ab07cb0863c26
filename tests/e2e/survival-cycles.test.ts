// A short run. `npm run soak` is the long one; CYCLES chooses any other.
import { existsSync, readdirSync, readlinkSync } from 'node:fs';
import { expect, test } from 'vitest';
import { read } from '../support/pry.js';
import { subjects, underLoad } from '../support/survival.js';

const CYCLES = Number(process.env.CYCLES ?? 10);

/** Leaves out the connections of the steady requests, which come and go. */
function descriptorsOf(pid: number) {
  const unixSockets = read(`/proc/${pid}/net/unix`);
  return readdirSync(`/proc/${pid}/fd`).filter((fd) => {
    try {
      const inode = /^socket:\[(\d+)/.exec(readlinkSync(`/proc/${pid}/fd/${fd}`))?.[1];
      return !inode || unixSockets.includes(` ${inode}`);
    } catch {
      return false;
    }
  }).length;
}

test.each(subjects)(
  '$name: attach, hit and detach under steady requests, over and over, fails none and leaks nothing',
  { timeout: 120_000 + CYCLES * 10_000 },
  async (subject) => {
    const cycles = CYCLES * (subject.workers ? 0.5 : 0.4);
    const { app, processes, cycle, end } = await underLoad(subject);
    const footprint = async () =>
      (await processes()).map(({ pid, threads }) => ({
        pid,
        // Go's runtime adds threads of its own accord, so there they are only reported.
        threads: subject.workers && threads,
        descriptors: descriptorsOf(pid),
      }));
    const megabytes = async () => Math.round((await processes()).reduce((sum, { rss }) => sum + rss, 0) / 1024);
    // gunicorn starts a worker's two threads only as requests come to need them.
    const threads = async () => (await processes()).map((one) => one.threads);
    const crowd = () => Promise.all([1, 2, 3, 4, 5, 6].map(() => app.get('/sleep?seconds=0.05')));
    if (subject.workers) await expect.poll(() => crowd().then(threads)).toEqual([expect.any(Number), 3, 3]);
    const [before, threadsBefore, memory] = [await footprint(), await threads(), [await megabytes()]];

    for (let done = 1; done <= cycles; done++) {
      await cycle();
      const alive = before.every(({ pid }) => existsSync(`/proc/${pid}`));
      if (!alive) expect.fail(`A process died in cycle ${done}:\n${(await app.logs()).slice(-3000)}`);
      if ([1, Math.ceil(cycles / 2), cycles].includes(done)) memory.push(await megabytes());
    }
    await expect.poll(footprint).toEqual(before);
    expect(await end()).toEqual([]);
    console.log(
      `${subject.name}, ${cycles} cycles: threads ${threadsBefore} then ${await threads()}; MB before, after one, half and all: ${memory}`,
    );
  },
);
