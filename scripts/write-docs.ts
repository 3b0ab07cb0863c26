import { writeFileSync } from 'node:fs';
import { shipped } from '../src/base/package.js';
import { generatedPages } from './pages.js';

for (const [name, content] of Object.entries(generatedPages())) writeFileSync(shipped('docs', name), content);
