import { gunzipSync } from 'node:zlib';
import type { Dispatcher } from 'undici';
import { Failure, messageOf } from '../../connectors/failure.ts';
import type { HttpReply, HttpRequest } from '../../connectors/services.ts';
import type { Route } from './connections.ts';

const DEFAULT_MAX_BYTES = 4 * 1024 * 1024;

/** A query may hold a secret, so it is left out. */
export function callFailure(url: URL, code: string, problem: string, cause?: unknown): Failure {
  return new Failure('upstream', code, `${url.host} ${problem}`, {
    fields: { url: url.origin + url.pathname },
    cause,
  });
}

const errorCodeOf = (error: unknown): string =>
  error instanceof Error && 'code' in error ? String(error.code) : '';

/** A server may close an idle connection just as we reuse it. */
export const wasDropped = (error: unknown): boolean =>
  error instanceof Failure && /^(?:UND_ERR_SOCKET|ECONNRESET)$/.test(errorCodeOf(error.cause));

function networkFailure(url: URL, error: Error, proxied: boolean): Failure {
  const code = errorCodeOf(error);
  const detail = `${messageOf(error)} (${code})`.trim();
  if (/SELF_SIGNED|UNABLE_TO_(?:GET|VERIFY)/.test(code)) {
    const problem = `has a certificate from an unknown CA: ${detail}; add the CA to rootCAs or the system's store`;
    return callFailure(url, 'upstream_tls', problem, error);
  }
  if (/CERT|TLS|SSL/.test(code)) return callFailure(url, 'upstream_tls', `failed TLS: ${detail}`, error);
  const cause = code.includes('TIMEOUT') ? 'upstream_timeout' : 'upstream_unreachable';
  return callFailure(
    url,
    cause,
    `could not be reached${proxied ? ' through the proxy' : ''}: ${detail}`,
    error,
  );
}

/** One request and its whole reply. Uses undici's handler API, which needs no streams or signals. */
export function send(
  { dispatcher, proxied }: Route,
  url: URL,
  request: HttpRequest,
  timeoutMs: number,
): Promise<HttpReply> {
  const maxBytes = request.maxBytes ?? DEFAULT_MAX_BYTES;
  const tooLarge = (): Failure => callFailure(url, 'upstream_too_large', `sent more than ${maxBytes} bytes`);

  return new Promise((resolve, reject) => {
    const headers: Record<string, string> = {};
    const chunks: Buffer[] = [];
    let status = 0;
    let size = 0;
    let running: Dispatcher.DispatchController | undefined;
    let failure: Failure | undefined;

    const fail = (reason: Failure): void => {
      if (failure) return;
      failure = reason;
      clearTimeout(timer);
      running?.abort(reason);
      reject(reason);
    };
    const timer = setTimeout(
      () => fail(callFailure(url, 'upstream_timeout', 'did not answer in time')),
      timeoutMs,
    );

    dispatcher.dispatch(
      {
        origin: url.origin,
        path: url.pathname + url.search,
        method: request.method ?? 'GET',
        headers: { 'user-agent': 'narthex', ...request.headers },
        body: request.body,
      },
      {
        onRequestStart(controller) {
          running = controller;
          if (failure) controller.abort(failure);
        },
        onResponseStart(_controller, statusCode, received) {
          if (statusCode < 200) return;
          status = statusCode;
          for (const name in received) headers[name] = String(received[name]);
          if (Number(headers['content-length']) > maxBytes) fail(tooLarge());
        },
        onResponseData(_controller, chunk) {
          size += chunk.length;
          if (size > maxBytes) fail(tooLarge());
          else chunks.push(chunk);
        },
        onResponseEnd() {
          clearTimeout(timer);
          const body = Buffer.concat(chunks, size);
          // Some servers compress without being asked.
          const packed = size > 0 && headers['content-encoding'] === 'gzip';
          try {
            resolve({
              status,
              headers,
              body: packed ? gunzipSync(body, { maxOutputLength: maxBytes }) : body,
            });
          } catch (error) {
            const broken = callFailure(url, 'upstream_bad_reply', 'sent broken gzip', error);
            reject(error instanceof RangeError ? tooLarge() : broken);
          }
        },
        onResponseError(_controller, error) {
          running = undefined;
          fail(networkFailure(url, error, proxied));
        },
      },
    );
  });
}
