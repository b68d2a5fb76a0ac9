/** Dex refuses a code without its `redirect_uri`. The provider lets PKCE stand in, so it is given one that matches none. */
export function requireRedirectUri(form: URLSearchParams): void {
  if (!form.getAll('redirect_uri').some(Boolean)) form.set('redirect_uri', 'missing');
}
