import type { ConnectorContext, Identity, LoginRequest, Note, SignIn, UpstreamReply } from '../connector.ts';
import { Failure } from '../failure.ts';
import { instant } from '../kit/saml/markup.ts';
import { mismatch } from '../kit/saml/refusal.ts';
import { GroupReader } from './groups.ts';
import { identityOf, personOf } from './identity.ts';
import { withCurrentKeys, type IdpSource } from './idp.ts';
import type { SentRequest } from './login-request.ts';
import { refuseIfUsed, useOnce } from './replay.ts';
import type { Assertion } from './response/assertion.ts';
import { VerificationDispatcher, type Delivery } from './response/verification-dispatcher.ts';
import {
  answeredRequest,
  checkDelivery,
  checkLogin,
  checkParties,
  type VerifiedResponse,
} from './response/web-sso-checks.ts';
import type { SamlConfig } from './schema.ts';
import type { ServiceProvider } from './service-provider.ts';
import { sessionOf } from './upstream-session.ts';

/** An unsigned request can lose its ForceAuthn on the way, so the answer is checked. */
function authTimeOf({ logins }: Assertion, { provedSince }: SentRequest, skew: number): number | undefined {
  const instants = logins.flatMap((login) => login.instant ?? []);
  const authTime = instants.length > 0 ? Math.max(...instants) : undefined;
  if (provedSince === null || (authTime ?? 0) + skew >= provedSince - 1000) return authTime;
  const message = 'the app asked for a fresh login, and the IdP reused an older one';
  const received = authTime === undefined ? undefined : instant(authTime);
  throw mismatch('saml_stale_authentication', message, `since ${instant(provedSince)}`, received);
}

/** It can lose its RequestedAuthnContext in the same way. */
function checkAuthnContext(asked: string[], used: string[]): void {
  if (asked.length === 0 || used.some((method) => asked.includes(method))) return;
  const message = 'the person signed in by a method that authnContextClassRefs does not list';
  throw mismatch('saml_wrong_authn_context', message, asked, used);
}

const TILE_ADVICE = 'This sign-in did not work. Open the app itself and sign in there.';

function refusedWith(advice: string | undefined, { code, message, fields }: Failure): Failure {
  return new Failure('refused', code, message, { fields, advice });
}

/**
 * Runs the checks up to an assertion's one use. A sender who could tell their refusals from a failed decryption
 * would learn whether changed cipher text still gives XML, and so could read it. Those get that failure's `advice`.
 */
async function judged<Result>(
  { malleable }: VerifiedResponse,
  advice: string | undefined,
  note: Note,
  check: () => Promise<Result>,
): Promise<Result> {
  try {
    return await check();
  } catch (error) {
    if (!malleable || !(error instanceof Failure) || error.kind === 'unavailable') throw error;
    note('the page hides the cause, because CBC is used in an unsigned response', { cause: error.code });
    throw refusedWith(advice, error);
  }
}

const ATTRIBUTE_KEYS = [
  'usernameAttr',
  'preferredUsernameAttr',
  'emailAttr',
  'emailVerifiedAttr',
  'groupsAttr',
] as const;

interface ResponseParts {
  config: SamlConfig;
  context: ConnectorContext;
  source: IdpSource;
  sp: Pick<ServiceProvider, 'entityId' | 'existingKeyPair'>;
}

type VerifiedForIdp = VerifiedResponse & { idpEntityId: string | undefined };

/** The three uses of a response: to finish a login, to open an app from a tile, and to be explained. */
export class Responses {
  readonly #dispatcher: VerificationDispatcher;
  readonly #groups: GroupReader;
  #warnedOfSha1 = false;

  constructor(private readonly parts: ResponseParts) {
    this.#dispatcher = parts.context.shared(VerificationDispatcher);
    this.#groups = new GroupReader(parts.config, parts.context);
  }

  async finish(reply: UpstreamReply, sent: SentRequest, request: LoginRequest, note: Note): Promise<SignIn> {
    const { config, context } = this.parts;
    const response = await this.#verify(this.#dispatcher.answer(reply), note);
    const { assertion } = response;
    await judged(response, undefined, note, async () => {
      this.#checkParties(response);
      if (answeredRequest(response) !== sent.id) await refuseIfUsed(context.memory, assertion.id);
      await this.#accept(response, sent.id);
    });

    const authTime = authTimeOf(assertion, sent, config.clockSkew);
    const person = personOf(assertion, config);
    checkAuthnContext(config.authnContextClassRefs, person.authMethods);
    const groups = await this.#groups.read(assertion, request.groups, note);
    const session = sessionOf(assertion);
    const notAfter = Math.min(context.now() + config.refreshLifetime, session.notAfter ?? Infinity);
    return {
      identity: identityOf(person, assertion, groups),
      authTime,
      // A later refresh may need the groups, and must not take "unknown" for "none".
      refresh: groups.leftOut ? undefined : { notAfter },
      session,
    };
  }

  async unsolicited(reply: UpstreamReply, note: Note): Promise<{ clientId: string } | undefined> {
    const { context, source } = this.parts;
    try {
      const response = await this.#verify(await this.#dispatcher.unsolicited(reply), note);
      return await judged(response, TILE_ADVICE, note, () => this.#acceptTile(response));
    } catch (error) {
      if (!(error instanceof Failure) || error.advice) throw error;
      if (error.fields.malleable) throw refusedWith(TILE_ADVICE, error);
      const theirs = source.peek()?.entityId === undefined ? 'saml_unknown_key' : 'saml_wrong_issuer';
      if (error.code !== theirs) throw error;
      note('the response is from another IdP', { connector: context.id, ...error.fields });
      return undefined;
    }
  }

  async inspect(xml: string, note: Note): Promise<Identity> {
    const { config } = this.parts;
    const response = await this.#verify(this.#dispatcher.captured(xml), note);
    this.#checkParties(response);
    checkLogin(response, config.redirectURI);
    const { assertion } = response;
    const person = personOf(assertion, config);
    return identityOf(person, assertion, await this.#groups.read(assertion, true, note));
  }

  async #verify(delivery: Delivery, note: Note): Promise<VerifiedForIdp> {
    const { xml } = delivery;
    const { config, source, sp } = this.parts;
    const decryptionKey = xml.includes('EncryptedData') ? (await sp.existingKeyPair())?.key : undefined;
    const { idp, verified } = await withCurrentKeys(source, ({ entityId, keys }) =>
      delivery.verify({
        xml,
        issuer: entityId,
        decryptionKey,
        trust: config.insecureSkipSignatureValidation
          ? 'insecureSkipSignatureValidation'
          : { keys, rejectSHA1: config.rejectSHA1 },
      }),
    );
    const { assertion, protection } = verified;
    note('SAML response verified', {
      ...protection,
      issuer: assertion.issuer,
      nameId: assertion.nameId?.value,
      nameIdFormat: assertion.nameId?.attributes.Format,
      attributes: Object.fromEntries(assertion.attributes),
    });
    for (const key of ATTRIBUTE_KEYS) {
      const name = config[key];
      if (name && !assertion.attributes.has(name))
        note(`the attribute that ${key} names was not sent`, { name });
    }
    if (protection.sha1) this.#warnOfSha1();
    return { ...verified, idpEntityId: idp.entityId };
  }

  #checkParties(response: VerifiedForIdp): void {
    checkParties(response, { issuer: response.idpEntityId, audience: this.parts.sp.entityId });
  }

  async #acceptTile(response: VerifiedForIdp): Promise<{ clientId: string }> {
    const { config, context } = this.parts;
    this.#checkParties(response);
    const answered = answeredRequest(response);
    if (answered !== undefined) {
      await refuseIfUsed(context.memory, response.assertion.id);
      throw new Failure(
        'bad_request',
        'saml_no_such_login',
        'the response answers a login that has expired, or its RelayState was lost',
        {
          fields: { expected: 'the RelayState of a login in progress', received: answered },
          advice: 'This sign-in has expired. Go back to the app and sign in again.',
        },
      );
    }
    if (!config.idpInitiated) {
      throw new Failure(
        'bad_request',
        'saml_tile_not_configured',
        'the IdP began this login; set idpInitiated to say which app its tile opens',
        {
          advice:
            'Signing in from your portal is not set up for this app. Open the app itself and sign in there.',
        },
      );
    }
    await this.#accept(response, undefined).catch((error: unknown) => {
      if (!(error instanceof Failure) || error.kind !== 'refused' || error.advice) throw error;
      // Advice also marks this refusal as the one to report, among connectors that share the IdP.
      throw refusedWith(TILE_ADVICE, error);
    });
    return { clientId: config.idpInitiated.client };
  }

  async #accept(response: VerifiedResponse, requestId: string | undefined): Promise<void> {
    const { config, context } = this.parts;
    checkLogin(response, config.redirectURI);
    const clock = { now: context.now(), skew: config.clockSkew };
    const until = checkDelivery(response, config.redirectURI, requestId, clock);
    await useOnce(context.memory, response.assertion.id, until);
  }

  #warnOfSha1(): void {
    if (this.#warnedOfSha1) return;
    this.#warnedOfSha1 = true;
    this.parts.context.log.warn('the IdP signs with SHA-1; switch it to SHA-256, then set rejectSHA1');
  }
}
