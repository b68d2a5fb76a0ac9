import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { client } from '../support/app.ts';
import { startBroker } from '../support/broker.ts';
import { samlApp } from '../support/saml-app.ts';
import { startSamlIdp } from '../support/saml-idp.ts';
import { SCIM_TOKEN } from '../support/scim-client.ts';
import { onDisk, run } from '../support/users.ts';

// The server has these secrets in its variables, and the commands do not.

let broker;
let response;

beforeAll(async () => {
  const idp = await startSamlIdp();
  const { key, certificate } = idp.keys;
  const env = { SERVER_KEY: key, SERVER_SECRET: 'app-secret', SERVER_TOKEN: SCIM_TOKEN };
  const configure = ({ callback, folder }) => ({
    storage: onDisk(folder),
    staticClients: [client({ secret: '$SERVER_SECRET' })],
    connectors: [
      idp.connector(callback, { scim: { token: '$SERVER_TOKEN' } }),
      idp.connector(callback, { id: 'keyed', config: { spKey: '$SERVER_KEY', spCertificate: certificate } }),
    ],
    samlProvider: { key: '$SERVER_KEY', certificate },
    samlApps: [samlApp('wiki')],
  });
  broker = await startBroker(configure, { env });
  await broker.app.signIn({ connector_id: 'okta' });
  response = join(broker.folder, 'response.txt');
  writeFileSync(response, idp.sent.at(-1).SAMLResponse);
});

const explainResponse = (connector) =>
  run('explain', broker.file, '--app', 'wiki', '--connector', connector, '--saml-response', response);

test('a response is explained, or the variable that its connector needs is named', async () => {
  expect(await explainResponse('okta')).toMatchObject({ code: 0, stderr: '' });
  expect(await explainResponse('keyed')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('SERVER_KEY'),
  });
});

test('a user can be traced and disabled', async () => {
  expect(await run('trace', broker.file, '--user', 'mira-1')).toMatchObject({ code: 0, stderr: '' });
  expect(await run('users', 'disable', broker.file, 'mira-1')).toMatchObject({ code: 0, stderr: '' });
  const { page } = await broker.app.signIn({ connector_id: 'okta' });
  expect(broker.failureOf(page).cause).toBe('user_disabled');
});
