import type { Adapter, AdapterFactory } from 'oidc-provider';
import { currentContext, providerRequestOf } from '../request.ts';

const nothing = (): Promise<undefined> => Promise.resolve(undefined);

/** What ends with the request: the provider's sessions, and interactions once the journey has them. */
const UNSTORED: Record<string, Partial<Adapter>> = {
  Session: { upsert: nothing },
  Interaction: {
    upsert: nothing,
    find: () => Promise.resolve(providerRequestOf(currentContext()).interaction),
  },
};

/**
 * Codes and tokens live and end with their grant's row. So a model has nothing of its own to destroy, and
 * nothing to consume: that is the compare-and-set in `Issuance.commit`.
 */
export function adapterFactory(models: Record<string, Adapter | Partial<Adapter>>): AdapterFactory {
  return (name) => {
    const unused = (): Promise<never> => Promise.reject(new Error(`oidc-provider keeps no ${name} here`));
    const model = models[name] ?? UNSTORED[name];
    return {
      find: model?.find?.bind(model) ?? nothing,
      upsert: model?.upsert?.bind(model) ?? unused,
      destroy: model?.destroy?.bind(model) ?? nothing,
      consume: nothing,
      revokeByGrantId: nothing,
      findByUid: unused,
      findByUserCode: unused,
    };
  };
}
