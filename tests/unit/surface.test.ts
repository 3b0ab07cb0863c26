import { getEncoding } from 'js-tiktoken';
import { expect, test } from 'vitest';
import { generatedPages } from '../../scripts/pages.js';
import { shipped } from '../../src/base/package.js';
import { dockpry, read } from '../support/pry.js';

test('the native tool list costs under 4,000 tokens, and carries hints, instructions and a prompt', async () => {
  const { client } = await dockpry().mcp();
  const { tools } = await client.listTools();
  expect(tools).toHaveLength(17);
  expect(getEncoding('o200k_base').encode(JSON.stringify(tools)).length).toBeLessThan(4000);
  expect(tools.find(({ name }) => name === 'status')?.annotations).toEqual({ readOnlyHint: true });
  expect(tools.find(({ name }) => name === 'evaluate')?.annotations).toEqual({ destructiveHint: true });
  expect(client.getInstructions()).toContain('set_breakpoint');
  const { messages } = await client.getPrompt({ name: 'debug_failing_request', arguments: { service: 'api' } });
  expect(messages[0].content).toMatchObject({ text: expect.stringContaining('suggest_breakpoints for api') });
});

test('help has examples, and output that is not on a terminal has no colour', async () => {
  const pry = dockpry({ env: { FORCE_COLOR: '' } });
  expect((await pry.cli('help', 'break')).stdout).toMatch(/--if <value>[^]*Examples:\n {2}dockpry break/);
  expect((await pry.cli('continue')).stderr).toBe(
    'Error (not_attached): Nothing is attached.\nFix: Attach first: `dockpry attach TARGET`.\n',
  );
});

test.each(Object.entries(generatedPages()))('docs/%s is as `npm run docs` writes it', (name, content) => {
  expect(read(shipped('docs', name))).toBe(content);
});
