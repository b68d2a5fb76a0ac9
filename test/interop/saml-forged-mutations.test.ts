import { X509Certificate } from 'node:crypto';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Failure } from '../../connectors/failure.ts';
import { verifyResponse } from '../../connectors/saml/response/verify-response.ts';
import { startRig } from '../connectors/saml/support.ts';
import { SAML_MIRA } from '../support/saml-idp.ts';
import { forged, TEXT_MUTATIONS } from './support/saml-mutations/text-mutations.ts';
import { signWithXmlsec, xmlsecVerifies } from './support/xmlsec.ts';

// SEED and SCALE give another, or a longer, search. `npm run bench:mutations` is the long one, without xmlsec1.
const seed = Number(process.env.SEED ?? 1);
const scale = Number(process.env.SCALE ?? 1);
const rig = await startRig(undefined, { signer: signWithXmlsec });
const { idp, broker } = rig;

const SIGNED = ['assertion', 'response', 'both'];
const place = fc.noBias(fc.nat(1_000_000));
const mutations = fc.array(fc.tuple(fc.constantFrom(...Object.keys(TEXT_MUTATIONS)), place, place), {
  minLength: 1,
  maxLength: 2,
});
const mutate = (xml, steps) =>
  steps.reduce((changed, [name, a, b]) => TEXT_MUTATIONS[name](changed, a, b), xml);

test('a changed response is refused with a cause, or signs in the same person', async () => {
  const statuses = new Set();
  const property = fc.asyncProperty(fc.constantFrom(...SIGNED), mutations, async (signed, steps) => {
    const { claims, page, failure } = await rig.signIn({ signed, tamper: (xml) => mutate(xml, steps) });
    statuses.add(claims ? 'signed in' : page.status);
    if (!claims) {
      expect(failure.cause).toMatch(/^saml_/);
      return;
    }
    expect(claims).toMatchObject({ uid: 'mira-1', name: 'Mira Holt', email: 'mira@example.com' });
    expect(claims.groups).toEqual(SAML_MIRA.attributes.groups);
  });
  await fc.assert(property, { seed, numRuns: 60 });
  expect(statuses).toEqual(new Set(['signed in', 400, 403]));
});

// Below HTTP, one signature serves for many more changes.
test.each(SIGNED)(
  'signed: %s; what we accept says the same, and xmlsec1 verifies it too',
  async (signed) => {
    idp.variant = { signed };
    const original = await idp.respond({
      acsUrl: broker.callback,
      audience: broker.callback,
      id: '_request',
    });
    const trust = { keys: [new X509Certificate(idp.keys.certificate)] };
    const open = (xml) => verifyResponse({ xml, issuer: idp.entityId, trust });
    const { assertion } = await open(original);
    const accepted = new Set([original]);

    const property = fc.asyncProperty(mutations, async (steps) => {
      const xml = mutate(original, steps);
      const opened = await open(xml).catch((error) => {
        if (!(error instanceof Failure)) throw error;
      });
      if (!opened || accepted.has(xml)) return;
      expect(opened.assertion).toEqual(assertion);
      const { responseSigned, assertionSigned } = opened.protection;
      const vouching = [...(responseSigned ? ['Response'] : []), ...(assertionSigned ? ['Assertion'] : [])];
      expect(vouching).not.toEqual([]);
      for (const element of vouching)
        expect(xmlsecVerifies(xml, element, idp.keys.certificate), xml).toBe(true);
      accepted.add(xml);
    });
    await fc.assert(property, { seed, numRuns: 350 * scale });
    expect(accepted.size).toBeGreaterThan(15);
    const outermost = signed === 'assertion' ? 'Assertion' : 'Response';
    expect(xmlsecVerifies(forged(original), outermost, idp.keys.certificate)).toBe(false);
  },
  60_000 * scale,
);
