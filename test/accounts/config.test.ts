import { expect, test } from 'vitest';
import { loadConfig } from '../../src/service/config/load.ts';
import { client } from '../support/app.ts';
import { writeConfig } from '../support/config-file.ts';
import { account, HASH, SEED } from '../support/local-accounts.ts';

const TOTP = { id: 'phone', type: 'TOTP' };
const withAuthenticator = (entry) => ({ mfa: { authenticators: [entry], defaultMFAChain: [entry.id] } });
const withAccount = (more) => ({ staticPasswords: [account('ann', more)] });
const SMTP = { host: '127.0.0.1', from: 'sso@example.com' };

async function load(keys) {
  const { file } = await writeConfig(() => ({ enablePasswordDB: true, ...keys }));
  return loadConfig(file, {});
}

test('a break-glass account with its own seed loads without a warning', async () => {
  expect((await load({ ...withAccount({ totpSecret: SEED }), ...withAuthenticator(TOTP) })).warnings).toEqual(
    [],
  );
});

test.each([
  ['this is not a bcrypt hash', withAccount({ hash: 'password' })],
  ['has cost 4, outside 10 to 16', withAccount({ hash: HASH.replace('$10$', '$04$') })],
  ['has cost 17, outside 10 to 16', withAccount({ hash: HASH.replace('$10$', '$17$') })],
  ['enablePasswordDB: true', { ...withAccount(), enablePasswordDB: false }],
  ['an earlier account has this email', { staticPasswords: [account('ann'), account('ANN')] }],
  ['this is not a TOTP seed', { ...withAccount({ totpSecret: '0189' }), ...withAuthenticator(TOTP) }],
  ['never asked for a code', withAccount({ totpSecret: SEED })],
  ['use TOTP or Email', withAuthenticator({ id: 'key', type: 'WebAuthn', config: { rpID: 'x' } })],
  ['"locla"', withAuthenticator({ ...TOTP, connectorTypes: ['locla'] })],
  ['an earlier authenticator has this id', { mfa: { authenticators: [TOTP, TOTP] } }],
  ['no authenticator has the id "fone"', { mfa: { authenticators: [TOTP], defaultMFAChain: ['fone'] } }],
  ['no authenticator has the id "phone"', { staticClients: [client({ mfaChain: ['phone'] })] }],
  ['"chain"', { mfa: { authenticators: [TOTP], chain: ['phone'] } }],
  [
    'both username and password',
    withAuthenticator({ id: 'm', type: 'Email', config: { ...SMTP, username: 'u' } }),
  ],
])('a config is refused with "%s"', async (message, keys) => {
  await expect(load(keys)).rejects.toThrow(message);
});

test.each([
  ['apps see one person', { staticPasswords: [account('ann'), account('bob', { userID: 'id-ann' })] }],
  ['nobody is asked for this authenticator', { mfa: { authenticators: [TOTP] } }],
])('a config warns "%s"', async (message, keys) => {
  expect((await load(keys)).warnings).toMatchObject([{ message: expect.stringContaining(message) }]);
});
