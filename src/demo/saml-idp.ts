import { makeKeyPair, readKeyPair } from '../../connectors/kit/saml/certificate.ts';
import { attributeOf } from '../../connectors/kit/saml/element.ts';
import { instant, newId, protocolMessage, status, tag } from '../../connectors/kit/saml/markup.ts';
import type { Markup } from '../../connectors/kit/saml/markup.ts';
import { idpMetadata } from '../../connectors/kit/saml/own-metadata.ts';
import { receiveMessage } from '../../connectors/kit/saml/receive.ts';
import { IdpSender } from '../../connectors/kit/saml/send.ts';
import { readParams } from '../web/body.ts';
import { PEOPLE, personOf } from './people.ts';
import type { Person } from './people.ts';
import type { Site } from './site.ts';

const SAML = 'urn:oasis:names:tc:SAML:2.0';

function assertionOf(
  { id, name, email, groups }: Person,
  issuer: string,
  callback: string,
  request: string,
): Markup {
  const [now, end] = [instant(Date.now()), instant(Date.now() + 5 * 60_000)];
  const attributes = Object.entries({ name: [name], email: [email], groups }).map(([Name, values]) =>
    tag('saml:Attribute', { Name }, ...values.map((value) => tag('saml:AttributeValue', {}, value))),
  );
  const confirmation = tag('saml:SubjectConfirmationData', {
    InResponseTo: request,
    Recipient: callback,
    NotOnOrAfter: end,
  });
  const method = tag('saml:AuthnContextClassRef', {}, `${SAML}:ac:classes:unspecified`);
  return tag(
    'saml:Assertion',
    { ID: newId(), Version: '2.0', IssueInstant: now },
    tag('saml:Issuer', {}, issuer),
    tag(
      'saml:Subject',
      {},
      tag('saml:NameID', { Format: `${SAML}:nameid-format:persistent` }, id),
      tag('saml:SubjectConfirmation', { Method: `${SAML}:cm:bearer` }, confirmation),
    ),
    tag(
      'saml:Conditions',
      { NotOnOrAfter: end },
      tag('saml:AudienceRestriction', {}, tag('saml:Audience', {}, callback)),
    ),
    tag('saml:AuthnStatement', { AuthnInstant: now }, tag('saml:AuthnContext', {}, method)),
    tag('saml:AttributeStatement', {}, ...attributes),
  );
}

/** Just enough of a SAML IdP to sign in whoever is clicked. It checks no password. */
export async function serveSamlIdp(site: Site, callback: string): Promise<void> {
  const issuer = site.origin;
  const signer = readKeyPair(await makeKeyPair('Sample SAML IdP', Date.now()));
  const loginUrl = `${issuer}/sso`;
  const sender = new IdpSender(issuer, loginUrl, signer);
  const metadata = idpMetadata({
    entityId: issuer,
    certificates: [signer.certificate],
    loginUrl,
    nameIdFormats: [],
  });

  site.serve({
    '/metadata': (ctx) => {
      ctx.type = 'xml';
      ctx.body = metadata;
    },
    '/sso': async (ctx) => {
      const { unverified, relayState } = receiveMessage(
        {
          method: ctx.method === 'POST' ? 'POST' : 'GET',
          params: await readParams(ctx),
          rawQuery: ctx.querystring,
          sender: ctx.ip,
        },
        'SAMLRequest',
      );
      const hidden = { request: attributeOf(unverified, 'ID'), relayState };
      site.show(ctx, 'people', { people: PEOPLE, hidden, action: '/respond' });
    },
    '/respond': async (ctx) => {
      const params = await readParams(ctx);
      const request = params.get('request') ?? '';
      const message = protocolMessage(
        'Response',
        { issuer, destination: callback, now: Date.now(), attributes: { InResponseTo: request } },
        status(`${SAML}:status:Success`),
        assertionOf(personOf(params.get('person')), issuer, callback, request),
      );
      const relayState = params.get('relayState') ?? '';
      site.show(ctx, 'forward', await sender.loginResponse({ message, relayState, signed: true }));
    },
  });
}
