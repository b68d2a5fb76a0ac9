import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { makeAuthority } from '../support/authority.ts';
import { startBroker } from '../support/broker.ts';
import { narthex } from '../support/cli.ts';
import { writeConfig } from '../support/config-file.ts';
import { startOidcIdp } from '../support/oidc-idp.ts';
import { freePort } from '../support/ports.ts';
import { startSamlIdp } from '../support/saml-idp.ts';
import { startSmtp } from '../support/smtp.ts';
import { saved } from '../support/config-check.ts';

const [oidc, saml, smtp] = await Promise.all([startOidcIdp(), startSamlIdp(), startSmtp()]);

const linesOf = (stdout) => stdout.split('\n').map((line) => line.trim().replace(/ +/g, ' '));

async function doctor(file) {
  const { code, stdout } = await narthex(['doctor', file, '--json']);
  const statuses = JSON.parse(stdout).subjects.flatMap(({ subject, results }) =>
    results.map(({ check, status }) => [`${subject.split(' ')[0]} ${check}`, status]),
  );
  return { code, ...Object.fromEntries(statuses) };
}

test('probes all that a running broker depends on, and prints the values for each console', async () => {
  const { file, issuer, callback } = await startBroker(({ callback, folder }) => ({
    storage: { type: 'sqlite3', config: { file: join(folder, 'narthex.db') } },
    connectors: [
      oidc.connector(callback),
      saml.connector(callback, { scim: { token: 'a-long-enough-scim-token' } }),
    ],
    mfa: { authenticators: [smtp.authenticator()], defaultMFAChain: ['mail'] },
  }));
  const { code, stdout } = await narthex(['doctor', file]);
  expect(linesOf(stdout)).toEqual(
    expect.arrayContaining([
      'ok store: a row was written and read back',
      `ok discovery: served at ${issuer}/.well-known/openid-configuration`,
      `ok discovery: the issuer is ${oidc.issuer}`,
      expect.stringMatching(/^ok clock: /),
      expect.stringMatching(/^ok metadata: /),
      expect.stringMatching(/^ok SMTP server of "mail"/),
      `Redirect URI ${callback}`,
      `ACS URL (reply URL) ${callback}`,
      `SCIM base URL ${issuer}/scim/okta/v2`,
    ]),
  );
  expect(stdout).not.toMatch(/upstream-secret|scim-token/);
  expect(code).toBe(0);
});

test('before the first start, it warns and makes no store', async () => {
  const { file, folder } = await writeConfig(({ callback, folder }) => ({
    storage: { type: 'sqlite3', config: { file: join(folder, 'narthex.db') } },
    connectors: [oidc.connector(callback)],
  }));
  expect(await doctor(file)).toMatchObject({
    code: 0,
    'storage store': 'warning',
    'issuer discovery': 'warning',
    'connector discovery': 'ok',
  });
  expect(existsSync(join(folder, 'narthex.db'))).toBe(false);
});

test('a broken store and a wrong address each fail, and the rest is still probed', async () => {
  const { file, folder } = await writeConfig(({ callback, folder }) => ({
    storage: { type: 'sqlite3', config: { file: join(folder, 'narthex.db') } },
    connectors: [
      oidc.connector(callback, { config: { issuer: `${oidc.issuer}/wrong` } }),
      saml.connector(callback),
    ],
  }));
  writeFileSync(join(folder, 'narthex.db'), 'not a database'.repeat(100));
  expect(await doctor(file)).toMatchObject({
    code: 1,
    'storage store': 'failed',
    'connector discovery': 'failed',
    'connector metadata': 'ok',
  });
});

test('it shows a TLS chain, and says what to do about an unknown CA, a wrong clock and a refused mail login', async () => {
  const authority = await makeAuthority('Corp CA');
  const { cert, key } = await authority.issue('login.corp');
  const address = `127.0.0.1:${await freePort()}`;
  const issuer = `https://${address}/dex`;
  const web = { https: address, tlsCert: saved(cert), tlsKey: saved(key) };
  await startBroker(() => ({ issuer, web, enablePasswordDB: true }));
  const fast = await startOidcIdp();
  fast.intercept = () => ({ status: 503, headers: { date: new Date(Date.now() + 3_600_000).toUTCString() } });
  const strict = await startSmtp({
    allowInsecureAuth: true,
    onAuth: (_login, _session, done) => done(new Error('Unknown user')),
  });
  const { file } = await writeConfig(({ callback }) => ({
    web,
    connectors: [
      oidc.connector(callback, { id: 'trusted', config: { issuer, rootCAs: [authority.cert] } }),
      oidc.connector(callback, { id: 'untrusted', config: { issuer } }),
      fast.connector(callback, { id: 'fast' }),
    ],
    enablePasswordDB: true,
    mfa: {
      authenticators: [strict.authenticator({ username: 'a', password: 'b' })],
      defaultMFAChain: ['mail'],
    },
  }));
  const { code, stdout } = await narthex(['doctor', file]);
  expect(linesOf(stdout)).toEqual(
    expect.arrayContaining(
      [
        /^ok TLS certificate: for 127.0.0.1, valid until /,
        /^ok TLS: CN=login.corp < CN=Corp CA, valid until /,
        /^failed discovery: .* unknown CA.*; add the CA to rootCAs/,
        /^failed clock: .* ahead of ours; synchronise both$/,
        /^warning accounts: there are none; add one/,
        /^failed SMTP server of "mail": .*Unknown user; check username and password$/,
      ].map((line) => expect.stringMatching(line)),
    ),
  );
  expect(code).toBe(1);
});
