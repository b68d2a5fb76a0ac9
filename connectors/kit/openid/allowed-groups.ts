import { Failure } from '../../failure.ts';

/** `doubt` says why the list may be short. */
export function notInGroups(required: string[], groups: string[], doubt?: string): Failure {
  return new Failure(
    'refused',
    'not_in_allowed_groups',
    `the user is in none of the groups that the connector admits${doubt ? `; ${doubt}` : ''}`,
    {
      finality: doubt ? 'lapse' : 'verdict',
      fields: { expected: required, received: groups },
      advice: 'You are not in a group that may sign in here. Give your administrator the reference below.',
    },
  );
}
