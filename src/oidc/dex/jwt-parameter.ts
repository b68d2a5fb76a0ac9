// Dex introspects its JWT access tokens. The provider refuses to introspect or revoke anything with a JWT's
// dots, so they are swapped on the way in, and back in the adapter.

export function disguiseJwt(form: URLSearchParams): void {
  const [token, ...others] = form.getAll('token');
  // No token of ours has a tilde, and one that comes in disguise must not pass for the real one.
  if (token && others.length === 0) form.set('token', token.replaceAll('~', '!').replaceAll('.', '~'));
}

export const jwtOf = (disguised: string): string => disguised.replaceAll('~', '.');
