/**
 * oidc-provider prints each of these once, outside our log. We test the pinned version on Node 20,
 * and we read forms before it does, because it takes only 56 KiB and a token may be larger.
 */
const EXPECTED_WARNINGS = /oidc-provider WARNING: (Unsupported runtime|already parsed request body)/;

const { warn } = console;
console.warn = (...parts: unknown[]) => {
  if (!EXPECTED_WARNINGS.test(String(parts[0]))) warn(...parts);
};

// Not a static import, which would run before the lines above.
export const { Provider, errors, interactionPolicy } = await import('oidc-provider');

// The library's documented way for a grant type to check DPoP. It has no other export for it.
export const { buildTokenResponse, checkDpopReplay, validateDpop } =
  await import('oidc-provider/lib/helpers/grants.js');
