import { startApp } from './containers.js';

/** The app as people prepare it without dockpry: under debugpy, with its port published. */
export async function underDebugpy({ fixed }: { fixed?: Record<number, number> } = {}) {
  const app = await startApp('3.13', {
    command: ['python3', '-Xfrozen_modules=off', '-m', 'debugpy', '--listen', '0.0.0.0:5678', 'app.py'],
    env: { PYTHONPATH: '/opt/debugpy' },
    ports: [8000, 5678].map((container) => (fixed ? { container, host: fixed[container] } : container)),
  });
  return { ...app, address: `localhost:${app.port(5678)}` };
}
