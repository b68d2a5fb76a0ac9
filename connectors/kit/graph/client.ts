import { setTimeout } from 'node:timers/promises';
import type { Note } from '../../connector.ts';
import { Failure } from '../../failure.ts';
import { isObject, type JsonObject, parseObject, textOf } from '../openid/json.ts';
import type { HttpClient, HttpReply, Json } from '../../services.ts';

const MAX_RETRIES = 3;
/** For all of one user's calls together: a person or an app is waiting. */
const MAX_WAIT_MS = 10_000;
const FIRST_BACKOFF_MS = 250;
const MAX_PAGES = 200;
/** getByIds returns up to 1,000 whole group objects. */
const MAX_PAGE_BYTES = 16 * 1024 * 1024;
const RETRIED_STATUSES = new Set([429, 503, 504]);

export const GRAPH_PERMISSION = 'graph_permission';

export interface GraphCall {
  /** Under /v1.0. */
  path: string;
  /** Makes the call a POST. */
  body?: JsonObject;
  /** Named in the log when Graph refuses. */
  permission: string;
}

export function missingPermission(problem: string, permission: string): Failure {
  const message = `${problem}; grant the app ${permission}, with admin consent`;
  return new Failure('upstream', GRAPH_PERMISSION, message, { fields: { permission } });
}

export const badGraphReply = (problem: string): Failure =>
  new Failure('upstream', 'graph_bad_reply', `Graph's reply ${problem}`);

function failureOf({ status, headers, body }: HttpReply, call: GraphCall): Failure {
  const route = call.path.replace(/\?.*/, '');
  if (status === 403) return missingPermission(`Graph refuses ${route}`, call.permission);
  const { error } = parseObject(body) ?? {};
  const { code, message } = isObject(error) ? error : ({} as JsonObject);
  const fields = { status, error: code, error_description: message, graph_request_id: headers['request-id'] };
  if (status === 404 && code === 'Request_ResourceNotFound') {
    return new Failure('refused', 'graph_no_user', 'the user is not in the directory', {
      fields,
      finality: 'verdict',
    });
  }
  const cause = status === 429 ? 'graph_throttled' : 'graph_failed';
  return new Failure('upstream', cause, `Graph answered ${route} with status ${status}`, { fields });
}

function pauseOf({ headers }: HttpReply, retry: number): number {
  const asked = headers['retry-after'] ?? '';
  const ms = /^[\d.]+$/.test(asked)
    ? Number(asked) * 1000
    : Date.parse(asked) - Date.parse(headers.date ?? '');
  return ms >= 0 ? ms : FIRST_BACKOFF_MS * 2 ** retry;
}

/** Graph, with one access token, for one login or refresh. */
export class Graph {
  #waitedMs = 0;

  constructor(
    private readonly http: HttpClient,
    private readonly graphURL: string,
    private readonly accessToken: string,
    readonly note: Note,
  ) {}

  read(call: GraphCall): Promise<JsonObject> {
    return this.#send(`${this.graphURL}/v1.0${call.path}`, call);
  }

  /** Every page, or a Failure: never a part of the list. */
  async list(call: GraphCall): Promise<Json[]> {
    const pages: Json[][] = [];
    for (let page = await this.read(call); ;) {
      if (!Array.isArray(page.value)) throw badGraphReply('holds no list');
      pages.push(page.value);
      const next = textOf(page['@odata.nextLink']);
      if (!next) return pages.flat();
      if (pages.length >= MAX_PAGES) throw badGraphReply(`has more than ${MAX_PAGES} pages`);
      page = await this.#send(this.#ownLink(next), call);
    }
  }

  /** The access token goes to the configured host only. */
  #ownLink(link: string): string {
    const [expected, received] = [new URL(this.graphURL).origin, URL.parse(link)?.origin ?? null];
    if (received === expected) return link;
    throw new Failure(
      'upstream',
      'graph_foreign_link',
      "Graph's next page is on another host than graphURL",
      {
        fields: { expected, received },
      },
    );
  }

  async #send(url: string, call: GraphCall): Promise<JsonObject> {
    const headers = { authorization: `Bearer ${this.accessToken}`, accept: 'application/json' };
    const request = call.body
      ? {
          method: 'POST',
          headers: { ...headers, 'content-type': 'application/json' },
          body: JSON.stringify(call.body),
        }
      : { headers };
    for (let retry = 0; ; retry++) {
      const reply = await this.http(url, { ...request, maxBytes: MAX_PAGE_BYTES });
      if (reply.status === 200) {
        const page = parseObject(reply.body);
        if (!page) throw badGraphReply('is not a JSON object');
        return page;
      }
      const pause = pauseOf(reply, retry);
      const patient = retry < MAX_RETRIES && this.#waitedMs + pause <= MAX_WAIT_MS;
      if (!patient || !RETRIED_STATUSES.has(reply.status)) throw failureOf(reply, call);
      this.note('Graph is busy', { status: reply.status, pause_ms: pause });
      this.#waitedMs += pause;
      await setTimeout(pause);
    }
  }
}
