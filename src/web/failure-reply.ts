import type { Context } from 'koa';
import type { Failure, FailureKind } from '../../connectors/failure.ts';
import { INTERNAL_ERROR } from './failure-log.ts';
import { HttpFailure } from './http-failure.ts';
import type { Pages } from './pages.ts';
import { stateOf, traceOf } from './request-state.ts';

const PAGES: Record<FailureKind, { status: number; title: string; advice: string }> = {
  refused: {
    status: 403,
    title: 'You could not be signed in',
    advice:
      'Your sign-in was not accepted. If you should have access, give your administrator the reference below.',
  },
  bad_request: {
    status: 400,
    title: 'This request cannot be used',
    advice:
      'Go back to the app and sign in again. If this keeps happening, give your administrator the reference below.',
  },
  upstream: {
    status: 502,
    title: 'Your sign-in provider did not answer as expected',
    advice: 'Try again in a moment. If this keeps happening, give your administrator the reference below.',
  },
  unavailable: {
    status: 503,
    title: 'Sign-in is unavailable just now',
    advice: 'Try again in a moment. If this keeps happening, give your administrator the reference below.',
  },
};

const OAUTH_ERRORS: Record<FailureKind, { error: string; description: string }> = {
  refused: { error: 'invalid_grant', description: 'The grant is not valid; sign in again.' },
  bad_request: { error: 'invalid_request', description: 'The request is not valid.' },
  upstream: { error: 'temporarily_unavailable', description: 'The identity provider failed; try again.' },
  unavailable: { error: 'temporarily_unavailable', description: 'The service is unavailable; try again.' },
};

function statusOf(failure: Failure): number {
  if (failure instanceof HttpFailure) return failure.status;
  return failure.code === INTERNAL_ERROR ? 500 : PAGES[failure.kind].status;
}

export function oauthErrorOf(failure: Failure): string {
  if (failure.code === INTERNAL_ERROR) return 'server_error';
  return (failure instanceof HttpFailure && failure.details.error) || OAUTH_ERRORS[failure.kind].error;
}

/** RFC 6749 allows only printable ASCII, without quotes or backslashes, in a description. */
export function oauthDescription(text: string, reference: string): string {
  return `${text.replace(/[^\x20-\x21\x23-\x5b\x5d-\x7e]/g, '').slice(0, 300)} (reference ${reference})`;
}

export function replyWithOAuthError(ctx: Context, failure: Failure): void {
  const text = (failure instanceof HttpFailure && failure.advice) || OAUTH_ERRORS[failure.kind].description;
  ctx.status = failure.kind === 'refused' ? 400 : statusOf(failure);
  ctx.set('Cache-Control', 'no-store');
  ctx.body = {
    error: oauthErrorOf(failure),
    error_description: oauthDescription(text, traceOf(ctx).reference),
  };
}

export async function replyWithErrorPage(pages: Pages, ctx: Context, failure: Failure): Promise<void> {
  const { login } = stateOf(ctx);
  // The page matters more than its link, which may need the store that just failed.
  const message = await login?.wayBack(failure).catch(() => undefined);
  const back = message && {
    label: `Back to ${login?.appName}`,
    url: message.url,
    fields: message.method === 'POST' ? message.fields : undefined,
  };
  const { title, advice } = PAGES[failure.kind];
  const { reference } = traceOf(ctx);
  pages.show(ctx, 'error', { title, advice: failure.advice ?? advice, reference, back }, statusOf(failure));
}
