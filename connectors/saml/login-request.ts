import { z } from 'zod';
import type { ConnectorContext, LoginRequest } from '../connector.ts';
import { newId, protocolMessage, tag } from '../kit/saml/markup.ts';
import { BINDINGS } from '../kit/saml/names.ts';
import type { BrowserMessage } from '../services.ts';
import type { IdpSource } from './idp.ts';
import type { SamlConfig } from './schema.ts';
import type { ServiceProvider } from './service-provider.ts';

export const sentRequestSchema = z.object({
  id: z.string(),
  /** The person must have proved who they are at this time or later. */
  provedSince: z.number().nullable(),
});

export type SentRequest = z.output<typeof sentRequestSchema>;

interface LoginParts {
  config: Pick<SamlConfig, 'redirectURI' | 'authnContextClassRefs'>;
  context: Pick<ConnectorContext, 'now'>;
  source: Pick<IdpSource, 'current'>;
  sp: Pick<ServiceProvider, 'entityId' | 'nameIdFormat' | 'signsRequests' | 'sender'>;
}

export async function beginLogin(
  { config, context, source, sp }: LoginParts,
  request: LoginRequest,
): Promise<{ send: BrowserMessage; state: SentRequest }> {
  const idp = await source.current();
  const id = newId();
  const now = context.now();
  // SAML cannot ask for a maximum age, so the one way to meet it is a fresh login.
  const maxAge = request.forceLogin ? 0 : request.maxAgeSeconds;
  const attributes = {
    ProtocolBinding: BINDINGS.post,
    AssertionConsumerServiceURL: config.redirectURI,
    ForceAuthn: maxAge === undefined ? undefined : true,
  };
  const classes = config.authnContextClassRefs.map((name) => tag('saml:AuthnContextClassRef', {}, name));
  const message = protocolMessage(
    'AuthnRequest',
    { id, issuer: sp.entityId, destination: idp.login.url, now, attributes },
    sp.nameIdFormat && tag('samlp:NameIDPolicy', { Format: sp.nameIdFormat, AllowCreate: true }),
    classes.length > 0 && tag('samlp:RequestedAuthnContext', { Comparison: 'exact' }, classes),
  );
  const sender = await sp.sender({ signed: sp.signsRequests(idp) });
  return {
    send: sender.loginRequest({ message, binding: idp.login.binding, relayState: request.id }),
    state: { id, provedSince: maxAge === undefined ? null : now - maxAge * 1000 },
  };
}
