import { Failure } from '../../connectors/failure.ts';
import type { Clock } from '../../connectors/services.ts';
import type { MfaPolicy } from '../policy/second-factor.ts';
import type { Pages } from '../web/pages.ts';
import type { Apps } from './apps.ts';
import type { SamlApp } from './config.ts';
import type { AdmittedLogin, Downstream, Issued } from '../login/downstream.ts';
import { randomSecret } from '../store/secrets.ts';
import { assertedTo } from './attributes.ts';
import { requireConsumer } from './authn-request.ts';
import type { SamlLogin } from './authn-request.ts';
import { logoutRequest } from './logout-messages.ts';
import type { LogoutState } from './logout-messages.ts';
import type { IdentityProvider } from './identity-provider.ts';
import { failureResponse, successResponse } from './response.ts';
import type { SessionIndex } from './session-index.ts';

interface Parts {
  provider: IdentityProvider;
  apps: Apps;
  sessionIndex: SessionIndex;
  policy: MfaPolicy;
  pages: Pages;
  now: Clock;
}

export const PROTOCOL = 'saml';

function requireSubject({ subject, kind }: SamlLogin, nameId: string): void {
  if (subject === undefined || subject === nameId) return;
  if (kind === 'emailAddress' && subject.toLowerCase() === nameId.toLowerCase()) return;
  throw new Failure(
    'refused',
    'saml_wrong_subject',
    'someone else signed in than the Subject of the request',
    {
      fields: { expected: subject, received: nameId },
      advice: 'The app asked for another account. Go back to the app and sign in with that one.',
    },
  );
}

async function issue(parts: Parts, login: AdmittedLogin<SamlLogin, SamlApp>): Promise<Issued> {
  const { provider, apps, policy, pages } = parts;
  const { app, request, applicant, decision, authentication, sessionId } = login;
  const party = await apps.party(app);
  // The config or the metadata may have changed during the login.
  requireConsumer(party, { url: request.consumer });

  // Every name differs from app to app, so that apps cannot compare notes.
  const audience = party.profile.entityId;
  const session = sessionId ?? randomSecret();
  const pseudonyms = {
    persistent: provider.lastingName(audience, authentication.connectorId, authentication.identity.userId),
    transient: provider.sessionName('transient', audience, session),
  };
  const sessionIndex = `_${provider.sessionName('index', audience, session)}`;
  const asserted = assertedTo({ app, applicant, decision, policy, asked: request, pseudonyms });
  const { nameID } = asserted;
  requireSubject(request, nameID.value);

  const message = await successResponse(parts, party, {
    ...asserted,
    audience,
    replyTo: request,
    authTime: authentication.authTime,
    sessionIndex,
    sessionNotAfter: authentication.session?.notAfter,
  });
  if (sessionId)
    await parts.sessionIndex.add(sessionId, { appId: app.id, nameId: nameID.value, sessionIndex });
  return {
    respond: (ctx) => pages.send(ctx, message),
    summary: { entityID: audience, acsURL: request.consumer, ...asserted, encrypted: app.encryptAssertion },
    logoutState: { nameID, sessionIndex } satisfies LogoutState,
  };
}

/** How the shared journeys of login and logout reach a SAML app. */
export function samlDownstream(parts: Parts): Downstream<SamlLogin, SamlApp> {
  const { apps } = parts;
  return {
    findApp: (id) => Promise.resolve(apps.find(id)),
    issue: (login) => issue(parts, login),
    async refusal({ app, request, failure, reference }) {
      // An app that asked for nothing has no use for an error.
      if (request.inResponseTo === undefined) return undefined;
      requireConsumer(await apps.party(app), { url: request.consumer });
      return failureResponse(parts, request, failure, reference);
    },
    logoutMessage: async ({ app, state }, id) =>
      logoutRequest(parts, await apps.party(app), state as LogoutState, id),
  };
}
