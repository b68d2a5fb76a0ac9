import { ServerResponse } from 'node:http';
import type { IncomingMessage } from 'node:http';
import { Readable } from 'node:stream';
import type { Context } from 'koa';
import type { KoaContextWithOIDC, Provider } from 'oidc-provider';
import type { Client } from '../../catalog/client-config.ts';
import type { Foundation } from '../foundation.ts';
import { hashSecret } from '../../store/secrets.ts';
import { HttpFailure } from '../../web/http-failure.ts';
import { sourceOf } from '../../web/request-state.ts';
import { BASIC_CHALLENGE, invalidClient } from '../dex/client-authentication.ts';
import type { Credentials } from '../dex/client-authentication.ts';
import { PATHS } from '../capabilities.ts';
import type { Offer } from '../capabilities.ts';
import { CLIENT_CHECK, providerId } from './adapters.ts';
import { createProvider, provenKey } from './configuration.ts';
import { inquiryOf } from './inquiry.ts';
import { errors, inProvider } from './library.ts';

/** Parameters that were given once and are not empty. */
export type Params = Partial<Record<string, string>>;

/** A form from a client that has proved who it is. */
export interface ClientRequest {
  ctx: Context;
  client: Client;
  params: Params;
  /** The thumbprint of the key in the request's DPoP proof. */
  proofKey: string | undefined;
}

interface Question {
  method: string;
  path: string;
  params?: URLSearchParams;
  client?: Client;
}

function encodedForProvider(params: URLSearchParams | undefined): string {
  const copy = new URLSearchParams();
  params?.forEach((value, name) => copy.append(name, name === 'client_id' ? providerId(value) : value));
  return copy.toString();
}

function paramsOf({ oidc }: KoaContextWithOIDC): Params {
  return Object.fromEntries(
    Object.entries(oidc.params ?? {}).filter(
      (entry): entry is [string, string] => typeof entry[1] === 'string',
    ),
  );
}

/** The provider's refusals become ours. Anything else, such as a store that is down, is thrown as it is. */
function refusalOf(error: unknown): HttpFailure {
  if (!(error instanceof errors.OIDCProviderError) || !error.expose) throw error;
  const advice = error.error_description ?? error.error;
  const detail = error.error_detail ? `${advice}: ${error.error_detail}` : advice;
  return new HttpFailure(error.statusCode, error.error, detail, { error: error.error, advice });
}

/**
 * Puts requests to oidc-provider and returns its verdict. It sees a copy that is addressed to the issuer,
 * so no Host header or cookie reaches it, and nothing that it writes reaches the caller.
 */
export class Gate {
  readonly #provider: Provider;
  readonly #issuer: URL;

  constructor(parts: Foundation, offer: Offer) {
    this.#provider = createProvider(parts, offer);
    this.#issuer = new URL(parts.config.issuer);
  }

  /** `params` are those in force, also when they were pushed, and also when there is a `refusal`. */
  async authorization(
    ctx: Context,
    client: Client,
    params: URLSearchParams,
  ): Promise<{ params: Params; refusal?: HttpFailure }> {
    const answer = await this.#ask(ctx, { method: 'GET', path: PATHS.authorization, params, client });
    const { accepted, error } = inquiryOf(answer);
    return { params: paramsOf(answer), refusal: accepted ? undefined : refusalOf(error) };
  }

  async tokenRequest(ctx: Context, credentials: Credentials, form: URLSearchParams): Promise<ClientRequest> {
    return (await this.#post(ctx, PATHS.token, credentials, form)).request;
  }

  /** For the other endpoints that take a form from a client. */
  clientRequest(ctx: Context, credentials: Credentials, form: URLSearchParams): Promise<ClientRequest> {
    form.set('grant_type', CLIENT_CHECK);
    return this.tokenRequest(ctx, credentials, form);
  }

  pushedRequest(
    ctx: Context,
    credentials: Credentials,
    form: URLSearchParams,
  ): Promise<{ request: ClientRequest; reply: unknown }> {
    return this.#post(ctx, PATHS.pushedRequest, credentials, form);
  }

  /** The key that a request to userinfo proves. */
  async userinfoProof(ctx: Context, clientId: string, accessToken: string): Promise<string | undefined> {
    const copy = this.#copy(ctx, { method: ctx.method, path: PATHS.userinfo });
    const oidc = Object.assign(new this.#provider.OIDCContext(copy), { route: 'userinfo' });
    return inProvider(copy, () => provenKey(Object.assign(copy, { oidc }), clientId, accessToken)).catch(
      (error: unknown) => {
        throw refusalOf(error);
      },
    );
  }

  async #post(
    ctx: Context,
    path: string,
    { id, secret, client }: Credentials,
    params: URLSearchParams,
  ): Promise<{ request: ClientRequest; reply: unknown }> {
    if (!id) throw invalidClient(ctx, 'The request names no client.');
    params.set('client_id', id);
    params.set('client_secret', secret && hashSecret(secret));
    const answer = await this.#ask(ctx, { method: 'POST', path, params, client });
    const { accepted, error, proofKey } = inquiryOf(answer);
    if (accepted && client) {
      return { request: { ctx, client, params: paramsOf(answer), proofKey }, reply: answer.body };
    }
    const refusal = refusalOf(error);
    if (refusal.status === 401) ctx.set('WWW-Authenticate', BASIC_CHALLENGE);
    throw refusal;
  }

  async #ask(ctx: Context, question: Question): Promise<KoaContextWithOIDC> {
    const copy = this.#copy(ctx, question);
    await inProvider(copy, async () => {
      for (const handle of this.#provider.middleware) await handle(copy, () => Promise.resolve());
    });
    return copy;
  }

  #copy(ctx: Context, { method, path, params, client }: Question): KoaContextWithOIDC {
    const { host, protocol, pathname } = this.#issuer;
    const encoded = encodedForProvider(params);
    const body = method === 'POST' ? Buffer.from(encoded) : undefined;
    const request = Object.assign(body ? Readable.from(body) : {}, {
      method,
      url: body ? path : `${path}?${encoded}`,
      baseUrl: pathname.replace(/\/$/, ''),
      socket: { encrypted: protocol === 'https:' },
      headers: {
        host,
        dpop: ctx.headers.dpop,
        ...(body && {
          'content-type': 'application/x-www-form-urlencoded',
          'content-length': `${body.length}`,
        }),
      },
    }) as unknown as IncomingMessage;
    const copy = this.#provider.createContext(request, new ServerResponse(request));
    copy.state = { client, source: sourceOf(ctx) };
    return copy as KoaContextWithOIDC;
  }
}
