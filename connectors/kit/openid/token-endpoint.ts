import { Failure } from '../../failure.ts';
import type { HttpClient } from '../../services.ts';
import { ClientAuth, type SecretPlace } from './client-auth.ts';
import type { Credentials } from './credential-keys.ts';
import { type JsonObject, parseObject, textOf } from './json.ts';

const SIGN_IN_AGAIN = /^(?:invalid_grant|access_denied|(?:interaction|consent|login)_required)$/;
const SECRET_FIELDS = ['code', 'code_verifier', 'refresh_token', 'token', 'client_assertion'];

export type Form = Record<string, string>;

export interface Endpoint {
  url: string;
  /** Where to put the secret. The second place is tried until one has worked. */
  secretPlaces: [SecretPlace, SecretPlace?];
}

/** Dex says invalid_request, and Glewlwyd nothing at all. Entra, which adds error_codes, means it literally. */
function hintsAtDeadToken(body: JsonObject | undefined): boolean {
  if (!body) return false;
  return Object.keys(body).length === 0 || (body.error === 'invalid_request' && !body.error_codes);
}

function failureOf(
  status: number,
  body: JsonObject | undefined,
  sent: Form,
  secret: string | undefined,
): Failure {
  const error = textOf(body?.error);
  // Some providers quote what they were sent.
  const description = [secret, ...SECRET_FIELDS.map((name) => sent[name])].reduce(
    (text, value) => (value ? text?.replaceAll(value, '[hidden]') : text),
    textOf(body?.error_description),
  );
  const details = { fields: { status, error, error_description: description } };
  if (status >= 500 || status === 429 || error === 'temporarily_unavailable' || error === 'server_error') {
    return new Failure('upstream', 'oidc_token_unavailable', "the provider's token endpoint failed", details);
  }
  const deadGrant = SIGN_IN_AGAIN.test(error ?? '');
  if (!deadGrant && (status === 401 || error === 'invalid_client' || error === 'unauthorized_client')) {
    const message =
      'the provider rejects our client; check clientID, and that its credential has not expired';
    return new Failure('upstream', 'oidc_client_rejected', message, details);
  }
  if (sent.refresh_token && (deadGrant || (status === 400 && hintsAtDeadToken(body)))) {
    return new Failure('refused', 'oidc_refresh_rejected', 'the provider has ended this login', {
      ...details,
      finality: 'verdict',
    });
  }
  if (sent.code && deadGrant) {
    const message = "the provider rejects the code: it is used, expired or another login's";
    return new Failure('refused', 'oidc_code_rejected', message, details);
  }
  return new Failure('upstream', 'oidc_token_error', "the provider's token endpoint gave no tokens", details);
}

/**
 * Sends a form with our client credentials, and returns a successful reply's JSON. Error replies are judged here, not
 * by openid-client: telling an outage from a dead token takes the status and body of replies that it only calls invalid.
 */
export class TokenEndpointClient {
  readonly #auth: ClientAuth;
  #provenPlace: SecretPlace | undefined;

  constructor(
    private readonly credentials: Credentials,
    private readonly http: HttpClient,
    now: () => number,
  ) {
    this.#auth = new ClientAuth(credentials, now);
  }

  async post({ url, secretPlaces: [first, second] }: Endpoint, form: Form): Promise<JsonObject> {
    const outcome = await this.#attempt(url, form, this.#provenPlace ?? first);
    if (!(outcome instanceof Failure)) return outcome;
    const understood = outcome.code === 'oidc_token_unavailable' || outcome.fields.error === 'invalid_grant';
    if (understood || !second || this.#provenPlace || !this.#auth.usesSecret) throw outcome;
    const retried = await this.#attempt(url, form, second);
    if (!(retried instanceof Failure)) return retried;
    throw retried.code === 'oidc_client_rejected' && outcome.kind === 'refused' ? outcome : retried;
  }

  async #attempt(url: string, form: Form, place: SecretPlace): Promise<JsonObject | Failure> {
    const { headers, fields } = await this.#auth.proof(url, place);
    const sent = { ...form, ...fields };
    const reply = await this.http(url, {
      method: 'POST',
      headers: {
        accept: 'application/json',
        'content-type': 'application/x-www-form-urlencoded',
        ...headers,
      },
      body: new URLSearchParams(sent).toString(),
    });
    const body = parseObject(reply.body);
    if (reply.status !== 200 || !body || body.error) {
      return failureOf(
        reply.status,
        reply.body.length === 0 ? {} : body,
        sent,
        this.credentials.clientSecret,
      );
    }
    this.#provenPlace = place;
    return body;
  }
}
