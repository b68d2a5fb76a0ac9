import type { ConnectorMemory } from '../connector.ts';
import { Failure } from '../failure.ts';
import { mismatch } from '../kit/saml/refusal.ts';

function replayed(id: string): Failure {
  return new Failure('refused', 'saml_replayed', 'this message was used before', {
    fields: { expected: 'an unused ID', received: id },
    advice: 'This answer from your sign-in provider was already used. Go back to the app and start again.',
  });
}

/** Lets one caller through, on any replica. `until` is when the message would be refused for its age. */
export async function useOnce(memory: ConnectorMemory, id: string | undefined, until: number): Promise<void> {
  if (id === undefined) throw mismatch('saml_no_id', 'the message has no ID', 'an ID', undefined);
  if (!(await memory.setIfAbsent(`used ${id}`, true, until))) throw replayed(id);
}

/** For a message that is refused anyway, so that a replay is called one. */
export async function refuseIfUsed(memory: ConnectorMemory, id: string | undefined): Promise<void> {
  if (id !== undefined && (await memory.get(`used ${id}`))) throw replayed(id);
}
