import { z } from 'zod';
import { DockpryError } from '../../base/errors.js';
import { expression } from '../tool.js';
import { address, compatible, frameIdOf, frameIn, started } from './common.js';

const inFrame = { ...address, frame_id: z.number().int().optional() };

export const inspectionTools = [
  compatible(
    'threads',
    'Lists threads, with the frames of those that are paused.',
    address,
    { readOnly: true },
    async (args, call) => {
      const { sessions, stops } = await started(args, call);
      const session = stops[0]?.session ?? sessions[0];
      const listed = await session?.holding(({ client }) => client.ask('threads', {}));
      const threads = (listed?.threads ?? []).slice(0, 200).map(({ id, name }) => {
        const stop = session?.stops.find(({ threadId }) => threadId === id)?.look();
        const frames = stop?.snapshot.frames.map((frame, index) => ({
          id: frameIdOf(stop, index),
          name: frame.function,
          file: frame.file,
          line: frame.line,
        }));
        return { id, name: session?.presenter.text(name, 100), frames: frames ?? [] };
      });
      return { threads };
    },
  ),

  compatible(
    'variables',
    'Lists a paused frame’s locals or globals.',
    {
      ...inFrame,
      scope: z
        .string()
        .regex(/^(?:locals|globals)$/i, 'must be locals or globals')
        .optional(),
    },
    { readOnly: true },
    async (args, call) => {
      const { session, id, shown } = frameIn(await started(args, call), args.frame_id);
      const { scope = 'locals' } = args;
      const { variables, total } = await session.values.scope(id, /^g/i.test(scope) ? 'globals' : 'locals', {
        start: 0,
        count: 100,
      });
      return {
        frame_id: shown,
        scope,
        variables,
        notes:
          total > variables.length ? [`${total - variables.length} more are left out; evaluate them by name.`] : [],
      };
    },
  ),

  compatible(
    'evaluate',
    'Evaluates an expression in a paused frame.',
    { ...inFrame, expression, context: z.enum(['watch', 'repl', 'hover']).optional() },
    { destructive: true },
    async (args, call) => {
      const { session, id } = frameIn(await started(args, call), args.frame_id);
      const [result] = await session.values.evaluate(id, [args.expression]);
      if (!result || 'error' in result) throw new DockpryError('bad_expression', result?.error ?? 'It gave no result.');
      return { expression: args.expression, result: result.value, type: result.type ?? null };
    },
  ),
];
