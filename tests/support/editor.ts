import { DebugClient } from '@vscode/debugadapter-testsupport';

/** An independent DAP client, set up as an editor with an ordinary attach configuration is. */
export async function editorAt(port: number, breakpoints: Record<string, object[]> = {}) {
  const editor = new DebugClient('', '', 'debugpy');
  editor.defaultTimeout = 30_000;
  await editor.start(port);
  await editor.initializeRequest();
  await Promise.all([
    editor.waitForEvent('initialized'),
    editor.attachRequest({ connect: { host: 'localhost', port } } as object),
  ]);
  const set = [];
  for (const [path, list] of Object.entries(breakpoints)) {
    set.push(
      ...(await editor.setBreakpointsRequest({ source: { path }, breakpoints: list as { line: number }[] })).body
        .breakpoints,
    );
  }
  await editor.setExceptionBreakpointsRequest({ filters: [] });
  const stops: number[] = [];
  editor.on('stopped', (event) => stops.push(event.body.threadId));
  await editor.configurationDoneRequest();
  const top = async () => (await editor.stackTraceRequest({ threadId: stops.at(-1)! })).body.stackFrames[0];
  return Object.assign(editor, { set, stops, top });
}
