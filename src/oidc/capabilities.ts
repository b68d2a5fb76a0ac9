import type { AsymmetricSigningAlgorithm } from 'oidc-provider';
import type { GrantType } from '../catalog/grant-types.ts';
import type { OidcConfig } from './config.ts';

export const PATHS = {
  discovery: '/.well-known/openid-configuration',
  keys: '/keys',
  authorization: '/auth',
  pushedRequest: '/request',
  token: '/token',
  introspection: '/token/introspect',
  revocation: '/token/revocation',
  userinfo: '/userinfo',
  deviceCode: '/device/code',
  devicePage: '/device',
  deviceForm: '/device/auth/verify_code',
  deviceToken: '/device/token',
  logout: '/logout',
} as const;

/** Besides `none`. */
export const PROMPTS = ['login', 'consent', 'select_account'];

export const DPOP_ALGORITHMS: AsymmetricSigningAlgorithm[] = ['ES256', 'EdDSA', 'Ed25519', 'PS256', 'RS256'];

/** As in Dex, `token` never stands alone. */
const RESPONSE_TYPES = [
  'code',
  'code id_token',
  'code id_token token',
  'code token',
  'id_token',
  'id_token token',
];

/** What this config lets clients ask for. Discovery and the endpoints both read it. */
export interface Capabilities {
  responseTypes: string[];
  grantTypes: GrantType[];
}

export function capabilitiesOf(oauth2: OidcConfig['oauth2']): Capabilities {
  const isOn = (part: string): boolean =>
    oauth2.responseTypes.some((type) => type === part) &&
    oauth2.grantTypes.includes(part === 'code' ? 'authorization_code' : 'implicit');
  const responseTypes = RESPONSE_TYPES.filter((type) => type.split(' ').every(isOn));
  const works: Partial<Record<GrantType, boolean>> = {
    authorization_code: responseTypes.includes('code'),
    implicit: responseTypes.some((type) => type !== 'code'),
    password: oauth2.passwordConnector !== undefined,
  };
  const grantTypes = [...new Set(oauth2.grantTypes)].filter((type) => works[type] ?? true).sort();
  return { responseTypes, grantTypes };
}
