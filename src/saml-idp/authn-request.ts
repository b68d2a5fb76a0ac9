import { Failure } from '../../connectors/failure.ts';
import { attributeOf, childOf, childrenOf, flagOf } from '../../connectors/kit/saml/element.ts';
import type { Element } from '../../connectors/kit/saml/element.ts';
import { BINDINGS, NAME_ID_FORMATS, NS } from '../../connectors/kit/saml/names.ts';
import type { NameIdKind } from './config.ts';
import { NOT_SET_UP } from './apps.ts';
import type { ServiceProvider } from './apps.ts';
import { COMPARISONS } from './authn-context.ts';
import type { WantedContext } from './authn-context.ts';
import { badMessage, requireVersion } from './incoming-message.ts';
import type { IncomingSaml } from './incoming-message.ts';
import { defaultKind, kindOfFormat } from './name-id.ts';

/** Where the answer to a login goes. */
export interface ReplyTo {
  consumer: string;
  /** The request's ID. Undefined for a login that began here. */
  inResponseTo?: string | undefined;
  relayState?: string | undefined;
}

/** What the journey keeps of a login for a SAML app. */
export interface SamlLogin extends ReplyTo {
  kind: NameIdKind;
  context?: WantedContext | undefined;
  /** The app wants an assertion about the person with this NameID, and no other. */
  subject?: string | undefined;
  forceAuthn?: boolean | undefined;
  isPassive?: boolean | undefined;
}

export function requireConsumer(
  { profile }: ServiceProvider,
  wanted: { url?: string; index?: string },
): string {
  const { url, index } = wanted;
  const found = profile.consumers.find((consumer) =>
    url === undefined ? index === undefined || consumer.index === Number(index) : consumer.url === url,
  );
  if (found) return found.url;
  throw new Failure('bad_request', 'saml_unregistered_acs', 'the app has not registered this ACS URL', {
    fields: {
      entity_id: profile.entityId,
      expected: profile.consumers.map((consumer) => consumer.url),
      received: url ?? `index ${index}`,
    },
    advice: NOT_SET_UP,
  });
}

export function replyToOf(incoming: IncomingSaml): ReplyTo {
  const { root, id, relayState } = incoming;
  const url = attributeOf(root, 'AssertionConsumerServiceURL');
  const index = attributeOf(root, 'AssertionConsumerServiceIndex');
  return { consumer: requireConsumer(incoming, { url, index }), inResponseTo: id, relayState };
}

function kindOf({ app, profile, root }: IncomingSaml): NameIdKind {
  const policy = childOf(root, NS.protocol, 'NameIDPolicy');
  const qualifier = attributeOf(policy, 'SPNameQualifier') ?? profile.entityId;
  if (qualifier !== profile.entityId) {
    const fields = { expected: profile.entityId, received: qualifier };
    throw badMessage('saml_name_id_policy', "the app asks for another party's NameID", fields);
  }
  const format = attributeOf(policy, 'Format') ?? NAME_ID_FORMATS.unspecified;
  const kind = kindOfFormat(format);
  if (kind === 'unspecified') return defaultKind(app, profile.nameIdFormats);
  if (!kind)
    throw badMessage('saml_name_id_policy', 'we issue no NameID of this format', { received: format });
  // Libraries ask for transient when their app names no format, as Fleet's does, though Fleet needs an email.
  if (kind === 'transient') return app.nameIDFormat ?? kind;
  if (kind === (app.nameIDFormat ?? kind)) return kind;
  const detail = 'the app asks for another format than its nameIDFormat; change one of the two';
  throw badMessage('saml_name_id_policy', detail, { expected: app.nameIDFormat, received: kind });
}

function contextOf(root: Element): WantedContext | undefined {
  const requested = childOf(root, NS.protocol, 'RequestedAuthnContext');
  if (!requested) return undefined;
  const written = attributeOf(requested, 'Comparison') ?? 'exact';
  const comparison = COMPARISONS.find((name) => name === written);
  const classes = childrenOf(requested, NS.assertion, 'AuthnContextClassRef').map(({ text }) => text.trim());
  if (comparison && classes.length > 0) return { comparison, classes };
  const detail = 'the RequestedAuthnContext names no class, or has an unknown Comparison';
  throw badMessage('saml_no_authn_context', detail, { received: written });
}

/** What this throws can be told to the app, whose address `replyTo` has been checked. */
export function loginOf(incoming: IncomingSaml, replyTo: ReplyTo): SamlLogin {
  const { root } = incoming;
  requireVersion(root);
  // Core 3.4.1.5.1.
  if (Number(attributeOf(childOf(root, NS.protocol, 'Scoping'), 'ProxyCount')) === 0) {
    throw badMessage('saml_proxy_forbidden', 'the request has ProxyCount="0", which rules out a broker');
  }
  const binding = attributeOf(root, 'ProtocolBinding') ?? BINDINGS.post;
  // No assertion may travel by Redirect (Profiles 4.1.2), so an app that names it means its own request.
  if (binding !== BINDINGS.post && binding !== BINDINGS.redirect) {
    const fields = { expected: BINDINGS.post, received: binding };
    throw badMessage('saml_unsupported_binding', 'an assertion travels only by HTTP-POST', fields);
  }
  return {
    ...replyTo,
    kind: kindOf(incoming),
    context: contextOf(root),
    subject:
      childOf(childOf(root, NS.assertion, 'Subject'), NS.assertion, 'NameID')?.text.trim() || undefined,
    forceAuthn: flagOf(root, 'ForceAuthn'),
    isPassive: flagOf(root, 'IsPassive'),
  };
}
