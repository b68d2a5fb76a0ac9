import { verifyResponse, type UnverifiedResponse } from './verify-response.ts';
import type { VerifiedResponse } from './web-sso-checks.ts';
import { summariseResponse, type ResponseSummary } from './unsolicited-precheck.ts';

/** The work that parses a whole response. Plain data and keys, so that a thread can be handed it. */
export type Task = ({ type: 'verify' } & UnverifiedResponse) | { type: 'summary'; xml: string };

export interface Results {
  verify: VerifiedResponse;
  summary: ResponseSummary;
}

export async function perform(task: Task): Promise<Results[Task['type']]> {
  return task.type === 'verify' ? verifyResponse(task) : summariseResponse(task.xml);
}
