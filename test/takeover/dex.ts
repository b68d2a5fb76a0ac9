import { generateKeyPair, randomBytes, randomInt } from 'node:crypto';
import { promisify } from 'node:util';
import { SignJWT } from 'jose';
import { REDIRECT_URI } from '../support/app.ts';
import { HASH } from '../support/local-accounts.ts';

export const HOUR = 3_600_000;
export const SCOPES = ['openid', 'email', 'profile', 'groups', 'offline_access'];

export const dexId = () =>
  Array.from({ length: 25 }, () => 'abcdefghijklmnopqrstuvwxyz234567'[randomInt(32)]).join('');

/** A protobuf message of two strings, as a refresh token and a `sub` are. */
export function twoStrings(...texts) {
  const fields = texts.map((text, index) => {
    const { length } = Buffer.from(text);
    const size = length < 128 ? [length] : [(length % 128) + 128, length >> 7];
    return Buffer.concat([Buffer.from([index * 8 + 10, ...size]), Buffer.from(text)]);
  });
  return Buffer.concat(fields).toString('base64url');
}

export const oidcData = (upstreamToken) =>
  Buffer.from(JSON.stringify({ RefreshToken: Buffer.from(upstreamToken).toString('base64') }));

/** Dex's claims of someone whom an OIDC upstream describes so. */
export const claimsOf = ({
  sub,
  name = '',
  preferred_username = '',
  email = '',
  email_verified = true,
  groups = [],
}) => ({
  userID: sub,
  username: name,
  preferredUsername: preferred_username,
  email,
  emailVerified: email_verified,
  groups,
});

async function newKey(alg) {
  const made = alg === 'RS256' ? ['rsa', { modulusLength: 2048 }] : ['ec', { namedCurve: 'P-256' }];
  const { privateKey, publicKey } = await promisify(generateKeyPair)(...made);
  const heading = { use: 'sig', kid: randomBytes(20).toString('hex'), alg };
  const jwk = (key) => ({ ...heading, ...key.export({ format: 'jwk' }) });
  return { ...heading, privateKey, privateJwk: jwk(privateKey), publicJwk: jwk(publicKey) };
}

/** Writes to `store` what Dex would. See sql-dex.ts for a store. */
export function dexOn(store) {
  const sessions = new Map();
  const dex = {
    ...store,
    /** Oldest first. The last one signs. */
    keys: [],

    async rotateKeys({
      alg = 'RS256',
      nextRotation = Date.now() + 3 * HOUR,
      expiry = Date.now() + 24 * HOUR,
    } = {}) {
      const key = await newKey(alg);
      if (dex.keys.length > 0) dex.keys.at(-1).expiry = new Date(expiry);
      await store.put('keys', {
        id: 'keys',
        signingKey: key.privateJwk,
        signingKeyPub: key.publicJwk,
        verificationKeys: dex.keys.map((old) => ({ publicKey: old.publicJwk, expiry: old.expiry })),
        nextRotation: new Date(nextRotation),
      });
      dex.keys.push(key);
      return key;
    },

    /** An access token, or with `c_hash` a login's ID token. */
    sign(iss, claims, { kid, alg, privateKey } = dex.keys.at(-1)) {
      const iat = Math.floor(Date.now() / 1000);
      return new SignJWT({ iss, aud: 'app', iat, exp: iat + 3600, at_hash: dexId().slice(0, 22), ...claims })
        .setProtectedHeader({ alg, kid })
        .sign(privateKey);
    },

    async client(id, more = {}) {
      const record = {
        id,
        secret: 'app-secret',
        name: id,
        redirectURIs: [REDIRECT_URI],
        public: false,
        ...more,
      };
      await store.put('client', record);
      return record;
    },

    async password(name, more = {}) {
      const record = {
        email: `${name}@example.com`,
        hash: Buffer.from(HASH),
        username: name,
        userID: `id-${name}`,
        ...more,
      };
      await store.put('password', record);
      return record;
    },

    connector: ({ config, ...entry }) =>
      store.put('connector', { ...entry, config: Buffer.from(JSON.stringify(config)) }),

    /** A login with a refresh token. `more` is laid over the token's record. */
    async login(claims, { clientID = 'app', connectorID = 'corp', SessionID = '', ...more } = {}) {
      const at = new Date(Date.now() - HOUR);
      const record = {
        id: dexId(),
        token: dexId(),
        CreatedAt: at,
        LastUsed: at,
        scopes: SCOPES,
        nonce: 'n-1',
        clientID,
        connectorID,
        claims,
        ...more,
      };
      const sub = twoStrings(claims.userID, connectorID);
      const session = sessions.get(sub) ?? { userID: claims.userID, connID: connectorID, refresh: {} };
      sessions.set(sub, session);
      async function save(connectorData = session.connectorData) {
        const { id: ID, CreatedAt, LastUsed } = record;
        session.refresh[clientID] = { ID, ClientID: clientID, CreatedAt, LastUsed, SessionID };
        await store.put('refreshToken', record);
        await store.put('offlineSession', Object.assign(session, { connectorData }));
        login.token = twoStrings(record.id, record.token);
        return login;
      }
      const login = {
        sub,
        record,
        token: '',
        /** As a refresh at Dex does. */
        refresh(connectorData?) {
          Object.assign(record, {
            obsoleteToken: record.token,
            token: dexId(),
            LastUsed: new Date(),
            connectorData: undefined,
          });
          return save(connectorData);
        },
      };
      return save(record.connectorData);
    },

    /** A login at the OIDC upstream `idp`. */
    loginAt: (idp, user, more = {}) =>
      dex.login(claimsOf(user), { connectorData: oidcData(idp.refreshTokenFor(user)), ...more }),

    localLogin: (name, more = {}) =>
      dex.login(claimsOf({ sub: `id-${name}`, name, email: `${name}@example.com` }), {
        connectorID: 'local',
        ...more,
      }),
  };
  return dex;
}

export const person = (name, more = {}) => ({
  sub: `id-${name}`,
  name,
  email: `${name}@example.com`,
  email_verified: true,
  groups: ['staff'],
  ...more,
});
