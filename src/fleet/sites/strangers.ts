import { problem, type Problem } from '../../base/errors.js';
import { printable } from '../../base/text.js';
import type { Look } from '../../runtimes/runtime.js';
import { keyOf, type Classified } from '../workers.js';

/** The processes that a broad attachment leaves alone, since the workspace doesn't hold their source. */
export class Strangers {
  /** What the workspace lacks of each process that was asked about. */
  #lacking = new Map<string, { label: string; source?: string }>();

  /** The workspace may be another, or hold more. */
  forget(): void {
    this.#lacking = new Map();
  }

  /** Returns the others. */
  async leaveOut(workers: Classified[], look: Look, observe: boolean): Promise<Classified[]> {
    const known = this.#lacking;
    const lacking = new Map<string, { label: string; source?: string }>();
    for (const { process, runtime, label } of workers) {
      const key = keyOf(process);
      // One that can't be read has mostly just exited.
      const ask = async (): Promise<string | undefined> =>
        runtime?.lacksSource?.(process, look, observe).catch(() => 'its source');
      lacking.set(key, known.get(key) ?? { label, source: await ask() });
    }
    if (this.#lacking === known) this.#lacking = lacking;
    return workers.filter(({ process }) => lacking.get(keyOf(process))?.source === undefined);
  }

  /** Each says how to name it in its message, which is all that is shown of something skipped. */
  problemsIn(site: string): Problem[] {
    const messages = [...this.#lacking.values()].flatMap(({ label, source }) =>
      source
        ? `${site} runs ${label}, and the workspace lacks ${source}. To enter it anyway, attach to ${site} by name.`
        : [],
    );
    const fix = 'Attach from the folder that holds the source, or name a service or a container.';
    return [...new Set(messages)].map((message) => problem('nothing_to_debug', printable(message), fix));
  }
}
