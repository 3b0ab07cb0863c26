import { z } from 'zod';
import type { SourceFacts } from '../../sources/facts.js';

const surveySchema = z.object({
  files: z.array(z.string().max(4096)).max(100_000),
  roots: z.array(z.string().max(4096)).max(1000),
  standard: z.string(),
});

export function toFacts(survey: unknown): SourceFacts {
  const { files, roots, standard } = surveySchema.parse(survey);
  const library = (path: string): string | undefined =>
    /\/(?:site|dist)-packages\/(.+)$/.exec(path)?.[1] ??
    // Launchers such as /usr/local/bin/gunicorn belong to their package.
    (path.startsWith(standard) || path.startsWith('<') || /\/bin\/[^/.]+$/.test(path) ? '' : undefined);
  return { files: files.filter((path) => !/\.(?:so|pyc)$/.test(path)), roots: [...new Set(roots)], library };
}
