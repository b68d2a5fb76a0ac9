import type { Provider } from 'oidc-provider';

/**
 * Dex's ID token can name other clients in `aud`. The provider always writes its client's id there,
 * so this one token is shown a client whose id is the list.
 */
export function namePeersInIdTokens({ IdToken }: Provider): void {
  // oxlint-disable-next-line typescript/unbound-method
  const { issue } = IdToken.prototype;
  IdToken.prototype.issue = function (options): Promise<string> {
    const { aud } = this.available;
    if (Array.isArray(aud)) {
      Object.assign(this, { client: Object.create(this.client, { clientId: { value: aud } }) as unknown });
    }
    return issue.call(this, options);
  };
}
