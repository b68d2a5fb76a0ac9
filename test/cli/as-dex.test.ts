import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { client, TestApp } from '../support/app.ts';
import { narthex, serve } from '../support/cli.ts';
import { writeConfig } from '../support/config-file.ts';

test("dex serve takes the chart's flags, renders a template, and waits for a file that it lacks", async () => {
  const { id, secret, redirectURIs } = client();
  const { file, folder, issuer, port } = await writeConfig(
    () => `issuer: '{{ required "give ISSUER" .Env.ISSUER }}'
storage: { type: memory }
logger: { format: json }
oauth2: { skipApprovalScreen: true }
connectors: [{ type: mockCallback, id: mock, name: Mock }]
staticClients:
  - id: ${id}
    name: App
    secret: '{{ strings.TrimSpace (file.Read "secret") }}'
    redirectURIs: ${JSON.stringify(redirectURIs)}
`,
  );
  writeFileSync(join(folder, 'secret'), 'an older one\n');
  const args = ['--web-http-addr', `127.0.0.1:${port}`, '--watch'];
  const { logs, stop } = await serve(file, { before: ['dex'], args, env: { ISSUER: issuer } });

  const logged = (message) =>
    expect.poll(() => logs.map(({ msg }) => msg).join(), { timeout: 20_000 }).toContain(message);
  writeFileSync(file, readFileSync(file, 'utf8').replace('"secret"', '"next"'));
  await logged('config not reloaded');
  writeFileSync(join(folder, 'next'), `${secret}\n`);
  await logged('config reloaded');
  expect((await new TestApp(issuer).signIn()).claims.email).toBe('kilgore@kilgore.trout');
  expect(await stop()).toBe(0);
});

test('dex version is ours, and a command of neither is refused', async () => {
  const [version, other] = await Promise.all([narthex(['dex', 'version']), narthex(['dex', 'serv'])]);
  expect(version).toMatchObject({ code: 0, stdout: expect.stringMatching(/^Narthex /) });
  expect(other).toMatchObject({ code: 2, stderr: expect.stringContaining('Did you mean serve?') });
});
