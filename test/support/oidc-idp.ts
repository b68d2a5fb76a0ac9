import { randomUUID } from 'node:crypto';
import { CompactSign, SignJWT } from 'jose';
import { startHttpServer } from './http-server.ts';
import { newKeyPair } from './key-pair.ts';

export const MIRA = {
  sub: 'mira-1',
  name: 'Mira Holt',
  preferred_username: 'mira',
  email: 'mira@example.com',
  email_verified: true,
  groups: ['Everyone', 'Solution Architecture'],
};

export const NOAH = { sub: 'noah-2', name: 'Noah Brandt', email: 'noah@example.com', email_verified: true };

/**
 * An OIDC upstream that signs in `idp.user` without asking. A refresh reads `idp.users` by `sub`: change
 * an entry to change that user, or delete it to revoke them. Each refresh token works once.
 */
export async function startOidcIdp() {
  const { privateKey, publicKey } = newKeyPair('ec', { namedCurve: 'P-256' });
  const codes = new Map();
  const refreshTokens = new Map();
  const accessTokens = new Map();

  function sign(claims, header = {}) {
    const iat = Math.floor(Date.now() / 1000);
    return new SignJWT({ iss: idp.issuer, aud: 'narthex', iat, exp: iat + 3600, ...claims })
      .setProtectedHeader({ alg: 'ES256', kid: 'idp', ...header })
      .sign(privateKey);
  }

  const remember = (map, value) => {
    const key = randomUUID();
    map.set(key, value);
    return key;
  };

  async function token({ form }) {
    const [issued, key] = form.has('code')
      ? [codes, form.get('code')]
      : [refreshTokens, form.get('refresh_token')];
    const { sub, nonce, authTime } = issued.get(key) ?? {};
    issued.delete(key);
    const user = idp.users.get(sub);
    if (!user) return { status: 400, json: { error: 'invalid_grant' } };
    return {
      json: {
        token_type: 'Bearer',
        access_token: remember(accessTokens, sub),
        refresh_token: remember(refreshTokens, { sub, authTime }),
        id_token: await sign({ auth_time: authTime, ...user, nonce }),
      },
    };
  }

  function backTo(uri, params) {
    return { redirect: `${uri}?${new URLSearchParams(params).toString()}` };
  }

  const routes = {
    '/.well-known/openid-configuration': () => ({
      json: {
        issuer: idp.issuer,
        authorization_endpoint: `${idp.issuer}/authorize`,
        token_endpoint: `${idp.issuer}/token`,
        userinfo_endpoint: `${idp.issuer}/userinfo`,
        end_session_endpoint: `${idp.issuer}/logout`,
        jwks_uri: `${idp.issuer}/keys`,
        id_token_signing_alg_values_supported: ['ES256'],
      },
    }),
    '/keys': () => ({ json: { keys: [{ ...publicKey.export({ format: 'jwk' }), kid: 'idp' }] } }),
    '/authorize': ({ url: { searchParams: query } }) => {
      idp.users.set(idp.user.sub, idp.user);
      const authTime = Math.floor(Date.now() / 1000);
      const code = remember(codes, { sub: idp.user.sub, nonce: query.get('nonce'), authTime });
      return backTo(query.get('redirect_uri'), { code, state: query.get('state') });
    },
    '/token': token,
    '/userinfo': ({ headers }) => {
      const user = idp.users.get(accessTokens.get(headers.authorization?.slice('Bearer '.length)));
      return user ? { json: user } : { status: 401 };
    },
    '/logout': ({ url: { searchParams: query } }) =>
      backTo(query.get('post_logout_redirect_uri'), { state: query.get('state') }),
  };

  const server = await startHttpServer(async (request) => {
    idp.requests.push(request);
    const { pathname } = request.url;
    const reply = (await idp.intercept?.(request)) ?? (await routes[pathname]?.(request));
    const amend = reply?.json && !reply.status && idp.amend[pathname];
    return amend ? { json: { ...reply.json, ...(await amend(reply.json, request)) } } : reply;
  });

  const idp = {
    ...server,
    issuer: server.origin,
    user: MIRA,
    users: new Map(),
    requests: [],
    /** Set to a function that may answer a request in the IdP's place. */
    intercept: undefined,
    /** By path, a function of a good JSON reply that returns fields to lay over it. */
    amend: {},
    sign,
    signBytes: (bytes) =>
      new CompactSign(bytes).setProtectedHeader({ alg: 'ES256', kid: 'idp' }).sign(privateKey),
    /** As from a login at some other broker. */
    refreshTokenFor(user) {
      idp.users.set(user.sub, user);
      return remember(refreshTokens, { sub: user.sub });
    },
    requestsTo: (path) => idp.requests.filter(({ url }) => url.pathname === path),
    /** An entry for `connectors`. */
    connector: (callback, { config, ...entry } = {}) => ({
      type: 'oidc',
      id: 'corp',
      name: 'Corp',
      ...entry,
      config: {
        issuer: idp.issuer,
        clientID: 'narthex',
        clientSecret: 'upstream-secret',
        redirectURI: callback,
        insecureEnableGroups: true,
        ...config,
      },
    }),
  };
  return idp;
}
