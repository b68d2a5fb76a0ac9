import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { makeAuthority } from '../support/authority.ts';
import { narthex } from '../support/cli.ts';
import { writeConfig } from '../support/config-file.ts';
import { startSmtp } from '../support/smtp.ts';

test('a mail server is asked for by its name, and not by an address', async () => {
  const authority = await makeAuthority();
  const served = await authority.issue('mail');
  const asked = {};
  const authenticators = [];
  for (const tls of ['starttls', 'implicit']) {
    for (const host of ['localhost', '127.0.0.1']) {
      const id = `${tls}-${host}`;
      const onSecure = ({ servername }, _, done) => done(void (asked[id] = servername));
      const smtp = await startSmtp({ ...served, secure: tls === 'implicit', onSecure });
      authenticators.push((ca) => smtp.authenticator({ host, tls, rootCAs: [ca] }, { id }));
    }
  }
  const { file } = await writeConfig(({ folder }) => {
    const ca = join(folder, 'ca.pem');
    writeFileSync(ca, authority.cert);
    return { enablePasswordDB: true, mfa: { authenticators: authenticators.map((make) => make(ca)) } };
  });
  expect(await narthex(['doctor', file])).toMatchObject({ code: 0 });
  expect(asked).toEqual({
    'starttls-localhost': 'localhost',
    'starttls-127.0.0.1': false,
    'implicit-localhost': 'localhost',
    'implicit-127.0.0.1': false,
  });
});
