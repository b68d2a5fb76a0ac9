import { setTimeout as sleep } from 'node:timers/promises';
import { z } from 'zod';
import { Failure } from '../../../connectors/failure.ts';
import { type Backend, FORMAT, missingStore, requireKnownFormat } from '../backend.ts';
import { isNoSuchObject, KubernetesApi } from './api.ts';
import type { KubernetesConfig } from './config.ts';
import { DEFINITION, PLURAL, TYPE } from './definition.ts';
import { KubernetesStore } from './kubernetes-store.ts';

const FORMAT_RECORD = 'format';
/** A new CRD takes a moment to be served. */
const [POLL_MS, MAX_POLLS] = [200, 150];

const formatRecord = z.object({ format: z.number() });

function missingDefinition(api: KubernetesApi, reason: string): Failure {
  return new Failure(
    'unavailable',
    'store_down',
    `${api.place} lacks the CRD ${DEFINITION.metadata.name}, and ${reason}; have an administrator run: kubectl apply -f deploy/kubernetes-crd.yaml`,
  );
}

async function define(api: KubernetesApi, { crdHandling }: KubernetesConfig): Promise<void> {
  if (crdHandling === 'check') throw missingDefinition(api, 'storage.config.crdHandling is "check"');
  const reply = await api.call(
    'POST',
    `/apis/${DEFINITION.apiVersion}/customresourcedefinitions`,
    DEFINITION,
  );
  if (reply.status === 403) throw missingDefinition(api, 'this account may not create it');
  if (reply.status !== 201 && reply.status !== 409) throw api.failureOf(reply);
}

/** Replicas that start together each try to create what is missing, and all read what the first one wrote. */
async function prepare(api: KubernetesApi, config: KubernetesConfig, mustExist: boolean): Promise<void> {
  for (let poll = 0; poll < MAX_POLLS; poll++) {
    const reply = await api.call('GET', `${PLURAL}/${FORMAT_RECORD}`);
    const record = reply.status === 200 && formatRecord.safeParse(reply.body).data;
    if (record) return requireKnownFormat(record.format, api.place);
    if (reply.status !== 404) throw api.failureOf(reply);
    if (mustExist) throw missingStore(api.place);
    if (isNoSuchObject(reply, PLURAL)) {
      const claim = await api.call('POST', PLURAL, {
        ...TYPE,
        metadata: { name: FORMAT_RECORD },
        format: FORMAT,
      });
      if (claim.status !== 201 && claim.status !== 409) throw api.failureOf(claim);
    } else {
      if (poll === 0) await define(api, config);
      await sleep(POLL_MS);
    }
  }
  throw missingDefinition(api, 'it was not served 30 s after it was created');
}

export async function openKubernetes(
  config: KubernetesConfig,
  env: NodeJS.ProcessEnv,
  mustExist: boolean,
): Promise<Backend> {
  const api = new KubernetesApi(config, env);
  try {
    await prepare(api, config, mustExist);
    return new KubernetesStore(api);
  } catch (error) {
    await api.close();
    throw error;
  }
}
