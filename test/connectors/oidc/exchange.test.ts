import { SignJWT } from 'jose';
import { expect, test, vi } from 'vitest';
import { PERSONAL_TENANT, TENANT } from '../../support/entra.ts';
import { newKeyPair } from '../../support/key-pair.ts';
import { MIRA } from '../../support/oidc-idp.ts';
import { DISCOVERY, oidcSite } from '../support.ts';

const { idp, site, answer } = await oidcSite();

const EVERY_APP = { appLabels: { '*': '*' } };
const barring = (group) => ({
  accessRules: [
    { name: 'all', groups: ['any'], allow: EVERY_APP },
    { name: 'barred', groups: [group], deny: EVERY_APP },
  ],
});

/** "ok", or the logged cause of the refusal. */
async function exchange(subject_token, type) {
  const { status, body } = await site.app.post('/token', {
    grant_type: 'urn:ietf:params:oauth:grant-type:token-exchange',
    connector_id: site.id,
    subject_token,
    subject_token_type: `urn:ietf:params:oauth:token-type:${type}`,
  });
  return status === 200 ? 'ok' : site.broker.failureOf({ text: body.error_description }).cause;
}

test.each([
  [{}, { aud: 'ci' }, 'oidc_wrong_audience'],
  [{ exchangeAudiences: ['ci'] }, { aud: 'ci' }, 'ok'],
  [{ exchangeAudiences: ['*'] }, { aud: 'anything' }, 'ok'],
  [{}, { aud: ['other', 'narthex'], azp: 'narthex' }, 'ok'],
  [{}, { aud: ['other', 'narthex'], azp: 'other' }, 'oidc_wrong_party'],
  [{}, { azp: 'other' }, 'oidc_wrong_party'],
  [{ exchangeAudiences: ['other'] }, { aud: ['other', 'narthex'], azp: 'other' }, 'ok'],
  [{}, { azp: MIRA.sub }, 'ok'],
  [{}, { typ: 'ID', token_use: 'id', client_id: 'narthex' }, 'ok'],
  [{}, { events: {} }, 'oidc_token_rejected'],
  [{}, { typ: 'Bearer' }, 'oidc_token_rejected'],
  [{}, { typ: 'Refresh' }, 'oidc_token_rejected'],
  [{}, { token_use: 'access' }, 'oidc_token_rejected'],
  [{}, { scp: ['openid'] }, 'oidc_token_rejected'],
  [{ exchangeAudiences: ['*'] }, { scope: 'openid' }, 'oidc_token_rejected'],
  [{ exchangeAudiences: ['*'] }, { cnf: { jkt: 'key' } }, 'oidc_token_rejected'],
  [{ userIDKey: 'email' }, { email_verified: false }, 'oidc_user_id_unverified'],
  [{ allowedGroups: ['Admins'] }, {}, 'not_in_allowed_groups'],
])('with %j, an ID token with %j: %s', async (config, claims, outcome) => {
  await site.use(config);
  expect(await exchange(await idp.sign({ ...MIRA, ...claims }), 'id_token')).toBe(outcome);
});

test.each([
  ['JWT', 'ok'],
  ['at+jwt', 'oidc_token_rejected'],
  ['application/AT+JWT', 'oidc_token_rejected'],
  ['logout+jwt', 'oidc_token_rejected'],
  ['dpop+id_token', 'oidc_token_rejected'],
])('an ID token with the header typ %s: %s', async (typ, outcome) => {
  await site.use();
  expect(await exchange(await idp.sign(MIRA, { typ }), 'id_token')).toBe(outcome);
});

test.each([
  [{ department: 'sales' }, 'ok'],
  [{}, 'claims_unknown'],
])('where a login would read userinfo, an ID token with %j: %s', async (claims, outcome) => {
  const barred = { name: 'barred', when: 'upstream.?department.orValue("") == "agency"', deny: EVERY_APP };
  await site.use({ getUserInfo: true }, { accessRules: [{ name: 'all', allow: EVERY_APP }, barred] });
  expect(await exchange(await idp.sign({ ...MIRA, ...claims }), 'id_token')).toBe(outcome);
});

test.each([
  ['ours', { active: true, client_id: 'narthex' }, 'ok'],
  ["another client's", { active: true, client_id: 'other' }, 'oidc_wrong_audience'],
  [
    "another client's, though it names us",
    { active: true, aud: 'narthex', client_id: 'other' },
    'oidc_wrong_party',
  ],
  ['bound to a key', { active: true, client_id: 'narthex', cnf: { jkt: 'key' } }, 'oidc_token_rejected'],
  ['inactive', { active: false, client_id: 'narthex' }, 'oidc_token_rejected'],
  ['of unknown origin', undefined, 'oidc_unknown_audience'],
])('an opaque access token that is %s', async (_title, description, outcome) => {
  await site.use({ getUserInfo: true });
  idp.amend[DISCOVERY] = () => description && { introspection_endpoint: `${idp.origin}/introspect` };
  const replies = { '/userinfo': { json: MIRA }, '/introspect': { json: description } };
  idp.intercept = ({ url }) => replies[url.pathname];
  expect(await exchange('opaque', 'access_token')).toBe(outcome);
});

test.each([
  ['without getUserInfo', {}, 'opaque'],
  ['with a line break', { getUserInfo: true }, 'a\r\nx-header: b'],
])('an access token %s never reaches the provider', async (_title, config, token) => {
  await site.use(config);
  expect([await exchange(token, 'access_token'), idp.requests]).toEqual(['oidc_token_rejected', []]);
});

test.each([
  ['our tenant', () => idp.sign({ tid: TENANT }), 'ok'],
  ['another tenant', () => idp.sign({ tid: PERSONAL_TENANT }), 'entra_wrong_tenant'],
  ['no known tenant', () => 'opaque', 'entra_wrong_tenant'],
])("an access token of %s, though Entra's userinfo takes them all", async (_title, token, outcome) => {
  const issuerAlias = `${idp.origin}/${TENANT}/v2.0`;
  await site.use({ issuerAlias, getUserInfo: true, exchangeAudiences: ['*'] });
  answer('/userinfo', { json: MIRA });
  expect(await exchange(await token(), 'access_token')).toBe(outcome);
});

test.each([
  [['Everyone'], 'ok'],
  [[], 'ok'],
  [['Contractors'], 'access_denied'],
  [undefined, 'groups_unknown'],
])('under a deny rule, an ID token with the groups %j: %s', async (groups, outcome) => {
  const token = await idp.sign({ ...MIRA, groups });
  await site.use();
  expect(await exchange(token, 'id_token')).toBe('ok');
  await site.use({}, barring('Contractors'));
  expect(await exchange(token, 'id_token')).toBe(outcome);
});

test("an Entra access token cannot slip past a deny rule, for Entra's userinfo has no groups", async () => {
  const issuerAlias = `${idp.origin}/${TENANT}/v2.0`;
  await site.use({ issuerAlias, getUserInfo: true }, barring('Everyone'));
  answer('/userinfo', { json: { ...MIRA, groups: undefined } });
  expect(await exchange(await idp.sign({ tid: TENANT }), 'access_token')).toBe('oidc_groups_unconfirmed');
});

test("made-up tokens cannot make us fetch the provider's keys again and again", async () => {
  await site.use();
  vi.setSystemTime(Date.now());
  const { privateKey } = newKeyPair('ec', { namedCurve: 'P-256' });
  for (const kid of ['a', 'b', 'c', 'd']) {
    const token = await new SignJWT(MIRA).setProtectedHeader({ alg: 'ES256', kid }).sign(privateKey);
    expect(await exchange(token, 'id_token')).toBe('oidc_unknown_key');
  }
  expect(idp.requestsTo('/keys')).toHaveLength(2);
});
