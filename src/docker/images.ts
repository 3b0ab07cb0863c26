import { Readable } from 'node:stream';
import { z } from 'zod';
import { statusOf, type Engine } from './engine.js';

const progressSchema = z.object({ error: z.string().optional() });

/** Pulls, imports and builds report failure inside a stream that itself succeeds. */
function finish(engine: Engine, stream: NodeJS.ReadableStream): Promise<void> {
  return new Promise((resolve, reject) => {
    const fail = (message: string): void => reject(Object.assign(new Error(message), { statusCode: 500 }));
    engine.docker.modem.followProgress(
      stream,
      (error) => (error ? fail(error instanceof Error ? error.message : String(error)) : resolve()),
      (event: unknown) => {
        const { error } = progressSchema.safeParse(event).data ?? {};
        if (error) fail(error);
      },
    );
  });
}

export function hasImage(engine: Engine, name: string): Promise<boolean> {
  const absent = (error: unknown): boolean => {
    if (statusOf(error) === 404) return false;
    throw error;
  };
  return engine.call(`inspect ${name}`, engine.docker.getImage(name).inspect().then(Boolean, absent));
}

export async function ensurePulled(engine: Engine, name: string): Promise<void> {
  if (await hasImage(engine, name)) return;
  const pulled = engine.docker.pull(name).then((stream) => finish(engine, stream));
  await engine.call(`pull ${name}`, pulled, 900);
}

export async function importImage(engine: Engine, repo: string, tag: string, archive: Buffer): Promise<void> {
  const imported = engine.docker.importImage(Readable.from([archive]), { repo, tag });
  await engine.call(
    `import ${repo}`,
    imported.then((stream) => finish(engine, stream)),
    120,
  );
}

export async function buildImage(
  engine: Engine,
  options: { t: string; buildargs: Record<string, string> },
  context: NodeJS.ReadableStream,
): Promise<void> {
  const built = engine.docker.buildImage(context, options).then((stream) => finish(engine, stream));
  await engine.call(`build ${options.t}`, built, 1800);
}
