// Dex grants `offline_access` to whoever asks. The provider drops it unless `prompt=consent`, so the scope
// also travels as the client wrote it.

export const ASKED_SCOPE = 'narthex_scope';

export function keepAskedScope(params: URLSearchParams): void {
  params.delete(ASKED_SCOPE);
  for (const scope of params.getAll('scope')) params.append(ASKED_SCOPE, scope);
}
