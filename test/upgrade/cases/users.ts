import { expect } from 'vitest';
import { REDIRECT_URI } from '../../support/app.ts';
import { HASH, offeredSeed, PASSWORD, totpCode } from '../../support/local-accounts.ts';
import { publishedCertificates } from '../../support/saml-app.ts';
import { scimClient } from '../../support/scim-client.ts';
import { granted, newCode, OFFLINE, signIn, verified } from './support.ts';

async function refusalOf(site, name) {
  site.actAs(name);
  return site.failureOf(await site.browser().visit(site.app().authUrl()))?.cause;
}

async function withPassword(site, login, password = PASSWORD, app = site.app()) {
  const browser = site.browser();
  const page = await browser.visit(app.authUrl({ ...OFFLINE, connector_id: 'local' }));
  return app.finish(await browser.submit(page, { login, password }));
}

/** Enrols `name`, and returns the seed and the code that was used. */
export async function enrol(site, name) {
  site.actAs(name);
  const [vault, browser] = [site.app('vault'), site.browser()];
  const page = await browser.visit(vault.authUrl());
  const throwAwaySeed = offeredSeed(page);
  const usedCode = totpCode(throwAwaySeed);
  expect((await vault.finish(await browser.submit(page, { code: usedCode }))).claims).toBeDefined();
  return { throwAwaySeed, usedCode };
}

/** The next step's code, which is taken early and cannot have been used. */
export const unusedCode = (seed) => totpCode(seed, Date.now() + 30_000);

export const users = {
  "a user's record and trace read as they did": {
    async before(site) {
      await signIn(site, 'una');
      return {
        record: await site.command('users show', 'una'),
        trace: await site.command('trace', '--user', 'una'),
      };
    },
    async after(site, { record, trace }) {
      expect(await site.command('users show', 'una')).toMatchObject(record);
      expect(await site.command('trace', '--user', 'una')).toMatchObject(trace);
    },
  },

  'a disabled user stays out until enabled, and gets no old token back': {
    async before(site) {
      const { refresh_token } = await signIn(site, 'dora', OFFLINE);
      await site.command('users disable', 'dora');
      return { refresh_token };
    },
    async after(site, { refresh_token }) {
      expect(await refusalOf(site, 'dora')).toBe('user_disabled');
      await site.command('users enable', 'dora');
      await signIn(site, 'dora');
      expect((await site.app().refresh(refresh_token)).body.error).toBe('invalid_grant');
    },
  },

  'disabling a user ends their old code and tokens': {
    async before(site) {
      const { refresh_token, access_token } = await signIn(site, 'leo', OFFLINE);
      return { refresh_token, access_token, code: await newCode(site, 'leo') };
    },
    async after(site, { refresh_token, access_token, code }) {
      const app = site.app();
      granted(await app.userinfo(access_token));
      await site.command('users disable', 'leo');
      expect((await app.userinfo(access_token)).status).toBe(401);
      expect((await app.redeem(code)).body.error).toBe('invalid_grant');
      expect((await app.refresh(refresh_token)).body.error).toBe('invalid_grant');
    },
  },

  'what SCIM pushed is found, counts at a login, and can be changed': {
    async before(site) {
      const scim = scimClient(site.address);
      const { path, id } = await scim.createUser('pia@example.com', { externalId: 'pia' });
      await scim.createUser('gus@example.com', { active: false });
      const group = await scim.createGroup('Pushed', [{ id }]);
      const { refresh_token } = await signIn(site, 'pia', OFFLINE);
      return { refresh_token, path, user: await scim.get(path), group: await scim.get(group.path) };
    },
    async after(site, { refresh_token, path, user, group }) {
      const scim = scimClient(site.address);
      const found = await scim.get('/Users', { filter: 'userName eq "pia@example.com"' });
      expect(found.Resources).toMatchObject([user]);
      expect((await scim.get('/Groups')).Resources).toMatchObject([group]);
      expect(await refusalOf(site, 'gus')).toBe('user_disabled');

      const next = granted(await site.app().refresh(refresh_token));
      expect((await verified(site, next.id_token)).groups.toSorted()).toEqual(['Pushed', 'Staff']);
      await scim.patch({ path }, { op: 'replace', path: 'active', value: false });
      expect((await site.app().refresh(next.refresh_token)).body.error).toBe('invalid_grant');
    },
  },

  'a local account keeps its refresh token': {
    async before(site) {
      const { tokens, claims } = await withPassword(site, 'root@example.com');
      return { refresh_token: tokens.refresh_token, sub: claims.sub };
    },
    async after(site, { refresh_token, sub }) {
      expect((await site.app().refresh(refresh_token)).claims).toMatchObject({ sub, name: 'root' });
    },
  },

  'a client and an account that were made over gRPC sign in': {
    async before({ api }) {
      await api.CreateClient({ client: { id: 'made', secret: 'made-secret', redirectUris: [REDIRECT_URI] } });
      const password = { email: 'gia@example.com', hash: Buffer.from(HASH), username: 'gia', userId: 'gia' };
      await api.CreatePassword({ password });
      return { secret: 'made-secret', login: password.email };
    },
    async after(site, { secret, login }) {
      const app = site.app('made', secret);
      expect((await withPassword(site, login, 'wrong', app)).page.status).toBe(401);
      const { claims, tokens } = await withPassword(site, login, PASSWORD, app);
      expect(claims).toMatchObject({ aud: 'made', email: login });
      expect((await site.app('made', 'wrong').refresh(tokens.refresh_token)).body.error).toBe(
        'invalid_client',
      );
    },
  },

  'a SAML app gets the same NameID and attributes under the same certificate': {
    async before(site) {
      site.actAs('nina');
      const { nameId, format, attributes } = await site.samlApp().open('?connector_id=corp', site.browser());
      expect(format).toBe('persistent');
      return { nameId, format, attributes, certificates: await publishedCertificates(site.address) };
    },
    async after(site, { certificates, ...person }) {
      site.actAs('nina');
      const response = await site.samlApp().open('?connector_id=corp', site.browser());
      expect(response).toMatchObject(person);
      expect(response.signedBy(certificates[0])).toContain('Assertion');
      expect(await publishedCertificates(site.address)).toEqual(certificates);
    },
  },

  'a TOTP enrolment is asked for, and a used code stays used': {
    before: (site) => enrol(site, 'tom'),
    async after(site, { throwAwaySeed, usedCode }) {
      site.actAs('tom');
      const [vault, browser] = [site.app('vault'), site.browser()];
      const page = await browser.visit(vault.authUrl());
      expect(offeredSeed(page)).toBeUndefined();
      expect((await browser.submit(page, { code: usedCode })).text).toContain('already used');
      const { claims } = await vault.finish(await browser.submit(page, { code: unusedCode(throwAwaySeed) }));
      expect(claims).toMatchObject({ email: 'tom@example.com' });
    },
  },
};
