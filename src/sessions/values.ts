import { DockpryError, messageOf } from '../base/errors.js';
import { clip } from '../base/text.js';
import { Refusal, type DapClient } from '../dap/client.js';
import type { Evaluated, Variable } from '../dap/messages.js';
import type { Dialect, NamedValue, Page } from '../runtimes/runtime.js';
import type { Presenter } from './presenter.js';

export interface TypedValue extends NamedValue {
  type?: string;
}

export type Evaluation = { expression: string } & ({ value: string; type?: string } | { error: string });

export interface Listing {
  /** The value that was asked for, where a path was given. */
  value?: TypedValue;
  variables: TypedValue[];
  total: number;
}

/** Reads and writes the variables of paused frames. */
export class Values {
  constructor(
    private readonly client: DapClient,
    private readonly dialect: Dialect,
    private readonly presenter: Presenter,
    private readonly withBreakpointsMuted: <T>(work: () => Promise<T>) => Promise<T>,
  ) {}

  async scope(frameId: number, scope: 'locals' | 'globals', { start, count }: Page): Promise<Listing> {
    const { scopes } = await this.client.ask('scopes', { frameId });
    const found = scopes.find(({ name }) => name.toLowerCase().startsWith(scope));
    if (!found)
      throw new DockpryError(
        'bad_arguments',
        `This debugger lists no ${scope} here.`,
        'Evaluate the variable by its name.',
      );
    const all = this.dialect.tidy(
      (await this.client.ask('variables', { variablesReference: found.variablesReference })).variables,
    );
    return { variables: all.slice(start, start + count).map((variable) => this.#present(variable)), total: all.length };
  }

  async inside(frameId: number, path: string, page: Page): Promise<Listing> {
    return asExpression(path, async () => {
      const result = await this.#evaluate(frameId, path);
      const value = this.#present({ name: path, value: result.result, type: result.type }, path, 2000);
      if (!result.variablesReference) return { value, variables: [], total: 0 };
      const { variables, total } = await this.dialect.children(this.client, frameId, path, result, page);
      return {
        value,
        variables: variables.map((variable) => this.#present(variable, `${path} ${variable.name}`)),
        total,
      };
    });
  }

  assign(frameId: number, path: string, value: string): Promise<void> {
    return asExpression(`${path} = ${value}`, () => this.dialect.assign(this.client, frameId, path, value));
  }

  /** One after another, since each may depend on the one before. */
  async evaluate(frameId: number, expressions: string[], length = 2000): Promise<Evaluation[]> {
    const results: Evaluation[] = [];
    for (const expression of expressions) {
      try {
        const { result, type } = await this.#evaluate(frameId, expression);
        const { value } = this.#present({ name: expression, value: result }, expression, length);
        results.push({ expression, value, type: type && this.presenter.text(type, 100) });
      } catch (error) {
        if (!this.client.open) throw error;
        results.push({ expression, error: this.#cause(error) });
      }
    }
    return results;
  }

  async watches(frameId: number, expressions: string[], length: number): Promise<NamedValue[]> {
    const results = await this.evaluate(frameId, expressions, length);
    return results.map((result) => ({
      name: result.expression,
      value: 'value' in result ? result.value : `<${result.error}>`,
    }));
  }

  /** Whether a condition is true, or else the error that it raised. */
  async holds(frameId: number, condition: string): Promise<boolean | string> {
    const test = this.dialect.truthOf(condition);
    return this.dialect.evaluate(this.client, frameId, test).then(
      ({ result }) => /^true$/i.test(result),
      (error: unknown) => error instanceof Refusal && this.#cause(error),
    );
  }

  #evaluate(frameId: number, expression: string): Promise<Evaluated> {
    const work = (): Promise<Evaluated> => this.dialect.evaluate(this.client, frameId, expression);
    return this.dialect.runsProcess?.(expression) ? this.withBreakpointsMuted(work) : work();
  }

  #cause(error: unknown): string {
    return this.presenter.text(messageOf(error).replace(/^Unable to evaluate expression: /, ''), 400);
  }

  #present({ name, value, type }: Pick<Variable, 'name' | 'value' | 'type'>, path = name, length?: number): TypedValue {
    const shown = this.presenter.value({ name: path, value }, length).value;
    return { name: this.presenter.text(name, 200), value: shown, type: type && this.presenter.text(type, 100) };
  }
}

async function asExpression<T>(text: string, work: () => Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    throw error instanceof Refusal
      ? new DockpryError('bad_expression', `${clip(text, 200)}: ${clip(error.message, 400)}`)
      : error;
  }
}
