import type { Provider } from 'oidc-provider';

// Dex takes any text as a client's id or secret. The provider takes only ASCII.

const NOT_ASCII = ['invalid client_id value', 'invalid client_secret value'];

interface Schema {
  prototype: { invalidate: (this: unknown, message: string, code?: string) => void };
}

export function acceptAnyClientText({ Client }: Provider): void {
  const { prototype } = (Client as typeof Client & { Schema: Schema }).Schema;
  const { invalidate } = prototype;
  prototype.invalidate = function (this: unknown, message, code): void {
    if (!NOT_ASCII.includes(message)) invalidate.call(this, message, code);
  };
}
