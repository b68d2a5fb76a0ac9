import type { Provider } from 'oidc-provider';

interface Model {
  generateTokenId: (this: unknown) => string;
}

function prefixIds<Token extends object>(prototype: Token, prefixOf: (token: Token) => string): void {
  const { generateTokenId } = prototype as Model;
  Object.assign(prototype, {
    generateTokenId(this: Token): string {
      return prefixOf(this) + generateTokenId.call(this);
    },
  });
}

/** A code begins with the key of its row, so the store needs no index. The provider's random value follows. */
export function prefixCodes({ AuthorizationCode, DeviceCode }: Provider): void {
  prefixIds(AuthorizationCode.prototype, (code) => code.grantId ?? '');
  prefixIds(DeviceCode.prototype, (code) => code.userCode);
}
