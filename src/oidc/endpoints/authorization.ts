import type { Context } from 'koa';
import { Failure } from '../../../connectors/failure.ts';
import type { Catalog } from '../../catalog/catalog.ts';
import type { Journey } from '../../login/journey.ts';
import type { FailureLog } from '../../web/failure-log.ts';
import { HttpFailure } from '../../web/http-failure.ts';
import type { Pages } from '../../web/pages.ts';
import { traceOf } from '../../web/request-state.ts';
import { errorReply, returnAddress } from '../authorization-reply.ts';
import { prepareAuthorization } from '../authorization-request.ts';
import { PATHS } from '../capabilities.ts';
import { dropWhatDexIgnores } from '../dex/ignored-parameters.ts';
import { redirectAllowed } from '../dex/redirects.ts';
import type { MountedProvider } from '../provider/mount.ts';
import { providerRequestOf } from '../provider/request.ts';
import type { TokenReader } from '../token-reader.ts';

interface Parts {
  issuer: string;
  provider: MountedProvider;
  catalog: Catalog;
  tokens: TokenReader;
  journey: Journey;
  pages: Pages;
  failures: FailureLog;
}

function misconfigured(cause: string, detail: string, received: string | undefined): Failure {
  const advice = 'The app is not set up to sign in here. Give your administrator the reference below.';
  return new Failure('bad_request', cause, detail, { advice, fields: { received } });
}

/** The provider checks the request, and the journey signs the person in. */
export class AuthorizationEndpoint {
  constructor(private readonly parts: Parts) {}

  async serve(ctx: Context, params: URLSearchParams): Promise<void> {
    const { provider, catalog, tokens, journey } = this.parts;
    const clientId = params.get('client_id') ?? '';
    const client = clientId ? await catalog.client(clientId) : undefined;
    if (!client) throw misconfigured('unknown_client', 'no client has this client_id', clientId);
    traceOf(ctx).appId = client.id;
    const request = Object.assign(providerRequestOf(ctx), { client });

    await prepareAuthorization(tokens, params, client.id);
    dropWhatDexIgnores(params);
    try {
      await provider.serve(ctx, PATHS.authorization, params);
    } catch (error) {
      if (error instanceof HttpFailure) return this.#refuse(ctx, error);
      throw error;
    }
    if (!request.login) throw new Error('oidc-provider accepted a request without our checks');
    return journey.start(ctx, request.login);
  }

  /** An error goes back to the app only once the client and its redirect URI are known to belong together. */
  async #refuse(ctx: Context, refusal: HttpFailure): Promise<void> {
    const { issuer, pages, failures } = this.parts;
    const { client, failed } = providerRequestOf(ctx);
    const to = returnAddress(failed?.params ?? {});
    if (!client || !to.redirectUri) throw refusal;
    if (!redirectAllowed(client, to.redirectUri)) {
      const detail = "redirect_uri is not among the client's redirectURIs";
      throw misconfigured('invalid_redirect_uri', detail, to.redirectUri);
    }
    const reply = errorReply(issuer, to, refusal, traceOf(ctx).reference);
    if (!reply) throw refusal;
    await failures.record(ctx, refusal);
    pages.send(ctx, reply);
  }
}
