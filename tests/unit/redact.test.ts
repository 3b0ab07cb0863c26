import fc from 'fast-check';
import { expect, test } from 'vitest';
import { redact, redactSource, redactValue } from '../../src/base/redact.js';
import { printable } from '../../src/base/text.js';

test.each([
  ["User(name='ada', password='a b, c')", "User(name='ada', password=<redacted>)"],
  ["{'db': {'Api-Key': ['a', 'b'], 'port': 5}}", "{'db': {'Api-Key': <redacted>, 'port': 5}}"],
  ['main.Config {Host: "db", AuthToken: "abc"}', 'main.Config {Host: "db", AuthToken: <redacted>}'],
  ['main.C {Secrets: []string len: 1, cap: 1, ["abc"], N: 1}', 'main.C {Secrets: <redacted>, N: 1}'],
  ['main.C {Credentials: main.Login {User: "a", Pin: 1}, N: 1}', 'main.C {Credentials: <redacted>, N: 1}'],
  ["[(b'cookie', b'sid=1'), (b'host', b'x')]", "[(b'cookie', <redacted>), (b'host', b'x')]"],
  ['{"body": "{\\"password\\": \\"abc\\", \\"n\\": 1}"}', '{"body": "{\\"password\\": <redacted>, \\"n\\": 1}"}'],
  ['GET /login?user=a&access_token=abc&n=1 HTTP/1.1', 'GET /login?user=a&access_token=<redacted>&n=1 HTTP/1.1'],
  ['Authorization: Bearer abcdefgh', 'Authorization: <redacted>'],
  ['DB_PASSWORD=abc', 'DB_PASSWORD=<redacted>'],
  ["secret='cut sho…", 'secret=<redacted>'],
  ['postgres://shop:p@ss@db/shop', 'postgres://shop:<redacted>@db/shop'],
  ['got eyJhbGciOiJIUzI1NiJ9.eyJzdWIiOiIxIn0.c2ln', 'got <redacted>'],
  ['-----BEGIN RSA PRIVATE KEY-----\nabc\n-----END RSA PRIVATE KEY----- ok', '<redacted> ok'],
])('%s is redacted', (text, expected) => expect(redact(text)).toBe(expected));

test.each([
  "Usage(token_count=5, author='ada', passed=True)",
  'password=None',
  "['word', 'token', 'other']",
  'Basic configuration failed',
  'if token == other',
  'PWD=/app',
])('%s is left alone', (text) => expect(redact(text)).toBe(text));

test('a secret’s name hides all that lies below it', () => {
  expect([
    redactValue("settings.secrets['stripe']", "'x'"),
    redactValue('apiKey', '"x"'),
    redactValue('token', 'None'),
  ]).toEqual(['<redacted>', '<redacted>', 'None']);
});

test('a secret survives no nesting, and no control character survives at all', () => {
  fc.assert(
    fc.property(fc.jsonValue({ maxDepth: 2 }), fc.string(), (other, around) => {
      expect(
        redact(JSON.stringify({ password: `${around}MARK${around}`, z: [other, { api_key: ['MARK'] }] })),
      ).not.toContain('MARK');
    }),
  );
  fc.assert(fc.property(fc.string({ unit: 'binary' }), (text) => !/[^\P{Cc}\t\n]/u.test(printable(text))));
});

test.each([
  ['password: str = "hunter2"', 'password: str = <redacted>'],
  ['cfg = {"db": {"password": "hunter2", "user": "me"}}', 'cfg = {"db": {"password": <redacted>, "user": "me"}}'],
  ['os.environ["API_KEY"] = \'hunter2\'', 'os.environ["API_KEY"] = <redacted>'],
  ['key = os.getenv("SECRET_KEY", "hunter2")', 'key = os.getenv("SECRET_KEY", <redacted>)'],
  ['connect(user="me", password=b"hunter2")', 'connect(user="me", password=b<redacted>)'],
  ['var token string = `hunter2`', 'var token string = <redacted>'],
  ['if token := "hunter2"; secret == "a\\"b" {', 'if token := <redacted>; secret == <redacted> {'],
  ['url = "redis://u:hunter2@redis"', 'url = "redis://u:<redacted>@redis"'],
  ['password = "cut off in the mid', 'password = <redacted>'],
  ['token = fetch(url)', 'token = fetch(url)'],
  ['PASSWORD = """hunter2"""', 'PASSWORD = <redacted>'],
  ['""", password="hunter2")', '""", password=<redacted>)'],
  ['password = SecretStr("hunter2")', 'password = SecretStr(<redacted>)'],
  ['os.getenv("DB_PASSWORD", default="hunter2")', 'os.getenv("DB_PASSWORD", default=<redacted>)'],
  ['password = os.getenv("DB_PASSWORD") or "hunter2"', 'password = os.getenv("DB_PASSWORD") or <redacted>'],
  ['def login(user: str = "me", token: str = "hunter2"):', 'def login(user: str = "me", token: str = <redacted>):'],
  ['name = "token" if password else ""', 'name = "token" if password else ""'],
])('the source line %s is shown as %s', (line, shown) => {
  expect(redactSource(line)).toBe(shown);
});
