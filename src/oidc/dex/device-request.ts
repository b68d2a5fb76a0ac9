const READ = ['scope', 'nonce', 'code_challenge', 'code_challenge_method'];

/** Dex reads only these of a device's request, and its scope defaults to `openid`. The provider would check others. */
export function deviceParameters(asked: URLSearchParams): URLSearchParams {
  const form = new URLSearchParams([...asked].filter(([name]) => READ.includes(name)));
  if (!form.getAll('scope').join('').trim()) form.set('scope', 'openid');
  return form;
}
