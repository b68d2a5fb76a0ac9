import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { stringify } from 'yaml';
import { BINDINGS, NS } from '../../../connectors/kit/saml/names.ts';
import { idpEntity, spEntity } from '../../../connectors/kit/saml/samlify.ts';
import { client } from '../../support/app.ts';
import { scratchFolder } from '../../support/cleanup.ts';
import { serve } from '../../support/cli.ts';
import { freePort } from '../../support/ports.ts';

test('samlify writes a message, and refuses to read even its own', async () => {
  const singleSignOnService = [{ Binding: BINDINGS.post, Location: 'https://idp.example.com/sso' }];
  const idp = idpEntity({ entityID: 'idp', singleSignOnService });
  const sp = spEntity({ entityID: 'sp' });
  const SAMLRequest = sp.createLoginRequest(idp, 'post').context;
  expect(atob(SAMLRequest)).toContain(NS.protocol);
  await expect(idp.parseLoginRequest(sp, 'post', { body: { SAMLRequest } })).rejects.toThrow(
    'samlify must not read messages',
  );
});

test.each([
  [false, {}],
  [true, { samlProvider: {} }],
])('samlify is loaded (%s) by a broker with %j', async (expected, more) => {
  const folder = scratchFolder();
  const [file, spy, list] = ['config.yaml', 'spy.cjs', 'loaded.txt'].map((name) => join(folder, name));
  const address = `127.0.0.1:${await freePort()}`;
  const config = {
    issuer: `http://${address}`,
    web: { http: address },
    storage: { type: 'memory' },
    staticClients: [client()],
    enablePasswordDB: true,
  };
  writeFileSync(file, stringify({ ...config, ...more }));
  const write = `require('fs').writeFileSync(${JSON.stringify(list)}, Object.keys(require.cache).join())`;
  writeFileSync(spy, `process.on('exit', () => ${write});`);
  await (await serve(file, { nodeFlags: ['--require', spy] })).stop();
  expect(/node_modules.samlify/.test(readFileSync(list, 'utf8'))).toBe(expected);
});
