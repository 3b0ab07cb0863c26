import { expect, test } from 'vitest';
import { classify } from '../../src/fleet/workers.js';

const go = {
  runtime: {
    name: 'go',
    about: {
      version: 'go1.26',
      main: 'example.com/jobs',
      settings: {},
      dwarf: true,
      dwarfBytes: 0,
      id: '0'.repeat(32),
      module: '',
      fileBytes: 0,
    },
  },
};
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
