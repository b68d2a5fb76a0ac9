import { instant, newId, tag } from '../../connectors/kit/saml/markup.ts';
import type { Markup } from '../../connectors/kit/saml/markup.ts';
import { BEARER, NAME_ID_FORMATS, NS } from '../../connectors/kit/saml/names.ts';
import { FRIENDLY_NAMES } from './attributes.ts';
import type { Asserted } from './attributes.ts';
import type { ReplyTo } from './authn-request.ts';
import type { NameId } from './name-id.ts';
import type { IdentityProvider } from './identity-provider.ts';

export interface Statement extends Asserted {
  audience: string;
  replyTo: ReplyTo;
  authTime: number;
  sessionIndex: string;
  sessionNotAfter: number | undefined;
}

/** Many apps allow no clock skew at all. */
const BACKDATING_MS = 60_000;
const NAME_FORMAT = 'urn:oasis:names:tc:SAML:2.0:attrname-format:';

export function nameIdTag(
  { entityId }: IdentityProvider,
  audience: string,
  { format, value }: NameId,
): Markup {
  const pairwise = format === NAME_ID_FORMATS.persistent || format === NAME_ID_FORMATS.transient;
  const qualifiers = pairwise ? { NameQualifier: entityId, SPNameQualifier: audience } : {};
  return tag('saml:NameID', { Format: format, ...qualifiers }, value);
}

function attributeTag([name, values]: [string, string[]]): Markup {
  const NameFormat = NAME_FORMAT + (URL.canParse(name) ? 'uri' : 'unspecified');
  return tag(
    'saml:Attribute',
    { Name: name, NameFormat, FriendlyName: FRIENDLY_NAMES.get(name) },
    values.map((value) => tag('saml:AttributeValue', {}, value)),
  );
}

/** A bearer assertion as the web browser SSO profile (4.1.4.2) wants it. */
export function assertionTag(provider: IdentityProvider, statement: Statement, now: number): Markup {
  const { audience, replyTo, sessionNotAfter } = statement;
  const NotOnOrAfter = instant(now + provider.assertionLifetime);
  const attributes = Object.entries(statement.attributes).map(attributeTag);
  return tag(
    'saml:Assertion',
    { 'xmlns:saml': NS.assertion, ID: newId(), Version: '2.0', IssueInstant: instant(now) },
    tag('saml:Issuer', {}, provider.entityId),
    tag(
      'saml:Subject',
      {},
      nameIdTag(provider, audience, statement.nameID),
      tag(
        'saml:SubjectConfirmation',
        { Method: BEARER },
        tag('saml:SubjectConfirmationData', {
          InResponseTo: replyTo.inResponseTo,
          NotOnOrAfter,
          Recipient: replyTo.consumer,
        }),
      ),
    ),
    tag(
      'saml:Conditions',
      { NotBefore: instant(now - BACKDATING_MS), NotOnOrAfter },
      tag('saml:AudienceRestriction', {}, tag('saml:Audience', {}, audience)),
    ),
    tag(
      'saml:AuthnStatement',
      {
        AuthnInstant: instant(statement.authTime),
        SessionIndex: statement.sessionIndex,
        SessionNotOnOrAfter: sessionNotAfter === undefined ? undefined : instant(sessionNotAfter),
      },
      tag('saml:AuthnContext', {}, tag('saml:AuthnContextClassRef', {}, statement.authnContextClassRef)),
    ),
    attributes.length > 0 && tag('saml:AttributeStatement', {}, attributes),
  );
}
