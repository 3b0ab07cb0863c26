import { createHash, timingSafeEqual } from 'node:crypto';
import type { IncomingHttpHeaders } from 'node:http';
import { isIP } from 'node:net';
import { problem, type Problem } from '../base/errors.js';

export interface Access {
  token: string;
  /** Names by which the service may be reached, besides localhost and addresses. */
  hosts: string[];
}

export interface Refused {
  status: number;
  problem: Problem;
}

const LOOPBACK = ['localhost', '127.0.0.1', '[::1]'];
const digest = (text: string): Buffer => createHash('sha256').update(text).digest();
const hostnameOf = (url: string): string => (URL.canParse(url) ? new URL(url).hostname : '');

/** Keeps web pages out: a page can rebind its own name to this address, but it can't fake Host or Origin. */
export function checkOrigin({ host = '', origin }: IncomingHttpHeaders, { hosts }: Access): Refused | undefined {
  const known = [...LOOPBACK, ...hosts];
  const name = hostnameOf(`http://${host}`);
  const fix = 'If that name is yours, add it to DOCKPRY_HOSTS.';
  if (!known.includes(name) && !isIP(name.replace(/^\[|\]$/g, '')))
    return { status: 403, problem: problem('unauthorized', 'That Host is not allowed.', fix) };
  if (origin !== undefined && !known.includes(hostnameOf(origin)))
    return { status: 403, problem: problem('unauthorized', 'That Origin is not allowed.', fix) };
  return undefined;
}

export function checkToken({ authorization = '' }: IncomingHttpHeaders, { token }: Access): Refused | undefined {
  const offered = /^Bearer +(.*)$/i.exec(authorization)?.[1] ?? '';
  if (timingSafeEqual(digest(offered), digest(token))) return undefined;
  return { status: 401, problem: problem('unauthorized', offered ? 'The token is wrong.' : 'The token is missing.') };
}
