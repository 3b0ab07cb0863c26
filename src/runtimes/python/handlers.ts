import type { Handler } from '../runtime.js';

const DECORATED =
  /@([\w.]+)\.(get|post|put|patch|delete|route|api_route)\(\s*(?:path=)?[rf]?["']([^"'\n]*)["']([^]{0,600}?)\bdef\s+(\w+)/g;
const DJANGO = /\b(re_path|path)\(\s*r?["']([^"'\n]*)["']\s*,\s*([\w.]+)/g;
const OWN_PREFIX =
  /\b(\w{1,80})(?:: \w+)? ?= ?(?:\w+\.)?(?:APIRouter|Blueprint)\([^)]{0,300}prefix\s*=\s*["']([^"']*)["']/g;
const MOUNT = /\b(?:include_router|register_blueprint)\(\s*(\w+)\s*,[^)]{0,300}prefix\s*=\s*["']([^"']*)["']/g;

/** By router, the prefix that this file gives it. */
function prefixesIn(text: string): Map<string, string> {
  const prefixes = new Map<string, string>();
  for (const [, router = '', prefix = ''] of [...text.matchAll(OWN_PREFIX), ...text.matchAll(MOUNT)])
    prefixes.set(router, prefix + (prefixes.get(router) ?? ''));
  return prefixes;
}

const segments = (path: string): string[] => path.split('/').filter(Boolean);

/** 0 for no fit. A route may be mounted under a prefix, so it need only fit the end of the path. */
function fit(route: string, path: string): number {
  const [pattern, actual] = [segments(route), segments(path)];
  const offset = actual.length - pattern.length;
  if (offset < 0 || (!pattern.length && actual.length)) return 0;
  let literal = 0;
  for (const [index, part] of pattern.entries()) {
    if (part === actual[offset + index]) literal++;
    else if (!/[{<([\\]/.test(part)) return 0;
  }
  return 1 + 2 * literal + (offset === 0 ? 3 : 0);
}

/** FastAPI and Flask decorators, Django's URL patterns, and Celery tasks. */
export function handlers(text: string, wanted: { method: string; path: string } | { task: string }): Handler[] {
  if ('task' in wanted) {
    const tasks = [...text.matchAll(/@[\w.]*task\b([^]{0,300}?)\bdef\s+(\w+)/g)];
    return tasks.flatMap(([, options = '', name = '']) => {
      const named = options.includes(`"${wanted.task}"`) || options.includes(`'${wanted.task}'`);
      return named || wanted.task.endsWith(`.${name}`) ? [{ function: name, fit: named ? 2 : 1 }] : [];
    });
  }
  const prefixes = prefixesIn(text);
  const decorated = [...text.matchAll(DECORATED)].map(
    ([, router = '', verb = '', route = '', options = '', name = '']) => {
      const methods = verb.endsWith('route') ? (/methods\s*=\s*[[({]([^\])}]*)/.exec(options)?.[1] ?? 'get') : verb;
      const best = fit((prefixes.get(router) ?? '') + route, wanted.path);
      return { function: name, fit: methods.toUpperCase().includes(wanted.method) ? best : 0 };
    },
  );
  const django = [...text.matchAll(DJANGO)].map(([, , route = '', view = '']) => ({
    function: view.replace(/\.as_view$/, `.${wanted.method.toLowerCase()}`),
    fit: view === 'include' ? 0 : fit(route.replace(/^\^|\$$/g, '').replace(/\([^)]*\)/g, '<>'), wanted.path),
  }));
  return [...decorated, ...django].filter((handler) => handler.fit > 0);
}
