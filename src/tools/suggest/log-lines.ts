import { z } from 'zod';
import { linesOf, withoutColour } from '../../base/text.js';

function textsIn(value: unknown, depth = 0): string[] {
  if (typeof value === 'string') return [value];
  return value && typeof value === 'object' && depth < 5
    ? Object.values(value).flatMap((inner) => textsIn(inner, depth + 1))
    : [];
}

function asJson(line: string): unknown {
  try {
    return line.includes('{"') || line.includes('{ "') ? JSON.parse(line.slice(line.indexOf('{'))) : undefined;
  } catch {
    return undefined;
  }
}

const requestFields = z.object({
  method: z.string(),
  path: z.string().optional(),
  url: z.string().optional(),
  status: z.coerce.number().optional(),
  status_code: z.coerce.number().optional(),
});

/** Plain lines from any log: a JSON line gives up the text of its fields, and its request in the usual form. */
export function plainLines(logs: string): string[] {
  return linesOf(withoutColour(logs)).flatMap((whole) => {
    const line = whole.slice(0, 100_000);
    const json = asJson(line);
    if (json === undefined) return [line.slice(0, 2000)];
    const request = requestFields.safeParse(json).data;
    const access = request
      ? [`"${request.method} ${request.path ?? request.url} HTTP/1.1" ${request.status ?? request.status_code}`]
      : [];
    return [
      ...textsIn(json)
        .flatMap((text) => linesOf(withoutColour(text)))
        .map((text) => text.slice(0, 2000)),
      ...access,
    ];
  });
}

export interface FailedRequest {
  line: number;
  method: string;
  path: string;
  status: number;
}

/** Requests that ended in a server error, from access logs in the common format. */
export function failedRequests(lines: string[]): FailedRequest[] {
  return lines.flatMap((text, line) => {
    const [, method, path, status] = /"([A-Z]{3,7}) ([^\s?"]+)\S* HTTP\/[\d.]+" (5\d\d)\b/.exec(text) ?? [];
    return method && path ? [{ line, method, path, status: Number(status) }] : [];
  });
}
