// Part of the build: writes the tool descriptions that clients read in place of loading the tools.
import { chmodSync, writeFileSync } from 'node:fs';
import { shipped } from '../src/base/package.js';
import { describeTools } from '../src/tools/describe.js';

writeFileSync(shipped('dist', 'catalog.json'), JSON.stringify(describeTools()));
chmodSync(shipped('dist', 'cli', 'main.js'), 0o755);
