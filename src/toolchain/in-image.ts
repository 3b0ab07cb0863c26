import type { Readable } from 'node:stream';
import { z } from 'zod';
import { lastLines } from '../base/command.js';
import { ignore } from '../base/waiting.js';
import { copyOut } from '../docker/archive.js';
import type { Engine } from '../docker/engine.js';
import { ensurePulled } from '../docker/images.js';

/** One command in a container of its own. */
export interface ImageRun {
  image: string;
  command: string[];
  env: Record<string, string>;
  /** The working directory, into which `archive` is unpacked. */
  folder: string;
  archive: () => Promise<Buffer> | Readable;
  /** As NAME:FOLDER. */
  volumes?: string[];
  /** A file in the folder that it may leave, and its largest size. */
  output: { name: string; most: number };
  seconds: number;
}

/** Throws unless it exits with 0. `printed` holds its last lines. */
export async function runInImage(run: ImageRun, engine: Engine): Promise<{ printed: string; made?: Buffer }> {
  await ensurePulled(engine, run.image);
  const creation = engine.docker.createContainer({
    Image: run.image,
    Cmd: run.command,
    Env: Object.entries(run.env).map(([name, value]) => `${name}=${value}`),
    WorkingDir: run.folder,
    HostConfig: { Binds: run.volumes },
    Tty: true,
  });
  const container = await engine.call('create a container', creation);
  try {
    await engine.call(`copy into ${run.folder}`, container.putArchive(await run.archive(), { path: run.folder }), 600);
    await engine.call('start a container', container.start());
    const ended = z.object({ StatusCode: z.number() });
    const { StatusCode } = await engine.ask('wait', container.wait(), ended, run.seconds);
    const printed = await engine.logs({ id: container.id, name: run.image }, 10);
    if (StatusCode !== 0) throw new Error(lastLines(printed) || `it exited with ${StatusCode}`);
    return { printed, made: await copyOut(engine, container.id, `${run.folder}/${run.output.name}`, run.output.most) };
  } finally {
    await engine.call('remove a container', container.remove({ force: true })).catch(ignore);
  }
}
