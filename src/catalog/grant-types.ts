import { z } from 'zod';

export const DEVICE_GRANT = 'urn:ietf:params:oauth:grant-type:device_code';
export const EXCHANGE_GRANT = 'urn:ietf:params:oauth:grant-type:token-exchange';

export const DEFAULT_GRANTS = [
  'authorization_code',
  'refresh_token',
  'implicit',
  'password',
  DEVICE_GRANT,
  EXCHANGE_GRANT,
] as const;

export const grantType = z.enum([...DEFAULT_GRANTS, 'client_credentials']);

export type GrantType = z.output<typeof grantType>;
