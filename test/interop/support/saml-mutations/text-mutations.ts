import { DSIG, EXCLUSIVE, SAML } from '../../../support/saml-messages.ts';

// Changes to XML text. Each takes the text and two whole numbers, which choose the place and the change.

const ASCII = ['x', ' ', '\t', '\n', '\r', '\r\n', '=', '!', '\0', '<', '>', '"', "'", ']]>'];
const UNICODE = ['\ufeff', '\ufffd', '\u0080', '\u0085', '\u00a0', '\u2028', '\u2029', '\u{10000}'];
const REFERENCES = [
  '&#13;',
  '&#x41;',
  '&#0;',
  '&#xD800;',
  '&#x10041;',
  '&#x100000041;',
  '&amp;',
  '&lt;',
  '&nbsp;',
  '&a;',
];
const TEXT = [...ASCII, ...UNICODE, ...REFERENCES];
const MARKUP = [
  '<!---->',
  '<!--admin-->',
  '<!--><a/>-->',
  '<!--<![CDATA[-->',
  '<![CDATA[]]>',
  '<![CDATA[admin]]>',
  '<![CDATA[<!--]]>',
  '<?a b?>',
  '<?a <!--?>',
  '<a/>',
  '<a></a><a></a >',
  '<script xmlns="http://www.w3.org/1999/xhtml"><script></script></script>',
  `<Object xmlns="${DSIG}"/>`,
  `<KeyInfo xmlns="${DSIG}"/>`,
  `<SignedInfo xmlns="${DSIG}"/>`,
  `<Signature xmlns="${DSIG}"/>`,
  `<InclusiveNamespaces xmlns="${EXCLUSIVE}" PrefixList="saml #default"/>`,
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
  'xml:base="urn:a"',
  'Name="groups"',
  'xmlns=""',
  `xmlns="${SAML}:assertion"`,
  `xmlns="${DSIG}"`,
  'xmlns:saml="urn:other"',
  `xmlns:saml="${SAML}:assertion"`,
  'xmlns:ds="urn:other"',
  'xmlns:xs="urn:other"',
  'xmlns:a="urn:other"',
  'xmlns:a="relative"',
  'xmlns:__proto__="urn:other"',
  'xmlns:xml="http://www.w3.org/XML/1998/namespace"',
];
const PROLOGS = [
  '<?xml version="1.1"?>',
  '<?xml version="1.0" encoding="ISO-8859-1"?>',
  '<?xml version="1.0" encoding="UTF-7"?>',
  '<?xml version="1.0" encoding="UTF-16"?>',
  '<?xml-stylesheet href="a"?>',
  '<!DOCTYPE a [<!ENTITY a "admin">]>',
  '<!DOCTYPE a [<!ATTLIST saml:Attribute Name CDATA "groups">]>',
  '<!doctype a>',
  '<!-- a -->',
];
const WRAPPERS = ['samlp:Extensions', 'samlp:StatusDetail', 'saml:Advice', 'ds:Object', 'ds:KeyInfo', 'a'];
const ALGORITHMS = [
  `${DSIG}hmac-sha1`,
  `${DSIG}rsa-sha1`,
  `${DSIG}sha1`,
  `${DSIG}enveloped-signature`,
  `${EXCLUSIVE}WithComments`,
  'http://www.w3.org/TR/2001/REC-xml-c14n-20010315',
  'http://www.w3.org/TR/1999/REC-xpath-19991116',
  'http://www.w3.org/2001/04/xmldsig-more#ecdsa-sha256',
  'http://www.w3.org/2001/04/xmlenc#aes256-cbc',
  'http://www.w3.org/2001/04/xmlenc#rsa-1_5',
  'http://www.w3.org/2009/xmlenc11#aes128-gcm',
  'constructor',
];

export const pick = (list, n) => list[n % list.length];
const splice = (xml, at, length, text = '') => xml.slice(0, at) + text + xml.slice(at + length);
const places = (xml, pattern) => [...xml.matchAll(pattern)];
const elementsOf = (xml) => places(xml, /(?=(<([\w:]+)(?: [^>]*)?(?:\/>|(?<!\/)>.*?<\/\2>)))/gs);
const idIn = (xml, n) => pick(places(xml, / ID="([^"]*)"/g), n)?.[1] ?? '';

function betweenTags(xml, n) {
  const found = pick(places(xml, /[<>]/g), n);
  return found ? found.index + Number(found[0] === '>') : 0;
}

/** Gives `change` the nth element as text, and the document without it. */
const onElement =
  (change, names = /./) =>
  (xml, a, b) => {
    const found = pick(
      elementsOf(xml).filter(([, , name]) => names.test(name)),
      a,
    );
    if (!found) return xml;
    const [, element] = found;
    return change({ xml, element, at: found.index, rest: splice(xml, found.index, element.length), b });
  };
const onMatch = (pattern, change) => (xml, a, b) => {
  const found = pick(places(xml, pattern), a);
  return found ? splice(xml, found.index, found[0].length, change(found[0], b, xml)) : xml;
};

const renamed = (element) => element.replace(/mira|Everyone/g, 'admin');
/** About another person, and with IDs of its own. */
export const forged = (element) => renamed(element).replaceAll(' ID="', '$&_b');
const unsigned = (element) => element.replace(/<ds:Signature .*?<\/ds:Signature>/gs, '');
const wrapped = (element, n) => `<${pick(WRAPPERS, n)}>${element}</${pick(WRAPPERS, n)}>`;
const SIGNED_PARTS = /:(Response|Assertion|Signature|SignedInfo|Reference)$/;

export const TEXT_MUTATIONS = {
  dropCharacter: (xml, a) => splice(xml, a % (xml.length + 1), 1),
  addText: (xml, a, b) => splice(xml, a % (xml.length + 1), 0, pick(TEXT, b)),
  addMarkup: (xml, a, b) => splice(xml, betweenTags(xml, a), 0, pick([...MARKUP, ...TEXT], b)),
  addProlog: (xml, a) => pick(PROLOGS, a) + xml,
  changeIdentity: onMatch(/mira|Mira|Everyone/g, () => 'admin'),
  splitValue: onMatch(
    /(?<=>)[^<]{2}/g,
    ([first, second], b) => first + pick([...MARKUP, ...TEXT], b) + second,
  ),
  wrapInCdata: onMatch(/(?<=>)[^<]+/g, (found) => `<![CDATA[${found}]]>`),
  wrapInComment: onMatch(/(?<=>)[^<]+/g, (found, b) => `<!--${found}-->${pick(['', found, 'admin'], b)}`),
  useReference: onMatch(/(?<=>|=")\w/g, (found, b) => `&#${found.charCodeAt(0) + pick([0, 0, 0x10000], b)};`),
  addAttribute: onMatch(/<[\w:]+/g, (found, b) => `${found} ${pick(ATTRIBUTES, b)}`),
  dropAttribute: onMatch(/ [\w:]+="[^"]*"/g, () => ''),
  padAttribute: onMatch(/="/g, (found, b) => found + pick(TEXT, b)),
  padTag: onMatch(/\/?>/g, (found, b) => pick(TEXT, b) + found),
  changeAlgorithm: onMatch(/(?<=Algorithm=")[^"]*/g, (_, b) => pick(ALGORITHMS, b)),
  changeNamespace: onMatch(/(?<= xmlns(:\w+)?=")[^"]*/g, (found, b) =>
    pick(['', 'urn:other', `${found} `, found.toUpperCase(), DSIG], b),
  ),
  changeReference: onMatch(/(?<= URI=")[^"]*/g, (_, b, xml) => pick(['', '#', `#${idIn(xml, b)}`], b)),
  copyId: onMatch(
    /<[\w:]+/g,
    (found, b, xml) => `${found} ${pick(['ID', 'Id', 'id', 'saml:ID', 'xml:id'], b)}="${idIn(xml, b)}"`,
  ),
  changePrefix: onElement(({ rest, at, element, b }) => {
    const declared = ` xmlns:z="${pick([`${SAML}:assertion`, DSIG, 'urn:other'], b)}"`;
    const changed = element.replace(/^<\w+:(\w+)/, `<z:$1${declared}`).replace(/<\/\w+:(\w+)>$/, '</z:$1>');
    return splice(rest, at, 0, changed);
  }),
  dropElement: onElement(({ rest }) => rest),
  dropSignature: onElement(({ rest }) => rest, /:Signature$/),
  repeatElement: onElement(({ xml, at, element }) => splice(xml, at, 0, element)),
  moveElement: onElement(({ rest, element, b }) => splice(rest, betweenTags(rest, b), 0, element)),
  copyElement: onElement(({ xml, element, b }) => splice(xml, betweenTags(xml, b), 0, forged(element))),
  forgeElement: onElement(({ rest, at, element }) => splice(rest, at, 0, forged(element))),
  nestElement: onElement(({ rest, at, element, b }) => splice(rest, at, 0, wrapped(element, b))),
  wrapElement: onElement(({ rest, at, element, b }) => {
    const copy = forged(element);
    return splice(rest, at, 0, splice(copy, betweenTags(copy, b), 0, element));
  }),
  // Signature wrapping: a forgery takes the signed part's place, and the original is kept somewhere else.
  wrapSignedPart: onElement(({ rest, at, element, b }) => {
    const forgery = pick([forged, renamed], b)(pick([element, unsigned(element)], b >> 1));
    const original = pick([element, unsigned(element)], b >> 2);
    const xml = splice(rest, at, 0, forgery);
    return splice(xml, betweenTags(xml, b >> 8), 0, pick([original, wrapped(original, b >> 4)], b >> 3));
  }, SIGNED_PARTS),
};
