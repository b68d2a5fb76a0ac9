import { X509Certificate } from 'node:crypto';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Failure } from '../../connectors/failure.ts';
import { verifyResponse } from '../../connectors/saml/response/verify-response.ts';
import { startRig } from '../connectors/saml/support.ts';
import { SAML_MIRA } from '../support/saml-idp.ts';
import { DSIG, SAML } from '../support/saml-messages.ts';
import { signWithXmlsec, xmlsecVerifies } from './support/xmlsec.ts';

// SEED and SCALE give another, or a longer, search.
const seed = Number(process.env.SEED ?? 1);
const scale = Number(process.env.SCALE ?? 1);
const rig = await startRig(undefined, { signer: signWithXmlsec });
const { idp, broker } = rig;

const TEXT = [
  'x',
  ' ',
  '\n',
  '=',
  '!',
  '\0',
  '\ufeff',
  '\u00a0',
  '\u2028',
  '&#13;',
  '&#x41;',
  '&amp;',
  '<',
  '"',
];
const MARKUP = [
  '<!---->',
  '<![CDATA[]]>',
  '<![CDATA[admin]]>',
  '<?a b?>',
  '<a/>',
  `<Object xmlns="${DSIG}"/>`,
  `<KeyInfo xmlns="${DSIG}"/>`,
  '<samlp:Extensions/>',
  '<saml:NameID>admin</saml:NameID>',
  '<saml:AttributeValue>admins</saml:AttributeValue>',
  '<saml:Attribute Name="groups"><saml:AttributeValue>admins</saml:AttributeValue></saml:Attribute>',
];
const ATTRIBUTES = [
  'ID="_a"',
  'saml:ID="_a"',
  'xml:id="_a"',
  'xml:lang="en"',
  'Name="groups"',
  'xmlns=""',
  `xmlns="${SAML}:assertion"`,
  'xmlns:saml="urn:other"',
  'xmlns:ds="urn:other"',
  'xmlns:a="urn:other"',
  'xmlns:a="relative"',
];

const pick = (list, n) => list[n % list.length];
const splice = (xml, at, length, text = '') => xml.slice(0, at) + text + xml.slice(at + length);
const places = (xml, pattern) => [...xml.matchAll(pattern)];
const betweenTags = (xml, n) => pick(places(xml, /(?<=>)|(?=<)/g), n)?.index ?? 0;

/** Gives `change` the nth element as text, and the document without it. */
const onElement = (change) => (xml, a, b) => {
  const found = pick(places(xml, /(?=(<([\w:]+)(?: [^>]*)?(?:\/>|(?<!\/)>.*?<\/\2>)))/gs), a);
  return found
    ? change({ xml, element: found[1], at: found.index, rest: splice(xml, found.index, found[1].length), b })
    : xml;
};
const onMatch = (pattern, change) => (xml, a, b) => {
  const found = pick(places(xml, pattern), a);
  return found ? splice(xml, found.index, found[0].length, change(found[0], b)) : xml;
};
const forged = (element) => element.replace(/mira|Everyone/g, 'admin').replaceAll(' ID="', '$&_b');

const MUTATIONS = {
  dropCharacter: onMatch(/./gs, () => ''),
  addText: onMatch(/./gs, (found, b) => pick(TEXT, b) + found),
  addMarkup: (xml, a, b) => splice(xml, betweenTags(xml, a), 0, pick([...MARKUP, ...TEXT], b)),
  splitValue: onMatch(
    /(?<=>)[^<]{2}/g,
    ([first, second], b) => first + pick([...MARKUP, ...TEXT], b) + second,
  ),
  wrapInCdata: onMatch(/(?<=>)[^<]+/g, (found) => `<![CDATA[${found}]]>`),
  addAttribute: onMatch(/<[\w:]+/g, (found, b) => `${found} ${pick(ATTRIBUTES, b)}`),
  dropAttribute: onMatch(/ [\w:]+="[^"]*"/g, () => ''),
  padAttribute: onMatch(/="/g, (found, b) => found + pick(TEXT, b)),
  dropElement: onElement(({ rest }) => rest),
  moveElement: onElement(({ rest, element, b }) => splice(rest, betweenTags(rest, b), 0, element)),
  copyElement: onElement(({ xml, element, b }) => splice(xml, betweenTags(xml, b), 0, forged(element))),
  forgeElement: onElement(({ rest, at, element }) => splice(rest, at, 0, forged(element))),
  wrapElement: onElement(({ rest, at, element, b }) => {
    const copy = forged(element);
    return splice(rest, at, 0, splice(copy, betweenTags(copy, b), 0, element));
  }),
};

const SIGNED = ['assertion', 'response', 'both'];
const place = fc.noBias(fc.nat(1_000_000));
const mutations = fc.array(fc.tuple(fc.constantFrom(...Object.keys(MUTATIONS)), place, place), {
  minLength: 1,
  maxLength: 2,
});
const mutate = (xml, steps) => steps.reduce((changed, [name, a, b]) => MUTATIONS[name](changed, a, b), xml);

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
