import { expect, test } from 'vitest';
import { classify } from '../../src/fleet/workers.js';
import { builtWith } from '../support/delve-version.js';

const go = builtWith('go1.26', 'example.com/jobs');
const python = { runtime: { name: 'python', about: { version: '3.13', freeThreaded: false, libc: 'glibc' } } };
const process = (pid: number, command: string, more: object) => ({
  ...{ pid, ppid: pid - 1, start: 1, uid: 0, exe: '', image: '', cwd: '', denied: false, ports: [] },
  command: command.split(' '),
  ...more,
});
const roles = (child: ReturnType<typeof process>) => classify([process(1, '/jobs', go), child]).map(({ role }) => role);

test('a Go program with no port works itself, unless what it starts is a server', () => {
  expect(roles(process(2, 'python -c pass', python))).toEqual(['worker', 'other']);
  expect(roles(process(2, 'python app.py', { ...python, ports: [80] }))).toEqual(['supervisor', 'worker']);
});
