const AUDIENCE_PREFIX = 'audience:server:client_id:';

const WORDS: ReadonlyMap<string, string> = new Map([
  ['openid', 'Know who you are and which roles you have'],
  ['profile', 'See your name and username'],
  ['email', 'See your email address'],
  ['groups', 'See the groups you belong to'],
  ['federated:id', 'See where you signed in, and your ID there'],
  ['offline_access', 'Keep this access while you are away'],
]);

/** What an app may do with these scopes, for the person who approves them. */
export function explainScopes(scopes: string[]): string[] {
  return [...new Set(scopes)].map((scope) =>
    scope.startsWith(AUDIENCE_PREFIX)
      ? `Act for you at ${scope.slice(AUDIENCE_PREFIX.length)}`
      : (WORDS.get(scope) ?? `Use the permission “${scope}”`),
  );
}
