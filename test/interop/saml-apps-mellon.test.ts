import { beforeAll, beforeEach, describe, expect, test } from 'vitest';
import { makeKeyPair } from '../../connectors/kit/saml/certificate.ts';
import { startBroker } from '../support/broker.ts';
import { startApache } from './support/apache.ts';
import { startChromium } from './support/chromium.ts';
import { startGlewlwyd } from './support/glewlwyd.ts';
import { startSimpleSamlPhp } from './support/simplesamlphp.ts';

const APPS = ['plain', 'sealed'];
const SHOWN = ['MELLON_NAME_ID', 'MELLON_name', 'MELLON_roles'];

let chromium, broker, apache;
const upstreams = {};

const mellonApp = (id, { origin, folder }) => `
  <Location /${id}>
    AuthType Mellon
    MellonEnable auth
    Require valid-user
    MellonVariable ${id}
    # Its test cookie is SameSite=None, which Chromium takes only if it is Secure too.
    MellonSecureCookie On
    MellonEndpointPath /${id}/mellon
    MellonSPentityId ${origin}/${id}
    MellonSPPrivateKeyFile ${folder}/app.key
    MellonSPCertFile ${folder}/app.crt
    MellonIdPMetadataFile ${folder}/narthex.xml
    MellonSetEnv name http://schemas.xmlsoap.org/ws/2005/05/identity/claims/name
    MellonSetEnv roles urn:oid:1.3.6.1.4.1.5923.1.1.1.1
    Header set Cache-Control no-store
  </Location>`;

beforeAll(async () => {
  const starting = startChromium();
  const keys = await makeKeyPair('mellon', Date.now());
  const common = () => ({
    connectors: Object.values(upstreams).map((upstream) => upstream.connector()),
    sessions: { ssoSharedWithDefault: 'all' },
    samlProvider: {},
  });
  broker = await startBroker(async ({ callback }) => {
    const [glewlwyd, simplesamlphp] = await Promise.all([
      startGlewlwyd(callback),
      startSimpleSamlPhp(callback),
    ]);
    Object.assign(upstreams, { Glewlwyd: glewlwyd, SimpleSAMLphp: simplesamlphp });
    return common();
  });
  const page = SHOWN.map((name) => `<p><!--#echo var="${name}" --></p>`).join('');
  apache = await startApache({
    modules: ['auth_mellon', 'headers'],
    directives: (place) =>
      `MellonLockFile ${place.folder}/lock ${APPS.map((id) => mellonApp(id, place)).join('')}`,
    files: {
      'app.key': keys.key,
      'app.crt': keys.certificate,
      'narthex.xml': await (await fetch(`${broker.issuer}/saml/metadata`)).text(),
      ...Object.fromEntries(APPS.map((id) => [`www/${id}/index.html`, page])),
    },
  });
  await broker.reload(() => ({
    ...common(),
    samlApps: APPS.map((id) => ({
      id,
      name: id,
      metadataURL: `${apache.origin}/${id}/mellon/metadata`,
      encryptAssertion: id === 'sealed',
      defaultRelayState: `${apache.origin}/${id}/`,
      roleAssignments: [{ groupName: 'Solution Architecture', roleName: 'admin' }],
    })),
  }));
  chromium = await starting;
});

beforeEach(({ onTestFailed }) => onTestFailed(() => console.error(apache.log())));

async function signIn(url, upstream, user = 'mira') {
  const page = await chromium.newPage();
  const posted = [];
  page.on('request', (request) => {
    const response = request.url().endsWith('/postResponse') && request.postDataJSON().SAMLResponse;
    if (response) posted.push(atob(response));
  });
  await page.goto(url);
  await page.getByRole('link', { name: upstream }).click();
  await upstreams[upstream].logIn(page, user);
  return Object.assign(page, { posted });
}

async function expectAdmitted(page, id) {
  await page.waitForURL(`${apache.origin}/${id}/`);
  const shown = await page.locator('p').allTextContents();
  expect(shown).toEqual([expect.stringMatching(/^[0-9a-f]{64}$/), expect.stringContaining('Mira'), 'admin']);
  expect(page.violations).toEqual([]);
}

/** Neither app nor Narthex knows the browser any more, so each visit ends at the chooser. */
async function expectSignedOut(page) {
  for (const id of APPS) {
    await page.goto(`${apache.origin}/${id}/`);
    expect(await page.getByRole('link', { name: 'Glewlwyd' }).count()).toBe(1);
  }
}

describe.each(['Glewlwyd', 'SimpleSAMLphp'])('mod_auth_mellon through Narthex at %s', (upstream) => {
  test('signs in, shares the session with an app that wants encryption, and logs out of both', async () => {
    const page = await signIn(`${apache.origin}/plain/`, upstream);
    await expectAdmitted(page, 'plain');
    await page.goto(`${apache.origin}/sealed/`);
    await expectAdmitted(page, 'sealed');
    expect(page.posted.map((xml) => xml.includes('EncryptedAssertion'))).toEqual([false, true]);

    await page.goto(`${apache.origin}/plain/mellon/logout?ReturnTo=/index.html`);
    await page.waitForURL(`${apache.origin}/index.html`);
    await expectSignedOut(page);
  });

  test('accepts a login that begins at Narthex', async () => {
    const page = await signIn(`${broker.issuer}/saml/login/plain`, upstream);
    await expectAdmitted(page, 'plain');
    expect(page.posted).toEqual([expect.not.stringContaining('InResponseTo')]);
  });
});

test('a logout at SimpleSAMLphp reaches mod_auth_mellon', async () => {
  const page = await signIn(`${apache.origin}/plain/`, 'SimpleSAMLphp');
  await expectAdmitted(page, 'plain');
  await page.goto(upstreams.SimpleSAMLphp.logoutUrl);
  await page.waitForURL('**/logout.php*');
  await expectSignedOut(page);
});

test('someone without a role is refused, and mod_auth_mellon understands the status', async () => {
  const page = await signIn(`${apache.origin}/plain/`, 'SimpleSAMLphp', 'noah');
  const back = page.getByRole('button', { name: 'Back to plain' });
  await back.waitFor();
  expect(broker.failureOf({ text: await page.innerText('body') }).cause).toBe('no_role');
  await back.click();
  await expect.poll(apache.log, { timeout: 10_000 }).toContain('status:RequestDenied');
});
