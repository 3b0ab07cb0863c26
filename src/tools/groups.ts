import { groupBy } from '../base/text.js';
import { renderEvent, type EventView } from './events.js';
import { sessionList } from './format.js';
import type { Call } from './tool.js';

/** Events that say the same, as the first of them. */
export interface EventGroup extends EventView {
  count: number;
  sessions: string[];
}

const SESSIONS_NAMED = 20;

/** Times differ from call to call, so they don't count. */
function contentOf(event: EventView): string {
  const { kind, breakpoint, file, line, text, locals, watches, steps, returned, raised, stack = [] } = event;
  const callers = stack.flatMap((frame) => frame.locals ?? []);
  const content = [kind, breakpoint, file, line, steps ? '' : text, locals, watches, steps, returned, raised, callers];
  return JSON.stringify(content, (key, value: unknown) => (key === 'ms' ? undefined : value));
}

/** The rarest first, and among equals the oldest. */
export const groupEvents = (events: EventView[]): EventGroup[] =>
  [...groupBy(events, contentOf).values()]
    .map((same) => ({
      ...same[0],
      thread: same.every(({ thread }) => thread === same[0].thread) ? same[0].thread : undefined,
      count: same.length,
      sessions: [...new Set(same.flatMap(({ session }) => session ?? []))].sort((a, b) =>
        a.localeCompare(b, 'en', { numeric: true }),
      ),
    }))
    .sort((a, b) => a.count - b.count);

export function renderGroup(group: EventGroup, call: Call): string {
  const { count, sessions } = group;
  if (count === 1) return renderEvent(group, call);
  const others = sessions.length > SESSIONS_NAMED ? ` and ${sessions.length - SESSIONS_NAMED} more` : '';
  const session = `×${count} ${sessionList(sessions.slice(0, SESSIONS_NAMED))}${others}`.trim();
  return renderEvent({ ...group, session }, call);
}
