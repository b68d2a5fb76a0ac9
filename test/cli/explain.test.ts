import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, test, vi } from 'vitest';
import { MIRA } from '../support/oidc-idp.ts';
import { TestSamlApp } from '../support/saml-app.ts';
import { SAML_MIRA } from '../support/saml-idp.ts';
import { newcomer, run } from '../support/users.ts';
import { ADMINS, forAudience, startSite } from './site.ts';

let site;

beforeAll(async () => {
  site = await startSite();
});

const explain = (app, ...args) => run('explain', site.file, '--app', app, ...args);
const described = (app, ...args) => explain(app, '--connector', 'corp', ...args);

function personal(claims) {
  const ofTheToken = ['iss', 'aud', 'exp', 'iat', 'jti', 'at_hash', 'c_hash', 'auth_time', 'sid', 'azp'];
  return Object.fromEntries(Object.entries(claims).filter(([name]) => !ofTheToken.includes(name)));
}

describe('a user described by flags', () => {
  test('gets the decision, each rule with its line, and the claims', async () => {
    const { code, stdout } = await described('app', '--id', 'mira-1', '--group', ADMINS, '--scope', 'openid');
    const at = (text) => `narthex.yaml:${site.lineOf(text)}`;
    expect(code).toBe(0);
    expect(stdout.replaceAll(`${site.folder}/`, '')).toBe(`ALLOWED into "app" as admin

User
  id        "mira-1" of connector "corp"
  email     none
  groups    "Solution Architecture"
  upstream  none

Rules
  ${at('name: staff')}  matched   access rule "staff" (allow): for everyone
  ${at('name: contractors')}  no match  access rule "contractors" (deny): not in group "Contractors"
  ${at('name: careful')}  no match  access rule "careful": not for an app with these labels
  ${at(ADMINS)}  matched   role admin: in group "Solution Architecture"
  ${at('groupName: Everyone')}  no match  role viewer: not in group "Everyone"
  ${at('department:')}  no match  claim "department": no value, left out

Claims
  roles  ["admin"]
  sub    "CgZtaXJhLTESBGNvcnA"
`);
  });

  test.each([
    ['app', ['--group', 'Everyone', '--group', 'Contractors'], 'access_denied'],
    ['app', [], 'no_role'],
    ['fleet', ['--claim', 'FLEET_ROLE=not a role'], 'bad_role_attribute'],
    ['fleet', ['--claim', 'FLEET_ROLE=observer'], undefined],
    ['vault', [], 'mfa_required'],
    ['vault', ['--mfa'], undefined],
    ['vault', ['--auth-method', 'mfa'], undefined],
    ['wiki', ['--group', 'Everyone', '--email', 'a@example.com'], undefined],
    ['wiki', ['--group', 'Everyone', '--email', 'a@example.com', '--unverified'], 'saml_email_unverified'],
  ])('at %s with %j has the cause %s', async (app, flags, cause) => {
    const { code, json } = await described(app, ...flags, '--json');
    expect([code, json.allowed, json.cause]).toEqual([cause ? 1 : 0, !cause, cause]);
    expect(json.claims === undefined).toBe(cause !== undefined);
  });

  test.each([
    ['corp', ['department=R&D=1'], 'R&D=1'],
    ['corp', ['department:=7'], 7],
    ['corp', ['department=a', 'department=b'], ['a', 'b']],
    ['okta', ['department:=7'], ['7']],
  ])('through %s, --claim %j arrives as %j', async (connector, claims, department) => {
    const flags = claims.flatMap((claim) => ['--claim', claim]);
    const { json } = await explain('app', '--connector', connector, '--group', ADMINS, ...flags, '--json');
    expect(json.claims.department).toEqual(department);
  });

  test('a near miss is pointed out under its rule', async () => {
    const { stdout } = await described('app', '--group', 'everyone');
    expect(stdout).toMatch(/^REFUSED by "app" \(no_role\): no rule gives this user a role in this app\n/);
    expect(stdout).toMatch(/not in group "Everyone"\n +hint: .*"everyone" \(only the case differs\)/);
  });
});

describe('a stored user', () => {
  test('gets exactly the claims of their real login, by id, sub or email', async () => {
    const user = newcomer({ name: 'Zoë', groups: ['Everyone'], department: 'R&D' });
    const { claims } = await site.signIn(user);
    for (const name of [user.sub, claims.sub, user.email.toUpperCase()]) {
      expect((await explain('app', '--user', name, '--json')).json.claims).toEqual(personal(claims));
    }
  });

  test('gets the NameID and attributes that a SAML app really receives', async () => {
    site.idp.user = MIRA;
    const { nameId, attributes } = await new TestSamlApp(site.issuer, 'wiki').open('?connector_id=corp');
    const { json } = await explain('wiki', '--user', MIRA.sub, '--connector', 'corp', '--json');
    expect(json).toMatchObject({ protocol: 'saml', claims: { nameID: { value: nameId } } });
    expect(json.claims.attributes).toEqual(attributes);
    expect((await explain('wiki', '--user', MIRA.sub)).stdout).toMatch(/\nAssertion\n[^]*"team": \["blue"\]/);
  });

  test('whose groups were withheld is refused where the server refuses, until a group is described', async () => {
    const user = newcomer({ FLEET_ROLE: 'observer' });
    site.idp.amend['/token'] = () => ({ scope: 'openid' });
    await site.signIn(user, { app: 'fleet' });
    const { cause } = await site.signIn(user);
    delete site.idp.amend['/token'];
    expect(cause).toBe('groups_unknown');
    expect((await explain('app', '--user', user.sub, '--json')).json.cause).toBe(cause);
    expect((await explain('app', '--user', user.sub, '--group', 'Everyone')).code).toBe(0);
  });

  test('can be asked about with one more group, which is not stored', async () => {
    const user = newcomer({ groups: ['Everyone'] });
    await site.signIn(user);
    const roles = async (...flags) =>
      (await explain('app', '--user', user.sub, ...flags, '--json')).json.roles;
    expect([await roles('--group', ADMINS), await roles()]).toEqual([['admin', 'viewer'], ['viewer']]);
  });

  test('who is not there is a failure', async () => {
    expect(await explain('app', '--user', 'nobody')).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('no user has the id, sub or email "nobody"'),
    });
  });
});

describe('a captured SAML response', () => {
  const respond = (variant = {}) => {
    Object.assign(site.samlIdp, { user: { ...SAML_MIRA, nameId: 'captured' }, variant });
    return site.samlIdp.respond({ acsUrl: site.callback, audience: site.callback, id: '_long-gone' });
  };
  const explainResponse = (content, ...flags) => {
    const file = join(site.folder, 'response.txt');
    writeFileSync(file, content);
    return explain('app', '--saml-response', file, ...flags);
  };

  test.each([
    ['XML', (xml) => xml],
    ['base64 in lines', (xml) => `${btoa(xml).replace(/.{76}/g, '$&\r\n')}\r\n`],
    [
      'the posted form',
      (xml) => new URLSearchParams({ SAMLResponse: btoa(xml), RelayState: 'r' }).toString(),
    ],
    ['base64 saved as UTF-16', (xml) => Buffer.from(`\ufeff${btoa(xml)}\r\n`, 'utf16le')],
  ])('is read as %s', async (_, save) => {
    const { code, json } = await explainResponse(save(await respond()), '--json');
    expect([code, json.user.id, json.roles]).toEqual([0, 'captured', ['admin', 'viewer']]);
  });

  test('may be a day old, and leaves no user and no trace', async () => {
    const xml = await respond();
    vi.setSystemTime(Date.now() + 24 * 3600_000);
    const { code, stdout } = await explainResponse(xml).finally(() => vi.useRealTimers());
    expect([code, stdout]).toEqual([0, expect.stringContaining("The response's age")]);
    expect((await run('users', 'show', site.file, 'captured')).code).toBe(1);
    expect((await run('trace', site.file, '--user', 'captured')).code).toBe(1);
  });

  test.each([
    ['saml_wrong_audience', forAudience('https://old.example.com')],
    ['saml_digest_mismatch', { tamper: (xml) => xml.replace('Everyone', 'Admins') }],
    ['saml_unsigned', { signed: 'none' }],
  ])('is refused with %s', async (cause, variant) => {
    const xml = await respond(variant);
    expect(await explainResponse(xml, '--json')).toMatchObject({ code: 1, json: { allowed: false, cause } });
    expect((await explainResponse(xml)).stdout).toContain(`REFUSED by connector "okta" (${cause})`);
  });
});

test.each([
  [[], 'set --app to one of "app", "fleet", "vault", "wiki"'],
  [['--app', 'ap'], 'the config has no app "ap"'],
  [['--app', 'app'], 'set --connector to one of "corp", "okta"'],
  [['--claim', 'level'], 'Write it as name=value'],
  [['--claim', 'level:=high'], 'must be JSON'],
  [['--user', 'a', '--saml-response', 'b'], 'cannot be used with'],
])('%j is wrong usage', async (args, message) => {
  expect(await run('explain', site.file, ...args)).toMatchObject({
    code: 2,
    stderr: expect.stringContaining(message),
  });
});
