import { Worker } from 'node:worker_threads';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { startBroker } from '../../support/broker.ts';
import { Browser } from '../../support/browser.ts';
import { makeIdpKeys } from '../../support/saml-idp.ts';
import { encryptPart } from '../../support/saml-encryption.ts';
import { appEntry, START_URL, startRig, swap } from './support.ts';

const [ours, strangers] = await Promise.all([makeIdpKeys(), makeIdpKeys()]);
const rig = await startRig(() => ({ okta: { spKey: ours.key, spCertificate: ours.certificate } }), {
  top: ({ port }) => ({ web: { http: `127.0.0.1:${port}`, clientRemoteIP: { header: 'X-Real-IP' } } }),
});

const user = { nameId: 'mira-1', attributes: { groups: ['a'.repeat(25 * 1024)] } };
const result = ({ claims, failure }) => failure?.cause ?? claims.uid;
const outcome = async (variant) => result(await rig.signIn(variant));

afterEach(() => void vi.restoreAllMocks());

/** Keeps tasks from the worker, as if it were slow. Gives the first one once it is there. */
function stallWorker() {
  const spy = vi.spyOn(Worker.prototype, 'postMessage').mockImplementation(() => {});
  return async function stalled() {
    await vi.waitFor(() => expect(spy).toHaveBeenCalled(), { timeout: 30_000 });
    return { worker: spy.mock.contexts[0], task: spy.mock.calls[0][0] };
  };
}

const post = (form, address) =>
  new Browser().visit(rig.broker.callback, { form, headers: { 'x-real-ip': address } });

test.each([
  ['an encrypted assertion', { seal: (xml) => encryptPart(xml, 'Assertion', ours.certificate) }, 'mira-1'],
  ['no signature', { signed: 'none' }, 'saml_unsigned'],
  ["a stranger's signature", { keys: strangers }, 'saml_unknown_key'],
  ['an edit', { tamper: swap('mira-1', 'noah-2') }, 'saml_digest_mismatch'],
])('the worker judges %s as the main thread does', async (_, variant, expected) => {
  const posted = vi.spyOn(Worker.prototype, 'postMessage');
  expect(await outcome(variant)).toBe(expected);
  expect(posted).not.toHaveBeenCalled();
  expect(await outcome({ ...variant, user })).toBe(expected);
  expect(posted).toHaveBeenCalled();
});

test.each([
  ['exits', (worker) => worker.terminate()],
  ['fails', (worker) => worker.emit('error', new Error('out of memory'))],
])('when the worker %s, its login is told so, and the next one gets a new worker', async (_, end) => {
  const held = await rig.hold({ user });
  const stalled = stallWorker();
  const login = held.post();
  await end((await stalled()).worker);
  const { page, failure } = await login;
  expect([page.status, failure.cause]).toEqual([503, 'saml_worker_lost']);
  vi.restoreAllMocks();
  expect(await outcome({ user })).toBe('mira-1');
});

test.each([
  ['unsolicited posts from the same address', '127.0.0.1', false],
  ['answers to logins from another address', '192.0.2.1', true],
])('a flood of %s costs only itself', async (_, address, inLogin) => {
  const held = await rig.hold({ user });
  const SAMLResponse = btoa(`<a>${'a'.repeat(25 * 1024)}</a>`);
  // One runs, 64 wait, and one finds no room.
  const forms = [];
  while (forms.length < 66) forms.push({ ...(inLogin && (await rig.hold()).form), SAMLResponse });
  const stalled = stallWorker();
  const statuses = [];
  const answered = (count) => vi.waitFor(() => expect(statuses).toHaveLength(count), { timeout: 30_000 });
  const flood = forms.map(async (form) => statuses.push((await post(form, address)).status));
  await answered(1);
  const login = held.post();
  await answered(2);
  expect(statuses).toEqual([503, 503]);
  expect(await outcome({})).toBe('mira-1');

  const { worker, task } = await stalled();
  vi.restoreAllMocks();
  const posted = vi.spyOn(Worker.prototype, 'postMessage');
  worker.postMessage(task);
  expect(result(await login)).toBe('mira-1');
  await Promise.all(flood);
  expect(posted.mock.calls.findIndex(([{ xml }]) => xml.includes('mira-1'))).toBe(2);
  expect(new Set(statuses.slice(2))).toEqual(new Set([403]));
});

describe('an unsolicited post to 40 connectors', async () => {
  const { idp } = rig;
  const broker = await startBroker(({ callback }) => ({
    staticClients: [appEntry()],
    connectors: Array.from({ length: 40 }, (_, n) => {
      // Half are of other IdPs. The rest differ in their audience, and some take any issuer.
      const ssoIssuer = n < 20 ? `urn:idp:${n}` : n % 2 ? idp.entityId : '';
      const config = {
        ...idp.dexKeys(),
        ssoIssuer,
        entityIssuer: `sp-${n}`,
        idpInitiated: { client: 'app' },
      };
      return idp.connector(callback, { id: `c${n}`, config });
    }),
  }));
  const nameless = swap(/<saml:Issuer>[^<]+<\/saml:Issuer>/g, '');
  const toStrangers = (xml) => nameless(encryptPart(xml, 'Assertion', strangers.certificate));

  test.each([
    ['is no response', { tamper: swap(/samlp:Response/g, 'samlp:Other') }, 'saml_not_a_response', 1],
    ['is unsigned and names no issuer', { signed: 'none', tamper: nameless }, 'saml_unsigned', 1],
    ["has a stranger's signature", { keys: strangers }, 'saml_unknown_key', 1],
    ['is encrypted to a stranger', { seal: toStrangers }, 'saml_decryption_failed', 1],
    ['is good, for the last of them', {}, START_URL, 3],
  ])('that %s', async (_, variant, expected, parses) => {
    idp.variant = { ...variant, user };
    const posted = vi.spyOn(Worker.prototype, 'postMessage');
    const page = await new Browser().visit(idp.tileUrl(broker.callback, 'sp-39'));
    expect(broker.failureOf(page)?.cause ?? page.url.origin + page.url.pathname).toBe(expected);
    expect([posted.mock.calls.length, new Set(posted.mock.contexts).size]).toEqual([parses, 1]);
  });
});

describe("one connector's reading of an unsolicited post does not serve another", async () => {
  const { idp } = rig;
  const configs = {
    first: { spKey: ours.key, spCertificate: ours.certificate },
    trust: { caData: btoa(strangers.certificate) },
    strict: { rejectSHA1: true },
    keyed: { spKey: strangers.key, spCertificate: strangers.certificate },
  };
  const broker = await startBroker(({ callback }) => ({
    staticClients: [appEntry()],
    connectors: Object.entries(configs).map(([id, config]) =>
      idp.connector(callback, {
        id,
        config: { ...idp.dexKeys(), ...config, entityIssuer: id, idpInitiated: { client: 'app' } },
      }),
    ),
  }));
  const sealedTo = ({ certificate }) => ({ seal: (xml) => encryptPart(xml, 'Assertion', certificate) });

  async function opens(audience, variant) {
    idp.variant = { ...variant, user };
    const { url } = await new Browser().visit(idp.tileUrl(broker.callback, audience));
    return url.href.startsWith(START_URL);
  }

  test.each([
    ['trust', {}, { keys: strangers }],
    ['strict', { signing: { hash: 'sha1' } }, {}],
    ['keyed', sealedTo(ours), sealedTo(strangers)],
  ])('%s', async (id, forFirst, own) => {
    expect([await opens('first', forFirst), await opens(id, forFirst), await opens(id, own)]).toEqual([
      true,
      false,
      true,
    ]);
  });
});
