import { z } from 'zod';
import { certificates, duration, file, flag, httpUrl, list, parsed, secret, text } from '../kit/fields.ts';
import { graphAppSchema } from '../kit/graph/app-schema.ts';
import { keyPairProblem } from '../kit/saml/certificate.ts';
import { NAME_ID_FORMATS } from '../kit/saml/names.ts';
import { decodeXml } from '../kit/saml/xml-text.ts';

const MINUTE = 60_000;

/** Dex reads an empty string as an absent key. */
const optionalText = (description: string): z.ZodOptional<z.ZodType<string | undefined, string>> =>
  z
    .string()
    .transform((value) => value || undefined)
    .optional()
    .describe(description);

const nameIdFormat = parsed((source) => {
  if (source === '') return undefined;
  const format = Object.entries(NAME_ID_FORMATS).find((names) => names.includes(source));
  if (format) return format[1];
  throw new Error(
    `"${source}" is not a NameID format; use one of ${Object.keys(NAME_ID_FORMATS).join(', ')}`,
  );
});

const keys = z.object({
  redirectURI: httpUrl().describe('Where the IdP posts its response: <issuer>/callback.'),
  entityIssuer: optionalText('Our entity ID, and the audience we expect. Defaults to redirectURI.'),

  metadataURL: httpUrl().optional().describe("Address of the IdP's metadata."),
  metadataFile: file().optional().describe("File that holds the IdP's metadata."),
  metadata: text().optional().describe("The IdP's metadata as XML text."),
  metadataRefresh: duration()
    .refine((value) => value >= 1000 && value <= 7 * 24 * 60 * MINUTE, 'this is out of range; use 1s to 168h')
    .prefault('1h')
    .describe('How often metadataURL is read again.'),
  rootCAs: list(certificates()).describe('Private authorities to trust when fetching metadataURL.'),

  ssoURL: httpUrl().optional().describe("The IdP's login address, when there is no metadata."),
  sloURL: httpUrl()
    .optional()
    .describe("The IdP's logout address (HTTP-Redirect), when there is no metadata."),
  ssoIssuer: optionalText("The IdP's entity ID. Picks one IdP from metadata that lists several."),
  ca: certificates()
    .optional()
    .describe("File of the IdP's signing certificates, when there is no metadata."),
  caData: certificates().optional().describe("The IdP's signing certificates as base64 of PEM."),
  insecureSkipSignatureValidation: flag().describe('Accept unsigned responses. Anyone can then be any user.'),
  rejectSHA1: flag().describe('Refuse signatures and digests made with SHA-1.'),
  clockSkew: duration()
    .refine((value) => value <= 10 * MINUTE, 'this is more than 10m; correct the clocks instead')
    .prefault('1m')
    .describe("How far the IdP's clock may be from ours."),

  requestBinding: z.enum(['redirect', 'post']).optional().describe('How the login request travels.'),
  signRequests: z.boolean().optional().describe('Sign login requests. Defaults to what the metadata asks.'),
  nameIDPolicyFormat: nameIdFormat.optional().describe('The NameID format to ask for.'),
  authnContextClassRefs: list(text()).describe('Ways of signing in to ask for, and to insist on.'),
  spKey: secret().optional().describe('Our RSA private key as PEM. Made and stored when left out.'),
  spCertificate: certificates().optional().describe('The certificate of spKey.'),
  publishEncryptionKey: z
    .boolean()
    .optional()
    .describe('Offer our key for encryption in our metadata. Defaults to true when spKey is set.'),

  userIDAttr: optionalText('Attribute that identifies the user, instead of the NameID.'),
  usernameAttr: optionalText('Attribute for the claim name.'),
  preferredUsernameAttr: optionalText('Attribute for the claim preferred_username.'),
  emailAttr: optionalText('Attribute for the claim email.'),
  emailVerifiedAttr: optionalText('Attribute that must be true for the email to count as verified.'),
  groupsAttr: optionalText('Attribute that lists the groups.'),
  groupsDelim: optionalText('Splits each value of the groups attribute.'),
  allowedGroups: list(text()).describe('Admit only members of one of these groups.'),
  filterGroups: flag().describe('Pass on only the groups in allowedGroups.'),
  graph: graphAppSchema.optional().describe('Reads groups from Microsoft Graph when Entra leaves them out.'),

  idpInitiated: z
    .object({ client: text().describe('The client to open. It needs an initiateLoginURI.') })
    .optional()
    .describe("What a click on the IdP's portal tile opens."),
  singleLogout: flag(true).describe('Also sign the user out at the IdP, if it has a logout address.'),
  refreshLifetime: duration().prefault('24h').describe('How long after a login its refresh tokens end.'),
});

export type SamlConfig = z.output<typeof keys>;

type Problem = [key: keyof SamlConfig, message: string];

const SOURCES = ['metadataURL', 'metadataFile', 'metadata', 'ssoURL'] as const;

/** The text of `metadata` or `metadataFile`. */
export function givenMetadata(config: SamlConfig): string | undefined {
  return config.metadataFile ? decodeXml(config.metadataFile.bytes) : config.metadata;
}

function* sourceProblems(config: SamlConfig): Generator<Problem> {
  const [source, ...others] = SOURCES.filter((key) => config[key] !== undefined);
  if (!source) {
    yield ['metadataURL', 'nothing says where the IdP is; set metadataURL, metadataFile, metadata or ssoURL'];
    return;
  }
  for (const other of others) yield [other, `${source} already says where the IdP is; keep one of the two`];
  if (source !== 'ssoURL') {
    for (const key of ['ca', 'caData', 'sloURL'] as const) {
      if (config[key]) yield [key, `${source} already provides this; remove ${key}`];
    }
  } else if (config.ca && config.caData) {
    yield ['caData', 'ca is set as well; keep one of the two'];
  } else if (!(config.ca ?? config.caData)?.length && !config.insecureSkipSignatureValidation) {
    yield ['ssoURL', "responses cannot be verified; give the IdP's signing certificate in ca or caData"];
  }
}

/** The XML parser loads only with the connector, so this catches just the wrong kind of file. */
function* metadataProblems(config: SamlConfig): Generator<Problem> {
  const key = config.metadataFile ? 'metadataFile' : 'metadata';
  try {
    const xml = givenMetadata(config);
    if (xml === undefined) return;
    if (!xml.includes('IDPSSODescriptor') || !/EntityDescriptor\s*>/.test(xml)) {
      yield [key, "this is not an IdP's whole metadata; give the XML that holds its IDPSSODescriptor"];
    }
  } catch {
    yield [key, 'this is not readable text; save the metadata as UTF-8'];
  }
}

function* keyProblems({ spKey, spCertificate }: SamlConfig): Generator<Problem> {
  const certificate = spCertificate?.[0];
  if (spKey === undefined) {
    if (spCertificate) yield ['spCertificate', 'its private key is missing; set spKey or spKeyFile'];
    return;
  }
  if (!certificate) {
    yield ['spKey', 'its certificate is missing; set spCertificate'];
    return;
  }
  const problem = keyPairProblem(spKey, certificate);
  if (problem) yield [problem.of === 'key' ? 'spKey' : 'spCertificate', problem.message];
}

function* groupProblems(config: SamlConfig): Generator<Problem> {
  if (config.allowedGroups.length > 0 && !deliversGroups(config)) {
    yield ['allowedGroups', 'no groups are read, so nobody could sign in; set groupsAttr'];
  }
}

/** As in Dex, a connector set up with `ssoURL` reads groups only from a named attribute. */
export function deliversGroups(config: SamlConfig): boolean {
  return config.ssoURL === undefined || config.groupsAttr !== undefined;
}

export const samlSchema = keys.superRefine((config, context) => {
  for (const problems of [sourceProblems, metadataProblems, keyProblems, groupProblems]) {
    for (const [key, message] of problems(config)) context.addIssue({ code: 'custom', path: [key], message });
  }
});
