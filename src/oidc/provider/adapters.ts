import type { Adapter, AdapterFactory, AdapterPayload, ResponseType } from 'oidc-provider';
import type { Client } from '../../catalog/client-config.ts';
import type { Foundation } from '../foundation.ts';
import { hashSecret } from '../../store/secrets.ts';
import { Table } from '../../store/table.ts';
import type { Offer } from '../capabilities.ts';
import { inquiryOf } from './inquiry.ts';
import { errors } from './library.ts';
import { ProofMarks } from './proof-marks.ts';

/** Not a grant that a client can ask for: it has the provider authenticate the client, and no more. */
export const CLIENT_CHECK = 'urn:narthex:client-check';

const MAX_PUSHED_REQUESTS = 20_000;

/** The provider takes only ASCII, and Dex takes any text. */
export const providerId = (clientId: string): string => encodeURIComponent(clientId);

function metadataOf({ id, secret }: Client, offer: Offer): AdapterPayload {
  return {
    client_id: providerId(id),
    // Hashed on both sides, which makes it ASCII too.
    ...(secret !== undefined && { client_secret: hashSecret(secret) }),
    token_endpoint_auth_method: secret === undefined ? 'none' : 'client_secret_post',
    grant_types: [...offer.grantTypes, CLIENT_CHECK],
    response_types: offer.responseTypes as ResponseType[],
    // Never matched: `redirectUriAllowed` is replaced by Dex's rule.
    redirect_uris: ['https://unused.invalid/'],
  };
}

/** The three things that oidc-provider looks up or keeps. Logins, sessions and grants are ours. */
export function adapters({ store, now }: Foundation, offer: Offer): AdapterFactory {
  const pushed = new Table<AdapterPayload & { source?: string }>(store, 'pushed-requests', {
    expiresAt: ({ exp = 0 }) => exp * 1000,
    capacity: { rows: MAX_PUSHED_REQUESTS, sourceOf: (request) => request.source },
  });
  const proofs = new ProofMarks(store, now);

  const models: Record<string, Partial<Adapter>> = {
    Client: {
      find(id) {
        const { client } = inquiryOf();
        return Promise.resolve(
          client && providerId(client.id) === id ? metadataOf(client, offer) : undefined,
        );
      },
    },
    PushedAuthorizationRequest: {
      async upsert(id, { jti: _id, ...payload }) {
        await pushed.put(hashSecret(id), { ...payload, source: inquiryOf().source });
      },
      // Reading uses it up, so that of two browsers only one gets it.
      find: (id) => pushed.take(hashSecret(id)),
    },
    ReplayDetection: {
      async upsert(id, { exp }) {
        if (!(await proofs.add(id, exp, inquiryOf().source)))
          throw new errors.InvalidDpopProof('DPoP proof was used before');
      },
    },
  };

  return (name) => {
    const unused = (): Promise<never> => Promise.reject(new Error(`oidc-provider keeps no ${name} here`));
    return {
      find: () => Promise.resolve(undefined),
      upsert: unused,
      findByUid: unused,
      findByUserCode: unused,
      consume: unused,
      destroy: unused,
      revokeByGrantId: unused,
      ...models[name],
    };
  };
}
