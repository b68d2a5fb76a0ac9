import { z } from 'zod';
import {
  certificates,
  duration,
  file,
  flag,
  httpUrl,
  list,
  secret,
  text,
} from '../../connectors/kit/fields.ts';
import { keyPairProblem } from '../../connectors/kit/saml/certificate.ts';
import { decodeXml } from '../../connectors/kit/saml/xml-text.ts';
import { type Problem as ConfigProblem, warning } from '../config/finding.ts';
import { valueField } from '../policy/expression.ts';
import { appLoginKeys } from '../catalog/client-config.ts';
import { appPolicyKeys } from '../policy/config.ts';

const MINUTE = 60_000;

export const NAME_ID_KINDS = [
  'persistent',
  'transient',
  'emailAddress',
  'unspecified',
  'X509SubjectName',
  'WindowsDomainQualifiedName',
] as const;

export type NameIdKind = (typeof NAME_ID_KINDS)[number];

type Problem = [key: string, message: string];

const reporting =
  <Value>(...checks: ((value: Value) => Iterable<Problem>)[]) =>
  (value: Value, context: z.RefinementCtx): void => {
    for (const check of checks) {
      for (const [key, message] of check(value)) context.addIssue({ code: 'custom', path: [key], message });
    }
  };

const entityId = (): z.ZodString => text().max(1024, 'an entity ID has at most 1024 characters; shorten it');

const signingKeyKeys = z.object({
  stored: text().optional().describe('Names a key that Narthex makes on first use and keeps in its store.'),
  key: secret().optional().describe('Your own RSA private key, as PEM.'),
  certificate: certificates().optional().describe('The certificate of key. Alone, it is only published.'),
});

export type SigningKey = z.output<typeof signingKeyKeys>;

function* signingKeyProblems({ stored, key, certificate }: SigningKey): Generator<Problem> {
  const [own] = certificate ?? [];
  if (stored !== undefined) {
    if (key !== undefined || own) yield ['stored', 'a stored key takes no key or certificate; keep one kind'];
  } else if (!own) {
    yield ['certificate', 'this entry has no certificate; set certificate, or name a stored key in stored'];
  } else if (key !== undefined) {
    const problem = keyPairProblem(key, own);
    if (problem) yield [problem.of, problem.message];
  }
}

const providerSchema = z.object({
  enabled: flag(true).describe('False turns the SAML side off for every app.'),
  entityID: entityId().optional().describe('Our entity ID. Defaults to <issuer>/saml/metadata.'),
  signingKeys: z
    .array(signingKeyKeys.superRefine(reporting(signingKeyProblems)))
    .refine(([first]) => first?.stored !== undefined || first?.key !== undefined, {
      message: 'the first entry signs, so it needs a private key; put one with stored or key first',
    })
    .default([{ stored: 'default' }])
    .describe('The first signs. The metadata lists them all, so that a key can roll over.'),
  nameIDSecret: secret()
    .min(16, 'this secret is too short; use 16 characters or more')
    .optional()
    .describe('Persistent NameIDs derive from it, so it must never change. Made and stored when left out.'),
  assertionLifetime: duration()
    .refine((value) => value >= MINUTE && value <= 60 * MINUTE, 'this is out of range; use 1m to 1h')
    .prefault('5m')
    .describe('How long an app may take to receive an assertion.'),
});

export type SamlProvider = z.output<typeof providerSchema>;

const appKeys = z.object({
  id: text().describe('Names the app in <issuer>/saml/login/<id>, in rules and in logs.'),
  name: text().describe('Shown on the pages.'),

  entityID: entityId()
    .optional()
    .describe("The app's entity ID. Picks one app from metadata that lists several."),
  acsURL: z
    .union([httpUrl(), z.array(httpUrl()).min(1, 'this list is empty; give at least one address')])
    .optional()
    .describe(
      'Where assertions are posted. Of several, a request may name any, and the first is the default.',
    ),
  sloURL: httpUrl().optional().describe('Where the app takes logout messages.'),
  sloBinding: z
    .enum(['redirect', 'post'])
    .optional()
    .describe('How they reach sloURL. Defaults to redirect.'),
  certificate: certificates()
    .optional()
    .describe("The app's certificates, to verify it and to encrypt to it."),

  metadata: text().optional().describe("The app's metadata as XML text."),
  metadataFile: file().optional().describe("File that holds the app's metadata."),
  metadataURL: httpUrl().optional().describe("Address of the app's metadata."),
  metadataRefresh: duration()
    .refine((value) => value >= 1000 && value <= 7 * 24 * 60 * MINUTE, 'this is out of range; use 1s to 168h')
    .prefault('1h')
    .describe('How often metadataURL is read again.'),
  rootCAs: list(certificates()).describe('Private authorities to trust when fetching metadataURL.'),

  requireSignedRequests: z
    .boolean()
    .optional()
    .describe("Refuse unsigned requests. Defaults to the metadata's AuthnRequestsSigned."),
  rejectSHA1: flag().describe('Refuse requests that are signed with SHA-1.'),
  signResponse: flag(true).describe('Sign the Response.'),
  signAssertion: flag(true).describe('Sign the Assertion.'),
  encryptAssertion: flag().describe("Encrypt the Assertion to the app's certificate."),
  encryptionAlgorithm: z
    .enum(['aes256-gcm', 'aes128-gcm', 'aes256-cbc', 'aes128-cbc'])
    .optional()
    .describe("Left out: the best that the app's metadata lists, or aes256-gcm."),

  nameIDFormat: z
    .enum(NAME_ID_KINDS)
    .optional()
    .describe('The one format that this app gets. Left out: as its request or metadata asks, or persistent.'),
  nameID: valueField().optional().describe("A CEL expression for the NameID's value."),
  allowUnverifiedEmail: flag().describe(
    "Assert an email that the upstream has not verified, if it is within the connector's emailDomains.",
  ),
  defaultAttributes: flag(true).describe('Send email, name, username, UPN, groups, uid and roles.'),
  attributes: z
    .record(text(), valueField().nullable())
    .default({})
    .describe('Attributes to add or replace, each a CEL expression; null removes one.'),
  authnContextClassRef: valueField()
    .optional()
    .describe(
      'A CEL expression for the AuthnContextClassRef. Left out, it follows how the person signed in.',
    ),

  idpInitiated: flag(true).describe('Serve <issuer>/saml/login/<id> for this app.'),
  defaultRelayState: text().max(1024).optional().describe('The RelayState of a login that begins there.'),
  ...appLoginKeys,
  ...appPolicyKeys,
});

export type SamlApp = z.output<typeof appKeys>;

/** The text of `metadata` or `metadataFile`. */
export function givenMetadata(app: SamlApp): string | undefined {
  return app.metadataFile ? decodeXml(app.metadataFile.bytes) : app.metadata;
}

const SOURCES = ['metadataURL', 'metadataFile', 'metadata', 'acsURL'] as const;

function* sourceProblems(app: SamlApp): Generator<Problem> {
  const [source, ...others] = SOURCES.filter((key) => app[key] !== undefined);
  for (const other of others) yield [other, `${source} already describes this app; keep one of the two`];
  if (!source) {
    yield ['acsURL', 'nothing says where the app is; set entityID and acsURL, or give its metadata'];
  } else if (source !== 'acsURL') {
    for (const key of ['sloURL', 'sloBinding', 'certificate'] as const) {
      if (app[key]) yield [key, `${source} already provides this; remove ${key}`];
    }
  } else {
    if (app.entityID === undefined) yield ['entityID', 'this app has no entity ID; set entityID'];
    for (const key of ['requireSignedRequests', 'encryptAssertion'] as const) {
      if (app[key] && !app.certificate) yield [key, "this needs the app's certificate; set certificate"];
    }
  }
}

/** The XML parser loads only with the SAML side, so this catches just the wrong kind of file. */
function* metadataProblems(app: SamlApp): Generator<Problem> {
  const key = app.metadataFile ? 'metadataFile' : 'metadata';
  try {
    const xml = givenMetadata(app);
    if (xml !== undefined && !(xml.includes('SPSSODescriptor') && /EntityDescriptor\s*>/.test(xml))) {
      yield [key, "this is not an app's whole metadata; give the XML that holds its SPSSODescriptor"];
    }
  } catch {
    yield [key, 'this is not readable text; save the metadata as UTF-8'];
  }
}

function* signingProblems(app: SamlApp): Generator<Problem> {
  if (!app.signResponse && !app.signAssertion) {
    yield ['signAssertion', 'nothing would be signed; keep signResponse or signAssertion true'];
  }
}

export const samlProviderKeys = {
  samlProvider: providerSchema
    .optional()
    .describe('Narthex as a SAML IdP. On by default when samlApps has an app.'),
  samlApps: list(appKeys.superRefine(reporting(sourceProblems, metadataProblems, signingProblems)))
    .superRefine((apps, context) => {
      const owners = new Map<string, string>();
      for (const [index, { id, entityID }] of apps.entries()) {
        if (entityID === undefined) continue;
        if (owners.has(entityID)) {
          const message = `the app "${owners.get(entityID)}" has this entity ID too; give each app its own`;
          context.addIssue({ code: 'custom', path: [index, 'entityID'], message });
        } else owners.set(entityID, id);
      }
    })
    .describe('The apps that sign people in over SAML.'),
};

/** `samlApps` alone turns the SAML side on, with these defaults. */
export function providerSettings(samlProvider: SamlProvider | undefined): SamlProvider {
  return samlProvider ?? providerSchema.parse({});
}

export const servesSaml = (samlProvider: SamlProvider | undefined, samlApps: SamlApp[]): boolean =>
  samlProvider?.enabled ?? samlApps.length > 0;

/** For a store that forgets at each start. */
export function* forgottenKeyProblems(
  samlProvider: SamlProvider | undefined,
  samlApps: SamlApp[],
): Generator<ConfigProblem> {
  if (samlApps.length === 0 || samlProvider?.signingKeys[0]?.key) return;
  const what = 'the SAML signing key is made anew at each start, and apps will refuse it';
  yield warning(['samlApps'], `${what}; set samlProvider.signingKeys, or use a lasting store`);
}
