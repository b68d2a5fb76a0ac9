import type { Context } from 'koa';
import type { Configuration } from 'oidc-provider';
import { PATHS, PROMPTS } from '../capabilities.ts';
import { seconds } from '../seconds.ts';
import { interactionPolicy } from './library.ts';
import type { MountedProvider } from './mount.ts';
import { issuanceOf, providerRequestOf } from './request.ts';
import type { Params } from './request.ts';

// The journey is the provider's one interaction. Our pending login is its record and our cookie binds it to
// the browser, so it begins and resumes within a request: no redirect is added that a double click could lose.

const UID = 'journey';

export function journeyInteraction(): Configuration['interactions'] {
  const { Check, Prompt } = interactionPolicy;
  const always = new Check('journey', 'the journey signs people in', (ctx) => !ctx.oidc.result);
  return {
    policy: [
      new Prompt({ name: UID }, always),
      ...PROMPTS.map((name) => new Prompt({ name, requestable: true })),
    ],
    url: () => '/',
  };
}

/** Has the provider issue what `params` ask for, to the person and grant of the request's issuance. */
export async function resumeAuthorization(
  provider: MountedProvider,
  ctx: Context,
  params: Params,
): Promise<Params> {
  const request = providerRequestOf(ctx);
  const { grant, user } = issuanceOf(ctx);
  const login = { accountId: user.sub, ts: seconds(grant.authTime ?? grant.createdAt) };
  request.interaction = { jti: UID, params, result: { login, consent: { grantId: grant.id } } };

  const { method, headers } = ctx;
  const { cookie } = headers;
  ctx.method = 'GET';
  headers.cookie = `${(await provider.current()).cookieName('resume')}=${UID}`;
  try {
    await provider.serve(ctx, `${PATHS.authorization}/${UID}`);
  } finally {
    ctx.method = method;
    headers.cookie = cookie;
  }
  if (!request.answer) throw new Error('oidc-provider did not answer a finished login');
  return request.answer;
}
